"""Candidates, upgrades and flexible loads stay with their elements, whatever pandapower's toolbox does to the net."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_derplan as dp
from pp_derplan.errors import Problems
from pp_derplan.grid import references
from pp_derplan.grid.table import Table
from pp_derplan.resources.flexible import read_flexible_loads
from pp_derplan.resources.sites import read_candidates
from pp_derplan.resources.upgrades import read_upgrades

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning", "ignore::FutureWarning")
TABLES = {"pv_candidate": "bus", "storage_candidate": "bus", "line_upgrade": "line", "trafo_upgrade": "trafo"}
TABLES |= {"flexible_load": "load"}
_BARE = pp.create_empty_network()
pp.create_buses(_BARE, 5, [20, 0.4, 0.4, 0.4, 0.4], index=[1, 2, 3, 4, 5])
pp.create_ext_grid(_BARE, 1)
pp.create_transformer(_BARE, 1, 2, "0.25 MVA 20/0.4 kV", index=1)
pp.create_lines(_BARE, [2, 2, 2], [3, 4, 5], 0.1, "NAYY 4x50 SE", index=[1, 2, 3])
pp.create_loads(_BARE, [3, 4, 5], 0.01, index=[1, 2, 3])


def offered(pv=(3, 3, 4)):
    net = copy.deepcopy(_BARE)
    dp.create_pv_candidates(net, pv, max_p_mw=0.1, capex_per_mw=1)
    dp.create_storage_candidate(net, 4, max_p_mw=0.1, max_e_mwh=0.1, capex_per_mwh=1)
    dp.create_line_upgrades(net, [2], parallel=2, capex_per_km=1)
    dp.create_trafo_upgrades(net, [1], parallel=2, capex=1)
    dp.create_flexible_loads(net, [2], max_delay_hours=6)
    return net


def witnessed(net, word=""):
    """Each element gets a text of its own, and each of our rows that of its element as a name."""
    for table, target in TABLES.items():
        net[target]["witness"] = [f"{word} {target} {index}" for index in net[target].index]
        net[table]["name"] = net[target].witness[net[table][target]].to_numpy()
    return net


def assert_in_place(net, n_rows):
    rows = [("bus", row.bus, row.name) for own in read_candidates(net).values() for row in own.itertuples()]
    rows += [(row.element, row.element_index, row.name) for row in read_upgrades(net).itertuples()]
    rows += [("load", row.load, row.name) for row in read_flexible_loads(net).itertuples()]
    assert [net[target].witness[index] for target, index, _ in rows] == [name for *_, name in rows]
    assert len(rows) == n_rows


def merged(one, other):
    return toolbox.merge_nets(one, other, validate=False, net2_reindex_log_level=None)


def pv_buses(net):
    return next(iter(read_candidates(net).values())).bus.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_rows_follow_any_series_of_changes(seed):
    rng, net, n_rows = np.random.default_rng(seed), witnessed(offered()), 7
    for turn, change in enumerate(rng.permutation(7)):
        if change == 0:
            toolbox.create_continuous_elements_index(net, start=int(rng.integers(3)))
        elif change == 1:
            for table in ("bus", "line", "trafo", "load"):
                toolbox.reindex_elements(net, table, rng.permutation(net[table].index).tolist())
        elif change == 2:
            net, n_rows = merged(net, witnessed(offered(pv=(5, 4)), f"other {turn}")), n_rows + 6
        elif change == 3:
            net = pp.from_json_string(pp.to_json(net)) if seed == 0 else pickle.loads(pickle.dumps(net))
        elif change == 4:
            dp.refresh_net(net)
        elif change == 5:
            bus = rng.choice(net.bus.index)
            dp.create_pv_candidate(net, bus, max_p_mw=1, capex_per_mw=1, name=net.bus.witness[bus])
            n_rows += 1
        else:
            net = toolbox.select_subnet(net, net.bus.index, keep_everything_else=True)
        assert_in_place(net, n_rows)


def test_merged_copies_keep_their_own_rows():
    net = merged(witnessed(offered(), "north"), witnessed(offered(), "south"))
    assert_in_place(net, 14)
    toolbox.create_continuous_elements_index(net)
    assert_in_place(net, 14)
    dp.refresh_net(net)
    assert net.pv_candidate.bus.tolist() == [2, 2, 3, 7, 7, 8]


def test_a_row_that_may_belong_to_either_copy_is_refused():
    net = merged(offered(), offered())
    net.flexible_load = net.flexible_load.iloc[1:]
    for call in (read_flexible_loads, dp.refresh_net):
        with pytest.raises(dp.InputError, match=r"flexible_load 1: the load .* more than once"):
            call(net)


def test_merged_copies_do_not_pass_a_dropped_elements_row_on():
    net = merged(offered(), offered())
    toolbox.drop_buses(net, [8])
    with pytest.raises(dp.InputError, match=r"pv_candidate 0, 1, 3, 4: the bus .* more than once"):
        read_candidates(net)


def test_a_row_does_not_pass_to_a_like_element_of_a_merged_net():
    net = merged(offered(pv=[3]), offered(pv=[5]))
    toolbox.drop_buses(net, [10])
    dp.create_storage_candidate(net, 2, max_p_mw=1, max_e_mwh=1, capex_per_mwh=1)
    with pytest.raises(dp.InputError, match="pv_candidate 1: the bus"):
        read_candidates(net)


def test_an_element_that_was_copied_by_hand_takes_no_row_along():
    net = offered()
    net.bus.loc[9] = net.bus.loc[3]
    assert pv_buses(net) == [3, 3, 4]


def test_following_is_said_and_leaves_the_net_alone():
    net = offered()
    toolbox.create_continuous_bus_index(net)
    with pytest.warns(dp.PlanningWarning, match="pv_candidate 0, 1, 2: net.bus has been renumbered"):
        assert pv_buses(net) == [2, 2, 3]
    assert net.pv_candidate.bus.tolist() == [3, 3, 4]


@pytest.mark.filterwarnings("error::pp_derplan.PlanningWarning")
def test_a_bus_typed_by_hand_holds():
    net = offered()
    net.pv_candidate.loc[0, "bus"] = 5
    assert pv_buses(net) == [5, 3, 4]
    dp.refresh_net(net)
    lookup = toolbox.create_continuous_bus_index(net)
    for table in ("pv_candidate", "storage_candidate"):
        net[table]["bus"] = net[table].bus.map(lookup)
    assert pv_buses(net) == [4, 2, 3]
    net.pv_candidate.loc[1, "bus"] = 1
    with pytest.warns(dp.PlanningWarning, match="pv_candidate 1: bus 1 was typed by hand"):
        assert pv_buses(net) == [4, 1, 3]


@pytest.mark.parametrize(
    "remove",
    [
        lambda net: toolbox.drop_buses(net, [4]),
        lambda net: toolbox.fuse_buses(net, 2, [4]),
        lambda net: net.update(toolbox.select_subnet(net, [1, 2, 3, 5], keep_everything_else=True)),
    ],
)
def test_a_row_whose_element_is_gone_is_refused_or_dropped(remove):
    net = witnessed(offered())
    remove(net)
    toolbox.create_continuous_elements_index(net, start=1)
    with pytest.raises(dp.InputError, match="pv_candidate 2: the bus that this was made for has been dropped"):
        read_candidates(net)
    with pytest.raises(dp.InputError, match="line_upgrade 0: the line"):
        read_upgrades(net)
    with pytest.raises(dp.InputError, match="drop_lost"):
        dp.refresh_net(net)
    assert len(net.pv_candidate) == 3
    with pytest.warns(dp.PlanningWarning, match="pv_candidate 2; storage_candidate 0: dropped"):
        dp.refresh_net(net, drop_lost=True)
    assert_in_place(net, 3 + (len(net.load) == 3))


def test_a_new_element_with_the_old_index_is_another():
    net = offered()
    toolbox.drop_elements(net, "load", [2])
    pp.create_load(net, 5, 0.02, index=2)
    dp.create_pv_candidate(net, 5, max_p_mw=1, capex_per_mw=1)
    with pytest.raises(dp.InputError, match="clear load_tag"):
        read_flexible_loads(net)
    net.flexible_load["load_tag"] = None
    assert read_flexible_loads(net).load.tolist() == [2]


def test_a_subnet_without_our_tables_is_noticed():
    net = toolbox.select_subnet(offered(), [1, 2, 4])
    with pytest.warns(dp.PlanningWarning, match="keep_everything_else"):
        assert read_flexible_loads(net).empty


def test_the_usual_offers_are_followed_too():
    net = copy.deepcopy(_BARE)
    before = dp.offer_upgrades(net, line_capex_per_km=1).element_index
    toolbox.create_continuous_elements_index(net)
    assert read_upgrades(net).element_index.tolist() == (before - 1).tolist()


def test_a_new_table_only_declares_its_columns(monkeypatch):
    columns = {"from_bus": "bus", "to_bus": "bus", "element_index": references.BY_ELEMENT}
    monkeypatch.setitem(references.REFERENCES, "tie", columns)
    net = copy.deepcopy(_BARE)
    pp.control.DiscreteTapControl(net, 1, 0.98, 1.02)
    net.controller.index = [7]
    rows = {"from_bus": [3, 4], "to_bus": [5, None], "element": ["line", "controller"], "element_index": [3, 7]}
    references.store(net, "tie", pd.DataFrame(rows))
    toolbox.create_continuous_elements_index(net)
    net.controller = net.controller.reset_index(drop=True)
    now = Table.of(net, "tie", Problems()).rows[list(columns)]
    assert now.fillna(-1).to_numpy().tolist() == [[2, 4, 2], [3, -1, 0]]


def test_a_mask_selects_its_rows():
    net = copy.deepcopy(_BARE)
    dp.create_pv_candidates(net, (net.bus.vn_kv < 1).iloc[::-1], max_p_mw=1, capex_per_mw=1)
    dp.create_line_upgrades(net, net.line.to_bus.to_numpy() > 3, parallel=2, capex_per_km=1)
    dp.create_flexible_loads(net, [False, False, True], max_delay_hours=6)
    assert net.pv_candidate.bus.tolist() == [5, 4, 3, 2]
    assert (net.line_upgrade.line.tolist(), net.flexible_load.load.tolist()) == ([2, 3], [3])
    for mask in (net.load.p_mw > 0, [True, 3], True, net.bus.vn_kv > 100):
        with pytest.raises(dp.InputError, match="mask"):
            dp.create_pv_candidates(net, mask, max_p_mw=1, capex_per_mw=1)
