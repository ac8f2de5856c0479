"""Meter exports, laid out in the ways that utilities do. Most hold 1 to 24 kW in the hours of one day."""

import numpy as np
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2024-01-15", periods=24, freq="h")
MW = np.arange(1, 25) / 1000


def assert_is_the_day(series):
    assert list(series.index) == list(HOURS)
    assert series.to_numpy() == pytest.approx(MW)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum;Uhrzeit;Wert [kW];Status", "15.01.2024;{end:02}:00;{value},0;W"),
        ("Datum;von;bis;Verbrauch in kWh", "15.01.24;{hour:02}:00;{end:02}:00;{value}"),
        ("Date,Interval,Usage (Wh)", "1/15/2024,{hour}:00 - {end}:00,{value}000"),
        ("Zeitraum;Bezug_kW", "15.01.2024 {hour:02}:00-{end:02}:00;{value}"),
        (
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
            "Electric usage,2024-01-15,{hour:02}:00,{hour:02}:59,{value},kWh,$0.15",
        ),
        ("CUPS;Fecha;Hora;AE_kWh;AS_KWh", "ES0001;15/01/2024;{end};{value};0,5"),
        ("Year,Month,Day,Hour,Minute,p_kw", "2024,1,15,{hour},0,{value}"),
        ("meter|time|Export (kWh)|Import (kWh)|Reactive (kvarh)", "20110203|20240115{hour:02}00|7|{value}|3"),
        (",meter,time,temperature,demand\n,,,°C,kW", "{hour},10012345678,15-Jan-24 {hour}:00:02,5.5,{value}"),
        ("Zeit\tLeistung\ndd.mm.yyyy\tkW", "Mo., 15. Jänner 2024 {hour}:00 Uhr\t{value}"),
        ("Aika;Kulutus", "15.1.2024 {hour}.00;{value},0 kWh"),
        ("time,Export,Import\ntime,kW,kW", "2024/01/15 {hour}:00,0.5,{value}"),
        (
            "PRM;Date de début;Date de fin;Unité;Horodate;Valeur;Pas;Indice de vraisemblance",
            "19000000000001;2024-01-15 00:00:00;2024-01-16 00:00:00;W;2024-01-15 {end}:00:00;{value}000;PT60M;0",
        ),
        ("Load curve in kW", "2024-01-15 {hour:02}:00,{value}"),
        ("From;15.01.2024\nTo;15.01.2024\nLimit (MW);3\nUnit;W\n\nTime;Value", "15.01.2024 {end}:00;{value}000"),
        ("Time;kW\nTotal;300", "15.01.2024 {hour}:00;{value}"),
        ("Name,Address,Time,kW", '"Bakery, Ltd","1 Main St",2024-01-15T{hour:02}:00:00.000,{value}'),
        ("Time;kW", "15.01.2024 {hour:02}:00;{value};"),
    ],
)
def test_layout(read, day, header, row):
    assert_is_the_day(read(day(header, row)))


def test_twelve_hour_clock_and_month_names(read):
    rows = [f'"{time:%b %d, %Y %I:%M %p}",{n + 1}' for n, time in enumerate(HOURS)]
    assert_is_the_day(read(["time,kW", *rows]))


def test_spreadsheet_serial_numbers(read):
    assert_is_the_day(read(["time,kW", *(f"{45306 + n / 24:.6f},{n + 1}" for n in range(24))]))


def test_unix_times_are_in_utc(read):
    series = read(["timestamp,kW", *(f"{1705276800 + 3600 * n},{n + 1}" for n in range(24))])
    assert str(series.index.tz) == "UTC"
    assert_is_the_day(series.tz_localize(None))


def test_midnight_without_a_time(read, day):
    lines = day()
    lines[1] = "2024-01-15,1"
    assert_is_the_day(read(lines))


def test_date_only_in_the_first_row_of_a_day(read, day):
    lines = day("date;time;kW", ";{hour}:00;{value}")
    lines[1] = "15.01.2024" + lines[1]
    assert_is_the_day(read(["01.02.2024", *lines]))


def test_a_block_for_each_day(read, day):
    block = day("Time;kW", "{hour:02}:00 - {end:02}:00;{value}")
    series = read(["Report", "15.01.2024", *block, "", "16.01.2024", *block])
    assert_is_the_day(series[:24])
    assert series["2024-01-16 05:00"] == pytest.approx(0.006)


def test_day_closed_by_midnight_under_its_own_date(read):
    assert_is_the_day(read(["date;time;kW", *(f"15.01.2024;{n % 24:02}:00;{n}" for n in range(1, 25))]))


def test_two_columns_of_stamps_without_a_header_are_a_range(read):
    rows = [f"{time},{time + pd.Timedelta(hours=1)},{n + 1}" for n, time in enumerate(HOURS)]
    assert read(rows[3:9], unit="kW").index[0] == HOURS[3]


def test_footer_totals_and_repeated_header_are_not_data(read, day):
    lines = day()
    assert_is_the_day(read([*lines[:9], "Subtotal,36", *lines[:1], *lines[9:], "", "Sum,300", "All rights reserved"]))


@pytest.mark.parametrize("heading", ["{end:02}:00", "{hour}:00-{end}:00", "H{end}"])
def test_a_row_for_each_day(read, heading):
    headings = ",".join(heading.format(hour=hour, end=hour + 1) for hour in range(24))
    values = ",".join(map(str, range(1, 25)))
    series = read([f"Date,{headings},Total", f"15/01/2024,{values},300", f"16/01/2024,{values},300"], unit="kWh")
    assert_is_the_day(series[:24])
    assert series["2024-01-16 05:00"] == pytest.approx(0.006)


def test_import_is_picked_from_mixed_rows_newest_first(read, day):
    row = "2024-01-15 {end:02}:00,Active Import (kWh),{value}\n2024-01-15 {end:02}:00,Active Export (kWh),0.5"
    header, *rows = day("End time,Type,Value", row)
    series = read([header, *reversed(rows)])
    assert_is_the_day(series)
    assert "not 'Active Export (kWh)'" in series.attrs["summary"]
    assert read([header, *rows], rows="export").to_numpy() == pytest.approx(0.0005)
    assert read([header, *rows], "pv", installed_kw=2).to_numpy() == pytest.approx(0.25)


def test_tariff_registers_take_turns(read):
    rows = [
        f"15-01-2024;{hour}:00:00;{flow} {'Dag' if 7 <= hour < 22 else 'Nacht'};{value};kWh"
        for hour in range(24)
        for flow, value in (("Afname", hour + 1), ("Injectie", 0))
    ]
    assert_is_the_day(read(["Van (datum);Van (tijdstip);Register;Volume;Eenheid", *rows]))


def test_a_status_is_not_taken_for_export(read, day):
    lines = day("time,kW,status", "2024-01-15 {hour}:00,{value},measured")
    lines[5] = lines[5].replace("measured", "generated")
    assert_is_the_day(read(lines))


def test_several_meters_in_the_rows(read, day):
    lines = day("meter,time,kW", "701,2024-01-15 {hour}:00,{value}\n702,2024-01-15 {hour}:00,0.5")
    with pytest.raises(InputError, match=r"told apart by 'meter'. Pass rows= with one of: '701', '702'"):
        read(lines)
    assert_is_the_day(read(lines, rows=701))
    with pytest.raises(InputError, match="No row is labelled '703'"):
        read(lines, rows=703)


def test_export_alone_is_read_with_a_warning(read, day):
    with pytest.warns(PlanningWarning, match="does not sound like kind='load'"):
        assert_is_the_day(read(day("time,Export (kW)")))


def test_several_columns_of_values(read, day):
    lines = day("time,House (kW),Barn (kW)", "2024-01-15 {hour}:00,7,{value}")
    with pytest.raises(InputError, match=r"Pass column=.*'House \(kW\)', 'Barn \(kW\)'"):
        read(lines)
    assert_is_the_day(read(lines, column="barn"))
    assert_is_the_day(read(lines, column=3))
    with pytest.raises(InputError, match="fits several columns"):
        read(lines, column="kW")
    with pytest.raises(InputError, match="'Shed' is not in the file"):
        read(lines, column="Shed")


def test_several_columns_of_stamps(read, day):
    lines = day("device time,server time,kW", "2024-01-15 {hour}:00,2024-01-15 {hour}:20,{value}")
    with pytest.raises(InputError, match="Pass time_column="):
        read(lines)
    assert_is_the_day(read(lines, time_column="device"))


@pytest.mark.parametrize("row", [2, 3, 12, 25])
@pytest.mark.parametrize("stamp", ["2024-01-15 1O:00", "2024-01-45 10:00", "2024-01-15 10:61"])
def test_a_broken_stamp_is_named_wherever_it_is(read, day, row, stamp):
    lines = day()
    lines[row - 1] = f"{stamp},5"
    with pytest.raises(InputError, match=f"data.csv: Row {row}: .* is not a valid date or time"):
        read(lines)


def test_daily_values_are_refused(read):
    with pytest.raises(InputError, match="no time of day"):
        read(["date,kWh", *(f"2024-01-{n},5" for n in range(10, 20))])


@pytest.mark.parametrize("meter", ["1SAG3100456789", "1MAR2100451200", "20110299", "201102039977", "12-34-56"])
def test_a_meters_number_is_no_date(read, day, meter):
    row = (
        "15/01/2024;{hour:02}:00:00;METER;Offtake Day;{value};kWh\n15/01/2024;{hour:02}:00:00;METER;Injection Day;0;kWh"
    )
    assert_is_the_day(read(day("From (date);From (time);Meter;Register;Volume;Unit", row.replace("METER", meter))))


def test_meters_whose_numbers_read_as_dates_tell_rows_apart(read, day):
    lines = day("meter,time,kW", "20110203,2024-01-15 {hour}:00,{value}\n20110204,2024-01-15 {hour}:00,0.5")
    assert_is_the_day(read(lines, rows=20110203))


@pytest.mark.parametrize("end", ["2024-01-16 00.00", "2024-01-15 23.59", "2024-02-01 09.30"])
def test_the_total_of_a_period_is_left_out(read, day, end):
    lines = day("Fra dato;Til dato;Mængde;Enhed;Type", "2024-01-15 {hour:02}.00;2024-01-15 {end:02}.00;{value};KWH;Tid")
    series = read([*lines, f"2024-01-15 00.00;{end};300;KWH;Sum"])
    assert_is_the_day(series)
    assert "totals, and are left out: 26." in series.attrs["summary"]


@pytest.mark.parametrize(
    ("header", "column"),
    [
        (
            "sep=,\nVersion 3|Tool Web\n\n,INV5,INV5,INV5\n,300,300,300\n,Yield,Grid.Total (Avg),Grid.A (Avg)\n"
            ",Analog,Analog,Analog\nDD.MM.YYYY hh:mm,[Wh],[kW],[kW]",
            "Grid.Total",
        ),
        ("Logger,CR1,7\nTIMESTAMP,Battery,Site,Pump\nTS,V,kW,kW\n,Smp,Avg,Avg", "Site"),
        ("Time,Barn,Site,Pump\nMeter,11,12,13\nMedium,Power,Power,Power\nUnit,kW,kW,kW", "Site"),
        (",North,North,South\n,Barn,Site,Site\nTime,kW,kW,kW", "North Site"),
    ],
)
def test_a_tall_header(read, day, header, column):
    assert_is_the_day(read(day(header, "15.01.2024 {hour}:00,5,{value},7"), column=column))


def test_a_days_total_under_its_date(read, day):
    assert_is_the_day(read([*day("Date,Time,kWh", "2024-01-15,{hour}:00,{value}"), "2024-01-15,Total,300"]))


def test_a_meters_number_beside_unix_times(read):
    series = read(["meter,timestamp,kW", *(f"20110203,{1705276800 + 3600 * n},{n + 1}" for n in range(24))])
    assert_is_the_day(series.tz_localize(None))
