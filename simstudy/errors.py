"""The errors that simstudy raises on purpose."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher, get_close_matches
from importlib.util import find_spec

#: Characters that come with text pasted from a web page: some look like a space, some like nothing.
ODD_SPACES = "\xa0\u1680\u2000-\u200a\u202f\u205f\u3000"
ZERO_WIDTH = "\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_TYPO_SIMILARITY = 0.8  # one wrong letter in five; mttf is no typo for mtbf
_NEAR_SIMILARITY = 0.6  # difflib's default
_MOST_LISTED = 20


class InputError(ValueError):
    """Bad input. The message names the cause and the mend; the command exits with status 2."""


class ContractError(InputError):
    """A plug-in returned something of the wrong form."""


class RunError(RuntimeError):
    """A run could not go on, through no fault of its input. Finished work is kept."""


class PluginError(RunError):
    """A plug-in has a bug. The message holds its traceback."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or key, if there is one, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def suggest(word: str, known: Iterable[str], *, slips_only: bool = False) -> str:
    """Return a sentence that names the nearest known word, or lists them if none is near.

    Use ``slips_only`` among terms of which like ones mean different things.

    >>> suggest("normal", ["lognormal", "gamma"], slips_only=True)
    'Choose from: lognormal, gamma.'
    """
    if hidden := re.search(f"[{ODD_SPACES}{ZERO_WIDTH}]", word):
        return f"It holds {invisible(hidden[0])}. Type it afresh."
    choices = list(known)
    if difference := look_alike(word, choices):
        return f"It only looks the same: {difference}. Type both alike."
    near = [each for each in choices if is_typo(word, each)] if slips_only else choices
    if nearest := get_close_matches(word, near, n=1, cutoff=0 if slips_only else _NEAR_SIMILARITY):
        return f"Did you mean '{nearest[0]}'?"
    if not choices:
        return "There are none to choose from."
    if len(choices) > _MOST_LISTED:
        choices = [*choices[:_MOST_LISTED], "..."]
    return f"Choose from: {', '.join(choices)}."


def is_typo(word: str, meant: str) -> bool:
    """Tell whether a word is another, mistyped: it begins alike, and is about as long."""
    word, meant = word.lower(), meant.lower()
    alike = word[:1] == meant[:1] and abs(len(word) - len(meant)) <= 1
    return alike and SequenceMatcher(None, word, meant).ratio() >= _TYPO_SIMILARITY


def look_alike(word: str, others: Iterable[str]) -> str | None:
    """Say how a word differs from another that is printed like it, if there is one."""
    plain = unicodedata.normalize("NFKC", word)
    for other in others:
        if other != word and unicodedata.normalize("NFKC", other) == plain:
            own, theirs = next(
                pair for pair in zip(word, other, strict=False) if len(set(pair)) > 1
            )
            return f"'{word}' has {_code_point(own)}, and '{other}' has {_code_point(theirs)}"
    return None


def invisible(character: str) -> str:
    """Name a character that cannot be seen."""
    return f"the invisible character {_code_point(character)}"


def _code_point(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'a control character').lower()})"


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse a feature whose optional library is not installed."""
    try:
        found = find_spec(module)
    except ImportError:  # not even the package around it
        found = None
    if found is None:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. "
            f"In simstudy's folder, run: pip install '.[{extra}]'"
        )
