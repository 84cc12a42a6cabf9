"""The same problems in random units give the same answers, multipliers and verdicts."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import phaseopt as po

# Each problem is stated in its own units and then converted: a quantity q is seen as q * unit.


def restated(units, end, states, controls, rates, cost, limits=lambda x, u: [], ends=lambda x: []):
    problem = po.Problem()
    time, worth, gain = next(units), next(units), next(units)
    phase = problem.phase("all", start=0, end=po.free(-end * time) if end < 0 else end * time)
    sizes = {name: next(units) for name in (*states, *controls)}

    def declare(add, name, given):
        return add(name, **{key: value * sizes[name] for key, value in given.items()}) / sizes[name]

    x = [declare(phase.state, name, given) for name, given in states.items()]
    u = [declare(phase.control, name, given) for name, given in controls.items()]
    phase.dynamics(**{name: rate * sizes[name] / time for name, rate in zip(states, rates(x, u), strict=True)})
    for limit in limits(x, u):
        phase.constrain(gain * limit <= 0, name="limit")
    for condition in ends(x):
        problem.constrain(gain * phase.final(condition) == 0, name="end")
    final, running = cost(x, u)
    problem.minimize(worth * (phase.final(final) + phase.integral(running) / time))
    solution = po.solve(problem)
    arc = solution["all"]
    times = arc.end * np.array([0.03, 0.21, 0.43, 0.77, 0.98])
    found = {name: arc.costate(name, times) * sizes[name] / worth for name in states}
    found |= {"cost": solution.objective / worth, "H": arc.hamiltonian(times) * time / worth}
    if limits(x, u):
        found["limit"] = arc.multiplier("limit", times) * gain * time / worth
    if ends(x):
        found["end"] = solution.multiplier("end") * gain / worth
    return found, solution.status, po.verify(solution).verdict


def orbit_raising(units):
    def rates(x, u):
        r, vr, vt, m = x
        return [vr, vt**2 / r - 1 / r**2 + 0.1405 / m * ca.sin(u[0]), -vr * vt / r + 0.1405 / m * ca.cos(u[0]), -0.0749]

    states = {"r": {"initial": 1}, "vr": {"initial": 0, "final": 0}, "vt": {"initial": 1}, "m": {"initial": 1}}
    angle = {"phi": {"guess": 0.5}}
    return restated(units, 3.32, states, angle, rates, lambda x, u: (-x[0], 0), ends=lambda x: [x[2] - x[0] ** -0.5])


def goddard(units):
    def rates(x, u):
        h, v, m = x
        return [v, (u[0] - 5.49153484923381e-5 * v**2 * ca.exp(-h / 23800)) / m - 32.174, -u[0] / 1580.9425279876559]

    states = {"h": {"initial": 0, "lower": 0}, "v": {"initial": 0}, "m": {"initial": 3, "final": 1, "lower": 1}}
    return restated(units, -60, states, {"thrust": {"lower": 0, "upper": 193.044}}, rates, lambda x, u: (-x[0], 0))


def bryson_denham(units):
    states = {"x": {"initial": 0, "final": 0}, "v": {"initial": 1, "final": -1}}
    cost, wall = (lambda x, u: (0, u[0] ** 2 / 2)), (lambda x, u: [x[0] - 1 / 9])
    return restated(units, 1, states, {"u": {}}, lambda x, u: [x[1], u[0]], cost, wall)


def bounded_state(units):
    cost, floor = (lambda x, u: (0, (x[0] ** 2 + u[0] ** 2) / 2)), (lambda x, u: [0.5 - x[0]])
    return restated(units, 4, {"x": {"initial": 1, "final": 1}}, {"u": {}}, lambda x, u: u, cost, floor)


def least_time(units):
    states = {"x": {"initial": 0, "final": 10}, "v": {"initial": 0, "final": 0}}
    return restated(units, -9, states, {"u": {"lower": -1, "upper": 1}}, lambda x, u: [x[1], u[0]], lambda x, u: (0, 1))


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (orbit_raising, -1.5252777),
        (goddard, -18550.8718638),
        (bryson_denham, 4),
        (bounded_state, 1.03678593),
        (least_time, 2 * np.sqrt(10)),
    ],
)
def test_units_change_nothing(problem, optimum):
    plain, _, verdict = problem(iter(np.ones(20)))
    assert plain["cost"] == approx(optimum, rel=1e-6)
    assert verdict in ("extremal", "optimal")
    rng = np.random.default_rng(1967)
    for _ in range(4):
        found, *judged = problem(iter(10 ** rng.uniform(-6, 6, 20)))
        assert judged == ["converged", verdict]
        for name, values in plain.items():
            size = max(np.abs(values).max(), 1e-2 * abs(optimum) * (name in ("H", "limit")))
            assert found[name] == approx(values, abs=2e-5 * size), name
