"""Settle what to run and what to compare it with, before anything is run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from simstudy.data.files import ReadOptions
from simstudy.errors import InputError, suggest
from simstudy.study import Study, StudySource, load_study
from simstudy.tools.audit.cells import PrintedCell, read_cells
from simstudy.tools.audit.papers import Paper, StudyPart, read_paper, shipped


@dataclass(frozen=True)
class Request:
    """The arguments of `reproduce` that hold for each of its studies."""

    published: str | PathLike[str] | None
    paper_replications: int | None
    full: bool
    as_stated: bool
    undo: Collection[str]
    overrides: Mapping[str, Any]
    reading: ReadOptions


@dataclass(frozen=True)
class AuditPlan:
    """A study to run, and the printed cells to compare it with."""

    study: Study
    paper: Paper
    cells: list[PrintedCell]
    undone: tuple[str, ...]  # the corrections that are left out


def plan(source: StudySource, request: Request) -> AuditPlan:
    """Return a study at the size and in the reading that are asked for, with its printed cells."""
    study = load_study(source)
    paper = _paper(study, request.published)
    part = paper.studies.get(study.name) if paper.studies else StudyPart()
    if part is None:
        hint = suggest(study.name, paper.studies)
        raise InputError(f"{paper.file} has no cells for a study named '{study.name}'. {hint}")

    undone = tuple(name for name in paper.corrections if request.as_stated or name in request.undo)
    changes = dict(part.full) if request.full else {}
    for name in undone:
        changes |= paper.corrections[name].undo.overrides
    study = load_study(study, changes | dict(request.overrides))

    size = {"replications": request.paper_replications} if request.paper_replications else {}
    cells = read_cells(paper.model_copy(update=size), part.cells, study, request.reading)
    cells = [_as_stated(cell, paper, undone) for cell in cells]
    if request.paper_replications:  # it wins over a column and over the stated number, too
        cells = [replace(cell, replications=request.paper_replications) for cell in cells]
    return AuditPlan(study, paper, cells, undone)


def _paper(study: Study, published: str | PathLike[str] | None) -> Paper:
    if path := published or study.published:
        return read_paper(Path(path).expanduser())
    papers = shipped()
    if study.name not in papers:
        raise InputError(
            f"the study {study.name} has no published cells. Name a CSV of them with --published, "
            f"or under 'published:' in the study file. Built in: {', '.join(papers)}."
        )
    return papers[study.name]


def _as_stated(cell: PrintedCell, paper: Paper, undone: Collection[str]) -> PrintedCell:
    for name in paper.bearing_on(cell.labels):
        if name in undone:
            undo = paper.corrections[name].undo
            cell = replace(cell, **undo.model_dump(exclude={"overrides"}, exclude_none=True))
    return cell
