"""The assembled values and derivatives against CasADi's own, on random graphs."""

from dataclasses import replace

import casadi as ca
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

import phaseopt as po
from one_graph import one_graph
from phaseopt.collocation.assembly import Scaling, assemble, softened
from phaseopt.collocation.layout import Layout
from phaseopt.collocation.mesh import Grid
from phaseopt.model.freeze import freeze

TABLE = po.table([-2, -0.5, 0.3, 1, 2], [1, 0, 2, -1, 0.5])
TERMS = (
    lambda a, b: a + 0.3 * b,
    lambda a, b: a * b,
    lambda a, b: ca.sin(a) * ca.cos(2 * b),
    lambda a, b: a / (2 + b**2),
    lambda a, b: TABLE(a) * b,
)


def mixture(rng, symbols):
    """A sum of two random terms, in a few of the symbols."""
    scalars = ca.vertsplit(ca.vertcat(*symbols))
    picks = rng.integers(len(scalars), size=(2, 2))
    return sum(rng.uniform(0.5, 2) * TERMS[rng.integers(len(TERMS))](scalars[i], scalars[j]) for i, j in picks)


def random_phase(problem, name, nx, nu, statics, rng):
    """Add a phase, and return it with the symbols of its ends and integrals."""
    times = [{}, {"start": 0.1}, {"duration": 0.7}][rng.integers(3)]
    phase = problem.phase(name, **times)
    x = [phase.state(f"x{i}", initial=0.4 if rng.random() < 0.3 else None, upper=9) for i in range(nx)]
    u = [phase.control(f"u{i}", pin=0.2 if rng.random() < 0.2 else None) for i in range(nu)]
    if nu and rng.random() < 0.3:
        u.append(phase.direction("aim", 2))
    ends = [phase.start, phase.end, *map(phase.initial, x), *map(phase.final, x)]
    along = [phase.time, *x, *u, *statics, ends[rng.integers(len(ends))]]
    phase.dynamics(**{f"x{i}": mixture(rng, along) for i in range(nx)})
    for lead in [*x[:1], *u[:1]]:
        if rng.random() < 0.6:
            phase.constrain(ca.sin(lead) + mixture(rng, [phase.time, *x, *statics]), lower=-500, upper=500)
    return phase, [*ends, *(phase.integral(mixture(rng, along)) for _ in range(rng.integers(3)))]


def random_graph(sizes, links, rng):
    problem = po.Problem()
    statics = [problem.parameter("p", [0.3, -0.8]), problem.variable("w", 2)]
    phases, ends = zip(
        *(random_phase(problem, f"{k}", *size, statics, rng) for k, size in enumerate(sizes)), strict=True
    )
    everything, slack = [*statics, *(symbol for part in ends for symbol in part)], problem.variable("slack", 8)
    for k, (before, after) in enumerate(links):
        before, after = before % len(phases), after % len(phases)
        # A slack of its own in each condition keeps any graph, cycles included, free of contradiction.
        jumps = {f"x{i}": mixture(rng, ends[before]) + ca.sin(slack[k]) for i in range(sizes[after][0])}
        problem.link(phases[before], phases[after], time=phases[before].time + slack[4 + k], **jumps)
    problem.constrain(mixture(rng, everything) == slack[3] ** 3)
    problem.constrain(mixture(rng, everything) <= slack[7] ** 2)
    objective = mixture(rng, everything) + statics[0][0] * sum(part[-1] for part in ends)
    (problem.minimize if rng.random() < 0.5 else problem.maximize)(objective)
    return problem


def random_grid(rng):
    count = rng.integers(1, 4)
    return Grid(np.concatenate([[0], np.sort(rng.uniform(0.1, 0.9, count - 1)), [1]]), rng.integers(1, 5, count))


def dense(pattern, entries):
    return csc_array((entries, pattern.rows, pattern.starts), shape=(pattern.height, len(pattern.starts) - 1)).toarray()


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=3),
    links=st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=3),
    soft=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_values_jacobian_and_hessian_match_casadi(sizes, links, soft, seed):
    rng = np.random.default_rng(seed)
    layout = Layout(freeze(random_graph(sizes, links, rng)), [random_grid(rng) for _ in sizes])
    origin = np.clip(rng.uniform(-1, 1, layout.size), layout.lower, layout.upper)
    scaling = Scaling(origin, rng.uniform(0.5, 2, layout.size), layout.free, rng.uniform(0.5, 2, layout.count))
    program = assemble(layout.system, scaling)

    w = ca.SX.sym("w", len(layout.free))
    values = [ca.SX(value) for value in origin]
    for k, j in enumerate(layout.free):
        values[j] = values[j] + scaling.sizes[j] * w[k]
    rows = one_graph(layout, values) * ca.DM(scaling.gains)
    if soft:
        anchors, softness = rng.uniform(0, 2, w.numel()), rng.integers(3, size=layout.count - 1) / 2
        program, slacks = softened(program, 0.3, anchors, softness), ca.SX.sym("slack", np.count_nonzero(softness))
        rows[0] = 0.3 * rows[0] + (ca.dot(ca.DM(anchors), w**2) + ca.sumsqr(slacks)) / 2
        for k, i in enumerate(np.flatnonzero(softness)):
            rows[1 + i] -= softness[i] * slacks[k]
        w = ca.vertcat(w, slacks)
    point, duals = rng.uniform(-0.5, 0.5, w.numel()), rng.normal(size=layout.count)
    outputs = [rows, ca.jacobian(rows, w), ca.triu(ca.hessian(ca.dot(duals, rows), w)[0])]
    expected = [output.full() for output in ca.Function("reference", [w], outputs)(point)]

    assert all(np.isfinite(output).all() for output in expected)
    close = {"rtol": 1e-9, "atol": 1e-9}
    gradient, slopes = np.split(program.slopes(point), [len(point)])
    assert_allclose(program.values(point), expected[0][:, 0], **close)
    assert_allclose(gradient, expected[1][0], **close)
    assert_allclose(dense(program.jacobian, slopes), expected[1][1:], **close)
    assert_allclose(dense(program.hessian, program.bends(point, duals)), expected[2], **close)


def test_an_idle_control_is_tied_by_no_rows():
    # It is held still wherever it is, so such rows could not be met.
    problem = po.Problem()
    phase = problem.phase("coast", start=0, end=1)
    x = phase.state("x", initial=1)
    phase.dynamics(x=phase.control("throttle", pin=0) * phase.control("u") - x)
    problem.minimize(phase.final(x))
    model, grids = freeze(problem), [Grid.even(2, 4)]
    tied = replace(model, stages=(replace(model.stages[0], tied=((1, 1),)),))
    assert Layout(tied, grids).count == Layout(model, grids).count
