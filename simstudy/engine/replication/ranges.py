"""Sets of replication numbers, as sorted half-open ranges, and how they fall into blocks.

A generator's calls, an estimator's slices and the smallest tallies all follow one pattern of
blocks, each with its own greatest width, a power of two. Blocks start narrow and widen to a quarter
of the replications before them. So a short run does not pay for a wide block and can still be
shared out, and no block depends on where a run ends.
"""

from collections.abc import Iterable, Iterator

Range = tuple[int, int]
NARROWEST = 1024  # unless the greatest width is less; a narrower block is mostly overhead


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
        if stop - start > 2:
            words.append(f"{start}-{stop - 1}")
        else:
            words.extend(map(str, range(start, stop)))
    return ",".join(words)


def power_of_two(most: int) -> int:
    """Return the largest power of two that is no more than a number; 0 for 0."""
    return (1 << most.bit_length()) // 2


def block_at(replication: int, widest: int) -> Range:
    """Return the block that holds a replication.

    >>> block_at(5, 4096), block_at(9000, 4096), block_at(10**6, 4096)
    ((0, 1024), (8192, 10240), (999424, 1003520))
    """
    width = min(widest, max(NARROWEST, power_of_two(replication) // 4))
    start = replication - replication % width
    return start, start + width


def blocks(within: Range, widest: int) -> Iterator[Range]:
    """Yield the whole blocks that a range touches."""
    at = within[0]
    while at < within[1]:
        block = block_at(at, widest)
        yield block
        at = block[1]


def cuts(within: Range, widest: int) -> Iterator[Range]:
    """Cut a range at the edges of the blocks."""
    return ((max(a, within[0]), min(b, within[1])) for a, b in blocks(within, widest))


def rounded_out(within: Range, widest: int) -> Range:
    """Widen a range to the edges of its blocks."""
    return block_at(within[0], widest)[0], block_at(within[1] - 1, widest)[1]
