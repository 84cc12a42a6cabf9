"""The answer to a problem, read by the user's names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from phaseopt.model.errors import look_up, unknown_name
from phaseopt.model.frozen import Model
from phaseopt.model.values import column
from phaseopt.solution.arc import Arc, named_multiplier, plain
from phaseopt.solution.expressions import at_ends, named_constant
from phaseopt.solution.record import Record


@dataclass(frozen=True)
class Stats:
    """Collocation points in the last solve, IPOPT iterations over all solves, wall time, estimated error."""

    nodes: int
    iterations: int
    seconds: float
    error: float


class Solution:
    """Trajectories and multipliers for every phase. `solution["name"]` is an `Arc`; iteration gives names.

    Multipliers follow the minimum principle, for the cost J: the objective when minimising and its
    negative when maximising.
    """

    def __init__(self, record: Record, status: str, stats: Stats, plan: Any = None) -> None:
        # The solver's arcs and mesh, which a later solve can start from.
        self._plan = plan
        # Names and numbers, which a solution loaded without its problem has too.
        self._numbers, self._conditions = record, record.model.conditions
        self._status, self._stats = status, stats
        # Why the solve failed, which a `SolveError` leaves on its last iterate.
        self._diagnosis = ""
        self._arcs = {stage.name: Arc(record, i) for i, stage in enumerate(record.model.stages)}

    @property
    def _record(self) -> Record:
        """The record, for work that needs the equations. Without its problem, a loaded solution raises."""
        return self._numbers

    def _as_guess(self, model: Model) -> "Solution":
        """A solution whose record a solve of this model can start from."""
        return self

    def __repr__(self) -> str:
        return (
            f"<Solution of {self._numbers.model.name!r}: {self.status}, objective {self.objective:.10g}, "
            f"{self.stats.nodes} nodes, estimated error {self.stats.error:.1e}>"
        )

    def _repr_html_(self) -> str:
        from phaseopt.solution.display import solution_html

        return solution_html(self)

    @property
    def status(self) -> str:
        """`"converged"`, `"inaccurate"` if the error is over `tol`, or `"failed"` inside a `SolveError`."""
        return self._status

    @property
    def stats(self) -> Stats:
        """What the solve took."""
        return self._stats

    @property
    def objective(self) -> float:
        """The objective in the user's sense: a maximum is not negated."""
        return self._numbers.model.sense * self._numbers.cost

    def __getitem__(self, phase: str) -> Arc:
        """The phase of this name."""
        return look_up(self._arcs, getattr(phase, "name", phase), "The solution", "phase")

    def __iter__(self) -> Iterator[str]:
        """The names of the phases."""
        return iter(self._arcs)

    def value(self, expression: Any) -> Any:
        """A variable or a parameter by name, or any expression of ends, integrals, variables and parameters."""
        if not isinstance(expression, str):
            return plain(at_ends(self._record, column(expression, "The expression"), "The expression"))
        found, model = named_constant(self._numbers, expression), self._numbers.model
        if found is None:
            raise unknown_name(
                "The problem", "variable or parameter", expression, [*model.variables, *model.parameters]
            )
        return plain(found)

    def multiplier(self, name: str) -> Any:
        """The multiplier μ of a named boundary condition: `a <= b` and `a == b` enter as J + μ (a - b)."""
        return named_multiplier(self._conditions, self._numbers.multipliers, name, "The problem")

    def sensitivity(self, name: str) -> Any:
        """The derivative of the optimal objective with respect to a parameter."""
        model = self._numbers.model
        rows = look_up(model.parameters, name, "The problem", "parameter")
        return plain(model.sense * self._numbers.sensitivities[rows])
