"""``offer_upgrades``."""

import copy

import pandapower as pp
import pytest

import pp_derplan as dp


@pytest.fixture(scope="module")
def district():
    net = pp.create_empty_network()
    pp.create_buses(net, 7, [20, 20, 20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=2)
    pp.create_line(net, 1, 2, 3, "48-AL1/8-ST1A 20.0")
    pp.create_lines(net, [3, 4, 4], [4, 5, 6], 0.1, "NAYY 4x50 SE")
    pp.create_switch(net, 5, 3, "l", closed=False)
    net.line.loc[4, "in_service"] = False
    pp.create_transformer(net, 2, 3, "0.25 MVA 20/0.4 kV")
    pp.create_transformer(net, 1, 6, "0.63 MVA 20/0.4 kV")
    pp.control.DiscreteTapControl(net, 1, 0.97, 1.03)
    return net


@pytest.fixture
def net(district):
    return copy.deepcopy(district)


def test_lines_get_a_twin_and_the_next_type_of_their_voltage_and_build(net):
    offered = dp.offer_upgrades(net, line_capex_per_km={"MV": 80_000, 0.4: 60_000, "lv": 1}, larger_types=1)
    assert offered[["element_index", "std_type", "parallel", "capex"]].values.tolist() == [
        [0, "NA2XS2Y 1x95 RM/25 12/20 kV", 3, 160_000],
        [0, "NA2XS2Y 1x120 RM/25 12/20 kV", 2, 320_000],
        [1, "48-AL1/8-ST1A 20.0", 2, 240_000],
        [1, "70-AL1/11-ST1A 20.0", 1, 240_000],
        [2, "NAYY 4x50 SE", 2, 6000],
        [2, "NAYY 4x120 SE", 1, 6000],
    ]
    assert len(net.line_upgrade) == 6


def test_transformers_get_larger_types_or_a_twin_and_regulation_where_they_have_none(net):
    offered = dp.offer_upgrades(net, trafo_capex=10_000, regulated_trafo_capex=25_000, larger_types=2)
    assert offered[["element_index", "sn_mva", "parallel", "vm_lower_pu", "capex"]].fillna(0).values.tolist() == [
        [0, 0.4, 1, 0, 10_000],
        [0, 0.63, 1, 0, 10_000],
        [0, 0.25, 1, 0.98, 25_000],
        [0, 0.4, 1, 0.98, 35_000],
        [0, 0.63, 1, 0.98, 35_000],
        [1, 0.63, 2, 0, 10_000],
    ]


def test_a_line_without_a_rating_gets_only_more_circuits(net):
    net.line.loc[2, "max_i_ka"] = 99999
    with pytest.warns(dp.PlanningWarning, match="line 2: without a rating"):
        assert dp.offer_upgrades(net, line_capex_per_km={"lv": 1}).parallel.tolist() == [2, 3]


def sizes(net):
    offered = dp.offer_upgrades(net, line_capex_per_km={"lv": 10})
    return offered[["std_type", "parallel", "capex"]].values.tolist()


def test_the_offers_reach_as_far_as_twice_the_load_needs(net):
    thin, thick = "NAYY 4x50 SE", "NAYY 4x150 SE"
    light = [[thin, 2, 1], ["NAYY 4x120 SE", 1, 1], [thick, 1, 1]]
    net.line.loc[[0, 1], "length_km"] = 0.1
    pp.create_load(net, 4, 0.01)
    assert sizes(net) == light
    # Twice 0.15 MW is 433 A. Two thick cables carry 540 A, and three thin ones, for the same price, 426 A.
    net.load.p_mw, net.trafo.sn_mva = 0.15, 2.0
    assert sizes(net) == [*light, [thick, 2, 2]]
    net.load.in_service = False
    pp.create_sgen(net, 4, 0.15)
    assert sizes(net) == [*light, [thick, 2, 2]]


@pytest.mark.parametrize(
    ("name", "rating", "used_at_10_kv", "is_offered"),
    [
        ("NA2XSY 6/10 kV 3x1x300", "MV", True, False),
        ("NA2XSY 6/10 3x1x300", "MV", False, False),
        ("NAYY 0,6/1kV 4x300", None, False, False),
        ("own", "MV", True, False),
        ("own", "MV", False, False),
        ("NA2XSY 12/20(24) kV 3x1x300", None, True, True),
        ("NA2XSY_20kV_300", None, False, True),
    ],
)
def test_a_cable_is_offered_only_for_its_voltage(net, name, rating, used_at_10_kv, is_offered):
    values = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "c_nf_per_km": 500, "max_i_ka": 0.5, "voltage_rating": rating}
    pp.create_std_type(net, values, name)
    pp.create_line(net, *pp.create_buses(net, 2, 10), 1, name if used_at_10_kv else "48-AL1/8-ST1A 10.0")
    offered = dp.offer_upgrades(net, line_capex_per_km={20: 1})
    assert (name in offered.std_type[offered.element_index == 0].tolist()) == is_offered


def test_types_without_a_voltage_rating_count_by_their_name_or_are_named(net):
    for values in net.std_types["line"].values():
        del values["voltage_rating"]
    assert ["NAYY 4x120 SE", 1, 1] in sizes(net)
    pp.change_std_type(net, 2, "NAYY 4x150 SE")
    pp.create_std_type(net, net.std_types["line"]["NAYY 4x150 SE"] | {"max_i_ka": 0.4}, "own")
    with pytest.warns(dp.PlanningWarning, match="types 'own' are not offered"):
        assert {name for name, *_ in sizes(net)} == {"NAYY 4x150 SE"}


def test_a_type_that_is_barely_larger_is_no_upgrade(net):
    pp.change_std_type(net, 2, "NAYY 4x150 SE")
    net.line.loc[2, "max_i_ka"] -= 1e-9
    pp.create_std_type(net, net.std_types["line"]["NAYY 4x150 SE"] | {"max_i_ka": 0.275}, "NAYY 4x150")
    assert sizes(net) == [["NAYY 4x150 SE", 2, 1], ["NAYY 4x150 SE", 3, 2]]


def test_nothing_is_offered_where_it_cannot_work(net):
    pp.create_line(net, *pp.create_buses(net, 2, 0.4), 0.1, "NAYY 4x50 SE")
    assert set(dp.offer_upgrades(net, line_capex_per_km={"lv": 1}).element_index) == {2}
    # Fed from its low-voltage side, a transformer cannot regulate that side.
    net.ext_grid.bus = 3
    assert dp.offer_upgrades(net, trafo_capex=1, regulated_trafo_capex=1).vm_lower_pu.isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "No price is given"),
        ({"line_capex_per_km": {"low": 1}}, "one for each level"),
        ({"line_capex_per_km": -1}, "a number from 0"),
        ({"line_capex_per_km": {"hv": 1}}, "levels, 0.4, 20 kV"),
        ({"line_capex_per_km": 1, "larger_types": 0.5}, "whole number"),
        ({"line_capex_per_km": 1, "regulated_trafo_capex": 1, "vm_band_pu": (1.1, 1)}, "band is empty"),
    ],
)
def test_bad_prices_add_nothing(net, arguments, message):
    with pytest.raises(dp.InputError, match=message):
        dp.offer_upgrades(net, **arguments)
    assert "line_upgrade" not in net
