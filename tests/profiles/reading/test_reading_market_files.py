"""The ways in which markets and their meters write time: market time, numbered intervals, hour ranges, NEM12."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")


def steps(date, zone=None, step="h", n_days=1):
    return pd.date_range(date, pd.Timestamp(date) + pd.Timedelta(days=n_days), freq=step, tz=zone, inclusive="left")


def assert_counts(series, times):
    assert list(series.index) == list(times)
    assert series.to_numpy() == pytest.approx(np.arange(len(times)))


@pytest.mark.parametrize("zone", ["Australia/Sydney", "Australia/Adelaide", None])
@pytest.mark.parametrize(
    "header",
    ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "Region,Settlement Date,Scheduled Demand (MW),Spot Price ($/MWh)"],
)
def test_aemo_keeps_standard_time_in_summer(read, header, zone):
    times = steps("2025-02-03", "UTC+10:00", "30min")
    rows = [f"VIC1,{time + times.freq:%Y/%m/%d %H:%M:%S},5000,{n}" for n, time in enumerate(times)]
    assert_counts(read([header, *rows], "price", unit="AUD/MWh", timezone=zone), times)


@pytest.mark.parametrize(
    ("header", "mark", "zone", "offset"),
    [
        ("Time (AEST),MW", "", "Australia/Sydney", "UTC+10:00"),
        ("NEM time,MW", "", "Australia/Sydney", "UTC+10:00"),
        ("All hours are Eastern Standard Time (EST)\n\nTime,MW", "", "America/Chicago", "UTC-05:00"),
        ("Time (local standard time),MW", "", "Europe/Berlin", "UTC+01:00"),
        ("Time,MW", " CST", "America/Chicago", "UTC-06:00"),
    ],
)
def test_a_file_that_says_standard_time(read, header, mark, zone, offset):
    times = steps("2024-01-15" if "Australia" in zone else "2024-07-15", offset)
    rows = [f"{time:%Y-%m-%d %H:%M}{mark},{n}" for n, time in enumerate(times)]
    assert_counts(read([header, *rows], timezone=zone, stamps="start"), times)


def test_a_name_that_may_mean_standard_time_is_pointed_out(read):
    times = steps("2024-07-15", "UTC-05:00")
    lines = ["Time (EST),MW", *(f"{time:%Y-%m-%d %H:%M},{n}" for n, time in enumerate(times))]
    with pytest.warns(PlanningWarning, match="names standard time.*timezone='UTC-05:00'"):
        read(lines, timezone="America/New_York")
    assert_counts(read(lines, timezone="UTC-05:00"), times)


def test_ieso_keeps_standard_time(read):
    lines = ["Date,Hour,HOEP", *(f"2024-07-15,{n + 1},{n}" for n in range(24))]
    assert_counts(read(lines, "price", unit="CAD/MWh", timezone="America/Toronto"), steps("2024-07-15", "UTC-05:00"))


@pytest.mark.parametrize("date", ["2025-03-09", "2025-11-02"])
@pytest.mark.parametrize(
    ("header", "row", "step"),
    [
        ("Delivery Date,Delivery Hour,Delivery Interval", "{day},{end},{part}", "15min"),
        ("Date,Interval,Hour", "{day},{part},{hour}", "5min"),
        ("Date,Hour,Minute", "{day},{hour},{minute}", "30min"),
        ("Date,Hour Ending,Quarter", "{day},{end:02}:00,{part}", "15min"),
        ("Fecha,Periodo", "{day},H{end}Q{part}", "15min"),
        ("Date,Hour", "{day},HE{end:02}", "60min"),
        ("Time,Period", "{day} {hour:02}:00,{part}", "15min"),
    ],
)
def test_an_hour_with_numbered_intervals(read, date, header, row, step):
    times = steps(date, "America/Chicago", step)
    length = int(step.removesuffix("min"))
    rows = [
        row.format(day=date, hour=t.hour, end=t.hour + 1, minute=t.minute, part=t.minute // length + 1) + f",{n}"
        for n, t in enumerate(times)
    ]
    assert_counts(read([f"{header},USD/MWh", *rows], "price", timezone="America/Chicago"), times)


@pytest.mark.parametrize(
    ("form", "encoding"),
    [
        (";{:02}\u00a0-\u00a0{:02}", "cp1252"),
        (";{:02}\u00a0-\u00a0{:02}", "mac_roman"),
        (";{}-{}", "utf-8"),
        (";{}h–{}h", "utf-8"),
        (" {:02}-{:02}", "utf-8"),
        (" Kl. {:02}-{:02}", "utf-8"),
        (";kl {:02}:00 - {:02}:00", "utf-8"),
        (";{} to {}", "utf-8"),
        (";{:02}00-{:02}00", "utf-8"),
        (";{}.00 - {}.00", "utf-8"),
    ],
)
def test_ranges_of_hours(read, form, encoding):
    times = steps("2023-10-28", "Europe/Oslo", n_days=2)
    rows = [f"{t:%d-%m-%Y}{form.format(t.hour, (t.hour + 1) % 24)};1,5;{n},0" for n, t in enumerate(times)]
    text = "\n".join(["Prices in EUR/MWh", ";Hours;SYS;NO1" if ";" in form else "Hours;SYS;NO1", *rows])
    assert_counts(read(text.encode(encoding), "price", column="NO1", timezone="Europe/Oslo"), times)


def test_ranges_of_hours_as_headings(read):
    lines = [",".join(["Date", *(f"{n:02}-{n + 1:02}" for n in range(24))])]
    lines += [",".join([f"2024-01-{15 + day}", *map(str, range(24 * day, 24 * day + 24))]) for day in (0, 1)]
    assert_counts(read(lines, unit="MW"), steps("2024-01-15", n_days=2))


def test_dst_on_the_second_pass_in_a_workbook(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Hour Ending", "NORTH", "WEST"])
    for n, end in enumerate(["01:00", "02:00", "02:00 DST", *(f"{hour:02}:00" for hour in range(3, 25))]):
        book.active.append([f"11/05/2023 {end}", 3.5, n])
    book.save(content)
    series = read(content.getvalue(), column="WEST", unit="MW", date_order="mdy", timezone="America/Chicago")
    assert_counts(series, steps("2023-11-05", "America/Chicago"))


@pytest.mark.parametrize(
    ("header", "form", "marks"),
    [
        ("Time", "2023-11-05 {}:00", (" DST", "")),
        ("Time", "2023-11-05 {}:00", (" (DST)", " (ST)")),
        ("Time", "2023-11-05 {}:00", (" CDT", " CST")),
        ("Date,Hour", "2023-11-05,{}", ("", "*")),
    ],
)
def test_other_marks_of_the_repeated_hour(read, header, form, marks):
    times = steps("2023-11-05", "America/Chicago")
    rows = [f"{form.format(t.hour)}{marks[n - 1] if n in (1, 2) else ''},{n}" for n, t in enumerate(times)]
    assert_counts(read([f"{header},MW", *rows], timezone="America/Chicago"), times)


@pytest.mark.parametrize("odd", [[0], [30], [30, 31], [71]])
@pytest.mark.parametrize("date", ["2024-02-05", "2024-03-29"])
def test_a_wrong_offset_on_a_complete_wall_clock(read, date, odd):
    times = pd.date_range(date, periods=72, freq="h", tz="Europe/Berlin")
    rows = [f"{t.isoformat()[:-6] + '+00:00' if n in odd else t.isoformat()},{n}" for n, t in enumerate(times)]
    with pytest.warns(PlanningWarning, match=f"The offset in row {odd[0] + 2}"):
        assert_counts(read(["time,MW", *rows], stamps="start", timezone="Europe/Berlin"), times)


def test_another_offset_for_the_right_instant_is_left_alone(read):
    times = steps("2024-02-05", "Europe/Berlin")
    rows = [f"{(t.tz_convert('UTC') if n == 9 else t).isoformat()},{n}" for n, t in enumerate(times)]
    assert_counts(read(["time,MW", *rows], timezone="Europe/Berlin"), times)


def channel(suffix, values, unit="kWh", minutes=30, nmi="6001234567", days=(3, 4), quality="A"):
    cells = ",".join(map(str, np.broadcast_to(values, 1440 // minutes)))
    records = [f"300,202502{day:02},{cells},{quality},,,20250210030000," for day in days]
    return [f"200,{nmi},E1E2B1Q1,1,{suffix},N1,M77,{unit},{minutes},", *records]


HEAD = "100,NEM12,202502100300,FROM,TO"


@pytest.mark.parametrize("head", [[HEAD], []])
def test_nem12(read, head):
    lines = [*head, *channel("B1", 0.5), *channel("Q1", 9, "kvarh"), *channel("E1", np.arange(48)), "500,O,S1,,", "900"]
    series = read(lines, timezone="Australia/Sydney")
    assert list(series.index) == list(steps("2025-02-03", "UTC+10:00", "30min", 2))
    assert series.to_numpy() * 1000 == pytest.approx(np.tile(2 * np.arange(48), 2))
    assert read(lines, "pv", installed_kw=4).to_numpy() == pytest.approx(0.25)


def test_nem12_with_a_controlled_load_and_a_second_site(read):
    lines = [HEAD, *channel("E1", 1), *channel("E2", 2), *channel("B1", 8), *channel("E1", 5, nmi="6007654321")]
    with pytest.raises(InputError, match=r"add them up, pass rows=\['6001234567', 'E1 import', 'E2 import'\]"):
        read(lines, rows="6001234567")
    assert read(lines, rows=["6001234567", "E1", "E2"]).to_numpy() == pytest.approx(0.006)
    assert read(lines, rows="6007654321").to_numpy() == pytest.approx(0.01)


def test_nem12_with_a_new_meter_and_null_intervals(read):
    lines = [*channel("E1", 600, "WH", days=[3], quality="V"), "400,1,46,A,,", "400,47,48,N,,"]
    lines[1] = lines[1].replace("600,600,V", "0,0,V")
    with pytest.warns(PlanningWarning, match="12 missing values in 1 gap"):
        series = read([*lines, *channel("E1", 100, "WH", 5, days=[4])])
    assert series.to_numpy() == pytest.approx([0.0012] * 576)


def test_nem12_with_a_day_cut_short(read):
    lines = [HEAD, *channel("E1", 1)]
    lines[3] = lines[3].replace("1,1,A", "A")
    with pytest.raises(InputError, match="Row 4 does not hold the 48 values"):
        read(lines)


def test_numbered_intervals_as_a_spreadsheet_saves_them(read):
    rows = [f"2024-01-15,{n // 4 + 1}.0,{n % 4 + 1}.0,${n}.00" for n in range(96)]
    assert_counts(read(["Date,Hour,Interval,Price", *rows], "price", unit="USD/MWh"), steps("2024-01-15", step="15min"))
    rows = [row.replace("$", "") for row in rows]
    assert_counts(read(["Date,Hour,Interval,North", *rows], unit="MW"), steps("2024-01-15", step="15min"))


def omie_list(day, prices):
    return ["MARGINALPDBC;", *(f"{day:%Y;%m;%d};{n + 1};7.5;{price:.2f};" for n, price in enumerate(prices)), "*"]


def omie_report(day, prices):
    periods = [f"H{n // 4 + 1}Q{n % 4 + 1}" if len(prices) > 25 else str(n + 1) for n in range(len(prices))]
    return [
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2024 - 13:00;;{day:%d/%m/%Y};Precio (EUR/MWh);;;;",
        "",
        ";".join(["", *periods, ""]),
        ";".join(["Precio marginal en el sistema español (EUR/MWh)", *(f"  {price:.0f},00" for price in prices), ""]),
        "Precio marginal en el sistema portugués (EUR/MWh);" + "  7,50;" * len(prices),
        "Energía total del mercado Ibérico (MWh);" + "  21000,5;" * len(prices),
    ]


@pytest.mark.parametrize(("written", "spain"), [(omie_list, "Spain"), (omie_report, "español")])
@pytest.mark.parametrize(
    ("date", "step", "n_days"),
    [("2024-02-01", "h", 1), ("2024-03-31", "h", 1), ("2024-10-26", "h", 3), ("2025-10-26", "15min", 1)],
)
def test_omie_day_files(read, written, spain, date, step, n_days):
    times = steps(date, "Europe/Madrid", step, n_days)
    prices = pd.Series(range(len(times)), times)
    lines = [line for day, its_prices in prices.groupby(times.date) for line in written(day, its_prices)]
    assert_counts(read("\r\n".join(lines).encode("cp1252"), "price", column=spain), times)
    assert set(read(lines, "price", column="portug")) == {7.5}


def test_omie_goes_from_hours_to_quarter_hours(read):
    lines = [*omie_list(pd.Timestamp("2025-09-30"), [50] * 24), *omie_list(pd.Timestamp("2025-10-01"), [60] * 96)]
    assert read(lines, "price", column="Spain").tolist() == [50] * 96 + [60] * 96
    with pytest.raises(InputError, match="several price zones"):
        read(lines, "price")
