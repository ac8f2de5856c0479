import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_derplan as dp
from tests.plotting.small_plans import planned, shedding_plan, small_net


def marked(figure, label):
    found = [each for each in figure.axes[0].collections if each.get_label() == label]
    return found[0].get_offsets().tolist() if found else None


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def locate(net, places):
    for bus, place in places.items():
        net.bus.loc[bus, "geo"] = json.dumps({"type": "Point", "coordinates": place})


def test_a_net_without_geodata_is_a_tree_with_the_plan_at_its_buses():
    figure = dp.plotting.plot_feeder(*planned())
    assert sorted(marked(figure, "Bus")) == [[0, 0], [1, 0], [2, -1], [2, 0], [3, 0]]
    assert marked(figure, "External grid") == [[0, 0]]
    assert marked(figure, "New PV") == [[2, 0]]
    assert marked(figure, "New battery") == [[3, 0]]
    assert {"Bus 12\nPV 1.5 MW", "Bus 13\n2 MWh, 0.5 MW"} <= set(texts(figure))


def test_small_plants_are_labelled_in_kw():
    figure = dp.plotting.plot_feeder(*planned(scale=0.004))
    assert figure.axes[0].get_title() == "The plan builds 6 kW of PV and 8 kWh of storage"


def test_a_plan_that_builds_nothing_says_so_and_shows_its_shed_load():
    figure = dp.plotting.plot_feeder(*shedding_plan())
    assert figure.axes[0].get_title() == "The plan builds nothing"
    assert marked(figure, "New PV") is None
    assert marked(figure, "Shed load") == [[3, 0]]


def test_geodata_places_the_buses_and_routes_the_lines():
    net, plan = planned()
    locate(net, {10: [0, 0], 11: [10, 0], 12: [20, 5], 13: [30, 5], 14: [10, -10]})
    route = [[0, 0], [5, 3], [10, 0]]
    net.line.loc[0, "geo"] = json.dumps({"type": "LineString", "coordinates": route})
    figure = dp.plotting.plot_feeder(net, plan)
    assert marked(figure, "New PV") == [[20, 5]]
    assert route in [path.tolist() for path in figure.axes[0].collections[0].get_segments()]
    assert marked(dp.plotting.plot_feeder(net, plan, layout="tree"), "New PV") == [[2, 0]]


def test_a_small_net_whose_branches_cross_is_a_tree_unless_the_map_is_asked_for():
    net, plan = planned()
    locate(net, {10: [0, 0], 11: [10, 0], 12: [10, 5], 13: [5, -5], 14: [20, 0]})
    assert marked(dp.plotting.plot_feeder(net, plan), "New battery") == [[3, 0]]
    assert marked(dp.plotting.plot_feeder(net, plan, layout="geodata"), "New battery") == [[5, -5]]


def test_a_map_in_degrees_keeps_its_shape_and_bears_buses_without_coordinates():
    net = pn.mv_oberrhein()
    net.bus.loc[[net.ext_grid.bus[0], 100], "geo"] = [None, "not GeoJSON"]
    figure = dp.plotting.plot_feeder(net)
    assert figure.axes[0].get_xlabel() == "Longitude (°)"
    assert figure.axes[0].get_aspect() == pytest.approx(1.506, abs=0.005)
    assert np.isfinite(marked(figure, "Bus")).all()
    assert len(marked(figure, "External grid")) == 2


def test_no_two_buses_or_branches_meet_in_a_large_tree_with_islands():
    random = np.random.default_rng(0)
    net = pp.create_empty_network()
    pp.create_buses(net, 900, 0.4)
    fed = [bus for bus in range(900) if bus % 300]
    feeding = [random.integers(max(bus - 12, bus // 300 * 300), bus) for bus in fed]
    pp.create_lines(net, feeding, fed, 0.01, "NAYY 4x150 SE")
    for root in (0, 300, 600):
        pp.create_ext_grid(net, root)
    figure = dp.plotting.plot_feeder(net)
    buses = set(map(tuple, marked(figure, "Bus")))
    assert len(buses) == 900
    for (x, top), (_, bottom), _ in figure.axes[0].collections[0].get_segments():
        assert not buses & {(x, y) for y in np.arange(bottom, top)}


def test_the_labels_of_neighbouring_sites_do_not_overlap():
    net, plan = planned()
    locate(net, {10: [0, 0], 11: [100, 0], 12: [200, 50], 13: [201, 50], 14: [400, -100]})
    figure = dp.plotting.plot_feeder(net, plan)
    figure.draw_without_rendering()
    first, second = (text.get_bbox_patch().get_window_extent() for text in figure.axes[0].texts[-2:])
    assert not first.overlaps(second)


def test_bad_arguments_are_named():
    net, plan = planned()
    with pytest.raises(dp.InputError, match="Did you mean 'tree'"):
        dp.plotting.plot_feeder(net, layout="tre")
    with pytest.raises(dp.InputError, match=r"net\.bus\.geo"):
        dp.plotting.plot_feeder(small_net(), layout="geodata")
    with pytest.raises(dp.InputError, match="Give a pandapower net"):
        dp.plotting.plot_feeder(plan)
    net.line.loc[2, "in_service"] = False
    with pytest.raises(dp.InputError, match="bus 13, which this net does not supply"):
        dp.plotting.plot_feeder(net, plan)


def test_pv_and_a_battery_at_one_bus_stand_side_by_side():
    net, plan = planned()
    plan.pv["bus"] = 13
    pv, battery = dp.plotting.plot_feeder(net, plan).axes[0].collections[-2:]
    assert pv.get_offsets().tolist() == battery.get_offsets().tolist() == [[3, 0]]
    assert pv.get_paths()[0].get_extents().xmax <= battery.get_paths()[0].get_extents().xmin + 1e-9


def village(n_buses=30):
    """One long street that runs from north to south, behind a transformer."""
    net = pp.create_empty_network()
    pp.create_buses(net, n_buses, [20] + [0.4] * (n_buses - 1))
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, range(1, n_buses - 1), range(2, n_buses), 0.02, "NAYY 4x150 SE")
    locate(net, {bus: [11.4 + 1e-4 * (bus % 2), 53.65 - 3e-4 * bus] for bus in range(n_buses)})
    return net


def test_a_map_that_would_be_a_sliver_is_a_tree_with_room_for_its_transformer():
    figure = dp.plotting.plot_feeder(village())
    x, y = np.array(sorted(marked(figure, "Bus"))).T
    assert not y.any()
    assert np.diff(x)[0] > 2
    assert marked(figure, "Transformer") == [[x[1] / 2, 0]]
    assert dp.plotting.plot_feeder(village(), layout="geodata").axes[0].get_xlabel() == "Longitude (°)"


@pytest.mark.parametrize("bus", [9, 11])
def test_on_cigre_a_label_is_nearer_to_its_own_bus_than_to_any_other(bus):
    net, (_, plan) = pn.create_cigre_network_mv(), planned()
    plan.pv, plan.storage["bus"] = plan.pv.iloc[:0], bus
    figure = dp.plotting.plot_feeder(net, plan)
    figure.draw_without_rendering()
    box = figure.axes[0].texts[-1].get_bbox_patch().get_window_extent()
    pixels = figure.axes[0].transData.transform([json.loads(geo)["coordinates"] for geo in net.bus.geo])
    assert np.linalg.norm(pixels - pixels.clip(box.min, box.max), axis=1).argmin() == bus
    for start, end in figure.axes[0].collections[0].get_segments():
        assert not box.count_contains(figure.axes[0].transData.transform(np.linspace(start, end, 200)))


def test_in_a_large_net_sites_without_a_label_have_their_bus_number_where_there_is_room():
    _, plan = planned()
    plan.pv = plan.pv.loc[[0] * 8].assign(bus=[10, 11, 30, 50, 70, 90, 110, 130]).reset_index(drop=True)
    plan.storage = plan.storage.iloc[:0]
    texts = dp.plotting.plot_feeder(village(150), plan).axes[0].texts
    assert [text.get_text() for text in texts] == ["10", "30", "50", "70", "90", "110", "130"]
