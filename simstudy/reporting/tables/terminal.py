"""Print a table as plain text. What is too wide is folded, never cut."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len

from simstudy.reporting.tables import escape, folding
from simstudy.reporting.tables.digits import decimals
from simstudy.reporting.tables.sheet import Labels, Note, Spelling, TableCell, TableSheet, spans

_SPELL = Spelling(
    escape.terminal, escape.terminal, gaps="!", bound="^", best="<", rank="[{}]", paper=False
)
_CONCISE = Note("Brackets count in the last digits: 0.953(12) is 0.953 (0.012).")
_GAP = "  "


class _Column(NamedTuple):
    """One column's lines, all of one width; ``head`` is the header's last line."""

    labels: Labels
    head: str
    body: list[str]


def render(sheet: TableSheet, width: int) -> str:
    """Return the table in lines of at most ``width``, unless a single column needs more."""
    spell = sheet.spelt(_SPELL)
    stub = folding.stub(sheet, spell)
    left = _left_side(stub, spell)
    room = width - cell_len(left[0])
    contents = list(zip(sheet.headers(spell), sheet.cells, strict=True))
    panels = _fold([_column(*each, concise=False) for each in contents], room)
    notes = sheet.notes
    if len(panels) > 1 and any("." in cell.mcse for cells in sheet.cells for cell in cells):
        tighter = _fold([_column(*each, concise=True) for each in contents], room)
        if len(tighter) < len(panels):
            unmarked = sum(note.about is None for note in notes)
            panels, notes = tighter, [*notes[:unmarked], _CONCISE, *notes[unmarked:]]

    lines = wrap(sheet.title(spell), width)
    for panel in panels:
        lines += ["", *_panel(left, stub.headings, panel, width)]
    for mark, text in map(_SPELL.note, notes):
        lines += wrap(text, width, f"{mark} " if mark else "")
    return "".join(line.rstrip() + "\n" for line in lines)


def failure_list(failures: Sequence[tuple[str, str]], width: int) -> str:
    """Return reasons for failures, each with its command, which stays on one line to be copied."""
    if not failures:
        return ""
    lines = ["", "Failures and warnings, over all scenarios:"]
    for text, command in failures:
        lines += wrap(text, width, "- ")
        if command:
            lines.append(f"    {escape.terminal(command)}")
    return "".join(line.rstrip() + "\n" for line in lines)


def _left_side(stub: folding.Stub, spell: Spelling) -> list[str]:
    """Return the keys' names, then each row's labels, as lines of one width."""
    table = [list(map(spell.key, stub.keys)), *stub.rows]
    widths = [max(map(cell_len, set(column))) for column in zip(*table, strict=True)]
    return [_GAP.join(map(_left, row, widths)) for row in table]


def _column(labels: Labels, cells: Sequence[TableCell], concise: bool) -> _Column:
    errors = map(_last_digits, cells) if concise else (cell.mcse for cell in cells)
    brackets = list(map(_SPELL.bracket, cells, errors))
    brackets = [text + _SPELL.superscript(cell) for text, cell in zip(brackets, cells, strict=True)]
    values = [cell.value for cell in cells]
    if concise or not any(cell.mcse for cell in cells):
        body = _on_points(values, brackets)
    else:
        longest = max(map(len, brackets))
        body = [f"{v} {b:<{longest}}" for v, b in zip(_on_points(values), brackets, strict=True)]
    head, body = _headed(labels[-1], body)
    if any(cell.exact for cell in cells):
        exact_head, exact = _headed("exact", _on_points([cell.exact for cell in cells]))
        head, body = f"{head} {exact_head}", list(map("{} {}".format, body, exact))
    # Leave room for the upper labels, as a panel may hold this column alone.
    pad = " " * (max(map(cell_len, labels)) - cell_len(head))
    return _Column(labels, pad + head, [pad + line for line in body])


def _last_digits(cell: TableCell) -> str:
    found = re.fullmatch(r"0\.0*(\d+)", cell.mcse)
    return found[1] if found and decimals(cell.mcse) == decimals(cell.value) else cell.mcse


def _on_points(numbers: Sequence[str], suffixes: Sequence[str] | None = None) -> list[str]:
    """Pad numbers to one width, with their decimal points in line."""
    wholes = [len(number) - decimals(number) for number in numbers]
    texts = numbers if suffixes is None else list(map(str.__add__, numbers, suffixes))
    most = max(wholes)
    lines = [" " * (most - whole) + text for whole, text in zip(wholes, texts, strict=True)]
    width = max(map(len, lines))
    return [line.ljust(width) for line in lines]


def _headed(head: str, body: list[str]) -> tuple[str, list[str]]:
    width = max(cell_len(head), len(body[0]))
    return _centre(head, width), [line.rjust(width) for line in body]


def _fold(columns: Sequence[_Column], room: int) -> list[list[_Column]]:
    headers, widths = [each.labels for each in columns], [_width([each]) for each in columns]
    return [[columns[i] for i in panel] for panel in folding.panels(headers, widths, room)]


def _width(columns: Sequence[_Column]) -> int:
    return sum(len(_GAP) + cell_len(column.head) for column in columns)


def _panel(
    left: list[str], headings: dict[int, str], columns: list[_Column], width: int
) -> list[str]:
    margin = " " * cell_len(left[0])
    rule = "-" * (len(margin) + _width(columns))
    lines = [rule]
    headers = [column.labels for column in columns]
    for line in range(len(headers[0]) - 1):
        covers = [
            (text, _width([columns[i] for i in members]) - len(_GAP))
            for text, members in spans(headers, line)
        ]
        lines.append(_GAP.join([margin, *(_centre(text, size) for text, size in covers)]))
        lines.append(_GAP.join([margin, *("-" * size for _, size in covers)]))
    lines += [_GAP.join([left[0], *(column.head for column in columns)]), rule]
    for i, row in enumerate(zip(left[1:], *(column.body for column in columns), strict=True)):
        if i in headings:
            if i > 0:
                lines.append("")
            lines += wrap(headings[i], width)
        lines.append(_GAP.join(row))
    return [*lines, rule]


def wrap(text: str, width: int, mark: str = "") -> list[str]:
    text = mark + escape.terminal(text)
    if len(text) <= width:
        return [text]
    indent = " " * len(mark)
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _left(text: str, width: int) -> str:
    return text + " " * (width - cell_len(text))


def _centre(text: str, width: int) -> str:
    return _left(" " * ((width - cell_len(text)) // 2) + text, width)
