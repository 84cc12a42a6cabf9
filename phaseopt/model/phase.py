"""One subarc as the user states it."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.ends import Ends, read_end
from phaseopt.model.errors import ModelError, as_declared, look_up
from phaseopt.model.kinematics import Kinematics, read_kinematics
from phaseopt.model.numeric import copied, minus, stack
from phaseopt.model.relations import Row, bound_rows, constraint_rows
from phaseopt.model.structs import struct
from phaseopt.model.symbols import Symbols
from phaseopt.model.values import (
    Profile,
    bounds,
    check_size,
    check_text,
    check_within,
    column,
    component,
    entries,
    profile,
)


@struct
class State:
    """A state's symbols along the phase and at its two ends."""

    symbol: ca.SX
    initial: ca.SX
    final: ca.SX


class Phase:
    """A subarc with its own clock, states and controls. Made by `Problem.phase`."""

    __slots__ = (
        "_clock",
        "_constraints",
        "_controls",
        "_ends",
        "_guesses",
        "_kinematics",
        "_limits",
        "_name",
        "_rates",
        "_states",
        "_symbols",
        "_where",
    )

    def __init__(self, symbols: Symbols, name: str, start: Any, end: Any, duration: Any) -> None:
        self._symbols, self._name, self._where = symbols, name, f"phase {name!r}"
        self._clock = State(
            symbols.new("time", 1, "time", name),
            symbols.new("start", 1, "end", name),
            symbols.new("end", 1, "end", name),
        )
        self._states: dict[str, State] = {}
        self._controls: dict[str, ca.SX] = {}
        self._guesses: dict[str, Profile | None] = {}
        self._rates: dict[str, ca.SX] = {}
        self._kinematics: Kinematics | None = None
        self._limits: list[Row] = []
        self._constraints: list[str | None] = []
        self._ends = Ends()
        self._ends.extend(read_end(symbols, self.start, start, f"{self._where}: start"))
        self._ends.extend(read_end(symbols, self.end, end, f"{self._where}: end"))
        self._ends.extend(read_end(symbols, self.duration, duration, f"{self._where}: duration", [(0.0, None)]))
        self._ends.rows.append(Row(-self.duration, False, "duration", f"{self._where}: the rule start <= end"))

    def __repr__(self) -> str:
        return f"<Phase {self._name!r}: states {list(self._states)}, controls {list(self._controls)}>"

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol of a state or a control."""
        symbols = {key: state.symbol for key, state in self._states.items()} | self._controls
        return copied(look_up(symbols, name, self._where, "state or control"))

    # Python would otherwise iterate by indexing with 0, 1, ...
    __iter__ = None

    @property
    def name(self) -> str:
        """The name that the phase was given."""
        return self._name

    @property
    def time(self) -> ca.SX:
        """The independent variable, which need not be time."""
        return copied(self._clock.symbol)

    @property
    def start(self) -> ca.SX:
        """The first value of `time`."""
        return copied(self._clock.initial)

    @property
    def end(self) -> ca.SX:
        """The last value of `time`."""
        return copied(self._clock.final)

    @property
    def duration(self) -> ca.SX:
        """`end - start`, which is never negative."""
        return minus(self._clock.final, self._clock.initial)

    def state(
        self,
        name: str,
        size: int = 1,
        *,
        initial: Any = None,
        final: Any = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
    ) -> ca.SX:
        """Add a state and return its symbol.

        `initial` and `final` are fixed by numbers or expressions, and free when left out or given as
        `free(...)`. `lower` and `upper` hold along the whole phase. `guess` is a constant, a `ramp` or a
        function of the fraction of the phase.
        """
        where, size = self._declare("state", name, size)
        pairs = bounds(lower, upper, where, size)
        new = self._symbols.new
        state = State(
            new(name, size, "state", self._name),
            new(f"initial({name})", size, "end", self._name),
            new(f"final({name})", size, "end", self._name),
        )
        ends = read_end(self._symbols, state.initial, initial, f"{self._where}: initial {name!r}", pairs)
        ends.extend(read_end(self._symbols, state.final, final, f"{self._where}: final {name!r}", pairs))
        rows = list(bound_rows(state.symbol, pairs, "bound", repr(name), name))
        self._add(name, where, rows, chain(*pairs), profile(guess, where, size))
        self._states[name] = state
        self._ends.extend(ends)
        return copied(state.symbol)

    def control(
        self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None, pin: Any = None
    ) -> ca.SX:
        """Add a control and return its symbol.

        `pin` holds it at a value on this phase. Its bounds then tell the certificate what else was allowed.
        """
        where, size = self._declare("control", name, size)
        pairs = bounds(lower, upper, where, size)
        symbol = self._symbols.new(name, size, "control", self._name)
        rows = list(bound_rows(symbol, pairs, "bound", repr(name), name))
        pins = entries(pin, f"{where}: pin", size)
        for i, value in enumerate(pins):
            if value is not None:
                check_within(value, pairs[i], f"{where}{component(i, size)}: pin")
                pinned = minus(symbol[i], column(value, f"{where}: pin"))
                rows.append(Row(pinned, True, "pin", f"the pin of {name!r}{component(i, size)}"))
        self._add(name, where, rows, chain(*pairs, pins), profile(guess, where, size))
        self._controls[name] = symbol
        return copied(symbol)

    def direction(self, name: str, size: int = 3, *, guess: Any = None) -> ca.SX:
        """Add a control of unit length and return its symbol. The guess may have any length."""
        where, size = self._declare("direction", name, size)
        if size < 2:
            raise ModelError(f"{where} needs at least two components. For a sign, bound a control by ±1.")
        symbol = self._symbols.new(name, size, "control", self._name)
        unit = Row(ca.sumsqr(symbol) - 1, True, "unit", f"the unit length of {name!r}", name)
        self._add(name, where, [unit], (), profile(guess, where, size))
        self._controls[name] = symbol
        return copied(symbol)

    def dynamics(self, /, **rates: Any) -> None:
        """Give the rate of each state by its name. Several calls add up."""
        read = {}
        for keyword, rate in rates.items():
            name = as_declared(keyword, self._guesses)
            if name in self._controls:
                raise ModelError(f"{self._where}: dynamics has a rate for {name!r}, which is a control.")
            size = look_up(self._states, name, f"{self._where}: dynamics: the phase", "state").symbol.numel()
            where = f"{self._where}: the rate of {name!r}"
            if name in self._rates:
                raise ModelError(f"{where} is given twice.")
            at_rest = isinstance(rate, int | float | np.number) and rate == 0
            read[name] = column(rate, where, size if at_rest else None)
            if read[name].numel() != size:
                raise ModelError(f"{where} has {read[name].numel()} components, and the state has {size}.")
            self._symbols.check_path(read[name], where, self._name)
        self._rates.update(read)

    def constrain(self, relation: Any, *, lower: Any = None, upper: Any = None, name: str | None = None) -> None:
        """Add a constraint that holds along the whole phase: a relation, or an expression with bounds."""
        text = constraint_text(name, self._constraints, self._where)
        where = f"{self._where}: {text}"
        rows = constraint_rows(relation, lower, upper, name, text, where)
        self._symbols.check_path(stack([row.value for row in rows]), where, self._name)
        for row in rows:
            kinds = {self._symbols.owner(key).kind for key in row.uses}
            if kinds and kinds.isdisjoint(("state", "control", "time")):
                raise ModelError(f"{where} does not vary along the phase. State it with problem.constrain().")
        self._limits += rows
        self._constraints.append(name)

    def motion(
        self,
        *,
        position: Any,
        velocity: Any,
        thrust: Any = 0,
        mass: Any = None,
        exhaust_velocity: Any = None,
        time: Any = None,
        frame: dict[str, str | float] | None = None,
    ) -> None:
        """Declare the Cartesian motion that the states describe, for `Arc.motion` and the `primer` check.

        `position`, `velocity` and `thrust`, the engine's acceleration, are expressions of 2 or 3 components.
        `mass` is a state. `time` is needed if the independent variable is something else. `frame` holds text
        and numbers that describe the axes. The problem itself is unchanged.
        """
        given = {"position": position, "velocity": velocity, "thrust": thrust, "mass": mass}
        given |= {"exhaust_velocity": exhaust_velocity, "time": self.time if time is None else time}
        self._kinematics = read_kinematics(self._symbols, self._name, frame, **given)

    def initial(self, expression: Any) -> ca.SX:
        """An expression of the time and the states, at the start of the phase."""
        return self._at("initial", expression, f"{self._where}: initial()")

    def final(self, expression: Any) -> ca.SX:
        """An expression of the time and the states, at the end of the phase."""
        return self._at("final", expression, f"{self._where}: final()")

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over the phase."""
        where = f"{self._where}: integral()"
        integrand = column(expression, where)
        self._symbols.check_path(integrand, where, self._name)
        return copied(self._symbols.new("integral", integrand.numel(), "integral", self._name, integrand))

    def _at(self, side: str, expression: Any, where: str) -> ca.SX:
        value = column(expression, where)
        self._symbols.check_point(value, where, at_end_of=self._name)
        states = [self._clock, *self._states.values()]
        return ca.substitute(value, stack([s.symbol for s in states]), stack([getattr(s, side) for s in states]))

    def _declare(self, kind: str, name: Any, size: Any) -> tuple[str, int]:
        where = f"{self._where}: {kind} {name!r}"
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(f"{where}: the name must be a Python identifier, such as 'v_x'.")
        if name == "time":
            raise ModelError(f"{where}: the name 'time' is reserved for the phase's clock.")
        if as_declared(name, self._guesses) in self._guesses:
            raise ModelError(f"{where}: the name is already used in this phase.")
        return where, check_size(size, where)

    def _add(self, name: str, where: str, rows: list[Row], limits: Iterable[Any], guess: Profile | None) -> None:
        for limit in limits:
            if isinstance(limit, ca.SX):
                self._symbols.check_path(limit, where, self._name)
        if guess is not None and isinstance(guess.waypoints, ca.SX):
            self._symbols.check_constant(guess.waypoints, guess.where)
        self._limits += rows
        self._guesses[name] = guess


def constraint_text(name: str | None, taken: list[str | None], where: str) -> str:
    """What messages call a new constraint. Its name must not be taken."""
    if name is None:
        return f"constraint number {len(taken) + 1}"
    if check_text(name, "a constraint") in taken:
        raise ModelError(f"{where}: the constraint name {name!r} is already used.")
    return f"constraint {name!r}"
