"""A load of 10 MW beside three generators: a profile of 1 MW, a constant 2 MW, and 4 MW of PV at a quarter's sun."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.options import ALL_METHODS
from pp_derplan.uncertainty.outlook import under
from pp_derplan.uncertainty.storage import to_dict

pytestmark = pytest.mark.filterwarnings("ignore:.*held constant")

GROWTH = {0: 100, 2: 50, "default": 10}
GROWN_MW = [2, 2.2, 1.5]
PER_MW = 8760 * 100
TIMES = pd.date_range("2024-01-01", periods=4, freq="12h")


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, max_i_ka=1)
    pp.create_loads(net, [1, 1], [6, 4])
    pp.create_sgens(net, [1, 1, 1], [7, 2, 4], type=["wind", "hydro", "PV"], name=["mill", "weir", "roof"])
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    return net


@pytest.fixture
def profiles():
    return dp.Profiles(pd.DataFrame({0: 6.0}, TIMES), 0.25, 100, sgen_p_mw=pd.DataFrame({0: 1.0}, TIMES))


@pytest.fixture
def plan(net, profiles):
    return dp.run_plan(net, dp.Outlook(0, GROWTH, profiles), "history")


def generated_mw(result):
    return result.dispatch["sgen_p_mw"].iloc[0].tolist()


@pytest.mark.parametrize("method", ALL_METHODS)
def test_each_method_plans_for_each_generators_growth(net, profiles, method):
    plan = dp.run_plan(net, dp.make_uncertainty(profiles, generation_growth_percent=GROWTH), method)
    assert plan.cost == pytest.approx((10 - sum(GROWN_MW)) * PER_MW)
    assert generated_mw(dp.validate_plan(net, plan)) == pytest.approx(GROWN_MW)
    assert net.sgen.scaling.tolist() == [1, 1, 1]


def test_a_saved_plan_is_checked_at_the_growth_that_is_asked_for(net, profiles, plan, tmp_path):
    plan.to_json(tmp_path / "plan.json")
    plan = dp.Plan.from_json(tmp_path / "plan.json")
    today = dp.validate_plan(net, plan, profiles)
    assert generated_mw(today) == pytest.approx([1, 2, 1])
    assert "Existing generation has not grown here" in repr(today)
    own = dp.validate_plan(net, plan, profiles, generation_growth_percent=None)
    assert generated_mw(own) == pytest.approx(GROWN_MW)


def test_both_sides_of_an_evaluation_grow(net, profiles):
    design = dp.Design(settings={"ext_grid": {0: 1.01}})
    evaluation = dp.evaluate_plan(net, design, profiles, generation_growth_percent=50)
    assert evaluation.table.loc["bill"].tolist() == pytest.approx([4 * PER_MW] * 2)
    assert evaluation.validation.baseline.steps.import_mw.max() == pytest.approx(4, rel=1e-3)


def test_the_growth_follows_renumbered_generators(net, profiles, plan):
    pp.toolbox.reindex_elements(net, "sgen", lookup={1: 2, 2: 1})
    with pytest.warns(dp.PlanningWarning, match="constant|night"):
        moved = dp.validate_plan(net, plan, profiles, generation_growth_percent=None)
    assert moved.dispatch["sgen_p_mw"].iloc[0].sort_index().tolist() == pytest.approx([2, 1.5, 2.2])


def test_growth_is_a_net_with_larger_generators_also_under_a_q_curve(net, profiles):
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 3.0
    net.sgen["sn_mva"] = [8.0, 3.0, 4.0]
    larger = copy.deepcopy(net)
    larger.sgen.loc[1, ["p_mw", "sn_mva"]] *= 10
    design = dp.Design(settings={"sgen": {1: "ieee_1547_b"}})
    grown = dp.validate_plan(net, design, profiles, generation_growth_percent={1: 900})
    assert grown.max_vm_pu == pytest.approx(dp.validate_plan(larger, design, profiles).max_vm_pu)
    assert 1.02 < grown.max_vm_pu < grown.baseline.max_vm_pu


def test_grown_generation_takes_up_hosting_capacity(net, profiles):
    today, grown = (dp.hosting_capacity(net, profiles, 1, generation_growth_percent=each).p_mw[1] for each in (0, 50))
    assert today - grown == pytest.approx(2 / 0.25, rel=0.02)


def test_outages_see_the_growth_once_as_in_a_net_with_larger_generators(net, profiles, plan):
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, max_i_ka=0.5)
    pp.create_switch(net, 1, 1, "l", closed=False)
    larger = copy.deepcopy(net)
    larger.sgen["scaling"] = [2, 1.1, 1.5]
    grown, expected = dp.check_outages(net, profiles, plan), dp.check_outages(larger, profiles)
    assert grown.max_loading_percent.max() == pytest.approx(expected.max_loading_percent.max())
    asked = {"buses": 1, "kind": "load", "n_minus_1": True}
    grown = dp.hosting_capacity(net, profiles, generation_growth_percent=GROWTH, **asked)
    pd.testing.assert_frame_equal(grown, dp.hosting_capacity(larger, profiles, **asked))


def test_generation_stays_grown_under_a_high_load_growth(net, profiles, plan):
    table = dp.stress_plan(net, plan, profiles, high_growth_percent=50).table
    assert table.yearly_cost[50, "plan"] == pytest.approx((15 - sum(GROWN_MW)) * PER_MW, rel=1e-3)


@pytest.mark.long
def test_the_report_is_of_the_grown_generation(net, profiles, plan, tmp_path):
    dp.write_report(tmp_path / "report.html", net, plan, profiles)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Existing generation has grown by 100" in page and "has not grown" not in page


def test_an_outlook_grows_each_load_by_its_own_percent(net, profiles):
    for growth, load_mw in (({0: 50}, 13), ({1: -50, "default": 100}, 14), (pd.Series({0: -50, 1: 25}), 8)):
        plan = dp.run_plan(net, dp.Outlook(growth, profiles=profiles), "history")
        assert plan.cost == pytest.approx((load_mw - 4) * PER_MW)


def test_an_outlook_replaces_the_growth_and_keeps_the_other_choices(profiles):
    choices = {"n_days": 1, "step_hours": 24, "load_band": "history", "pv_percentiles": (0, 100)}
    data = dp.make_uncertainty(profiles, load_growth_percent=80, load_growth_factors={0: 2}, **choices)
    expected = dp.make_uncertainty(profiles, load_growth_percent=(0, 5, 9), generation_growth_percent=3, **choices)
    for own in (None, profiles):
        assert to_dict(under(dp.Outlook((0, 5, 9), 3, own), data)) == to_dict(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load_growth_percent": -100}, "load_growth_percent=-100 is no growth"),
        ({"load_growth_percent": (3, 2, 1)}, "low <= expected <= high"),
        ({"load_growth_percent": {"slow": 3}}, "'slow' names no load"),
        ({"generation_growth_percent": (1, 2, 3)}, "is no growth"),
        ({"generation_growth_percent": {1: float("nan")}}, "the growth of 1 is nan"),
        ({"generation_growth_percent": {1: 5, "1": 6}}, "names sgen 1 twice"),
        ({"profiles": pd.DataFrame()}, "Wrap the series"),
    ],
)
def test_an_outlook_is_checked_when_it_is_made(arguments, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Outlook(**arguments)


def test_an_unknown_generator_and_a_missing_history_are_refused(net, profiles):
    with pytest.raises(dp.InputError, match="names generators that the net lacks: 9"):
        dp.run_plan(net, dp.Outlook(0, {9: 10}, profiles))
    with pytest.raises(dp.InputError, match="an Outlook without profiles"):
        dp.run_plan(net, dp.Outlook(10))
