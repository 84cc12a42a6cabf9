"""The primer along a conic that is not a phase, such as an eliminated coast."""

from dataclasses import replace
from typing import Any

import numpy as np

from phaseopt import ModelError, Motion
from phaseopt.space.kepler import variation
from phaseopt.space.state import State


def continue_motion(motion: Motion, times: Any, *, mu: float) -> Motion:
    """Carry a `Motion` at one time along its conic, with the engine off, to other times.

    The primer obeys p'' = (∂g/∂r) p, as a displacement does, so Kepler's transition matrix carries it. The
    mass and its multiplier are constant. `continue_motion(arc.motion(arc.end), times, mu=1)` recovers the
    coast that `Mission.kepler` eliminated after that arc.
    """
    if not isinstance(motion, Motion) or np.ndim(motion.time):
        raise ModelError("continue_motion starts from the motion at one time, as in arc.motion(arc.end).")
    if not isinstance(State(motion.position, motion.velocity, mu=mu).mu, float):
        raise ModelError(f"continue_motion: mu must be a number, not {mu!r}.")
    try:
        times = np.asarray_chkfinite(times, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"continue_motion: times must be finite numbers, not {times!r}.") from None

    size = len(motion.position)
    r, v, p, rate = np.pad(
        [motion.position, motion.velocity, motion.primer, motion.primer_rate], ((0, 0), (0, 3 - size))
    )
    flown = variation()(r, v, (times - motion.time).reshape(1, -1), mu, np.append(p, rate)) if times.size else []
    vectors = np.vstack([part.full() for part in flown] or [np.zeros((12, 0))]).T.reshape(*times.shape, 4, 3)
    r, v, p, rate = np.moveaxis(vectors[..., :size], -2, 0)
    mass, c, switching = (
        None if value is None else value + np.zeros(times.shape)
        for value in (motion.mass, motion.exhaust_velocity, motion.switching)
    )
    if switching is not None:
        switching += (
            (np.linalg.norm(p, axis=-1) - np.linalg.norm(motion.primer)) * motion.exhaust_velocity / motion.mass
        )
    return replace(
        motion,
        time=times[()],
        position=r,
        velocity=v,
        thrust=np.zeros(r.shape),
        primer=p,
        primer_rate=rate,
        mass=mass,
        exhaust_velocity=c,
        switching=switching,
    )
