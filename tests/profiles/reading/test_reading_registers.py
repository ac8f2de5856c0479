"""Registers that have gaps, stall, drop to 0, are exchanged or restart."""

import numpy as np
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

KW = 20.0 + np.arange(96) % 3
SUN_KW = np.tile(np.r_[np.zeros(8), 1, 3, 5, 6, 6, 5, 3, 1, np.zeros(8)], 4)


def counted(kwh, first=5000.0):
    return first + np.r_[0, np.cumsum(kwh)]


def written(counts, heading="kWh", first="2024-01-15", step="h"):
    """A NaN is a row that is absent."""
    times = pd.date_range(first, periods=len(counts), freq=step)
    return [f"time,{heading}", *(f"{t},{n:.4f}" for t, n in zip(times, counts, strict=True) if not np.isnan(n))]


def evened(kw, first, stop):
    return np.r_[kw[:first], np.full(stop - first, kw[first:stop].mean()), kw[stop:]]


def each_day(kwh):
    return kwh.reshape(-1, 24).cumsum(axis=1).ravel()


@pytest.fixture
def read_kw(read):
    """The file must be known for a register's, and the advice is followed."""

    def kilowatts(lines, kind="load", **arguments):
        with pytest.raises(InputError, match="Pass cumulative=True"):
            read(lines, kind, stamps="end", **arguments)
        series = read(lines, kind, cumulative=True, **arguments)
        assert series.index[0] == pd.Timestamp("2024-01-15")
        return series.to_numpy() * (1000 if kind == "load" else arguments["installed_kw"])

    return kilowatts


@pytest.mark.parametrize("n_absent", [1, 9])
def test_the_energy_of_a_gap_is_kept(read_kw, n_absent):
    kw = np.where(np.isin(np.arange(96), (30, 31)), 40.0, KW - 18)
    counts = counted(kw)
    counts[31 : 31 + n_absent] = np.nan
    with pytest.warns(PlanningWarning, match=f"lacks readings for {n_absent + 1} h"):
        assert read_kw(written(counts)) == pytest.approx(evened(kw, 30, 31 + n_absent))


def test_a_gap_of_more_than_a_day_is_asked_about(read):
    kw = np.tile(KW, 2)
    counts = counted(kw)
    counts[25:54] = np.nan
    with pytest.raises(InputError, match="max_gap_hours=30 to fill them with the register's energy"):
        read(written(counts), cumulative=True)
    with pytest.warns(PlanningWarning, match="spread evenly"):
        series = read(written(counts), cumulative=True, max_gap_hours=30)
    assert series.to_numpy() * 1000 == pytest.approx(evened(kw, 24, 54))


@pytest.mark.parametrize("n_stalled", [1, 10])
def test_a_stall_makes_no_peak(read_kw, n_stalled):
    counts = counted(KW)
    counts[31 : 31 + n_stalled] = counts[30]
    with pytest.warns(PlanningWarning) as caught:
        assert read_kw(written(counts)) == pytest.approx(evened(KW, 30, 31 + n_stalled))
    assert "stalls, then catches up, and is left out: row 33 (2024-01-16 07:00)" in str(caught[0].message)


def test_hours_without_demand_are_no_stall(read_kw):
    kw = np.where(np.arange(96) // 10 == 3, 0, KW)
    with pytest.warns(PlanningWarning, match="stands still for hours, which is read as no energy: row 33"):
        assert read_kw(written(counted(kw))) == pytest.approx(kw)


def test_a_stall_that_ends_in_a_gap(read_kw):
    counts = counted(KW)
    counts[31:37], counts[37] = counts[30], np.nan
    with pytest.warns(PlanningWarning):
        assert read_kw(written(counts)) == pytest.approx(evened(KW, 30, 38))


def test_a_register_that_is_headed_as_power(read):
    with pytest.raises(InputError, match="like the count on a meter's register"):
        read(written(counted(KW), "Meter reading (kW)"), stamps="end")


def test_a_register_that_is_updated_hourly_and_logged_more_often(read_kw):
    with pytest.warns(PlanningWarning):
        assert read_kw(written(np.repeat(counted(KW), 4)[:-3], step="15min")) == pytest.approx(np.repeat(KW, 4))


@pytest.mark.parametrize(("stray", "n_rows"), [(0, 1), (0, 3), (17, 1), (5500, 1), (812345, 1), (-9999, 1)])
def test_a_stray_reading_is_left_out(read_kw, stray, n_rows):
    counts = counted(KW)
    counts[31 : 31 + n_rows] = stray
    with pytest.warns(PlanningWarning):
        assert read_kw(written(counts)) == pytest.approx(evened(KW, 30, 31 + n_rows))


@pytest.mark.parametrize("new_count", [0, 4, 1200, 90_000])
def test_a_change_of_meter(read_kw, new_count):
    counts = counted(KW)
    counts[32:] += new_count - counts[32]
    with pytest.warns(PlanningWarning) as caught:
        # The unknown hour lies between one of 20 and one of 22 kW.
        assert read_kw(written(counts)) == pytest.approx(KW)
    assert "change of meter: row 34" in str(caught[0].message)


@pytest.mark.parametrize("first", ["2024-01-15 01:00", "2024-01-15 00:00"])
def test_a_daily_counter_that_shows_each_hour(read_kw, first):
    assert read_kw(written(each_day(KW), first=first)) == pytest.approx(KW)


def test_a_daily_counter_that_shows_0_at_midnight(read_kw):
    counts = each_day(np.where(np.arange(96) % 24, np.roll(KW, 1), 0))
    with pytest.warns(PlanningWarning, match="3 missing values"):
        kw = read_kw(written(counts))
    assert kw == pytest.approx(np.where(np.arange(95) % 24 == 23, 20.5, KW[:95]))


def test_a_daily_counter_with_a_stray_0(read_kw):
    counts = each_day(KW)
    counts[25] = 0
    with pytest.warns(PlanningWarning):
        assert read_kw(written(counts, first="2024-01-15 01:00")) == pytest.approx(evened(KW, 25, 27))


@pytest.mark.parametrize("night", ["kept", "zero", "absent"])
def test_the_daily_counter_of_an_inverter(read_kw, night):
    counts, hour = each_day(SUN_KW), np.arange(96) % 24
    if night == "kept":
        counts[24:][hour[24:] < 8] = counts.max()
    if night == "absent":
        counts[1:][(hour[1:] < 8) | (hour[1:] > 17)] = np.nan
    kw = read_kw(written(counts, first="2024-01-15 01:00"), "pv", installed_kw=10)
    assert kw == pytest.approx(SUN_KW)


def test_an_even_count_is_known_by_its_heading(read_kw):
    assert read_kw(written(counted(np.full(24, 2)), "Zählerstand (kWh)")) == pytest.approx(2)


def test_readings_that_keep_falling_are_refused(read):
    with pytest.raises(InputError, match="the reading falls"):
        read(written(np.random.default_rng(0).uniform(10, 30, 96)), cumulative=True)


@pytest.mark.parametrize("seed", range(8))
def test_faults_keep_the_energy_and_a_sound_file_is_left_alone(read, recwarn, seed):
    random = np.random.default_rng(seed)
    kw = (20 + 8 * np.sin(np.arange(240) * np.pi / 12) + random.uniform(-2, 2, 240)).round(2)
    assert read(written(kw, "Total reading (kWh)")).to_numpy() * 1000 == pytest.approx(kw)
    counts = counted(kw)
    assert read(written(counts), cumulative=True).to_numpy() * 1000 == pytest.approx(kw)
    assert not recwarn
    for first, fault in zip(random.permutation(11)[:3] * 20 + 5, (np.nan, 0, None), strict=True):
        counts[first : first + random.integers(1, 12)] = counts[first - 1] if fault is None else fault
    read_kw = read(written(counts), cumulative=True).to_numpy() * 1000
    assert read_kw.sum() == pytest.approx(kw.sum())
    assert read_kw.max() <= kw.max() + 1e-6
