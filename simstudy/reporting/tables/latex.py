"""Print a table as LaTeX with booktabs' rules, ready for ``\\input``."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from simstudy.reporting.tables import escape, folding
from simstudy.reporting.tables.digits import decimals
from simstudy.reporting.tables.sheet import (
    PLAIN_TEXT,
    Labels,
    Spelling,
    TableCell,
    TableSheet,
    spans,
)

SPELL = Spelling(
    escape.latex,
    escape.latex_parameter,
    "$^{*}$",
    r"$^{\dagger}$",
    r"$^{\ddagger}$",
    rank=r"\textsuperscript{{{}}}",
    maths="${}$".format,
)
_ROWS_ON_A_PAGE = 44
_LONGEST_UNBROKEN = 12  # rows of a group that is kept on one page
_SIZE = r"\footnotesize\setlength{\tabcolsep}{4pt}"
#: Characters of that size in a line of 16.5 cm.
WIDTH = 116
#: Likewise in one of two columns, of 8 cm. A wider table spans both.
_COLUMN = 56
# This centres even a table that is wider than the text, and sets its notes to its own width.
_CENTRED = (
    r"\makebox[\linewidth]{\parbox[t]{\ifdim\wd9<7cm 7cm\else\wd9\fi}{%"
    "\n"
    r"\centerline{\usebox9}\medskip\raggedright"
)
# A longtable cannot stand in two columns.
_ONE_COLUMN = (
    r"\ifdim\columnwidth<\textwidth \onecolumn\let\aftertable\twocolumn "
    r"\else\let\aftertable\relax \fi"
)


class _Column(NamedTuple):
    """A column of figures: LaTeX's columns for it, what heads them, and their texts by row."""

    shape: str
    head: list[str]
    rows: list[tuple[str, ...]]


def render(sheet: TableSheet, width: int) -> str:
    """Return a ``table``, a ``table*`` if it is wide, or a ``longtable`` if it is long.

    Columns that would make it wider than ``width`` characters go on in further tables.
    """
    spell, plain = sheet.spelt(SPELL), sheet.spelt(PLAIN_TEXT)
    stub = folding.stub(sheet, spell, describe=False)
    headers, cells = sheet.headers(spell), sheet.cells
    # Widths are judged by the plain labels, as their markup takes no room.
    labels = [list(map(plain.key, sheet.row_keys)), *(row for _, row in sheet.row_labels(plain))]
    left = [2 + max(map(len, column)) for column in zip(*labels, strict=True)][-len(stub.keys) :]
    room = width - sum(left)
    widths = list(map(_width, sheet.headers(plain), cells))
    remarks = map(SPELL.note, sheet.notes)
    footnotes = [mark + escape.latex(text) + r"\par" for mark, text in remarks]
    long = len(stub.rows) + len(stub.headings) + len(stub.breaks) / 2 > _ROWS_ON_A_PAGE
    packages = "booktabs,longtable" if long else "booktabs"
    keys = list(map(spell.key, stub.keys))
    lines = [f"% Needs \\usepackage{{{packages}}}."]
    for i, panel in enumerate(folding.panels(headers, widths, room)):
        columns = [_column(headers[j][-1], cells[j]) for j in panel]
        shape = "{@{}" + "l" * len(stub.keys) + "".join(each.shape for each in columns) + "@{}}"
        title = sheet.title(spell)
        title = re.sub(r"(\.?)$", r" (continued)\1", title, count=1) if i else title
        caption = f"\\caption{{{title}}}"
        if sheet.label and i == 0:
            caption += f"\\label{{{sheet.label}}}"
        head = [r"\toprule", *_head(keys, [headers[j] for j in panel], columns), r"\midrule"]
        body = list(_body(stub, columns))
        wide = sum(left) + sum(widths[j] for j in panel) > _COLUMN
        parts = shape, caption, head, body, footnotes
        lines += _long(*parts) if long else _floating("table*" if wide else "table", *parts)
    return "\n".join(lines) + "\n"


def _width(labels: Labels, cells: Sequence[TableCell]) -> int:
    """Count the characters that a column of figures takes, with the gap before it."""
    texts = [c.value + c.rank + PLAIN_TEXT.bracket(c, c.mcse) + c.exact for c in cells]
    return 2 + max(map(len, [*texts, *labels[-1:]]))


def _floating(
    kind: str, shape: str, caption: str, head: list[str], body: list[str], footnotes: list[str]
) -> list[str]:
    opening = [f"\\begin{{{kind}}}", caption, r"\smallskip" + _SIZE, r"\sbox9{%"]
    tabular = [r"\begin{tabular}" + shape, *head, *body, r"\bottomrule", r"\end{tabular}}"]
    return [*opening, *tabular, _CENTRED, *footnotes, f"}}}}\\end{{{kind}}}"]


def _long(
    shape: str, caption: str, head: list[str], body: list[str], footnotes: list[str]
) -> list[str]:
    centred = r"\LTleft=0pt plus 1fill minus 1fill \LTright=\LTleft"
    opening = [
        _ONE_COLUMN,
        r"\begingroup" + _SIZE,
        centred,
        r"\begin{longtable}" + shape,
        caption + r"\\",
    ]
    repeated = [*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"]
    below = [r"\begin{flushleft}", *footnotes, r"\end{flushleft}"]
    return [*opening, *repeated, *body, r"\end{longtable}", *below, r"\endgroup\aftertable"]


def _head(
    keys: Sequence[str], headers: Sequence[Labels], columns: Sequence[_Column]
) -> Iterator[str]:
    sizes = [len(column.rows[0]) for column in columns]
    for line in range(len(headers[0]) - 1):
        texts, rules = [""] * len(keys), ""
        for text, members in spans(headers, line):
            first, last = (len(keys) + sum(sizes[:i]) for i in (members.start, members.stop))
            texts.append(f"\\multicolumn{{{last - first}}}{{c}}{{{text}}}")
            rules += f"\\cmidrule(lr){{{first + 1}-{last}}}"
        yield _row(texts) + " " + rules
    yield _row([*keys, *(text for column in columns for text in column.head)])


def _body(stub: folding.Stub, columns: Sequence[_Column]) -> Iterator[str]:
    # A page does not break within a short group, whose label is on its first row alone.
    firsts = [i for i, labels in enumerate(stub.rows) if labels[0]] + [len(stub.rows)]
    joined = {i for a, b in pairwise(firsts) if b - a <= _LONGEST_UNBROKEN for i in range(a, b - 1)}
    for i, labels in enumerate(stub.rows):
        texts = [*labels, *(text for column in columns for text in column.rows[i])]
        if i in stub.breaks:
            yield r"\addlinespace"
        if i in stub.headings:
            heading = escape.latex(stub.headings[i])
            yield f"\\multicolumn{{{len(texts)}}}{{@{{}}l}}{{\\textsl{{{heading}}}}} \\\\*"
        yield _row(texts) + ("*" if i in joined else "")


def _row(texts: Sequence[str]) -> str:
    return " & ".join(texts) + r" \\"


def _column(title: str, cells: Sequence[TableCell]) -> _Column:
    numbers = zip(cells, _on_points([cell.value for cell in cells]), strict=True)
    values = [f"{{\\boldmath{text}}}" if cell.best else text for cell, text in numbers]
    brackets = [SPELL.bracket(cell, _number(cell.mcse)) for cell in cells]
    after = [
        SPELL.superscript(cell) + (r"\;" if cell.mcse else "") + text
        for cell, text in zip(cells, brackets, strict=True)
    ]
    shape, head, parts = "r", [title], [values]
    if any(after):
        shape, head, parts = "r@{}l", [f"\\multicolumn{{2}}{{c}}{{{title}}}"], [values, after]
    if any(cell.exact for cell in cells):
        shape += "r"
        head.append("exact")
        parts.append(_on_points([cell.exact for cell in cells]))
    return _Column(shape, head, list(zip(*parts, strict=True)))


def _on_points(numbers: Sequence[str]) -> list[str]:
    """Pad right-aligned numbers so that their decimal points are in line."""
    most = max((decimals(number) for number in numbers if "e" not in number), default=0)
    padding = "." + "0" * (most - 1) if most else ""
    return [
        _number(number, "" if "e" in number else padding[decimals(number) :]) for number in numbers
    ]


def _number(text: str, padding: str = "") -> str:
    if " to " in text:
        return " to ".join(map(_number, text.split(" to ")))
    if not re.fullmatch(r"-?(inf|[\d.]+(e-?\d+)?)", text):
        return "--" if text == "-" else escape.latex(text)
    mantissa, _, power = text.replace("inf", r"\infty").partition("e")
    scale = f"{{\\times}}10^{{{power}}}" if power else ""
    return f"${mantissa}{scale}$" + (f"\\phantom{{{padding}}}" if padding else "")
