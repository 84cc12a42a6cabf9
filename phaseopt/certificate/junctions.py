"""`junction`: where a state constraint of any order is entered, left or touched.

Adjoined directly, the constraint c has a point mass m ≥ 0 there. λ drops by m ∂c/∂x and H rises by m ∂c/∂t.
"""

from collections.abc import Iterator

import numpy as np

from phaseopt.certificate.accessory import CONTACT
from phaseopt.certificate.check import Check, judge
from phaseopt.certificate.pointwise import slackness
from phaseopt.solution.record import Record, Yardsticks
from phaseopt.solution.residuals import jumps
from phaseopt.solution.trajectory import Trajectory


def junction_checks(record: Record, tol: float) -> Iterator[Check]:
    """The check for every phase that has a junction."""
    for stage, trajectory, yardsticks in record.phases:
        if stage.dynamics.state_limits.any() and len(trajectory.degrees) > 1 and not yardsticks.collapsed:
            yield from _junctions(trajectory, yardsticks, tol)


def _junctions(trajectory: Trajectory, yardsticks: Yardsticks, tol: float) -> Iterator[Check]:
    d, hamiltonian, found = trajectory.dynamics, trajectory.hamiltonian, jumps(trajectory)
    before, after = hamiltonian.values(found.before), hamiltonian.values(found.after)
    slacks, inside = (
        -after.limits / yardsticks.limits,
        -hamiltonian.values(trajectory.between).limits / yardsticks.limits,
    )
    masses = trajectory.masses[1:-1] / (yardsticks.multipliers * yardsticks.time)
    along = inside.max(axis=1) <= CONTACT * tol
    touches = (
        (slacks <= CONTACT * tol) & ~along[:-1] & ~along[1:] & (slacks < np.minimum(inside[:-1, 0], inside[1:, -1]))
    )
    meeting = d.state_limits & ((along[:-1] != along[1:]) | touches | (np.abs(masses) > tol))
    if not (at := meeting.any(axis=1)).any():
        return
    rise = (after.hamiltonian - before.hamiltonian - found.t) / yardsticks.hamiltonian
    signs = np.where(meeting & ~d.limits.equality, slackness(masses, slacks), 0.0)
    residuals = np.column_stack([found.unexplained / yardsticks.costates, rise, signs])[at]

    def advice(j: int) -> str:
        if j > d.nx:
            return (
                f"The point multiplier of {d.limits.rows[j - d.nx - 1].text} is negative, or acts where there is "
                "slack. The path would do better to leave the constraint here."
            )
        row = d.limits.rows[int(np.argmax(meeting[at][np.nanargmax(np.abs(residuals[:, j]))]))]
        item = "H" if j == d.nx else f"The costate of {d.labels[j]!r}"
        return f"{item} jumps by more or less than {row.text} accounts for. Move the junction, or refine the mesh."

    yield judge("junction", residuals, found.after.t[at], d.name, tol, advice)
