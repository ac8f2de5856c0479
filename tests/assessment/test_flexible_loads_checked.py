"""A flexible load from the plan to the replay. It asks for 2 MW in the dear evening, and may wait one step of 6 h."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_derplan as dp
from tests.assessment.checking_helpers import history, line_net, replay

ASKED, DRAWN, PRICE = (0, 0, 0, 2), [2, 0, 0, 0], (50, 100, 100, 200)
#: The hours of a year that a step of the day stands for.
HOURS = 6 * 365


def flexible_net(**values):
    net = line_net()
    dp.create_flexible_loads(net, [0], **{"max_delay_hours": 6, **values})
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    return net


def said(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **keywords)
    return result, [str(each.message) for each in caught if each.category is dp.PlanningWarning]


def test_the_history_is_checked_as_the_load_draws_and_the_baseline_as_it_asks():
    check = dp.validate_plan(flexible_net(), dp.Design(), history(ASKED, price=PRICE))
    assert check.dispatch["load_p_mw", 0].tolist() == pytest.approx(DRAWN)
    assert (check.steps.import_mw.argmax(), check.baseline.steps.import_mw.argmax(), check.unserved_mwh) == (0, 3, 0)


def test_a_saved_plan_keeps_the_power_that_its_history_gave_the_load(tmp_path):
    """The day that it was planned on asks for 1 MW twice. Only the other day shows that the load can draw 2 MW."""
    profiles = history((0, 0, 1, 1, *ASKED), price=PRICE)
    days = dp.make_uncertainty(profiles, days={"2024-06-01": 1}, step_hours=6)
    net = flexible_net(max_delay_hours=12)
    plan = dp.run_plan(net, days, "deterministic")
    plan.to_json(tmp_path / "plan.json")
    saved = dp.Plan.from_json(tmp_path / "plan.json")
    assert saved.flexible_loads.peak_mw.tolist() == [2]
    for each in (plan, saved):
        recorded = dp.validate_plan(net, each).dispatch.loc["2024-06-01 as recorded"]
        assert recorded["load_p_mw", 0].tolist() == pytest.approx(DRAWN)
    with pytest.warns(dp.PlanningWarning, match="load 0: the plan counts on these waiting"):
        dp.validate_plan(line_net(), saved, profiles)


@pytest.mark.parametrize("own", [None, "p_mw", "scaling"])
def test_the_replay_draws_what_was_operated(own):
    net = flexible_net()
    if own:
        ConstControl(
            net, "load", own, [0], profile_name=[0], data_source=DFData(pd.DataFrame(ASKED, dtype=float)), order=5
        )
    steps, texts = said(dp.attach_operation, net, dp.Design(), history(ASKED, price=PRICE))
    assert not [text for text in texts if "sheds" in text]
    assert replay(net, steps, ("res_load", "p_mw"))["res_load.p_mw"][0].tolist() == pytest.approx(DRAWN)
    texts = said(dp.attach_operation, net, dp.Design(), history(ASKED, price=PRICE), existing=False)[1]
    assert len(net.controller) == bool(own)
    assert [text[:37] for text in texts if text.startswith("load 0: the op")] == [
        "load 0: the operation lets these wait"
    ]


def test_shedding_of_a_flexible_load_is_still_named():
    texts = said(dp.attach_operation, flexible_net(max_p_mw=0.5), dp.Design(), history(ASKED), existing=False)[1]
    assert any(text.startswith("load 0: the operation sheds") for text in texts)


def test_rows_without_effect_are_named_once():
    net = flexible_net(max_delay_hours=5)
    pp.create_loads(net, [1, pp.create_bus(net, 20), 1], 0.1, in_service=[False, True, True])
    dp.create_flexible_loads(net, [1, 2, 3], max_delay_hours=6)
    plan, texts = said(dp.run_plan, net, history(ASKED), "tsso", enforce_ac=False)
    starts = [
        "flexible_load 1, 2 (load 1, 2): the load is out of service or not supplied",
        "flexible_load 0 (load 0): max_delay_hours is shorter than the step of 6 h",
        "flexible_load 3 (load 3): the load has no profile",
    ]
    for found in (texts, plan.notes, said(dp.evaluate_plan, net, plan, history(ASKED))[1]):
        assert [sum(text.startswith(start) for text in found) for start in starts] == [1, 1, 1]


def test_each_island_has_its_own_waiting():
    net = flexible_net()
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20))
    dp.create_flexible_loads(net, [pp.create_load(net, bus, 1)], max_delay_hours=12, share_percent=50)
    one = history(ASKED, price=PRICE)
    profiles = dp.Profiles(
        one.load_p_mw.assign(other=[0, 0, 4, 0]).set_axis([0, 1], axis=1), one.pv_pu, one.price_per_mwh
    )
    plan = dp.run_plan(net, profiles, "history")
    assert plan.cost == pytest.approx((2 * 50 + 2 * 100 + 2 * 50) * HOURS)
    assert dp.validate_plan(net, plan).dispatch["load_p_mw"].T.to_numpy() == pytest.approx(
        np.array([DRAWN, [2, 0, 2, 0]])
    )


def test_the_remedies_show_what_waiting_is_worth():
    table = dp.compare_remedies(flexible_net(), history(ASKED, price=PRICE), workers=1, enforce_ac=False)
    assert table.index.tolist() == ["nothing", "nothing, and no load waits", "PV", "best mix"]
    assert table.saving.tolist() == pytest.approx([0, -2 * 150 * HOURS, 0, 0], abs=1e-3)


def test_a_batch_plans_again_when_the_delay_changes(tmp_path):
    def cost(hours):
        case = dp.Case("a", flexible_net(max_delay_hours=hours), history((0, 0, 2, 0), price=PRICE), "tsso")
        return dp.run_plans([case], workers=1, out=tmp_path).cost["a"]

    assert [cost(6), cost(12)] == pytest.approx([2 * 100 * HOURS, 2 * 50 * HOURS])


def test_the_picture_balances_with_what_waits():
    plan = dp.run_plan(flexible_net(), history(ASKED, price=PRICE), "tsso", peak_price_per_mw=1000, enforce_ac=False)
    balance, peak, _ = dp.plotting.plot_dispatch(plan).axes
    drawn = {patch.get_label(): patch.get_data() for patch in [*balance.patches, *peak.patches]}
    waiting = drawn["Load that waits"]
    assert waiting.values - waiting.baseline == pytest.approx([-2, 0, 0, 2])
    assert drawn["Peak paid for"].values == pytest.approx([2])
