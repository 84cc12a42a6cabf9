"""Checked reading of a document, so that a damaged one is named and never half understood."""

from typing import Any

import numpy as np

from phaseopt.model.numeric import Array
from phaseopt.output.files.archive import Unreadable, damaged

# The ends of an arc of zero length may be out of order by this fraction of its phase.
BACKSTEP = 1e-9


class Entry:
    """A value in the document, and the way to it."""

    def __init__(self, value: Any, place: str = "") -> None:
        self.value, self._place = value, place

    def __contains__(self, key: str) -> bool:
        return key in self.of(dict)

    def __getitem__(self, key: str) -> "Entry":
        found = Entry(self.of(dict).get(key), f"{self._place}/{key}".removeprefix("/"))
        if key not in self:
            raise found.fault("is missing")
        return found

    def fault(self, what: str) -> Unreadable:
        """The error for this value."""
        return damaged(f"{self._place} {what}")

    def of(self, kind: Any) -> Any:
        """The value, which must be of this type."""
        if not isinstance(self.value, kind):
            raise self.fault("has the wrong type")
        return self.value

    def items(self) -> list["Entry"]:
        """The members of a list."""
        return [Entry(item, f"{self._place}/{i}") for i, item in enumerate(self.of(list))]

    def named(self) -> dict[str, "Entry"]:
        """The members of a list, by their names."""
        found = {item["name"].of(str): item for item in self.items()}
        if len(found) < len(self.value):
            raise self.fault("repeats a name")
        return found

    def array(self, *shape: int | None, dtype: type = float) -> Array:
        """Numbers of this shape, in which None is any length."""
        try:
            array = np.asarray(self.value)
        except ValueError:
            raise self.fault("is not a regular array") from None
        if array.size and array.dtype.kind not in {float: "fiu", int: "iu", bool: "b"}[dtype]:
            raise self.fault(f"must hold values of type {dtype.__name__}")
        if array.ndim != len(shape) or any(n not in (None, have) for n, have in zip(shape, array.shape, strict=True)):
            raise self.fault(f"has shape {array.shape}, which does not fit the rest")
        return array.astype(dtype, order="C", copy=False)

    def number(self) -> float:
        """One float."""
        return float(self.array())

    def fractions(self) -> Array:
        """Numbers that rise from 0 to 1."""
        array = self.array(None)
        if len(array) < 2 or array[0] != 0 or array[-1] != 1 or (np.diff(array) < -BACKSTEP).any():
            raise self.fault("must rise from 0 to 1")
        return array
