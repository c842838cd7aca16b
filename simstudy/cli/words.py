"""Read the lists of names and the KEY=VALUE words that several commands take."""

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
