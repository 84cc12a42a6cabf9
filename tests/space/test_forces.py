"""The equations of motion in every system of coordinates, and each perturbation."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.special import eval_legendre

import phaseopt as po
from phaseopt import space
from phaseopt.space.coordinates import SYSTEMS
from phaseopt.space.forces import perturbation

PLANET = space.Body("planet", mu=2, radius=0.9)
R, V = np.array([0.7, -0.8, 0.5]), np.array([0.9, 0.6, 0.2])


def acceleration(forces, r=R, v=V, t=0.0, m=2.0):
    return ca.DM(perturbation(forces, *map(ca.SX, (t, r, v, m)), 3)).full().ravel()


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_system_obeys_newtons_law(name):
    system = SYSTEMS[name]
    r, v, a = (vector * (np.arange(3) < system.size) for vector in (R, V, np.array([0.1, -0.3, 0.2])))
    x = ca.SX.sym("x", 2 * system.size)
    axes, vectors = system.axes(x), ca.vertcat(*system.to_cartesian(x, 2))
    rates = ca.jtimes(vectors, x, system.rates(x, axes.T @ a, 2))
    found = ca.Function("f", [x], [vectors, rates, axes.T @ axes])(ca.DM(system.from_cartesian(ca.SX(r), ca.SX(v), 2)))
    assert found[0].full().ravel() == approx(np.append(r, v))
    assert found[1].full().ravel() == approx(np.append(v, a - 2 * r / np.linalg.norm(r) ** 3))
    assert found[2].full() == approx(np.eye(system.size))


def test_zonal_harmonics_are_the_gradient_of_their_potential():
    zonal, pole = [0.1, -0.2, 0.3, 0.05], np.array([0, 3, 4])

    def potential(r):
        radius = np.linalg.norm(r)
        terms = (j * (0.9 / radius) ** n * eval_legendre(n, r @ pole / (5 * radius)) for n, j in enumerate(zonal, 2))
        return -2 / radius * sum(terms)

    gradient = [(potential(R + step) - potential(R - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert acceleration(space.Forces(PLANET, zonal=zonal, pole=pole)) == approx(gradient, abs=1e-8)


def test_a_distant_third_body_raises_a_tide():
    star = space.Body("star", mu=1e15, center=PLANET, orbit=lambda t: space.State([1e5 * t, 0, 0], [1e5, 0, 0]))
    assert acceleration(space.Forces(PLANET, third_bodies=[star]), t=1.0) == approx(R * [2, -1, -1], rel=1e-4)


def test_drag_opposes_the_velocity_through_turning_air():
    drag = space.Drag(density=lambda altitude: ca.exp(-altitude), area=3, rotation=0.5)
    found = acceleration(space.Forces(PLANET, drag=drag), r=[2, 0, 0], v=[3, 5, 0])
    assert found == approx(-0.5 * np.exp(-1.1) * 3 * 5 * np.array([3, 4, 0]) / 2)


def test_a_coast_falls_from_rest_toward_its_terminal_speed():
    drag = space.Drag(density=lambda altitude: 1, area=1)
    forces = space.Forces(uniform=[0, -4], drag=drag, extra=lambda t, r, v, m: [0, 2 / m])
    mission = space.Mission("", forces, coordinates="cartesian-2d")
    fall = mission.coast("fall", start=0, end=1, initial={"r": [0, 0], "v": [0, 0], "m": 2})
    mission.minimize(fall.final(fall["v"][1]))
    assert po.solve(mission).objective == approx(-(12**0.5) * np.tanh(3 / 12**0.5), rel=1e-7)
