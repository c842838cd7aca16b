"""The gallery shows the shipped study files, and its commands and the article's still work."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.forking import run_command
from tests.test_docs import ENVIRONMENT, ROOT, blocks, printed_by

PAGE = ROOT / "docs" / "gallery.md"
_BLOCKS = [text for _, _, text in blocks(PAGE)]
ENTRIES = {
    re.search(r"examples/(\w+)", commands)[1]: (study, commands)
    for study, commands in zip(_BLOCKS[::2], _BLOCKS[1::2], strict=True)
}


@pytest.mark.parametrize("name", ENTRIES)
def test_a_study_is_its_file_and_gives_its_figure(name):
    study, commands = ENTRIES[name]
    assert study == (ROOT / "examples" / f"{name}.yaml").read_text(encoding="utf-8")
    run, plot = (shlex.split(line)[1:] for line in commands.splitlines())
    run[1] = str(ROOT / run[1])
    printed_by(run_command([*run, "replications=20"], **ENVIRONMENT))
    assert "Monte Carlo intervals" in printed_by(run_command(plot, **ENVIRONMENT))
    drawn, shipped = (
        each.read_text(encoding="utf-8") for each in (Path(plot[-1]), ROOT / plot[-1])
    )
    assert drawn.count('id="axes_') == shipped.count('id="axes_') > 0


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_article_compiles_and_nothing_sticks_out_of_a_column(monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    subprocess.run(["sh", ROOT / "examples" / "article" / "make.sh"], check=True)
    log = Path("article.log").read_text(encoding="latin-1")
    assert "Output written on article.pdf" in log
    assert not re.search("Overfull|Float too large|Missing character", log)
