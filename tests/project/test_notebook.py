"""The tutorial notebook runs, with its pictures inline and a progress bar."""

import base64
import io

import pytest
from mpi4py import MPI
from PIL import Image

from meshing import ROOT


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="a notebook is one rank")
def test_the_tutorial_notebook(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "demos/tutorial.ipynb", as_version=4)
    impatient = "from dolfinx_pwdg.tools import progress_bar; progress_bar._QUIET_SECONDS = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(impatient))
    monkeypatch.delenv("DOLFINX_PWDG_PROGRESS", raising=False)
    # No kernel or start-up file of the user's may take part.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=str(tmp_path))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [item for output in outputs for item in output.get("data", {}).items()]
    images = [io.BytesIO(base64.b64decode(v)) for kind, v in shown if kind.startswith("image/")]
    assert [Image.open(image).n_frames for image in images] == [1, 1, 12, 1]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    text = "".join(o.get("text", "") or o.get("data", {}).get("text/plain", "") for o in outputs)
    assert "'hull' (1)" in text and "estimated error" in text and "solve" in text
