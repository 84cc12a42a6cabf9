"""Linear equations taken one at a time, so that each one's fate is known by name."""

from phaseopt.model.structs import struct

# Slopes and constants this far below the terms that formed them are rounding error.
CANCELLED = 1e-11


@struct
class Form:
    """`constant + Σ terms[j] z[j]`, with the equations used to reach it and the size of their numbers."""

    terms: dict[int, float]
    constant: float = 0.0
    sources: frozenset[int] = frozenset()
    size: float = 0.0

    def plus(self, factor: float, other: "Form") -> "Form":
        """This form plus a multiple of another."""
        terms = dict(self.terms)
        for j, slope in other.terms.items():
            total = terms.pop(j, 0.0) + factor * slope
            if abs(total) > CANCELLED * abs(factor * slope):
                terms[j] = total
        size = max(self.size, abs(self.constant), abs(factor) * max(other.size, abs(other.constant)))
        return Form(terms, self.constant + factor * other.constant, self.sources | other.sources, size)


class Elimination:
    """A growing set of independent equations `form = 0`, kept in reduced echelon form."""

    def __init__(self) -> None:
        self._pivots: dict[int, Form] = {}
        self._users: dict[int, set[int]] = {}

    def reduce(self, form: Form) -> Form:
        """The form with every known equation substituted. No terms are left if its value is determined."""
        for j in [j for j in form.terms if j in self._pivots]:
            if j in form.terms:
                form = form.plus(-form.terms[j] / self._pivots[j].terms[j], self._pivots[j])
        return form

    def value(self, terms: dict[int, float]) -> float | None:
        """The value of a combination of unknowns, if the equations determine it."""
        form = self.reduce(Form(terms))
        return None if form.terms else form.constant

    def add(self, form: Form) -> Form:
        """Add an equation unless it depends on the others. Returns its reduced form."""
        form = self.reduce(form)
        if form.terms:
            pivot = max(form.terms, key=lambda j: (abs(form.terms[j]), j))
            changed = {pivot: form}
            for j in self._users.pop(pivot, ()):
                other = self._pivots[j]
                if pivot in other.terms:
                    changed[j] = other.plus(-other.terms[pivot] / form.terms[pivot], form)
            self._pivots.update(changed)
            for k in form.terms:
                if k != pivot:
                    self._users.setdefault(k, set()).update(changed)
        return form
