"""How replications fall into a generator's blocks, an estimator's slices and the tallies' leaves.

All three are tiles of one pattern, each with its own greatest width, a power of two. Tiles start
narrow and widen to a quarter of the replications before them. So a short run does not pay for a
wide block and can still be shared out, and no tile depends on where a run ends.
"""

from collections.abc import Iterator

from simstudy.store.ranges import Range

NARROWEST = 1024  # unless the greatest width is less


def power_of_two(most: int) -> int:
    """Return the largest power of two that is no more than a number; 0 for 0."""
    return (1 << most.bit_length()) // 2


def tile_at(replication: int, widest: int) -> Range:
    """Return the tile that holds a replication.

    >>> tile_at(5, 4096), tile_at(9000, 4096), tile_at(10**6, 4096)
    ((0, 1024), (8192, 10240), (999424, 1003520))
    """
    width = min(widest, max(NARROWEST, power_of_two(replication) // 4))
    start = replication - replication % width
    return start, start + width


def tiles(within: Range, widest: int) -> Iterator[Range]:
    """Yield the whole tiles that a range touches."""
    at = within[0]
    while at < within[1]:
        yield (tile := tile_at(at, widest))
        at = tile[1]


def cuts(within: Range, widest: int) -> Iterator[Range]:
    """Cut a range at the edges of the tiles."""
    return ((max(a, within[0]), min(b, within[1])) for a, b in tiles(within, widest))


def rounded_out(within: Range, widest: int) -> Range:
    return tile_at(within[0], widest)[0], tile_at(within[1] - 1, widest)[1]
