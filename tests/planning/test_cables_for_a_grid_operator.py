"""CIGRE MV after 40 % of growth, on the day of its peak. Twins of lines 1 and 9 are the shortest that keep 0.95 pu."""

import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_derplan as dp


def test_the_shortest_twins_are_built_and_runpp_accepts_them():
    net, total = pn.create_cigre_network_mv(), dp.examples.ieee33_profiles().load_p_mw.sum(axis=1)
    dp.create_storage_candidates(net, [6, 11], max_p_mw=2, max_e_mwh=10, capex_per_mwh=300_000, fixed_capex=50_000)
    dp.create_line_upgrades(net, range(10), parallel=2, capex_per_km=80_000)
    shape = 0.98 * total.loc[str(total.idxmax().date())] / total.max()
    plan = dp.run_plan(net, dp.Profiles.from_shapes(net, shape), "history", min_vm_pu=0.95)
    assert (plan.status, plan.holds_in_ac, plan.unserved_mwh) == ("optimal", True, 0)
    assert plan.upgrades.element_index.tolist() == [1, 9]
    assert plan.cost == pytest.approx(5.72 * 80_000 * 0.05 / (1 - 1.05**-40))

    net.load["scaling"] = 0.98
    dp.apply_plan(net, plan)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() >= 0.95
    assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100
