"""Follow the manual as a reader would: save its files, and run its `sh` and `python` blocks."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import simstudy
from tests.forking import run_command, run_python

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


RUNNABLE = [page for page in PAGES if any(kind in ("sh", "python") for kind, _, _ in blocks(page))]


# A command in which a shell would find nothing but words, and perhaps a comment.
PLAIN_COMMAND = re.compile(r"""simstudy (?:[-+@%\w .,:=/]|'[^']*'|"[^"$`\\]*")*( #.*)?""")
ENVIRONMENT = {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "COLUMNS": "100",
    "MPLBACKEND": "agg",
    "LOKY_MAX_CPU_COUNT": "1",  # starting workers would cost more than these runs do
}


def printed_by(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_shell(script):
    lines = script.replace("\\\n", "").splitlines()
    if all(map(PLAIN_COMMAND.fullmatch, lines)):
        commands = (shlex.split(line, comments=True)[1:] for line in lines)
        return "".join(printed_by(run_command(words, **ENVIRONMENT)) for words in commands)
    words, variables = ["sh", "-e", "-c", script], os.environ | ENVIRONMENT
    return printed_by(subprocess.run(words, capture_output=True, text=True, env=variables))


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_commands_and_code_work_and_print_what_is_shown(page):
    printed, code = "", ""
    for kind, title, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif kind == "sh":
            printed += run_shell(text)
        elif kind == "python":
            code += text
        elif kind == "output":
            assert text in printed
    if code:
        printed_by(run_python(code, **ENVIRONMENT))


def test_the_tutorials_files_are_those_that_are_benchmarked(examples):
    shown = {title: text for _, title, text in blocks(ROOT / "docs/tutorial.md")}
    files = [path for path in (examples / "tutorial").iterdir() if path.suffix in (".py", ".yaml")]
    assert len(files) == 4
    assert all(shown[path.name] == path.read_text() for path in files)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in simstudy.__all__:
        assert callable(getattr(simstudy, name))
        assert f"`{name}" in page
