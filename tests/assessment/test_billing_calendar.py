"""A bill follows the user's clocks and meter."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.digest import input_digest

BERLIN = "Europe/Berlin"
BATTERY = {"max_p_mw": 0.05, "max_e_mwh": 0.2, "capex_per_mwh": 1000}


def site():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 0.1)
    return net


def load(start, end, peaks=None, freq="h", tz=BERLIN):
    series = pd.Series(0.1, pd.date_range(start, end, freq=freq, tz=tz, inclusive="left"))
    for stamp, p_mw in (peaks or {}).items():
        series[stamp] = p_mw
    return series


def billed(profiles, period="month", **design):
    return dp.evaluate_plan(site(), dp.Design(peak_price_per_mw=10_000, peak_period=period, **design), profiles)


def peaks_of(evaluation):
    return evaluation.peaks["plan"].droplevel("ext_grid").to_dict()


@pytest.mark.parametrize(
    ("zone", "start"), [(BERLIN, "2024-06-29"), ("America/New_York", "2024-06-29"), ("Australia/Sydney", "2024-01-30")]
)
def test_each_hour_of_local_summer_days_is_billed_once_at_its_own_price_and_in_its_own_month(zone, start):
    rng, hours = np.random.default_rng(0), pd.date_range(start, periods=4 * 24, freq="h", tz=zone)
    drawn = pd.Series(rng.uniform(0.1, 0.2, len(hours)), hours)
    drawn.iloc[[0, 48]] = 0.3, 0.4
    longer = pd.date_range(hours[0] - pd.Timedelta(days=2), periods=8 * 24, freq="h")
    market = pd.Series(rng.uniform(50, 150, len(longer)), longer)
    first_day = hours[0].day_name()
    rates = [{"weekdays": first_day, "price_per_mwh": 90}, {"hours": "other", "price_per_mwh": 10}]
    evaluation = billed(dp.Profiles({0: drawn}, 0, dp.Tariff(market, time_of_use=rates)))

    price, month = market[hours] + np.where(hours.day_name() == first_day, 90, 10), hours.strftime("%Y-%m")
    by_month = (drawn * price).groupby(month).sum() * 8760 / len(hours)
    assert evaluation.bills["plan"].energy_cost.to_dict() == pytest.approx(by_month.to_dict())
    assert list(peaks_of(evaluation).values()) == pytest.approx([0.3, 0.4])
    assert evaluation.bills["plan"].peak_mw.tolist() == pytest.approx([0.3, 0.4])


def test_a_history_from_winter_into_summer_keeps_its_last_day_and_says_how():
    profiles = dp.Profiles({0: load("2024-03-30", "2024-04-02", {"2024-04-01 23:00": 0.4})})
    assert len(profiles.dates) == 3 and profiles.load_p_mw[0].iloc[-2:].tolist() == [0.4, 0.1]
    assert "The data of 2024-04-01 ends an hour early" in repr(profiles)


def test_a_peak_that_standard_time_cuts_off_is_named():
    with pytest.warns(dp.PlanningWarning, match="highest at 2024-10-26 00:00"):
        dp.Profiles({0: load("2024-10-26", "2024-10-29", {"2024-10-26 00:00": 0.4})})


def test_a_plan_pays_for_a_peak_at_the_turn_of_the_month_once():
    net, drawn = site(), load("2023-06-29", "2023-07-03", {"2023-07-01 00:00": 0.4, "2023-07-01 01:00": 0.4})
    dp.create_storage_candidate(net, 0, **BATTERY | {"capex_per_mwh": 1e9})
    plan = dp.run_plan(net, dp.Profiles({0: drawn}, 0, 140), "history", peak_price_per_mw=1e4, peak_period="month")
    assert plan.peaks.set_index("period").peak_mw.to_dict() == pytest.approx({"2023-06": 0.1, "2023-07": 0.4})


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        (["2022-07-01", "2023-02-07", "2023-06-30"], {"2022/23": 0.4}),
        (["2022-07-01", "2023-02-07", "2023-07-01"], {"2022/23": 0.4, "2023/24": 0.1}),
        (["2023-01-01", "2023-02-07", "2024-01-01"], {"2023": 0.4, "2024": 0.1}),
    ],
)
def test_a_year_is_twelve_months_from_the_first_day(days, expected):
    drawn = load("2022-07-01", "2024-01-02", {"2023-02-07 12:00": 0.4}, "6h", "UTC+01:00")
    evaluation = billed(dp.Profiles({0: drawn}, 0, 140).select_days(days), "year")
    assert peaks_of(evaluation) == pytest.approx(expected)
    assert evaluation.bills["plan"].peak_cost.sum() == pytest.approx(evaluation.peak_cost)
    assert len(expected) > 1 or evaluation.peak_cost == pytest.approx(4000)


def test_a_finer_sun_does_not_raise_the_peak():
    drawn, net = load("2024-01-15", "2024-01-16", {"2024-01-15 12:00": 0.4}), site()
    sun = load("2024-01-15", "2024-01-16", {"2024-01-15 12:00": 1.1, "2024-01-15 12:15": 1.1}, "15min") - 0.1
    dp.create_pv_candidate(net, 0, max_p_mw=0.2, capex_per_mw=1000)
    profiles = dp.Profiles({0: drawn}, sun, 140)
    plan = dp.run_plan(net, profiles, "history", peak_price_per_mw=1e5)
    evaluation = dp.evaluate_plan(net, plan, profiles)
    assert (plan.peaks.peak_mw.item(), evaluation.peak_mw, evaluation.peak_cost) == pytest.approx((0.3, 0.3, 3e4))


def test_a_longer_step_does_not_hide_the_meters_peak():
    net, profiles = site(), dp.Profiles({0: load("2024-01-15", "2024-01-16", {"2024-01-15 12:00": 0.5})}, 0, 140)
    dp.create_storage_candidate(net, 0, **BATTERY)
    with pytest.warns(dp.PlanningWarning, match="meter's steps of 1 h"):
        plan = dp.run_plan(net, dp.make_uncertainty(profiles, step_hours=4), "history", peak_price_per_mw=1e5)
    assert plan.peaks.peak_mw.item() == pytest.approx(0.45)

    coarse = dp.run_plan(net, profiles.resample(4), "history", peak_price_per_mw=1e5)
    assert any("made in steps of 4 h" in text for text in dp.evaluate_plan(net, coarse, profiles).warnings)


RATES = [{"weekdays": "Mon-Fri", "price_per_mwh": 200}, {"hours": "other", "price_per_mwh": 90}]


@pytest.mark.parametrize(
    "holidays",
    [["03.10.2024"], ["3.10.24"], "03.10.2024, 25.12.2024", ["03/10/2024", "25/12/2024"], ["10/03/2024", "12/25/2024"]],
)
def test_holidays_are_read_in_the_order_that_they_are_written_in(holidays):
    tariff = dp.Tariff(time_of_use=RATES, holidays=holidays)
    profiles = dp.Profiles({0: load("2024-10-02", "2024-10-05")}, 0, tariff)
    assert profiles.price_per_mwh.at_time("12:00").tolist() == [200, 90, 200]


@pytest.mark.parametrize("date", ["01/05/2024", "01-05-2024", "01/05/24", "10.13.2024"])
def test_a_date_whose_order_is_in_doubt_is_refused_by_name(date):
    with pytest.raises(dp.InputError, match=f"holidays.*{date}"):
        dp.Tariff(time_of_use=RATES, holidays=[date])


@pytest.mark.parametrize(("price", "loss_price"), [(100, 100), (100, 60), (0, 60)])
def test_iron_losses_are_paid_once(price, loss_price):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.63 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.1)
    profiles = dp.Profiles({0: load("2024-01-15", "2024-01-16", freq="6h")}, 0, price)
    evaluation = dp.evaluate_plan(net, dp.Design(loss_price_per_mwh=loss_price), profiles)
    pp.runpp(net)
    expected = 8760 * (price * 0.1 + loss_price * net.res_trafo.pl_mw[0])
    assert evaluation.bill + evaluation.loss_cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.long
def test_a_long_history_is_planned_for_the_bill_that_its_evaluation_finds():
    """Two substations, a finer sun, and months that end within a day."""
    rng, net = np.random.default_rng(1), site()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 1, 0.1)
    dp.create_storage_candidates(net, [0, 1], **BATTERY | {"capex_per_mwh": 3e5})
    dp.create_pv_candidates(net, [0, 1], max_p_mw=0.2, capex_per_mw=1e6)
    drawn, sun = (load("2024-05-20", "2024-07-22", freq=freq) for freq in ("2h", "h"))
    loads = {index: drawn * rng.uniform(0.5, 2, len(drawn)) for index in (0, 1)}
    profiles = dp.Profiles(loads, sun * rng.uniform(0, 8, len(sun)) * sun.index.hour.isin(range(9, 17)), 140)
    options = {"peak_price_per_mw": 1e4, "peak_period": "month", "enforce_ac": False, "max_pv_sites": 1}
    plan = dp.run_plan(net, profiles, "history", **options)
    evaluation = dp.evaluate_plan(net, plan, profiles)
    assert plan.status == "optimal" and plan.peaks.period.unique().tolist() == ["2024-05", "2024-06", "2024-07"]
    assert plan.lower_bound <= plan.investment_cost + evaluation.operating_cost <= plan.cost * (1 + 1e-7)


def test_a_batch_tells_cases_apart_by_the_clocks_only_where_they_move_a_month():
    def digest(zone, end):
        profiles = dp.Profiles({0: load("2024-06-29", end, tz="UTC+01:00")}, 0, 140, timezone=zone)
        options = {"method": "history", "peak_price_per_mw": 1e4, "peak_period": "month"}
        return input_digest(Inputs(site(), dp.make_uncertainty(profiles), options))

    assert digest(BERLIN, "2024-07-02") != digest("UTC+01:00", "2024-07-02")
    assert digest(BERLIN, "2024-06-30") == digest("UTC+01:00", "2024-06-30")
