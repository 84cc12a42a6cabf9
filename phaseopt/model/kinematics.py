"""Which of a phase's quantities are position, velocity and thrust, whatever its coordinates."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import stack
from phaseopt.model.structs import struct
from phaseopt.model.symbols import Symbols
from phaseopt.model.values import column


@struct
class Kinematics:
    """Cartesian vectors as expressions along a phase. `mass` and `exhaust_velocity` are empty if not given."""

    position: ca.SX
    velocity: ca.SX
    time: ca.SX
    thrust: ca.SX
    mass: ca.SX
    exhaust_velocity: ca.SX
    frame: dict[str, str | float]

    @property
    def chart(self) -> ca.SX:
        """Position, velocity and time: a change of coordinates from as many of the phase's own."""
        return stack([self.position, self.velocity, self.time])

    @property
    def expressions(self) -> ca.SX:
        """Everything that was declared."""
        return stack([self.chart, self.thrust, self.mass, self.exhaust_velocity])


def read_kinematics(symbols: Symbols, phase: str, frame: Any, **given: Any) -> Kinematics:
    """Check the arguments of `Phase.motion`."""
    where = f"phase {phase!r}: motion"
    size = column(given["position"], f"{where}: position").numel()
    if size not in (2, 3):
        raise ModelError(f"{where}: position has {size} components, and needs 2 or 3.")
    read = {}
    for name, value in given.items():
        count = size if name in ("position", "velocity", "thrust") else 1
        optional = value is None and name in ("mass", "exhaust_velocity")
        read[name] = stack([]) if optional else column(value, f"{where}: {name}", count)
    frame = {} if frame is None else frame
    if not isinstance(frame, Mapping) or not all(isinstance(v, str | int | float) for v in [*frame, *frame.values()]):
        raise ModelError(f"{where}: frame must be a dict of text and numbers, not {frame!r}.")
    found = Kinematics(frame=dict(frame), **read)
    symbols.check_path(found.expressions, where, phase)

    kinds = [owner.kind for owner in symbols.owners(found.chart, where)]
    if "control" in kinds or "time" not in kinds or kinds.count("state") != 2 * size:
        raise ModelError(
            f"{where}: position, velocity and time must be a change of coordinates from the independent variable "
            f"and {2 * size} scalar states, with no control. They use {kinds.count('state')} states."
        )
    masses = [owner.kind for owner in symbols.owners(found.mass, where)]
    if found.mass.numel() and (masses != ["state"] or not found.mass.is_symbolic()):
        raise ModelError(f"{where}: mass must be one of the phase's states.")
    return found
