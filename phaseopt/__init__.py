"""Optimal trajectories on graphs of phases, with evidence that they are optimal."""

import typing as _typing
from importlib import import_module as _import_module

from phaseopt.collocation.mesh import Mesh
from phaseopt.model.errors import ModelError
from phaseopt.model.phase import Phase
from phaseopt.model.problem import Problem
from phaseopt.model.table import table
from phaseopt.model.values import free, ramp
from phaseopt.solution.arc import Arc
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.solve import solve

if _typing.TYPE_CHECKING:
    from phaseopt.certificate.candidate import candidate
    from phaseopt.certificate.certificate import Certificate
    from phaseopt.certificate.check import Check
    from phaseopt.certificate.verify import verify
    from phaseopt.indirect.feedback import Feedback, feedback
    from phaseopt.indirect.polish import polish
    from phaseopt.output import plots
    from phaseopt.output.files.store import load, save
    from phaseopt.output.plots.overview import plot
    from phaseopt.output.report.page import report
    from phaseopt.output.tables.read import load_csv
    from phaseopt.output.tables.write import save_csv
    from phaseopt.solution.motion import Motion
    from phaseopt.studies.multistart import multistart
    from phaseopt.studies.result import Sweep
    from phaseopt.studies.sweep import sweep

# What a solve does not need is imported when it is first used, from these modules.
_LATER = {
    "candidate": "phaseopt.certificate.candidate",
    "Certificate": "phaseopt.certificate.certificate",
    "Check": "phaseopt.certificate.check",
    "verify": "phaseopt.certificate.verify",
    "Feedback": "phaseopt.indirect.feedback",
    "feedback": "phaseopt.indirect.feedback",
    "polish": "phaseopt.indirect.polish",
    "plots": "phaseopt.output.plots",
    "load": "phaseopt.output.files.store",
    "save": "phaseopt.output.files.store",
    "plot": "phaseopt.output.plots.overview",
    "report": "phaseopt.output.report.page",
    "load_csv": "phaseopt.output.tables.read",
    "save_csv": "phaseopt.output.tables.write",
    "Motion": "phaseopt.solution.motion",
    "multistart": "phaseopt.studies.multistart",
    "Sweep": "phaseopt.studies.result",
    "sweep": "phaseopt.studies.sweep",
}

__all__ = [
    "Arc",
    "Certificate",
    "Check",
    "Feedback",
    "Mesh",
    "ModelError",
    "Motion",
    "Phase",
    "Problem",
    "Solution",
    "SolveError",
    "Sweep",
    "candidate",
    "feedback",
    "free",
    "load",
    "load_csv",
    "multistart",
    "plot",
    "plots",
    "polish",
    "ramp",
    "report",
    "save",
    "save_csv",
    "solve",
    "sweep",
    "table",
    "verify",
]


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'phaseopt' has no attribute {name!r}")
        module = _import_module(_LATER[name])
        found = globals()[name] = module if module.__name__.endswith(".output.plots") else getattr(module, name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
