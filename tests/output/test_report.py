"""The report and the notebook displays, read as a browser would."""

import base64
import os
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from solved import solved

MARKUP = "</title></td><script>alert(1)</script><img src=x onerror=alert(2)> & $a$"
HARMLESS = {
    "html",
    "head",
    "meta",
    "title",
    "style",
    "body",
    "main",
    "section",
    "div",
    "h1",
    "h2",
    "h3",
    "p",
    "br",
    "i",
}
HARMLESS |= {"span", "strong", "img", "details", "summary", "dl", "dt", "dd", "ul", "li"}
HARMLESS |= {"table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.images, self.rows, self.headings, self._open = set(), "", [], [], [], None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not [name for name, _ in attributes if name.startswith("on") or name == "href"]
        self.images += [value for name, value in attributes if name == "src"]
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "h2"):
            self._open = self.rows[-1] if tag == "td" else self.headings
            self._open.append("")

    def handle_endtag(self, tag):
        self._open = None if tag in ("td", "h2") else self._open

    def handle_data(self, data):
        self.text += data
        if self._open is not None:
            self._open[-1] += data

    def row(self, name):
        return next(row[1:] for row in self.rows if row[:1] == [name])


@pytest.fixture
def reported(tmp_path):
    def run(solution, **options):
        po.report(solution, tmp_path / "report.html", **options)
        page = Page((tmp_path / "report.html").read_text("utf-8"))
        assert page.tags <= HARMLESS
        for source in page.images:
            kind, data = source.split(";base64,")
            assert kind in ("data:image/svg+xml", "data:image/png")
            if "svg" in kind:
                assert not list(ElementTree.fromstring(base64.b64decode(data)).iterfind(".//{*}script"))
        return page

    return run


def move(name="move", distance=2.0):
    """The cost is distance², and the condition's multiplier is -2 distance."""
    problem = po.Problem(name)
    phase = problem.phase(name, start=0, end=1)
    x, u = phase.state("x", initial=0), phase.control("u", lower=-3, upper=3)
    phase.dynamics(x=u)
    problem.constrain(phase.final(x) - problem.parameter(f"{name}?", distance) == 0, name=f"{name}!")
    problem.minimize(phase.integral(u**2))
    return problem


def test_the_verdict_comes_first_and_names_stay_text(reported):
    page = reported(po.solve(move(MARKUP)))
    assert page.headings == ["Verdict: optimal", "Conditions", "Phase graph", "Plots", "Multipliers", "Sensitivities"]
    assert page.row("dynamics")[0] == "pass"
    assert float(page.row(f"{MARKUP}!")[0]) == approx(-4)
    assert np.array(page.row(f"{MARKUP}?"), dtype=float) == approx([2, 4])
    assert len(page.images) == 7


@pytest.mark.parametrize("name", ["two_satellites", "shuttle_heating", "earth_dionysus"])
def test_problems_report(name, reported, tmp_path):
    page = reported(solved(name))
    assert page.headings[0] in ("Verdict: optimal", "Verdict: extremal")
    assert len(page.images) > 12
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_a_failed_solve_reports_its_diagnosis_however_it_is_handed_over(reported, tmp_path):
    with pytest.raises(po.SolveError) as failure:
        po.solve(move(distance=5))
    po.save(failure.value.solution, tmp_path / "failed.zip")
    for given in (failure.value, failure.value.solution, po.load(tmp_path / "failed.zip")):
        page = reported(given)
        assert page.headings[0] == "The solve failed"
        assert "misses by 2" in page.text
        assert page.images
    assert "Lost <it>" in reported(po.SolveError("lost <it>")).text


def test_a_rejected_candidate_and_a_loaded_solution_never_look_verified(reported, tmp_path):
    t = np.linspace(0, 1, 30)
    page = reported(po.candidate(move(), {"move": {"time": t, "x": t + t**2, "u": 1 + 2 * t}}))
    assert page.headings[0] == "Verdict: rejected"
    assert "FAIL" in [row[1] for row in page.rows if row]
    po.save(po.solve(move()), tmp_path / "a.zip")
    page = reported(po.load(tmp_path / "a.zip"))
    assert page.headings[0] == "Not verified"
    assert float(page.row("move!")[0]) == approx(-4)


def test_a_failed_write_leaves_the_old_report(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(po.ModelError, match=r"report\.html: No space left"):
        po.report(po.SolveError("lost"), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(po.ModelError, match="there is no folder"):
        po.report(solved("steiner"), tmp_path / "none" / "report.html")
    with pytest.raises(po.ModelError, match="takes a Solution first"):
        po.report(path, solved("steiner"))


def test_notebook_displays():
    problem = move(MARKUP)
    solution = po.solve(problem)
    stated, found, checked = pages = [Page(x._repr_html_()) for x in (problem, solution, po.verify(solution))]
    assert all(page.tags <= HARMLESS and not page.images for page in pages)
    assert stated.row(MARKUP) == ["x", "u", ""]
    assert np.array(found.row(f"{MARKUP}?"), dtype=float) == approx([2, 4])
    assert checked.text.startswith("Verdict: optimal")
    assert "no objective yet" in Page(po.Problem()._repr_html_()).text
    # MathJax would set whatever lies between two dollars of one run of text.
    assert "$a$" not in solution._repr_html_()
