"""What a subcommand hands back, and how it reads as text or as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

# A longer vector is cut short in the text. The JSON has all of it.
MOST_COMPONENTS = 6


class Exit(IntEnum):
    """The exit codes."""

    VERIFIED = 0
    UNVERIFIED = 1
    WRONG_INPUT = 2
    FAILED = 3
    INTERRUPTED = 130


@dataclass(frozen=True)
class Reply:
    """`text` goes to standard output, or with `--json`, `data` does. `error` goes to standard error."""

    code: Exit
    data: Mapping[str, Any]
    text: str = ""
    error: str = ""


def failure(code: Exit, message: str) -> Reply:
    """A reply with no result. It has the keys that every reply has, so that readers need no special case."""
    status = {Exit.WRONG_INPUT: "invalid", Exit.INTERRUPTED: "interrupted"}.get(code, "failed")
    return Reply(code, {"objective": None, "status": status, "verdict": None, "message": message}, error=message)


def as_json(data: Any) -> str:
    """Strict JSON in ASCII. NaN and infinity, which JSON lacks, become null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells, aligned on the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def vector_text(value: Any) -> str:
    """A number or a vector, as one cell."""
    cells = [f"{number + 0.0:.8g}" for number in np.atleast_1d(value)]
    return ", ".join(cells[:MOST_COMPONENTS]) + (", ..." if len(cells) > MOST_COMPONENTS else "")
