"""The look that all figures share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which readers with any common colour-vision deficiency tell apart.
#: Their yellow is too faint on white, so grey takes its place.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
#: Shapes to go with the colours, for print in grey.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
#: The warnings that matplotlib gives for a label in a script that its font lacks.
MISSING_GLYPHS = "Glyph .* missing|Matplotlib currently does not support"

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    # Text stays text, and the same figure gives the same bytes.
    "svg.fonttype": "none",
    "svg.hashsalt": "simstudy",
    # Many journals refuse matplotlib's default Type 3 fonts.
    "pdf.fonttype": 42,
}


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """Give a figure of this size in inches. Draw on it and save it inside the ``with`` block.

    The pages' style holds only inside the block, and pyplot never hears of the figure.
    """
    from matplotlib.figure import Figure

    with style():
        yield Figure(figsize=(width, height), layout="constrained")


@contextmanager
def style() -> Iterator[None]:
    """Give the figures that are made and saved inside the ``with`` block the reports' look."""
    import matplotlib.style

    colours: dict[Any, Any] = {"axes.prop_cycle": f"cycler(color={PALETTE})"}
    with matplotlib.style.context(["default", _STYLE, colours]):
        yield
