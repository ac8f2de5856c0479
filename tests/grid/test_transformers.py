import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_derplan.errors import NotRadialError
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from tests.grid.grid_helpers import (
    add_trafo,
    assert_matches_runpp,
    assert_same_results,
    own_demand_mva,
    refusal,
    substation,
    three_winding,
)

SECOND_CHANGER = {
    "tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 2, "tap2_changer_type": "Ratio",
}  # fmt: skip
TWO_WINDING = {
    "tap_hv": {},
    "tap_lv": {"tap_side": "lv"},
    "no_changer_type": {"tap_changer_type": None},
    "cross_regulator": {"tap_changer_type": "Symmetrical", "tap_step_degree": 60},
    "phase_shifter": {"tap_changer_type": "Ideal", "tap_step_degree": 2, "tap_step_percent": np.nan},
    "two_changers": SECOND_CHANGER,
    "parallel_derated": {"parallel": 2, "df": 0.8},
    "uneven_leakage": {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.9},
}


@pytest.mark.parametrize("slack_bus", [0, 1], ids=["fed_from_hv", "fed_from_lv"])
@pytest.mark.parametrize("case", TWO_WINDING)
def test_two_winding(case, slack_bus):
    assert_matches_runpp(substation(slack_bus, **TWO_WINDING[case]), judge=case == "tap_hv")


def test_ratio_and_rating_by_hand():
    feeder = build_feeder(substation(df=0.9), max_loading_percent=50)
    assert feeder.ratio[1] == pytest.approx(115 * 0.955 / 21 / (110 / 20))
    # The rated current of the 21 kV winding, at the bus's 20 kV.
    assert feeder.limits.rating_mva[1] == pytest.approx(10 * 20 / 21 * 0.9 * 0.5)


@pytest.mark.parametrize("create", [substation, three_winding])
@pytest.mark.parametrize("options", [{"trafo_model": "pi"}, {"trafo_loading": "power"}])
def test_power_flow_options(create, options):
    net = create()
    pp.set_user_pf_options(net, **options)
    assert_matches_runpp(net)


@pytest.mark.filterwarnings("ignore::pp_derplan.errors.PlanningWarning")
@pytest.mark.parametrize(("create", "et", "n_nodes"), [(substation, "t", 2), (three_winding, "t3", 4)])
def test_open_switch_leaves_a_winding_energised_but_a_bus_out_of_service_does_not(create, et, n_nodes):
    net = create()
    pp.create_load(net, 0, 1)
    pp.create_switch(net, 1, 0, et, closed=False)
    assert assert_matches_runpp(net)[0].n_nodes == n_nodes
    net.switch["closed"] = True
    net.bus.loc[1, "in_service"] = False
    feeder = build_feeder(net)
    assert feeder.n_nodes == n_nodes - 1
    demand_mva = own_demand_mva(feeder)
    assert_same_results(solve_ac(feeder, demand_mva), confirm_with_runpp(net, feeder, demand_mva))


def test_parallel_transformers_merge():
    net = substation()
    add_trafo(net, sn_mva=20, vk_percent=8)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.n_nodes == 2
    # Impedances of 1.2 and 0.4 send three quarters through the larger one, which fills first.
    assert feeder.supply_element[1] == ("trafo", 1)
    assert feeder.limits.rating_mva[1] == pytest.approx(20 * 20 / 21 / 0.75, rel=1e-3)


@pytest.mark.parametrize("difference", [{"tap_pos": 0}, {"shift_degree": 0}])
def test_unequal_parallel_transformers_are_a_loop(difference):
    net = substation()
    pp.create_switch(net, 1, add_trafo(net, **difference), "t")
    error = refusal(net, radial=True)
    assert isinstance(error, NotRadialError)
    assert "trafo 0 and trafo 1 are parallel but differ" in str(error)
    assert "switch 0" in str(error)


THREE_WINDING = {
    "tap_hv": {},
    "tap_mv": {"tap_side": "mv"},
    "tap_lv_with_angle": {"tap_side": "lv", "tap_step_degree": 30},
    "star_tap_hv": {"tap_at_star_point": True, "tap_step_degree": 0},
    "star_tap_mv": {"tap_at_star_point": True, "tap_step_degree": 20, "tap_side": "mv"},
    "star_tap_without_angle": {"tap_at_star_point": True},
}


@pytest.mark.parametrize("case", THREE_WINDING)
def test_three_winding(case):
    assert_matches_runpp(three_winding(**THREE_WINDING[case]), judge=False)


@pytest.mark.parametrize("slack_bus", [0, 1, 2])
def test_three_winding_fed_from_any_side_rates_each_winding(slack_bus):
    feeder, _ = assert_matches_runpp(three_winding(slack_bus))
    assert feeder.node_element[1] == ("trafo3w", 0)
    assert sorted(feeder.limits.rating_mva[1:]) == pytest.approx([15 * 10 / 10.5, 25 * 20 / 21, 40 * 110 / 112])


@pytest.mark.parametrize("side", ["mv", "lv", "star"])
def test_three_winding_iron_losses(side):
    net = three_winding()
    pp.set_user_pf_options(net, trafo3w_losses=side)
    assert_matches_runpp(net, judge=side == "star")


def with_tap_table(net):
    voltages = {f"vk{side}_percent": [9, 13] for side in ("", "_hv", "_mv", "_lv")}
    voltages |= {f"vkr{side}_percent": [0.4, 0.5] for side in ("", "_hv", "_mv", "_lv")}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 7, "step": [-2, 3], "voltage_ratio": [0.93, 1.06], "angle_deg": [0, 2], **voltages}
    )
    return net


TABULAR = {"tap_dependency_table": True, "id_characteristic_table": 7, "tap_changer_type": "Tabular"}


@pytest.mark.parametrize(
    ("create", "changes"),
    [
        (substation, {}),
        (substation, {"tap_side": "lv", "tap_pos": 3, **SECOND_CHANGER}),
        (three_winding, {"tap_side": "mv"}),
        (three_winding, {"tap_at_star_point": True}),
    ],
)
def test_tap_table(create, changes):
    assert_matches_runpp(with_tap_table(create(**TABULAR, **changes)), judge=False)


def test_tap_table_that_runpp_would_misread_is_refused():
    net = with_tap_table(substation(**TABULAR, tap_pos=1))
    assert "trafo 0: net.trafo_characteristic_table has no row" in str(refusal(net))
    net.trafo["tap_pos"] = 3.0
    add_trafo(net, 0, pp.create_bus(net, 20), **TABULAR)
    assert "trafo 0, 1: they share a tap table at different positions" in str(refusal(net))
    del net["trafo_characteristic_table"]
    assert "trafo 0, 1: net.trafo_characteristic_table has no row" in str(refusal(net))


@pytest.mark.parametrize(
    ("old", "successor"),
    [("tap_dependent_impedance", "tap_dependency_table"), ("tap_phase_shifter", "tap_changer_type")],
)
def test_tap_columns_of_pandapower_2_are_refused(old, successor):
    net = substation()
    net.trafo = net.trafo.drop(columns=successor, errors="ignore").assign(**{old: True})
    assert f"trafo 0: {old}" in str(refusal(net))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"vkr_percent": 13}, "vkr_percent is above vk_percent"),
        ({"vk_percent": 0}, "vk_percent is 0"),
        ({"tap_pos": -90}, "tap_pos is too far"),
        ({"tap_changer_type": "Ideal", "tap_step_degree": 1}, "an ideal phase shifter has both"),
    ],
)
def test_impossible_transformer_is_refused(changes, complaint):
    assert f"trafo 0: {complaint}" in str(refusal(substation(**changes)))
