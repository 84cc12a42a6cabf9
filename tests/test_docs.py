"""Every Python block of the README and the docs runs, and prints the numbers that its comments promise.

The blocks of one page share their names. A fragment that cannot run is fenced as `text`.
"""

import re
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import phaseopt as po

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PROMISE = re.compile(r"#((?: -?\d[\d.]*)+)$")


def run_page(path):
    """Run a page's blocks, with its own line numbers in tracebacks. Returns the names that they define."""
    text = path.read_text(encoding="utf-8")

    def check(*values, **_):
        line = text.splitlines()[sys._getframe(1).f_lineno - 1]
        if promise := PROMISE.search(line):
            for value, digits in zip(np.hstack(values), promise[1].split(), strict=True):
                last_place = 10.0 ** Decimal(digits).as_tuple().exponent if "." in digits else 1e-5
                assert value == approx(float(digits), abs=last_place), line

    names = {"print": check, "__name__": "page"}
    for block in BLOCK.finditer(text):
        exec(compile("\n" * text.count("\n", 0, block.start(1)) + block[1], path, "exec"), names)
    return names


@pytest.mark.parametrize("page", [name for name, path in PAGES.items() if BLOCK.search(path.read_text("utf-8"))])
def test_code_on_the_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(run_page(PAGES[page])) > {"print", "__name__", "__builtins__"}


def test_readme_shows_the_certificate_of_its_example():
    solution = run_page(PAGES["README.md"])["solution"]
    assert solution.objective == approx(1.5252777, abs=1e-7)
    shown = [line.split()[:2] for line in PAGES["README.md"].read_text("utf-8").splitlines()]
    assert [line for line in str(po.verify(solution)).splitlines() if line.split()[:2] not in shown] == []


def anchors(path):
    """The names by which a link may point into a page: its headings, spelled as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", [*PAGES.values(), *NOTEBOOKS], ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(path):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", path.read_text("utf-8"))):
        target = path.parent / (file or path.name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_readme_lists_every_page_and_notebook():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [name for name in PAGES if name != "README.md" and f"(docs/{name})" not in readme] == []
    assert [path.name for path in NOTEBOOKS if f"(notebooks/{path.name})" not in readme] == []
