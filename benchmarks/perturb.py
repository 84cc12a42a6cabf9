"""A problem's first guess, spoiled at random."""

import numpy as np

import phaseopt as po
from phaseopt.model.ends import Hint
from phaseopt.model.freeze import freeze
from phaseopt.model.numeric import stack
from phaseopt.model.values import Profile
from phaseopt.solver.guess import Guess

FRACTIONS = np.linspace(0, 1, 201)


def perturb(problem: po.Problem, amount: float, rng: np.random.Generator) -> po.Problem:
    """Scale each guess in place by random factors within 1 ± `amount`, and return the problem.

    Every duration and variable takes one factor. Every component of a state or a control takes one at
    each end of its phase, and their linear blend between. Guesses that the library made count too.
    """
    model = freeze(problem)
    guess = Guess(model)

    def factors(*shape: int) -> np.ndarray:
        return 1 + amount * rng.uniform(-1, 1, shape)

    hints = []
    for name, rows in model.variables.items():
        values = guess.z[rows] * factors(rows.stop - rows.start)
        hints += [Hint(problem._variables[name][i], stack([value])) for i, value in enumerate(values)]
    for stage in model.stages:
        phase, point, d = problem._phases[stage.name], guess.point(stage, FRACTIONS), stage.dynamics
        hints.append(Hint(phase.duration, stack([(point.t[-1] - point.t[0]) * factors(1)[0]])))
        for values, names in ((point.x, d.states), (point.u, d.controls)):
            first, last = factors(2, values.shape[1])
            spoiled = values * (first + np.outer(FRACTIONS, last - first))
            for name, rows in names.items():
                tracks = spoiled[:, rows].T
                phase._guesses[name] = Profile(
                    name, len(tracks), function=lambda s, tracks=tracks: [np.interp(s, FRACTIONS, t) for t in tracks]
                )
    problem._ends.hints[:0] = hints
    return problem
