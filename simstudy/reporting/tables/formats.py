"""Print a sheet in the format that was asked for."""

import shutil
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self, get_args

from simstudy.errors import InputError
from simstudy.reporting.source import require
from simstudy.reporting.tables import html, latex, markdown, terminal
from simstudy.reporting.tables.sheet import PLAIN_TEXT, TableSheet

Format = Literal["table", "csv", "markdown", "latex", "html"]
FORMATS: tuple[Format, ...] = get_args(Format)

SPELLINGS = {
    "table": PLAIN_TEXT,
    "latex": latex.SPELL,
    "markdown": markdown.SPELL,
    "html": html.SPELL,
}

_WIDTH_WHEN_PIPED = 100


class Displayed(str):
    """Text that a notebook shows as HTML."""

    _html: Callable[[], str]

    def __new__(cls, text: str, html: Callable[[], str]) -> Self:
        displayed = super().__new__(cls, text)
        displayed._html = html
        return displayed

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def _repr_html_(self) -> str:
        return self._html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def require_format(format: str, width: int | None) -> None:
    require([format], FORMATS, "format")
    if width is not None and width < 1:
        raise InputError(f"the width must be a positive number of characters, not {width}.")


def require_prose(format: str, width: int | None) -> None:
    require_format(format, width)
    require([format], list(SPELLINGS), "format for sentences:")


def line_width(width: int | None) -> int:
    return width or shutil.get_terminal_size((_WIDTH_WHEN_PIPED, 24)).columns


def paragraph(text: str, format: Format, width: int | None = None) -> str:
    """Return a paragraph that is spelt for a format already."""
    if format == "table":
        return "".join(f"{line}\n" for line in terminal.wrap(text, line_width(width)))
    return f"<p>{text}</p>\n" if format == "html" else f"{text}\n"


def render(
    sheets: Sequence[TableSheet],
    format: Format,
    width: int | None = None,
    failures: Sequence[tuple[str, str]] = (),
) -> str:
    """Return sheets, one below the other, in any format but CSV. Plain text lists ``failures``."""
    if format == "latex":
        return "\n".join(latex.render(sheet, width or latex.WIDTH) for sheet in sheets)
    if format == "markdown":
        return "\n".join(map(markdown.render, sheets))
    if format == "html":
        text = html.styled(sheets)
        return Displayed(text, lambda: text)
    width = line_width(width)
    text = "\n".join(terminal.render(sheet, width) for sheet in sheets)
    text += terminal.failure_list(failures, width)
    return Displayed(text, lambda: html.styled(sheets, failures))
