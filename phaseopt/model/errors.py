"""The error for a wrong statement, and its recurring messages."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class ModelError(ValueError):
    """A problem, or a request about its solution, is stated wrongly."""


def unknown_name(where: str, kind: str, name: object, choices: Iterable[str]) -> ModelError:
    """The error for a name that is not among `choices`, with the nearest one."""
    names = list(choices)
    import difflib

    folded = {choice.lower(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    known = f" It has: {listed}." if names else " It has none."
    return ModelError(f"{where} has no {kind} {name!r}.{hint}{known}")


def look_up(items: Mapping[str, T], name: object, where: str, kind: str) -> T:
    """`items[name]`, or an error that suggests the nearest name."""
    if not isinstance(name, str) or name not in items:
        raise unknown_name(where, kind, name, items)
    return items[name]


def as_declared(keyword: str, names: Iterable[str]) -> str:
    """The name that a keyword argument stands for. Python respells keywords: µ becomes μ, and ϕ becomes φ."""
    spelled = unicodedata.normalize("NFKC", keyword)
    return next((name for name in names if unicodedata.normalize("NFKC", name) == spelled), keyword)
