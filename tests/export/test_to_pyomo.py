"""The extensive form against hand arithmetic, the known answers, the enumeration and the planner."""

import highspy
import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from enumeration import optimum, vertices
from random_cases import inputs, stating
from random_constraints import random_constraints
from random_remedies import random_remedies

import pp_derplan as dp
from tests.planning.planning_helpers import (
    HOURS,
    by_hand,
    days,
    offer_pv,
    offer_storage,
    one_bus,
    one_line,
    small_answers,
    small_case,
)

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def solved(model):
    result = pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-6})
    assert pyo.check_optimal_termination(result)
    return pyo.value(model.cost)


def model_of(net, data, method="deterministic", **options):
    return dp.to_pyomo(net, data, method, discount_rate_percent=0, **options)


def test_variables_and_costs_are_in_the_users_units():
    """3 MW behind 10 + 5j ohm at 20 kV. 6 MW of PV cover the two sunny steps."""
    model = model_of(offer_pv(one_line(), 1), days(load=[3] * 4), min_vm_pu=0.8)
    assert solved(model) == pytest.approx(600_000 + 2 * 3 * 100 * HOURS)
    assert (model.size["pv", 0, "p_mw"].value, model.built["pv", 0].value) == pytest.approx((6, 1))
    assert pyo.value(model.investment_cost) == pytest.approx(600_000)
    day = model.case["expected day"]
    assert [day.pv.output[0, step].value for step in range(4)] == pytest.approx([0, 3, 3, 0])
    assert (day.demand.used["load", 0, 0].value, day.substation.bought["ext_grid", 0, 0].value) == pytest.approx((3, 3))
    network = day.network["ext_grid 0"]
    assert network.flow_p["bus", 1, 0].value == pytest.approx(3)
    assert network.squared_vm["bus", 1, 0].value == pytest.approx(1 - 2 * 3 * 10 / 20**2)


def test_a_user_may_change_it_and_solve_again():
    model = model_of(offer_pv(offer_pv(one_bus()), in_service=False), days())
    model.at_noon = pyo.Constraint(expr=model.case["expected day"].pv.output[0, 1] + model.size["pv", 1, "p_mw"] == 0)
    assert solved(model) == pytest.approx(200_000 + 3 * 100 * HOURS)
    assert model.built["pv", 1].value == 0


@pytest.mark.parametrize(("family", "number"), [*(("case", n) for n in range(6)), *(("remedies", n) for n in range(8))])
def test_the_known_answers(family, number):
    method = ["sro", "tsso", "deterministic", "perfect"][number % 4] if family == "case" else "deterministic"
    net, uncertainty, options = small_case(number, family, method)
    cost = next(cost for arguments, cost in small_answers(number, family) if arguments == {"method": method})
    assert solved(dp.to_pyomo(net, uncertainty, method, **options)) == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(
    ("seed", "method", "traits", "remedies"),
    [
        (1, "sro", ["voltage"], ["regulated", "twins", "inverter"]),
        (2, "deterministic", ["rating", "angle"], ["cables", "ratio", "tied"]),
        (3, "history", ["voltage", "reverse"], ["losses", "monthly", "feed-in", "flexible"]),
        (4, "tsso", ["negative", "rating"], ["cables", "capital"]),
    ],
)
def test_upgrades_tariffs_and_extra_constraints_against_the_enumeration(seed, method, traits, remedies):
    case = random_remedies(seed, traits, remedies, n_steps=2)
    case.constraints = random_constraints(seed, case)
    net, uncertainty = inputs(case)
    model = dp.to_pyomo(
        net, uncertainty, method, extra_constraints=stating(case, net), storage_cycle="day", **case.options
    )
    assert solved(model) == pytest.approx(optimum(case, method, vertices(case, method), "free"), rel=1e-5)


def two_islands():
    net = offer_storage(offer_pv(one_line(max_i_ka=0.02), 1, capex_per_mw=3e6), 1)
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 2)
    pp.create_line_from_parameters(net, 2, 3, 30, 1, 0.5, 200, 1)
    pp.create_load(net, 3, p_mw=1.5)
    dp.create_line_upgrades(net, [0, 1], parallel=2, capex_per_km=1000)
    return offer_pv(net, 3, capex_per_mw=3e6)


@pytest.mark.parametrize("options", [{"min_autonomy_percent": 60}, {"peak_price_per_mw": 3e5}], ids=str)
def test_islands_autonomy_and_peaks_as_the_planner_has_them(options):
    net, data = two_islands(), days(load=[1, 1, 1, 2, 1, 0.5, 1, 1])
    plan = by_hand(net, data, "history", **options)
    assert len(plan.upgrades)
    assert solved(model_of(net, data, "history", **options)) == pytest.approx(plan.cost, rel=1e-5)


def test_a_long_history_has_every_day():
    loads = np.repeat(np.linspace(1, 2, 61), 4)
    model = model_of(offer_pv(one_bus(), max_p_mw=1), days(load=loads), "history")
    assert len(model.case) == 61
    assert solved(model) == pytest.approx(100_000 + 100 * HOURS * (4 * 1.5 - 1))


def test_export_that_pays_more_than_import_is_not_bought_to_be_sold():
    net = offer_pv(one_bus(min_p_mw=-10), max_p_mw=4)
    model = model_of(net, days(export_price_per_mwh=150))
    assert solved(model) == pytest.approx(400_000 + 2 * HOURS * (100 - 150))


def test_the_lp_file_has_readable_names_and_the_same_optimum(tmp_path):
    data = dp.make_uncertainty(days(price=[100, 100, 100, 300]), load_growth_percent=(-5, 0, 5))
    net, path = offer_storage(offer_pv(one_line(1), 1), 1), str(tmp_path / "study.lp")
    model_of(net, data, "history", peak_price_per_mw=1e4).write(path, io_options={"symbolic_solver_labels": True})
    text = (tmp_path / "study.lp").read_text()
    for name in ("size(pv_0_p_mw)", "built(storage_0)", "plus_5", "minus_5", "storage_energy_balance(0_3)"):
        assert name in text
    solver = highspy.Highs()
    solver.setOptionValue("mip_rel_gap", 1e-6)
    solver.readModel(path)
    solver.run()
    cost = by_hand(net, data, "history", peak_price_per_mw=1e4).cost
    assert solver.getObjectiveValue() == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("method", ["aro", "arso"])
def test_a_method_with_an_adversary_is_refused(method):
    with pytest.raises(dp.InputError, match=f"Method '{method}' has an adversary.*'tsso'"):
        model_of(offer_pv(one_bus()), days(), method)


def test_a_million_choices_among_parallel_lines_are_refused_before_any_is_built():
    net = offer_pv(one_bus())
    buses = np.repeat(pp.create_buses(net, 10, 20), 2)
    lines = pp.create_lines_from_parameters(net, 0 * buses, buses, 1, 0.1, 0.1, 0, 1)
    dp.create_line_upgrades(net, lines, parallel=2, capex_per_km=1)
    with pytest.raises(dp.InputError, match=r"too large: 4 steps.*1,048,576 copies of the network"):
        model_of(net, days())


@pytest.mark.parametrize(
    ("ext_grid", "offer", "options", "words"),
    [
        ({}, {}, {"enforce_ac": True}, "ignores enforce_ac"),
        ({"vm_pu": 1.15}, {}, {}, "idle net breaks .*highest voltage at bus 1"),
        ({}, {"max_p_mw": 1e6}, {}, "pv_candidate 0: the largest size"),
    ],
)
def test_it_says_where_it_may_differ_from_the_planner(ext_grid, offer, options, words):
    with pytest.warns(dp.PlanningWarning, match=words):
        model_of(offer_pv(one_line(**ext_grid), 1, **offer), days(), **options)


def test_bad_arguments_are_refused_as_run_plan_refuses_them():
    with pytest.raises(dp.InputError, match="Option enforce_ac is 'no'"):
        model_of(offer_pv(one_bus()), days(), enforce_ac="no")
