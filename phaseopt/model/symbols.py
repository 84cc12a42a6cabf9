"""Who owns each symbol, and where it may be used."""

import math
from typing import Literal

import casadi as ca

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import stack
from phaseopt.model.structs import struct
from phaseopt.model.values import component, not_a_number

Kind = Literal["parameter", "variable", "end", "integral", "time", "state", "control"]


@struct
class Owner:
    """What one scalar symbol is. `text` names it in messages."""

    kind: Kind
    phase: str | None
    text: str
    symbol: ca.SX
    integrand: ca.SX | None = None


class Symbols:
    """The scalar symbols of one problem."""

    def __init__(self) -> None:
        self._owners: dict[int, Owner] = {}

    def new(self, name: str, size: int, kind: Kind, phase: str | None = None, integrand: ca.SX | None = None) -> ca.SX:
        """A fresh column of symbols."""
        parts = [ca.SX.sym(name + component(i, size)) for i in range(size)]
        for i, part in enumerate(parts):
            source = None if integrand is None else integrand[i]
            self._owners[part.element_hash()] = Owner(kind, phase, part.name(), part, source)
        return stack(parts)

    def owner(self, key: int) -> Owner:
        """The owner of the symbol with this hash."""
        return self._owners[key]

    def owners(self, expression: ca.SX, where: str) -> list[Owner]:
        """The owners of the symbols in an expression, all of which must be this problem's."""
        return self._owned(ca.symvar(expression), where)

    def _checked(self, expression: ca.SX, where: str) -> list[Owner]:
        """As `owners`, and refuses NaN among the constants."""
        # A trial value would miss a NaN under fmax, or in the other branch of an if_else.
        function = ca.Function("probe", [], [expression], {"allow_free": True})
        for k in range(function.n_instructions()):
            if function.instruction_id(k) == ca.OP_CONST and math.isnan(function.instruction_constant(k)):
                raise not_a_number(where)
        return self._owned(function.free_sx(), where)

    def _owned(self, symbols: list[ca.SX], where: str) -> list[Owner]:
        found = []
        for symbol in symbols:
            if symbol.element_hash() not in self._owners:
                raise ModelError(
                    f"{where} uses the symbol {symbol.name()!r}, which belongs to another problem or to "
                    "none. Use only symbols that this problem and its phases returned."
                )
            found.append(self._owners[symbol.element_hash()])
        return found

    def check_constant(self, expression: ca.SX, where: str) -> None:
        """Allow numbers and parameters."""
        if any(owner.kind != "parameter" for owner in self._checked(expression, where)):
            raise ModelError(f"{where} may hold numbers and parameters only, not {expression}.")

    def check_point(self, expression: ca.SX, where: str, at_end_of: str | None = None) -> None:
        """Allow what has one value for the whole problem, and the time and states of phase `at_end_of`."""
        for owner in self._checked(expression, where):
            if owner.kind == "control":
                raise ModelError(
                    f"{where} uses control {owner.text!r} of phase {owner.phase!r}. A control has no value "
                    "at a point: make it a state, with its rate as the control."
                )
            if owner.kind in ("time", "state") and owner.phase != at_end_of:
                raise ModelError(
                    f"{where} uses {owner.text!r} of phase {owner.phase!r}, which varies along that phase. "
                    "Take it through that phase's initial(), final() or integral()."
                )

    def check_path(self, expression: ca.SX, where: str, phase: str) -> None:
        """Allow what has a value at each time of one phase."""
        for owner in self._checked(expression, where):
            if owner.phase not in (None, phase):
                raise ModelError(
                    f"{where} uses {owner.text!r} of phase {owner.phase!r}. Each phase has its own symbols. "
                    "To share a value, use problem.variable() and tie it with problem.constrain()."
                )
            if owner.kind == "integral":
                raise ModelError(
                    f"{where} uses an integral, which has no value along the phase. "
                    "Use a problem.variable() tied to it, or a state."
                )
