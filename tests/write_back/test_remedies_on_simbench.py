"""A SimBench village in overvoltage, where every remedy is on offer, replayed by ``run_timeseries``."""

import copy

import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_derplan as dp

LOGGED = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]


def replayed(net, plan, profiles):
    """The highest voltage at low voltage, and the highest loading."""
    net = copy.deepcopy(net)
    steps = dp.attach_operation(net, plan, profiles)
    log = OutputWriter(net, steps, output_path=None, log_variables=LOGGED)
    run_timeseries(net, steps, verbose=False, numba=False)
    vm_pu, *loadings = (log.output[".".join(name)] for name in LOGGED)
    return vm_pu[net.bus.index[net.bus.vn_kv < 1]].max().max(), max(table.max().max() for table in loadings)


@pytest.mark.exhaustive
def test_the_cheapest_mix_holds_in_run_timeseries():
    net = pytest.importorskip("simbench").get_simbench_net("1-LV-rural1--2-sw")
    profiles = dp.Profiles.from_simbench(net, pv_pu=0).select_days(["2016-01-20", "2016-05-26"]).resample(4)
    del net["profiles"]
    net.ext_grid.vm_pu = 1.035
    net.bus.loc[net.bus.vn_kv < 1, "max_vm_pu"] = 1.04
    dp.offer_upgrades(net, line_capex_per_km=60_000, trafo_capex=10_000, regulated_trafo_capex=12_000)
    dp.create_storage_candidate(
        net, 5, max_p_mw=0.1, max_e_mwh=0.3, capex_per_mwh=300_000, capex_per_mw=100_000, min_power_factor=0.7
    )
    plan = dp.run_plan(net, profiles, "history", curtailment_price_per_mwh=80, gap=0.02)
    assert plan.holds_in_ac
    assert plan.upgrades.vm_upper_pu.dropna().tolist() == [1.02]
    evaluation = dp.evaluate_plan(net, plan, profiles)
    assert evaluation.validation.baseline.max_vm_pu > 1.06
    assert evaluation.yearly_cost == pytest.approx(plan.cost, rel=0.02)
    assert evaluation.savings > 0
    highest_pu, loading_percent = replayed(net, plan, profiles)
    assert highest_pu <= 1.04 + 1e-6
    assert loading_percent <= 100 + 1e-4
