"""The commands that messages print can be typed as they stand."""

import pytest

import simstudy
from simstudy import InputError, text


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\études\run-1", r"C:\études\run-1"),
        ("it's a&b", '"it\'s a&b"'),
        ("n=5,m=2", '"n=5,m=2"'),
        ("my runs\\", r'"my runs\\"'),
        ('6" <pipe>', '"6"" <pipe>"'),
        ("5% of %PATH%", '5^%" of "^%PATH^%'),
        ("", '""'),
    ],
)
def test_words_for_cmd_exe(monkeypatch, word, typed):
    monkeypatch.setattr(text, "WINDOWS", True)
    assert text.for_shell(word) == typed


@pytest.mark.parametrize(("windows", "typed"), [(True, '"my run"'), (False, "'my run'")])
def test_a_message_quotes_for_the_systems_shell(toy, monkeypatch, windows, typed):
    simstudy.run(toy(replications=9), output_dir="my run", shard=0, shards=2)
    monkeypatch.setattr(text, "WINDOWS", windows)
    with pytest.raises(InputError, match=f"simstudy merge --partial {typed}"):
        simstudy.merge("my run")
