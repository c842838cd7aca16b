"""Print a table as LaTeX with booktabs' rules, ready for ``\\input``."""

from collections.abc import Iterator, Sequence

from simstudy.tables import escape, notes
from simstudy.tables.digits import decimals
from simstudy.tables.layout import Cell, Labels, Layout, Speller, key_title, spans
from simstudy.tables.source import Source

_SPELL = Speller(escape.latex, escape.latex_parameter)
_MARKS = {notes.HEAVY: "$^{*}$", notes.GAPS: r"$^{\dagger}$", "": ""}
_ROWS_ON_A_PAGE = 36


def render(source: Source, layout: Layout) -> str:
    """Return a ``table`` float, or a ``longtable`` if the rows would not fit on a page."""
    columns = [_column(cells) for cells in layout.cells()]
    shapes = ("r@{\\,}l" + "r" * (len(column[0]) - 2) for column in columns)
    shape = "{@{}" + "l" * len(layout.row_keys) + "".join(shapes) + "@{}}"
    caption = f"\\caption{{{notes.title(source, layout, _SPELL)}}}"
    head = [r"\toprule", *_head(layout, [len(column[0]) for column in columns]), r"\midrule"]
    body = list(_body(layout, columns))
    footnotes = [
        r"\begin{flushleft}\footnotesize",
        *(_MARKS[mark] + escape.latex(text) for mark, text in notes.footnotes(source, layout)),
        r"\end{flushleft}",
    ]
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if len(layout.rows) <= _ROWS_ON_A_PAGE:
        lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering", caption]
        lines += [r"\smallskip" + size, r"\begin{tabular}" + shape, *head, *body, r"\bottomrule"]
        lines += [r"\end{tabular}", *footnotes, r"\end{table}"]
    else:
        lines = [r"% Needs \usepackage{booktabs,longtable}.", r"\begingroup" + size]
        lines += [r"\begin{longtable}" + shape, caption + r"\\", *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", r"\bottomrule", r"\endfoot", *body]
        lines += [r"\end{longtable}", *footnotes, r"\endgroup"]
    return "\n".join(lines) + "\n"


def _head(layout: Layout, widths: Sequence[int]) -> Iterator[str]:
    headers: list[Labels] = layout.headers(_SPELL)
    stub = len(layout.row_keys)
    for line in range(len(headers[0]) - 1):
        texts, rules = [""] * stub, ""
        for text, members in spans(headers, line):
            first, last = (stub + sum(widths[:end]) for end in (members.start, members.stop))
            texts.append(f"\\multicolumn{{{last - first}}}{{c}}{{{text}}}")
            rules += f"\\cmidrule(lr){{{first + 1}-{last}}}"
        yield _row(texts) + " " + rules
    texts = [escape.latex(key_title(key)) for key in layout.row_keys]
    for labels, width in zip(headers, widths, strict=True):
        texts += [f"\\multicolumn{{2}}{{c}}{{{labels[-1]}}}", *["exact"] * (width - 2)]
    yield _row(texts)


def _body(layout: Layout, columns: Sequence[Sequence[Sequence[str]]]) -> Iterator[str]:
    for i, (same, labels) in enumerate(layout.stubs(_SPELL)):
        if i and not same and len(labels) > 1:
            yield r"\addlinespace"
        yield _row([*[""] * same, *labels[same:], *(text for c in columns for text in c[i])])


def _row(texts: Sequence[str]) -> str:
    return " & ".join(texts) + r" \\"


def _column(cells: Sequence[Cell]) -> list[tuple[str, ...]]:
    brackets = [
        (f"({_number(cell.mcse)})" if cell.mcse else "")
        + _MARKS[notes.HEAVY] * cell.heavy
        + _MARKS[notes.GAPS] * cell.gaps
        for cell in cells
    ]
    parts = [_on_points([cell.value for cell in cells]), brackets]
    if any(cell.exact for cell in cells):
        parts.append(_on_points([cell.exact for cell in cells]))
    return list(zip(*parts, strict=True))


def _on_points(numbers: Sequence[str]) -> list[str]:
    """Pad right-aligned numbers so that their decimal points are in line."""
    most = max((decimals(number) for number in numbers if "e" not in number), default=0)
    padding = "." + "0" * (most - 1) if most else ""
    return [
        _number(number, "" if "e" in number else padding[decimals(number) :]) for number in numbers
    ]


def _number(text: str, padding: str = "") -> str:
    if text in ("", "-", "n/a"):
        return {"-": "--"}.get(text, text)
    mantissa, _, power = text.replace("inf", r"\infty").partition("e")
    scale = f"{{\\times}}10^{{{power}}}" if power else ""
    return f"${mantissa}{scale}$" + (f"\\phantom{{{padding}}}" if padding else "")
