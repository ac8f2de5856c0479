"""The best sizes under each kind of demand charge, against one plain linear programme."""

import pandapower as pp
import pyomo.environ as pyo
import pytest
from plain_bills import BATTERY, PV, Terms, history, least_cost, profiles_of, site

import pp_derplan as dp
from pp_derplan.plotting import plot_dispatch

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

AFTERNOON = Terms(14_000, weekdays=range(5), hours=(12, 20), given={"weekdays": "Mon-Fri", "hours": "12-20"})
KINDS = {
    "times": [AFTERNOON],
    "season": [Terms(25_000, months=(6,), given={"months": "Jun"})],
    "window": [Terms(14_000, window=240)],
    "ratchet": [Terms(14_000, ratchet=100)],
    "least": [Terms(14_000, least=1.05)],
    "yearly": [Terms(150_000, "year", hours=(18, 6), given={"hours": "18-6"})],
    "several": [AFTERNOON, Terms(4000, window=240, ratchet=95), Terms(3000, least=1), Terms(20_000, "year")],
}
FORTNIGHT = history("2023-05-25", 14, "2h")
FORTNIGHT.loc["2023-05", "load"] *= 1.2


def planned(table, terms, net=None, **options):
    options = {"method": "history", "gap": 1e-6, "discount_rate_percent": 0, "threads": 1} | options
    data = options.pop("data", None) or profiles_of(table)
    return dp.run_plan(net or site(offers=True), data, demand_charges=[each.charge() for each in terms], **options)


def sizes_of(plan):
    return [plan.pv.p_mw.sum(), plan.storage.max_e_mwh.sum(), plan.storage.max_p_mw.sum()]


def assert_encloses(plan, cost):
    assert plan.status == "optimal"
    assert plan.lower_bound <= cost * (1 + 1e-7) and cost <= plan.cost * (1 + 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sizes_are_those_of_one_lp(kind):
    plan, (cost, sizes) = planned(FORTNIGHT, KINDS[kind]), least_cost(FORTNIGHT, KINDS[kind])
    assert_encloses(plan, cost)
    assert sizes_of(plan) == pytest.approx(sizes, abs=2e-3) and sizes[1] > 0.05


@pytest.mark.long
@pytest.mark.parametrize("cycle", ["day", "history"])
def test_a_year_is_bounded_under_several_charges(cycle):
    table = history("2023-01-01", 365, "4h")
    terms = [Terms(12_000, months=(6, 7, 8), hours=(12, 20), given={"months": "Jun-Aug", "hours": "12-20"})]
    terms += [Terms(9000, ratchet=80, least=0.7)]
    plan = planned(table, terms, gap=1e-3, storage_cycle=cycle)
    assert_encloses(plan, least_cost(table, terms, daily=cycle == "day")[0])
    assert plan.peaks.groupby("charge").size().to_dict() == {"charge 1": 3, "charge 2": 12}


@pytest.mark.long
def test_a_battery_is_found_where_its_power_alone_seems_to_shave_the_peak():
    table = history("2023-05-15", 40, "h")
    factors = [sum(1.05**-year for year in range(1, years + 1)) / years for years in (20, 10)]
    plan = planned(table, [Terms(8000)], gap=1e-3, discount_rate_percent=5)
    assert_encloses(plan, least_cost(table, [Terms(8000)], factors=factors)[0])


@pytest.mark.long
def test_each_substation_and_growth_pays_its_own_charges():
    """A limit on sites that does not bind keeps the two islands in one problem."""
    net, table, terms = site(offers=True), FORTNIGHT["2023-05-30":"2023-06-02"], KINDS["several"]
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 1, 1)
    dp.create_pv_candidate(net, 1, **PV)
    dp.create_storage_candidate(net, 1, **BATTERY)
    other = table.assign(load=table.load.to_numpy()[::-1])
    both = dp.Profiles({0: table.load, 1: other.load}, table.sun, table.price, export_price_per_mwh=20)
    plan = planned(table, terms, net, data=both, max_capex=1e8)
    assert_encloses(plan, least_cost(table, terms)[0] + least_cost(other, terms)[0])
    assert dp.evaluate_plan(net, plan, both).yearly_cost == pytest.approx(plan.cost, rel=1e-5)

    growing = dp.make_uncertainty(both, 1, load_growth_percent=(0, 10, 30), growth_weights=(0.2, 0.5, 0.3))
    plan = planned(table, terms, net, data=growing, max_capex=0)
    costs = [
        each.yearly_cost(load * grown) for grown in (1, 1.1, 1.3) for each in terms for load in (table.load, other.load)
    ]
    expected = sum(cost * (0.2, 0.5, 0.3)[place // 8] for place, cost in enumerate(costs))
    assert plan.peaks.cost.sum() == pytest.approx(expected)


def test_the_peak_price_is_one_more_charge():
    plan = planned(FORTNIGHT, [AFTERNOON], peak_price_per_mw=5000, peak_period="month")
    assert_encloses(plan, least_cost(FORTNIGHT, [AFTERNOON, Terms(5000)])[0])


@pytest.mark.parametrize("method", ["tsso", pytest.param("arso", marks=pytest.mark.long)])
def test_other_methods_add_up_plain_charges_and_keep_a_least_demand(method):
    options = {"method": method, "data": dp.make_uncertainty(profiles_of(FORTNIGHT), 2, step_hours=4), "gap": 1e-4}
    options |= {"load_budget": 1, "hold_to_history": False}
    one = planned(FORTNIGHT, [], peak_price_per_mw=120_000, **options)
    three = planned(FORTNIGHT, [Terms(5000), Terms(60_000, "year"), Terms(1000, least=5)], **options)
    assert three.cost == pytest.approx(one.cost + 12 * 1000 * 5, rel=2e-4)
    with pytest.raises(dp.InputError, match="cannot bill weekdays or hours"):
        planned(FORTNIGHT, [AFTERNOON], **options)


def test_the_pyomo_model_has_every_charge():
    table, terms = FORTNIGHT["2023-05-30":"2023-06-02"], KINDS["several"]
    charges = [each.charge() for each in terms]
    model = dp.to_pyomo(site(True), profiles_of(table), "history", demand_charges=charges, discount_rate_percent=0)
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-7}))
    assert pyo.value(model.cost) == pytest.approx(least_cost(table, terms)[0])
    assert model.investment.meter.billed["charge 3", "2023-06", "plus 0", "ext_grid", 0].value >= 1


@pytest.mark.long
def test_a_saved_plan_keeps_its_charges(tmp_path):
    plan = planned(FORTNIGHT, KINDS["several"])
    plan.to_json(tmp_path / "plan.json")
    again = dp.Plan.from_json(tmp_path / "plan.json")
    assert again.options == plan.options and repr(again) == repr(plan) and "for charge 4" in repr(plan)
    assert dp.evaluate_plan(site(True), again, profiles_of(FORTNIGHT)).yearly_cost == pytest.approx(plan.cost, rel=1e-5)
    labels = [text.get_text() for text in plot_dispatch(again).legends[0].get_texts()]
    assert {f"Peak: charge {number}" for number in range(1, 5)} <= set(labels)
