"""An exception from a user's file in plain words, with a way out of CasADi's usual traps."""

import re

from phaseopt.model.errors import ModelError

# What a raw message contains, and what to say in its place.
TRAPS = {
    "truth value of a CasADi|Only scalar Matrix could have a truth value": (
        "Python asked whether a symbol is true, which has no answer before the solve. "
        "For 1 <= x <= 2 write constrain(x, lower=1, upper=2); for max and min, casadi.fmax and casadi.fmin; "
        "for if, casadi.if_else(condition, a, b); for `and` between constraints, a list of them."
    ),
    "CasADi matrices are not iterable|type 'SX' has no len": (
        "a vector of symbols is not a Python sequence. "
        "Use v[0], casadi.vertsplit(v) to unpack it, casadi.sum1(v) to add it up, or v.numel() for its length."
    ),
    r"to_int not defined|indices must be integers or slices, not SX": (
        "a symbol has no integer value before the solve. To look values up, use phaseopt.table()."
    ),
    r"for \^: .*'SX'": "a power is written x**2, not x^2.",
    r"'SX' and 'MX'|'MX' and 'SX'": "the problem's symbols are casadi.SX, and cannot be mixed with casadi.MX.",
}
# CasADi opens its messages with the line of C++ that raised them.
_SOURCE_LINE = re.compile(r'\S+\.[ch]pp:\d+:\s*(Assertion ".*" failed:\s*)?')


def explain(error: BaseException) -> str:
    """What went wrong, without the place."""
    if isinstance(error, ModelError):
        return str(error)
    if isinstance(error, SystemExit):
        return f"the file called exit({error.code!r}). Keep its script under `if __name__ == '__main__':`."
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    for pattern, advice in TRAPS.items():
        if re.search(pattern, message):
            return advice
    return f"{type(error).__name__}: {_SOURCE_LINE.sub('', message).strip()}".removesuffix(": ")
