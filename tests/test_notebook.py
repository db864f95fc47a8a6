"""The tutorial notebook, run in a real kernel."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL = ROOT / "docs" / "tutorials" / "notebook.ipynb"
AFTER_PYPLOT = "import matplotlib.pyplot as plt\nplt.close(plt.figure())\noutages.plot()"
COUNTING = """
from dynsr.model.progress import progress
with dynsr.showing_progress(False):
    progress("Hidden", 0, 4)
progress("Sizing <b>", 1, 4)
"""


class Client(NotebookClient):
    """Keeps what a cell showed before it was redrawn."""

    def process_message(self, message, cell, index):
        if html := message["content"].get("data", {}).get("text/html"):
            cell.metadata.setdefault("shown", []).append(html)
        return super().process_message(message, cell, index)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def cells(folder):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells += map(nbformat.v4.new_code_cell, (AFTER_PYPLOT, COUNTING))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        Client(notebook, resources={"metadata": {"path": folder}}).execute()
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def forms(cell, kind):
    return [output.data[kind] for output in cell.outputs if output.get("data", {}).get(kind)]


# One test, so that no second worker of pytest-xdist runs the notebook again.
def test_the_tutorial_runs_and_shows_each_thing_once(cells, folder):
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert any("Did you mean Town?" in output.get("text", "") for output in outputs)
    assert (folder / "results" / "with-battery" / "tables.xlsx").is_file()

    assert [len(forms(cell, "image/png")) for cell in cells if ".plot()" in cell.source] == [1, 1]

    dispatch = next(cell for cell in cells if cell.source.startswith("today ="))
    (left,) = forms(dispatch, "text/html")
    assert "MW of spinning reserve" in left
    assert any("Dispatching by dynamic" in html for html in dispatch.metadata["shown"])

    (bar,) = cells[-1].metadata["shown"]
    assert '<progress value="1" max="4"></progress> Sizing &lt;b&gt;: 1 of 4' in bar
    assert not forms(cells[-1], "text/html")
