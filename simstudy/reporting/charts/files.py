"""`plot`: figures as files for a paper, with their captions."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.reporting.charts.arranging import Width, arranged
from simstudy.reporting.charts.multiples import WIDTHS, Multiples
from simstudy.reporting.charts.style import MISSING_GLYPHS, figure
from simstudy.reporting.source import Names, SummaryOrDir
from simstudy.reporting.tables import latex
from simstudy.reporting.tables.sheet import PAPER_TEXT

MAX_FIGURES = 60
_MARK = "simstudy, with Matplotlib"
#: For each kind of file, the metadata that mark it as ours, and leave out the date.
_METADATA: dict[str, dict[str, str | None]] = {
    ".pdf": {"Creator": _MARK, "CreationDate": None},
    ".svg": {"Creator": _MARK, "Date": None},
    ".eps": {"Creator": _MARK},
    ".png": {"Software": _MARK},
}


class Plotted(NamedTuple):
    """A figure's file, its caption, and a LaTeX float that holds both."""

    path: Path
    caption: str
    latex: str


def plot(
    summary_or_dir: SummaryOrDir,
    output: str | PathLike[str] = "figure.pdf",
    *,
    measures: Names | None = None,
    x: str | None = None,
    panels: Names | None = None,
    where: Mapping[str, object] | None = None,
    labels: Mapping[str, object] | None = None,
    width: Width = "page",
) -> list[Plotted]:
    """Write `simstudy.plots.panels` to a PDF, SVG, EPS or PNG file.

    If the panels need several figures, those are numbered, as in ``figure-1.pdf``.
    """
    path = Path(output).expanduser()
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"{path} should end in one of {', '.join(_METADATA)}.")
    drawings = arranged(summary_or_dir, measures, x, panels, where, labels, width)
    if len(drawings) > MAX_FIGURES:
        raise InputError(
            f"that is {len(drawings):,} figures, and the limit is {MAX_FIGURES}. "
            "Choose some with --where and --measures."
        )
    found = []
    for number, each in enumerate(drawings, 1):
        own = path.with_stem(f"{path.stem}-{number}") if len(drawings) > 1 else path
        with figure(*each.size) as canvas, warnings.catch_warnings():
            warnings.filterwarnings("ignore", MISSING_GLYPHS)
            each.draw(canvas)
            save(canvas, own)
        found.append(Plotted(own, each.caption(PAPER_TEXT), _float(each, own)))
    return found


def _float(drawing: Multiples, path: Path) -> str:
    if set(path.as_posix()) & set("{}%#\\$~^\n"):
        return "% LaTeX cannot take the name of this figure's file.\n"
    kind = "figure" if drawing.width <= WIDTHS["column"] else "figure*"
    name = "".join(each if each.isalnum() and each.isascii() else "-" for each in path.stem)
    lines = [
        r"% Needs \usepackage{graphicx}.",
        rf"\begin{{{kind}}}\centering",
        r"\includegraphics[width=\linewidth,height=0.85\textheight,keepaspectratio]"
        f"{{{path.as_posix()}}}",
        rf"\caption{{{drawing.caption(latex.SPELL)}}}\label{{fig:{name}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def save(canvas: Figure, path: Path) -> None:
    """Write a figure. It replaces only one of simstudy's."""
    try:
        old = path.read_bytes() if path.exists() else b""
        # Earlier releases' figures are Matplotlib's, without the date that it would add.
        earlier = b"/Creator (Matplotlib" in old and b"/CreationDate" not in old
        if old and not (_MARK.encode() in old or earlier):
            raise InputError(f"{path} was not written by simstudy. Move it, or name another place.")
        path.parent.mkdir(parents=True, exist_ok=True)
        canvas.savefig(path, dpi=300, metadata=_METADATA[path.suffix.lower()])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
