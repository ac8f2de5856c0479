"""New PV that is curtailed for a limit. A 2 MVA line leads to 1 MW of load, so 3 MW of PV can be fed in."""

import numpy as np
import pandapower as pp
import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import flow_at, history, line_net, series

#: A step of six hours on each day of a year.
HOURS = 6 * 365
NOON = (0, 1, 0.5, 0)
LIMIT = "rating, in reverse flow, of line 0"
#: Of 5 MW, the load takes 1. The line takes 2 times the voltage at its end, which it raises by 2 × 0.01 / 400 pu.
LOST_MW = 4 - 2 * (1 + 2 * 0.01 / 400)


def narrow_net():
    return line_net(r_ohm=0.01, x_ohm=0.01, max_i_ka=2 / (20 * np.sqrt(3)))


def curtailment(net, pv, **prices):
    validation = dp.validate_plan(net, dp.Design(pv), history(sun=NOON, **prices))
    return validation, validation.pv_curtailment


@pytest.mark.parametrize("export_price", [0, 50])
def test_what_the_line_cannot_carry_is_curtailed_for_it(export_price):
    validation, table = curtailment(narrow_net(), {1: 5}, export_price_per_mwh=export_price)
    assert table.to_numpy().tolist() == [[1, pytest.approx(LOST_MW * HOURS), pytest.approx(LOST_MW), LIMIT]]
    assert f"4,379.8 MWh a year: up to 2 MW at bus 1, for the {LIMIT}" in str(validation)


def test_at_negative_prices_only_what_the_limit_needs_counts():
    validation, table = curtailment(narrow_net(), {1: 5}, price=-10)
    assert validation.pv_curtailed_mwh == pytest.approx(7.5 * HOURS)
    assert table.curtailed_mwh.tolist() == pytest.approx([2 * HOURS])
    validation, table = curtailment(narrow_net(), {1: 2}, price=-10)
    assert validation.pv_curtailed_mwh == pytest.approx(3 * HOURS)
    assert table.empty


def test_a_site_that_does_not_strain_the_limit_is_not_named():
    net = narrow_net()
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 0.01, 0.01, 0, 1)
    assert curtailment(net, {1: 5, 2: 5}, price=-10)[1].bus.tolist() == [1]


def test_an_export_limit_is_named():
    net = line_net()
    net.ext_grid["min_p_mw"] = -0.5
    _, table = curtailment(net, {1: 2})
    ((bus, lost_mwh, lost_mw, limit),) = table.to_numpy()
    assert (bus, lost_mwh, limit) == (1, pytest.approx(lost_mw * HOURS), "export limit of ext_grid 0")
    assert flow_at(net, lost_mw - 1).res_ext_grid.p_mw[0] == pytest.approx(-0.5)


def planned(profiles, max_p_mw):
    net = narrow_net()
    dp.create_pv_candidate(net, 1, max_p_mw=max_p_mw, capex_per_mw=1_000)
    return net, dp.run_plan(net, profiles, "deterministic", enforce_ac=False)


@pytest.mark.long
def test_the_plan_its_file_the_report_and_apply_plan_tell_it(tmp_path):
    net, plan = planned(history(sun=NOON, price=1, export_price_per_mwh=1), 5)
    plan.to_json(tmp_path / "plan.json")
    plan = dp.Plan.from_json(tmp_path / "plan.json")
    told = "4,380.0 MWh a year: up to 2 MW at bus 1"
    assert told in str(plan)
    dp.write_report(tmp_path / "report.html", net, plan)
    page = (tmp_path / "report.html").read_text("utf-8").split('id="proof"')[0]
    assert told in page
    assert "looks like a price per kWh" in page  # The plan's notes are there too.
    with pytest.warns(dp.PlanningWarning, match=told):
        dp.apply_plan(net, plan)


def test_a_clear_day_counts_though_the_mean_day_needs_no_curtailment():
    profiles = dp.Profiles({0: series([1] * 8)}, series([0, 1, 0, 0, 0, 0.2, 0, 0]), 100, export_price_per_mwh=50)
    _, plan = planned(profiles, 4)
    assert plan.pv_curtailment.to_numpy().tolist() == [[1, 0, pytest.approx(1), LIMIT]]
    _, plan = planned(profiles, 3)
    assert "New PV is curtailed" not in str(plan)
