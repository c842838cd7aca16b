"""Write R files and .ods workbooks from the descriptions of their formats."""

import datetime
import struct
from pathlib import Path
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

LOGICAL, INTEGER, REAL, TEXT, LIST = 10, 13, 14, 16, 19
NULL = struct.pack(">i", 254)
NA_REAL = bytes.fromhex("7ff00000000007a2")


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *(-(2**31) if n is None else n for n in numbers))


def r_text(text):
    """Bytes are marked as Latin-1."""
    if text is None:
        return ints(9, -1)
    flag, raw = (4, text) if isinstance(text, bytes) else (8, text.encode())
    return ints(9 | flag << 12, len(raw)) + raw


def r_pairs(pairs):
    links = (ints(0x402, 1) + r_text(name.rstrip("_")) + value for name, value in pairs.items())
    return b"".join(links) + NULL


def r(kind, values, **attributes):
    """A vector. Its attributes are objects, or lists of texts."""
    one = {
        REAL: lambda value: NA_REAL if value is None else struct.pack(">d", value),
        TEXT: r_text,
        LIST: bytes,
    }.get(kind, ints)
    pairs = {k: r(TEXT, v) if isinstance(v, list) else v for k, v in attributes.items()}
    body = ints(kind | 0x200 * bool(pairs), len(values)) + b"".join(map(one, values))
    return body + (r_pairs(pairs) if pairs else b"")


def r_compact(name, state):
    """A vector in one of the short forms of R 3.5."""
    return ints(238, 2, 1) + r_text(name) + NULL + state + NULL


def r_frame(rows=None, **columns):
    more = {"row.names": rows} if rows else {}
    return r(LIST, columns.values(), names=list(columns), class_=["data.frame"], **more)


def r_matrix(columns, **attributes):
    cells = [cell for column in columns.values() for cell in column]
    shape = r(INTEGER, [len(cells) // len(columns), len(columns)])
    names = r(LIST, [NULL, r(TEXT, list(columns))])
    return r(REAL, cells, dim=shape, dimnames=names, **attributes)


def rds(content):
    return b"X\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + content


def rda(**objects):
    return b"RDX3\n" + rds(r_pairs(objects))


def ods_cell(value):
    """Bytes are the cell's XML."""
    if isinstance(value, bytes):
        return value.decode()
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, str):
        kind = '"string"'
    elif isinstance(value, bool):
        kind = f'"boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, datetime.date):
        kind = f'"date" office:date-value="{value.isoformat()}"'
    else:
        kind = f'"float" office:value="{value}"'
    shown = f"<text:p>{escape(str(value))}</text:p>"
    return f"<table:table-cell office:value-type={kind}>{shown}</table:table-cell>"


def write_ods(path, **sheets):
    """A row is a list of cells, or a tuple of such a list and how often it repeats."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    xml = f"""<office:document-content {spaces}><office:automatic-styles>
        <style:style style:name="Hidden"><style:table-properties table:display="false"/>
        </style:style></office:automatic-styles><office:body><office:spreadsheet>"""
    for title, rows in sheets.items():
        xml += f'<table:table table:name="{title}" table:style-name="{title}">'
        for row in rows:
            cells, times = row if isinstance(row, tuple) else (row, 1)
            xml += f'<table:table-row table:number-rows-repeated="{times}">'
            xml += "".join(map(ods_cell, cells)) + "</table:table-row>"
        xml += "</table:table>"
    xml += "</office:spreadsheet></office:body></office:document-content>"
    with ZipFile(Path(path), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", xml, ZIP_DEFLATED)
