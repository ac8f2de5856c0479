"""Dates, zones, clock changes, steps, and which side of its interval a stamp marks."""

import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

SPRING, AUTUMN = "2024-03-31", "2024-10-27"
QUARTER = pd.Timedelta(minutes=15)


def starts(date, zone="Europe/Berlin", step="15min"):
    following = pd.Timestamp(date) + pd.Timedelta(days=1)
    return pd.date_range(date, following, freq=step, tz=zone, inclusive="left")


def counting(times, form="%Y-%m-%d %H:%M", header="time,MW"):
    """A file whose values count from 1, so that the order of the result can be checked."""
    return [header, *(f"{time.strftime(form)},{n}" for n, time in enumerate(times, 1))]


def assert_counts(series, expected_starts):
    assert list(series.index) == list(expected_starts)
    assert series.tolist() == list(range(1, len(expected_starts) + 1))


def test_day_or_month_first(read, day):
    lines = day(row="01/02/2024 {hour}:00,{value}")
    with pytest.raises(InputError, match=r"date_order='dmy'.*date_order='mdy'"):
        read(lines)
    assert read(lines, date_order="dmy").index[0] == pd.Timestamp("2024-02-01")
    assert read(lines, date_order="mdy").index[0] == pd.Timestamp("2024-01-02")
    with pytest.raises(InputError, match=r"Row 2: '15/01/2024' is not a valid date.*month first"):
        read(day(row="15/01/2024 {hour}:00,{value}"), date_order="mdy")


@pytest.mark.parametrize("form", ["%d/%m/%y %H:%M", "%m/%d/%y %H:%M", "%y-%m-%d %H:%M"])
def test_a_thirteenth_day_settles_two_digit_years(read, form):
    times = pd.date_range("2024-02-11", periods=96, freq="h")
    assert_counts(read(counting(times, form)), times)


def test_start_or_end_is_asked_when_nothing_shows_it(read):
    times = pd.date_range("2024-01-15 05:00", periods=30, freq="h")
    with pytest.raises(InputError, match="Pass stamps='start' or stamps='end'"):
        read(counting(times))
    assert_counts(read(counting(times), stamps="start"), times)
    assert_counts(read(counting(times), stamps="end"), times - pd.Timedelta(hours=1))
    assert_counts(read(counting(times, header="HourEnding,MW")), times - pd.Timedelta(hours=1))


@pytest.mark.parametrize("date", [SPRING, AUTUMN])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/Dublin", "Europe/Athens"])
@pytest.mark.parametrize("labels", ["start", "end", "end on the old clock"])
def test_the_clock_change_proves_the_zone(read, date, zone, labels):
    times = starts(date, zone)
    written = {"start": times, "end": times + QUARTER, "end on the old clock": times.tz_localize(None) + QUARTER}
    header, *rows = counting(written[labels])
    assert_counts(read([header, *rows]), times)
    assert_counts(read([header, *reversed(rows)]), times)


def test_repeated_hour_sorted_by_its_stamps(read):
    header, *rows = counting(starts(AUTUMN))
    assert_counts(read([header, *sorted(rows, key=lambda row: row[:16])]), starts(AUTUMN))


@pytest.mark.parametrize(("first", "second"), [("2A:00", "2B:00"), ("02:00 CEST", "02:00 CET"), ("02:00", "02:00*")])
def test_marked_repeated_hour_in_either_order(read, first, second):
    lines = counting(starts(AUTUMN, step="h"))
    lines[3:5] = [f"{AUTUMN} {second},4", f"{AUTUMN} {first},3"]
    assert_counts(read(lines), starts(AUTUMN, step="h"))


def test_a_row_lost_from_the_first_pass(read):
    lines = counting(starts(AUTUMN))
    del lines[11]
    with pytest.warns(PlanningWarning, match="1 missing value"):
        assert_counts(read(lines, timezone="Europe/Berlin"), starts(AUTUMN))


@pytest.mark.parametrize("date", [SPRING, AUTUMN])
def test_hours_numbered_through_a_clock_change(read, date):
    times = starts(date, "Europe/Madrid", "h")
    following = f"{times[-1] + pd.Timedelta(hours=1):%Y-%m-%d}"
    rows = [f"{date};{n};{n}" for n in range(1, len(times) + 1)]
    rows += [f"{following};{n};{len(times) + n}" for n in range(1, 25)]
    with pytest.raises(InputError, match="fits several zones"):
        read(["Fecha;Hora;MW", *rows])
    expected = times.append(starts(following, "Europe/Madrid", "h"))
    assert_counts(read(["Fecha;Hora;MW", *rows], timezone="Europe/Madrid"), expected)


def test_american_zones_change_at_the_same_hour(read):
    times = starts("2024-11-03", "America/Chicago")
    with pytest.raises(InputError, match="Pass timezone=, such as 'America/New_York'"):
        read(counting(times))
    assert_counts(read(counting(times), timezone="America/Chicago"), times)


@pytest.mark.parametrize("placeholder", ["", "0"])
def test_placeholder_in_the_skipped_hour(read, placeholder):
    lines = counting(starts(SPRING, step="h"))
    lines.insert(3, f"{SPRING} 02:00,{placeholder}")
    assert_counts(read(lines, timezone="Europe/Berlin"), starts(SPRING, step="h"))


def test_a_file_in_standard_time_is_not_forced_into_a_changing_zone(read):
    times = starts(SPRING, "UTC+01:00", "h")
    with pytest.raises(InputError, match=r"Row 4 has a value at 2024-03-31 02:00.*timezone='UTC\+01:00'"):
        read(counting(times), timezone="Europe/Berlin")
    assert_counts(read(counting(times), timezone="UTC+01:00"), times)
    assert read(counting(times)).index.tz is None
    assert read(counting(times), timezone="Europe/Berlin", skipped_hour="drop").tolist()[:3] == [1, 2, 4]


def test_a_missing_repeated_hour_is_pointed_out(read):
    with pytest.warns(PlanningWarning) as caught:
        series = read(counting(starts(AUTUMN, None, "h")), timezone="Europe/Berlin")
    assert series.tolist()[:5] == [1, 2, 3, 3.5, 4]
    assert "do not show the clock change" in str(caught[0].message)


def test_pv_at_night_is_no_placeholder(read):
    lines = ["time,pu", *(f"{SPRING} {hour}:00,{0.5 * (8 < hour < 16)}" for hour in range(24))]
    with pytest.raises(InputError, match="keeps standard time"):
        read(lines, "pv", timezone="Europe/Berlin")


@pytest.mark.parametrize("zone", ["UTC+01:00", "Europe/Berlin"])
@pytest.mark.parametrize("heading", ["Zeit (MEZ)", "Date (GMT+1)"])
def test_a_loosely_named_zone_is_settled_by_the_stamps(read, zone, heading):
    assert_counts(read(counting(starts(AUTUMN, zone), header=f"{heading},MW")), starts(AUTUMN, zone))


def test_a_stated_zone_is_converted_to_the_passed_one(read):
    times = starts(AUTUMN, "Europe/Helsinki")
    series = read(counting(times.tz_convert("UTC"), header="HourUTC,MW"), timezone="Europe/Helsinki")
    assert str(series.index.tz) == "Europe/Helsinki"
    assert_counts(series, times)


@pytest.mark.parametrize(("date", "zone"), [(AUTUMN, "Europe/Paris"), ("2024-03-10", "America/Denver")])
def test_offsets(read, date, zone):
    times = starts(date, zone)
    series = read(["time,MW", *(f"{time.isoformat()},{n}" for n, time in enumerate(times, 1))])
    assert_counts(series, times)
    assert series.index.tz_localize(None).equals(times.tz_localize(None))


def test_a_day_in_utc_could_be_a_day_of_ends_in_berlin(read, day):
    with pytest.raises(InputError, match="Pass stamps="):
        read(day("time (UTC),kW"), timezone="Europe/Berlin")


def test_repeated_rows(read, day):
    lines = day()
    assert len(read([*lines, lines[5]])) == 24
    with pytest.raises(InputError, match="Rows 6 and 26 give different values for 2024-01-15 04:00"):
        read([*lines, "2024-01-15 04:00,99"])


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_change_of_step_keeps_the_energy(read, side):
    hours = pd.date_range("2024-01-15", "2024-01-16", freq="h", inclusive=side)
    quarters = pd.date_range("2024-01-16", "2024-01-17", freq="15min", inclusive=side)
    series = read(["time,MWh", *(f"{time},1" for time in hours.append(quarters))])
    assert series.index[0] == pd.Timestamp("2024-01-15")
    assert series.tolist() == [1] * 96 + [4] * 96


def test_a_stamp_off_the_step(read, day):
    lines = day()
    lines[10] = "2024-01-15 09:07,10"
    with pytest.raises(InputError, match="Row 11: 2024-01-15 09:07 does not fit the step of 60 min"):
        read(lines)


def test_a_mistyped_year_is_refused_before_the_gap_is_built(read):
    lines = counting(starts("2024-01-15", None))
    lines[-1] = lines[-1].replace("2024", "2124")
    with pytest.raises(InputError, match=r"2124-01-15 \(row 97\)"):
        read(lines)
