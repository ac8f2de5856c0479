"""Nets that need their load or a plant to keep a limit, and nets in which nothing keeps it."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.options import METHODS
from tests.cli.cli_helpers import cli, tiny_net, write_series, write_study
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, one_line, series

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def with_capacitor():
    """v² at bus 1 is 1 + (2 − P) / 20, so the limit of 1.05 pu² holds while the bus draws at least 1 MW."""
    net = one_line()
    net.bus["max_vm_pu"] = 1.05**0.5
    pp.create_shunt(net, 1, q_mvar=-4)
    return net


@pytest.mark.parametrize("method", METHODS)
def test_the_load_keeps_the_limit_and_pv_leaves_it_enough(method):
    plan = by_hand(offer_pv(with_capacitor(), 1), days(load=(2, 2, 2, 2)), method)
    assert (plan.status, len(plan.unkept_limits), plan.unserved_mwh) == ("optimal", 0, 0)
    assert plan.cost == pytest.approx(2 * 100_000 + HOURS * 100 * 6)


def test_a_battery_is_built_where_the_load_is_too_light():
    lossless = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    net = offer_storage(with_capacitor(), 1, min_soc_percent=0, max_soc_percent=100, **lossless)
    plan = by_hand(net, days(load=(0.5, 2, 2, 2)))
    assert plan.unkept_limits.empty
    assert plan.storage[["max_p_mw", "max_e_mwh"]].to_numpy() == pytest.approx(np.array([[0.5, 3]]))


def test_a_robust_plan_keeps_the_limit_at_the_low_edge_too():
    lossless = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    net = offer_storage(with_capacitor(), 1, min_soc_percent=0, max_soc_percent=100, **lossless)
    plan = by_hand(net, days(load=[(0.8, 2, 2, 2), (1.6, 2, 2, 2)]), "aro", load_budget=1, gap=1e-4)
    assert plan.status == "optimal"
    assert plan.storage.max_e_mwh.item() == pytest.approx(0.2 * 6)


def test_a_battery_that_cannot_keep_the_limit_is_not_bought_to_lessen_the_breach():
    plan = by_hand(offer_storage(with_capacitor(), 1), days(load=(0.5, 0.5, 0.5, 0.5)))
    assert plan.unkept_limits.to_numpy().tolist() == [["bus", 1, "max_vm_pu"]]
    assert (plan.status, len(plan.storage)) == ("optimal", 0)
    assert plan.cost == pytest.approx(HOURS * 100 * 2)


def test_pv_does_not_break_a_limit_at_noon_because_it_is_broken_at_night():
    plan = by_hand(offer_pv(with_capacitor(), 1), days(load=(0.5, 2, 2, 2)))
    assert (len(plan.unkept_limits), plan.pv.p_mw.item()) == (1, pytest.approx(2))


def test_the_plan_breaks_a_limit_no_further_than_the_idle_net_does():
    net = offer_pv(with_capacitor(), 1)
    plan = by_hand(net, days(load=(0.5, 0.5, 0.5, 0.5), export_price_per_mwh=100))
    assert plan.pv.p_mw.item() == pytest.approx(1)


@pytest.mark.parametrize(("vm_pu", "limit"), [(1.15, "max_vm_pu"), (0.85, "min_vm_pu")])
@pytest.mark.parametrize("method", ["deterministic", "arso"])
def test_a_slack_outside_the_band_is_a_violation_and_the_rest_is_planned(vm_pu, limit, method, tmp_path):
    net, profiles = offer_pv(one_line(vm_pu=vm_pu), 1), days(load=[(1, 1, 1, 1), (1.2, 1, 1, 1)])
    with pytest.warns(dp.PlanningWarning, match="No design was found that keeps the .* voltage at bus 0"):
        plan = by_hand(net, profiles, method, enforce_ac=True)
    assert (plan.holds_in_ac, plan.unserved_mwh) == (False, 0)
    assert plan.pv.p_mw.item() == pytest.approx(2)
    plan.to_json(tmp_path / "plan.json")
    assert set(dp.Plan.from_json(tmp_path / "plan.json").unkept_limits.limit) == {limit}
    for validation in (dp.validate_plan(net, plan), dp.validate_plan(net, plan, profiles)):
        assert set(validation.violations.kind) == {limit}
        assert validation.unserved_mwh == 0


def test_a_net_that_is_broken_as_it_stands_can_be_looked_at():
    net = one_line(vm_pu=1.06)
    net.bus["max_vm_pu"] = 1.05
    validation = dp.validate_plan(net, dp.Design(), days())
    pp.runpp(net, numba=False)
    assert set(validation.violations["index"]) == set(net.res_bus.index[net.res_bus.vm_pu > 1.05]) == {0}
    assert validation.min_vm_pu == pytest.approx(net.res_bus.vm_pu[1], abs=1e-6)


def test_an_existing_battery_that_breaks_the_export_limit_does_so_in_its_step_alone():
    net = offer_pv(one_line(min_p_mw=-1), 1)
    pp.create_storage(net, 1, 0, max_e_mwh=20)
    plan = by_hand(net, days(storage_p_mw=series((1, 0, 0, -3)).to_frame(0), export_price_per_mwh=90))
    assert plan.unkept_limits.to_numpy().tolist() == [["ext_grid", 0, "min_p_mw"]]
    assert plan.dispatch["export_mw"].to_numpy().ravel() == pytest.approx([0, 1, 1, 2])


@pytest.mark.parametrize("method", ["deterministic", "aro"])
@pytest.mark.parametrize("ward_mw", [0, 0.5])
def test_a_least_import_limits_the_pv(ward_mw, method):
    net = offer_pv(one_bus(min_p_mw=0.2))
    pp.create_ward(net, 0, ward_mw, 0, 0, 0)
    plan = by_hand(net, days(), method)
    assert plan.pv.p_mw.item() == pytest.approx(2 * (0.8 + ward_mw))
    assert plan.cost == pytest.approx(2e5 * (0.8 + ward_mw) + HOURS * 100 * (2 * 0.2 + 2 * (1 + ward_mw)))


def test_no_export_holds_in_ac_though_the_iron_losses_are_smaller_there():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=0.97, min_p_mw=0)
    pp.create_transformer(net, 0, 1, "0.63 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.1)
    plan = by_hand(offer_pv(net, 1), days(load=(0.1, 0.1, 0.1, 0.1)), enforce_ac=True)
    assert plan.holds_in_ac
    pp.create_sgen(net, 1, plan.dispatch["pv_p_mw"].to_numpy().max())
    pp.runpp(net, numba=False)
    assert 0 <= net.res_ext_grid.p_mw.item() < 1e-4


@pytest.mark.long
def test_the_command_names_a_limit_that_is_given_up_in_its_tables_and_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pp_derplan.report.pictures.images", lambda *_: [])
    net = tiny_net()
    net.bus["max_vm_pu"] = [1.1, 1.1, 0.99]
    pp.to_json(net, "net.json")
    write_series("loads.csv", {"School (kW)": [1000] * 4})
    write_series("pv.csv", {"PV (pu)": [0, 0.5, 0.5, 0]})
    assert cli("run", write_study(), "--out", "out").exit_code == 3
    assert pd.read_csv("out/unkept_limits.csv").to_numpy().tolist() == [["bus", 2, "max_vm_pu"]]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "No design was found that keeps 1 limit" in page
    assert "Farm" in page.partition("Limits that the plan is made without")[2].partition("</table>")[0]
