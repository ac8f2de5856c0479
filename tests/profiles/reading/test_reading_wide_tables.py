"""A column for each element of a net."""

import pandapower as pp
import pytest

from pp_derplan import Profiles
from pp_derplan.errors import InputError

ROW = "2024-01-15 {hour}:00,{value},500"


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 0.4)
    for index, name in ((7, "Bakery"), (3, "School"), (5, "3"), (9, "7"), (11, "Twin"), (12, "Twin")):
        pp.create_load(net, bus, 0.1, index=index, name=name)
    pp.create_sgen(net, bus, 0.1, index=2, name="Roof")
    return net


@pytest.mark.parametrize(
    "header",
    ["time,bakery (kW),School [kW]", "time,Bakery,School\n,kW,kW", "All values in kW\ntime,Bakery,School"],
)
def test_by_name(read, day, net, header):
    table = read(day(header, ROW), net=net)
    assert table.iloc[1].to_dict() == pytest.approx({7: 0.002, 3: 0.5})
    assert "No column is given for net.load 5, 9, 11, 12" in table.attrs["summary"]


@pytest.mark.parametrize("header", ["time,12,5", ",12,5", "Feeder,North\nstamp,12,5"])
def test_by_index(read, day, net, header):
    assert read(day(header, ROW), net=net, unit="kW").iloc[1].to_dict() == pytest.approx({12: 0.002, 5: 0.5})


def test_each_column_has_its_own_unit(read, day, net):
    assert read(day("time,Bakery (MW),School (W)", ROW), net=net).iloc[1].tolist() == pytest.approx([2, 0.0005])


def test_names_that_are_other_elements_indices(read, day, net):
    lines = day("time,3,7", ROW)
    with pytest.raises(InputError, match="Pass match_by="):
        read(lines, net=net, unit="kW")
    assert list(read(lines, net=net, unit="kW", match_by="name")) == [5, 9]
    assert list(read(lines, net=net, unit="kW", match_by="index")) == [3, 7]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,Bakery,Mill", ROW, "match no name in net.load: 'Mill'"),
        ("time,Bakery,Twin", ROW, "Several rows of net.load are named 'Twin'"),
        ("time,Bakery,bakery", ROW, "belong to the same element"),
        ("time,Bakery,School", "2024-01-15 {hour}:00,1,", "'School' holds no numbers"),
    ],
)
def test_no_column_is_dropped_silently(read, day, net, header, row, message):
    with pytest.raises(InputError, match=message):
        read(day(header, row), net=net, unit="kW")


def test_chosen_columns_of_generators(read, day, net):
    table = read(day("time,Bakery,Roof", ROW), net=net, element="sgen", column=["Roof"], unit="kW")
    assert table.iloc[0].to_dict() == pytest.approx({2: 0.5})


def test_the_result_goes_into_profiles(read, day, net):
    loads = read(day("time,Bakery,School", ROW), net=net, unit="kW", timezone="Europe/Berlin")
    pv = read(["time (UTC),pu", *(f"2019-01-{14 + n // 24} {n % 24}:00,{0.5 * (n == 35)}" for n in range(72))], "pv")
    profiles = Profiles(loads, pv, 80)
    assert profiles.load_p_mw[7].sum() == pytest.approx(0.3)
    assert profiles.pv_pu.to_numpy().argmax() == 12
