"""Open points and new lines in the maps."""

import numpy as np
import pandapower.networks as pn
import pytest

import pp_derplan as dp
from tests.plan.ring_helpers import PLACES, history, offer_shortcut, planned, ring

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def drawn(axes, label):
    (found,) = (each for each in axes.collections if each.get_label() == label)
    return found


def between(*pairs):
    return pytest.approx(np.array([np.mean([PLACES[bus] for bus in pair], axis=0) for pair in pairs]))


@pytest.mark.long
def test_each_map_has_its_own_open_points():
    net = ring(located=True)
    dp.offer_switching(net, capex=400)
    plan = planned(net)
    before, after, *_ = dp.plotting.plot_before_after(net, plan, dp.validate_plan(net, plan, history())).axes
    (opened,) = plan.switching.element_index[~plan.switching.closed]
    assert drawn(before, "Open point").get_offsets().data == between((3, 4))
    assert drawn(after, "Opened by the plan").get_offsets().data == between((opened, opened + 1))
    assert drawn(after, "Closed by the plan").get_offsets().data == between((3, 4))
    assert dp.plotting.plot_feeder(net, plan).axes[0].get_title() == "The plan changes the state of 2 switches"


def test_the_hosting_map_is_switched_as_the_design_is():
    net = ring(meshed=True, located=True)
    offer_shortcut(net)
    design = dp.Design(switching={"line": {2: False}}, new_lines=[0])
    table = dp.hosting_capacity(net, history(), kind="load", plan=design)
    axes = dp.plotting.plot_hosting_capacity(net, table, plan=design).axes[0]
    assert drawn(axes, "Open point").get_offsets().data == between((2, 3), (0, 2))


def test_a_line_out_of_service_is_an_open_point_once_it_is_on_offer():
    net = pn.case33bw()
    assert "Open point" not in dp.plotting.plot_feeder(net).axes[0].get_legend_handles_labels()[1]
    dp.offer_switching(net, lines=net.line.index)
    assert len(drawn(dp.plotting.plot_feeder(net).axes[0], "Open point").get_offsets()) == 5
