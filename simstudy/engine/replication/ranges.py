"""Sets of replication numbers, as sorted half-open ranges."""

from collections.abc import Iterable

Range = tuple[int, int]


def union(ranges: Iterable[Range]) -> list[Range]:
    merged: list[Range] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        elif start < stop:
            merged.append((start, stop))
    return merged


def gaps(within: Range, covered: Iterable[Range]) -> list[Range]:
    """Return the parts of a range that are not covered."""
    at, end = within
    found = []
    for start, stop in union(covered):
        if at < min(start, end):
            found.append((at, min(start, end)))
        at = max(at, stop)
    return [*found, (at, end)] if at < end else found


def size(ranges: Iterable[Range]) -> int:
    return sum(stop - start for start, stop in ranges)


def spans(numbers: Iterable[int]) -> str:
    """Write numbers as in SLURM's ``--array``.

    >>> spans([0, 3, 4, 5, 8, 9])
    '0,3-5,8,9'
    """
    words = []
    for start, stop in union((number, number + 1) for number in numbers):
        words += [f"{start}-{stop - 1}"] if stop - start > 2 else list(map(str, range(start, stop)))
    return ",".join(words)
