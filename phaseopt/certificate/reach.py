"""The least that one linear phase can add to the cost, for any multipliers on its final states and integrals.

With (f, L) = A(t) x + g(u, t) and Λ' = -Aᵀ Λ, every trajectory has Λ·(x, ∫L) at the end equal to
λ·x at the start plus ∫ Λ·g dt. The integrand is least at the control that minimises H, whatever the state.
"""

from collections.abc import Callable

import numpy as np

from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, pick, stack
from phaseopt.pontryagin.degree import degrees
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of, primal_point
from phaseopt.pontryagin.spheres import spheres_of

ACCURACY = 1e-12
# Past this many evaluations the adjoint equations are too stiff for a bound that is worth the wait.
MOST_EVALUATIONS = 10_000
# Simpson's panels for the bound. A switch leaves an error of their width squared.
PANELS = 2**15
# Points for the climb, which needs only a direction, and the most that are evaluated at once.
ROUGH = 2048


class NoBound(Exception):
    """The bound would not be a true one, or is minus infinity."""


def is_linear(d: Dynamics) -> bool:
    """Whether rates and integrands are affine in the states, at most quadratic in the controls, and never mix them."""
    found = degrees(stack([d.rates, d.integrands]), stack([d.x, d.u]), [2] * d.nx + [1] * d.nu)
    return bool((found <= 2).all())


def _has_plain_limits(d: Dynamics) -> bool:
    """Whether the limits on several controls are simple enough for a few probes to prove one a sphere."""
    rows = np.flatnonzero(d.limit_controls.sum(axis=1) > 1)
    return bool((degrees(pick(d.limits.values, rows), d.u, [1] * d.nu, roots=True) <= 2).all())


class Reach:
    """One phase between fixed times. `flow(times)` takes the final Λ to Λ at those times."""

    def __init__(self, stage: Stage, z: Array, p: Array, sizes: Array) -> None:
        d = self._dynamics = stage.dynamics
        self.stage, self.ends = stage, np.append(stage.final, stage.integrals)
        self._span, self._hamiltonian = (z[stage.start], z[stage.end]), hamiltonian_of(d)
        self._origin = primal_point(d, np.zeros(1), np.zeros(d.nx), np.zeros(d.nu), z[stage.statics], p)
        box = d.box(p)
        self._lower, self._upper = box.lower[d.nx : d.nx + d.nu], box.upper[d.nx : d.nx + d.nu]
        self._spheres = spheres_of(d, p) if d.derive(_has_plain_limits) else []
        self.flow = self._adjoint(sizes[self.ends])
        self._times = np.interp((np.arange(ROUGH) + 0.5) / ROUGH, [0, 1], self._span)
        self._flows = self.flow(self._times)
        self.to_start = self.flow(np.array(self._span[:1]))[0, : d.nx]

    def rough(self, final: Array) -> Array:
        """∫ Ψᵀ g dt with the best controls. It is the gradient of the least integral, which is `final` times it."""
        rates = self._best_rates(self._times, self._flows @ final)
        return np.asarray(np.einsum("kij,ki->j", self._flows, rates) * np.ptp(self._span) / ROUGH)

    def least(self, final: Array) -> tuple[float, float]:
        """A lower bound on ∫ Λ·g dt, and the size of its terms."""
        from scipy.integrate import simpson

        parts = []
        for times in np.array_split(np.linspace(*self._span, PANELS + 1), PANELS // ROUGH):
            costates = self.flow(times) @ final
            parts.append(costates * self._best_rates(times, costates))
        terms, step = np.concatenate(parts), np.ptp(self._span) / PANELS
        values = terms.sum(axis=1)
        # Fourth differences bound Simpson's error, also where the integrand has a kink or a jump.
        error = step * np.abs(np.diff(values, 4)).sum() / 2
        return float(simpson(values, dx=step) - error), float(step * np.abs(terms).sum())

    def _adjoint(self, sizes: Array) -> Callable[[Array], Array]:
        from scipy.integrate import solve_ivp

        nx, count, calls = self._dynamics.nx, len(sizes), iter(range(MOST_EVALUATIONS))

        def slope(t: float, flat: Array) -> Array:
            jacobians = self._hamiltonian.jacobians(self._origin._replace(t=np.array(t)))
            change = np.zeros((count, count))
            change[:nx] = -np.vstack([jacobians.rates, jacobians.integrands])[:, :nx].T @ flat.reshape(count, count)
            if next(calls, None) is None or not np.isfinite(change).all():
                raise NoBound
            return change.ravel()

        start, end = self._span
        if not nx or start == end:
            return lambda times: np.tile(np.eye(count), (len(times), 1, 1))
        tolerances = {"rtol": ACCURACY, "atol": ACCURACY * (sizes / sizes[:, None]).ravel()}
        found = solve_ivp(
            slope, (end, start), np.eye(count).ravel(), "DOP853", dense_output=True, max_step=(end - start) / 16,
            **tolerances,
        )  # fmt: skip
        if not found.success:
            raise NoBound
        return lambda times: found.sol(times).T.reshape(-1, count, count)

    def _best_rates(self, times: Array, costates: Array) -> Array:
        """g at the controls that minimise Λ·g."""
        nx = self._dynamics.nx
        point = self._origin._replace(t=times, costates=costates[:, :nx], weights=costates[:, nx:])
        values = self._hamiltonian.values(point._replace(u=self._best_controls(point)))
        rates = np.hstack([values.rates, values.integrands])
        if not np.isfinite(rates).all():
            raise NoBound
        return rates

    def _best_controls(self, point: Point) -> Array:
        """The global minimum of a quadratic over boxes, balls and spheres. Other limits are dropped, which is safe."""
        slopes, bends = self._hamiltonian.gradient(point).u, self._hamiltonian.curvature(point)
        diagonal = np.diagonal(bends, axis1=1, axis2=2)
        if not np.isfinite(bends).all() or not np.isfinite(slopes).all():
            raise NoBound
        if np.count_nonzero(bends) > np.count_nonzero(diagonal):
            if not (np.linalg.eigvalsh(bends) > 0).all():
                raise NoBound
            return np.asarray(-np.linalg.solve(bends, slopes[..., None])[..., 0])
        controls, taken = least_on_interval(slopes, diagonal, self._lower, self._upper), set[int]()
        for members, radius, solid, _ in self._spheres:
            if taken.isdisjoint(members.tolist()) and not np.ptp(diagonal[:, members], axis=1).any():
                taken.update(members.tolist())
                steepness = np.linalg.norm(slopes[:, members], axis=1, keepdims=True)
                heading = np.where(steepness > 0, -slopes[:, members] / (steepness + TINY), np.eye(len(members))[0])
                length = least_on_interval(-steepness, diagonal[:, members[:1]], 0.0 if solid else radius, radius)
                controls[:, members] = heading * length
        if not np.isfinite(controls).all():
            raise NoBound
        return controls


def least_on_interval(slopes: Array, bends: Array, lower: Array | float, upper: Array | float) -> Array:
    """Where s u + b u²/2 is least between the bounds. It is not finite if there is no least value."""
    lean = np.where(bends < 0, slopes + bends * (np.asarray(lower) + upper) / 2, slopes)
    ends = np.where(lean == 0, np.where(bends < 0, lower, np.clip(0.0, lower, upper)), np.where(lean > 0, lower, upper))
    return np.where(bends > 0, np.clip(-slopes / np.where(bends > 0, bends, 1), lower, upper), ends)
