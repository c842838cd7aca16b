"""The words and codes by which a column says what happened in each row."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from enum import IntEnum

from simstudy.data.files.numbers import MISSING
from simstudy.data.records.life_test import OR
from simstudy.errors import InputError, suggest

log = logging.getLogger("simstudy")


class RowEvent(IntEnum):
    """What a row records. A ``LEFT_CENSORED`` failure happened at some time before the row's."""

    UNKNOWN = 0
    FAILURE = 1
    END = 2
    START = 3
    MAINTENANCE = 4
    LEFT_CENSORED = 5


YES, NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
#: These mean a survivor, but also name a part of a car and a fault of a shaft.
ALSO_CAUSES = ("suspension", "runout")
#: Words that only the log of a repairable system has.
REPAIRS = re.compile(r"repair(ed)?|replace(d|ment)|cm|corrective( maintenance| repair)?")
HOW_TO_MARK_EARLIER = "A failure before its time must be written as 'left-censored'."

_WORDS = {
    RowEvent.FAILURE: re.compile(
        rf"fail(ed|ure)?|dead|death|died|broken?|exact|interval( censored)?|{REPAIRS.pattern}"
    ),
    RowEvent.END: re.compile(
        r"(right )?censored|suspended|suspension|survived|survivor|unfailed|not failed|run ?out"
        r"|no fail(ure)?|end|alive|(still )?(running|working|operating|in service)|intact"
        r"|removed|withdrawn|retired"
    ),
    RowEvent.START: re.compile(r"start|begin|entry"),
    RowEvent.MAINTENANCE: re.compile(
        r"pm|overhaul|(preventa?t?ive|planned|scheduled)( maintenance| repair| replacement)?"
    ),
    RowEvent.LEFT_CENSORED: re.compile("left ?censored"),
}
_DECIMAL = re.compile(r"[-+]?[0-9]+(?=[.,e])([.,][0-9]*)?(e[-+]?[0-9]{1,3})?")
#: The codes of censoring in surpyval, MATLAB and Mathematica: on the left, none, and on the right.
SIGNED_CODES = {"-1": RowEvent.LEFT_CENSORED, "0": RowEvent.FAILURE, "1": RowEvent.END}


def spelt(texts: Iterable[str]) -> list[str]:
    """Return cells in the form in which they are compared, with "" for no value.

    >>> spelt(["Left_censored", "1,00", "0.000000e+00", "1.10", "NA"])
    ['left censored', '1', '0', '1.10', '']
    """
    plain = (_whole(text.lower().replace("\N{MINUS SIGN}", "-")) for text in texts)
    return ["" if text in MISSING else re.sub(r"(?<=[a-z])[-_]", " ", text) for text in plain]


def _whole(text: str) -> str:
    """Write a whole number without its decimals or exponent."""
    if not _DECIMAL.fullmatch(text):
        return text
    number = Decimal(text.replace(",", "."))
    return str(int(number)) if number == int(number) else text


def by_word(text: str) -> RowEvent:
    """Return the event that a word names under any heading.

    >>> by_word("suspended").name, by_word("1").name
    ('END', 'UNKNOWN')
    """
    return next(
        (event for event, known in _WORDS.items() if known.fullmatch(text)), RowEvent.UNKNOWN
    )


def by_words(texts: Collection[str]) -> list[RowEvent]:
    """Return the events that the distinct cells of a column name, with letters such as F and S."""
    letters: dict[str, RowEvent] = {}
    # F is a failure beside Weibull++'s S or E, or Minitab's C. Otherwise it could be "false".
    if "f" in texts and set(texts) & {"s", "c", "e"}:
        letters = {"f": RowEvent.FAILURE} | dict.fromkeys("sce", RowEvent.END)
    return [letters.get(text) or by_word(text) for text in texts]


def of_flags(texts: Collection[str], *, yes_is_failure: bool) -> list[RowEvent]:
    """Return the events of the distinct cells of a flag, which may also hold yes and no."""
    if not yes_is_failure and set(texts) - {""} == SIGNED_CODES.keys():
        return [SIGNED_CODES.get(text, RowEvent.UNKNOWN) for text in texts]
    yes, no = (
        (RowEvent.FAILURE, RowEvent.END) if yes_is_failure else (RowEvent.END, RowEvent.FAILURE)
    )
    codes = dict.fromkeys(YES, yes) | dict.fromkeys(NO, no)
    codes |= {
        "right": RowEvent.END,
        "left": RowEvent.LEFT_CENSORED,
        "s": RowEvent.END,
        "c": RowEvent.END,
    }
    codes |= {"t": yes, "f": no} if "t" in texts else {"f": RowEvent.FAILURE}
    named = zip(texts, by_words(texts), strict=True)
    return [event or codes.get(text, RowEvent.UNKNOWN) for text, event in named]


def of_listed(texts: Sequence[str], failures: Sequence[str], heading: str) -> list[RowEvent]:
    """Return the events if these cells are the failures. Others are ends, unless they say more."""
    listed = spelt(failures)
    # A masked failure names several causes, any of which may be listed.
    named = [{text, *spelt(part.strip() for part in text.split(OR))} for text in texts]
    seen = set[str]().union(*named)
    absent = [word for word, text in zip(failures, listed, strict=True) if text not in seen]
    if len(absent) == len(listed):
        hint = suggest(listed[0], [text[:40] for text in texts if text])
        raise InputError(f"--failed-values: no row has {absent[0]!r} under {heading!r}. {hint}")
    if absent:
        log.warning("No row has %r under %r, though --failed-values lists it.", absent[0], heading)
    own_meaning = RowEvent.START, RowEvent.MAINTENANCE, RowEvent.LEFT_CENSORED
    others = [event if event in own_meaning else RowEvent.END for event in by_words(texts)]
    earlier = [text == "left" or by_word(text) == RowEvent.LEFT_CENSORED for text in texts]
    failures_of = [
        RowEvent.LEFT_CENSORED if is_earlier else RowEvent.FAILURE for is_earlier in earlier
    ]
    return [
        other if own.isdisjoint(listed) else failure
        for own, failure, other in zip(named, failures_of, others, strict=True)
    ]
