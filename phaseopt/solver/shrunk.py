"""A first solution far smaller than its start, solved again in its own sizes.

IPOPT's tolerance and the yardstick of the cost come from the start. Beside a guess a million times too large,
any small trajectory passes for the optimum, with the solver and the certificate alike.
"""

from dataclasses import replace

import numpy as np

from phaseopt.collocation.ipopt import Run
from phaseopt.model.numeric import largest
from phaseopt.solution.scales import Scales
from phaseopt.solver.session import Attempt, Session, rescaled

# A size has shrunk once it is below this fraction of the one that the solve used.
SHRUNK = 0.01
# Each solve gains nine digits or more. What still shrinks after this many is the rounding error of a zero solution.
MOST_SOLVES = 8


def in_own_sizes(session: Session, first: Attempt) -> Attempt:
    """The attempt, or the same optimum from a solve whose sizes it bears out."""
    attempt = first
    for _ in range(MOST_SOLVES):
        if (scales := _smaller(attempt)) is None:
            return attempt
        source, before = replace(attempt.record, scales=replace(scales, cost=0.0)), attempt
        for run in (Run(session.tolerance, 50, barrier=1e-4), Run(session.tolerance, 200)):
            if (attempt := session.solve("rescale", before.plan, source, run)).outcome.solved:
                break
        else:
            # Judged by its own sizes, it has an error that refinement must remove.
            return replace(before, record=source)
    return replace(attempt, record=replace(attempt.record, scales=first.record.scales))


def _smaller(attempt: Attempt) -> Scales | None:
    """The attempt's own sizes, if any has shrunk."""
    record, used = attempt.record, attempt.outcome.record.scales
    scales, model = record.scales, record.model
    given = (model.box.lower == model.box.upper) & (model.box.lower != 0)
    for stage, trajectory in zip(model.stages, record.trajectories, strict=True):
        own = largest(trajectory.collocated.x, axis=0)
        small = own < SHRUNK * used.phases[stage.name].states
        # Usually a state that has all but vanished keeps its size, as it must if it is zero. These are not noise.
        if (small & (given[stage.initial] | given[stage.final])).any() or (small.all() and own.any()):
            scales = rescaled(record, keep_vanished=False)
            break
    pairs = [(scales.z, used.z[: len(scales.z)])]
    pairs += [(sizes.controls, used.phases[name].controls) for name, sizes in scales.phases.items()]
    return scales if any(np.any(now < SHRUNK * then) for now, then in pairs) else None
