"""Every notebook runs in a real kernel, draws its pictures, and bears out what its text says."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
DRAWS = ("po.plot(", ".figure", "plt.show()")

# Each runs as a last cell, among the notebook's own names.
CLAIMS = {
    "1_first_problem": """
assert abs(solution.objective - 1.5252777) < 1e-6
assert (certificate.verdict, impostor.verdict) == ("optimal", "rejected")
assert not {"dynamics", "constraints"} & {check.condition for check in impostor.failures}
assert all("<table" in shown._repr_html_() for shown in (problem, solution, certificate))
""",
    "2_branches_and_corners": """
assert abs(opening(solution) - 120) < 1e-3
assert abs(np.cos(np.radians(opening(dearer)) / 2) - 1.25 / 2) < 1e-5
""",
    "3_primer": """
assert abs(hohmann.delta_v - (np.sqrt(4 / 3) - 1 + (1 - np.sqrt(2 / 3)) / np.sqrt(2))) < 1e-8
assert direct.peak > 1 and direct.certificate.verdict == "rejected"
assert len(best.times) == 3 and best.delta_v < direct.delta_v and best.certificate.passed
""",
    "4_finite_burns": """
assert abs(impulses.delta_v - (np.sqrt(1.2) - 1 + (1 - np.sqrt(0.8)) / np.sqrt(1.5))) < 1e-8
assert ideal > strong.objective > weak.objective and po.verify(weak).passed
assert abs(np.log(losses[1] / losses[0]) / np.log(thrusts[1] / thrusts[0]) + 2) < 0.05
""",
    "5_sweeps_and_feedback": """
assert not any(result.errors)
assert abs(guided.y[0, -1] - np.pi) < 1e-3 and abs(blind.y[0, -1] - np.pi) > 0.5
assert np.abs(guided.y[0] - replanned["swing"].sample("angle", guided.t)).max() < 0.02
""",
}


@pytest.mark.parametrize("name", NAMES)
def test_notebook_runs_and_bears_out_its_text(name, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "commit notebooks without their outputs"

    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    for cell in cells:
        assert [output.text for output in cell.outputs if output.get("name") == "stderr"] == []
        drawn = any("image/png" in output.get("data", {}) for output in cell.outputs)
        assert drawn == any(call in cell.source for call in DRAWS), cell.source
