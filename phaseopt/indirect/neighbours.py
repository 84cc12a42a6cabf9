"""The extremals next to the nominal one, for what remains of the flight from a point of one arc.

The linearised equations of all that comes after the arc leave a subspace of changes at its end. That subspace
is swept backwards through the arc and kept orthonormal. Unlike a Riccati matrix, it stays finite at end conditions.
"""

import numpy as np

from phaseopt.indirect.bvp import Linearization, assemble, gain_sizes, sum_rows
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array, Index, Mask

# A scaled singular value below this is the error of the variational equations.
RANKLESS = 1e-8
# Times this close, relative to a phase's length, are the same.
SIMULTANEOUS = 1e-8


def sweep(found: Linearization, index: int) -> tuple[Array, Index]:
    """At each segment's start, a basis for the changes in (seed, sums), and which of the leg's sums those are.

    The sums are what the leg must have added to ∫L and ∫∂H/∂s up to there.
    """
    iterate, flow = found.iterate, found.flows[index]
    leg = iterate.legs[index]
    ny, width = leg.arc.ny, leg.seeds.shape[1]
    basis, sums = _at_end(found, index)
    sizes = np.append(iterate.sizes[leg.seeds[0]], gain_sizes(iterate.frame, leg.arc)[ny + sums])
    slopes = flow.slopes[:, -1, np.append(np.arange(ny), ny + sums)] * sizes[:width]
    slopes /= np.append(sizes[:ny], sizes[width:])[:, None]
    bases = []
    for slope in slopes[::-1]:
        basis[:ny] = np.linalg.solve(np.eye(ny) + slope[:ny, :ny], basis[:ny] - slope[:ny, ny:] @ basis[ny:width])
        basis[width:] -= slope[ny:] @ basis[:width]
        basis = np.linalg.qr(basis)[0]
        bases.append(basis * sizes[:, None])
    return np.array(bases[::-1]), sums


def _at_end(found: Linearization, index: int) -> tuple[Array, Index]:
    """The scaled changes in the leg's last seed and in its sums that the rest of the flight allows."""
    from scipy.linalg import null_space, svd

    iterate = found.iterate
    frame, leg = iterate.frame, iterate.legs[index]
    ahead = _legs_ahead(found, index)
    flows = [flow if ahead[k] else iterate.legs[k].still() for k, flow in enumerate(found.flows)]
    jacobian = assemble(iterate, tuple(flows)).jacobian
    open_z = _open_entries(found, index, ahead)
    conditions = np.array([open_z[uses].any() for uses in frame.model.conditions.uses], dtype=bool)
    ends = np.flatnonzero(np.concatenate([open_z, conditions, open_z[frame.integrals]]))
    rows, columns = [ends], [ends, leg.seeds[-1, : leg.arc.ny]]
    for k in np.flatnonzero(ahead):
        rows += [found.defects[k].ravel(), found.junctions[k]]
        columns.append(iterate.legs[k].seeds[:, : iterate.legs[k].arc.ny].ravel())
    equations, unknowns = np.concatenate(rows), np.unique(np.concatenate(columns))
    targets = sum_rows(frame, leg.arc)
    sums = np.flatnonzero(np.isin(targets, ends))
    matrix = np.hstack([jacobian[equations][:, unknowns].toarray(), equations[:, None] == targets[sums]])
    allowed = null_space(matrix, rcond=RANKLESS)
    changes = np.zeros((len(iterate.values), allowed.shape[1]))
    changes[unknowns] = allowed[: len(unknowns)]
    face = np.vstack([changes[leg.seeds[-1]], allowed[len(unknowns) :]])
    # The arc's first time is past. What moves here is only its scale, so that a fraction keeps its clock time.
    vectors, values, _ = svd(np.column_stack([face, np.arange(len(face)) == leg.arc.ny]), full_matrices=False)
    return vectors[:, values > RANKLESS], sums


def _legs_ahead(found: Linearization, index: int) -> Mask:
    """The later arcs of the phase, and the phases that follow it by links or else by the clock."""
    frame, z = found.iterate.frame, found.iterate.values
    phases, own = np.array([arc.phase for arc in frame.arcs]), frame.arcs[index]
    starts = [frame.arcs[np.flatnonzero(phases == k)[0]].stage.start for k in range(phases[-1] + 1)]
    end = z[frame.arcs[np.flatnonzero(phases == own.phase)[-1]].stage.end]
    follows = _follows(frame.model, phases)
    later = follows[own.phase] | (z[starts] >= end - SIMULTANEOUS * own.yardsticks.time) & ~follows[:, own.phase]
    # In a cycle each phase follows every other, and the clock decides.
    later &= ~follows[:, own.phase] | (z[starts] > z[starts[own.phase]])
    return np.where(phases == own.phase, np.arange(len(phases)) > index, later[phases])


def _follows(model: Model, phases: Index) -> Mask:
    """Whether a chain of links leads from one phase (row) to another (column)."""
    from scipy.sparse.csgraph import shortest_path

    first, last = np.full((2, model.boundary.z.numel()), -1)
    for stage, phase in zip(model.stages, phases, strict=True):
        first[[stage.start, *stage.initial]], last[[stage.end, *stage.final]] = phase, phase
    links = np.zeros((phases[-1] + 1, phases[-1] + 1))
    for row, uses in zip(model.conditions.rows, model.conditions.uses, strict=True):
        if row.origin == "link":
            links[np.ix_([k for k in last[uses] if k >= 0], [k for k in first[uses] if k >= 0])] = 1
    return np.asarray(np.isfinite(shortest_path(links)))


def _open_entries(found: Linearization, index: int, ahead: Mask) -> Mask:
    """The entries of z that can still change. A variable cannot, once the flight so far has depended on it."""
    model = found.iterate.frame.model
    count, stage = model.boundary.z.numel(), model.stages[index]
    variable, entries = np.zeros((2, count), dtype=bool)
    for places in model.variables.values():
        variable[places] = True
    entries[[stage.end, *stage.final, *stage.integrals]] = True
    used = np.zeros(count, dtype=bool)
    for other, later in zip(model.stages, ahead, strict=True):
        entries[[other.start, other.end, *other.initial, *other.final, *other.integrals]] |= later
        used[other.statics] |= not later
    for uses in model.conditions.uses:
        used[uses] |= not variable[uses].all() and not entries[uses].any()
    return np.asarray(entries | variable & ~used)
