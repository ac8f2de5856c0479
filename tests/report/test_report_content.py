import base64
import copy
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pandapower.toolbox
import pytest

import pp_derplan as dp
from pp_derplan.report import pictures
from pp_derplan.report.evidence import gather
from tests.batch.batch_helpers import OPTIONS, PV_COST, STEP_COST, tiny_net, tiny_profiles
from tests.planning.planning_helpers import by_hand, days, offer_pv, one_bus
from tests.plotting.small_plans import DATES, LOAD_PU, PRICE, planned, shedding_plan, small_net, small_profiles
from tests.report.report_helpers import amounts

#: The yearly bill of the small net's 3 MW of peak load, with nothing built and no losses.
UNPLANNED_COST = 3 * np.mean(np.multiply(LOAD_PU, PRICE)) * 8760


def test_the_decision_comes_first_and_a_sound_plan_has_no_warning(report):
    net, plan = planned()
    net.bus.loc[12, "name"] = "Mühle"
    before = copy.deepcopy(net)
    sections = report(net, plan)
    assert list(sections) == [
        *("recommendation", "decision", "nothing", "why", "net", "questions", "assumptions"),
        *("cases", "proof", "figures", "inputs"),
    ]
    assert sections["recommendation"].startswith(
        "Build 1.5 MW of PV at bus 12 (Mühle), and 2 MWh of batteries at bus 13. That saves about "
    )
    assert "950,000 to build" in sections["questions"]
    assert "Yes, in all 12 steps of the plan's own cases" in sections["decision"]
    assert "2024-01-02, Tue 33.3 % 37.8 MWh 5.40 155" in sections["inputs"]
    assert "Price of power, per MW 500,000 500,000" in sections["inputs"]
    assert plan.provenance["input_sha256"] in sections["inputs"]
    assert pandapower.toolbox.nets_equal(net, before)


@pytest.mark.parametrize("method", ["deterministic", "sro", "aro", "arso", "perfect"])
def test_savings_without_a_history_are_of_the_representative_days_whatever_the_method(report, method):
    net, plan = planned(method)
    sections = report(net, plan)
    decision = sections["questions"]
    with_plan, without = amounts(r"representative days, a year costs (\S+) with the plan and (\S+) without", decision)
    # All the methods build to the candidates' limits here, and the expected cost of that is what tsso minimises.
    assert with_plan == pytest.approx(planned("tsso")[1].cost, abs=1)
    assert without == pytest.approx(UNPLANNED_COST, abs=1)
    assert "This is an estimate" in decision
    assert ("not a forecast" in sections["proof"]) == (method in ("sro", "aro", "arso"))


@pytest.mark.long
def test_savings_with_a_history_are_the_evaluations_and_not_the_worst_case(report):
    net, plan = planned("aro")
    evaluation = dp.evaluate_plan(net, plan, small_profiles(net))
    sections = report(net, plan, small_profiles(net), stress=False, alternatives=False)
    assert f"{evaluation.savings:,.0f} a year, after paying" in sections["questions"]
    assert f"history of 3 days, a year costs {evaluation.yearly_cost:,.0f} with" in sections["questions"]
    assert "What does robustness cost? That was not worked out" in sections["questions"]
    assert f"the worst that the budgets allow: {plan.cost:,.0f} a year" in sections["proof"]
    known = {"validation": evaluation.validation, "evaluation": evaluation}
    assert sections == report(net, plan, **known, stress=False, alternatives=False)


@pytest.mark.long
def test_only_a_plan_for_the_whole_history_is_called_the_best(report):
    assert "Is it the best plan? Only by its own measure," in report(*planned())["decision"]
    sections = report(*planned("history"), alternatives=False)
    assert "Is it the best plan? Yes, for the history" in sections["decision"]
    assert "history of 3 days, a year costs" in sections["questions"]
    assert "representative" not in " ".join(sections.values()).lower()


@pytest.mark.long
def test_a_robust_plan_has_its_price(report):
    net, profiles = tiny_net(), tiny_profiles([1, 3])
    net.line["r_ohm_per_km"] = 0.0
    plan = dp.run_plan(net, dp.make_uncertainty(profiles, load_growth_percent=(0, 0, 10)), "sro", **OPTIONS)
    # It builds 3.3 MW where 1 MW would do, and the 2.3 MW more save 2 MW in two steps of every second day.
    price = 2.3 * PV_COST - 2 * STEP_COST
    sections = report(net, plan, profiles)
    assert (
        f"What does robustness cost? In an ordinary year, the plan costs {price:,.0f} a year" in sections["questions"]
    )
    assert sections["recommendation"] == (
        "Build 3.3 MW of PV at bus 1 only as a reserve for a worst case. Short of that, it loses 114,000 a year. "
        f"In an ordinary year, a plan made for the recorded days would cost {price:,.0f} a year less."
    )
    assert "best plan? Not for these loads: over the history of 2 days, building nothing is" in sections["decision"]
    assert "History plan at 10 %" in sections["figures"]
    net.pv_candidate["in_service"] = False
    with pytest.warns(dp.PlanningWarning, match="not tested under high growth"):
        assert "not tested under high growth" in report(net, plan, profiles)["notes"]


def test_the_history_has_the_growth_that_was_planned_for(report):
    net = small_net()
    plan = dp.run_plan(net, dp.make_uncertainty(small_profiles(net), load_growth_percent=20), "tsso", max_capex=0)
    decision = report(net, plan, small_profiles(net))["questions"]
    (cost,) = amounts(r"with loads grown by 20 %, supplying the net costs (\S+) a year", decision)
    # The losses add some 4 %.
    assert 1.2 * UNPLANNED_COST < cost < 1.26 * UNPLANNED_COST


def test_a_loss_and_a_load_growth_are_stated(report):
    net, plan = planned()
    evaluation = dp.evaluate_plan(net, plan, small_profiles(net), load_growth_percent=-99)
    sections = report(net, plan, evaluation=evaluation, alternatives=False)
    decision = sections["questions"]
    assert sections["recommendation"].startswith("Build 1.5 MW of PV at bus 12, and 2 MWh of batteries at bus 13 only")
    assert f"in operation, so it costs {-evaluation.savings:,.0f} a year more than building nothing" in decision
    assert all("with loads grown by -99 %" in text for text in (decision, sections["nothing"]))


@pytest.mark.long
def test_avoided_shedding_is_named_as_a_valuation(report):
    net, plan = planned(min_vm_pu=0.959)
    evaluation = dp.evaluate_plan(net, plan, small_profiles(net))
    sections = report(net, plan, evaluation=evaluation, alternatives=False)
    assert evaluation.savings > evaluation.savings_without_shedding + 1
    assert f"That saves {evaluation.savings_without_shedding:,.0f} a year" in sections["recommendation"]
    assert f"earned back in {evaluation.payback_without_shedding_years:.1f}" in sections["questions"]
    assert re.search("with shed load at 10,000 per MWh, .* is a valuation", report(net, plan)["questions"])


def test_shed_load_leads_the_page_with_its_place_and_cause(report):
    sections = report(*shedding_plan())
    assert list(sections)[:4] == ["recommendation", "alerts", "decision", "faults"]
    assert "Load is shed." in sections["alerts"]
    assert sections["recommendation"].startswith("Build nothing. Load is still shed")
    assert "Only by shedding load" in sections["decision"]
    assert re.search(r"load 0 at bus 13 .* 2024-01-01, 18:00 lowest voltage at bus 13", sections["faults"])
    assert "among all operations that AC power flow accepts" in sections["proof"]


def _feeding_in(*peaks_mw):
    """A load that generates in one step of each day, behind an export limit of 2 MW."""
    net = offer_pv(one_bus(min_p_mw=-2), capex_per_mw=1e9)
    return net, days(load=[(1, -peak_mw, 1, 1) for peak_mw in peaks_mw])


@pytest.mark.long
def test_curtailing_existing_generation_is_said_beside_every_headline(report):
    net, profiles = _feeding_in(3)
    plan = by_hand(net, profiles, "history")
    evaluation = dp.evaluate_plan(net, plan, profiles)
    said = "counts on curtailing 2,190"  # 1 MW in a quarter of the year
    for result in (plan, evaluation, evaluation.validation, dp.validate_plan(net, plan)):
        assert said in str(result).splitlines()[0]
    assert "curtailing" not in str(evaluation.validation.baseline).splitlines()[0]
    for sections in (report(net, plan), report(net, plan, evaluation=evaluation, alternatives=False)):
        assert sections["recommendation"].startswith(f"Build nothing. It {said} MWh a year of existing generation")
        assert "with existing generation curtailed" in sections["decision"]
        assert "Yes: the existing plants need a control" in sections["questions"]


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
def test_curtailing_is_said_though_the_costed_day_has_none(report):
    net, profiles = _feeding_in(3, 0.5)
    plan = by_hand(net, profiles, "deterministic")
    assert plan.curtailed_mwh == 0
    assert "curtailing existing generation in the cases" in report(net, plan)["recommendation"]
    assert "curtailing existing generation in cases outside" in str(dp.validate_plan(net, plan)).splitlines()[0]


def test_days_that_joined_the_study_are_named_with_their_own_times(report):
    # The study has one calm day in steps of 12 hours. The first day sheds in its last step of 6 hours.
    net = small_net()
    profiles = small_profiles(net)
    calm = replace(dp.make_uncertainty(profiles, days={DATES[2]: 1}, step_hours=12), history=profiles)
    with pytest.warns(dp.PlanningWarning):
        plan = dp.run_plan(net, calm, "tsso", max_capex=0, min_vm_pu=0.96)
    sections = report(net, plan)
    assert "Added days        2024-01-01, on which" in repr(plan)
    assert re.search(r"1 day of the history joined the study, .*: 2024-01-01\.", sections["assumptions"])
    assert "Demand goes unserved in the days that the plan was made for" in sections["alerts"]
    assert "2024-01-01 of the history, 18:00" in sections["faults"]


def test_faults_in_the_plans_own_cases_show_beside_a_sound_history(report):
    net, plan = shedding_plan()
    plan.holds_in_ac = False
    calm = dp.evaluate_plan(net, plan, small_profiles(net), load_growth_percent=-50)
    sections = report(net, plan, evaluation=calm)
    assert "Yes, in all 12 steps of the history" in sections["decision"]
    assert "The plan fails in AC." in sections["alerts"]
    assert "Load is shed." in sections["alerts"]
    assert "Load shed in the plan's own cases" in sections["faults"]


def test_violations_lead_the_page_even_if_planning_did_not_look_for_them(report):
    net, plan = planned(max_capex=0, min_vm_pu=0.965, enforce_ac=False)
    unmended = dp.validate_plan(net, plan, small_profiles(net), reoperate=False)
    sections = report(net, plan, validation=unmended)
    assert "The plan fails in AC." in sections["alerts"]
    assert sections["recommendation"].startswith("Do not rely on this plan")
    assert "Is it the best plan? No: it breaks limits in AC." in sections["decision"]
    assert "No: limits are broken" in sections["decision"]
    assert re.search(r"bus 13 Lowest voltage, pu 0\.964\d* 0\.965 \d 2024-01-01 18:00", sections["faults"])


@pytest.mark.long
def test_a_power_flow_that_diverges_is_a_fault(report):
    net = small_net()
    net.load.p_mw *= 8
    plan = dp.run_plan(net, small_profiles(net), "tsso", min_vm_pu=0, enforce_ac=False)
    assert "the whole net The power flow diverges" in report(net, plan)["faults"]


@pytest.mark.parametrize(
    ("status", "words"), [("stalled", "stalled"), ("time_limit", "time limit"), ("interrupted", "interrupted")]
)
def test_a_status_other_than_optimal_is_a_warning(report, status, words):
    net, plan = planned()
    plan.status, plan.lower_bound = status, 0.9 * plan.upper_bound
    sections = report(net, plan)
    assert f"{words} with a gap of 10 %, against a target of 0.1 %" in sections["alerts"]
    assert "That is not proven: the search" in sections["decision"]
    assert re.search(f"A better plan may exist: .*{words}, with a gap of 10 %", sections["recommendation"])


@pytest.mark.long
def test_a_reopened_plan_on_the_net_it_was_applied_to_gives_the_same_decision(report, tmp_path):
    net, plan = planned(scale=0.004)
    sections = report(net, plan)
    plan.to_json(tmp_path / "plan.json")
    dp.apply_plan(net, plan)
    assert report(net, dp.Plan.from_json(tmp_path / "plan.json"))["decision"] == sections["decision"]
    assert sections["recommendation"].startswith("Build 6 kW of PV")


@pytest.mark.long
def test_bad_arguments_are_named_and_leave_an_earlier_report_alone(report, tmp_path):
    net, plan = planned()
    (tmp_path / "report.html").write_text("earlier")
    with pytest.raises(dp.InputError) as error:
        report(net, plan, validation=dp.validate_plan(*shedding_plan()), evaluation=small_profiles(net))
    assert [problem.split(".")[0] for problem in error.value.problems] == [
        "validation is of another plan",
        "evaluation is of type Profiles",
    ]
    with pytest.raises(dp.InputError, match="evaluation is of another plan"):
        report(net, plan, evaluation=dp.evaluate_plan(*planned(scale=0.004), small_profiles(small_net(0.004))))
    with pytest.raises(dp.InputError, match="plan is of type Design"):
        report(net, dp.Design())
    with pytest.raises(dp.InputError, match="net is of type Plan"):
        report(plan, net)
    with pytest.raises(dp.InputError, match="path is of type pandapowerNet"):
        dp.write_report(net, plan, "report.html")
    with pytest.raises(dp.InputError, match="Cannot write"):
        dp.write_report(tmp_path / "missing" / "report.html", net, plan)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("report.html", "earlier")]


@pytest.mark.long
def test_the_users_plot_style_neither_changes_the_report_nor_is_changed(tmp_path):
    dp.write_report(tmp_path / "plain.html", *planned())
    with matplotlib.rc_context({"text.color": "white", "font.size": 30}):
        dp.write_report(tmp_path / "styled.html", *planned())
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()


@pytest.mark.long
def test_of_many_days_the_most_probable_are_drawn(monkeypatch):
    monkeypatch.setattr(pictures, "_MOST_DAYS", 2)
    net = small_net()
    days = dp.make_uncertainty(small_profiles(net), days=dict(zip(DATES, [0.5, 0.1, 0.4], strict=True)))
    plan = dp.run_plan(net, days, "tsso")
    images = pictures.images(gather(net, plan, None, None, None, False, False))
    (image,) = (each for each in images if each.chapter == "operation")
    drawing = base64.b64decode(image.source.partition(",")[2]).decode()
    assert [date in drawing for date in DATES] == [True, False, True]
    assert "the 2 most probable of 3 days" in image.caption


@pytest.mark.long
def test_corrections_that_cost_nothing_are_given_no_price(report):
    net, plan = planned("aro", max_capex=0, min_vm_pu=0.965)
    assert "Limits corrected for AC" in report(net, plan)["proof"]
    plan.corrections, plan.correction_cost = plan.corrections.iloc[:1], 0.2
    assert "; 1 limit corrected\n" in f"{plan}\n"
    assert "That raises" not in report(net, plan)["assumptions"]
    plan.correction_cost = 1200
    assert "; 1 limit corrected, for 1,200 a year" in repr(plan)
    assert "That raises the cost in the model by 1,200 a year." in report(net, plan)["assumptions"]
