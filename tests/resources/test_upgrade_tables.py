"""The two upgrade tables, and the net in which their rows are built."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.grid.build import build_feeder
from pp_derplan.resources.upgrades import UPGRADE_COLUMNS, no_upgrades, read_upgrades, with_upgrades


@pytest.fixture(scope="module")
def village():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", tap_pos=1, index=3)
    pp.create_line(net, 1, 2, 0.2, "NAYY 4x50 SE", index=5)
    pp.create_line(net, 2, 3, 0.3, "NAYY 4x50 SE", index=7)
    pp.create_load(net, 3, 0.03)
    return net


@pytest.fixture
def net(village):
    return copy.deepcopy(village)


def offer(net):
    dp.create_line_upgrades(net, [5, 7], parallel=2, capex_per_km=[60_000, 70_000], fixed_capex=1000)
    dp.create_line_upgrades(net, 7, std_type="NAYY 4x150 SE", max_i_ka=0.25, capex_per_km=80_000, name="thick")
    dp.create_trafo_upgrades(net, [3], std_type="0.63 MVA 20/0.4 kV", capex=10_000)
    dp.create_trafo_upgrades(net, [3], vm_band_pu=(0.98, 1.02), capex=20_000)


def test_a_row_takes_the_type_then_its_own_values_and_keeps_the_rest(net):
    assert list(read_upgrades(net)) == list(no_upgrades()) == UPGRADE_COLUMNS
    offer(net)
    rows = read_upgrades(net)
    assert rows.capex.tolist() == [13_000, 22_000, 24_000, 10_000, 20_000]
    assert rows.candidate.tolist() == [0, 1, 2, 0, 1]
    assert rows.loc[2, ["r_ohm_per_km", "max_i_ka", "parallel"]].tolist() == [0.208, 0.25, 1]
    assert rows.loc[0, ["r_ohm_per_km", "parallel", "std_type"]].tolist() == [0.642, 2, "NAYY 4x50 SE"]
    assert rows.loc[3, ["sn_mva", "tap_pos", "tap_max"]].tolist() == [0.63, 1, 2]
    assert rows.loc[4, ["sn_mva", "tap_pos", "tap_max", "tap_step_percent"]].tolist() == [0.25, 0, 4, 2.5]


def test_the_upgraded_net_is_what_pandapower_makes_of_it_and_the_given_one_stays(net):
    offer(net)
    before, by_hand = copy.deepcopy(net), copy.deepcopy(net)
    by_hand.line.loc[5, "parallel"] = 2
    pp.change_std_type(by_hand, 7, "NAYY 4x150 SE")
    by_hand.line.loc[7, "max_i_ka"] = 0.25
    pp.change_std_type(by_hand, 3, "0.63 MVA 20/0.4 kV", element="trafo")
    upgraded = with_upgrades(net, read_upgrades(net).loc[[0, 2, 3]])
    for table in ("line", "trafo"):
        pd.testing.assert_frame_equal(upgraded[table], by_hand[table])
    (regulator,) = build_feeder(with_upgrades(net, read_upgrades(net).loc[[4]])).regulators
    assert (regulator.min_vm_pu, regulator.max_vm_pu) == (0.98, 1.02)
    assert regulator.gain == pytest.approx(1 / (1 + 0.025 * np.arange(4, -5, -1)))
    assert pp.toolbox.nets_equal(net, before)
    with pytest.raises(dp.InputError, match="line 7 has more than one upgrade"):
        with_upgrades(net, read_upgrades(net).loc[[1, 2]])


def test_a_regulated_transformer_replaces_the_controller_that_was_there(net):
    pp.control.DiscreteTapControl(net, 3, 1.0, 1.05)
    offer(net)
    (regulator,) = build_feeder(with_upgrades(net, read_upgrades(net).loc[[4]])).regulators
    assert regulator.min_vm_pu == 0.98
    assert net.controller.in_service.tolist() == [True]


def test_the_tables_survive_files(net, tmp_path):
    offer(net)
    # As to_excel does, which insists on a writer that the package does not need.
    with pd.ExcelWriter(tmp_path / "net.xlsx") as book:
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_results=False).items():
            table.to_excel(book, sheet_name=name)
    for opened in (pp.from_json_string(pp.to_json(net)), pp.from_excel(tmp_path / "net.xlsx")):
        pd.testing.assert_frame_equal(read_upgrades(opened), read_upgrades(net))


def test_a_table_typed_by_hand_needs_no_optional_column(net):
    net["line_upgrade"] = pd.DataFrame({"line": [5], "capex_per_km": [1000], "parallel": [3]})
    dp.create_line_upgrades(net, [7, 7], parallel=2, capex_per_km=1000, in_service=[False, True])
    assert read_upgrades(net)[["candidate", "capex", "lifetime_years"]].values.tolist() == [[0, 200, 40], [2, 300, 40]]


@pytest.mark.parametrize(
    ("element", "values", "message"),
    [
        ("line", {}, "line_upgrade 0: it changes nothing"),
        ("line", {"std_type": "NAYY 4x50 SE", "parallel": 1}, "changes nothing"),
        ("line", {"std_type": "NAYY 4x150"}, "Did you mean 'NAYY 4x150 SE'"),
        ("line", {"parallel": 1.5}, "not a whole number"),
        ("line", {"parallel": [2, 3]}, "2 values for 1 lines"),
        ("line", {"r_ohm_per_km": 0, "x_ohm_per_km": 0}, "no impedance"),
        ("line", {"lines": [6], "parallel": 2}, "index of net.line"),
        ("line", {"lines": [7], "std_type": "NAYY 4x150 SE"}, "a line that has none"),
        ("trafo", {"parallel": 1}, "trafo_upgrade 0: it changes nothing"),
        ("trafo", {"std_type": "0.4 MVA 10/0.4 kV"}, "made for 10/0.4 kV"),
        ("trafo", {"vm_band_pu": 1.0}, r"Give \(low, high\)"),
        ("trafo", {"vm_band_pu": (1.02, 0.98)}, "the band is empty"),
        ("trafo", {"tap_max": 5}, "needs both edges"),
    ],
)
def test_a_bad_row_is_refused_and_adds_nothing(net, element, values, message):
    net.line.loc[7, "max_i_ka"] = 99999
    required = {"lines": [5], "capex_per_km": 1} if element == "line" else {"trafos": [3], "capex": 1}
    with pytest.raises(dp.InputError, match=message):
        getattr(dp, f"create_{element}_upgrades")(net, **required | values)
    assert f"{element}_upgrade" not in net


def test_a_tap_that_had_no_effect_gets_none(net):
    net.trafo.loc[3, "tap_changer_type"] = None
    offer(net)
    assert read_upgrades(net).loc[3, ["tap_changer_type", "tap_pos"]].tolist() == ["Ratio", 0]
