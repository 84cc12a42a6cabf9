"""Installed outside the checkout, the command solves a copied problem. Nothing here uses the network."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

ROOT = Path(__file__).parents[1]
OFFLINE = [
    "--quiet",
    "--no-deps",
    "--no-build-isolation",
    "--no-index",
    "--no-cache-dir",
    "--disable-pip-version-check",
]


def call(folder, *command, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=folder, env=inherited | environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    call(source, sys.executable, "-m", "pip", "wheel", *OFFLINE, ".")
    return next(source.glob("phaseopt-*.whl"))


def as_git_url(source):
    call(source, "git", "init")
    call(source, "git", "add", ".")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    call(source, "git", *author, "commit", "-m", "Copy")
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_installed_command_solves_a_copied_file(package, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("phaseopt", "phases"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    call(tmp_path, sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, package(source))
    shutil.rmtree(source)
    assert (site / "phaseopt" / "py.typed").exists()
    assert not (site / "phases").exists()

    where = f"\nassert po.__file__.startswith({str(site)!r})\n".encode()
    (tmp_path / "mine.py").write_bytes((ROOT / "phases" / "steiner.py").read_bytes() + where)
    options = "--json", "--report", "mine.html"
    printed = call(tmp_path, site / "bin" / "phaseopt", "solve", "mine.py", *options, PYTHONPATH=str(site))
    assert json.loads(printed)["objective"] == approx(np.sqrt(2 + np.sqrt(3)))
    assert "Verdict: optimal" in (tmp_path / "mine.html").read_text("utf-8")


def test_importing_the_library_loads_no_heavy_package():
    modules = call(ROOT, sys.executable, "-c", "import sys, phaseopt; print(*sys.modules)").split()
    assert "casadi" in modules
    assert not {"scipy", "matplotlib", "rich"} & set(modules)
