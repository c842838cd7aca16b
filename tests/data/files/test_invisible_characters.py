from pathlib import Path

import pytest

import simstudy
from simstudy import InputError
from simstudy.study.yaml_files import read_yaml

STUDY = """\
generator:
  name: "toy:draw"
  n: 5
estimators: {mean: {name: toy:mean}}
grid:
  n:
    - 5  # small
    - 10
"""


def read(text):
    Path("study.yaml").write_text(text, encoding="utf-8")
    return read_yaml(Path("study.yaml"))


@pytest.mark.parametrize("space", "\xa0\u2003\u2009\u202f\u3000")
def test_any_space_is_a_space(space):
    assert read(STUDY.replace(" ", space).replace("\n", space + "\n")) == read(STUDY)


@pytest.mark.parametrize("nothing", "\xad\u200b\u200e\u2060\ufeff")
def test_what_has_no_width_is_nothing(nothing):
    assert read(nothing.join(STUDY)) == read(STUDY)


@pytest.mark.parametrize("label", ["Méthode\xa0A", "\u0645\u06cc\u200c\u0634\u0648\u062f"])
def test_a_label_keeps_what_belongs_to_it(label):
    assert read(f"name: {label}") == {"name": label}


def test_what_is_not_accepted_is_named(toy):
    with pytest.raises(InputError, match=r"study.yaml, line 3: remove .* U\+001B"):
        read(STUDY.replace("n: 5", "n: \x1b5"))
    with pytest.raises(InputError, match=r"U\+200B \(zero width space\)"):
        simstudy.run(toy(), overrides={"replications\u200b": 5})


def test_pasted_commands(toy, command):
    read(STUDY)
    command("run", "\u200bstudy.yaml", "\xa0", "\xa0seed=3\u200b", "n_jobs=1\xa0", "--dry-run")
    refused = command("run", "study.yaml", "seed=3\xa0n_jobs=1", status=2)
    assert "U+00A0 (no-break space). Type a space there." in refused.stderr
