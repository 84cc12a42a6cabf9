"""A guess whose states follow from its controls, for phases that go round many times.

Over a hundred revolutions, a guess of an angle that is 1 % off is a whole turn out. Newton's method cannot
mend that, since the dynamics repeat with the angle, but integration gets it right.
"""

import casadi as ca
import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.model.frozen import Dynamics, Stage
from phaseopt.model.numeric import TINY, Array, Evaluator, largest, pick, run, stack
from phaseopt.pontryagin.angles import turning_arguments
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of
from phaseopt.solver.guess import Guess

# A phase is flown if a sine or a cosine in it makes this many turns, and its first mesh has this many intervals.
TURNS, INTERVALS = 10, 64
# The steps of a flight for each node of that mesh.
STEPS = 3
# If its end is free, a flight may last this many times as long as the guess says.
LONGER = 1.5
# A flight that misses the end conditions by more, relatively, is no better than the guess.
ARRIVED = 0.03
# A flight that leaves the guess by more, in the size of any state, is not the path that the user meant.
ASTRAY = 0.5


class Flown(Guess):
    """A guess in which some phases follow flights, by name."""

    def __init__(self, guess: Guess, flights: dict[str, Point]) -> None:
        super().__init__(guess.model, guess.earlier)
        self._flights = flights
        for stage in self.model.stages:
            if stage.name in flights:
                self.z[stage.end], self.z[stage.final] = flights[stage.name].t[-1], flights[stage.name].x[-1]
        self.z = self.z.clip(self.model.box.lower, self.model.box.upper)

    def point(self, stage: Stage, fractions: Array) -> Point:
        """One phase at given fractions of it."""
        point = super().point(stage, fractions)
        if (flight := self._flights.get(stage.name)) is not None:
            for target, tracks in ((point.x, flight.x), (point.u, flight.u)):
                for j, track in enumerate(tracks.T):
                    target[:, j] = np.interp(point.t, flight.t, track)
        return point


def flown(guess: Guess, grids: list[Grid]) -> Guess | None:
    """The guess with its long phases flown, if any of them then arrives and stays near the guess."""
    flights = {}
    for stage, grid in zip(guess.model.stages, grids, strict=True):
        flight = _arriving(guess, stage, grid) if _goes_round(guess, stage, grid) else None
        if flight is not None:
            guessed = guess.point(stage, np.linspace(0, 1, len(flight.t))).x
            if (np.abs(flight.x - guessed) <= ASTRAY * guess.scales.phases[stage.name].states).all():
                flights[stage.name] = flight
    return Flown(guess, flights) if flights else None


def _goes_round(guess: Guess, stage: Stage, grid: Grid) -> bool:
    d = stage.dynamics
    if len(grid.degrees) < INTERVALS or not d.nx:
        return False
    angles = hamiltonian_of(d).compile([d.derive(turning_arguments)])(guess.point(stage, np.array([0.0, 1.0])))[0]
    return bool(largest(angles[1] - angles[0]) >= 2 * np.pi * TURNS)


def _arriving(guess: Guess, stage: Stage, grid: Grid) -> Point | None:
    """The flight up to where it best meets the conditions on its end, if it meets them."""
    model, count = guess.model, STEPS * grid.size
    free = stage.name in guess.open_durations and model.box.lower[stage.end] < model.box.upper[stage.end]
    fractions = np.arange(round(LONGER * count if free else count) + 1) / count
    flight = _flight(guess, stage, fractions)
    ends = np.arange(count // 2, len(fractions)) if free else np.array([count])
    _, slopes, rows, columns = model.conditions.linearize(guess.z, model.p)
    sizes = np.bincount(rows, np.abs(slopes) * guess.scales.z[columns], len(model.conditions))
    own = [i for i, uses in enumerate(model.conditions.uses) if not {stage.end, *stage.final}.isdisjoint(uses)]
    z, changed = ca.SX(guess.z), [stage.end, *stage.final.tolist()]
    z[changed] = ca.SX.sym("end", len(changed))
    values = ca.substitute(pick(model.conditions.values, own), model.boundary.z, z)
    found = Evaluator([z[changed], model.boundary.p], [values])(np.column_stack([flight.t, flight.x])[ends], model.p)[0]
    misses = np.where(model.conditions.equality[own], np.abs(found), found) / (sizes[own] + TINY)
    misses = np.where(np.isfinite(flight.x[ends]).all(axis=1), misses.max(axis=1, initial=0), np.nan)
    # Of equal misses, the one nearest the guessed end wins.
    best = int(np.argmin(np.nan_to_num(misses, nan=np.inf) + 1e-9 * np.abs(ends - count)))
    kept = slice(ends[best] + 1)
    return flight._replace(t=flight.t[kept], x=flight.x[kept], u=flight.u[kept]) if misses[best] <= ARRIVED else None


def _flight(guess: Guess, stage: Stage, fractions: Array) -> Point:
    """From the guess's first state by its controls, which keep their last values past its end."""
    point, count = guess.point(stage, np.minimum(fractions, 1.0)), len(fractions) - 1
    times = point.t[0] + fractions * (guess.z[stage.end] - guess.z[stage.start])
    constants = np.tile(np.append(point.s, point.p), (count, 1))
    steps = np.column_stack([times[:-1], np.diff(times), point.u[:-1], point.u[1:], constants])
    first = guess.z[stage.initial]
    later = run(stage.dynamics.derive(_step).mapaccum(count), first, steps)[0]
    return point._replace(t=times, x=np.vstack([first, later.reshape(count, -1)]))


def _step(d: Dynamics) -> ca.Function:
    """One step of the classical Runge-Kutta method, with the controls going in a straight line."""
    rates = ca.Function("rates", [d.t, d.x, d.u, d.s, d.p], [d.rates])
    h, later = ca.SX.sym("h"), ca.SX.sym("later", d.nu)
    slopes = [d.rates]
    for share in (0.5, 0.5, 1.0):
        slopes.append(rates(d.t + share * h, d.x + share * h * slopes[-1], d.u + share * (later - d.u), d.s, d.p))
    end = d.x + h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return ca.Function("step", [d.x, stack([d.t, h, d.u, later, d.s, d.p])], [end])
