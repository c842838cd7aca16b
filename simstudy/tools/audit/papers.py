"""What is known of a paper's tables: their size, layout, corrections and explanations."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from simstudy.contract import Label, OneOrMore, Settings
from simstudy.errors import naming
from simstudy.study.schema import Replications, validate
from simstudy.study.yaml_files import read_yaml

SHIPPED = Path(__file__).with_name("published")

#: Column of the printed cells -> patterns such as ``beta_*``. A cell must fit in every column.
CellFilter = dict[str, Annotated[tuple[Label, ...], OneOrMore]]


class StudyPart(Settings):
    """The cells that one study gives, and the overrides that take it to the paper's size."""

    cells: CellFilter = Field(default_factory=dict)
    full: dict[str, Any] = Field(default_factory=dict)


class PaperLayout(Settings):
    """A table's keys, outermost first, and the paper's words for their values."""

    caption: str = ""
    rows: tuple[str, ...] = ("scenario", "parameter")
    columns: tuple[str, ...] = ("estimator", "measure")
    labels: dict[str, Label] = Field(default_factory=dict)


class Undo(Settings):
    """The way back to what a paper states: overrides of the study, or another reading of cells."""

    overrides: dict[str, Any] = Field(default_factory=dict)
    measure: str | None = None
    parameter: Label | None = None
    replications: Replications | None = None


class Correction(Settings):
    """A difference between a paper's text and the design that its numbers imply."""

    cells: CellFilter = Field(default_factory=dict)
    stated: str
    used: str
    evidence: str
    undo: Undo


class Explanation(Settings):
    """What is known of why some cells differ. It has no bearing on a verdict."""

    cells: CellFilter = Field(default_factory=dict)
    text: str


class Paper(Settings):
    """A paper's simulation tables.

    Attributes
    ----------
    file
        The printed cells, relative to the description.
    replications
        The number behind each printed cell, unless ``file`` has such a column.
    settings
        Column of ``file`` -> the generator's setting that it holds, where the names differ.
    studies
        The studies that give the cells. If there are none, any study gives them all.
    explanations
        The first that fits a differing cell is shown.
    """

    title: str = ""
    citation: str = ""
    note: str = ""
    file: Path
    replications: Replications | None = None
    settings: dict[str, str] = Field(default_factory=dict)
    studies: dict[str, StudyPart] = Field(default_factory=dict)
    tables: dict[str, PaperLayout] = Field(default_factory=dict)
    corrections: dict[str, Correction] = Field(default_factory=dict)
    explanations: tuple[Explanation, ...] = ()

    def bearing_on(self, labels: Mapping[str, str]) -> list[str]:
        """Return the corrections that bear on the cell with these labels."""
        return [name for name, each in self.corrections.items() if chosen(each.cells, labels)]


def read_paper(path: Path) -> Paper:
    """Return the paper that a YAML file describes; any other file is its cells alone."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        return Paper(file=path)
    tree = read_yaml(path)
    with naming(path):
        paper = validate(Paper, tree)
    return paper.model_copy(update={"file": path.parent / paper.file})


def shipped() -> dict[str, Paper]:
    """Return study -> paper, for the built-in studies that have published tables."""
    papers = map(read_paper, sorted(SHIPPED.glob("*.yaml")))
    return {study: paper for paper in papers for study in paper.studies}


def chosen(choice: CellFilter, labels: Mapping[str, str]) -> bool:
    """Say whether the cell with these labels is among those of a choice."""
    return all(
        any(fnmatchcase(labels.get(column, ""), pattern) for pattern in patterns)
        for column, patterns in choice.items()
    )
