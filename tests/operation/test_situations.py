"""One design through situations that differ in their net, their limits by step and the plants that stand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_derplan.model.limits import Limit, LimitIndex
from pp_derplan.model.network import limit_values
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import bind
from pp_derplan.operation.operate import operate
from pp_derplan.operation.operator import feeder_for, on_feeder
from pp_derplan.options import Options
from pp_derplan.planning.prepared import prepare
from tests.planning.planning_helpers import days, empty_net, offer_pv

#: A line carries so many MW for each kA.
MW_PER_KA = 20 * 3**0.5


def ring():
    """Bus 2 has the load, and is fed by line 2 alone, which carries 3 MW. Round the ring, line 1 carries 1 MW."""
    net = empty_net()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 0.1, 0.1, 0.1, 0, np.array([5, 1, 3]) / MW_PER_KA)
    net.line.loc[1, "in_service"] = False
    pp.create_load(net, 2, 2)
    return offer_pv(net, 2)


def shed_mw(net, pv_mw=0.0, with_plants=True, **fields):
    """The planner's model is of the ring as it stands, and the situation of the net that is given."""
    profiles = days([2] * 4, sun=[0, 1, 0.5, 0])
    prepared = prepare(ring(), profiles, {"method": "tsso", "enforce_ac": False})
    feeder = feeder_for(net, Options())
    sites = on_feeder(prepared.sites.each(lambda rows: rows if with_plants else rows.iloc[:0]), feeder)
    situation = Situation("day", bind(feeder, profiles, sites), 6, feeder, sites, weight=1)
    design = np.array([pv_mw / prepared.system.base_mw])
    return operate(prepared.system, design, [replace(situation, **fields)], None).dispatch.unserved_mw.to_numpy()


def switched():
    net = ring()
    net.line["in_service"] = [True, True, False]
    return net


def test_a_design_is_operated_on_the_net_as_the_situation_switches_it():
    assert shed_mw(ring(), 0.8) == pytest.approx([0, 0, 0, 0])
    assert shed_mw(switched(), 0.8) == pytest.approx([1, 0.2, 0.6, 1])


def test_only_the_plants_of_a_situation_stand_in_it():
    assert shed_mw(switched(), 0.8, with_plants=False) == pytest.approx([1] * 4)


def test_margins_go_by_step_and_follow_their_element():
    margins = {Limit("line", 2, "forward_mva"): np.array([0, 0.5, 0, 0.75]), Limit("line", 1, "forward_mva"): 0.5}
    assert shed_mw(ring(), margins=margins) == pytest.approx([0, 0.5, 0, 1.25])
    assert shed_mw(switched(), margins=margins) == pytest.approx([1.5] * 4)


@pytest.mark.parametrize("seed", range(3))
def test_margins_and_limits_turn_into_each_other(seed):
    rng = np.random.default_rng(seed)
    feeder = feeder_for(pn.create_cigre_network_mv(), Options())
    own, index = limit_values(feeder, None), LimitIndex(feeder)
    moved = {kind: values * rng.choice([1, 0.9], len(values)) for kind, values in own.items()}
    for kind, values in index.within(own, index.margins(own, moved)).items():
        assert values == pytest.approx(moved[kind])
