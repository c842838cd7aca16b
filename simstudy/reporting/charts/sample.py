"""Read as many kept estimates as a picture needs, however many there are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.engine.store import Folder
from simstudy.errors import InputError
from simstudy.reporting.source import SummarySource

#: Replications are independent, so the first so many are a random sample of them all.
SAMPLE_SIZE = 10_000
_CELL = ["scenario", "estimator", "parameter"]
_NUMBERS = ["replication", "truth", "estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class Sampled(SummarySource):
    """A source with a sample of estimates for each (scenario, estimator, parameter)."""

    samples: Mapping[tuple[str, ...], pd.DataFrame] = field(default_factory=dict)

    def sample(self, scenario: str, estimator: str, parameter: str) -> pd.DataFrame:
        nothing = pd.DataFrame(columns=_NUMBERS, dtype=float)
        return self.samples.get((scenario, estimator, parameter), nothing)


def estimate_files(source: SummarySource) -> list[Path]:
    return Folder(source.folder).estimate_files() if source.folder else []


def sampled(source: SummarySource) -> Sampled:
    """Read a sample for each cell of the source's summary."""
    if isinstance(source, Sampled):
        return source
    if not estimate_files(source):
        raise InputError("this plot needs a results folder made with keep_estimates=true.")
    summary = source.summary
    sizes = (summary["n_used"] + summary["n_failed"]).groupby([summary[key] for key in _CELL]).max()
    wanted: dict[Any, int] = {cell: min(size, SAMPLE_SIZE) for cell, size in sizes.items()}
    parts: dict[Any, list[pd.DataFrame]] = {}
    for batch in _batches(source, wanted):
        for cell, rows in batch.groupby(_CELL, sort=False, observed=True):
            if cell in wanted:
                parts.setdefault(cell, []).append(rows[_NUMBERS].head(wanted[cell]).astype(float))
                wanted[cell] -= len(rows)
                if wanted[cell] <= 0:
                    del wanted[cell]
    samples = {cell: pd.concat(frames, ignore_index=True) for cell, frames in parts.items()}
    return Sampled(**vars(source), samples=samples)


def _batches(source: SummarySource, wanted: Mapping[Any, int]) -> Iterator[pd.DataFrame]:
    """Yield rows of the cells that are still ``wanted``, which shrinks as the caller goes."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    def condition() -> Any:
        scenario, estimator, parameter = (
            ds.field(key).isin(sorted({cell[i] for cell in wanted})) for i, key in enumerate(_CELL)
        )
        return scenario & estimator & parameter

    for path in estimate_files(source):
        try:
            fragment = next(ds.dataset(path, format="parquet").get_fragments())
            # Row groups' statistics rule most of them out unread.
            for group in fragment.split_by_row_group(condition()):
                for batch in group.to_batches(
                    columns=_CELL + _NUMBERS, filter=condition(), use_threads=False
                ):
                    if batch.num_rows:
                        yield batch.to_pandas()
                    if not wanted:
                        return
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"cannot read {path}: {str(error).splitlines()[0]}") from None
