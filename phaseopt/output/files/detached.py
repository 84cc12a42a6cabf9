"""A saved solution without its problem. It reads by name, and refuses whatever needs the equations."""

from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.freeze import freeze
from phaseopt.model.frozen import Model
from phaseopt.model.numeric import Array, stack
from phaseopt.model.problem import Problem
from phaseopt.model.relations import Relations, Row
from phaseopt.model.values import MAX_SIZE
from phaseopt.output.files.archive import Unreadable, damaged
from phaseopt.output.files.binding import bind
from phaseopt.output.files.entry import Entry
from phaseopt.output.files.restore import Order, coefficients_shape, restore, restore_stats
from phaseopt.output.ties import restore_ties
from phaseopt.pontryagin.spheres import Sphere
from phaseopt.solution.arc import Arc, plain
from phaseopt.solution.motion import Motion
from phaseopt.solution.polynomials import basis
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution

Track = tuple[Array, Array]


class DetachedSolution(Solution):
    """What `load` returns when it is given no problem. `_document` is the whole file, to be saved again."""

    def __init__(self, saved: Entry, path: Path) -> None:
        self._document, self._path = saved, path
        phases = saved["phases"].named()
        order = Order(
            conditions=np.arange(len(saved["conditions"]["rows"].of(list))),
            integrals={name: np.arange(0) for name in phases},
            limits={name: np.arange(len(phase["constraints"]["rows"].of(list))) for name, phase in phases.items()},
        )
        record = restore(saved, _outline(saved), order)
        super().__init__(record, saved["status"].of(str), restore_stats(saved))
        self._conditions, self._ties = _relations(saved["conditions"]), restore_ties(saved)
        self._arcs = {name: DetachedArc(record, i, phase, path) for i, (name, phase) in enumerate(phases.items())}

    @property
    def _record(self) -> Record:
        raise _needs_problem(self._path)

    def _as_guess(self, model: Model) -> Solution:
        with suppress(Unreadable):
            return bind(self._document, model)
        return Solution(self._numbers, self.status, self.stats)


class DetachedArc(Arc):
    """A phase whose functions of the model are read from saved tracks."""

    def __init__(self, record: Record, index: int, phase: Entry, path: Path) -> None:
        super().__init__(record, index)
        self._path, self._limits = path, _relations(phase["constraints"])
        if "spheres" in phase:
            # A trajectory finds these from the constraints, which are not here.
            vars(self._trajectory)["spheres"] = [self._sphere(sphere) for sphere in phase["spheres"].items()]
        self._hamiltonian = self._track(phase["hamiltonian"])
        controls = phase["controls"].named()
        self._slopes = {name: self._track(control["switching_function"]) for name, control in controls.items()}
        self._switches = {name: control["switches"].array(None) for name, control in controls.items()}
        self._motion: dict[str, Track | None] = {}
        if "motion" in phase["extras"]:
            motion, names = phase["extras"]["motion"], [f.name for f in fields(Motion) if f.name != "frame"]
            self._motion = {name: self._track(motion[name]) if name in motion else None for name in names}
            self._frame = {name: item["value"].value for name, item in motion["frame"].named().items()}

    def sample(self, expression: Any, times: Any = None) -> Any:
        """A state or a control by name."""
        if not isinstance(expression, str):
            raise _needs_problem(self._path)
        return super().sample(expression, times)

    def hamiltonian(self, times: Any = None) -> Any:
        """H = L + λ·f."""
        return self._read(self._hamiltonian, times)

    def switching_function(self, control: str, times: Any = None) -> Any:
        """dH/du. A control that enters linearly is at its lower bound where this is positive."""
        return self._read(look_up(self._slopes, control, self._where, "control"), times)

    def switches(self, control: str) -> Array:
        """The times at which a control, or any component of it, changes between lower, upper and interior."""
        return np.array(look_up(self._switches, control, self._where, "control"))

    def motion(self, times: Any = None) -> Motion:
        """Cartesian position, velocity, thrust and primer, if the phase has declared its motion."""
        if not self._motion:
            return super().motion(times)
        read: dict[str, Any] = {name: track and self._read(track, times) for name, track in self._motion.items()}
        return Motion(**read, frame=dict(self._frame))

    def _sphere(self, entry: Entry) -> Sphere:
        controls = entry["controls"].array(None, dtype=int)
        if not np.isin(controls, range(self._dynamics.nu)).all():
            raise entry.fault("lists a control that the phase lacks")
        return Sphere(controls, entry["radius"].number(), entry["solid"].of(bool))

    def _track(self, entry: Entry) -> Track:
        values = entry["values"].array(len(self._trajectory.nodes), None)
        shape = coefficients_shape(entry["coefficients"], len(self._trajectory.degrees))
        return values, entry["coefficients"].array(*shape, values.shape[1])

    def _read(self, track: Track, times: Any) -> Any:
        values, coefficients = track
        times = self._checked(times)
        if times is not None:
            intervals, tau = self._trajectory.locate_times(times)
            with np.errstate(all="ignore"):
                values = (basis(tau, coefficients.shape[1])[..., None, :] @ coefficients[intervals])[..., 0, :]
        return plain(values)


def _needs_problem(path: Path) -> ModelError:
    return ModelError(
        "This needs the problem's equations, and a saved solution holds only numbers. "
        f"Load it with its problem: po.load({str(path)!r}, problem=problem)."
    )


def _outline(saved: Entry) -> Model:
    """A model with the file's names, sizes and control sets, and no equations."""
    try:
        problem = Problem(saved["name"].of(str))
        for name, parameter in saved["parameters"].named().items():
            problem.parameter(name, parameter["value"].array(None))
        for name, variable in saved["variables"].named().items():
            problem.variable(name, len(variable["value"].array(None)))
        for name, entry in saved["phases"].named().items():
            _outline_phase(problem, name, entry)
        sense = saved["objective"]["sense"].of(str)
        look_up({"minimize": problem.minimize, "maximize": problem.maximize}, sense, "An objective", "sense")(0)
        return freeze(problem)
    except ModelError as error:
        raise damaged(str(error).rstrip(".")) from None


def _outline_phase(problem: Problem, name: str, entry: Entry) -> None:
    phase = problem.phase(name)
    for name, state in entry["states"].named().items():
        phase.state(name, len(state["scale"].array(None)))
        phase.dynamics(**{name: 0})
    for name, control in entry["controls"].named().items():
        lower, upper = control["lower"].array(None), control["upper"].array(None)
        declare = phase.direction if control["direction"].of(bool) else phase.control
        phase.constrain(declare(name, len(lower)), lower=lower, upper=upper)


def _relations(table: Entry) -> Relations:
    """Rows that have names and no values."""
    rows, sizes, nothing = [], dict[str, int](), ca.SX(0)
    for row in table["rows"].items():
        name, index, size = None, 0, 1
        if "name" in row:
            name, index, size = row["name"].of(str), row["component"].of(int), row["size"].of(int)
            if not 0 <= index < size <= MAX_SIZE or sizes.setdefault(name, size) != size:
                raise row.fault("has a component outside its size")
        rows.append(Row(nothing, row["equality"].of(bool), "constraint", row["text"].of(str), name, index, size))
    return Relations(tuple(rows), stack([]), stack([]))
