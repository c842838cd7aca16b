"""The files of Stata, SPSS and R, and .xls and .ods workbooks."""

import bz2
import datetime
import gzip
import lzma
import struct
import sys
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyreadstat
import pytest
import rdata
import xlwt
from numpy.testing import assert_array_equal

import simstudy
from simstudy import InputError
from simstudy.data.files import ReadOptions, grid, r_files, read_table
from tests.data.files.writers import (
    INTEGER,
    LIST,
    LOGICAL,
    NULL,
    REAL,
    TEXT,
    ints,
    ods_cell,
    r,
    r_compact,
    r_frame,
    r_matrix,
    rda,
    rds,
    write_ods,
)

EXPECT = ("system", "time", "cause")
LOG = pd.DataFrame(
    {"system": ["Pé", "Pé", "B"], "time": [0.1 + 0.2, 5000, None], "cause": ["1.1", "1.10", ""]}
)


def write_xls(path, **sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.visibility = int(title == "Hidden")
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if cell == "#DIV/0!":
                    sheet.row(number).set_cell_error(place, cell)
                elif cell is not None:
                    value, pattern = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.write(number, place, value, xlwt.easyxf(num_format_str=pattern))
    book.save(path)


def rows_of(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def for_r(frame):
    texts = frame.select_dtypes(exclude="number")
    return frame.astype(dict.fromkeys(texts, "string[python]"))


WRITERS = {
    "old dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "rds": lambda frame, path: rdata.write_rds(path, for_r(frame)),
    "text rds": lambda frame, path: rdata.write_rds(
        path, for_r(frame), file_format="ascii", compression=None
    ),
    "rda": lambda frame, path: rdata.write_rda(path, {"log": for_r(frame)}, compression="xz"),
    "xls": lambda frame, path: write_xls(path, Log=rows_of(frame)),
    "ods": lambda frame, path: write_ods(path, Log=rows_of(frame)),
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def read_r(content, **options):
    Path("log").write_bytes(content)
    return read_table("log", expect=EXPECT, options=ReadOptions(**options))


@every_format
def test_a_table_comes_back_under_a_wrong_name(write):
    write(LOG, "log.csv")
    table = read_table("log.csv")
    assert table.columns == EXPECT
    assert_array_equal(table.numbers("time"), LOG["time"])
    assert list(table.text("system")) == list(LOG["system"])
    assert list(table.text("cause")) == list(LOG["cause"])


@every_format
def test_the_limits_hold(write, monkeypatch):
    write(pd.DataFrame({"time": np.ones(200)}), "log")
    with pytest.raises(InputError, match="more rows than the limit of 199"):
        read_table("log", max_rows=199)
    assert len(read_table("log", max_rows=200)) == 200
    monkeypatch.setattr(grid, "MAX_BYTES", 600)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_table("log")


@every_format
def test_a_file_that_is_cut_short_loses_no_rows_in_silence(write):
    write(pd.DataFrame({"time": np.arange(300.0)}), "log")
    whole = Path("log").read_bytes()
    for length in (len(whole) // 4, len(whole) // 2, len(whole) * 3 // 4, len(whole) - 800):
        Path("log").write_bytes(whole[: max(length, 100)])
        with pytest.raises(InputError, match="log is not a readable"):
            read_table("log")


def test_fit_and_summarize_give_what_they_give_for_a_data_frame(same_bits):
    log = pd.DataFrame({"system": list("aaabb"), "time": [1.5, 4, 7, 2, 9], "end": 10.0})
    WRITERS["rds"](log, "log.rds")
    same_bits(simstudy.fit("log.rds"), simstudy.fit(log))
    WRITERS["dta"](log[["system", "time"]], "estimates.dta")
    summarize = partial(simstudy.summarize, estimate="time", truth=4, estimator="system")
    same_bits(summarize("estimates.dta"), summarize(log))


@pytest.mark.parametrize(("name", "library"), [("rds", "rdata"), ("xls", "xlrd")])
def test_a_missing_library_is_named_with_its_command(name, library, monkeypatch):
    WRITERS[name](LOG, "log")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"pip install '\.\[formats\]'"):
        read_table("log")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_and_dates_of_stata_and_spss(write, caplog):
    moments = [datetime.datetime(2020, 4, 23, 14, 30), None, datetime.datetime(1959, 1, 2)]
    days = [moment and moment.date() for moment in moments]
    frame = pd.DataFrame({"mode": [1, 2, 3], "time": [5, 999, None], "at": moments, "day": days})
    labels = {"mode": {1: "Wear", 2: "Surge", 3: "Wear"}, "time": {999: "unknown"}}
    write(frame, "log", variable_value_labels=labels)
    table = read_table("log")
    assert list(table.text("mode")) == ["Wear", "Surge", "Wear"]
    assert list(table.numbers("mode")) == [1, 2, 3]
    assert_array_equal(table.numbers("time"), [5, 999, np.nan])
    assert "'time' of log labels only some values, such as 999 as 'unknown'" in caplog.text
    assert "'mode'" not in caplog.text
    assert list(table.dates("at")) == list(pd.DatetimeIndex(moments))
    assert list(table.dates("day")) == list(pd.DatetimeIndex(days))


def test_codes_for_missing_values(caplog):
    stata = pd.DataFrame({"id": [1, 2, 3], "time": [5.0, "a", "z"]})
    pyreadstat.write_dta(stata, "log.dta", missing_user_values={"time": ["a", "z"]})
    spss = pd.DataFrame({"id": [1, 2, 3], "time": [5, 999, -2]})
    pyreadstat.write_sav(spss, "log.sav", missing_ranges={"time": [999, {"lo": -9, "hi": -1}]})
    haven = r(REAL, [5, 999, -2], na_values=r(REAL, [999]), na_range=r(REAL, [-9, -1]))
    Path("log.rds").write_bytes(rds(r_frame(id=r(INTEGER, [1, 2, 3]), time=haven)))
    for name in ("log.dta", "log.sav", "log.rds"):
        assert_array_equal(read_table(name).numbers("time"), [5, np.nan, np.nan])
    assert caplog.text.count("has a code for missing values in 2 rows") == 2
    assert len(read_r(rds(r(REAL, [1, None])))) == 1
    assert "Skipped 1 row of log with no value at all." in caplog.text


def test_the_columns_of_r():
    (big,) = struct.unpack(">d", struct.pack(">q", 2**60 + 1))
    numbers = r_compact("compact_intseq", r(REAL, [2, 7, 1]))
    frame = r_frame(
        ["first", "second"],
        mode=r(INTEGER, [2, None], levels=["Surge", b"Us\xe9"], class_=["ordered", "factor"]),
        dose=r(INTEGER, [2, 1], levels=["0.5", "10"], class_=["factor"]),
        failed=r(LOGICAL, [1, None]),
        count=r(INTEGER, [None, 3]),
        day=r(REAL, [18375, None], class_=["Date"]),
        at=r(REAL, [1587652200.5, None], class_=["POSIXct", "POSIXt"], tzone=["Europe/Rome"]),
        time=r(REAL, [1.5, None], class_=["difftime"], units=["days"]),
        serial=r(REAL, [big, -0.0], class_=["integer64"]),
        coded=r(REAL, [1, 0], labels=r(REAL, [0, 1], names=["Censored", "Failed"])),
        id=r_compact("deferred_string", ints(2) + numbers + r(INTEGER, [0])),
        ci=r_matrix({"low": [1, 2], "high": [3, 4]}),
        inner=r_frame(x=r(TEXT, ["a", None])),
        fits=r(LIST, [NULL, r(REAL, [1, 2])]),
    )
    table = read_r(rds(frame))
    dates = {"day": "2020-04-23", "at": "2020-04-23 14:30:00.5Z"}
    assert {name: list(table.text(name)) for name in table.columns if name not in dates} == {
        "row name": ["first", "second"],
        "mode": ["Usé", ""],
        "dose": ["10", "0.5"],
        "failed": ["True", ""],
        "count": ["", "3"],
        "time (days)": ["1.5", ""],
        "serial": [str(2**60 + 1), ""],
        "coded": ["Failed", "Censored"],
        "id": ["7", "8"],
        "ci.low": ["1", "2"],
        "ci.high": ["3", "4"],
        "inner.x": ["a", ""],
        "fits": ["a list of R"] * 2,
    }
    assert list(table.numbers("dose")) == [10, 0.5]  # the levels, and not their codes
    assert_array_equal(table.numbers("time") + 1, [2.5, np.nan])
    for name, date in dates.items():
        assert list(table.dates(name)) == [pd.Timestamp(date), pd.NaT]


@pytest.mark.parametrize(
    ("kind", "stored", "meant"),
    [
        ("right", {"time": [5, 7], "status": [1, 0]}, {"time": "5 7", "status": "1 0"}),
        ("left", {"time": [5, 7], "status": [1, 0]}, {"lower": "5 0", "upper": "5 7"}),
        (
            "counting",
            {"start": [0, 5], "stop": [5, 7], "status": [1, 0]},
            {"start": "0 5", "stop": "5 7", "status": "1 0"},
        ),
        (
            "interval",
            {"time1": [5, 6, 7, 8], "time2": [1, 1, 1, 9], "status": [0, 1, 2, 3]},
            {"lower": "5 6 0 8", "upper": "inf 6 7 9"},
        ),
        (
            "mright",
            {"time": [5, 6, 7], "status": [2, 1, 0]},
            {"time": "5 6 7", "status": "1 1 0", "cause": "wear surge "},
        ),
    ],
)
def test_surv_objects(kind, stored, meant):
    states = {"states": ["surge", "wear"]} if kind == "mright" else {}
    surv = r_matrix(stored, type=[kind], class_=["Surv"], **states)
    for content in (rds(surv), rda(y=surv), rds(r_frame(y=surv))):
        table = read_r(content)
        assert {name: " ".join(table.text(name)) for name in table.columns} == meant


def test_a_surv_object_beside_the_columns_that_it_was_made_from():
    surv = r_matrix({"time": [5], "status": [1]}, type=["right"], class_=["Surv"])
    assert read_r(rds(r_frame(time=r(REAL, [5]), y=surv))).columns == ("time", "y.time", "y.status")


def test_the_tables_of_a_workspace(caplog):
    call = ints(6, 1) + r(TEXT, ["file.create"])[8:] + ints(2) + r(TEXT, ["ran"]) + NULL
    one, two = (r_frame(time=r(REAL, [value])) for value in (1, 2))
    other = r_matrix({"x": [3]})
    assert read_r(rda(code=call, other=other, log=one, n=r(REAL, [5]))).numbers("time") == [1]
    assert "Read the object 'log' of log, and not 'other'" in caplog.text
    assert not Path("ran").exists()
    several = rda(log=one, sites=r(LIST, [two], names=["north"]))
    with pytest.raises(InputError, match=r"'log', 'sites\$north'. Choose with --sheet"):
        read_r(several)
    assert read_r(several, sheet="sites$north").numbers("time") == [2]
    with pytest.raises(InputError, match=r"no object 'logs'. Did you mean 'log'"):
        read_r(several, sheet="logs")
    assert read_r(rda(time=r(REAL, [1, 2]), status=r(LOGICAL, [1, 0]))).columns == (
        "time",
        "status",
    )
    assert list(read_r(rds(r(REAL, [1, 2]))).numbers("value")) == [1, 2]
    with pytest.raises(InputError, match="holds no data frame"):
        read_r(rda(code=call))


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        partial(pyarrow.compress, codec="zstd", asbytes=True),
    ],
    ids=["gzip", "bzip2", "xz", "zstd"],
)
def test_compressed_r_files(pack, monkeypatch):
    content = pack(rds(r_frame(time=r(REAL, [1] * 1000))))
    assert len(read_r(content)) == 1000
    with pytest.raises(InputError, match="Unpack it first"):
        read_r(pack(content))
    monkeypatch.setattr(grid, "MAX_BYTES", 5000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_r(content)


def test_small_files_that_stand_for_huge_tables(monkeypatch):
    long_level = r(INTEGER, [1] * 20_000, levels=["x" * 100_000], class_=["factor"])
    for column in (r_compact("compact_intseq", r(REAL, [2e9, 1, 1])), long_level):
        with pytest.raises(InputError, match="unpacks to more"):
            read_r(rds(r_frame(time=column)))
    monkeypatch.setattr(r_files, "MAX_TEXTS", 100)
    WRITERS["rds"](pd.DataFrame({"cause": ["wear", "usé"] * 51}), "log")
    with pytest.raises(InputError, match="more texts than the limit"):
        read_table("log")
    wide = b'<table:table-cell table:number-columns-repeated="2000000000"><text:p>1</text:p>'
    for row in (([1], 10**12), [wide + b"</table:table-cell>"], ([], 10**12)):
        write_ods("log", Log=[["time"], row, [1]])
        with pytest.raises(InputError, match="the limit of"):
            read_table("log")


@pytest.mark.parametrize("write", [write_xls, write_ods])
def test_workbooks(write, caplog):
    day = datetime.datetime(2020, 4, 3, 14, 30)
    label = b"""<table:table-cell office:value-type="float" office:value="1.1">
        <text:p>1,10</text:p></table:table-cell>"""
    if write is write_xls:
        day, label = (day, "D-MMM-YY"), (1.1, "0.00")
    log = [["Title"], [], [*EXPECT, "day"], ["A", 2, 1.1, day], [], ["A", "#DIV/0!", label]]
    write("log", Notes=[["About"]], Hidden=log, Log=log, Blank=[])
    table = read_table("log", expect=EXPECT)
    assert "Read the sheet 'Log' of log, and not 'Notes'." in caplog.text
    assert list(table.text("cause")) == ["1.1", "1.10"]
    assert table.dates("day")[0] == pd.Timestamp(2020, 4, 3, 14, 30)
    with pytest.raises(InputError, match="row 6 of log: time '#DIV/0!' is not a number"):
        table.numbers("time")
    assert len(read_table("log", expect=EXPECT, options=ReadOptions(sheet="hidden"))) == 2


def test_the_shorthand_of_ods():
    twice = b"""<table:table-cell table:number-columns-repeated="2" office:value-type="string">
        <office:annotation><text:p>a comment</text:p></office:annotation>
        <text:p>worn<text:s/><text:span>out</text:span></text:p></table:table-cell>"""
    filler = b'<table:table-cell table:number-columns-repeated="16000"/>'
    rows = [["a", "b", "c", "d", filler], ([None, twice, 3, filler], 2), ([filler], 1_048_000)]
    write_ods("log", Log=rows)
    table = read_table("log")
    assert [list(table.text(name)) for name in "abcd"] == [
        [x] * 2 for x in ("", "worn out", "worn out", "3")
    ]
    write_ods("log", Log=[["time"], [1], [b'<table:table-cell table:formula="of:=1+2"/>']])
    with pytest.raises(InputError, match=r"A3 .* formula without its value"):
        read_table("log")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_that_are_numbers_outrank_their_codes(write):
    labels = {"time": {1: "1100", 2: "12.5"}, "dose": {1: "1 mg", 2: "2 mg"}, "age": {1: "9 h"}}
    write(pd.DataFrame(dict.fromkeys(labels, (1, 2))), "log", variable_value_labels=labels)
    table = read_table("log")
    assert (table.numbers("time").tolist(), table.numbers("dose").tolist()) == (
        [1100, 12.5],
        [1, 2],
    )
    with pytest.raises(InputError, match="age '9 h' is not a number"):
        table.numbers("age")


@pytest.mark.parametrize("save", ["to_stata", "to_parquet"])
def test_single_precision_is_read_as_it_was_typed(save):
    getattr(pd.DataFrame({"time": np.float32([10.1, np.nan]), "n": 1}), save)("log")
    assert_array_equal(read_table("log").numbers("time"), [10.1, np.nan])


APRIL_2020 = (datetime.date(2020, 4, 1) - datetime.date(1582, 10, 14)).total_seconds()


@pytest.mark.parametrize(
    ("display", "number"),
    [
        *[(display, 22_006) for display in ("%td", "%-td", "%-tdDD/NN/CCYY", "%d", "%-d")],
        *[(display, 22_006 * 86_400_000) for display in ("%tc", "%-tC")],
        *[("%-tm", 60 * 12 + 3), ("%-tq", 60 * 4 + 1), ("%tw", 60 * 52 + 13)],
        *[(display, APRIL_2020) for display in ("MOYR8", "QYR6", "WKYR10", "EDATE10", "DATE9")],
    ],
)
def test_every_display_of_a_date(display, number):
    write = pyreadstat.write_dta if "%" in display else pyreadstat.write_sav
    write(pd.DataFrame({"day": [number, np.nan], "n": 1}), "log", variable_format={"day": display})
    day, none = read_table("log").dates("day")
    assert (day, pd.isna(none)) == (pd.Timestamp(2020, 4, 1), True)


def xlsx_as_seen():
    book = openpyxl.Workbook()
    for row in SEEN:
        book.active.append(row)
    for block in "C2:C3", "A4:B4":
        book.active.merge_cells(block)
    book.active.row_dimensions[3].hidden = True
    book.save("log")


def xls_as_seen():
    sheet = (book := xlwt.Workbook()).add_sheet("Log", cell_overwrite_ok=True)
    for number, row in enumerate(SEEN):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    sheet.merge(1, 2, 2, 2)
    sheet.merge(3, 3, 0, 1)
    sheet.row(2).hidden = True
    book.save("log")


def ods_as_seen():
    def merged(value, way):
        spanning = f'<table:table-cell table:number-{way}-spanned="2" '
        return ods_cell(value).replace("<table:table-cell ", spanning).encode()

    covered = b"<table:covered-table-cell/>"
    rows = [[1, 2, merged("wear", "rows")], ([3, 4, covered], '1" table:visibility="filter')]
    write_ods("log", Log=[SEEN[0], *rows, [merged(5, "columns"), covered]])


SEEN = [["lower", "upper", "cause"], [1, 2, "wear"], [3, 4], [5]]


@pytest.mark.parametrize("write", [xlsx_as_seen, xls_as_seen, ods_as_seen])
def test_merged_cells_and_hidden_rows(write, caplog):
    write()
    table = read_table("log")
    assert list(table.text("cause")) == ["wear", "wear", ""]
    assert list(table.numbers("upper")) == [2, 4, 5]
    assert "1 hidden or filtered row (the first is row 3)" in caplog.text
    assert "each cell that it covers (C2, 2 in all)" in caplog.text


@pytest.mark.parametrize("group", ["Interval", "Time"])
@pytest.mark.parametrize("expect", [["time", "count"], ["start"]])
def test_headings_of_two_rows_beside_a_tall_note(group, expect):
    book = openpyxl.Workbook()
    for row in [group, None, "Count", "a note"], ["Start", "End"], [0, 10, 2], [10, 20, 3]:
        book.active.append(row)
    for block in "A1:B1", "C1:C2", "D1:D4":
        book.active.merge_cells(block)
    book.save("lives.xlsx")
    table = read_table("lives.xlsx", expect=expect)
    found = [list(table.numbers(name)) for name in ("start", "end", "count")]
    assert found == [[0, 10], [10, 20], [2, 3]]


def test_a_strict_workbook_is_named():
    xlsx_as_seen()
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006"
    with ZipFile("log") as book, ZipFile("strict.xlsx", "w") as strict:
        for name in book.namelist():
            part = book.read(name).replace(usual, b"purl.oclc.org/ooxml/spreadsheetml")
            strict.writestr(name, part)
    with pytest.raises(InputError, match=r"Strict Open XML workbook\. Save it as"):
        read_table("strict.xlsx")
