"""Print a table as HTML, for reports, notebooks and web pages."""

from collections.abc import Iterator, Sequence

from simstudy.reporting.tables import escape, folding
from simstudy.reporting.tables.digits import decimals, with_minus
from simstudy.reporting.tables.sheet import Spelling, TableCell, TableSheet, spans

SPELL = Spelling(escape.html, escape.html_parameter)
# No colour is set, so that a table suits a dark page too.
_STYLE = """<style>
.simstudy .scroll { overflow-x: auto; }
.simstudy table { border-collapse: collapse; border-block: 1.5px solid; margin: .4em 0; table-layout: auto; }
.simstudy .results thead { border-bottom: 1px solid; }
.simstudy .results tbody tr:nth-child(n) { background: none; }
.simstudy .results th { text-align: left; padding: .15em .6em; }
.simstudy .results th.span { text-align: center; }
.simstudy .results tbody th:not([scope]) { font-weight: normal; }
.simstudy .results td { text-align: right; white-space: nowrap; padding: .15em .15em .15em .6em; font-variant-numeric: tabular-nums; }
.simstudy .results td.se { text-align: left; opacity: .7; padding-inline: .15em .4em; }
.simstudy .results .exact { text-align: right; font-style: italic; }
.simstudy .note { font-size: .87em; opacity: .8; }
</style>"""  # noqa: E501


def styled(sheets: Sequence[TableSheet], failures: Sequence[tuple[str, str]] = ()) -> str:
    """Return tables with their titles and their own style, to stand in any page."""
    # The other two classes keep a notebook from reading dollar signs in labels as mathematics.
    lines = ['<div class="simstudy tex2jax_ignore mathjax_ignore">', _STYLE]
    for sheet in sheets:
        anchor = f' id="{sheet.label}"' if sheet.label else ""
        lines += [f"<p{anchor}>{sheet.title(sheet.spelt(SPELL))}</p>", render(sheet)]
    if failures:
        items = "".join(f"<li>{SPELL.text(text)}</li>" for text, _ in failures)
        lines.append(
            f'<p>Failures and warnings, over all scenarios:</p><ul class="note">{items}</ul>'
        )
    return "\n".join([*lines, "</div>\n"])


def render(sheet: TableSheet) -> str:
    """Return a ``table`` of the class "results", and its footnotes."""
    columns = [_column(cells) for cells in sheet.cells]
    has_exact = [len(column[0]) > 2 for column in columns]
    stub = folding.stub(sheet, sheet.spelt(SPELL))
    lines = ['<div class="scroll"><table class="results"><thead>']
    lines += [*_head(sheet, stub.keys, has_exact), "</thead><tbody>"]
    for i, labels in enumerate(stub.rows):
        texts = [f"<th>{text}" for text in labels] + [text for c in columns for text in c[i]]
        if i in stub.breaks:
            lines.append("</tbody><tbody>")
        if i in stub.headings:
            heading = SPELL.text(stub.headings[i])
            lines.append(f'<tr><th scope="rowgroup" colspan="{len(texts)}">{heading}')
        lines.append("<tr>" + "".join(texts))
    footnotes = (
        f"{mark} {SPELL.text(text)}".lstrip() for mark, text in map(SPELL.note, sheet.notes)
    )
    lines += ["</tbody></table></div>", f'<p class="note">{"<br>".join(footnotes)}</p>']
    return "\n".join(lines)


def _head(sheet: TableSheet, keys: Sequence[str], has_exact: Sequence[bool]) -> Iterator[str]:
    spell = sheet.spelt(SPELL)
    headers = sheet.headers(spell)
    for line in range(len(headers[0]) - 1):
        yield f'<tr><th colspan="{len(keys)}">' + "".join(
            f'<th class="span" colspan="{sum(2 + has_exact[i] for i in members)}">{text}'
            for text, members in spans(headers, line)
        )
    stub = "".join(f"<th>{spell.key(key)}" for key in keys)
    yield f"<tr>{stub}" + "".join(
        f'<th class="span" colspan="2">{labels[-1]}' + ('<th class="exact">exact' if exact else "")
        for labels, exact in zip(headers, has_exact, strict=True)
    )


def _column(cells: Sequence[TableCell]) -> list[tuple[str, ...]]:
    """Return for each row the value, its MCSE and perhaps the exact value."""
    values = zip(cells, _on_points([cell.value for cell in cells]), strict=True)
    parts = [
        [f"<td><b>{text}</b>" if cell.best else f"<td>{text}" for cell, text in values],
        [f'<td class="se">{_after(cell)}' for cell in cells],
    ]
    exact = [cell.exact for cell in cells]
    if any(exact):
        parts.append([f'<td class="exact">{text}' for text in _on_points(exact)])
    return list(zip(*parts, strict=True))


def _after(cell: TableCell) -> str:
    return f"{SPELL.superscript(cell)} {SPELL.bracket(cell, cell.mcse)}".strip()


def _on_points(numbers: Sequence[str]) -> list[str]:
    """Pad right-aligned numbers so that their decimal points are in line."""
    padding = "\N{PUNCTUATION SPACE}" + "\N{FIGURE SPACE}" * 20
    most = max(map(decimals, numbers))
    return [with_minus(n).replace("inf", "∞") + padding[decimals(n) : most] for n in numbers]
