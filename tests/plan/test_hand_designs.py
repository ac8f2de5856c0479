import math

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.assessment.finance import Assets
from pp_derplan.options import Options
from pp_derplan.plan.installed import installed_sites
from pp_derplan.resources.upgrades import no_upgrades
from tests.assessment.checking_helpers import history, line_net, site


def capex(net, design):
    return Assets.of(installed_sites(net, design), no_upgrades(), Options()).capex.sum()


@pytest.mark.parametrize(
    "design",
    [
        dp.Design(pv={1: 2}, storage={1: (0.5, 3)}),
        dp.Design(pv=site(p_mw=2), storage=site(max_p_mw=0.5, max_e_mwh=3)),
        {"pv": pd.Series({1: 2}), "storage": {1: [0.5, 3]}},
    ],
)
def test_each_spelling_takes_its_costs_from_the_candidate_at_the_bus_whatever_its_size_limits(design):
    net = line_net()
    dp.create_pv_candidates(net, [0, 1], max_p_mw=1, capex_per_mw=[1, 1000], fixed_capex=7)
    dp.create_storage_candidate(net, 1, max_p_mw=9, max_e_mwh=9, min_size_mwh=5, capex_per_mwh=100, capex_per_mw=20)
    assert capex(net, design) == pytest.approx(2007 + 310)


def test_a_column_of_the_design_beats_the_candidate_cell_by_cell():
    net = line_net()
    dp.create_pv_candidates(net, [0, 1], max_p_mw=1, capex_per_mw=1000, fixed_capex=7)
    pv = pd.DataFrame({"bus": [0, 1], "p_mw": [1, 2], "capex_per_mw": [30, math.nan]})
    assert capex(net, dp.Design(pv)) == pytest.approx(37 + 2007)


def test_of_several_candidates_at_a_bus_the_index_chooses_or_the_first_is_taken_with_a_warning():
    net = line_net()
    dp.create_pv_candidates(net, [1, 1, 1], max_p_mw=1, capex_per_mw=[5, 10, 20], in_service=[False, True, True])
    assert capex(net, dp.Design(site(p_mw=1).set_axis([2]))) == 20
    with pytest.warns(dp.PlanningWarning, match="candidates 1, 2"):
        assert capex(net, dp.Design({1: 1})) == 10


def test_a_plan_keeps_the_costs_that_it_was_made_with():
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1000)
    plan = dp.run_plan(net, history(), "deterministic")
    net.pv_candidate["capex_per_mw"] = 5000.0
    assert capex(net, plan) == pytest.approx(1000)
    assert capex(net, dp.Design(plan.pv)) == pytest.approx(5000)


def test_one_error_lists_every_problem():
    design = dp.Design(
        pd.DataFrame({"bus": [9, 1], "p_mw": [1, -2], "capex_per_mv": 1}),
        site(max_p_mw=1, max_e_mwh=1, min_soc_percent=95),
    )
    with pytest.raises(dp.InputError) as error:
        dp.validate_plan(line_net(), design, history(load=4), load_growth_percent=-100)
    expected = (
        "Did you mean 'capex_per_mw'",
        "design.pv 0: bus is 9",
        "design.pv 1: p_mw is -2",
        "design.storage 0: min_soc_percent (95) is above",
        "no index of net.load: 4",
        "load_growth_percent is -100",
    )
    assert [text in problem for text, problem in zip(expected, error.value.problems, strict=True)] == [True] * 6


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"storage": {1: 2}}, r"at bus 1.*Give \(max_p_mw, max_e_mwh\)"),
        ({"pv": [1, 2]}, "design.pv is a list"),
        ({"pv": {1: "2"}}, "p_mw is '2'"),
        ({"pv": pd.DataFrame({"bus": [1]})}, "p_mw is missing"),
        ({"min_vm": 0.9}, "Did you mean 'min_vm_pu'"),
        ({"storge": {1: (1, 1)}}, "Did you mean 'storage'"),
        ({1: 2.0}, "Give a Plan, a Design"),
        (None, "Give a Plan, a Design"),
        ({"pv": {2: 1}}, "no slack supplies its bus 2"),
        ({"pv": site(p_mw=1, profile="east")}, "'east' is no column of pv_pu"),
    ],
)
def test_a_bad_design_is_refused_with_its_remedy(design, message):
    net = line_net()
    pp.create_bus(net, 20)
    with pytest.raises(dp.InputError, match=message):
        dp.validate_plan(net, design, history())


def test_a_design_needs_profiles():
    with pytest.raises(dp.InputError, match="no cases of its own"):
        dp.validate_plan(line_net(), dp.Design())
