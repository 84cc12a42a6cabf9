"""What `import phaseopt` loads."""

import subprocess
import sys
from pathlib import Path

import phaseopt as po


def test_a_solve_loads_nothing_heavy():
    program = """
import sys, phaseopt as po
problem = po.Problem()
phase = problem.phase("a", start=0, end=1)
x, u = phase.state("x", initial=1), phase.control("u")
phase.dynamics(x=u)
problem.minimize(phase.integral(x**2 + u**2))
po.solve(problem)
print(*sys.modules)
"""
    root = Path(po.__file__).parents[1]
    loaded = subprocess.run([sys.executable, "-c", program], cwd=root, capture_output=True, text=True, check=True)
    heavy = {"scipy", "matplotlib", "rich", "erfa", "phaseopt.certificate", "phaseopt.output", "phaseopt.studies"}
    heavy |= {"numpy.ma", "numpy.polynomial", "html", "difflib"}
    assert not heavy.intersection(loaded.stdout.split())


def test_every_public_name_is_found():
    assert [name for name in po.__all__ if not hasattr(po, name)] == []
    assert set(po.__all__) <= set(dir(po))
    assert not hasattr(po, "slove")
