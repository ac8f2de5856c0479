"""The study of the batch helpers: a load of 1 MW on one day and 3 MW on the other, and PV that pays up to 1 MW."""

import math

import pytest

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS, PV_COST, STEP_COST, tiny_net, tiny_profiles
from tests.report.report_helpers import RATING_MW, amounts

PROFILES = tiny_profiles([1, 3])


def lossless():
    net = tiny_net()
    net.line["r_ohm_per_km"] = 0.0
    return net


def planned(net, method, growth=0):
    return dp.run_plan(net, dp.make_uncertainty(PROFILES, None, load_growth_percent=growth), method, **OPTIONS)


def cost(pv_mw, factor):
    """Each day has two dark steps and two of full sun."""
    imported = sum(factor * load + max(factor * load - pv_mw, 0) for load in (1, 3))
    return pv_mw * PV_COST + imported * STEP_COST


@pytest.mark.long
def test_a_robust_plan_pays_in_an_ordinary_year_and_saves_under_high_growth():
    net = lossless()
    stress = dp.stress_plan(net, planned(net, "sro"), PROFILES, high_growth_percent=200)
    assert stress.history_plan.pv.p_mw.sum() == pytest.approx(1)
    assert stress.price == pytest.approx(cost(3, 1) - cost(1, 1))
    assert stress.saving == pytest.approx(cost(1, 3) - cost(3, 3))
    assert "costs 162,000 a year more than the plan of method history" in repr(stress)
    assert "With loads grown by 200 %, it saves 276,000 a year" in repr(stress)
    assert not stress.notes


@pytest.mark.long
def test_a_high_growth_that_the_study_lacks_is_assumed_and_named():
    net = lossless()
    stress = dp.stress_plan(net, planned(net, "sro", 10), PROFILES)
    assert stress.table.index.unique("load_growth_percent").tolist() == [10, 40]
    assert stress.saving == pytest.approx(cost(1.1, 1.4) - cost(3.3, 1.4))
    assert "it saves nothing" in repr(stress)
    assert "names no high growth, so 40 % is assumed" in repr(stress)


@pytest.mark.filterwarnings("ignore:The plan sheds load")
def test_a_history_plan_is_tested_alone_at_its_own_high_growth():
    net = lossless()
    net.ext_grid["max_p_mw"] = 4.0
    stress = dp.stress_plan(net, planned(net, "history", (0, 0, 50)), PROFILES)
    assert stress.history_plan is None and math.isnan(stress.price)
    # The second day's 4.5 MW is 0.5 MW too much in its two dark steps, which are a quarter of the year.
    assert stress.table.unserved_mwh.tolist() == pytest.approx([0, 0.5 * 2190], abs=0.1)
    assert stress.warnings == ["With loads grown by 50 %, the plan sheds 1,095.0 MWh a year."]


def test_bad_arguments_are_named():
    net = lossless()
    plan = planned(net, "sro", 10)
    with pytest.raises(dp.InputError, match=r"high_growth_percent is 5\. Give one number above 10"):
        dp.stress_plan(net, plan, PROFILES, high_growth_percent=5)
    with pytest.raises(dp.InputError, match="plan is a Design"):
        dp.stress_plan(net, dp.Design(), PROFILES)
    with pytest.raises(dp.InputError, match="Give the history as Profiles"):
        dp.stress_plan(net, plan, plan.uncertainty)


@pytest.mark.long
def test_a_history_plan_that_is_cheaper_by_shedding_is_said_to_shed():
    net = lossless()
    del net["pv_candidate"]
    # The line carries 0.693 MW. Shedding the rest costs 13 million a year over the history, 27 on the worst day.
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=20e6, lifetime_years=1)
    profiles = tiny_profiles([0.2, 1])
    plan = dp.run_plan(net, profiles, "sro", **OPTIONS, max_loading_percent=2)
    stress = dp.stress_plan(net, plan, profiles)
    (shed_mwh,) = amounts(r"method history; that plan sheds ([\d,.]+) MWh of load a year", repr(stress))
    assert shed_mwh == pytest.approx((1 - RATING_MW) * 4380, abs=0.1)
