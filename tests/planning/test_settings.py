"""Set points, taps and Q curves in a plan, and in all that takes a plan."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.toolbox import reindex_elements
from random_settings import check_village, random_village
from typer.testing import CliRunner

import pp_derplan as dp
from pp_derplan.cli.app import app
from pp_derplan.planning import present_settings
from tests.planning.planning_helpers import by_hand, days
from tests.planning.test_real_grid import ring
from tests.write_back.test_settings_written import SUN, replayed, village

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
RULES = {"min_vm_pu": 0.9, "max_vm_pu": 1.03, "max_curtailment_percent": 3, "discount_rate_percent": 0}
SAVED = Path(__file__).parents[1] / "plan" / "data" / "plan_version_3_settings.json"


@pytest.mark.parametrize("seed", [1, 19, *(pytest.param(seed, marks=pytest.mark.long) for seed in (0, 8, 21, 29))])
def test_no_choice_that_holds_in_runpp_is_cheaper_or_as_cheap_with_fewer_changes(seed):
    check_village(*random_village(seed))


def sunny():
    return days(load=[0.05, 0.01, 0.01, 0.07], sun=SUN, price=0)


def offered():
    """Noon needs both the tap and the curve to keep 1.03 pu. The set point is dear, and does little."""
    net = village()
    net.bus["geo"] = [
        json.dumps({"coordinates": [9 + 0.002 * k, 51 + 0.001 * k**2], "type": "Point"}) for k in range(4)
    ]
    net.trafo["name"] = "Green"
    dp.offer_set_points(net, vm_pu=[1.01, 1.02], capex=4000)
    dp.offer_taps(net, tap_pos=[-1, 1], capex=400)
    dp.offer_q_curves(net, curves="cos_phi_p", capex=200)
    return net


@cache
def planned():
    return dp.run_plan(offered(), sunny(), "history", **RULES)


@pytest.mark.long
def test_a_plan_of_settings_is_replayed_within_the_limits():
    net, plan = offered(), planned()
    assert plan.settings.to_numpy().tolist() == [
        ["trafo", 0, "tap_pos", 0, 1, 400],
        *(["sgen", sgen, "q_curve", None, "cos_phi_p", 200] for sgen in (0, 1)),
    ]
    assert (plan.capex, plan.cost, plan.holds_in_ac) == (800, pytest.approx(20), True)
    assert "cos_phi_p" in repr(plan)
    vm_pu, p_mw, _ = replayed(net, dp.attach_operation(net, plan, sunny()))
    assert vm_pu.min() > 0.9 and vm_pu.max() < 1.03 + 1e-5
    assert (p_mw.sum(axis=0) >= (0.97 - 1e-5) * 1.8 * np.array([0.05, 0.07])).all()
    again = dp.run_plan(net, sunny(), "history", **RULES)
    pd.testing.assert_frame_equal(again.settings, plan.settings)


def test_settings_count_towards_the_budget():
    plan = dp.run_plan(offered(), sunny(), "history", **RULES, max_capex=500)
    assert plan.capex <= 500 and len(plan.unkept_limits)


@pytest.mark.long
def test_a_saved_plan_keeps_its_settings_and_follows_a_renumbered_net(tmp_path):
    planned().to_json(tmp_path / "plan.json")
    for plan in map(dp.Plan.from_json, (tmp_path / "plan.json", SAVED)):
        pd.testing.assert_frame_equal(plan.settings, planned().settings)
        net = offered()
        assert dp.validate_plan(net, plan).ok
        reindex_elements(net, "sgen", [5, 3])
        reindex_elements(net, "trafo", [2])
        dp.apply_plan(net, plan)
        assert (net.trafo.tap_pos[2], sorted(net.controller.object[0].element_index)) == (1, [3, 5])
    dp.refresh_net(net)
    assert net.setting_offer.element_index.tolist() == [0, 0, 2, 2, 5, 3]


@pytest.mark.exhaustive
def test_each_kind_of_setting_is_a_remedy_of_its_own():
    net, plan = offered(), planned()
    table = dp.compare_remedies(net, sunny(), workers=1, **RULES)
    assert table.index.tolist() == ["nothing", "set points", "taps", "Q curves", "best mix"]
    assert table.keeps_limits.tolist() == [False] * 4 + [True]
    assert (table.changed_settings["best mix"], table.cost["best mix"]) == (3, pytest.approx(plan.cost))


@pytest.mark.exhaustive
def test_the_files_to_hand_in_say_what_is_set(tmp_path):
    net, plan = offered(), planned()
    evaluation = dp.evaluate_plan(net, plan, sunny())
    others = dp.price_alternatives(net, plan, evaluation)
    assert others.index.tolist() == ["plan", "set points", "taps", "Q curves", "nothing built"]
    assert (others.most_curtailed_percent.drop("plan") > 3).all()
    dp.write_report(tmp_path / "report.html", net, plan, evaluation=evaluation, alternatives=others)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    wanted = ("Change 1 tap position and 2 Q curves to keep the voltage", "position 1", "cos φ(P)", "Settings on offer")
    assert [text for text in wanted if text not in page] == []
    assert "a year less" not in page
    dp.write_workbook(tmp_path / "plan.xlsx", net, plan, evaluation=evaluation, alternatives=others)
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["settings"].values)
    assert rows[-3] == ("trafo", 0, "Green", "tap_pos", 0, 1, 400)
    dp.write_geojson(tmp_path / "plan.geojson", net, plan)
    features = json.loads((tmp_path / "plan.geojson").read_text(encoding="utf-8"))["features"]
    assert [each["properties"]["bus"] for each in features] == [1, 2, 3]
    axes = dp.plotting.plot_feeder(net, plan).axes[0]
    assert {"New tap position", "New Q curve"} <= set(axes.get_legend_handles_labels()[1])


@pytest.mark.long
def test_the_command_plans_a_study_file_of_settings(tmp_path):
    net = village()
    net.trafo["name"] = "Green"
    pp.to_json(net, str(tmp_path / "net.json"))
    table = pd.DataFrame({"0": sunny().load_p_mw[0]}).rename_axis("time")
    table.to_csv(tmp_path / "load.csv")
    sunny().pv_pu.set_axis(["sun"], axis=1).rename_axis("time").to_csv(tmp_path / "sun.csv")
    (tmp_path / "study.toml").write_text(
        """format_version = 1
        [net]
        file = "net.json"
        [profiles]
        load_table = {file = "load.csv", unit = "MW"}
        pv = {file = "sun.csv", unit = "pu"}
        [offer_set_points]
        vm_pu = [1.01]
        capex = 4000
        [[offer_taps]]
        trafos = ["Green"]
        tap_pos = [1]
        capex = 400
        [offer_q_curves]
        sgens = "all"
        curves = [[[1.0, 0], [1.06, -0.1]]]
        capex = 9000
        [plan]
        method = "history"
        max_vm_pu = 1.0524
        max_curtailment_percent = 3
        """,
        encoding="utf-8",
    )
    study = dp.read_study(tmp_path / "study.toml")
    assert study.net.setting_offer.element.tolist() == ["ext_grid", "trafo", "sgen", "sgen"]
    assert "4 in setting_offer" in repr(study)
    ran = CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0, ran.output
    assert pd.read_csv(tmp_path / "out" / "settings.csv")[["element_name", "new"]].to_numpy().tolist() == [["Green", 1]]
    assert 0 < pd.read_csv(tmp_path / "out" / "curtailment.csv").curtailed_percent.max() <= 3 + 1e-4
    assert "What each existing generator loses" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["history", "arso"])
def test_the_lossless_model_and_the_extensive_form_choose_set_points_and_taps(method):
    """The tap alone leaves noon just above 1.05 pu."""
    net, options = offered(), {"min_vm_pu": 0.9, "max_vm_pu": 1.05, "max_curtailment_percent": 0}
    with pytest.raises(dp.InputError, match="cannot follow Q curves"):
        dp.to_pyomo(net, sunny(), "history")
    with pytest.raises(dp.InputError, match="setting_offer 4, 5: Q curves are not convex"):
        by_hand(net, sunny(), method)
    net.setting_offer.loc[[4, 5], "in_service"] = False
    plan = by_hand(net, sunny(), method, **options)
    model = dp.to_pyomo(net, sunny(), "history", discount_rate_percent=0, **options)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert (*plan.settings.new, plan.cost, pyo.value(model.cost)) == pytest.approx((1.01, 1, 110, 110))
    assert [key for key, built in model.built.items() if built.value > 0.5] == [("setting_offer", k) for k in (0, 3)]


def test_a_free_setting_that_mends_nothing_is_left_alone():
    net = village()
    dp.offer_taps(net)
    dp.offer_set_points(net, vm_pu=[1, 1.01])
    assert dp.run_plan(net, days(load=[0.01] * 4, sun=0, price=0), "history").settings.empty


@pytest.mark.parametrize(
    ("offer", "message"),
    [
        (lambda net: dp.offer_set_points(net, vm_pu=[20.4]), "setting_offer 0"),
        (lambda net: dp.offer_set_points(net, vm_pu=[]), "at least one value"),
        (lambda net: dp.offer_taps(net, tap_pos=[0.5]), "not a whole number"),
        (lambda net: (DiscreteTapControl(net, 0, 1, 1.03), dp.offer_taps(net, [0])), "a controller moves that"),
        (
            lambda net: (net.update(trafo=net.trafo.assign(tap_changer_type=None)), dp.offer_taps(net)),
            "tap_changer_type",
        ),
        (lambda net: dp.offer_q_curves(net, curves=["vde4105"]), "Did you mean 'vde_4105'"),
        (lambda net: dp.offer_q_curves(net, curves=[(1, 0), (1.05, 0.3)]), "rises with the voltage"),
    ],
)
def test_a_bad_offer_is_refused_and_leaves_no_row(offer, message):
    with pytest.raises(dp.InputError, match=message):
        offer(net := village())
    assert "setting_offer" not in net


@pytest.mark.long
@pytest.mark.parametrize("capex", [0, 1e7])
def test_planning_the_present_settings_first_loses_no_better_plan(monkeypatch, capex):
    net, profiles, case = ring(13)
    net.setting_offer["capex"] = float(capex)
    plan = dp.run_plan(net, profiles, "history", gap=1e-4, **case["options"])
    monkeypatch.setattr(present_settings, "_FEW_UPGRADES", 0)
    twice = dp.run_plan(net, profiles, "history", gap=1e-4, **case["options"])
    assert twice.cost == pytest.approx(plan.cost, rel=1e-4)
    assert twice.lower_bound <= plan.cost * (1 + 1e-6)
