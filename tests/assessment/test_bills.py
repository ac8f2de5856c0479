"""The bill by its parts and months, by hand."""

import math
import os
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import IDEAL, flow_at, history, line_net, site

#: One day of June and two of July, in steps of 6 h. Each step stands for 730 h of a year.
TIMES, HOURS = pd.date_range("2024-06-30", periods=12, freq="6h"), 730
LOAD = pd.Series([1, 1, 1, 4, 1, 1, 1, 2, 1, 1, 1, 3], TIMES, dtype=float)
PROFILES = dp.Profiles({0: LOAD}, pd.Series([0, 1, 0, 0] * 3, TIMES, dtype=float), 100, export_price_per_mwh=40)
PV = site(p_mw=2, capex_per_mw=1e5)


@pytest.mark.parametrize(
    ("period", "paid_mw"),
    [
        # 1/30 of June and 2/31 of July share the twelve months as 31 to 60.
        ("month", [4 * 12 * 31 / 91, 3 * 12 * 60 / 91]),
        ("year", [4 / 3, 4 * 2 / 3]),
    ],
)
def test_the_months_add_up_to_the_year(period, paid_mw):
    evaluation = dp.evaluate_plan(line_net(), dp.Design(PV, peak_price_per_mw=5000, peak_period=period), PROFILES)
    bills, table = evaluation.bills, evaluation.table
    assert bills.index.tolist() == ["2024-06", "2024-07"]
    assert bills["plan"].energy_cost.tolist() == pytest.approx([6 * 100 * HOURS, 9 * 100 * HOURS])
    assert bills["nothing built"].energy_cost.tolist() == pytest.approx([7 * 100 * HOURS, 11 * 100 * HOURS])
    assert bills["plan"].export_revenue.tolist() == pytest.approx([40 * HOURS, 2 * 40 * HOURS])
    assert bills["plan"].peak_cost.tolist() == pytest.approx([5000 * p_mw for p_mw in paid_mw])
    assert bills["plan"].peak_mw.tolist() == pytest.approx([4, 3])
    for name in table:
        sums = bills[name].drop(columns="peak_mw").sum()
        assert sums.tolist() == pytest.approx(table[name][sums.index].tolist())
        assert sums.bill == pytest.approx(table[name].operating_cost)
    assert f"5,000 per MW of its highest import in each calendar {period}" in repr(evaluation)


def test_a_whole_month_as_recorded_pays_one_demand_charge_however_short_it_is():
    february = pd.date_range("2023-02-01", periods=4 * 28, freq="6h")
    design = dp.Design(peak_price_per_mw=5000, peak_period="month")
    evaluation = dp.evaluate_plan(line_net(), design, dp.Profiles({0: pd.Series(2.0, february)}, 0, 100))
    month, lost_mw = evaluation.recorded_bills["plan"].loc["2023-02"], flow_at(line_net(), 2).res_line.pl_mw[0]
    per_mw = 28 * 24 * 100 + 5000
    assert [month.peak_cost, month.bill] == pytest.approx([10_000, 2 * per_mw])
    assert month.loss_cost == pytest.approx(lost_mw * per_mw, rel=1e-5)


@pytest.mark.parametrize("loss_price", [None, 70])
def test_losses_raise_the_peak(loss_price):
    lost_mw = [flow_at(line_net(), p_mw).res_ext_grid.p_mw[0] - p_mw for p_mw in (1, 4)]
    design = dp.Design(peak_price_per_mw=1e5, loss_price_per_mwh=loss_price)
    evaluation = dp.evaluate_plan(line_net(), design, history((1, 1, 1, 4)))
    energy = (3 * lost_mw[0] + lost_mw[1]) * 2190 * (loss_price or 100)
    assert [evaluation.peak_cost, evaluation.loss_cost] == pytest.approx([4e5, energy + 1e5 * lost_mw[1]], rel=1e-5)


def test_load_waits_to_lower_the_peak_on_both_sides():
    net = line_net()
    dp.create_flexible_loads(net, [0], max_delay_hours=6)
    evaluation = dp.evaluate_plan(net, dp.Design(PV, peak_price_per_mw=120), history((0, 0, 0, 4), sun=(0,) * 4))
    assert evaluation.table.loc[["peak_mw", "shifted_mwh"]].to_numpy().ravel() == pytest.approx([2, 2, 4380, 4380])
    assert "If that is per kW, give 120,000." in repr(evaluation)


def test_a_plan_for_the_mean_day_is_told_of_the_higher_peak():
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    plan = dp.run_plan(net, PROFILES, "deterministic", peak_price_per_mw=1e5, enforce_ac=False, currency="EUR")
    assert "300,000 EUR a year of the operation, for a peak of 3 MW, billed every year" in repr(plan)
    (warning,) = dp.evaluate_plan(net, plan, PROFILES).warnings
    assert "4 MW against 3 MW at ext_grid 0. The demand charge is 400,000 EUR a year here" in warning


@pytest.mark.skipif("DERVET_CASE" not in os.environ, reason="DERVET_CASE does not name a folder with year.csv.gz")
def test_the_first_validation_case_of_der_vet():
    """The figures are those of EPRI's DER-VET, whose data is not part of this project."""
    year = pd.read_csv(Path(os.environ["DERVET_CASE"]) / "year.csv.gz", index_col="start", parse_dates=True)
    net, profiles = pp.create_empty_network(), dp.Profiles({0: year.load_mw}, 0, year.price_per_mwh)
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20))
    pp.create_load(net, bus, year.load_mw.max())
    battery = IDEAL | {"charge_efficiency_percent": 91, "capex_per_mw": 65_347.98, "capex_per_mwh": 17_296.24}
    dp.create_storage_candidate(net, bus, max_p_mw=10, max_e_mwh=60, lifetime_years=1, **battery)
    tariff = {"peak_price_per_mw": 7016, "peak_period": "month", "discount_rate_percent": 0}
    evaluation = dp.evaluate_plan(net, dp.run_plan(net, profiles, "history", gap=1e-5, **tariff), profiles)
    unbuilt = evaluation.table["nothing built"]
    assert [unbuilt.energy_cost, unbuilt.peak_cost] == pytest.approx([4_065_918.51, 823_148.62], abs=0.01)
    assert math.isclose(evaluation.yearly_cost, 4_852_654.10, rel_tol=1e-4)
