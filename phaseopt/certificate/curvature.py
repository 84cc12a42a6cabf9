"""`legendre_clebsch` and `kelley`: the second variation under fast changes of the free controls.

With the regular controls eliminated, w = (δx, δλ) follows w' = 𝒜 w + b v for the singular controls v. Let
b₀ = b and bₖ₊₁ = 𝒜 bₖ - bₖ'. With ω the symplectic form, Goh's condition is ω(b₀, b₀) = 0, and Kelley's
(-1)ᵠ ∂/∂v d²ᵠ/dt²ᵠ ∂H/∂v on an arc of order q is ω(b_q, b_(q-1)). Steering is thereby allowed for.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaseopt.certificate.accessory import POINTS, Linearization, transposed
from phaseopt.certificate.check import Check, judge
from phaseopt.model.numeric import TINY, Array, Mask
from phaseopt.pontryagin.structure import linear_in_hamiltonian
from phaseopt.solution.polynomials import basis, derivative, gauss, gauss_fit
from phaseopt.solution.record import FLOOR

# Kelley's coefficients hold two time derivatives of the solution, so they get this many times tol.
DIFFERENTIATED = 100
MIDDLE = POINTS // 2
SINGULAR_ADVICE = (
    "Goh's condition fails for {} and another singular control: pulsing them in turn would lower the cost.",
    "The singular arc of {} is of order 1 and fails Kelley's condition: pulses would lower the cost.",
    "The singular arc of {} is of order 2 and fails Kelley's condition: pulses would lower the cost.",
)


def curvature_checks(phase: Linearization, tol: float) -> Iterator[Check]:
    """Both checks for one phase, where it has free controls of each kind."""
    accessory, ny = phase.tight, phase.ny
    if not accessory.live.any():
        return
    bending = accessory.hessian[..., ny:, ny:]
    # What each direction is worth in H: errors in the multipliers change the curvature in proportion.
    prices = np.concatenate([phase.yardsticks.costates, np.abs(phase.trajectory.weights)]) * phase.rate_sizes
    worth = prices @ np.abs(accessory.slopes[..., ny:]) / phase.cost + np.abs(bending).sum(axis=-1)
    units = accessory.live / np.sqrt(np.maximum(worth.max(axis=1), FLOOR / phase.yardsticks.time))
    # Entries of v that do not exist get a unit curvature, which keeps them out of the way.
    absent = ~accessory.live[:, None, :, None] * np.eye(units.shape[1])
    values, vectors = np.linalg.eigh(bending * units[:, None, :, None] * units[:, None, None, :] + absent)
    vectors *= units[:, None, :, None]
    flat = (np.abs(values) <= tol).all(axis=1)
    moved = np.abs(accessory.controls[..., ny:]).max(axis=(0, 1, 3)) > tol
    if (values < -tol).any() or (moved & ~phase.stage.dynamics.derive(linear_in_hamiltonian)).any():
        yield _legendre_clebsch(phase, values[..., 0], vectors[..., 0], tol)
    # Kelley's condition presumes that the regular controls are at a strict minimum.
    singular = flat.any(axis=1) & (flat | (values > tol).all(axis=1)).all(axis=1)
    if singular.any():
        yield _kelley(phase, singular, values[singular], vectors[singular], flat[singular], tol)


def _control(phase: Linearization, element: int, point: int, direction: Array) -> str:
    """The control that a direction in v moves most."""
    d, moves = phase.stage.dynamics, phase.tight.controls[element, point, :, phase.ny :] @ direction
    return repr(d.labels[d.nx + int(np.argmax(np.abs(moves)))])


def _legendre_clebsch(phase: Linearization, lowest: Array, directions: Array, tol: float) -> Check:
    element, point = divmod(int(np.argmin(lowest)), POINTS)
    advice = (
        f"H curves downwards in {_control(phase, element, point, directions[element, point])}, so this is not its "
        "minimum. Start from another guess of that control: for a direction, try the opposite one."
    )
    residuals = np.minimum(lowest, 0)[..., None]
    return judge("legendre_clebsch", residuals, phase.point.t, phase.stage.name, tol, lambda _: advice)


def _kelley(phase: Linearization, elements: Mask, values: Array, vectors: Array, flat: Mask, tol: float) -> Check:
    system, inputs, directions = _singular_system(phase, elements, values, vectors, flat)
    goh, first, second = _coefficients(system, inputs, phase.widths[elements], phase.yardsticks.time)
    # The median over an element ignores its edges, where derivatives of polynomials are poor.
    lowest = [np.median(np.linalg.eigvalsh(k + transposed(k))[..., 0], axis=1) / 2 for k in (first, second)]
    sizes = [np.median(np.abs(k).max(axis=(-1, -2)), axis=1) for k in (goh, first, second)]
    deeper, allowed = sizes[1] <= tol, DIFFERENTIATED * tol
    residuals = np.column_stack([sizes[0], np.minimum(lowest[0], 0), np.minimum(lowest[1], 0) * deeper])
    worst, times = int(np.argmax(np.abs(residuals).max(axis=1))), phase.point.t[elements].mean(axis=1)
    name = _control(phase, np.flatnonzero(elements)[worst], MIDDLE, directions[worst, MIDDLE].sum(axis=-1))
    remedy = " Replace the arc by full and idle arcs, or start from a bang-bang guess."
    check = judge(
        "kelley", residuals, times, phase.stage.name, allowed, lambda q: SINGULAR_ADVICE[q].format(name) + remedy
    )
    undecided = deeper & (sizes[2] <= allowed)
    if check.status == "pass" and undecided.any():
        advice = "Kelley's coefficients of order 1 and 2 both vanish: the singular control may be arbitrary here."
        return replace(check, status="inconclusive", time=float(times[undecided][0]), advice=advice)
    return check


def _singular_system(
    phase: Linearization, elements: Mask, values: Array, vectors: Array, flat: Mask
) -> tuple[Array, Array, Array]:
    """𝒜, b, and the singular directions in v, from the eigenvalues and eigenvectors of H_vv."""
    nx, ny = phase.stage.dynamics.nx, phase.ny
    slopes, hessian = phase.tight.slopes[elements][..., :nx, :], phase.tight.hessian[elements][..., :nx, :]
    a, b = slopes[..., :nx], np.concatenate([slopes[..., ny:], -hessian[..., ny:]], axis=-2)
    inverse = vectors * np.where(flat[:, None], 0.0, 1 / values)[..., None, :] @ transposed(vectors)
    system = np.block([[a, 0 * a], [-hessian[..., :nx], -transposed(a)]]) - b @ inverse @ transposed(_turned(b))
    null = vectors * flat[:, None, None]
    # Eigenvectors come with any sign and mixture. Projecting those of the middle point makes them smooth.
    directions = null @ np.linalg.pinv(null) @ null[:, MIDDLE, None]
    directions /= np.linalg.norm(directions, axis=-2, keepdims=True) + TINY
    return system, b @ directions, directions


def _turned(w: Array) -> Array:
    """(δx, δλ) to (-δλ, δx), so that ω(a, b) is `_turned(a)` times b."""
    x, costates = np.split(w, 2, axis=-2)
    return np.concatenate([-costates, x], axis=-2)


def _coefficients(system: Array, inputs: Array, widths: Array, time: float) -> list[Array]:
    """ω(b₀, b₀), ω(b₁, b₀) and ω(b₂, b₁), each relative to the terms that it is the sum of."""
    slope = basis(gauss(POINTS)[0], POINTS) @ derivative(gauss_fit(POINTS)[None])[0]
    columns, bounds = [inputs], [np.abs(inputs)]
    for _ in range(2):
        rate = np.einsum("ij,ej...->ei...", slope, columns[-1]) * (2 / widths)[:, None, None, None]
        columns.append(system @ columns[-1] - rate)
        bounds.append(np.abs(system) @ bounds[-1] + np.abs(rate) + bounds[-1] / time)
    found = []
    for i, j in ((0, 0), (1, 0), (2, 1)):
        terms = np.diagonal(transposed(np.abs(_turned(bounds[i]))) @ bounds[j], axis1=-2, axis2=-1)
        # Where every term is itself noise, the measure is the smallest that the cost would notice.
        sizes = np.sqrt(terms + FLOOR * (inputs**2).sum(axis=-2) / time ** (i + j)) + TINY**0.25
        found.append(transposed(_turned(columns[i])) @ columns[j] / (sizes[..., None] * sizes[..., None, :]))
    return found
