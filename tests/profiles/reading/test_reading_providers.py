"""Made-up values in the layouts of the providers that are read without options."""

from itertools import pairwise

import pandas as pd
import pytest

from pp_derplan.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

HOUR = pd.Timedelta(hours=1)


def pvgis(header, row):
    preamble = ["Latitude (decimal degrees):\t48.000", "Radiation database:\tPVGIS-SARAH3", "", "Slope: 30 deg. "]
    size = ["Nominal power of the PV system (c-Si) (kWp):\t2.5", "System losses (%):\t10.0"]
    rows = [f"20190601:{hour:02}10,{row}" for hour in range(24)]
    return [*preamble, *size, header, *rows, "", "P: PV system power (W)", "PVGIS (c) European Union"]


def test_pvgis(read):
    series = read(pvgis("time,P,G(i),H_sun", "500.0,310.5,20.1"), "pv")
    assert series.index[0] == pd.Timestamp("2019-06-01", tz="UTC")
    assert series.to_numpy() == pytest.approx(0.2)
    assert not series.attrs["typical_year"]
    with pytest.raises(InputError, match="PV output from PVGIS, not a load"):
        read(pvgis("time,P,G(i),H_sun", "500.0,310.5,20.1"))


@pytest.mark.parametrize(
    ("header", "cause"), [("time,G(i),H_sun", "irradiance alone"), ("time(UTC),T2m,G(h)", "typical meteorological")]
)
def test_pvgis_without_power(read, header, cause):
    with pytest.raises(InputError, match=f"{cause}.*'PV power' ticked"):
        read(pvgis(header, "310.5,20.1"), "pv")


def pvwatts(longitude, n_days):
    """The sun shines from 07:00 to 19:00, so solar noon is at 13:00."""
    rows = [
        f"{time.month},{time.day},{time.hour},900,{3000 * (7 <= time.hour < 19)}"
        for time in pd.date_range("2023-01-01", periods=24 * n_days, freq="h")
    ]
    header = "Month,Day,Hour,DC Array Output (W),AC System Output (W)"
    return ["PVWatts: Hourly PV Performance Data,,", longitude, "DC System Size (kW):,6", header, *rows, "Totals,,,1,2"]


@pytest.mark.parametrize(("longitude", "hours"), [("Long (deg W):,90", -5), ('"Longitude (DD)","67.5"', 5.5)])
def test_pvwatts_zone_follows_from_longitude_and_daylight(read, longitude, hours):
    series = read(pvwatts(longitude, 365), "pv")
    assert series.index[0].utcoffset() == hours * HOUR
    assert series.sum() == pytest.approx(365 * 12 * 0.5)
    assert series.attrs["typical_year"]
    assert not series.index[0].is_leap_year


def test_pvwatts_keeps_standard_time(read):
    assert read(pvwatts("Long (deg W):,90", 2), "pv").index.tz is None
    series = read(pvwatts("Long (deg W):,90", 100), "pv", timezone="America/Chicago")
    assert series.index[-1].utcoffset() == -6 * HOUR


def ninja(product):
    preamble = [
        f"# Renewables.ninja {product} (Point API) - 40.000, 22.000 - Version: 1.3",
        "# Units: time in UTC, local_time in Europe/Athens, electricity in kW",
        '# {"units": {"time": "UTC", "local_time": "Europe/Athens", "electricity": "kW"}, "params": '
        '{"local_time": true, "date_from": "2019-01-01", "capacity": "200", "tilt": "35"}}',
    ]
    times = pd.date_range("2019-01-01", periods=24, freq="h")
    rows = [f"{time:%Y-%m-%d %H:%M},{time + 2 * HOUR:%Y-%m-%d %H:%M},50.125,0.3" for time in times]
    return [*preamble, "time,local_time,electricity,irradiance_direct", *rows]


def test_renewables_ninja(read):
    series = read(ninja("Solar PV"), "pv")
    assert series.index[0].isoformat() == "2019-01-01T02:00:00+02:00"
    assert series.to_numpy() == pytest.approx(50.125 / 200)
    with pytest.raises(InputError, match="wind data"):
        read(ninja("Wind"), "pv")


def test_old_entsoe_with_its_row_for_the_skipped_hour(read):
    rows = [
        f'"26.03.2023 {hour:02}:00 - 26.03.2023 {hour + 1:02}:00","{"" if hour == 2 else hour - 5}","EUR"'
        for hour in range(23)
    ]
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|SE3"'
    series = read([header, *rows], "price")
    assert series.index[0] == pd.Timestamp("2023-03-25 23:00", tz="UTC")
    assert series.tolist() == [-5, -4, *range(-2, 18)]
    rows[-1] = rows[-1].replace("EUR", "SEK")
    with pytest.raises(InputError, match="currency changes from EUR to SEK in row 24"):
        read([header, *rows], "price")


def test_new_entsoe_with_two_sequences_and_two_steps(read):
    edges = pd.to_datetime([f"2025-10-01 {time}" for time in ("00:00", "01:00", "02:00", "02:15", "02:30")])
    rows = [
        f'"{start:%d/%m/%Y %X} - {end:%d/%m/%Y %X}","BZN|AT","Sequence Sequence {sequence}","{n * sequence}.50",""'
        for n, (start, end) in enumerate(pairwise(edges))
        for sequence in (1, 2)
    ]
    lines = ['"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"', *rows]
    series = read(lines, "price")
    assert series.index[0] == pd.Timestamp("2025-10-01", tz="UTC")
    assert series.tolist() == [0.5] * 4 + [1.5] * 4 + [2.5, 3.5]
    assert read(lines, "price", rows="Sequence 2").iloc[-1] == 6.5


@pytest.mark.parametrize(
    ("header", "form", "values"),
    [
        (
            "Datum von;Datum bis;Polen{0};Ungarn{0}".format(" [€/MWh] Originalauflösungen"),
            "%d.%m.%Y %H:%M",
            "1.200,50;-",
        ),
        (
            "Start date;End date;Poland{0};Hungary{0}".format(" [€/MWh] Original resolutions"),
            "%b %d, %Y %I:%M %p",
            "1,200.50;-",
        ),
    ],
)
def test_smard(read, header, form, values):
    times = pd.date_range("2023-07-01", periods=24, freq="h")
    lines = [header, *(f"{time.strftime(form)};{(time + HOUR).strftime(form)};{values}" for time in times)]
    series = read(lines, "price")
    assert series.index[0] == pd.Timestamp("2023-06-30 22:00", tz="UTC")
    assert set(series) == {1200.5}
    two_zones = [line.replace(";-", ";7") for line in lines]
    with pytest.raises(InputError, match=r"several price zones.*Pass column="):
        read(two_zones, "price")
    assert set(read(two_zones, "price", column="ngar")) == {7}


def test_energy_charts(read):
    header = [
        "Data for personal use",
        "Date (GMT+1),Load,Intraday average,Day Ahead Auction (DE-LU)",
        ',Power (MW),"Price (EUR/MWh, EUR/tCO2)","Price (EUR/MWh, EUR/tCO2)"',
    ]
    series = read([*header, *(f"2024-02-01T{hour:02}:00+01:00,50000,90,{hour}" for hour in range(3, 9))], "price")
    assert series.index[0] == pd.Timestamp("2024-02-01 02:00", tz="UTC")
    assert series.tolist() == [3, 4, 5, 6, 7, 8]
