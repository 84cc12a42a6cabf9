"""Private classes that only hold values."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def struct(cls: type[T]) -> type[T]:
    """A dataclass that is compared by identity, and that the type checker keeps frozen.

    One that is frozen when it runs takes four times as long to define, which would double the time of an import.
    """
    return dataclass(eq=False, repr=False)(cls)
