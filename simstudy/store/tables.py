"""Write and read a folder's finished tables."""

import json
import shlex
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.errors import InputError, suggest
from simstudy.measures.summary import RESERVED
from simstudy.store import files
from simstudy.store.folder import ESTIMATES, TABLES
from simstudy.store.manifest import FORMAT_VERSION, Manifest, require_manifest
from simstudy.study.scenarios import flatten

if TYPE_CHECKING:
    import pandas as pd


def load(folder: str | PathLike[str], table: str = "summary") -> "pd.DataFrame":
    """Return a table of a results folder.

    Parameters
    ----------
    folder
        The ``output_dir`` of a run, of `summarize`, or of a gathered multirun.
    table
        ``"summary"``, ``"failures"``, or ``"estimates"`` if they were kept.
    """
    import pyarrow.parquet as pq

    folder = Path(folder).expanduser()
    if table not in (known := [*TABLES, ESTIMATES]):
        raise InputError(f"there is no table '{table}'. {suggest(table, known)}")
    manifest = require_manifest(folder)
    quoted = shlex.quote(str(folder))
    if TABLES["summary"] not in manifest.checksums:
        raise InputError(
            f"the run in {folder} is not finished, or its shards are not merged. "
            f"See `simstudy status {quoted}`."
        )
    if table == ESTIMATES:
        frame = _estimates(folder, manifest)
    else:
        path = folder / TABLES[table]
        if not path.is_file() or files.checksum(path) != manifest.checksums[path.name]:
            again = (
                "Summarize again"
                if manifest.kind == "summarize"
                else f"`simstudy merge {quoted}` writes it again"
            )
            raise InputError(f"{path} is missing, damaged or from another run. {again}.")
        with path.open("rb") as file:
            frame = pq.ParquetFile(file).read().to_pandas()
    frame.attrs["output_dir"] = str(folder)
    return frame


def write_tables(
    folder: Path, manifest: Manifest, summary: "pd.DataFrame", failures: "pd.DataFrame"
) -> None:
    """Store the tables, and last of all the manifest that vouches for them."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    checksums = {}
    for name, frame in (TABLES["failures"], failures), (TABLES["summary"], summary):
        table = pa.Table.from_pandas(frame, preserve_index=False)
        if "replications" in frame and frame is failures:  # no type can be inferred without rows
            numbers = pa.array(frame["replications"].map(list), pa.list_(pa.int64()))
            table = table.set_column(
                table.column_names.index("replications"), "replications", numbers
            )
        table = table.replace_schema_metadata({"simstudy_format": str(FORMAT_VERSION)})
        with files.drafting(folder) as draft:
            with draft.open("wb") as file:
                pq.write_table(table, file, compression="zstd")
            checksums[name] = files.checksum(draft)
            files.put_in_place(draft, folder / name)
    manifest.model_copy(update={"checksums": checksums}).write(folder)


def scenario_settings(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """Return each scenario's settings under dotted keys, with the generator's name."""
    return {
        name: flatten({"generator": record.generator.name, **record.generator.settings})
        for name, record in manifest.scenarios.items()
    }


def varying_columns(settings: Mapping[Any, Mapping[str, Any]]) -> dict[str, dict[Any, Any]]:
    """Return column -> row label -> value, for the settings that differ between the rows."""
    columns = {}
    for key in dict.fromkeys(key for each in settings.values() for key in each):
        values = {label: each.get(key) for label, each in settings.items()}
        if len({json.dumps(value) for value in values.values()}) < 2:
            continue
        kinds = {type(value) for value in values.values() if value is not None}
        if not (kinds <= {int, float} or kinds in ({str}, {bool})):  # text can be grouped by
            values = {label: _as_text(value) for label, value in values.items()}
        columns[f"generator.{key}" if key in RESERVED else key] = values
    return columns


def _as_text(value: Any) -> str | None:
    return (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )


def _estimates(folder: Path, manifest: Manifest) -> "pd.DataFrame":
    from simstudy.store.estimates import KeptEstimates

    if not manifest.keep_estimates:
        raise InputError(f"{folder} has no estimates. Run the study with keep_estimates=true.")
    kept = KeptEstimates(folder / ESTIMATES, files.Writer(), {cell.key for cell in manifest.cells})
    kept.load()
    summary = load(folder)
    totals = (
        (summary["n_used"] + summary["n_failed"])
        .groupby([summary["scenario"], summary["estimator"]])
        .max()
    )
    for cell in manifest.cells if manifest.complete else ():
        whole = [(0, totals[cell.scenario, cell.estimator])]
        if cell.keep_estimates and kept.done(cell.key) != whole:
            raise InputError(
                f"some estimates in {folder} are missing or damaged. Repeat the run's command."
            )
    frame: pd.DataFrame = kept.read([c.key for c in manifest.cells if c.keep_estimates]).to_pandas()
    return frame
