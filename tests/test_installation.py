"""Install as a user would, away from the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

import simstudy

ROOT = Path(__file__).resolve().parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_from_any_folder(source, same_bits):
    def run(*words, **options):
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL, **options)

    run(sys.executable, "-m", "venv", "env")
    pip, command = (Path("env/bin", name).absolute() for name in ("pip", "simstudy"))
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir=dist", ROOT)
        (package,) = Path("dist").glob("*.whl")
    run(pip, "install", "-c", ROOT / "constraints.txt", package)

    (folder := Path("mes études")).mkdir()
    for name in "estimators.py", "conf.py":
        (folder / name).write_text("raise RuntimeError('not to be imported')")
    for words in [
        "run study=plp_hierarchical replications=1000 output_dir=out",
        "report out",
        "fit harvester --report fit.html",
        "reproduce plp_competing --replications 1000",
        "new mine",
        "run mine.yaml",
    ]:
        run(command, *words.split(), cwd=folder)
    same_bits(simstudy.load(folder / "out"), simstudy.run("plp_hierarchical", replications=1000))
