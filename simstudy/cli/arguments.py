"""Arguments that several commands take: lists of names, KEY=VALUE words, how to read a table."""

import argparse
from collections.abc import Iterator, Sequence

from simstudy.errors import InputError


def names(words: Sequence[str] | None) -> list[str] | None:
    """Accept names parted by spaces or by commas."""
    if words is None:
        return None
    return [name.strip() for word in words for name in word.split(",") if name.strip()]


def conditions(words: Sequence[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for word in words or ():
        key, equals, values = word.partition("=")
        if not equals:
            raise InputError(f"--where needs KEY=VALUE, such as estimator=mle, not '{word}'.")
        found.setdefault(key, []).append(values)
    return found


def assignments(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield the key and the value's text of each word that changes a study or a run."""
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"'{word}' should be KEY=VALUE, such as seed=2 or study.level=0.9.")
        yield key, text


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that settle what a file leaves open; only those given are parsed."""
    title = "reading the file (needed only if a message asks)"
    group = parser.add_argument_group(title, argument_default=argparse.SUPPRESS)
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--delimiter", metavar="CHAR", help="a character, 'tab' or 'space'")
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    group.add_argument(
        "--sheet", metavar="NAME", help="a workbook's sheet or an R file's table, by name or number"
    )
    group.add_argument(
        "--ignore", action="append", metavar="COL,COL", help="columns that mean nothing here"
    )
    order = group.add_mutually_exclusive_group()
    for flag, day_first, meaning in (("day", True, "3 April"), ("month", False, "4 March")):
        order.add_argument(
            f"--{flag}-first",
            dest="day_first",
            action="store_const",
            const=day_first,
            help=f"03/04/2020 is {meaning}",
        )
