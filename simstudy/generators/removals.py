"""Progressive Type II censoring, in which survivors are withdrawn at each failure."""

from collections.abc import Sequence

import numpy as np

from simstudy.contract import Floats, Ints


def check_counts(
    units: int, failures: int, removals: Sequence[int] | None, prefix: str = ""
) -> None:
    """Refuse a test that does not add up. ``prefix`` leads to the keys that messages name."""
    if failures > units:
        raise ValueError(
            f"{units} units cannot give {failures} failures. Lower {prefix}failures or raise units."
        )
    if removals is None:
        return
    if len(removals) != failures:
        raise ValueError(
            f"{prefix}removals has {len(removals)} entries; "
            f"give one for each of the {failures} failures."
        )
    if sum(removals) != units - failures:
        raise ValueError(
            f"{prefix}removals add up to {sum(removals)}, but must add up to "
            f"units - failures = {units - failures}."
        )


def draw_removals(
    rng: np.random.Generator, units: int, failures: int, probability: float | Floats, size: int
) -> Ints:
    """Return the removals at each failure; shape (size, failures).

    Each spare unit leaves after a geometric number of failures, or with the last.
    """
    chance = np.asarray(probability)[..., None]
    shares = (1 - chance) ** np.arange(failures, dtype=float)
    shares[..., :-1] *= chance
    return rng.multinomial(units - failures, shares, size)
