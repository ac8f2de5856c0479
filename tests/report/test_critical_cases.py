"""The exported nets give, in plain pandapower, what the index and the plan's own checks say."""

import copy
import io
import zipfile

import pandapower as pp
import pandapower.toolbox
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_derplan as dp
from tests.plan.ring_helpers import history, planned, ring
from tests.planning.planning_helpers import empty_net

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def solved(path, name):
    text = zipfile.ZipFile(path).read(name).decode()
    assert "pp_derplan" not in text
    net = pp.from_json(io.StringIO(text))
    pp.runpp(net, numba=False)
    return net


@pytest.mark.long
def test_each_outage_opens_and_shows_what_the_outage_table_says(tmp_path):
    net = ring()
    dp.create_line_upgrades(net, [0, 1, 4], parallel=2, capex_per_km=10_000)
    plan, before = planned(net, n_minus_1=True), copy.deepcopy(net)
    index = dp.write_critical_cases(path := tmp_path / "cases.zip", net, plan).set_index("file")
    assert pandapower.toolbox.nets_equal(net, before)
    assert {*index.index, "index.csv"} == set(zipfile.ZipFile(path).namelist())
    own = index.loc[[f"plan/outage-line-{line}.json" for line in plan.outages.element_index]]
    assert own.max_loading_percent.tolist() == pytest.approx(plan.outages.max_loading_percent.tolist())
    assert own.covered.tolist() == plan.outages.ok.tolist()

    # With line 0 out and nothing built, all 6.5 MW come round the other way.
    case, stated = solved(path, name := "nothing-built/outage-line-0.json"), index.loc[name]
    assert (case.line.in_service.tolist(), case.switch.closed.all()) == ([False, True, True, True, True], True)
    assert case.load.p_mw.tolist() == [2, 2, 2, 0.5] and (stated.loading_at, stated.covered) == ("line 4", False)
    figures = [case.res_line.loading_percent.max(), case.res_bus.vm_pu.min()]
    assert figures == pytest.approx([stated.max_loading_percent, stated.min_vm_pu])
    assert figures[0] == pytest.approx(100 * 6.5 / (0.15 * 20 * 3**0.5), rel=0.02)


@pytest.mark.long
def test_a_battery_that_covers_an_outage_discharges_in_its_net(tmp_path):
    net = ring()
    dp.create_storage_candidate(net, 2, max_p_mw=5, max_e_mwh=50, capex_per_mwh=1000)
    index = dp.write_critical_cases(path := tmp_path / "cases.zip", net, planned(net, n_minus_1=True), history())
    outages = index[(index.built == "plan") & index.covered.notna()]
    assert outages.covered.all() and outages.max_loading_percent.max() < 100.01 and not outages.shed_mw.any()
    assert solved(path, "plan/outage-line-0.json").storage.p_mw.sum() < 5.2 - 6.5


@pytest.mark.long
@pytest.mark.parametrize("is_saved", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_the_extremes_are_those_of_the_ac_check_with_taps_growth_and_other_elements(tmp_path, is_saved):
    net = empty_net()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    DiscreteTapControl(net, 0, 1.0, 1.03)
    pp.create_line(net, 1, 2, 6, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 2, 3, 1, scaling=0.9)
    pp.create_motor(net, 2, 0.4, 0.9)
    pp.create_ward(net, 1, 0.2, 0.1, 0.1, 0)
    pp.create_sgen(net, 2, 2, type="PV")
    dp.create_pv_candidate(net, 2, max_p_mw=4, capex_per_mw=1000, min_power_factor=0.9)
    times = pd.date_range("2024-06-03", periods=4, freq="6h")
    profiles = dp.Profiles.from_shapes(
        net, *(pd.Series(each, times) for each in ([1, 0.4, 0.6, 0.5], [0, 1, 0.5, 0])), 90
    )
    days = dp.make_uncertainty(profiles, load_growth_percent=20, generation_growth_percent=50)
    plan = dp.run_plan(net, days, "history", threads=1, run_control=True)
    check = dp.validate_plan(net, plan, profiles, load_growth_percent=20, generation_growth_percent=50)
    if is_saved:
        plan.to_json(tmp_path / "plan.json")
        plan = dp.Plan.from_json(tmp_path / "plan.json")
    index = dp.write_critical_cases(tmp_path / "cases.zip", net, plan).set_index(["built", "case"])
    for built, side in (("plan", check), ("nothing", check.baseline)):
        own = index.loc[built]
        found = (
            own.max_loading_percent["highest loading"],
            own.min_vm_pu["lowest voltage"],
            own.max_vm_pu["highest voltage"],
        )
        assert found == pytest.approx((side.max_loading_percent, side.min_vm_pu, side.max_vm_pu), rel=1e-5)
