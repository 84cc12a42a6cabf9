"""Which equations hold on an arc, read from the model at points of the given solution."""

from dataclasses import replace

import numpy as np

from phaseopt.indirect.errors import Unsolved
from phaseopt.indirect.field import Equations, Field, Structure
from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, largest
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of
from phaseopt.pontryagin.idle import idle_controls
from phaseopt.pontryagin.structure import linear_in_hamiltonian
from phaseopt.solution.record import Yardsticks

# A scaled singular value below this is zero, given the errors of a collocation solution.
RANKLESS = 1e-5
# Without a linear control to blame, H is flat only if it is so to rounding.
FLAT = 1e-10
# Singular arcs of higher order are reached by chattering, and their derivatives are enormous.
HIGHEST_ORDER = 2


def field_of(stage: Stage, point: Point, yardsticks: Yardsticks, sizes: Array) -> tuple[Structure, Field, Array]:
    """The structure and the field of an arc, and w at the points. `sizes` is the size of v, parameters aside."""
    d = stage.dynamics
    resting = idle_controls(stage, point.p) | yardsticks.collapsed
    normals = np.nan_to_num(hamiltonian_of(d).jacobians(point).limits[..., d.nx : d.nx + d.nu])
    candidates = np.flatnonzero(stage.equality & stage.imposed)
    active = _independent(d, candidates, normals * yardsticks.controls * ~resting, yardsticks.collapsed)
    structure = Structure(active, tuple(np.flatnonzero(resting).tolist()))
    w = np.concatenate([point.u, best_multipliers(d, point, active, yardsticks)[..., list(active)]], axis=-1)

    steepness = largest(normals[:, list(active)], axis=0)
    pulls = 1 / np.maximum(largest(steepness / yardsticks.stationarity, axis=1), TINY)
    w_sizes = np.append(yardsticks.controls, pulls)
    a_sizes = np.append(
        np.where(resting, yardsticks.controls, yardsticks.stationarity),
        largest(steepness * yardsticks.controls, axis=1),
    )
    equations = d.derive(Equations, structure)
    v, parameters = arguments(point, equations), point.p[equations.parameters]
    field = Field(equations, d.nu, np.append(sizes, np.abs(parameters)), w_sizes, a_sizes)
    singular = dict.fromkeys(_singular_controls(d, field.scaled(field.matrix(v, w))), 1)
    while singular:
        structure = structure._replace(singular=tuple(singular.items()))
        field = replace(field, equations=d.derive(Equations, structure), a_sizes=a_sizes.copy())
        for j, order in singular.items():
            field.a_sizes[j] /= yardsticks.time ** (2 * order)
        weak = _unsteered(field.scaled(field.matrix(v, w)), list(singular))
        if not weak:
            break
        for j in weak:
            singular[j] += 1
            if singular[j] > HIGHEST_ORDER:
                raise _undetermined(d, j)
    return structure, field, w


def arguments(point: Point, equations: Equations) -> Array:
    """The vector v at each of a row of points."""
    fixed = np.concatenate([point.s, point.weights, point.p[equations.parameters]])
    return np.column_stack([point.x, point.costates, point.t, np.tile(fixed, (len(point.t), 1))])


def best_multipliers(d: Dynamics, point: Point, active: tuple[int, ...], yardsticks: Yardsticks) -> Array:
    """Multipliers for all limits at a row of points, with the active ones bringing ∂H/∂u nearest to zero."""
    multipliers = np.zeros((len(point.t), len(d.limits)))
    if active:
        point, hamiltonian = point._replace(multipliers=multipliers), hamiltonian_of(d)
        normals = hamiltonian.jacobians(point).limits[:, list(active), d.nx : d.nx + d.nu] / yardsticks.stationarity
        normals = np.nan_to_num(normals)
        lengths = np.maximum(largest(normals, axis=2), TINY)
        slopes = np.nan_to_num(hamiltonian.gradient(point).u) / yardsticks.stationarity
        multipliers[:, list(active)] = -(slopes[:, None] @ np.linalg.pinv(normals / lengths[..., None]))[:, 0] / lengths
    return multipliers


def _independent(d: Dynamics, rows: Array, normals: Array, collapsed: bool) -> tuple[int, ...]:
    """The rows that each fix a further combination of the controls. The others must follow from them."""
    kept: list[int] = []
    units = normals / np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), TINY)
    for i in rows.tolist():
        if d.state_limits[i] and not collapsed:
            raise Unsolved(
                f"in phase {d.name!r}, {d.limits.rows[i].text} is an equality that no control steers directly. "
                "State it at the start, and its derivative along the phase"
            )
        if d.nu and np.linalg.matrix_rank(units[:, [*kept, i]], tol=RANKLESS).max() > len(kept):
            kept.append(i)
    return tuple(kept)


def _singular_controls(d: Dynamics, matrices: Array) -> list[int]:
    """One linear control for each direction in which ∂a/∂w is singular all along the arc."""
    from scipy.linalg import qr

    if not matrices.size:
        return []
    _, values, vectors = np.linalg.svd(np.nan_to_num(matrices))
    best = int(np.argmax((values > RANKLESS).sum(axis=1)))
    null = vectors[best, values[best] <= RANKLESS, : d.nu]
    if not len(null):
        return []
    triangle, order = qr(null * d.derive(linear_in_hamiltonian), mode="r", pivoting=True)
    singular = order[: np.sum(np.abs(np.diag(triangle)) > np.sqrt(RANKLESS))].tolist()
    if (values <= FLAT).sum(axis=1).min() > len(singular):
        raise _undetermined(d, int(np.argmax(np.abs(vectors[best, -1, : d.nu]))))
    return sorted(singular)


def _unsteered(matrices: Array, singular: list[int]) -> list[int]:
    """The singular controls that their equations do not yet hold, once the regular unknowns have followed."""
    matrices = np.nan_to_num(matrices)
    regular = [j for j in range(matrices.shape[1]) if j not in singular]
    rows, others = matrices[:, singular], matrices[:, regular]
    reduced = rows[..., singular] - rows[..., regular] @ np.linalg.pinv(others[..., regular]) @ others[..., singular]
    return [j for j, reach in zip(singular, largest(reduced, axis=(0, 2)), strict=True) if reach <= RANKLESS]


def _undetermined(d: Dynamics, control: int) -> Unsolved:
    return Unsolved(
        f"the necessary conditions do not determine control {d.labels[d.nx + control]!r} on an arc of phase "
        f"{d.name!r}: it is not unique there, or it is singular beyond order {HIGHEST_ORDER}"
    )
