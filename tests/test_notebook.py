"""A notebook's cells, run in a real kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

DEFINITIONS = """
import os, time
import simstudy

SPREAD = 2

def draw(rng, size):
    return rng.normal(0, SPREAD, size), {"variance": SPREAD**2}

def spread(data):
    return data.var(ddof=1)

def fragile(data):
    time.sleep(0.002)
    open(f"process-{os.getpid()}", "w").close()
    if data[0] > SPREAD:
        raise ValueError("no <b>luck</b>")
    return {"variance": spread(data)}

study = {"generator": {"name": draw, "size": 5}, "estimators": {"fragile": fragile}}
"""
CELLS = {
    "definitions": DEFINITIONS,
    "run": "summary = simstudy.run(study, replications=1000, n_jobs=1, output_dir='here')",
    "table": "simstudy.table(summary)",
    "print": "print(simstudy.table(summary))",
    # With a timeout, every call is made in a worker.
    "workers": """
there = simstudy.run(study, replications=1000, n_jobs=2, timeout=60, progress=False)
assert there.equals(summary)
assert sum(name.startswith("process-") for name in os.listdir()) > 1
""",
    "edit": "def spread(data):\n    return data.var()",
    "again": """
try:
    simstudy.run(study, replications=1000, n_jobs=1, output_dir="here")
except simstudy.InputError as error:
    print(error)
""",
}


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    home = tmp_path_factory.mktemp("notebook")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    with pytest.MonkeyPatch.context() as patch:
        for name in "IPYTHONDIR", "JUPYTER_DATA_DIR":
            patch.setenv(name, str(home / name))
        # Under pytest a kernel would not capture its file descriptors, as it does for a user.
        patch.delenv("PYTEST_CURRENT_TEST", raising=False)
        NotebookClient(notebook, timeout=300, resources={"metadata": {"path": home}}).execute()
    return dict(zip(CELLS, notebook.cells, strict=True))


def stream(cell, name):
    return "".join(output.text for output in cell.outputs if output.get("name") == name)


def test_one_bar_moves_while_the_run_goes_on(cells):
    """It is plain text, since Spyder and QtConsole cannot update a display."""
    assert all(output.output_type == "stream" for output in cells["run"].outputs)
    *frames, wiped, _ = stream(cells["run"], "stderr").split("\r")
    assert len({frame for frame in frames if "left" in frame}) >= 3
    assert not any("\n" in frame for frame in frames)
    assert wiped == " " * max(map(len, frames))


def test_a_function_that_opens_a_file_can_be_stored(cells):
    assert "cannot hold" not in stream(cells["run"], "stderr")


def test_failed_fits_are_mentioned_with_or_without_a_bar(cells):
    for name in "run", "workers":
        assert "Fits failed, and the measures leave them out: fragile in 1" in stream(
            cells[name], "stderr"
        )
    assert "% done" not in stream(cells["workers"], "stderr")


def test_a_table_displays_as_html_and_prints_as_text(cells):
    (shown,) = cells["table"].outputs
    assert '<table class="results">' in shown.data["text/html"]
    assert "no &lt;b&gt;luck" in shown.data["text/html"]
    assert stream(cells["print"], "stdout").strip() == shown.data["text/plain"].strip()


def test_an_edited_cell_does_not_pass_for_the_stored_code(cells):
    assert "redo=[fragile]" in stream(cells["again"], "stdout")
