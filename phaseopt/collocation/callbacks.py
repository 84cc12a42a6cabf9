"""A program's NumPy functions, as the CasADi functions that its interface to IPOPT calls.

A CasADi graph that gathered and scattered by itself would take longer to build than most runs take: every
index would pass through a Python list. These callbacks read and write IPOPT's own arrays.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.collocation.assembly import Pattern, Program
from phaseopt.model.numeric import Array

Arguments = Sequence[memoryview | None]


class Callbacks:
    """The `oracle` and the `options` for `nlpsol`. This object must outlive the solver's last call.

    `stop` is asked at every iteration. An exception cannot pass through IPOPT, so it ends the run instead
    and waits in `raised`.
    """

    def __init__(self, program: Program, stop: Callable[[], bool] | None) -> None:
        self.raised: list[BaseException] = []
        n, m, raised = len(program.jacobian.starts) - 1, program.jacobian.height, self.raised
        values, slopes = _remembering(program.values), _remembering(program.slopes)
        x, p, one, g = (ca.Sparsity.dense(size, 1) for size in (n, 0, 1, m))
        nothing = ca.Sparsity(0, 0)

        def bends(arguments: Arguments) -> Array:
            return program.bends(_read(arguments[0]), np.frombuffer(b"".join(part or b"" for part in arguments[2:])))

        def watch(_: Arguments) -> float:
            return float(bool(raised) or (stop is not None and stop()))

        # IPOPT never asks the two first derivatives for their first output, so it is left empty.
        functions = {
            "nlp_f": ([x, p], [one], lambda arguments: values(arguments[0])[0]),
            "nlp_g": ([x, p], [g], lambda arguments: values(arguments[0])[1:]),
            "nlp_grad_f": ([x, p], [nothing, x], lambda arguments: slopes(arguments[0])[:n]),
            "nlp_jac_g": ([x, p], [nothing, _sparsity(program.jacobian)], lambda arguments: slopes(arguments[0])[n:]),
            "nlp_hess_l": ([x, p, one, g], [_sparsity(program.hessian)], bends),
            "watch": ([nothing] * ca.nlpsol_n_out(), [one], watch),
        }
        self._made = {name: _Callback(name, *parts, raised) for name, parts in functions.items()}
        # The solver finds its functions in the cache by name, and takes nothing but sizes from the oracle.
        cache = {name: function for name, function in self._made.items() if name != "watch"}
        self.options = {"cache": cache, "iteration_callback": self._made["watch"]}
        inputs, outputs = [ca.MX.sym("x", x), ca.MX.sym("p", p)], [ca.MX.nan(one), ca.MX.nan(g)]
        self.oracle = ca.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])


def _read(memory: memoryview | None) -> Array:
    return np.frombuffer(memory) if memory else np.zeros(0)


def _remembering(function: Callable[[Array], Array]) -> Callable[[memoryview | None], Array]:
    """IPOPT asks for the cost and for the rows apart, at the same point."""
    last: dict[bytes, Array] = {}

    def call(memory: memoryview | None) -> Array:
        key = bytes(memory or b"")
        if key not in last:
            last.clear()
            last[key] = function(_read(memory))
        return last[key]

    return call


def _sparsity(pattern: Pattern) -> ca.Sparsity:
    size = [pattern.height, len(pattern.starts) - 1]
    return ca.Sparsity(*size, pattern.starts.tolist(), pattern.rows.tolist())


class _Callback(ca.Callback):
    """A function of which only the last output is computed."""

    def __init__(
        self,
        name: str,
        inputs: list[ca.Sparsity],
        outputs: list[ca.Sparsity],
        compute: Callable[[Arguments], Any],
        raised: list[BaseException],
    ) -> None:
        super().__init__()
        self._parts = inputs, outputs, compute, raised
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._parts[0])

    def get_n_out(self) -> int:
        return len(self._parts[1])

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._parts[0][i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._parts[1][i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Arguments, results: Arguments) -> int:
        _, _, compute, raised = self._parts
        result = _read(results[-1])
        try:
            result[:] = compute(arguments)
        except BaseException as error:
            raised.append(error)
            result[:] = np.nan
        return 0
