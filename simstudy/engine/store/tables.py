"""Write and read a folder's finished tables."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.engine.plan.manifest import FORMAT_VERSION, Manifest
from simstudy.engine.store import files
from simstudy.engine.store.contents import ESTIMATES, TABLES, require_manifest, write_manifest
from simstudy.engine.store.estimate_table import without_empty_columns
from simstudy.engine.store.estimates import KeptEstimates
from simstudy.engine.store.stored import ParquetReader
from simstudy.errors import InputError, suggest
from simstudy.text import for_shell

if TYPE_CHECKING:
    import pandas as pd


def read_table(folder: Path, table: str) -> "pd.DataFrame":
    """Return a table, if it is the one that the manifest vouches for."""
    if table not in (known := [*TABLES, ESTIMATES]):
        raise InputError(f"there is no table '{table}'. {suggest(table, known)}")
    manifest = require_manifest(folder)
    quoted = for_shell(folder)
    if TABLES["summary"] not in manifest.checksums:
        raise InputError(
            f"the run in {folder} is not finished, or its shards are not merged. "
            f"See `simstudy status {quoted}`."
        )
    if table == ESTIMATES:
        return _frame(folder, _estimates(folder, manifest))
    path = folder / TABLES[table]
    content = files.read_if_there(path)
    if content is None or files.checksum_of(content) != manifest.checksums[path.name]:
        again = (
            "Summarize again"
            if manifest.kind == "summarize"
            else f"`simstudy merge {quoted}` writes it again"
        )
        raise InputError(f"{path} is missing, damaged or from another run. {again}.")
    return _frame(folder, ParquetReader(io.BytesIO(content)).whole())


def write_tables(
    folder: Path, manifest: Manifest, summary: "pd.DataFrame", failures: "pd.DataFrame"
) -> "pd.DataFrame":
    """Store the tables, and last the manifest that vouches for them; return the stored summary."""
    checksums = {}
    for name, frame in (TABLES["failures"], failures), (TABLES["summary"], summary):
        table, content = pa.Table.from_pandas(frame, preserve_index=False), io.BytesIO()
        if "replications" in frame and frame is failures:  # no type can be inferred without rows
            numbers = pa.array(frame["replications"].map(list), pa.list_(pa.int64()))
            place = table.column_names.index("replications")
            table = table.set_column(place, "replications", numbers)
        table = table.replace_schema_metadata({"simstudy_format": str(FORMAT_VERSION)})
        pq.write_table(table, content, compression="zstd")
        checksums[name] = files.checksum_of(content.getvalue())
        files.write_bytes(folder / name, content.getvalue())
    write_manifest(folder, manifest.model_copy(update={"checksums": checksums}))
    # The summary was written last. In the folder, another process may have withdrawn it by now.
    return _frame(folder, ParquetReader(content).whole())


def _frame(folder: Path, table: pa.Table) -> "pd.DataFrame":
    frame: pd.DataFrame = table.to_pandas()
    frame.attrs["output_dir"] = str(folder)
    return frame


def _estimates(folder: Path, manifest: Manifest) -> pa.Table:
    if not manifest.keep_estimates:
        raise InputError(f"{folder} has no estimates. Run the study with keep_estimates=true.")
    kept = KeptEstimates(folder / ESTIMATES, files.Writer(), manifest.present_keys())
    kept.load()
    summary = read_table(folder, "summary")
    counts = summary["n_used"] + summary["n_failed"]
    totals = counts.groupby([summary["scenario"], summary["estimator"]]).max()
    for cell in manifest.cells if manifest.complete else ():
        whole = [(0, totals[cell.scenario, cell.estimator])]
        if cell.keep_estimates and kept.done(cell.key) != whole:
            raise InputError(
                f"some estimates in {folder} are missing or damaged. Repeat the run's command."
            )
    return without_empty_columns(kept.read([c.key for c in manifest.cells if c.keep_estimates]))
