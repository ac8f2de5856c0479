"""The same series, saved in other ordinary ways, reads the same."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan import read_profile

FORMS = [
    "%Y-%m-%d|%H:%M",
    "%Y/%m/%d|%H:%M:%S",
    "%d.%m.%Y|%H:%M",
    "%d/%m/%Y|%H:%M",
    "%m/%d/%Y|%I:%M %p",
    "%d %b %Y|%H:%M",
]
UNITS_PER_KW = {"kW": 1, "W": 1000, "MW": 0.001, "kWh": 1, "Wh": 1000}

series_of_days = st.fixed_dictionaries(
    {
        "first": st.sampled_from(["2023-03-25", "2023-10-28", "2024-02-28", "2023-12-31"]),
        "zone": st.sampled_from(["Europe/Berlin", "Europe/Lisbon", "UTC"]),
        "minutes": st.sampled_from([15, 30, 60]),
        "seed": st.integers(0, 99),
    }
)
ways_to_save = st.fixed_dictionaries(
    {
        "form": st.sampled_from(FORMS),
        "split": st.booleans(),
        "stamps": st.sampled_from(["start", "end", "both"]),
        "unit": st.sampled_from(list(UNITS_PER_KW)),
        "decimal": st.sampled_from(".,"),
        "separator": st.sampled_from(",;\t|"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newest_first": st.booleans(),
        "value_first": st.booleans(),
        "framed": st.booleans(),
        "packed": st.booleans(),
    }
)


def made_up_kw(first, zone, minutes, seed):
    last = pd.Timestamp(first) + pd.Timedelta(days=2)
    starts = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(seed).integers(-400, 8000, len(starts)) / 4, starts)


def columns_of(kw, way):
    step = kw.index[1] - kw.index[0]
    sides = {"start": {"": kw.index}, "end": {"": kw.index + step}, "both": {" from": kw.index, " to": kw.index + step}}
    columns = {}
    for side, times in sides[way["stamps"]].items():
        date, time = way["form"].split("|")
        forms = {"Date": date, "Time": time} if way["split"] else {"Time": f"{date} {time}"}
        columns |= {name + side: times.strftime(form) for name, form in forms.items()}
    values = kw * UNITS_PER_KW[way["unit"]] * (step / pd.Timedelta(hours=1) if "h" in way["unit"] else 1)
    value = {f"Zähler ({way['unit']})": [f"{value:.8f}".replace(".", way["decimal"]) for value in values]}
    return value | columns if way["value_first"] else columns | value


def saved(kw, way):
    columns = columns_of(kw, way)
    rows = [list(columns), *list(zip(*columns.values(), strict=True))[:: -1 if way["newest_first"] else 1]]
    if way["framed"]:
        rows = [["Meter report"], ["Created", "2025-05-20"], [], *rows, [], ["End of report"]]
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=way["separator"], quoting=way["quoting"], lineterminator=way["line_end"]).writerows(rows)
    content = text.getvalue().encode(way["encoding"])
    return gzip.compress(content) if way["packed"] else content


@pytest.mark.long
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(days=series_of_days, way=ways_to_save)
def test_any_ordinary_csv_reads_the_same(tmp_path_factory, days, way):
    kw = made_up_kw(**days)
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(saved(kw, way))
    series = read_profile(path, "load", timezone=days["zone"], quiet=True)
    assert series.index.equals(kw.index)
    assert series.to_numpy() == pytest.approx(kw.to_numpy() / 1000)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(days=series_of_days)
def test_a_workbook_written_by_pandas_reads_the_same(tmp_path_factory, days):
    kw = made_up_kw(**days)
    path = tmp_path_factory.getbasetemp() / "saved.xlsx"
    kw.tz_localize(None).rename("kW").to_excel(path)
    series = read_profile(path, "load", timezone=days["zone"], quiet=True)
    assert series.index.equals(kw.index)
    assert series.to_numpy() == pytest.approx(kw.to_numpy() / 1000)
