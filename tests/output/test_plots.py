"""Plots, read back from their lines and compared with closed forms."""

import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import phaseopt as po
from phaseopt import plots, space
from references import REFERENCES, load
from solved import solved


def lines(ax, gid="phase"):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def steps(ax):
    """The two ends of each dotted line."""
    return np.vstack([np.zeros((0, 2)), *lines(ax, "jumps")]).reshape(-1, 3, 2)[:, :2]


def labelled(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def arrows(ax, kind):
    found = [quiver for quiver in ax.collections if quiver.get_gid() == kind]
    return np.vstack([q.get_offsets() for q in found]), np.vstack([np.column_stack([q.U, q.V]) for q in found])


def spans(ax, label):
    corners = [p.get_patch_transform().transform(p.get_path().vertices)[:, 0] for p in labelled(ax, label)]
    return np.array([[x.min(), x.max()] for x in corners])


def rendered(figure):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=30)
    return buffer.getvalue()


@pytest.mark.parametrize("name", REFERENCES)
def test_every_problem_plots_each_state_with_its_costate(name):
    solution = solved(name)
    figure = po.plot(solution)
    drawn = {
        ax.get_ylabel().partition("[")[0]
        for ax in figure.axes
        if any(np.isfinite(line.get_ydata()).any() for line in ax.lines)
    }
    for phase in load(name).build()._phases.values():
        assert drawn >= {*phase._states, *phase._controls, *(f"costate of {s}" for s in phase._states), "Hamiltonian"}


def test_a_bang_is_drawn_as_a_jump_and_its_arcs_are_shaded():
    solution, off = solved("burn_coast_brake"), (3 - np.sqrt(5)) / 2
    ax = plots.control(solution, "push")
    assert steps(ax) == approx(np.array([[[off, 1], [off, 0]]]), abs=1e-6)
    # The line itself is broken there, and is never between the bounds.
    (line,) = lines(ax)
    assert np.nanmax(np.abs(np.diff(line[:, 1]))) < 1e-6
    assert len(steps(plots.state(solution, "v"))) == 0
    ax = plots.switching(solution, "push")
    assert spans(ax, "at upper bound") == approx(np.array([[0, off]]), abs=1e-6)
    assert spans(ax, "at lower bound") == approx(np.array([[off, 3]]), abs=1e-6)


def test_a_singular_arc_is_not_shaded():
    ax = plots.switching(solved("goddard"), "thrust")
    (upper,), (lower,) = spans(ax, "at upper bound"), spans(ax, "at lower bound")
    (line,) = lines(ax)
    between = (line[:, 0] > upper[1]) & (line[:, 0] < lower[0])
    assert between.sum() > 10
    assert line[between, 1] == approx(0, abs=1e-3)


def test_a_costate_jumps_by_its_point_mass():
    # With the wall at 1/9, λ drops by 2 / (9 l²) = 18 at times 3 l and 1 - 3 l.
    solution = solved("bryson_denham")
    expected = [[[1 / 3, 18], [1 / 3, 0]], [[2 / 3, 0], [2 / 3, -18]]]
    assert steps(plots.costate(solution, "x")) == approx(np.array(expected), abs=1e-3)
    ax = plots.multiplier(solution, "wall")
    assert [float(text.get_text()) for text in ax.texts] == approx([18, 18], abs=1e-2)


def test_branches_share_a_plot_and_jump_from_their_trunk():
    ax, slope = plots.costate(solved("steiner"), "x"), -np.sin(np.radians([15, 75, -45]))
    assert [line[0, 1] for line in lines(ax)] == approx(slope, abs=1e-5)
    assert steps(ax)[:, :, 1] == approx(slope[[[0, 1], [0, 2]]], abs=1e-5)
    assert [text.get_text() for text in ax.get_legend().texts] == ["trunk", "left", "right"]
    assert len(lines(plots.costate(solved("steiner"), "x", phases=["left"]))) == 1


def test_a_constant_is_drawn_flat_and_not_as_its_rounding_error():
    ax = plots.hamiltonian(solved("brachistochrone"))
    assert np.ptp(ax.get_ylim()) > 0.1
    assert lines(ax)[0][:, 1] == approx(-1, abs=1e-4)


def test_curve_takes_names_expressions_and_functions():
    problem = load("brachistochrone").build()
    solution, slide = po.solve(problem), problem._phases["slide"]
    (by_symbol,) = lines(plots.curve(solution, "y", slide["v"] ** 2 / 2))
    (by_function,) = lines(plots.curve(solution, "y", lambda arc, t: arc.sample("v", t) ** 2 / 2))
    gravity = by_symbol[-1, 1] / by_symbol[-1, 0]
    assert gravity == approx(9.81, abs=0.01)
    assert by_function[:, 1] == approx(gravity * by_symbol[:, 0], abs=1e-4)


def test_graph_has_links_and_other_couplings_also_from_a_file(tmp_path):
    for name, links, couplings in (("steiner", 2, 0), ("two_vehicles", 0, 1)):
        po.save(solved(name), tmp_path / "a.zip")
        for solution in (solved(name), po.load(tmp_path / "a.zip")):
            ax = plots.graph(solution)
            assert (len(ax.texts), len(labelled(ax, "coupled ends"))) == (links, couplings)
    assert labelled(ax, "coupled ends")[0].get_xydata() == approx(np.array([[2.52929572, 0], [2.52929572, 1]]))


def test_mesh_and_error():
    solution = po.solve(load("linear_quadratic").build(), mesh=po.Mesh(5, 4), refine=False)
    assert lines(plots.mesh(solution))[0][:, 1] == approx(solution["motion"].end / 20)
    assert lines(plots.error(solution))[0][:, 1].max() == approx(solution.stats.error)


def test_a_polished_solution_plots():
    ax = po.plot(po.polish(solved("burn_coast_brake"))).axes[2]
    assert steps(ax)[:, 0, 0] == approx([(3 - np.sqrt(5)) / 2])


def test_an_impulse_is_drawn_where_only_the_velocity_jumps():
    problem = po.Problem()
    first, second = problem.phase("first", start=0, end=1), problem.phase("second", end=2)
    for phase, r0, v0, r1 in ((first, 0, [1, 0], None), (second, None, None, [2, 3])):
        r, v = phase.state("r", 2, initial=r0, final=r1), phase.state("v", 2, initial=v0)
        phase.dynamics(r=v, v=[0, 0])
        phase.motion(position=r, velocity=v)
    problem.link(first, second, v=None)
    problem.minimize(ca.sumsqr(second.initial(second["v"]) - first.final(first["v"])))
    ax = plots.orbit(po.solve(problem))
    (tail,), (arrow,) = arrows(ax, "impulse")
    assert tail == approx([1, 0], abs=1e-6)
    assert arrow / np.linalg.norm(arrow) == approx([0, 1], abs=1e-6)
    assert [text.get_text() for text in ax.texts] == ["Δv 3"]


def test_a_transfer_shows_the_impulses_at_its_ends():
    # Hohmann's, from radius 1 to 2.
    transfer = space.optimize_impulses([1, 0, 0], [0, 1, 0], [-2, 0, 0], [0, -(0.5**0.5), 0], np.pi * 1.5**1.5)
    orbit, _, primer = pickle.loads(pickle.dumps(po.plot(transfer))).axes
    assert arrows(orbit, "impulse")[0] == approx(np.array([[1, 0], [-2, 0]]), abs=1e-6)
    sizes = [float(text.get_text().split()[1]) for text in orbit.texts]
    assert sizes == approx([np.sqrt(4 / 3) - 1, np.sqrt(1 / 2) - np.sqrt(1 / 3)], abs=1e-4)
    assert np.vstack(lines(primer))[:, 1].max() == approx(1)


def test_thrust_arrows_and_the_primer_follow_the_burns():
    solution = solved("mars_coast")
    ax = plots.orbit(solution)
    assert np.linalg.norm([lines(ax)[0][0], lines(ax)[-1][-1]], axis=1) == approx([1, 1.5237], abs=1e-6)
    # Nearly a Hohmann transfer: the thrust is nearly transverse and forwards, and never on the coast.
    tails, headings = arrows(ax, "thrust")
    radii = np.linalg.norm(tails, axis=1)
    assert (tails[:, 0] * headings[:, 1] - tails[:, 1] * headings[:, 0] > 0.99 * radii * np.hypot(*headings.T)).all()
    assert not ((radii > 1.1) & (radii < 1.45)).any()
    assert not [quiver for quiver in ax.collections if quiver.get_gid() == "impulse"]
    ax = plots.primer(solution)
    assert np.ptp(spans(ax, "burn"), axis=1) * 58.17 == approx([86.4688, 68.7293], abs=0.01)
    above = [
        (p - limit.get_xydata())[1:-1, 1] > 0 for p, limit in zip(lines(ax), labelled(ax, "threshold"), strict=True)
    ]
    assert [part.mean() for part in above] == approx([1, 0, 1], abs=0.02)
    transverse, radial = np.vstack(lines(plots.primer_locus(solution))).T
    assert np.nanmax(np.abs(radial / transverse)) < 0.15


def test_an_orbit_is_solid_only_where_it_needs_to_be():
    ax = plots.orbit(solved("earth_dionysus"))
    assert ax.name == "3d"
    assert np.array(ax.lines[0].get_data_3d())[:, -1] == approx([-302452014.884, 316097179.632, 82872290.0755])
    assert rendered(ax.figure).startswith(b"\x89PNG")
    flat = Figure().add_subplot()
    assert plots.orbit(solved("earth_dionysus"), ax=flat) is flat


def test_the_horizontal_axis_is_true_time():
    # A circular orbit of radius 4, flown by angle, takes 8 units of time to a radian.
    mission = space.Mission("", space.Body("Sun", mu=1), coordinates="polar")
    coast = mission.coast(
        "coast", independent="theta", start=0, end=1, initial={"t": 0, "r": 4, "vr": 0, "vt": 0.5, "m": 1}
    )
    mission.minimize(coast.final(coast["t"]))
    assert lines(plots.state(po.solve(mission), "r"))[0][-1] == approx([8, 4])


def awkward(names):
    problem, cost = po.Problem(names[0]), 0
    for name in names:
        phase = problem.phase(name, start=0, end=1)
        phase.state("_x", 12, initial=0, final=problem.parameter(name, 1))
        u = phase.control("u", 12, lower=-2, upper=2)
        phase.dynamics(_x=u)
        cost += phase.integral(ca.sumsqr(u))
    problem.minimize(cost)
    return problem


def test_names_stay_text():
    names = [r"$\frac$ costs $5", "_hidden", "a\nb\x00"]
    solution = po.solve(awkward(names))
    assert rendered(po.plot(solution))
    ax = plots.state(solution, "_x[3]")
    shown = [text.get_text().replace("\u200b", "") for text in ax.legend().texts]
    assert shown == [r"\$\frac\$ costs \$5", "_hidden", r"a\nb\x00"]


def test_sweeps():
    problem = awkward(["$a$", "b"])
    result = po.sweep(problem, {"$a$": [0.5, 5, 1], "b": [0, 1]}, workers=1)
    ax = po.plot(result).axes[0]
    assert ax.lines[1].get_xydata() == approx(np.array([[0.5, 15], [1, 24], [5, np.nan]]), nan_ok=True)
    assert labelled(ax, "failed")[0].get_xdata() == approx([5, 5])
    assert rendered(ax.figure)
    ax = plots.sweep(result, lambda solution: solution.sensitivity("$a$"))
    assert ax.lines[0].get_ydata()[:2] == approx([12, 24])


def test_failed_loaded_and_candidate_solutions_plot(tmp_path):
    problem = po.Problem()
    phase = problem.phase("a", start=0, end=1)
    x, u = phase.state("x", initial=-1), phase.control("u")
    phase.dynamics(x=ca.sqrt(x) + u)
    problem.minimize(phase.integral(u**2))
    with pytest.raises(po.SolveError) as failure:
        po.solve(problem)
    figure = po.plot(failure.value)
    assert "failed" in figure.get_suptitle()
    assert rendered(figure)

    po.save(solved("mars_coast"), tmp_path / "a.zip")
    loaded = po.load(tmp_path / "a.zip")
    assert np.vstack(lines(plots.primer(loaded))) == approx(np.vstack(lines(plots.primer(solved("mars_coast")))))
    assert len(po.plot(loaded).axes) == len(po.plot(solved("mars_coast")).axes) - 1
    with pytest.raises(po.ModelError, match="with its problem"):
        plots.error(loaded)

    t = np.linspace(0, 1, 20)
    line = po.candidate(awkward(["a"]), {"a": {"time": t, "_x": np.outer(t, np.ones(12)), "u": np.ones((20, 12))}})
    assert "candidate" in po.plot(line).get_suptitle()
    assert lines(plots.costate(line, "_x[0]"))[0][:, 1] == approx(-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: plots.state(s, "xx"), "no state 'xx'. Did you mean 'x'"),
        (lambda s: plots.state(s, "x[1]"), r"no state 'x\[1\]'"),
        (lambda s: plots.state(s, "x", phases="lefty"), "Did you mean 'left'"),
        (lambda s: plots.state(s, "x", ax=Figure()), "ax must be one Matplotlib Axes"),
        (lambda s: plots.control(s, 0), "a name as text"),
        (lambda s: plots.orbit(s), "No phase has declared its motion"),
        (lambda s: plots.sweep(s), "result of po.sweep"),
        (lambda s: po.plot("a.zip"), "takes a Solution"),
    ],
)
def test_wrong_requests(call, message):
    with pytest.raises(po.ModelError, match=message):
        call(solved("steiner"))


def test_no_global_state_is_touched_and_no_display_is_needed(tmp_path):
    script = """
import sys, matplotlib, phaseopt as po
from references import load
matplotlib.rcParams.update({"svg.fonttype": "path", "lines.linewidth": 7})
before = dict(dict.items(matplotlib.rcParams))
solution = po.solve(load("linear_quadratic").build())
figure = po.plot(solution)
assert figure._repr_png_()[0].startswith(b"\\x89PNG")
po.report(solution, "a.html")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
figure.show()
assert sys.modules["matplotlib.pyplot"].gcf() is figure
"""
    root = Path(__file__).parents[2]
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment |= {"PYTHONPATH": os.pathsep.join([str(root), str(root / "benchmarks")]), "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr.decode()
