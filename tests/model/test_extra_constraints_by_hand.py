"""The user's own constraints on one bus, where a MW of PV costs 100,000 a year and saves 219,000 up to 2 MW."""

import pandapower as pp
import pyomo.environ as pyo
import pytest

import pp_derplan as dp
from pp_derplan.options import ALL_METHODS
from pp_derplan.planning.prepared import prepare
from tests.planning.planning_helpers import by_hand, days, offer_pv, offer_storage, one_bus, one_line

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

BILL, NET_SAVING = 876_000, 119_000


def rule(expression):
    def add(model):
        model.rule = pyo.Constraint(expr=expression(model))

    return add


def pv(model, candidate):
    return model.size["pv", candidate, "p_mw"]


def two_roofs(**changes):
    return offer_pv(offer_pv(one_bus(), **changes), **changes)


def two_islands():
    net = offer_pv(one_bus())
    pp.create_load(net, pp.create_bus(net, 20), p_mw=1)
    pp.create_ext_grid(net, 1)
    return offer_pv(net, 1, capex_per_mw=1.1e6)


ROOF = rule(lambda m: pv(m, 0) + pv(m, 1) <= 1.5)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_shared_roof_under_every_method(method):
    plan = by_hand(two_roofs(), days(), method, extra_constraints=ROOF)
    assert (plan.pv.p_mw.sum(), plan.cost) == pytest.approx((1.5, BILL - 1.5 * NET_SAVING))
    assert plan.status == "optimal"
    assert "rule: size['pv', 0, 'p_mw'] + size['pv', 1, 'p_mw'] ≤ 1.5" in str(plan)


def test_this_site_or_that_one():
    either = rule(lambda m: m.built["pv", 0] + m.built["pv", 1] <= 1)
    plan = by_hand(two_roofs(max_p_mw=0.8), days(), extra_constraints=either)
    assert (plan.pv.p_mw.tolist(), plan.cost) == ([pytest.approx(0.8)], pytest.approx(BILL - 0.8 * NET_SAVING))


@pytest.mark.parametrize("method", ["deterministic", "arso", "history"])
@pytest.mark.parametrize("time_limit_s", [None, 1e-6])
def test_a_plant_that_does_not_pay_is_built_if_it_must_be_however_soon_the_search_stops(method, time_limit_s):
    net, forced = offer_pv(one_bus(), capex_per_mw=3e6), rule(lambda m: pv(m, 0) >= 1)
    plan = by_hand(net, days(), method, extra_constraints=forced, time_limit_s=time_limit_s)
    assert (plan.pv.p_mw.sum(), plan.cost) == pytest.approx((1, BILL + 300_000 - 219_000))
    assert plan.lower_bound <= plan.cost <= plan.upper_bound


def test_a_site_that_must_be_built_and_is_best_without_a_size_is_listed_and_pays_its_fixed_cost():
    net = two_roofs(capex_per_mw=3e6, fixed_capex=1e4)
    plan = by_hand(net, days(), extra_constraints=lambda m: m.built["pv", 1].fix(1), gap=1e-6)
    assert (plan.pv.index.tolist(), plan.cost, plan.status) == ([1], pytest.approx(BILL + 1000), "optimal")
    assert any("pv_candidate 1: built with next to no size" in note for note in plan.notes)


def test_a_batterys_power_stays_though_its_energy_is_of_no_use():
    forced = rule(lambda m: m.size["storage", 0, "max_p_mw"] >= 2)
    plan = by_hand(offer_storage(one_bus()), days(), extra_constraints=forced)
    assert (plan.storage.max_p_mw.sum(), plan.cost) == pytest.approx((2, BILL + 20_000))


def test_a_bound_and_a_fixed_size_are_honoured():
    def narrow(model):
        pv(model, 0).fix(0.25)
        pv(model, 1).setub(0.5)
        model.unaffected = pyo.Constraint(expr=pv(model, 0) <= 4 * pv(model, 1))

    assert by_hand(two_roofs(), days(), extra_constraints=narrow).pv.p_mw.tolist() == pytest.approx([0.25, 0.5])


def test_an_upgrade_that_must_come_with_the_plant():
    net = offer_pv(one_line(1), 1)
    dp.create_line_upgrades(net, [0, 0], parallel=[2, 3], capex_per_km=[1e5, 2e5], lifetime_years=10)
    net.line_upgrade.index = [7, 9]
    plan = by_hand(net, days(), extra_constraints=rule(lambda m: m.built["pv", 0] <= m.built["line_upgrade", 9]))
    assert plan.upgrades.candidate.tolist() == [9]
    assert plan.cost == pytest.approx(BILL - 2 * NET_SAVING + 20_000)


def test_islands_that_a_constraint_joins_are_planned_together():
    plan = by_hand(two_islands(), days(), extra_constraints=ROOF)
    assert (plan.pv.p_mw[0], plan.cost) == pytest.approx((1.5, 2 * BILL - 1.5 * NET_SAVING))


def test_islands_with_constraints_of_their_own_are_still_planned_apart():
    def each(model):
        model.first, model.second = pyo.Constraint(expr=pv(model, 0) <= 1), pyo.Constraint(expr=pv(model, 1) >= 3)

    assert len(prepare(two_islands(), days(), {"method": "tsso", "extra_constraints": each}).parts) == 2
    plan = by_hand(two_islands(), days(), extra_constraints=each)
    assert (plan.pv.p_mw.tolist(), len(plan.options["extra_constraints"])) == (pytest.approx([1, 3]), 2)


def test_a_candidate_out_of_service_counts_as_not_built():
    net = offer_pv(two_islands(), in_service=False)
    capped = rule(lambda m: sum(pv(m, i) for i in (0, 2)) <= 1)
    assert by_hand(net, days(), extra_constraints=capped).pv.p_mw.tolist() == pytest.approx([1, 2])
    with pytest.raises(dp.InputError, match=r"no design keeps fixed built\['pv', 2\].*out of service"):
        by_hand(net, days(), extra_constraints=lambda m: m.built["pv", 2].fix(1))


def test_the_error_names_just_the_constraints_in_conflict():
    def conflicting(model):
        model.harmless = pyo.Constraint(expr=pv(model, 1) <= 9)
        model.much = pyo.Constraint(expr=pv(model, 0) >= 2)
        model.idle = pyo.Constraint(expr=pv(model, 0) <= 8)
        ROOF(model)

    with pytest.raises(dp.InputError, match=r"no design keeps much \([^()]*\) together with rule \([^()]*\), within"):
        by_hand(two_roofs(), days(), extra_constraints=conflicting)
    with pytest.raises(dp.InputError, match="no design keeps rule"):
        by_hand(two_roofs(), days(), extra_constraints=rule(lambda m: pv(m, 0) >= 2), max_capex=1e6)


def foreign():
    other = pyo.ConcreteModel()
    other.x = pyo.Var()
    return other.x


def in_a_block(model):
    model.part = pyo.Block()
    model.part.slack = pyo.Var()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda m: m.add_component("spare", pyo.Var()), "adds the Var 'spare'"),
        (in_a_block, "adds the Var 'part.slack'"),
        (lambda m: m.add_component("goal", pyo.Objective(expr=pv(m, 0))), "adds the Objective 'goal'"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.size, sos=1)), "adds the SOSConstraint 'one'"),
        (lambda m: m.del_component("built"), "replaces or changes model.built"),
        (lambda m: setattr(m, "loose", pv(m, 0) <= 1), "sets 'loose' to an expression"),
        (lambda m: pv(m, 0) <= 1, "returns a constraint"),
        (lambda m: setattr(pv(m, 0), "domain", pyo.Integers), r"changes the domain of size\['pv', 0, 'p_mw'\]"),
        (lambda m: pv(m, 0).fix(), "without a value"),
        (rule(lambda m: pv(m, 0) * m.built["pv", 1] <= 1), "rule is not linear"),
        (rule(lambda m: abs(pv(m, 0) - pv(m, 1)) <= 1), "rule is not linear"),
        (rule(lambda m: pv(m, 0) <= foreign()), "rule uses x of another model"),
        (rule(lambda m: float("nan") * pv(m, 0) <= 1), "rule is no constraint with finite numbers"),
        (rule(lambda m: pv(m, 5) <= 1), r"\('pv', 5, 'p_mw'\).*The model has size\['pv', i, 'p_mw'\]"),
        ([{"name": "a", "terms": [[1, "pv", 0, "p_mv"]], "upper": 1}], "Did you mean 'p_mw'"),
        ([ROOF], "entry 0 is no constraint"),
        ("roof", "Give a function"),
    ],
)
def test_anything_else_is_refused_by_name(function, words):
    with pytest.raises(dp.InputError, match=words):
        by_hand(two_roofs(), days(), extra_constraints=function)


def test_sets_parameters_expressions_and_blocks_may_help():
    def with_helpers(model):
        model.roofs, model.room = pyo.Set(initialize=[0, 1]), pyo.Param(initialize=0.5, mutable=True)
        model.area = pyo.Expression(model.roofs, rule=lambda m, i: 2 * pv(m, i))
        model.part = pyo.Block()
        model.part.each = pyo.Constraint(model.roofs, rule=lambda _, i: (0.2, model.area[i] + 0.1, model.room))
        model.off = pyo.Constraint(expr=pv(model, 0) == 0)
        model.off.deactivate()
        return model

    assert by_hand(two_roofs(), days(), extra_constraints=with_helpers).pv.p_mw.tolist() == pytest.approx([0.2, 0.2])


def test_a_saved_plan_keeps_them_and_can_be_planned_again(tmp_path):
    plan = by_hand(two_roofs(), days(), extra_constraints=ROOF)
    plan.to_json(tmp_path / "plan.json")
    saved = dp.Plan.from_json(tmp_path / "plan.json")
    assert saved.options == plan.options
    again = dp.run_plan(two_roofs(), days(), **saved.options)
    assert (again.cost, again.provenance) == (pytest.approx(BILL - 1.5 * NET_SAVING), plan.provenance)
    assert by_hand(two_roofs(), days()).provenance != plan.provenance


def test_a_floor_under_a_size_without_a_limit():
    net = offer_pv(one_bus(), max_p_mw=1e7, capex_per_mw=3e6, fixed_capex=1e4)
    plan = by_hand(net, days(), extra_constraints=rule(lambda m: pv(m, 0) >= 0.5))
    assert plan.cost == pytest.approx(BILL + 1000 + 0.5 * (300_000 - 219_000))
