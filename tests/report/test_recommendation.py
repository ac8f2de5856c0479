"""Each kind of advice, on studies small enough to work out by hand."""

import re

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.comparisons import alternatives
from pp_derplan.report.wording import default_title
from tests.batch.batch_helpers import OPTIONS, tiny_net, tiny_profiles
from tests.report.report_helpers import LACKING_MWH, amounts, lossless_net, operators_study

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
# A MW of PV costs 300,000 a year, and saves 438,000 where it is used every day.


def says_it_pays(sections):
    page = " ".join(sections.values())
    return any(words in page for words in ("earned back", "Payback", "That saves", "best plan? Yes"))


def test_a_plan_that_pays_is_recommended_with_its_saving_and_its_reasons(report):
    net, profiles = lossless_net(), tiny_profiles([1, 3])
    sections = report(net, dp.run_plan(net, profiles, "history", **OPTIONS, currency="CHF"))
    assert sections["recommendation"] == "Build 1 MW of PV at bus 1. That saves 138,000 CHF a year after its costs."
    assert "earned back in 0.7 years, an internal rate of return of 46.0 %" in sections["questions"]
    assert (
        "Money is in CHF. Imported energy costs 100 CHF per MWh, and exported energy earns nothing."
        in (sections["decision"])
    )
    assert "The net keeps its limits in every step" in sections["nothing"]
    assert "means 438,000 CHF less for energy. Against that stand 300,000 CHF" in sections["why"]
    assert "No other kind of remedy was on offer" in sections["why"]
    assert "0 -300,000 0 -300,000 -300,000 1 0 438,000 438,000 438,000 In all" in sections["cash"]
    # The two days ask for 96 MWh, of which the PV gives 24.
    assert "2024-06 96.0 24.0 72.0 96.0 All 2 days" in sections["months"]
    assert "2024-06 7,200 9,600 3 MW 3 MW" in sections["months"]
    assert "A year 1,314,000 1,752,000 3 MW 3 MW" in sections["months"]


def test_a_long_list_of_sites_leaves_the_first_page_for_a_chapter(report):
    net = tiny_net(n_loads=16)
    net.pv_candidate["max_p_mw"] = 1.0
    sections = report(net, dp.run_plan(net, tiny_profiles(*[[1]] * 16), "history", **OPTIONS), alternatives=False)
    assert "11 more PV (11) 3,300,000 In all 16 measures 4,800,000" in sections["decision"]
    assert sections["measures"].count("PV bus") == 16


def test_what_caps_the_plan_is_named(report):
    net = lossless_net()
    net.pv_candidate["max_p_mw"] = 0.5
    plan = dp.run_plan(net, tiny_profiles([1]), "history", **OPTIONS, max_capex=150_000)
    assert "reaches the largest size on offer at the PV site and the budget of 150,000" in report(net, plan)["why"]


def test_where_nothing_pays_nothing_is_built_but_a_search_cut_short_proves_no_such_thing(report):
    net = lossless_net(500_000)
    plan = dp.run_plan(net, tiny_profiles([1]), "history", **OPTIONS)
    sections = report(net, plan)
    assert sections["recommendation"] == "Build nothing."
    assert "cash" not in sections
    plan.status, plan.lower_bound = "time_limit", 0.5 * plan.upper_bound
    assert report(net, plan)["recommendation"] == (
        "Nothing worth building has been found so far. "
        "A better plan may exist: the search stopped at its time limit, with a gap of 50 %."
    )


@pytest.mark.long
def test_a_plan_for_growth_that_loses_on_the_recorded_loads_is_only_a_reserve(report):
    net, profiles = lossless_net(), tiny_profiles([1])
    plan = dp.run_plan(net, dp.make_uncertainty(profiles, load_growth_percent=100), "history", **OPTIONS)
    sections = report(net, plan, evaluation=dp.evaluate_plan(net, plan, profiles))
    assert sections["recommendation"] == (
        "Build 2 MW of PV at bus 1 only as a reserve for load growth of 100 %. Short of that, it loses 162,000 a year."
    )
    assert not says_it_pays(sections)
    assert report(net, plan)["recommendation"].endswith("That saves 276,000 a year after its costs.")


@pytest.mark.long
def test_a_plan_that_would_earn_its_outlay_back_but_not_its_interest_has_no_payback(report):
    # For the mean day, 2 MW cost 4,000,000 and save 876,000 a year. The days as they are save half of that.
    net, profiles = lossless_net(2_000_000), tiny_profiles([0, 4])
    net.pv_candidate["lifetime_years"] = 20
    plan = dp.run_plan(net, profiles, "deterministic", **{**OPTIONS, "discount_rate_percent": 10})
    loss = 4_000_000 * 0.1 / (1 - 1.1**-20) - 438_000
    sections = report(net, plan, profiles)
    assert sections["recommendation"] == (
        f"Do not build this plan: over the history, it costs {loss:,.0f} a year more than building nothing."
    )
    assert "It returns 9.0 % on the outlay, less than the 10 % interest." in sections["questions"]
    assert "What the plan would do" in sections["decision"]
    assert not says_it_pays(sections)
    assert report(net, plan)["recommendation"].startswith("Test this plan on recorded data before building it")


def test_required_autonomy_has_its_price(report):
    net = lossless_net(500_000)
    sections = report(net, dp.run_plan(net, tiny_profiles([1]), "history", **OPTIONS, min_autonomy_percent=50))
    assert sections["recommendation"].endswith("is required. That costs 62,000 a year, after what it saves.")
    assert "earned back" not in sections["questions"]


def test_an_operator_is_told_the_cost_the_limit_and_the_next_best_remedy(report):
    net, plan, evaluation = operators_study()
    sections = report(net, plan, evaluation=evaluation)
    assert sections["recommendation"] == "Upgrade line 0 to relieve the overloads. That costs 2,000 EUR a year."
    assert "earned back" not in sections["questions"]
    assert "a valuation, not money on a bill" in sections["questions"]
    why = sections["nothing"] + sections["why"]
    assert "The loading is too high at line 0 in 12 of the 48 hours of the history" in why
    assert "The worst is 2.9 %, against a limit of 2.0 %, on 2024-06-01 00:00." in why
    assert amounts(r"(\d+) MWh of load would be shed", why) == pytest.approx([365 * LACKING_MWH], abs=1)
    found = amounts(r"batteries alone: (\S+) MWh of batteries for (\S+) EUR. That costs (\S+) EUR a year more", why)
    assert found == pytest.approx([LACKING_MWH, 100_000 * LACKING_MWH, 10_000 * LACKING_MWH - 2000], rel=0.003)
    assert "line 0, upgraded 2.9 1.4 2.0" in sections["net"]
    assert "months" not in sections
    assert amounts(r"It serves (\d+) MWh", sections["questions"]) == pytest.approx([365 * LACKING_MWH], abs=1)
    assert "Why a higher peak? The plan serves load that would be shed" in sections["questions"]
    assert (
        "shedding, EUR -2,000 - Net present value without avoided shedding, EUR -80,000 - High" in sections["figures"]
    )
    assert "tap" not in sections["assumptions"].lower()


def test_a_limit_that_no_design_keeps_is_no_reason_against_the_plan(report):
    net = lossless_net()
    net.bus["max_vm_pu"] = [1.1, 0.99]
    sections = report(net, dp.run_plan(net, tiny_profiles([1]), "history", discount_rate_percent=0))
    assert sections["recommendation"].endswith("138,000 a year after its costs. The net still breaks 1 limit.")
    assert "The plan fails" not in sections["alerts"]
    assert "and for the limits that can be kept" in sections["decision"]


def test_a_plan_that_would_pay_but_fails_in_ac_is_not_recommended(report):
    # 1 MW is 2.88675 % of the line without losses, and 2.8875 % with them.
    net = tiny_net()
    plan = dp.run_plan(net, tiny_profiles([1]), "tsso", **OPTIONS, max_loading_percent=2.887)
    sections = report(net, plan)
    assert sections["recommendation"] == "Do not build this plan as it stands: it breaks the net's limits in AC."
    assert "What does it save? Only on paper:" in sections["questions"]
    assert not says_it_pays(sections)


@pytest.mark.long
def test_a_cheaper_remedy_than_a_plan_cut_short_is_in_the_headline(report):
    net, _, evaluation = operators_study()
    net.line_upgrade["in_service"] = False
    plan = dp.run_plan(net, evaluation.profiles, "history", **OPTIONS, max_loading_percent=2)
    net.line_upgrade["in_service"] = True
    plan.status = "stalled"
    sections = report(net, plan)
    less = amounts(r"a plan of lines alone would cost (\S+) a year less. A better plan", sections["recommendation"])
    assert less == pytest.approx([10_000 * LACKING_MWH - 2000], rel=0.003)
    assert "Is it the best plan? No." in sections["decision"]


def test_a_remedy_that_cannot_be_planned_is_named_and_costs_no_report(report, monkeypatch):
    def fail(*_, **__):
        raise dp.PlanningError("No design reaches min_autonomy_percent.")

    monkeypatch.setattr(alternatives, "planned_like", fail)
    net, plan, evaluation = operators_study()
    why = report(net, plan, evaluation=evaluation)["why"]
    assert "Batteries alone could not be planned. No design reaches the required autonomy." in why
    assert "was not worked out" in report(net, plan, evaluation=evaluation, alternatives=False)["why"]
    net.storage_candidate["capex_per_mwh"] = -1
    assert "The other remedies were not priced." in report(net, plan, evaluation=evaluation)["notes"]


def test_the_alternatives_of_another_plan_are_refused(report):
    net, plan, evaluation = operators_study()
    other = dp.run_plan(lossless_net(), tiny_profiles([1]), "history", **OPTIONS)
    with pytest.raises(dp.InputError, match="do not belong together"):
        dp.price_alternatives(net, other, evaluation)
    with pytest.raises(dp.InputError, match="alternatives is of another plan"):
        report(lossless_net(), other, alternatives=dp.price_alternatives(net, plan, evaluation))


def test_priced_losses_alone_make_no_bill(report):
    net, _, evaluation = operators_study()
    net.line["r_ohm_per_km"] = 1.0
    plan = dp.run_plan(net, evaluation.profiles, "history", **OPTIONS, max_loading_percent=2, loss_price_per_mwh=70)
    sections = report(net, plan, alternatives=False)
    assert "less for losses" in sections["why"]
    assert "months" not in sections


@pytest.mark.long
def test_a_battery_that_raises_the_peak_is_named_and_so_are_iron_losses(report):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 1, 20, 0.4, 1, 4, pfe_kw=2, i0_percent=0.2)
    pp.create_load(net, 1, 0.1)
    dp.create_pv_candidate(net, 1, max_p_mw=0.01, capex_per_mw=1)
    dp.create_storage_candidate(net, 1, max_p_mw=0.05, max_e_mwh=1, capex_per_mwh=1)
    index = pd.date_range("2024-06-01", periods=2, freq="12h")
    profiles = dp.Profiles.from_shapes(net, *(pd.Series(values, index) for values in ([1, 1], [0, 1], [10, 300])))
    sections = report(net, dp.run_plan(net, profiles, "history", **OPTIONS), alternatives=False)
    assert re.match(r"Build 10 kW of PV and [\d,]+ kWh of batteries at bus 1\.", sections["recommendation"])
    assert "new storage is charging with 50 kW. The study puts no price on the peak." in sections["questions"]
    # 100 kW and 2 kW for 24 hours.
    assert re.search(r"Demand Standing use .* 2024-06 2,400 48\.0 ", sections["months"])
    assert "Autonomy is below zero" in sections["figures"]
    assert "charge runs on through midnight" in sections["assumptions"]
    assert "Taps stay as they stand." in sections["assumptions"]
    assert "tap control" not in sections["inputs"]
    assert "The losses in MWh include those at no load" in sections["figures"]


def test_the_title_names_only_what_was_on_offer():
    net, plan, evaluation = operators_study()
    assert default_title(net, plan) == "Network plan"
    del net["line_upgrade"]
    plan = dp.run_plan(net, evaluation.profiles, "history", **OPTIONS, max_loading_percent=2)
    assert default_title(net, plan) == "Storage plan"
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1)
    assert default_title(net, plan) == "PV and storage plan"


@pytest.mark.long
def test_where_no_case_costs_anything_none_is_shown_as_the_worst(tmp_path):
    net, _, evaluation = operators_study()
    plan = dp.run_plan(net, evaluation.profiles, "arso", **OPTIONS, max_loading_percent=2)
    dp.write_report(tmp_path / "report.html", net, plan, evaluation.profiles, stress=False, alternatives=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "none stands out as the worst" in page
    assert "The days that were planned on" not in page
    # Nor has a study without sun a panel for it.
    (load,) = dp.plotting.plot_bands(plan).axes
    assert "Worst case found" not in [patch.get_label() for patch in load.patches]
    assert dp.plotting.plot_dispatch(plan).axes[0].get_title() == "Operation in one of many cases that cost nothing"


@pytest.mark.parametrize("n_loads", [1, 2])
def test_a_limit_on_sites_is_named_only_if_it_rules_one_out_and_nothing_untried_is_advised(report, n_loads):
    net = tiny_net(n_loads=n_loads)
    plan = dp.run_plan(net, tiny_profiles(*[[1]] * n_loads), "history", **OPTIONS, max_pv_sites=1)
    why = report(net, plan, alternatives=False)["why"]
    assert ("reaches the limit of 1 PV site. Nothing beyond that was tried." in why) == (n_loads == 2)
    assert "may exist" not in why


@pytest.mark.long
def test_the_year_of_failure_follows_from_the_growth(report):
    """The line takes 0.693 MW. A peak of 0.5 MW that doubles in ten years passes that in the fourth."""
    net, _, evaluation = operators_study()
    days = dp.make_uncertainty(dp.Profiles(evaluation.profiles.load_p_mw / 2), load_growth_percent=100)
    sections = report(net, dp.run_plan(net, days, "history", **OPTIONS, max_loading_percent=2), alternatives=False)
    assert "When? Before year 4, if the growth comes evenly over 10 years." in sections["decision"]
    assert sections["nothing"].endswith("2024-06-01 00:00 year 4")
