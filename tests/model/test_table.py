import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

import phaseopt as po

AXES = [np.array([-1, 0, 0.1, 1.5, 4]), np.array([10, 30, 35, 80]), np.array([0, 1e-3])]


def natural(axis, values):
    return CubicSpline(axis, values, bc_type="natural")


def tensor_spline(axes, values, point):
    for axis, x in zip(axes, point, strict=True):
        values = natural(axis, values)(x)
    return float(values)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_table_matches_scipy_on_numbers_and_on_symbols(dimensions):
    rng, axes = np.random.default_rng(0), AXES[:dimensions]
    values = rng.normal(size=[len(axis) for axis in axes])
    table = po.table(axes if dimensions > 1 else axes[0], values)
    points = np.array([[*rng.uniform(axis[0], axis[-1], 20), *axis[[0, 1, -1]]] for axis in axes])
    expected = [tensor_spline(axes, values, point) for point in points.T]
    x = ca.SX.sym("x", dimensions)
    assert table(*points) == approx(expected, abs=1e-12)
    assert table(*points[:, 0]) == approx(expected[0], abs=1e-12)
    assert ca.Function("f", [x], [table(x)])(points).full().ravel() == approx(expected, abs=1e-12)


def test_two_derivatives_are_continuous_across_knots_and_edges():
    axis, values, x = AXES[0], [1, -2, 0.5, 3, 2], ca.SX.sym("x")
    derivatives = ca.Function("f", [x], ca.hessian(po.table(axis, values)(x), x))
    for offset in (-1e-10, 0, 1e-10):
        second, first = (d.full().ravel() for d in derivatives((axis + offset)[None]))
        assert first == approx(natural(axis, values)(axis, 1), abs=1e-6)
        assert second == approx(natural(axis, values)(axis, 2), abs=1e-5)


@pytest.mark.parametrize(("x", "edge"), [(-3, -1), (9, 4)])
def test_outside_its_grid_a_table_goes_straight_on_and_warns(x, edge):
    values = [1, -2, 0.5, 3, 2]
    spline = natural(AXES[0], values)
    with pytest.warns(UserWarning, match=f"at {x}, outside its grid"):
        assert po.table(AXES[0], values)(x) == approx(spline(edge) + (x - edge) * spline(edge, 1))


def filling(end, line):
    problem = po.Problem()
    phase = problem.phase("fill", start=0, end=end)
    x = phase.state("x", initial=0)
    phase.dynamics(x=line(phase.time))
    return problem, phase, x


def test_a_solution_that_leaves_the_grid_warns():
    problem, phase, x = filling(3, po.table([0, 1, 2], [1, 3, 5]))
    problem.minimize(phase.final(x))
    with pytest.warns(UserWarning, match="phase 'fill', a table is read at 3, outside its grid"):
        assert po.solve(problem).objective == approx(3 + 9)


def test_ends_and_samples_that_leave_the_grid_warn():
    line = po.table([0, 1, 2], [1, 3, 5])
    problem, phase, x = filling(2, line)
    problem.minimize(phase.final(line(x)))
    with pytest.warns(UserWarning, match="objective or a boundary condition, a table is read at 6") as caught:
        solution = po.solve(problem)
    assert len(caught) == 1
    assert solution["fill"].sample(line(x), 0.5) == approx(2.5)
    with pytest.warns(UserWarning, match="read at 6"):
        assert solution["fill"].sample(line(x), 2) == approx(13)


def test_optimum_inside_a_table_matches_scipy():
    axis = np.linspace(0, 3, 8)
    spline, problem = natural(axis, np.cos(2 * axis)), po.Problem()
    phase = problem.phase("hold", start=0, end=1)
    u = phase.control("u", lower=0.5, upper=2.5)
    problem.minimize(phase.integral(po.table(axis, np.cos(2 * axis))(u)))
    best = min(spline.derivative().roots(extrapolate=False), key=spline)
    assert po.solve(problem)["hold"]["u"] == approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: po.table([0, 2, 1], [1, 2, 3]), "strictly increasing"),
        (lambda: po.table(5, 5), "at least two"),
        (lambda: po.table([0, 1], [1, 2, 3]), "shape"),
        (lambda: po.table([[0, 1], [0, 1]], [[1, 2], [3]]), "regular array"),
        (lambda: po.table([0, 1], [1, np.nan]), "NaN"),
        (lambda: po.table([0, 1], np.ma.array([1, 2], mask=[0, 1])), "NaN"),
        (lambda: po.table([0, 1], np.array([1, 1j])), "real numbers"),
        (lambda: po.table([0, 1], [1, ca.SX.sym("k")]), "not symbols"),
        (lambda: po.table([0, 1e-300, 1], [0, 1e300, 1]), "too large"),
        (lambda: po.table([range(1000)] * 3, None), "over the limit"),
        (lambda: po.table([0, 1], [1, 2])(0, 1), "takes 1 coordinates"),
        (lambda: po.table([[0, 1], [0, 1]], np.eye(2))([0, 1], [0, 1, 1]), "do not match"),
    ],
)
def test_wrong_table(use, message):
    with pytest.raises(po.ModelError, match=message):
        use()
