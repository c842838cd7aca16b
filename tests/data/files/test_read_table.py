import bz2
import datetime
import gzip
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from simstudy import InputError
from simstudy.data.files import ReadOptions, read_table
from simstudy.data.files.unused import unused_columns

EXPECT = ("system", "time", "cause")
PLAIN = "system,time,cause\nPé,1200.5,1.1\nPé,5000,1.10\nB,,\n"


def read(content, encoding="utf-8", **options):
    Path("log.csv").write_bytes(content.encode(encoding))
    return read_table("log.csv", expect=EXPECT, options=ReadOptions(**options))


def assert_is_the_plain_table(table):
    assert_array_equal(table.numbers("time"), [1200.5, 5000, np.nan])
    assert list(table.text("system")) == ["Pé", "Pé", "B"]
    assert list(table.text("cause")) == ["1.1", "1.10", ""]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding, caplog):
    assert_is_the_plain_table(read(PLAIN, encoding))
    assert ("--encoding" in caplog.text) == (encoding == "cp1252")


def test_an_encoding_is_found_from_the_whole_file_or_given():
    assert read("cause\n" + "a\n" * 150_000 + "é\n", "cp1252").text("cause")[-1] == "é"
    Path("log.csv").write_text("cause\nшип\n", encoding="cp1251")
    given = read_table("log.csv", options=ReadOptions(encoding="cp1251"))
    assert given.text("cause")[0] == "шип"


@pytest.mark.parametrize("padding", [1, 2, 3, 8, 64])
@pytest.mark.parametrize("label", ["wear", "Verschleiß"])
def test_trailing_zero_bytes_do_no_harm_or_are_named(label, padding):
    content = f"time,cause\n10,crack\n17,{label}\n24,crack\n31,{label}\n" + "\0" * padding
    expected = ["crack", label] * 2
    try:
        outcome = list(read(content).text("cause"))
    except InputError as error:
        outcome = str(error)
    assert outcome == expected or "zero bytes" in outcome
    table = read_table("log.csv", options=ReadOptions(encoding="utf-8"))
    assert list(table.text("cause")) == expected


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_stray_byte_in_utf_8_is_located(mark):
    Path("log.csv").write_bytes(f"{mark}time,cause\n1,Verschleiß\n".encode() + b"2,caf\xe9\n")
    with pytest.raises(InputError, match="line 3 has the byte 0xE9"):
        read_table("log.csv", options=ReadOptions(encoding="utf-8"))


SAVED_AS = {
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "  "),
    "title": "Failure time by system, and cause\nTime,12:30\n\n" + PLAIN,
    "declared": "sep=;\n" + PLAIN.replace(",", ";"),
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "names": PLAIN.replace("system,time,cause", " SYSTEM ,Time (h), Cause"),
    "stray spaces": PLAIN.replace(",", " , ").replace("1.10", '"1.10" '),
    "last separator": PLAIN.replace("0\n", "0,\n"),
    "short row": PLAIN.replace("B,,", "B"),
    "decomposed accent": PLAIN.replace("é", "e\u0301", 1),
    "german": "system;time;cause\nPé;1.200,5;1.1\nPé;5.000;1.10\nB;;\n",
    "french": "system;time;cause\nPé;1\u202f200,5;1.1\nPé;5\xa0000;1.10\nB;;\n",
    "thousands": 'system,time,cause\nPé,"1,200.5",1.1\nPé,"5,000",1.10\nB,NA,\n',
    "exponents": PLAIN.replace("5000", "+5E+03").replace("B,", "B,."),
    "row names of R": '"system" "time" "cause"\n"1" Pé 1200.5 1.1\n"2" Pé 5000 1.10\n"3" B NA ""\n',
    "sorted in R": '"system" "time" "cause"\n"7" Pé 1200.5 1.1\n"2" Pé 5000 1.10\n"3" B NA ""\n',
    "named in R": '"system";"time";"cause"\n"x";Pé;1200,5;1.1\n"y";Pé;5000;1.10\n"z";B;NA;\n',
    "units": PLAIN.replace("cause\n", "cause\n,(hours),\n"),
    "totals": PLAIN + "Total,6200.5,\n\nSource: the workshop\n",
    "comments": "# time by system\n" + PLAIN.replace("B,,", "# second site\nB,,"),
    "joined": PLAIN.replace("B,,", "system,time,cause\nB,,"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them(content):
    assert_is_the_plain_table(read(content))


@pytest.mark.parametrize(
    ("content", "options", "numbers"),
    [
        ("time\n8,96\n12\n", {}, [8.96, 12]),
        ("time\n4.987\n7.374\n", {}, [4.987, 7.374]),
        ("time,x\n1.200,1\n850,1\n", {}, [1.2, 850]),
        ("time;x\n5,000;1\n0,125;1\n", {}, [5, 0.125]),
        ('time,x\n"5,000",1\n', {"decimal": "."}, [5000]),
        ('time,x\n"5,000",1\n', {"decimal": ","}, [5]),
        ("time\n-Inf\n\u22122\n\uff11\uff12\n1'000\n", {}, [-np.inf, -2, 12, 1000]),
    ],
)
def test_numbers(content, options, numbers):
    assert_array_equal(read(content, **options).numbers("time"), numbers)


def test_another_column_of_numbers_settles_the_decimal_mark():
    assert read("time;end\n5,000;7,5\n").numbers("time", beside=["end", "absent"]) == [5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'time,x\n12,1\n"5,000",1\n',
            r"row 3 of log.csv: time '5,000' could be 5000 or 5\. .*--dec",
        ),
        ("time;cause\n5.000;1.1\n", "could be 5000 or 5"),
        ("time\n850\n1.200\n", "could be 1200 or 1.2"),
        ("time;x\n1.5;1\n2.5;1\n3,5;1\n", "row 4 .* decimal mark '.'"),
        ("Title\n\ntime\n1\n\nabout 3\n", "row 6 of log.csv: time 'about 3' is not a number"),
        ("time\n1\n2\n#DIV/0!\n", "row 4 .* not a number"),
        ("time\n10\xb3\n", "not a number"),
        ("time,cause\n1,5,a\n", "row 2 of log.csv has 3 cells.*row.names = FALSE"),
        ('time,cause\n1,a\n2,"b\n3,c\n', "row 3 of log.csv has a quotation mark"),
        ("tme,x\n1,2\n", "no column 'time'. Did you mean 'tme'"),
        ("1,2\n3,4\n", "first row must name the columns"),
        ("Time,TIME\n1,2\n", "2 columns 'time'"),
        (" \n", "is empty"),
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers("time")


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_numbers_come_back_to_the_last_bit(numbers):
    table = read("time,x\n" + "".join(f"{number!r},1\n" for number in numbers))
    assert table.numbers("time").tolist() == numbers


@given(st.text('time,;\t"\n\r 10.\0', max_size=30))
def test_any_text_is_read_or_refused(content):
    try:
        table = read(content)
        assert len(table.numbers("time")) == len(table)
    except InputError:
        pass


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2020-04-03", "2020-04-23 14:30"], {}),
        (["2020/4/3", "2020-04-23T14:30:00"], {}),
        (["03/04/2020", "23/04/2020 14:30"], {}),
        (["3.4.20", "23.4.20 14:30"], {}),
        (["4/3/2020", "4/23/2020 2:30 PM"], {}),
        (["3 Apr 2020", "April 23, 2020 14:30"], {}),
        (["03-Apr-20", "23apr2020 14:30"], {}),
        (["03/04/2020", "2020-04-23 14:30"], {"day_first": True}),
        (["2020-04-03 02:00+02:00", "2020-04-23T14:30Z"], {}),
    ],
)
def test_dates(cells, options):
    table = read("time;x\n" + "".join(f"{cell};1\n" for cell in [*cells, ""]), **options)
    assert table.holds_dates("time")
    dates = table.dates("time").tz_localize(None)
    assert list(dates[:2]) == [pd.Timestamp(2020, 4, 3), pd.Timestamp(2020, 4, 23, 14, 30)]
    assert dates[2] is pd.NaT


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2020", "03/04/2020"], "row 3 .*'03/04/2020' .*--day-first or --month-first"),
        (["23/04/2020", "04/23/2020"], "row 3 .* not a date with the day first"),
        (["2020-02-30"], "not a date"),
        (["2020-02-03", "12"], "row 3 .* not a date"),
        (["2020-02-03 10:00Z", "2020-02-04 10:00"], "no time zone"),
    ],
)
def test_doubtful_dates(cells, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(["time", *cells])).dates("time")


def test_frames_and_parquet():
    frame = pd.DataFrame(
        {"System": ["Pé", "Pé", "B"], "time": [1200.5, 5000, None], "cause": ["1.1", "1.10", None]}
    )
    frame.to_parquet("log.data")
    for source in (frame, frame.set_index("System"), frame.astype("category"), "log.data"):
        assert_is_the_plain_table(read_table(source))
    table = read_table(pd.DataFrame({"a": [1.0, np.nan], "b": [2**60 + 1, 3], "c": [1.234, "2,5"]}))
    assert list(table.text("a")) == ["1", ""]
    assert list(table.text("b")) == [str(2**60 + 1), "3"]
    assert list(table.numbers("c")) == [1.234, 2.5]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def test_workbooks():
    rows = [["Pé", 1200.5, 1.1, datetime.date(2020, 4, 3)], [], ["Pé", "5000", 1.1], ["B"]]
    book = workbook(Notes=[["About time"]], Log=[["Title"], [*EXPECT, "day"], *rows])
    book["Log"]["C5"].number_format = "0.00"
    book.save("log.xlsx")
    table = read_table("log.xlsx", expect=EXPECT)
    assert_is_the_plain_table(table)
    assert table.row(1) == "row 5 of log.xlsx"
    assert table.dates("day")[0] == pd.Timestamp(2020, 4, 3)


def test_doubtful_workbooks():
    workbook(A=[["time"], [1]], B=[["time"], [2]], C=[["time"], ["=1+2"]]).save("log.xlsx")
    with pytest.raises(InputError, match=r"'A', 'B', 'C'\. Choose with --sheet"):
        read_table("log.xlsx", expect=EXPECT)
    assert read_table("log.xlsx", options=ReadOptions(sheet="b")).numbers("time") == [2]
    with pytest.raises(InputError, match=r"A2 .* formula without its value"):
        read_table("log.xlsx", options=ReadOptions(sheet=4))


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0", b"\x81\x8d"])
def test_unreadable_files(start):
    Path("log").write_bytes(start + b"rest")
    with pytest.raises(InputError, match="log"):
        read_table("log")


def test_the_row_limit_applies_before_parsing():
    Path("log.csv").write_text('time\n"unclosed\n' + "1\n" * 10)
    with pytest.raises(InputError, match="limit of 5"):
        read_table("log.csv", max_rows=5)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.dta", b"<stata_dta><header>", "not a readable Stata file.*Save it again"),
        ("a.DTA", b"\x72\x02\x01\x00\x02\x00", "not a readable Stata file"),
        ("a.sav", b"$FL2@(#) SPSS DATA FILE", "not a readable SPSS file"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\3"), "not a readable R file.*saveRDS"),
        ("a.rds", b"X\n\0\0\0\3", "not a readable R file"),
        ("a.rda", bz2.compress(b"RDX3\n"), "not a readable R file"),
        ("a.RData", lzma.compress(b"RDX3\n"), "not a readable R file"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls.* without a password"),
        ("a.ods", b"PK\3\4mimetypeapplication/vnd.oasis.opendocument.spreadsheet", r"\.ods.* Save"),
        ("a.xls", b"<html><table>", "a web page.* Save the table as"),
        ("a.sas7bdat", b"\0" * 12, "a SAS file. Save the table as"),
        ("a.mtw", b"\xd0\xcf\x11\xe0\0", "a Minitab file"),
        ("a.csv.gz", gzip.compress(b"time\n1\n"), "compressed file. Unpack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files_and_other_formats_are_named_with_the_mend(name, start, message):
    Path(name).write_bytes(start)
    with pytest.raises(InputError, match=message):
        read_table(name)


@pytest.mark.parametrize("name", ["log.xls", "log.dta"])
def test_text_is_read_under_any_suffix(name):
    Path(name).write_text(PLAIN, encoding="utf-8")
    assert_is_the_plain_table(read_table(name))


def test_data_without_a_heading_are_found_in_every_format():
    rows = [["time", None, "note"], [1, 7], [2, None, "x", None, 9]]
    workbook(Log=rows).save("log.xlsx")
    Path("log.csv").write_text("time,,note,,\n1,7,,,\n2,,x,,9\n")
    for source in ("log.xlsx", "log.csv", pd.read_csv("log.csv")):
        table = read_table(source, expect=EXPECT, options=ReadOptions(ignore="note,Column 5"))
        found = [(c.name, c.titled, c.ignored) for c in unused_columns(table, ["time"])]
        assert found == [
            ("column 2", False, False),
            ("note", True, True),
            ("column 5", False, True),
        ]


def test_rows_that_are_longer_than_the_header(caplog):
    workbook(Log=[["system", "time"], ["A", 1], ["B", 2, 3], [None, None, "note"]]).save("log.xlsx")
    Path("log.csv").write_text("system,time\nA,1\nB,2,3\n")
    for source in ("log.xlsx", "log.csv"):
        *_, (_, _, last) = read_table(source, expect=EXPECT, ragged=True).split()
        assert_array_equal(last.numbers("column 3"), [np.nan, 3])
    assert "Skipped 1 row of log.xlsx with cells only to the right of the table." in caplog.text
