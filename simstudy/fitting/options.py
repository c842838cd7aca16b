"""The options of `simstudy.fit`, checked before any table is read."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from simstudy.data.datasets import DATASETS, Dataset
from simstudy.data.layouts.options import checked_count
from simstudy.errors import InputError

#: Of a table, and of a data set whose counts are written out as rows.
MAX_ROWS = 5_000_000
MAX_TIMES = 1000
MAX_REPLICATIONS = 10_000_000

File = str | os.PathLike[str]


def shipped_dataset(source: object) -> Dataset | None:
    """Return the shipped data set that is meant, unless a file has that name."""
    if not isinstance(source, str):
        return None
    if source in DATASETS:
        return None if Path(source).is_file() else DATASETS[source]
    if (near := get_close_matches(source, DATASETS, n=1)) and not os.path.lexists(source):
        raise InputError(f"there is no file {source}. Did you mean the data set '{near[0]}'?")
    return None


def sorted_times(at: float | Iterable[float]) -> list[float]:
    """Return the distinct times in ``at``."""
    listed = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    try:
        times = np.unique(np.array(listed, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"at must be a time or a list of times, not {at!r:.60}.") from None
    for time in times[~(times > 0) | np.isinf(times)]:
        raise InputError(f"every time in --at must be finite and above 0, not {time:g}.")
    if times.size > MAX_TIMES:
        raise InputError(f"--at has more times than the limit of {MAX_TIMES:,}.")
    return list(times.tolist())


def check_level_and_seed(level: object, seed: object) -> None:
    """Refuse a level that is no probability, or a seed that NumPy would."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"--level must be between 0 and 1, such as 0.95, not {level}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"--seed must be a whole number from 0, not {seed}.")


def replications(calibrate: object) -> int | None:
    """Return the number of replications that ``calibrate`` asks for, if it names one."""
    if calibrate is None or isinstance(calibrate, bool | np.bool_):
        return None
    return checked_count(calibrate, "--replications", MAX_REPLICATIONS)


def output_path(file: File | None, option: str, *suffixes: str) -> Path | None:
    """Return where to write. The suffix is required so that no slip overwrites the data."""
    if file is None:
        return None
    path = Path(file).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option} needs a file name that ends in {suffixes[0]}, not '{file}'.")
    return path
