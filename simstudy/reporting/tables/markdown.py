"""Print a table as GitHub's Markdown."""

from simstudy.reporting.tables import escape
from simstudy.reporting.tables.sheet import Spelling, TableCell, TableSheet

SPELL = Spelling(
    escape.markdown, escape.markdown_parameter, heavy=r"\*", maths=escape.markdown_maths
)


def render(sheet: TableSheet) -> str:
    """Return a title, a pipe table and its footnotes."""
    spell = sheet.spelt(SPELL)
    stubs = [[""] * same + labels[same:] for same, labels in sheet.row_labels(spell)]
    columns = [
        [spell.key(key), *(stub[i] for stub in stubs)] for i, key in enumerate(sheet.row_keys)
    ]
    for labels, cells in zip(sheet.headers(spell), sheet.cells, strict=True):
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
    notes = map(SPELL.note, sheet.notes)
    footnotes = [f"{mark} {escape.markdown(text)}".lstrip() for mark, text in notes]
    return "\n\n".join([f"Table: {anchor}{sheet.title(spell)}", table, *footnotes]) + "\n"


def _cell(cell: TableCell) -> str:
    gap = " " if cell.mcse else ""
    value = f"**{cell.value}**" if cell.best else cell.value
    return (value + SPELL.superscript(cell) + gap + SPELL.bracket(cell, cell.mcse)).replace(
        "inf", "∞"
    )
