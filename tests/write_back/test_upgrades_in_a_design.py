"""Upgrades and reactive power in designs typed by hand: checked, valued, written into the net, and replayed."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_derplan as dp

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.PlanningWarning")

TWIN = {"line": {1: {"parallel": 2}}}
MIXED = {
    "line": {0: {"std_type": "NAYY 4x150 SE", "capex_per_km": 50_000, "om_percent": 1}, 1: {"parallel": 2}},
    "trafo": {0: {"vm_band_pu": (1.0, 1.03), "capex": 20_000}},
}
LOAD_PU = np.array([0.2, 1.0, 0.6, 0.1])


@pytest.fixture(scope="module")
def village():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2], [2, 3], [0.2, 0.3], "NAYY 4x50 SE")
    pp.create_load(net, 3, 0.06)
    dp.create_line_upgrades(net, [1], parallel=2, capex_per_km=60_000)
    return net


@pytest.fixture
def net(village):
    return copy.deepcopy(village)


@pytest.fixture(scope="module")
def day(village):
    return dp.Profiles.from_shapes(village, pd.Series(LOAD_PU, pd.date_range("2024-01-01", periods=4, freq="6h")))


def annuity(years):
    return 0.05 / (1 - 1.05**-years)


def flows(net):
    """The lowest voltage and the mean losses of the day, by runpp."""
    net, found = copy.deepcopy(net), []
    for share in LOAD_PU:
        net.load.p_mw = 0.06 * share
        pp.runpp(net, numba=False)
        found.append((net.res_bus.vm_pu.min(), net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))
    return np.min(found, axis=0)[0], np.mean(found, axis=0)[1]


@pytest.mark.long
def test_a_twin_is_judged_on_the_upgraded_net_and_nothing_on_the_net_as_it_stands(net, day):
    design, by_hand = dp.Design(upgrades=TWIN, min_vm_pu=0.8, loss_price_per_mwh=70), copy.deepcopy(net)
    by_hand.line.loc[1, "parallel"] = 2
    (lowest_pu, losses_mw), (lowest_before_pu, losses_before_mw) = flows(by_hand), flows(net)
    result = dp.evaluate_plan(net, design, day)
    assert result.validation.min_vm_pu == pytest.approx(lowest_pu, abs=1e-6)
    assert result.validation.baseline.min_vm_pu == pytest.approx(lowest_before_pu, abs=1e-6)
    assert result.table.loc["loss_cost"].tolist() == pytest.approx(70 * 8760 * np.array([losses_mw, losses_before_mw]))
    assert result.investment_cost == pytest.approx(0.3 * 60_000 * annuity(40))
    dp.apply_plan(net, design)
    pd.testing.assert_frame_equal(dp.evaluate_plan(net, design, day).table, result.table)


def test_each_upgrade_has_its_own_lifetime_and_avoids_shedding(net, day):
    result = dp.evaluate_plan(net, dp.Design(upgrades=MIXED), day)
    assert result.capex == pytest.approx(10_000 + 18_000 + 20_000)
    assert result.investment_cost == pytest.approx(28_000 * annuity(40) + 100 + 20_000 * annuity(35))
    assert result.validation.ok
    assert result.unserved_mwh == 0 < result.table.at["unserved_mwh", "nothing built"]


def test_an_upgrade_without_a_price_says_so(net, day):
    with pytest.warns(dp.PlanningWarning, match="line 0: the cost is unknown.*capex_per_km"):
        assert np.isnan(dp.evaluate_plan(net, {"upgrades": {"line": {0: {"parallel": 2}}}}, day).capex)


@pytest.mark.parametrize("through_a_file", [False, True])
def test_applying_again_restores_what_was_there(net, through_a_file):
    pp.control.DiscreteTapControl(net, 0, 0.95, 1.05)
    net.trafo = net.trafo.astype({"tap_pos": "int32"})
    before = copy.deepcopy(net)
    dp.apply_plan(net, dp.Design(upgrades=MIXED))
    assert net.line[["std_type", "parallel"]].values.tolist() == [["NAYY 4x150 SE", 1], ["NAYY 4x50 SE", 2]]
    assert net.controller.in_service.tolist() == [False, True]
    pp.runpp(net, run_control=True, numba=False)
    assert 1.0 < net.res_bus.vm_pu[1] < 1.03
    net = pp.from_json_string(pp.to_json(net)) if through_a_file else net
    dp.apply_plan(net, dp.Design(upgrades={"line_upgrade": [0]}))
    assert net.line[["std_type", "parallel"]].values.tolist() == [["NAYY 4x50 SE", 1], ["NAYY 4x50 SE", 2]]
    dp.apply_plan(net, dp.Design())
    for table in ("line", "trafo"):
        pd.testing.assert_frame_equal(net[table], before[table], check_exact=not through_a_file)
    assert net.controller.in_service.tolist() == [True]
    assert net.controller.object[0].vm_lower_pu == 0.95


@pytest.mark.parametrize(
    ("upgrades", "message"),
    [
        ([0], "design.upgrades is a list"),
        ({"lines": {}}, "Did you mean 'line'"),
        ({"line": [1]}, r"design.upgrades\['line'\] is \[1\]"),
        ({"line_upgrade": [4]}, "no rows in service with candidate 4"),
        ({"line": {9: {"parallel": 2}}}, "index of net.line"),
        ({"line": {0: {"paralel": 2}}}, "Did you mean 'parallel'"),
        ({"line": {0: {"parallel": 1}}}, "changes nothing"),
        ({"line": {1: {"parallel": 3}}, "line_upgrade": [0]}, "all upgrade line 1"),
    ],
)
def test_a_bad_upgrade_leaves_the_net_as_it_was(net, upgrades, message):
    with pytest.raises(dp.InputError, match=message):
        dp.apply_plan(net, dp.Design(pv={3: 0.01}, upgrades=upgrades))
    assert net.sgen.empty
    assert "derplan" not in net.line


@pytest.mark.long
def test_a_statcom_and_a_regulated_transformer_are_replayed(net, day):
    statcom = pd.DataFrame({"bus": [3], "max_p_mw": 0.06, "max_e_mwh": 0, "min_power_factor": 0.6})
    design = dp.Design(storage=statcom, upgrades={"trafo": MIXED["trafo"]}, min_vm_pu=0.89)
    checked = dp.validate_plan(net, design, day)
    assert checked.ok
    assert checked.shedding.empty
    steps = dp.attach_operation(net, design, day)
    assert net.storage.loc[0, ["name", "max_q_mvar", "sn_mva"]].tolist() == pytest.approx(
        ["STATCOM at bus 3", 0.08, 0.1]
    )
    log = OutputWriter(net, steps, output_path=None, log_variables=[("res_bus", "vm_pu"), ("res_storage", "q_mvar")])
    run_timeseries(net, steps, verbose=False, numba=False)
    q_mvar = log.output["res_storage.q_mvar"][0].to_numpy()
    assert q_mvar == pytest.approx(checked.dispatch["storage_q_mvar"][0].to_numpy())
    assert q_mvar.min() < -0.001
    assert log.output["res_bus.vm_pu"][3].min() >= 0.89
    assert log.output["res_bus.vm_pu"][1].between(1.0, 1.03).all()
    dp.attach_operation(net, design, day)
    assert sum(isinstance(each, pp.control.DiscreteTapControl) for each in net.controller.object) == 1
