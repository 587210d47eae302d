"""One small table, saved in many ways."""

import bz2
import gzip
import io
import lzma
import random
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import polars as pl
import pytest

from controller.errors import UserError
from twin.inputs.files import read_data_files

HEADER = "time,load_w,temp_c\n"
ROWS = "2024-01-01T00:00:00Z,1234.5,-2.5\n2024-01-01T01:00:00Z,300,0\n2024-01-01T02:00:00Z,450.25,1.5\n"
TEXT = HEADER + ROWS
GERMAN = TEXT.replace(",", ";").replace(".", ",")
TABLE = [
    (datetime.fromisoformat(f"2024-01-01 0{hour}:00"), load_w, temp_c)
    for hour, load_w, temp_c in [(1, 1234.5, -2.5), (2, 300, 0), (3, 450.25, 1.5)]
]


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", text)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def parquet(zone):
    table = pl.DataFrame(TABLE, schema=["time", "load_w", "temp_c"], orient="row")
    table.with_columns(pl.col("time").dt.replace_time_zone(zone)).write_parquet(saved := io.BytesIO())
    return saved.getvalue()


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "code page": TEXT.replace("temp_c", "Außentemperatur (°C)").encode("cp1252"),
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"'),
    "typographic minus": TEXT.replace("-2.5", "\u22122.5"),
    "accountant's minus": TEXT.replace("-2.5", "(2.5)"),
    "units in cells": TEXT.replace("1234.5", "1.2345 kW").replace("300", "300 W"),
    "spaces and quotes": TEXT.replace("1234.5", '"1234.5"').replace(",", ", "),
    "titles": "sep=,\nMy house\nDate,2024-02-01\nFrom,2024-01-01,2024-01-02\n\n" + TEXT,
    "row of units": "Time,Load,Temperature\n,W,°C\n" + ROWS,
    "units twice": HEADER + "-,[W],[°C]\n" + ROWS,
    "group names": "Time,House,Weather\n" + TEXT,
    "capitals": TEXT.upper(),
    "unnamed time": TEXT.removeprefix("time"),
    "empty rows": TEXT.replace("\n", "\n,,\n \n"),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "comments and totals": TEXT + "# a, b, c, d 1\nTotal,1984.75,\nExported on 2024-02-01\n",
    "header again": TEXT + TEXT,
    "newest first": HEADER + "\n".join(reversed(ROWS.splitlines())),
    "line break in a cell": TEXT.replace("temp_c", "temp_c,note").replace("-2.5", '-2.5,"a\nb"'),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(GERMAN),
    "xlsx": workbook(Info=[["Made by hand"]], Data=[["Title"], [], ["time", "load_w", "temp_c"], *TABLE]),
    "xlsx with a sheet a month": workbook(
        A=[["time", "load_w", "temp_c"], *TABLE[:2]], B=[["time", "load_w", "temp_c"], *TABLE[2:]]
    ),
    "xlsx with date and time apart": workbook(
        A=[
            ["Date", "Time", "load_w", "temp_c"],
            *([date(2024, 1, 1), time(at.hour), *row] for at, *row in TABLE),
        ]
    ),
    "parquet": parquet("Europe/Copenhagen"),
    "parquet with no zone": parquet(None),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_values(read, way):
    file = read(SAVED[way])
    assert list(file.columns["load_w"].values) == pytest.approx([1234.5, 300, 450.25])
    assert list(file.columns["temp_c"].values) == [-2.5, 0, 1.5]
    start_s = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
    assert list(file.columns["load_w"].edges_s - start_s) == [0, 3600, 7200, 10800]
    assert file.step_s == 3600


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "data.csv: the file is empty"),
        (HEADER, "has a header but no rows"),
        (ROWS, "found no header"),
        (TEXT.replace("300", "about 300"), "data.csv, line 3: 'about 300' under 'load_w' is not a number"),
        (TEXT.replace("300", "300 kWh"), "line 3: '300 kWh'"),
        ("\nTitle\n" + TEXT.replace("450.25", "450,25"), "line 6: 4 cells under 3 headers"),
        (
            GERMAN.replace("450,25", "450.25"),
            "line 4: '450.25' under 'load_w' is not a number in W with a decimal c",
        ),
        (TEXT.replace(",300", ',"300'), "line 3: unexpected end of data; check the quotes"),
        (
            TEXT.replace("2024-01-01T01", "2024-13-01T01"),
            "line 3: '2024-13-01T01:00:00Z' under 'time' is not",
        ),
        (TEXT.replace("2024-01-01T01:00:00Z", ""), "line 3: '' under 'time' is not a time"),
        (TEXT + "2024-01-01T03:00:00Z;1;2\n", "line 5"),
        (
            TEXT + "time,temp_c,load_w\n" + ROWS,
            "line 6: 'load_w' has another value for the same time in line 2",
        ),
        (
            TEXT + "2024-01-01T01:00:00Z,301,0\n",
            "line 5: 'load_w' has another value for the same time in line 3",
        ),
        (gzip.compress(TEXT.encode())[:-12], "damaged or cut short"),
        (SAVED["xlsx"][:500], "damaged or cut short"),
        (SAVED["parquet"][:500], "damaged or cut short"),
    ],
    ids=lambda value: repr(value)[-25:],
)
def test_a_fault_is_named_with_its_line(refusal, content, message):
    assert message in refusal(content)


def test_a_stray_cell_cannot_take_all_memory(refusal):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "time", 1
    book.save(saved := io.BytesIO())
    assert "delete any stray ones" in refusal(saved.getvalue())


def test_a_missing_file_or_a_folder_is_named(refusal, tmp_path):
    assert refusal(tmp_path / "absent.csv").endswith("absent.csv: No such file or directory")
    assert "not a file" in refusal(tmp_path)


def test_a_mark_that_may_be_either_is_asked_about_unless_another_cell_tells(read, refusal, hourly):
    either = hourly("load_w", ["987", "1.234", "2.500"], ";")
    assert "line 3: '1.234' may have a decimal mark or a thousands mark" in refusal(either)
    assert list(read(either, "load_w=load_w,decimal-comma").columns["load_w"].values) == [987, 1234, 2500]
    told = hourly("load_w;temp_c", ["987;1,5", "1.234;2"], ";")
    assert list(read(told).columns["load_w"].values) == [987, 1234]


def test_files_with_the_same_columns_are_joined(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(3)]
    for path, row in zip(paths, ROWS.splitlines(), strict=True):
        path.write_text(HEADER + row)
    (file,) = read_data_files(paths[::-1], ZoneInfo("UTC"))
    assert list(file.columns["load_w"].values) == [1234.5, 300, 450.25]


def test_polars_is_imported_only_to_read():
    code = "import sys, twin.inputs.files; print('polars' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.filterwarnings("error")
def test_mangled_files_are_read_or_refused_and_never_crash(read):
    chance = random.Random(1)
    pieces = [
        *(bytes([byte]) for byte in b'\n\r,;"-.:0 9e#\x00\xff'),
        b"1e308",
        b"99999999999999999999",
        b"time",
    ]
    outcomes = set()
    for _ in range(250):
        content = chance.choice(list(SAVED.values()))
        content = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content))
            content[at : at + chance.choice([0, 1, 1, 6])] = chance.choice(pieces)
        try:
            file = read(bytes(content))
        except UserError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for series in file.columns.values():
            assert np.isfinite(series.values).all()
            assert (np.diff(series.edges_s) > 0).all()
    assert outcomes == {"read", "refused"}
