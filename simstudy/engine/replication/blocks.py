"""How replications fall into blocks.

A generator's calls, an estimator's slices and the smallest tallies all follow this one pattern,
each with its own greatest width, a power of two. Blocks start narrow and widen to a quarter of the
replications before them. So a short run does not pay for a wide block and can still be shared out,
and no block depends on where a run ends.
"""

from collections.abc import Iterator

from simstudy.engine.replication.ranges import Range

NARROWEST = 1024  # unless the greatest width is less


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
        yield (block := block_at(at, widest))
        at = block[1]


def cuts(within: Range, widest: int) -> Iterator[Range]:
    """Cut a range at the edges of the blocks."""
    return ((max(a, within[0]), min(b, within[1])) for a, b in blocks(within, widest))


def rounded_out(within: Range, widest: int) -> Range:
    """Widen a range to the edges of its blocks."""
    return block_at(within[0], widest)[0], block_at(within[1] - 1, widest)[1]
