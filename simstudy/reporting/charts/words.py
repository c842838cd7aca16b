"""Labels as matplotlib draws them: as they stand, or as the study's mathematics."""

from dataclasses import replace
from functools import cache

from matplotlib.mathtext import MathTextParser

from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables import escape
from simstudy.reporting.tables.sheet import Spelling


def short(text: str, most: int = 48) -> str:
    """Return a label for drawing, without its middle if it is too long."""
    if len(text) > most:
        text = text[: most // 2] + "…" + text[-(most // 2 - 1) :]
    return escape.plot(text)


def parameter_label(name: str) -> str:
    return escape.plot_parameter(name) if len(name) <= 32 else short(name, 32)


def spelling(source: SummarySource) -> Spelling:
    """Return that of figures. A label's TeX gives way to its text where matplotlib lacks it."""
    naming = source.naming
    labels = {
        key: {kind: text for kind, text in label.items() if kind != "tex" or _can_set(text)}
        for key, label in naming.labels.items()
    }
    drawable = replace(naming, labels=labels)
    return Spelling(short, parameter_label, maths="${}$".format, naming=drawable)


@cache
def _can_set(tex: str) -> bool:
    try:
        MathTextParser("path").parse(f"${tex}$")
    except ValueError:
        return False
    return True
