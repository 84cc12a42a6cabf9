"""The phase graph as the user states it."""

from collections.abc import Iterator
from typing import Any

import casadi as ca

from phaseopt.model.ends import Ends, read_end
from phaseopt.model.errors import ModelError, as_declared, look_up
from phaseopt.model.numeric import Array, copied, minus, scalars, stack
from phaseopt.model.phase import Phase, State, constraint_text
from phaseopt.model.relations import Row, constraint_rows, is_relation
from phaseopt.model.structs import struct
from phaseopt.model.symbols import Symbols
from phaseopt.model.values import Free, check_size, check_text, column, component, entries, numbers_of


@struct
class Link:
    """Two phases in sequence. `jumps` holds new values at the end of `before`, or None for a free one."""

    before: Phase
    after: Phase
    jumps: dict[str, list[ca.SX | None]]

    @property
    def text(self) -> str:
        """What messages call the link."""
        return f"the link from {self.before.name!r} to {self.after.name!r}"

    def rows(self) -> Iterator[Row]:
        """The link's conditions, for all the states that the two phases have by now."""
        earlier = clocked_states(self.before)
        for name, state in clocked_states(self.after).items():
            size = state.symbol.numel()
            if name in self.jumps:
                values = self.jumps[name]
            elif name in earlier:
                values = scalars(earlier[name].final)
            else:
                continue
            if len(values) != size:
                raise ModelError(
                    f"{self.text}: state {name!r} has {len(values)} components before and {size} after. "
                    f"Give its new value, or {name}=None to leave it free."
                )
            for i, value in enumerate(values):
                if value is not None:
                    text = f"{self.text} for {name!r}{component(i, size)}"
                    yield Row(minus(state.initial[i], value), True, "link", text)


def clocked_states(phase: Phase) -> dict[str, State]:
    """A phase's states, with its clock among them."""
    return {"time": phase._clock, **phase._states}


class Problem:
    """A graph of phases tied by boundary conditions: Mason's extended problem of Bolza."""

    __slots__ = (
        "_constraints",
        "_ends",
        "_links",
        "_name",
        "_objective",
        "_parameters",
        "_phases",
        "_symbols",
        "_variables",
    )

    def __init__(self, name: str = "") -> None:
        self._name = check_text(name, "a problem")
        self._symbols = Symbols()
        self._parameters: dict[str, tuple[ca.SX, Array]] = {}
        self._variables: dict[str, ca.SX] = {}
        self._phases: dict[str, Phase] = {}
        self._links: list[Link] = []
        self._constraints: list[str | None] = []
        self._ends = Ends()
        self._objective: tuple[float, ca.SX] | None = None

    def __repr__(self) -> str:
        return f"<Problem {self._name!r}: phases {list(self._phases)}>"

    def _repr_html_(self) -> str:
        from phaseopt.model.display import problem_html

        return problem_html(self)

    @property
    def name(self) -> str:
        """The name that the problem was given."""
        return self._name

    def parameter(self, name: str, value: Any) -> ca.SX:
        """Add a named constant, scalar or vector. It can be overridden at a solve and has a sensitivity."""
        values = numbers_of(value, self._declare("parameter", name))
        symbol = self._symbols.new(name, len(values), "parameter")
        self._parameters[name] = symbol, values
        return copied(symbol)

    def variable(self, name: str, size: int = 1, *, lower: Any = None, upper: Any = None, guess: Any = None) -> ca.SX:
        """Add a static unknown, which may be used anywhere."""
        where = self._declare("variable", name)
        symbol = self._symbols.new(name, check_size(size, where), "variable")
        self._ends.extend(read_end(self._symbols, symbol, Free(guess, lower, upper), where))
        self._variables[name] = symbol
        return copied(symbol)

    def phase(self, name: str, *, start: Any = None, end: Any = None, duration: Any = None) -> Phase:
        """Add a phase. Each time is fixed by a value, and free when left out or given as `free(...)`."""
        if check_text(name, "a phase") in self._phases:
            raise ModelError(f"The phase name {name!r} is already used.")
        self._phases[name] = Phase(self._symbols, name, start, end, duration)
        return self._phases[name]

    def constrain(self, relation: Any, *, lower: Any = None, upper: Any = None, name: str | None = None) -> None:
        """Add a condition on the ends and integrals of any phases, on variables and on parameters."""
        text = constraint_text(name, self._constraints, "The problem")
        rows = constraint_rows(relation, lower, upper, name, text, text)
        self._symbols.check_point(stack([row.value for row in rows]), text)
        self._ends.rows += rows
        self._constraints.append(name)

    def link(self, before: Phase, after: Phase, /, **jumps: Any) -> None:
        """Start `after` when `before` ends, with states of the same name continuous.

        `m=m - 500` gives a state's new value in the symbols of `before`, and `m=None` leaves it free.
        `time=` does the same for the clock.
        """
        for phase in (before, after):
            if not isinstance(phase, Phase):
                raise ModelError(f"link takes the phases that problem.phase() returned, not {phase!r}.")
            if self._phases.get(phase.name) is not phase:
                raise ModelError(f"link: phase {phase.name!r} belongs to another problem.")
        link = Link(before, after, {})
        for keyword, value in jumps.items():
            name = as_declared(keyword, clocked_states(after))
            state = look_up(clocked_states(after), name, f"{link.text}: phase {after.name!r}", "state")
            where = f"{link.text}: the value of {name!r}"
            if isinstance(value, Free):
                raise ModelError(f"{where} cannot be free(). Write {name}=None, and give free() to the phase.")
            link.jumps[name] = [
                None if entry is None else before._at("final", entry, where)
                for entry in entries(value, where, state.symbol.numel())
            ]
        self._links.append(link)

    def minimize(self, expression: Any) -> None:
        """Seek the least value of an expression of ends, integrals, variables and parameters."""
        self._set_objective(1.0, expression)

    def maximize(self, expression: Any) -> None:
        """Seek the greatest value of an expression of ends, integrals, variables and parameters."""
        self._set_objective(-1.0, expression)

    def _seeds(self, parameters: dict[str, Array], seconds: float) -> Iterator[tuple[Any, int]]:
        """Candidates with costates for a solve with no guess, as in `Seeds`. Only ready-made problems have any."""
        return iter(())

    def _set_objective(self, sense: float, expression: Any) -> None:
        if self._objective is not None:
            raise ModelError("The problem already has an objective. Add the terms up in one call.")
        value = column(expression, "The objective")
        if value.numel() != 1:
            raise ModelError(f"The objective must be a scalar, and has {value.numel()} components.")
        if is_relation(value):
            raise ModelError("The objective is a comparison. State that with problem.constrain().")
        self._symbols.check_point(value, "The objective")
        self._objective = sense, value

    def _declare(self, kind: str, name: Any) -> str:
        if check_text(name, f"a {kind}") in self._parameters or name in self._variables:
            raise ModelError(f"{kind} {name!r}: the name is already used by a parameter or a variable.")
        return f"{kind} {name!r}"
