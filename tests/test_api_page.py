"""docs/api.md has every public name, and writes every call as it is defined."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import phaseopt as po
from phaseopt import space

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
MODULES = {"po": po, "space": space}
PUBLIC = {name: getattr(module, name) for module in MODULES.values() for name in module.__all__}
# The table that is headed by a class's name, or by `plots`.
TABLES = dict(re.findall(r"^\| `(\w+)` \|.*\n\|-.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE))


def members(name):
    """What a class adds to its bases. Fields that the page shows as its arguments need no row."""
    owner = PUBLIC[name]
    if not inspect.isclass(owner):
        return set(owner.__all__)
    found = {key for key in vars(owner) if not any(hasattr(base, key) for base in owner.__bases__)}
    if dataclasses.is_dataclass(owner):
        fields = {field.name for field in dataclasses.fields(owner)}
        found = found - fields if f".{name}(" in PAGE else found | fields
    return {key for key in found if not key.startswith("_")}


def calls():
    """Each call on the page: what is called, and the arguments as written."""
    for prefix, name, written in re.findall(r"`(po|space)\.(\w+)\((.*?)\)`", PAGE):
        yield pytest.param(getattr(MODULES[prefix], name), written, id=name)
    for owner, table in TABLES.items():
        for name, written in re.findall(r"`\.(\w+)\((.*?)\)`", table):
            yield pytest.param(getattr(PUBLIC[owner], name), written, id=f"{owner}.{name}")


@pytest.mark.parametrize("prefix", MODULES)
def test_page_has_the_public_names_and_no_others(prefix):
    assert set(re.findall(rf"`{prefix}\.(\w+)", PAGE)) == set(MODULES[prefix].__all__)


@pytest.mark.parametrize("name", ["plots", *(name for name, value in PUBLIC.items() if inspect.isclass(value))])
def test_page_has_every_member(name):
    assert set(re.findall(r"`\.(\w+)", TABLES.get(name, ""))) == members(name)


@pytest.mark.parametrize(("function", "written"), list(calls()))
def test_arguments_are_those_of_the_call(function, written):
    shown = re.findall(r"(?:^|, )\*{0,2}(\w+)", written)
    defined = [name for name in inspect.signature(function).parameters if name != "self"]
    # The page says once what these stand for, and what all the single plots take.
    if {"options", "limits"} & set(shown) or function.__name__ in po.plots.__all__:
        shown = [name for name in shown if name not in ("options", "limits")]
        defined = defined[: len(shown)]
    assert shown == defined
