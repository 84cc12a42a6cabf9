"""Optimal trajectories on graphs of phases, with evidence that they are optimal."""

from phaseopt.certificate.candidate import candidate
from phaseopt.certificate.certificate import Certificate
from phaseopt.certificate.check import Check
from phaseopt.certificate.verify import verify
from phaseopt.collocation.mesh import Mesh
from phaseopt.indirect.feedback import Feedback, feedback
from phaseopt.indirect.polish import polish
from phaseopt.model.errors import ModelError
from phaseopt.model.phase import Phase
from phaseopt.model.problem import Problem
from phaseopt.model.table import table
from phaseopt.model.values import free, ramp
from phaseopt.output import plots
from phaseopt.output.files.store import load, save
from phaseopt.output.plots.overview import plot
from phaseopt.output.report.page import report
from phaseopt.output.tables.read import load_csv
from phaseopt.output.tables.write import save_csv
from phaseopt.solution.arc import Arc
from phaseopt.solution.motion import Motion
from phaseopt.solution.solution import Solution
from phaseopt.solver.diagnosis import SolveError
from phaseopt.solver.solve import solve
from phaseopt.studies.multistart import multistart
from phaseopt.studies.result import Sweep
from phaseopt.studies.sweep import sweep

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
