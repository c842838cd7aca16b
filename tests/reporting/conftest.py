import os
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def pdflatex():
    """Compile a table with the packages that its first line names, and return the log."""
    if not shutil.which("pdflatex"):
        stop = pytest.fail if os.environ.get("SIMSTUDY_REQUIRE_OUTSIDE") else pytest.skip
        stop("pdflatex is not installed")

    def run(table):
        packages = table.splitlines()[0].removeprefix("% Needs ").removesuffix(".")
        preamble = r"\documentclass{article}\textwidth=16.5cm\oddsidemargin=0pt" + packages
        Path("t.tex").write_text(f"{preamble}\n\\begin{{document}}\n{table}\\end{{document}}\n")
        options = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
        done = subprocess.run(["pdflatex", *options, "t.tex"], capture_output=True, timeout=300)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
        return Path("t.log").read_text(errors="replace")

    return run
