"""Single plots. Each draws on the Matplotlib axes `ax`, or on new ones, and returns them.

`phases` picks some phases by name. A name may pick one component of a vector, as in `"r[0]"`.
"""

from phaseopt.output.plots.flight import orbit, primer, primer_locus
from phaseopt.output.plots.histories import control, costate, curve, hamiltonian, multiplier, state, switching
from phaseopt.output.plots.structure import error, graph, mesh
from phaseopt.output.plots.sweeps import sweep

__all__ = [
    "control",
    "costate",
    "curve",
    "error",
    "graph",
    "hamiltonian",
    "mesh",
    "multiplier",
    "orbit",
    "primer",
    "primer_locus",
    "state",
    "sweep",
    "switching",
]
