"""Print a table as GitHub's Markdown."""

from simstudy.reporting.tables import escape
from simstudy.reporting.tables.sheet import Spelling, TableCell, TableSheet, key_title

_SPELL = Spelling(escape.markdown, escape.markdown_parameter, heavy=r"\*")


def render(sheet: TableSheet) -> str:
    """Return a title, a pipe table and its footnotes."""
    stubs = [[""] * same + labels[same:] for same, labels in sheet.row_labels(_SPELL)]
    columns = [
        [escape.markdown(key_title(key)), *(stub[i] for stub in stubs)]
        for i, key in enumerate(sheet.row_keys)
    ]
    for labels, cells in zip(sheet.headers(_SPELL), sheet.cells, strict=True):
        columns.append([", ".join(filter(None, labels)), *map(_cell, cells)])
        if any(cell.exact for cell in cells):
            columns.append(["exact", *(cell.exact.replace("inf", "∞") for cell in cells)])

    for i, column in enumerate(columns):
        width = max(3, *map(len, column))
        is_label = i < len(sheet.row_keys)
        column[:] = [text.ljust(width) if is_label else text.rjust(width) for text in column]
        column.insert(1, ":".ljust(width, "-") if is_label else ":".rjust(width, "-"))
    table = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    anchor = f'<a id="{sheet.label}"></a>' if sheet.label else ""
    notes = map(_SPELL.note, sheet.notes)
    footnotes = [f"{mark} {escape.markdown(text)}".lstrip() for mark, text in notes]
    return "\n\n".join([f"Table: {anchor}{sheet.title(_SPELL)}", table, *footnotes]) + "\n"


def _cell(cell: TableCell) -> str:
    gap = " " if cell.mcse else ""
    value = f"**{cell.value}**" if cell.best else cell.value
    return (value + gap + _SPELL.bracket(cell, cell.mcse)).replace("inf", "∞")
