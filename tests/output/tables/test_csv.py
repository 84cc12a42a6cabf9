"""Tables as we write them, and as people save them."""

import csv
import re

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from phaseopt.output.tables import text
from references import load
from solved import solved

# The optimum of `straight` is r = (3, -2400) t.
TIMES = [0, 0.125, 0.5, 0.75, 1]
ROWS = [["time", "r[0]", "r[1]", "u[0]", "u[1]"], *([f"{v:g}" for v in (t, 3 * t, -2400 * t, 3, -2400)] for t in TIMES)]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
HEADER, BODY = CLEAN.split("\n", 1)


def straight(*names):
    problem, cost = po.Problem(), 0
    for name in names or ["go"]:
        phase = problem.phase(name, start=0, end=1)
        phase.state("r", 2, initial=0, final=[3, -2400])
        phase.dynamics(r=phase.control("u", 2))
        cost += phase.integral(ca.sumsqr(phase["u"]))
    problem.minimize(cost)
    return problem


def numbers_as(spell, delimiter=","):
    return "\n".join([delimiter.join(ROWS[0]), *(delimiter.join(spell(float(c)) for c in row) for row in ROWS[1:])])


def in_phases(*cells):
    return f"phase,{HEADER}\n" + "".join(f"{cell},{line}\n" for cell in cells for line in BODY.splitlines())


@pytest.fixture
def read(tmp_path):
    def run(content, problem=None, **options):
        (tmp_path / "theirs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return po.load_csv(tmp_path / "theirs.csv", problem or straight(), **options)

    return run


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Durée à 20 °C\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": numbers_as(lambda v: f'"{v}"'.replace(".", ",")),
    "grouped": numbers_as(lambda v: f"{v:,.4f}".translate(str.maketrans(",.", ".,")), ";"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": numbers_as(lambda v: f"{v:14.4f}", " "),
    "title": 'Time, r[0] and u of run "3\n\n' + CLEAN,
    "comments": f"# {HEADER}\n% units: SI\n{HEADER}\n# start\n{BODY}# end\n",
    "numpy": "# " + CLEAN.replace(",", " "),
    "blank rows": "\n,,,,\n" + CLEAN.replace("\n", "\n\n ,,,,\n"),
    "order": "\n".join(",".join(row[::-1]) for row in ROWS),
    "case and spaces": " " + CLEAN.upper().replace(",", " , "),
    "fortran": numbers_as(lambda v: f"{v:.6E}".replace("E", "D")),
    "long exponent": numbers_as(lambda v: re.sub(r"E(.)", r"\g<1>0", f"{v:.6E}")),
    "minus sign": CLEAN.replace("-", "−"),
    "from one": "t,r_1,r_2,u(1),u(2)\n" + BODY,
    "axes and units": "Time (s),r_x [km],r_y [km],ux,uy\n" + BODY,
    "row of units": f"{HEADER}\ns,km,km,km/s,km/s\n{BODY}",
    "other columns": "\n".join(
        f"{k or ''},{line},{'note' if k == 0 else 'n/a'}," for k, line in enumerate(CLEAN.splitlines())
    ),
    "numbered phase": in_phases("1"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_each_way_of_saving_gives_the_same_trajectory(way, read):
    found = read(SAVED_AS[way])
    assert found["go"].time == approx(TIMES)
    assert found["go"]["r"] == approx(np.outer(TIMES, [3, -2400]), abs=1e-9)
    assert found.objective == approx(3**2 + 2400**2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "line 1: there are no rows of numbers"),
        (BODY, "line 1: there is no column 'time'"),
        (CLEAN.replace("u[1]", "w"), r"no column 'u\[0\]', 'u\[1\]'. The header has: 'time'"),
        (CLEAN.replace("u[1]", "time"), "two columns of the same name"),
        ("t,r0,r1,r2,u0,u1\n0,0,0,0,0,0", "'r0', 'r1', 'r2' are too many for 'r'"),
        (CLEAN[:-7], "line 6: the row has 4 cells, and the header has 5"),
        (CLEAN.replace(".", ","), "line 3: the row has 7 cells.*decimal comma"),
        (CLEAN.replace(",", ";").replace("0.5", "0,5"), "line 4: '0,5' has a comma, and '0.125' on line 3 has a point"),
        (f'{HEADER}\n0,0,0,3,"-2,400"\n1,3,"-2,400",3,0', "line 2: the comma in '-2,400' may be a decimal mark"),
        (CLEAN.replace("1.5", "NaN"), r"line 4: column 'r\[0\]' has 'NaN'"),
        (CLEAN.replace("1.5", "1e999"), "not a finite number"),
        (CLEAN.replace("1.5", "1_5"), "not a finite number"),
        (CLEAN.replace("1.5", ""), r"line 4: column 'r\[0\]' is empty"),
        (CLEAN.replace("0.75,", "0.25,"), "line 5: time 0.25 follows 0.5"),
        (in_phases("og"), "line 2: the problem has no phase 'og'"),
        (
            CLEAN.replace("\n", ",1\n")
            .replace(",1", ",costate r", 1)
            .replace("costate r", "costate r[0],costate r[1]"),
            "6 cells",
        ),
        (b"PK\x03\x04....", "a zip archive or a workbook"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (bytes(range(256)), "binary"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(content, message, read):
    with pytest.raises(po.ModelError, match=rf"theirs\.csv.*{message}"):
        read(content)


def test_names_that_differ_only_in_case_must_be_spelled_exactly(read):
    problem = po.Problem()
    phase = problem.phase("a", start=0, end=1)
    phase.state("t", initial=0)
    phase.dynamics(t=phase.control("T"))
    problem.minimize(phase.integral((phase["T"] - problem.variable("phase rate")) ** 2))
    found = read("T,t,Time,Phase Rate\n2,0,0,5\n2,2,1,", problem)
    assert (found["a"].sample("t", 1), found["a"].sample("T", 0), found.objective) == approx((2, 2, 9))
    with pytest.raises(po.ModelError, match="could be 't' or 'T'"):
        read("T (K),time,phase rate\n2,0,1\n2,1,1", problem)
    with pytest.raises(po.ModelError, match="line 3: variable 'phase rate' differs from line 2"):
        read("T,t,time,phase rate\n2,0,0,5\n2,2,1,6", problem)
    with pytest.raises(po.ModelError, match="could be 'go' or 'GO'"):
        read(in_phases("Go", "GO"), straight("go", "GO"))
    with pytest.raises(po.ModelError, match="no column 'phase'"):
        read(CLEAN, straight("a", "b"))


def test_a_file_past_the_limit_is_refused_from_its_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(po.ModelError, match=r"huge\.csv: the file is over the size limit"):
        po.load_csv(tmp_path / "huge.csv", straight())
    with pytest.raises(po.ModelError, match=r"Cannot read .*none\.csv"):
        po.load_csv(tmp_path / "none.csv", straight())


def written(solution, path, **options):
    po.save_csv(solution, path, **options)
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_table_has_both_sides_of_each_jump(tmp_path):
    rows, off = written(solved("burn_coast_brake"), tmp_path / "a.csv"), (3 - np.sqrt(5)) / 2
    assert list(rows[0]) == ["phase", "time", "x", "v", "push", "brake", "costate x", "costate v", "hamiltonian"]
    t, v, push = (np.array([float(row[name]) for row in rows]) for name in ("time", "v", "push"))
    assert v == approx(np.minimum(off, np.minimum(t, 3 - t)), abs=1e-6)
    twice = np.flatnonzero(np.diff(t) == 0)
    assert t[twice] == approx([off, 3 - off])
    assert push[twice[0] + np.arange(2)] == approx([1, 0])
    even = written(solved("burn_coast_brake"), tmp_path / "a.csv", points=4)
    assert [float(row["time"]) for row in even] == approx([0, 1, 2, 3])
    with pytest.raises(po.ModelError, match="points must be a whole number"):
        po.save_csv(solved("burn_coast_brake"), tmp_path / "a.csv", points=1)


@pytest.mark.parametrize("name", ["two_satellites", "bryson_denham", "goddard", "mars_coast"])
def test_a_written_table_verifies_also_from_a_loaded_solution(name, tmp_path):
    po.save(solved(name), tmp_path / "a.zip")
    po.save_csv(po.load(tmp_path / "a.zip"), tmp_path / "a.csv")
    found = po.load_csv(tmp_path / "a.csv", load(name).build())
    assert found.objective == approx(solved(name).objective, rel=1e-6)
    assert po.verify(found).passed


def test_a_file_s_costates_are_judged_unless_ignored(read):
    content = f"{HEADER},lambda_r1,lambda_r2\n" + BODY.replace("\n", ",6,-4800\n")
    assert po.verify(read(content)).verdict == "rejected"
    assert po.verify(read(content, costates=False)).passed
    assert po.verify(read(content.replace(",6,-4800", ",-6,4800"))).passed


def test_names_stay_text_and_read_back(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "\t=d", " =e", "'f", "# g", 'h,"i"\n=j', "", "été"]
    problem = straight(*names)
    rows = written(po.solve(problem), tmp_path / "a.csv", points=3)
    assert not [row["phase"] for row in rows if row["phase"].lstrip().startswith(("=", "+", "-", "@"))]
    assert [row["phase"].removeprefix("'") for row in rows[::3]] == names
    assert po.load_csv(tmp_path / "a.csv", problem).objective == approx(len(names) * (3**2 + 2400**2))
