import warnings

import numpy as np
import pandas as pd
import pytest

import pp_derplan as dp

SUMMER, WINTER, WEEK = "Jun-Sep", "Oct-May", "Mon-Fri"
SEASONAL = [
    {"months": SUMMER, "weekdays": WEEK, "hours": "12-18", "price_per_mwh": 260, "name": "peak"},
    {"months": SUMMER, "weekdays": WEEK, "hours": "8-12, 18-23", "price_per_mwh": 85},
    {"months": SUMMER, "hours": "other", "price_per_mwh": 50},
    {"months": WINTER, "weekdays": WEEK, "hours": "08:00-21:00", "price_per_mwh": 62},
    {"months": WINTER, "hours": "other", "price_per_mwh": 54},
]
DAY_AND_NIGHT = [{"hours": "6-22", "price_per_mwh": 300}, {"hours": "22-6", "price_per_mwh": 200}]


def load(start="2024-01-01", days=366, freq="1h", tz="Europe/Berlin"):
    return pd.Series(1.0, pd.date_range(start, periods=pd.Timedelta(days=days) // pd.Timedelta(freq), freq=freq, tz=tz))


def prices(tariff, series=None, **others):
    return dp.Profiles({0: load() if series is None else series}, 0, tariff, **others).price_per_mwh


def problems_of(**arguments):
    with pytest.raises(dp.InputError) as caught:
        dp.Tariff(**arguments)
    return caught.value.problems


def seasonal_price(wall):
    is_working = wall.weekday() < 5
    if 6 <= wall.month <= 9:
        return 260 if is_working and 12 <= wall.hour < 18 else 85 if is_working and 8 <= wall.hour < 23 else 50
    return 62 if is_working and 8 <= wall.hour < 21 else 54


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "Australia/Adelaide"])
def test_a_table_follows_the_local_clock_all_year(zone):
    price = prices(dp.Tariff(time_of_use=SEASONAL), load(tz=zone))
    assert price.tolist() == [seasonal_price(wall) for wall in price.index.tz_convert(zone).to_pydatetime()]


def test_stamps_without_a_zone_are_standard_time_in_the_given_zone():
    price = prices(dp.Tariff(time_of_use=DAY_AND_NIGHT), load("2024-03-30", 2, tz=None), timezone="Europe/Berlin")
    # The clocks go forward on the second day, so the day rate starts an hour earlier in standard time.
    assert price.tolist() == [200] * 6 + [300] * 16 + [200] * 7 + [300] * 16 + [200] * 3


@pytest.mark.parametrize(("tz", "words"), [(None, "on the stamps as they are"), ("UTC", "in UTC")])
def test_a_table_without_a_local_zone_says_so_until_one_is_given(tz, words):
    tariff, series = dp.Tariff(time_of_use=DAY_AND_NIGHT), load("2024-07-01", 1, tz=tz)
    with pytest.warns(dp.PlanningWarning, match=f"{words}, without summer time"):
        assert prices(tariff, series).tolist() == [200] * 6 + [300] * 16 + [200] * 2
    with warnings.catch_warnings(action="error"):
        prices(tariff, series, timezone="UTC+00:00")


def test_a_market_series_of_another_year_gets_the_table_of_the_historys_dates_then_fees_and_tax():
    market = load("2022-05-01", 61) * 0 + 80
    table = [{"months": 6, "price_per_mwh": 20}, {"months": "7-5", "price_per_mwh": 10}]
    tariff = dp.Tariff(market, time_of_use=table, fees_per_mwh={"grid": 90, "levies": 10}, tax_percent=20)
    price = prices(tariff, load("2024-05-31", 2, tz=None), timezone="Europe/Berlin")
    assert price.tolist() == pytest.approx([190 * 1.2] * 23 + [200 * 1.2] * 25)


def test_a_step_across_a_change_of_price_gets_the_mean_over_its_time():
    table = [{"hours": "07:20-08:00", "price_per_mwh": 400}, {"hours": "other", "price_per_mwh": 100}]
    assert prices(dp.Tariff(time_of_use=table), load(days=1)).iloc[6:9].tolist() == pytest.approx([100, 300, 100])


def test_holidays_count_as_sundays():
    tariff = dp.Tariff(time_of_use=pd.DataFrame(SEASONAL), holidays=["2024-01-01"])
    assert prices(tariff, load(days=2)).iloc[[12, 36]].tolist() == [54, 62]


def test_an_export_tariff_deducts_fees():
    export = dp.Tariff(time_of_use=DAY_AND_NIGHT, fees_per_mwh=-5)
    profiles = dp.Profiles({0: load(days=1)}, 0, 250, export_price_per_mwh=export)
    assert profiles.export_price_per_mwh.iloc[[0, 12]].tolist() == [195, 295]


def test_gaps_and_overlaps_name_the_rows_and_the_times():
    table = [{**SEASONAL[0], "hours": "11-18"}, *SEASONAL[1:4], {"months": WINTER, "hours": "21-7", "price_per_mwh": 5}]
    overlap, gap = problems_of(time_of_use=table)
    assert "row 1 (peak) and row 2 overlap: Jun-Sep, Mon-Fri, 11:00-12:00." in overlap
    assert "Jan-May and Oct-Dec, Mon-Fri, 07:00-08:00; Jan-May and Oct-Dec, Sat-Sun, 07:00-21:00." in gap
    assert "(row 4, row 5)" in gap


def test_random_tables_are_accepted_exactly_if_each_hour_has_one_row():
    random, accepted = np.random.default_rng(0), 0
    for _ in range(40):
        first, second = random.choice(24, 2, replace=False)
        third = (second + random.choice([0, 0, 1, -1])) % 24
        spans = [(first, second), (third, first)]
        table = [{"hours": f"{start}-{end}", "price_per_mwh": 100} for start, end in spans]
        if third == second:
            accepted += bool(dp.Tariff(time_of_use=table))
        else:
            assert problems_of(time_of_use=table)
    assert 10 < accepted < 30


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"months": 13}, "months has 13"),
        ({"months": "Ju"}, "months has 'Ju'"),
        ({"months": []}, "months is empty"),
        ({"weekdays": [0, 1]}, "weekdays has 0"),
        ({"hours": [8, 21]}, "hours has 8"),
        ({"hours": "8-25"}, "hours has '8-25'"),
        ({"hour": "8-9"}, "Did you mean 'hours'?"),
        ({"price_per_mwh": "12 ct"}, "price_per_mwh is '12 ct'"),
    ],
)
def test_a_bad_row_is_named(row, words):
    (problem,) = problems_of(time_of_use=[{"price_per_mwh": 100}, {"price_per_mwh": 100, **row}])
    assert problem.startswith("time_of_use row 2: ") and words in problem


def test_all_bad_arguments_are_listed():
    problems = problems_of(energy_per_mwh="a", holidays=["2024-01-01"], fees_per_mwh={"grid": np.nan}, tax_percent="19")
    assert [problem.split()[0] for problem in problems] == [
        "energy_per_mwh",
        "holidays",
        "fees_per_mwh['grid']",
        "tax_percent",
    ]


@pytest.mark.parametrize(("slip", "words"), [({"fees_per_mwh": 0.15}, "per kWh"), ({"tax_percent": 0.19}, "a share")])
def test_slips_of_unit_are_pointed_out(slip, words):
    with pytest.warns(dp.PlanningWarning, match=words):
        prices(dp.Tariff(80, **slip), load(days=1))
