"""One phase of a solution, read by the user's names."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.numeric import Array
from phaseopt.model.relations import Relations
from phaseopt.model.values import column
from phaseopt.pontryagin.hamiltonian import Point
from phaseopt.solution.expressions import along, named_constant
from phaseopt.solution.mcintyre import in_mcintyre_form
from phaseopt.solution.record import Record
from phaseopt.solution.switches import switch_times

if TYPE_CHECKING:
    from phaseopt.solution.motion import Motion

# A time this far outside the phase, as a fraction of its length, is an end typed to fewer digits.
OVERSHOOT = 1e-6


def plain(values: Array) -> Any:
    """Values with a last axis of components, as users expect them: scalars lose it, and one is a float."""
    if values.shape[-1] == 1:
        values = values[..., 0]
    return float(values) if values.ndim == 0 else np.array(values)


def named_multiplier(relations: Relations, multipliers: Array, name: str, where: str) -> Any:
    """The multiplier of each component of a constraint. The two sides of a range add up: one is zero."""
    rows = look_up(relations.named(), name, where, "constraint")
    total = np.zeros((*multipliers.shape[:-1], relations.rows[rows[0]].size))
    for i in rows:
        total[..., relations.rows[i].index] += multipliers[..., i]
    return plain(total)


class Arc:
    """One of the user's phases in a `Solution`, whole, however the solver split it.

    Methods that take `times` accept one time or an array of them, anywhere in the phase, and use
    `time` when given none. At a jump they give the value just after it.
    """

    def __init__(self, record: Record, index: int) -> None:
        self._record, self._index = record, index
        self._trajectory = record.trajectories[index]
        self._dynamics = self._trajectory.dynamics
        self._limits, self._where = self._dynamics.limits, f"phase {self.name!r}"

    def __repr__(self) -> str:
        names = ", ".join([*self._dynamics.states, *self._dynamics.controls])
        return f"<Arc {self.name!r} from {self.start:.8g} to {self.end:.8g}: {names}>"

    @property
    def name(self) -> str:
        """The name of the phase."""
        return self._dynamics.name

    @property
    def start(self) -> float:
        """The first time."""
        return self._trajectory.start

    @property
    def end(self) -> float:
        """The last time."""
        return self._trajectory.end

    @property
    def time(self) -> Array:
        """The collocation nodes and the end of the phase."""
        return self._trajectory.time_at(self._trajectory.nodes)

    def __getitem__(self, name: str) -> Any:
        """A state or a control at `time`, with shape (n,) or (n, size)."""
        return self.sample(name)

    def __iter__(self) -> Iterator[str]:
        """The names of the states and controls."""
        return iter([*self._dynamics.states, *self._dynamics.controls])

    def sample(self, expression: Any, times: Any = None) -> Any:
        """A state or a control by name, or any expression that has a value along this phase."""
        point, d = self._point(times), self._dynamics
        if not isinstance(expression, str):
            where = f"{self._where}: the sampled expression"
            return plain(along(self._record, self._index, column(expression, where), point, where))
        found = {name: point.x[..., rows] for name, rows in d.states.items()}
        found |= {name: point.u[..., rows] for name, rows in d.controls.items()}
        found["time"] = point.t[..., None]
        constant = None if expression in found else named_constant(self._record, expression)
        if constant is not None:
            return plain(np.broadcast_to(constant, (*point.t.shape, len(constant))))
        return plain(look_up(found, expression, self._where, "state or control"))

    def costate(self, name: str, times: Any = None, *, form: str = "direct") -> Any:
        """The costate of a state: the derivative of the least cost with respect to it.

        With `form="mcintyre"`, a state constraint is adjoined by its first derivative that holds a control.
        That changes the costates on boundary arcs only.
        """
        rows = look_up(self._dynamics.states, name, self._where, "state")
        return plain(self._in_form(times, form).costates[..., rows])

    def hamiltonian(self, times: Any = None) -> Any:
        """H = L + λ·f."""
        return plain(self._trajectory.hamiltonian.values(self._point(times)).hamiltonian[..., None])

    def multiplier(self, name: str, times: Any = None, *, form: str = "direct") -> Any:
        """The multiplier, per unit time, of a path constraint, or of the bounds of a state or a control.

        With `form="mcintyre"`, a state constraint's is that of its first derivative that holds a control.
        """
        return named_multiplier(self._limits, self._in_form(times, form).multipliers, name, self._where)

    def switching_function(self, control: str, times: Any = None) -> Any:
        """dH/du. A control that enters linearly is at its lower bound where this is positive."""
        rows, point = look_up(self._dynamics.controls, control, self._where, "control"), self._point(times)
        return plain(self._trajectory.hamiltonian.switching(point)[..., rows])

    def switches(self, control: str) -> Array:
        """The times at which a control, or any component of it, changes between lower, upper and interior."""
        rows = look_up(self._dynamics.controls, control, self._where, "control")
        return switch_times(self._trajectory, self._record.yardsticks[self._index], rows)

    def motion(self, times: Any = None) -> "Motion":
        """Cartesian position, velocity, thrust and primer, if the phase has declared its motion."""
        from phaseopt.solution.motion import chart_of

        return chart_of(self._dynamics)(self._point(times)).motion

    def _in_form(self, times: Any, form: str) -> Point:
        if form not in ("direct", "mcintyre"):
            raise ModelError(f"form must be 'direct' or 'mcintyre', not {form!r}.")
        point = self._point(times)
        return (
            point
            if form == "direct"
            else in_mcintyre_form(self._trajectory, self._record.yardsticks[self._index], point)
        )

    def _point(self, times: Any) -> Point:
        times = self._checked(times)
        return self._trajectory.at_nodes if times is None else self._trajectory.at_times(times)

    def _checked(self, times: Any) -> Array | None:
        """The user's times, within the phase. None stands for `time`, however that was asked for."""
        if times is None:
            return None
        if isinstance(times, ca.SX):
            raise ModelError(f"{self._where}: times must be numbers, such as arc.end, not the symbol {times}.")
        try:
            times = np.array(times, dtype=float)
        except Exception:
            raise ModelError(f"{self._where}: times must be numbers, not {times!r}.") from None
        room = OVERSHOOT * self._record.scales.phases[self.name].time
        outside = ~((times >= self.start - room) & (times <= self.end + room))
        if outside.any():
            raise ModelError(
                f"{self._where} runs from {self.start:.10g} to {self.end:.10g}, "
                f"and has no value at time {times[outside].flat[0]:.10g}."
            )
        return None if np.array_equal(times, self.time) else np.asarray(np.clip(times, self.start, self.end))
