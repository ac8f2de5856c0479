import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import history, line_net, site

PV = site(p_mw=1, capex_per_mw=1_000_000, lifetime_years=10, om_percent=1)


def npv(price=1, charge=1, load=1, sun=1, capex=1, rate=0.05):
    """For 12 h a day, the PV meets up to 0.5 of the 0.52 MW, and takes that off the peak. Export earns nothing."""
    used_mw = min(0.5 * sun, 0.52 * load)
    benefit = used_mw * 12 * 365 * 100 * price + used_mw * 20_000 * charge - 10_000 * capex
    return sum(benefit / (1 + rate) ** year for year in range(1, 11)) - 1_000_000 * capex


def table_of(**arguments):
    design, profiles = dp.Design(PV, peak_price_per_mw=20_000), history([0, 0.52, 0.52, 0])
    return dp.sensitivity(line_net(r_ohm=0, x_ohm=0.001), design, profiles, **arguments)


@pytest.mark.long
def test_each_input_moves_the_value_as_by_hand():
    table = table_of()
    expected = {
        "price": [npv(price=0.8), npv(price=1.2)],
        "capex": [npv(capex=0.8), npv(capex=1.2)],
        "discount_rate": [npv(rate=0.03), npv(rate=0.07)],
        "yield": [npv(sun=0.9), npv(sun=1.1)],
        "load": [npv(load=0.9), npv(load=1.1)],
        "demand_charge": [npv(charge=0.8), npv(charge=1.2)],
    }
    assert table.index.tolist() == list(expected)
    assert table[["npv_low", "npv_high"]].to_numpy().tolist() == [pytest.approx(own) for own in expected.values()]
    assert table.npv.tolist() == pytest.approx([npv()] * 6)

    (axes,) = dp.plotting.plot_sensitivity(table).axes
    ends = [bar.get_x() + bar.get_width() for bar in axes.patches]
    assert ends == pytest.approx([*table.npv_low, *table.npv_high])
    assert axes.get_yticklabels()[0].get_text() == "Energy prices\n−20 to +20 %"


@pytest.mark.long
def test_escalation_fade_and_further_charges_move_along():
    def npv_of(capex=1, charge=1):
        pv = PV.assign(capex_per_mw=1_000_000 * capex, fade_percent_per_year=2)
        design = dp.Design(pv, price_escalation_percent=3, demand_charges=[dp.DemandCharge(2000 * charge)])
        return design, dp.evaluate_plan(net, design, profiles).npv

    net, profiles = line_net(), history([0, 0.52, 0.52, 0])
    design, unmoved = npv_of()
    still = dict.fromkeys(["price_percent", "load_percent", "yield_percent"])
    table = dp.sensitivity(net, design, profiles, demand_charge_percent=(0, 50), **still)
    assert table.loc["capex", ["npv", "npv_high"]].tolist() == pytest.approx([unmoved, npv_of(capex=1.2)[1]])
    assert table.npv_high["demand_charge"] == pytest.approx(npv_of(charge=1.5)[1])


def test_changes_may_be_uneven_or_left_out():
    still = dict.fromkeys(["demand_charge_percent", "load_percent", "yield_percent", "capex_percent"])
    table = table_of(**still, price_percent=(0, 50), discount_rate_points=8, control="forecast")
    assert table.loc["price", ["npv_low", "npv_high"]].tolist() == pytest.approx([npv(), npv(price=1.5)])
    assert table.loc["discount_rate", ["low", "npv_low"]].tolist() == pytest.approx([-5, npv(rate=0)])
    assert len(table) == 2


@pytest.mark.long
def test_avoided_shedding_may_count_or_not_and_what_the_study_lacks_is_left_out():
    """A twin for 80,000 serves what the rating of 2 % would shed, and saves no money."""
    design = dp.Design(upgrades={"line": {0: {"parallel": 2, "capex_per_km": 80_000}}}, max_loading_percent=2)
    net, profiles = line_net(r_ohm=0, x_ohm=0.001), history(sun=[0], price=0)
    valued, paid = (dp.sensitivity(net, design, profiles, count_shedding=flag) for flag in (True, False))
    assert set(paid.index) == {"load", "capex", "discount_rate"}
    assert paid.loc["capex", ["npv_low", "npv", "npv_high"]].tolist() == pytest.approx([-64_000, -80_000, -96_000])
    assert valued.npv_high["load"] > valued.npv["load"] > 0


def test_bad_input_is_named():
    with pytest.raises(dp.InputError) as caught:
        table_of(price_percent=100, load_percent=(5, -5), capex_percent="20", yield_percent=-3)
    assert [problem.split()[0] for problem in caught.value.problems] == [
        "price_percent",
        "load_percent",
        "yield_percent",
        "capex_percent",
    ]
    with pytest.warns(dp.PlanningWarning), pytest.raises(dp.InputError, match="cost is unknown"):
        dp.sensitivity(line_net(), dp.Design({1: 1}), history())
    with pytest.raises(dp.InputError, match="what sensitivity returns"):
        dp.plotting.plot_sensitivity(None)
