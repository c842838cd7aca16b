"""Compare a paper's printed tables with simulation, cell by cell.

``published/`` holds a CSV of printed cells and a YAML description for each paper; see `Paper`.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.contract import Settings
from simstudy.data.files import ReadOptions
from simstudy.engine.runs.preparing import prepare
from simstudy.engine.runs.running import execute
from simstudy.errors import InputError, suggest
from simstudy.measures.formulas import FROM_KEPT
from simstudy.study import Study, StudySource
from simstudy.study.schema import Replications, RunOptions, validate
from simstudy.tools.audit import outputs, page
from simstudy.tools.audit.papers import shipped
from simstudy.tools.audit.plans import AuditPlan, Request, plan
from simstudy.tools.audit.verdicts import AuditedCell, audit_cells, counts, tabulate

__all__ = ["counts", "reproduce"]

log = logging.getLogger("simstudy")


class _Sizes(Settings):
    paper_replications: Replications | None


def reproduce(
    studies: StudySource | Iterable[StudySource] | None = None,
    *,
    output_dir: str | PathLike[str] | None = None,
    full: bool = False,
    as_stated: bool = False,
    undo: str | Iterable[str] = (),
    published: str | PathLike[str] | None = None,
    paper_replications: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **reading: Any,
) -> pd.DataFrame:
    """Run studies, and compare them with their papers' printed cells.

    Parameters
    ----------
    studies
        One or several, as for `simstudy.run`. By default all built-in ones with published tables.
    output_dir
        It gets ``reproduction.parquet``, ``.csv`` and ``.html``, and keeps the runs for next time.
        By default ``results/reproduction``, or ``results/reproduction-as-stated``.
    full
        Use the papers' sizes for MCMC too.
    as_stated, undo
        Leave out all corrections to the papers' stated designs, or the named ones.
    published
        The printed cells of one study, in place of its ``published`` key: a table, or a YAML
        description of the paper.
    paper_replications
        The number behind the printed cells. By default that of their column ``replications`` or of
        the description, and failing those, the study's.
    replications, seed, overrides, n_jobs, progress
        As for `simstudy.run`.
    **reading
        ``decimal``, ``delimiter``, ``encoding`` or ``sheet``, if the table leaves one open.

    Returns
    -------
    pandas.DataFrame
        A row per printed cell: ``study, table, scenario, estimator, parameter, measure, published,
        value, mcse, exact, z, verdict, corrections, tolerance``. ``attrs["output_dir"]`` is the
        folder, and ``attrs["runs"]`` has each study's results folder.

    Examples
    --------
    >>> cells = reproduce("plp_competing", replications=1000, progress=False)
    >>> len(cells), float(cells["published"][0])
    (160, 1.2401)
    """
    options = validate(RunOptions, {"replications": replications, "seed": seed, "n_jobs": n_jobs})
    request = Request(
        published,
        validate(_Sizes, {"paper_replications": paper_replications}).paper_replications,
        full,
        as_stated,
        undo=[undo] if isinstance(undo, str) else list(undo),
        overrides={
            **(overrides or {}),
            **options.model_dump(include={"replications", "seed"}, exclude_none=True),
        },
        reading=ReadOptions.of(reproduce, reading),
    )
    plans = _plans(studies, request)
    default = "reproduction-as-stated" if as_stated or request.undo else "reproduction"
    folder = Path(output_dir or Path("results", default)).expanduser()
    outputs.claim(folder)

    audited_cells: list[AuditedCell] = []
    runs = {}
    for each in plans:
        log.info("%s: %s printed cells", each.study.name, f"{len(each.cells):,}")
        summary = _run(each, folder / outputs.RUNS, options.n_jobs, progress)
        runs[each.study.name] = summary.attrs["output_dir"]
        audited_cells += audit_cells(each, summary)
    table = tabulate(audited_cells)
    outputs.write(folder, table, audited_cells, page.render(plans, audited_cells, table))
    table.attrs |= {"output_dir": str(folder), "runs": runs}
    return table


def _plans(
    studies: StudySource | Iterable[StudySource] | None, request: Request
) -> list[AuditPlan]:
    single = isinstance(studies, str | PathLike | Mapping | Study)
    sources: list[Any] = [studies] if single else list(studies or ())  # type: ignore[arg-type]
    if request.published and len(sources) != 1:
        raise InputError("--published holds the cells of one study. Name exactly one.")
    plans = [plan(source, request) for source in sources or shipped()]
    for name, count in Counter(each.study.name for each in plans).items():
        if count > 1:
            raise InputError(f"{count} of the studies are named {name}. Name each only once.")
    known = dict.fromkeys(name for each in plans for name in each.paper.corrections)
    for name in request.undo:
        if name not in known:
            raise InputError(f"there is no correction '{name}' to undo. {suggest(name, known)}")
    if request.as_stated and not known:
        log.warning("No corrections are recorded, so --as-stated changes nothing.")
    return plans


def _run(plan: AuditPlan, runs: Path, n_jobs: int | None, progress: bool) -> pd.DataFrame:
    """Run the scenarios that have printed cells, in a folder named after all that decides them."""
    keys: dict[str, Any] = {
        "only": list(dict.fromkeys(cell.scenario for cell in plan.cells)),
        "keep_estimates": any(cell.measure in FROM_KEPT for cell in plan.cells),
    }
    options = validate(RunOptions, {**keys, "exact": True, "n_jobs": n_jobs})
    return execute(prepare(plan.study, options, parent=runs), progress=progress)
