"""The arguments of `solve`, checked."""

import numbers
from collections.abc import Mapping
from typing import Any

from phaseopt.collocation.mesh import MAX_NODES, Grid, Mesh
from phaseopt.collocation.options import check_options
from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.frozen import Model
from phaseopt.model.structs import struct
from phaseopt.model.values import positive

# IPOPT must converge a hundred times tighter than this, and rounding stops it near 1e-14.
TIGHTEST = 1e-12
# Nodes times (states + controls). The linear solver takes about 3 kB for each.
MAX_UNKNOWNS = 5_000_000


@struct
class Settings:
    """`grids` has the user's first grid for each phase, or None where the solver chooses."""

    tol: float
    grids: tuple[Grid | None, ...]
    refine: bool
    max_nodes: int
    time_limit: float
    ipopt: Mapping[str, Any]


def read_settings(
    model: Model, tol: Any, mesh: Any, refine: Any, max_nodes: Any, time_limit: Any, ipopt: Any
) -> Settings:
    """Refuse what cannot work, before any memory is taken."""
    if not TIGHTEST <= positive(tol, "tol") < 1:
        raise ModelError(f"tol must be below 1 and, in double precision, at least {TIGHTEST:g}. It is {tol:g}.")
    if not isinstance(refine, bool):
        raise ModelError(f"refine must be True or False, not {refine!r}.")
    meshes = _meshes(model, mesh)
    asked = [m.intervals * m.degree if m else 1 for m in meshes]
    widths = [stage.dynamics.nx + stage.dynamics.nu for stage in model.stages]
    unknowns = sum(count * width for count, width in zip(asked, widths, strict=True))
    if sum(asked) > MAX_NODES or unknowns > MAX_UNKNOWNS:
        raise ModelError(
            f"The mesh has {sum(asked)} nodes and {unknowns} unknowns, over the limit of "
            f"{MAX_NODES} nodes or {MAX_UNKNOWNS} unknowns."
        )
    if max_nodes is None:
        max_nodes = min(max(20_000, 500 * len(meshes), 2 * sum(asked)), MAX_NODES)
    elif (
        isinstance(max_nodes, bool)
        or not isinstance(max_nodes, numbers.Integral)
        or not 1 <= int(max_nodes) <= MAX_NODES
    ):
        raise ModelError(f"max_nodes must be a whole number from 1 to the limit of {MAX_NODES}, not {max_nodes!r}.")
    if sum(asked) > max_nodes:
        raise ModelError(f"The mesh needs at least {sum(asked)} nodes, which is over max_nodes={max_nodes}.")
    return Settings(
        tol=float(tol),
        grids=tuple(Grid.even(m.intervals, m.degree) if m else None for m in meshes),
        refine=refine,
        max_nodes=max(min(int(max_nodes), MAX_UNKNOWNS // max(*widths, 1)), sum(asked)),
        time_limit=float("inf") if time_limit in (None, float("inf")) else positive(time_limit, "time_limit"),
        ipopt=check_options(ipopt),
    )


def _meshes(model: Model, mesh: Any) -> list[Mesh | None]:
    if mesh is None or isinstance(mesh, Mesh):
        return [mesh] * len(model.stages)
    if not isinstance(mesh, Mapping) or not all(isinstance(value, Mesh) for value in mesh.values()):
        raise ModelError(f"mesh must be a Mesh(intervals, degree), or a dict of them by phase, not {mesh!r}.")
    meshes: dict[str, Mesh | None] = {stage.name: None for stage in model.stages}
    for phase, value in mesh.items():
        name = str(getattr(phase, "name", phase))
        look_up(meshes, name, "mesh: the problem", "phase")
        meshes[name] = value
    return list(meshes.values())
