"""Workbooks, archives, sizes, and files or arguments that cannot be used."""

import gzip
import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from pp_derplan import read_profile
from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits

HOURS = pd.date_range("2024-01-15", periods=24, freq="h")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def stamped(value):
    return [["Time", "MW"], *([hour.to_pydatetime() - timedelta(milliseconds=3), value] for hour in HOURS)]


def test_workbook_with_a_cover_sheet_and_an_offset_table(read):
    table = [["Export"], [], *([None, *row] for row in stamped(1.234))]
    series = read(workbook(Cover=[["Created", datetime(2024, 2, 1)]], Data=table))
    assert list(series.index) == list(HOURS)
    assert set(series) == {1.234}


def test_workbook_with_dates_and_times_up_to_24_00(read):
    ends = [*(time(hour) for hour in range(1, 24)), timedelta(days=1)]
    series = read(workbook(Data=[["Date", "Time", "MW"], *([date(2024, 1, 15), end, 2] for end in ends)]))
    assert list(series.index) == list(HOURS)


def test_workbook_with_csv_lines_in_one_column(read, day):
    assert read(workbook(Data=[[line] for line in day()])).sum() == pytest.approx(0.3)


def test_several_sheets(read):
    content = workbook(North=stamped(1), South=stamped(2))
    with pytest.raises(InputError, match="Pass sheet= with one of: 'North', 'South'"):
        read(content)
    assert set(read(content, sheet="South")) == {2}
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read(content, sheet="south")


def test_another_code_page(read, day):
    content = "\n".join(day("czas,Zużycie (kW)")).encode("cp1250")
    assert "cp1252" in read(content).attrs["summary"]
    assert "Zużycie" in read(content, encoding="cp1250").attrs["summary"]


def test_a_file_past_the_size_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(InputError, match=r"huge.csv: The file is past the limit of 200 MB"):
        read_profile(tmp_path / "huge.csv", "load")


def test_archives_count_unpacked(read, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_BYTES", 100_000)
    with zipfile.ZipFile(stream := io.BytesIO(workbook(Data=stamped(1))), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", " " * 100_000)
    for content in (gzip.compress(b"0" * 100_001), stream.getvalue()):
        assert len(content) < 100_000
        with pytest.raises(InputError, match=r"past the limit of 0.1 MB"):
            read(content)


@pytest.mark.parametrize(("limit", "message"), [("MAX_ROWS", "20 rows"), ("MAX_CELLS", "20 cells")])
def test_rows_and_cells_are_limited(read, day, monkeypatch, limit, message):
    monkeypatch.setattr(size_limits, limit, 20)
    for content in (day(), workbook(Data=stamped(1))):
        with pytest.raises(InputError, match=f"past the limit of {message}"):
            read(content)


@pytest.mark.parametrize("other", [[["a", "b"]] * 20, [["1;2;3;4"]] * 10], ids=["cells", "lines in one cell"])
def test_the_sheets_of_a_workbook_count_together(read, monkeypatch, other):
    monkeypatch.setattr(size_limits, "MAX_CELLS", 100)
    content = workbook(Data=stamped(1), Second=other, Third=other)
    with pytest.raises(InputError, match=r"together are past the limit of 100 cells\. Pass sheet="):
        read(content)
    assert len(read(content, sheet="Data")) == 24


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,kW\n", "No rows with a date"),
        (b"kW\n1\n2\n3\n", "bare lists of values"),
        (b"time,kW\n2024-01-15 00:00,1\n", "no time of day"),
        (b"date,time,kW\n2024-01-15,00:00,1\n", "too few stamps"),
        (b"<!DOCTYPE html><p>Log in</p>", "neither a CSV file nor"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "neither a CSV file nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
        (b"PK\x03\x04 and no more", "no workbook"),
        (gzip.compress(b"time,kW\n" * 99, mtime=0)[:-12], "damaged or cut short"),
        (b'time,kW\n"' + b"2024-01-15 00:00,1\n" * 9, "Row 2 opens a quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files(read, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read(content)


def test_unusable_paths(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "cannot be opened"), (tmp_path, "not a file"), (7, "of type int")):
        with pytest.raises(InputError, match=message):
            read_profile(path, "load")


def test_all_bad_arguments_are_listed(read, day):
    with pytest.raises(InputError) as caught:
        read(day(), stamps="ende", unit="EUR/MWh", timezone="Mars", max_gap_hours=-1, column=1.5, net="case33bw")
    assert len(caught.value.problems) == 6
    assert "Did you mean 'end'?" in str(caught.value)
