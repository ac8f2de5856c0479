"""Demand charges in the bill, against plain pandas and hand arithmetic."""

import numpy as np
import pandas as pd
import pytest
from plain_bills import BATTERY, Terms, history, least_cost, profiles_of, site

import pp_derplan as dp
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.digest import input_digest

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def billed(profiles, *charges, **design):
    return dp.evaluate_plan(site(), dp.Design(demand_charges=charges, **design), profiles)


def flat(start, end, peaks, freq="h", tz=None):
    load = pd.Series(0.1, pd.date_range(start, end, freq=freq, tz=tz, inclusive="left"))
    for stamp, p_mw in peaks.items():
        load[stamp] = p_mw
    return dp.Profiles({0: load})


def random_terms(rng, windows):
    months, weekdays = (tuple(rng.choice(n, rng.integers(n // 2, n + 1), replace=False)) for n in (12, 7))
    months, hours = tuple(month + 1 for month in months), tuple(rng.choice(24, 2, replace=False))
    given = {"months": months, "weekdays": [WEEKDAYS[day] for day in weekdays], "hours": "{}-{}".format(*hours)}
    period, least = rng.choice(["month", "month", "year"]), rng.choice([0, 0.9])
    ratchet = rng.choice([0, 80, 100]) * (period == "month"), rng.integers(1, 14)
    return Terms(rng.uniform(2e3, 2e4), period, months, weekdays, hours, rng.choice(windows), *ratchet, least, given)


@pytest.mark.parametrize(
    ("n_days", "freq", "windows"),
    [(365, "4h", [None, 480]), pytest.param(70, "30min", [None, 60, 120], marks=pytest.mark.long)],
)
def test_random_charges_are_billed_as_by_plain_pandas(n_days, freq, windows):
    rng, table = np.random.default_rng(n_days), history("2023-01-01", n_days, freq)
    terms = [random_terms(rng, windows) for _ in range(6)]
    evaluation = billed(profiles_of(table), *(each.charge() for each in terms), peak_price_per_mw=5000)
    expected = {f"charge {number}": each.yearly_cost(table.load) for number, each in enumerate(terms, start=1)}
    expected["peak price"] = 5000 * table.load.max()
    for name, cost in expected.items():
        assert evaluation.table.at[f"peak_cost[{name}]", "plan"] == pytest.approx(cost)
        assert evaluation.bills["plan"][f"peak_cost[{name}]"].sum() == pytest.approx(cost)
    assert evaluation.peak_cost == pytest.approx(sum(expected.values()))
    assert evaluation.operating_cost == pytest.approx(evaluation.bill)
    assert evaluation.peaks["plan"]["charge 1"].tolist() == pytest.approx(terms[0].billed_mw(table.load).tolist())


def test_a_battery_is_operated_for_the_least_bill_of_all_charges_together():
    table = history("2023-05-27", 10, "h")
    terms = [Terms(9000, ratchet=95), Terms(15_000, hours=(12, 18), window=120, least=0.5, given={"hours": "12-18"})]
    battery = pd.DataFrame([{**BATTERY, "bus": 0, "max_p_mw": 0.3, "max_e_mwh": 0.8}])
    evaluation = billed(profiles_of(table), *(each.charge() for each in terms), storage=battery)
    assert evaluation.bill == pytest.approx(least_cost(table, terms, sizes=(0, 0.8, 0.3))[0], rel=1e-6)
    import_mw = evaluation.dispatch["import_mw"]
    assert evaluation.peak_cost == pytest.approx(sum(each.yearly_cost(import_mw) for each in terms))


def test_hours_are_those_of_the_local_clock_and_each_charge_has_a_line():
    peaks = {"2024-07-01 11:00": 0.9, "2024-07-01 12:00": 0.4, "2024-07-01 18:00": 0.8, "2024-07-06 13:00": 0.7}
    profiles = flat("2024-07-01", "2024-07-08", peaks, tz="Europe/Berlin")
    noon = dp.DemandCharge(10_000, weekdays="Mon-Fri", hours="12-18", name="on peak")
    evaluation = billed(profiles, noon, dp.DemandCharge(2000, name="facility"))
    assert evaluation.peaks["plan"].tolist() == pytest.approx([0.4, 0.9])
    lines = [" ".join(line.split()) for line in repr(evaluation).splitlines()]
    assert {"peaks 69,600 69,600", "on peak 48,000 48,000", "facility 21,600 21,600"} <= set(lines)
    assert not any("summer time" in note for note in evaluation.notes)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("2023-01-01", "2024-01-01", [0.5] + [0.1] * 9 + [1, 0.5]),
        ("2023-02-01", "2024-01-01", [0.1] * 9 + [1, 0.5]),
        ("2022-12-15", "2023-12-15", [0.5, 0.5] + [0.1] * 9 + [1, 0.5]),
    ],
)
def test_a_ratchet_wraps_round_only_in_twelve_months(start, end, expected):
    profiles = flat(start, end, {"2023-11-10 12:00": 1}, freq="12h")
    lines = billed(profiles, dp.DemandCharge(1000, ratchet_percent=50, ratchet_months=2)).demand_charges["plan"]
    assert lines.peak_mw.tolist() == pytest.approx(expected)
    assert sorted(lines.measured_mw) == pytest.approx([0.1] * (len(expected) - 1) + [1])


def test_a_month_outside_the_season_pays_neither_the_ratchet_nor_the_least_demand():
    profiles = flat("2023-05-01", "2023-08-01", {"2023-05-10": 3, "2023-06-10": 1}, freq="12h")
    evaluation = billed(profiles, dp.DemandCharge(1000, months="Jun", ratchet_percent=90, min_mw=2))
    assert evaluation.recorded_bills["plan"].peak_cost.tolist() == pytest.approx([0, 2000, 0])


def test_what_is_not_billed_or_looks_like_a_slip_is_named():
    charges = dp.DemandCharge(5000, months="Jul", name="summer"), dp.DemandCharge(12, hours="8-9", ratchet_percent=0.8)
    notes = " ".join(billed(flat("2023-01-01", "2023-01-03", {}), *charges, dp.DemandCharge(0)).notes)
    for text in (
        "'summer': no window",
        "2': price_per_mw is only 12",
        "like a share",
        "summer time",
        "3': price_per_mw is 0",
    ):
        assert text in notes
    assert billed(flat("2023-01-01", "2023-01-03", {}), charges[0]).peak_cost == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"price_per_mw": -1}, "price_per_mw is -1"),
        ({"period": "months"}, "period is 'months'"),
        ({"period": "year", "ratchet_percent": 80}, "needs monthly periods"),
        ({"ratchet_percent": 120}, "from 0 to 100"),
        ({"ratchet_months": 1.5}, "whole number"),
        ({"window_minutes": 7}, "divides a day"),
        ({"min_mw": np.nan}, "min_mw is nan"),
        ({"hours": "other"}, '"22:30-06:00"\\.$'),
        ({"weekdays": [0, 1]}, "English names"),
        ({"months": []}, "months is empty"),
        ({"name": "peak price"}, "is taken"),
        ({"hour": "8-9"}, "demand_charges 1: There is no key 'hour'"),
    ],
)
def test_a_bad_charge_is_refused(values, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Design(demand_charges=[{"price_per_mw": 1000, **values}])


def test_a_window_must_be_whole_steps():
    profiles, charge = flat("2023-01-01", "2023-01-03", {}), dp.DemandCharge(1000, window_minutes=15)
    with pytest.raises(dp.InputError, match="steps of 60 minutes"):
        billed(profiles, charge)
    with pytest.raises(dp.InputError, match="steps of 60 minutes"):
        dp.run_plan(site(offers=True), profiles, "history", demand_charges=[charge])


def test_a_batch_tells_charges_apart_by_their_values_and_not_their_spelling():
    uncertainty = dp.make_uncertainty(flat("2023-01-01", "2023-01-03", {}), 1)

    def digest(**times):
        options = {"method": "history", "demand_charges": [dp.DemandCharge(1000, **times)]}
        return input_digest(Inputs(site(offers=True), uncertainty, options))

    assert digest(months="Dec-Feb") == digest(months=[1, 2, 12]) != digest(months="Jan")
