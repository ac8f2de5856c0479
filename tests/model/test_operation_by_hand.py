"""The operation of one bus or one line, worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from random_cases import planned, random_case

import pp_derplan as dp
from pp_derplan.options import METHODS
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, one_line, series

TARIFF = (50, 50, 200, 200)
LOSSY = {"charge_efficiency_percent": 90, "discharge_efficiency_percent": 80, "op_cost_per_mwh": 5}
#: Delivering the 12 dear MWh takes 15 from the store, and 15 / 0.9 from the grid in the 12 cheap hours.
CHARGE_MW = 15 / 0.9 / 12
ARBITRAGE_COST = 2 * HOURS * (50 * (1 + CHARGE_MW) + 5)


def without_plants(net):
    return offer_pv(net, capex_per_mw=1e10)


@pytest.mark.parametrize("method", METHODS)
def test_arbitrage_pays_for_both_efficiencies(method):
    plan = by_hand(offer_storage(one_bus(), **LOSSY), days(price=TARIFF), method)
    assert plan.storage.max_e_mwh.tolist() == pytest.approx([15 / 0.8])
    assert plan.storage.max_p_mw.tolist() == pytest.approx([CHARGE_MW])
    assert plan.dispatch.storage_p_mw[0].tolist() == pytest.approx([CHARGE_MW, CHARGE_MW, -1, -1])
    assert plan.dispatch.storage_e_mwh[0].tolist() == pytest.approx([9.375, 16.875, 9.375, 1.875])
    assert plan.operating_cost == pytest.approx(ARBITRAGE_COST)
    assert plan.investment_cost == pytest.approx(5000 * 18.75 + 10_000 * CHARGE_MW)


def test_a_set_level_at_midnight_leaves_half_the_band():
    plan = by_hand(offer_storage(one_bus(), soc_percent=50, **LOSSY), days(price=TARIFF))
    assert plan.storage.max_e_mwh.tolist() == pytest.approx([15 / 0.4])
    assert plan.dispatch.storage_e_mwh[0].iloc[-1] == pytest.approx(18.75)
    assert plan.operating_cost == pytest.approx(ARBITRAGE_COST)


def test_power_that_costs_nothing_is_the_maximum():
    plan = by_hand(offer_storage(one_bus(), capex_per_mw=0, **LOSSY), days(price=TARIFF))
    assert plan.storage.max_p_mw.tolist() == [5]
    assert plan.cost == pytest.approx(5000 * 18.75 + ARBITRAGE_COST)


def test_only_perfect_information_carries_energy_to_the_next_day():
    net = offer_storage(one_bus(), capex_per_mwh=1e4, **LOSSY)
    history = days(load=[1] * 8, price=[50] * 4 + [200] * 4)
    assert by_hand(net, history, "tsso").storage.empty
    plan = by_hand(net, history, "perfect")
    assert plan.storage.max_e_mwh.tolist() == pytest.approx([30 / 0.8])
    assert plan.operating_cost == pytest.approx(ARBITRAGE_COST)


@pytest.mark.parametrize(
    ("export_price", "limit", "size_mw"),
    [(40, {}, 2), (60, {}, 10), (60, {"min_p_mw": -1.5}, 5), (60, {"min_p_mw": 0}, 2)],
)
def test_export_pays_above_45_7_per_mwh_and_within_its_limit(export_price, limit, size_mw):
    plan = by_hand(offer_pv(one_bus(**limit)), days(export_price_per_mwh=export_price))
    export_mw = size_mw / 2 - 1
    assert plan.pv.p_mw.tolist() == pytest.approx([size_mw])
    assert plan.dispatch.export_mw.tolist() == pytest.approx([0, export_mw, export_mw, 0], abs=1e-6)
    assert plan.operating_cost == pytest.approx(2 * HOURS * (100 - export_price * export_mw))


@pytest.mark.parametrize(("export_price", "curtailed_mw"), [(20, 1.5), (-20, 1.5), (-40, 2)])
def test_generation_is_curtailed_where_a_limit_requires_it_or_it_saves_money(export_price, curtailed_mw):
    net = without_plants(one_bus(min_p_mw=-0.5))
    pp.create_sgen(net, 0, 3)
    history = days(sgen_p_mw=series((0, 3, 0, 0)).to_frame(0), export_price_per_mwh=export_price)
    plan = by_hand(net, history, curtailment_price_per_mwh=30)
    assert plan.curtailed_mwh == pytest.approx(HOURS * curtailed_mw)
    assert plan.cost == pytest.approx(HOURS * (300 + 30 * curtailed_mw - export_price * (2 - curtailed_mw)))


def test_a_negative_load_is_curtailed_and_not_shed():
    plan = by_hand(without_plants(one_bus(min_p_mw=0)), days(load=(1, -2, 1, 1)), curtailment_price_per_mwh=30)
    assert (plan.curtailed_mwh, plan.unserved_mwh) == pytest.approx((2 * HOURS, 0))
    assert plan.cost == pytest.approx(HOURS * (300 + 60))


def test_scaling_and_in_service_apply_with_and_without_a_profile():
    net = without_plants(one_bus())
    net.load["scaling"] = 0.5
    pp.create_load(net, 0, 0.4, scaling=2)
    pp.create_load(net, 0, 7, in_service=False)
    pp.create_sgen(net, 0, 1, scaling=0.1)
    plan = by_hand(net, days(load=(1, 2, 3, 4)))
    assert plan.dispatch.import_mw.tolist() == pytest.approx([1.2, 1.7, 2.2, 2.7])


@pytest.mark.parametrize("method", ["aro", "arso"])
@pytest.mark.parametrize("budget", [0, 1, 3, 9])
def test_the_adversary_raises_the_load_in_the_dearest_steps(method, budget):
    price = np.array([40, 160, 80, 120])
    plan = by_hand(without_plants(one_bus()), days([0.8] * 4 + [1.2] * 4, price=price), method, load_budget=budget)
    load_mw = 1 + 0.2 * (np.array([4, 1, 3, 2]) <= budget)
    assert plan.worst_case.load_p_mw[0].tolist() == pytest.approx(load_mw)
    assert plan.cost == pytest.approx(HOURS * price @ load_mw)


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_battery_burns_energy_only_by_taking_turns(method):
    """It can take 2 MW over the steps and return 0.5. Charging while discharging would burn 2.4."""
    halving = {"charge_efficiency_percent": 50, "discharge_efficiency_percent": 50}
    sizes = {"max_p_mw": 1, "max_e_mwh": 6, "min_size_mwh": 6, "min_soc_percent": 0, "max_soc_percent": 100}
    plan = by_hand(offer_storage(one_bus(), capex_per_mw=0, **halving, **sizes), days(price=-100), method)
    assert plan.cost == pytest.approx(30_000 - 100 * HOURS * (4 + 1.5))
    assert plan.status == "optimal" or (method in ("aro", "arso") and plan.status == "stalled")


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("charge_modes", ["adaptive", "fixed"])
@pytest.mark.parametrize("method", METHODS)
def test_stored_energy_follows_the_net_power_at_negative_prices(method, charge_modes):
    """Charging and discharging at once would lose more energy than the net power explains."""
    case = random_case(3, ("negative", "paid"), n_steps=4)
    case.price[:, :2] = case.export_price[:, :2] = -200
    plan = planned(case, method, load_budget=1, pv_budget=1, charge_modes=charge_modes, gap=1e-3)
    assert len(plan.storage)
    horizons = [plan.dispatch] if method == "perfect" else [rows for _, rows in plan.dispatch.groupby("case")]
    for rows in horizons:
        power, energy = rows.storage_p_mw.to_numpy(), rows.storage_e_mwh.to_numpy()
        gained = 6 * np.where(power > 0, power * 0.95, power / 0.95)
        assert energy - np.roll(energy, 1, axis=0) == pytest.approx(gained, abs=1e-6)


RATING_KA = 2.5 / (3**0.5 * 20)


@pytest.mark.parametrize(
    ("line", "options", "served_mw", "limit"),
    [
        ({"max_p_mw": 2}, {}, 2, "import limit of ext_grid 0"),
        ({"max_i_ka": RATING_KA}, {}, 2.5, "rating of line 0"),
        ({"max_i_ka": RATING_KA}, {"max_loading_percent": 60}, 1.5, "rating of line 0"),
        ({}, {"min_vm_pu": 0.95}, (1 - 0.95**2) * 20**2 / (2 * 10), "lowest voltage at bus 1"),
        ({}, {"max_va_degree": 1}, np.radians(1) * 20**2 / 5, "voltage angle at bus 1"),
    ],
)
def test_shedding_is_named_with_where_when_and_which_limit(line, options, served_mw, limit):
    message = rf"sheds load.* of load 0 at bus 1 in step 3 of 2021-06-02 \(binding: {limit}\)"
    with pytest.warns(dp.PlanningWarning, match=message):
        plan = by_hand(without_plants(one_line(**line)), days(load=[1] * 7 + [3]), "tsso", **options)
    shed_mw = 3 - served_mw
    assert plan.shedding.to_numpy().tolist() == [["2021-06-02", 3, "load", 0, 1, pytest.approx(shed_mw), limit]]
    assert plan.unserved_mwh == pytest.approx(HOURS / 2 * shed_mw)
    assert plan.cost == pytest.approx(HOURS / 2 * (100 * (7 + served_mw) + 10_000 * shed_mw))
    assert limit in str(plan)


def test_load_is_shed_at_its_power_factor():
    net = without_plants(one_line(max_q_mvar=0.6))
    net.load["q_mvar"] = 0.5
    with pytest.warns(dp.PlanningWarning, match="upper reactive power limit of ext_grid 0"):
        plan = by_hand(net, days(load=(1, 1, 1, 2)))
    assert plan.dispatch.load_p_mw[0].tolist() == pytest.approx([1, 1, 1, 1.2])
    assert plan.dispatch.load_q_mvar[0].tolist() == pytest.approx([0.5, 0.5, 0.5, 0.6])


@pytest.mark.parametrize("method", ["deterministic", "tsso", "aro"])
def test_in_a_day_of_one_step_a_battery_is_of_no_use(method):
    data = dp.make_uncertainty(days(load=[(1, 1, 1, 1), (0, 2, 0, 2)], price=(50, 50, 150, 150)), step_hours=24)
    plan = by_hand(offer_storage(one_bus()), data, method)
    assert plan.storage.empty
    assert plan.cost == pytest.approx(876_000)
