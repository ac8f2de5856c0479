"""A slip in an argument is an ``InputError`` that names the argument."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
STEPS = pd.date_range("2024-01-15", periods=4, freq="6h", tz="UTC")
SHAPE = pd.Series([0.2, 0.6, 0.5, 1.0], STEPS)
NET = pp.create_empty_network()
pp.create_buses(NET, 3, 0.4, index=[1, 2, 3])
pp.create_ext_grid(NET, 1)
pp.create_lines(NET, [1, 2], [2, 3], 0.1, "NAYY 4x50 SE")
pp.create_load(NET, 3, 0.03)
dp.create_pv_candidate(NET, 3, max_p_mw=1, capex_per_mw=1)
PROFILES, TWO = dp.Profiles.from_shapes(NET, SHAPE), np.array(["pv", "load"])


def applied(net, **design):
    return dp.apply_plan(net, dp.Design(**design))


SLIPS = [
    ("net", lambda net: dp.create_flexible_loads(net.load, [0], max_delay_hours=6)),
    ("net", lambda _: dp.create_pv_candidates(None, [3], max_p_mw=1, capex_per_mw=1)),
    ("net", lambda _: dp.Profiles.from_shapes(None, SHAPE)),
    ("net", lambda _: dp.Profiles.from_controllers("net.json")),
    ("net", lambda _: dp.Profiles.from_simbench("1-LV-rural1--0-sw")),
    ("net", lambda _: dp.refresh_net("net.json")),
    ("buses", lambda net: dp.create_pv_candidates(net, net.bus, max_p_mw=1, capex_per_mw=1)),
    ("price_per_mwh", lambda net: dp.Profiles.from_shapes(net, SHAPE, price_per_kwh=0.1)),
    ("std_type", lambda net: dp.create_line_upgrades(net, [0], std_type=[TWO], capex_per_km=1)),
    ("in_service", lambda net: dp.create_flexible_loads(net, [0], max_delay_hours=6, in_service=[net.bus.in_service])),
    ("kind", lambda net: dp.hosting_capacity(net, PROFILES, [3], TWO)),
    ("parallel", lambda net: applied(net, upgrades={"line": {0: {"parallel": net.line.parallel + 1}}})),
    ("line_upgrade", lambda net: applied(net, upgrades={"line_upgrade": [True, False]})),
    ("p_mw", lambda net: applied(net, pv=pd.DataFrame([[3, 1, 2]], columns=["bus", "p_mw", "p_mw"]))),
    ("mask", lambda net: applied(net, pv={True: 0.01})),
    ("the size is True", lambda net: applied(net, pv=net.bus.vn_kv < 1)),
    ("time_steps", lambda net: dp.attach_operation(net, dp.Design(), PROFILES, time_steps=4)),
    ("existing", lambda net: dp.attach_operation(net, dp.Design(), PROFILES, existing=net.load.in_service)),
    ("load_growth_percent", lambda net: dp.validate_plan(net, dp.Design(), PROFILES, load_growth_percent=SHAPE)),
    ("method", lambda net: dp.run_plan(net, PROFILES, TWO)),
    ("time_limit_s", lambda net: dp.run_plan(net, PROFILES, time_limit_s=SHAPE)),
    ("method", lambda net: dp.sweep_budgets(net, PROFILES, method=TWO)),
    ("methods", lambda net: dp.compare_methods(net, PROFILES, [TWO])),
    ("loads", lambda net: dp.compare_customers(net, PROFILES, True)),
    ("layout", lambda net: dp.plotting.plot_feeder(net, layout=TWO)),
    ("kind", lambda _: dp.read_profile("meter.csv", TWO)),
    ("path", lambda _: dp.read_study(None)),
    ("path", lambda _: dp.Plan.from_json(None)),
]


@pytest.mark.parametrize(("name", "call"), SLIPS)
def test_a_slip_is_named(name, call):
    with pytest.raises(dp.InputError, match=name):
        call(copy.copy(NET))


def test_masks_and_arrays_mean_what_they_say():
    net = copy.deepcopy(NET)
    assert dp.hosting_capacity(net, PROFILES, net.bus.index > 1, "load").index.tolist() == [2, 3]
    loads, _ = dp.create_new_loads(net, PROFILES, net.bus.index > 1, 0.01 * SHAPE, count=np.array(3))
    assert net.load.loc[loads, ["bus", "p_mw"]].to_numpy().tolist() == [[2, 0.03], [3, 0.03]]
