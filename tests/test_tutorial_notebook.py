"""The tutorial notebook, run in a real kernel; and its folder, verified elsewhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import simstudy

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    home = tmp_path_factory.mktemp("tutorial")
    found = nbformat.read(ROOT / "examples" / "tutorial" / "shrinkage.ipynb", 4)
    with pytest.MonkeyPatch.context() as patch:
        for name in "IPYTHONDIR", "JUPYTER_DATA_DIR":
            patch.setenv(name, str(home / name))
        patch.delenv("MPLBACKEND", raising=False)
        NotebookClient(found, timeout=300, resources={"metadata": {"path": home}}).execute()
    return found, home / "shrinkage"


def sent(folder):
    shutil.unpack_archive(shutil.make_archive("sent", "zip", folder), "received")
    return "received"


def test_it_draws_a_figure_and_shrinking_by_two_removes_the_bias(notebook):
    cells, folder = notebook[0].cells, notebook[1]
    assert any("image/png" in o.get("data", {}) for c in cells for o in c.get("outputs", []))
    rows = simstudy.load(folder).query("parameter == 'shape' and measure == 'bias' and units == 20")
    bias = rows.set_index("estimator")["value"]
    assert abs(bias["shrunk/by=2"]) < bias["mle"] / 10


def test_its_class_travels_as_source(notebook, command):
    assert "class Shrunk(simstudy.Settings)" in (notebook[1] / "plugins/notebook.py").read_text()
    done = command("verify", sent(notebook[1]), "--seconds", 2, cwd=".")
    assert done.stdout.endswith("The same to the bit.\n")


@pytest.mark.slow
def test_a_fresh_environment_made_from_the_folder_gives_the_same_bits(notebook):
    folder = sent(notebook[1])
    subprocess.run([sys.executable, "-m", "venv", "fresh"], check=True)
    install = ["fresh/bin/pip", "install", "--quiet", ROOT, "-r", f"{folder}/requirements.txt"]
    subprocess.run(install, check=True)
    # These make OpenBLAS act as on another kind of processor.
    empty = {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS_")}
    empty["HOME"] = str(Path("home").absolute())
    done = subprocess.run(["fresh/bin/simstudy", "verify", folder], capture_output=True, env=empty)
    assert done.stdout.endswith(b"The same to the bit.\n"), done.stderr
