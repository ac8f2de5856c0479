import json

import pytest

import pp_derplan as dp
from tests.plotting.small_plans import planned
from tests.report.report_helpers import operators_study


def locate(net, places):
    net.bus["geo"] = [place and json.dumps({"type": "Point", "coordinates": place}) for place in places]


def features(tmp_path, net, plan):
    dp.write_geojson(tmp_path / "plan.geojson", net, plan)
    collection = json.loads((tmp_path / "plan.geojson").read_text("utf-8"), parse_constant=pytest.fail)
    assert collection["type"] == "FeatureCollection"
    return collection["features"]


def test_a_site_is_a_point_at_its_bus_and_one_without_coordinates_is_named(tmp_path):
    net, plan = planned()
    net.bus.loc[12, "name"] = 'Mühle "2"'
    locate(net, [[7.8, 48.4], [7.85, 48.4], [7.9, 48.41], None, [7.85, 48.37]])
    with pytest.warns(dp.PlanningWarning, match="no coordinates for storage 0"):
        pv, battery = features(tmp_path, net, plan)
    assert pv["geometry"] == {"type": "Point", "coordinates": [7.9, 48.41]}
    expected = {"kind": "pv", "name": None, "bus": 12, "bus_name": 'Mühle "2"', "p_mw": 1.5, "q_mvar": 0}
    assert pv["properties"] == pytest.approx(expected)
    assert battery["geometry"] is None
    assert (battery["properties"]["e_mwh"], battery["properties"]["p_mw"]) == pytest.approx((2, 0.5))


def test_an_upgraded_line_follows_its_route_or_runs_straight(tmp_path):
    net, plan, _ = operators_study()
    ends = [[-3.2, 55.95], [-3.21, 55.955]]
    locate(net, ends)
    (line,) = features(tmp_path, net, plan)
    assert line["geometry"] == {"type": "LineString", "coordinates": ends}
    assert line["properties"].items() >= {"kind": "line", "capex": 80_000, "currency": "EUR", "name": "=1+1"}.items()
    route = [ends[0], [-3.2, 55.955], ends[1]]
    net.line["geo"] = json.dumps({"type": "LineString", "coordinates": route})
    assert features(tmp_path, net, plan)[0]["geometry"]["coordinates"] == route


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ([None, None], "has no coordinates"),
        ([[412_000, 5_318_000], [413_000, 5_318_000]], "x runs from 412000 to 413000.*convert_crs"),
        # As degrees, these are 444 km apart, and the line is 1 km long.
        ([[4, 15], [4, 11]], "does not look like them"),
        ([[0, 0], [0.5, 0.5]], "does not look like them"),
    ],
)
def test_other_coordinates_than_longitude_and_latitude_are_refused(tmp_path, places, words):
    net, plan, _ = operators_study()
    locate(net, places)
    with pytest.raises(dp.InputError, match=words):
        features(tmp_path, net, plan)
    assert not list(tmp_path.iterdir())


def test_the_plan_of_another_net_is_refused(tmp_path):
    net = operators_study()[0]
    locate(net, [[7.8, 48.4], [7.81, 48.4]])
    with pytest.raises(dp.InputError, match="bus 12, which this net lacks"):
        features(tmp_path, net, planned()[1])
