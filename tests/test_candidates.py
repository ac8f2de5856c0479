import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from pandas.testing import assert_frame_equal

import pp_derplan as dp
from pp_derplan.errors import InputError
from pp_derplan.resources.sites import read_candidates

PV = {"max_p_mw": 2.5, "capex_per_mw": 900_000}
STORAGE = {"max_p_mw": 1, "max_e_mwh": 4, "capex_per_mwh": 300_000}


@pytest.fixture(scope="module")
def template():
    return pn.case33bw()


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


@pytest.fixture
def equipped(net):
    dp.create_pv_candidates(net, [3, 5], **PV, profile=["east", None], name=["school", None])
    dp.create_storage_candidates(net, [7, 9], **STORAGE, soc_percent=[50, np.nan])
    return net


def problems(net):
    with pytest.raises(InputError) as raised:
        read_candidates(net).values()
    return raised.value.problems


def test_values_are_one_for_all_or_one_for_each_bus_by_position(net):
    sizes_mw = pd.Series([1, 2, 3], index=[9, 1, 0])
    assert dp.create_pv_candidates(net, net.load.bus[4:7], max_p_mw=sizes_mw, capex_per_mw=7).tolist() == [0, 1, 2]
    rows = net.pv_candidate[["bus", "max_p_mw", "capex_per_mw"]]
    assert rows.to_numpy().tolist() == [[5, 1, 7], [6, 2, 7], [7, 3, 7]]


def test_indices_continue_after_the_highest(equipped):
    equipped.pv_candidate = equipped.pv_candidate.drop(0)
    assert dp.create_pv_candidate(equipped, 8, **PV) == 2
    assert dp.create_storage_candidate(equipped, 8, **STORAGE, name="depot") == 2
    assert dp.create_pv_candidates(equipped, [], **PV).tolist() == []
    assert equipped.pv_candidate.bus.to_dict() == {1: 5, 2: 8}
    assert (equipped.pv_candidate.bus.dtype, equipped.pv_candidate.in_service.dtype) == (np.int64, bool)


def test_a_table_typed_by_hand_gets_the_same_defaults_as_created_rows(net):
    net["pv_candidate"] = pd.DataFrame({"bus": [3], **PV})
    net["storage_candidate"] = pd.DataFrame({"bus": [3], **STORAGE})
    typed = list(read_candidates(net).values())
    dp.create_pv_candidate(net, 3, **PV)
    dp.create_pv_candidates(net, [3], **PV)
    dp.create_storage_candidate(net, 3, **STORAGE)
    dp.create_storage_candidates(net, [3], **STORAGE)
    for one, three in zip(typed, read_candidates(net).values(), strict=True):
        assert_frame_equal(pd.concat([one] * 3, ignore_index=True), three)
    assert typed[0].loc[0, ["lifetime_years", "profile"]].tolist() == [25, None]
    assert typed[1].loc[0, ["lifetime_years", "min_soc_percent", "charge_efficiency_percent"]].tolist() == [15, 10, 95]


def test_reading_returns_copies_of_the_rows_in_service(equipped):
    equipped.pv_candidate.loc[0, ["in_service", "max_p_mw"]] = False, np.nan
    columns = equipped.pop("storage_candidate").columns
    pv, storage, *_ = read_candidates(equipped).values()
    assert pv.index.tolist() == [1]
    assert storage.empty
    assert storage.columns.tolist() == columns.drop("bus_tag").tolist()
    pv.loc[1, "max_p_mw"] = 0
    assert equipped.pv_candidate.max_p_mw[1] == 2.5


def to_excel(net, path):
    """The sheets that pandapower's own function writes, without its need for xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


@pytest.mark.parametrize(
    ("save", "load", "file"), [(pp.to_json, pp.from_json, "net.json"), (to_excel, pp.from_excel, "net.xlsx")]
)
def test_tables_survive_saving_and_do_not_upset_runpp(equipped, tmp_path, save, load, file):
    save(equipped, str(tmp_path / file))
    loaded = load(str(tmp_path / file))
    for before, after in zip(read_candidates(equipped).values(), read_candidates(loaded).values(), strict=True):
        assert_frame_equal(before, after)
    pp.runpp(loaded, numba=False)
    assert loaded.res_bus.vm_pu.min() == pytest.approx(0.91309, abs=1e-5)


@pytest.mark.parametrize(
    ("buses", "changes", "complaint"),
    [
        ([1, 99], {}, "pv_candidate 3: bus is 99"),
        ([1, 2], {"max_p_mw": [1, 2, 3]}, "max_p_mw has 3 values for 2 buses"),
        ([1, 2], {"max_p_mw": {2: 1.0, 1: 2.0}}, "max_p_mw is a dict"),
        ([1], {"capex_per_mw": None}, "capex_per_mw is None"),
    ],
)
def test_a_failed_call_leaves_the_net_unchanged(equipped, buses, changes, complaint):
    before = equipped.pv_candidate.copy()
    with pytest.raises(InputError, match=complaint):
        dp.create_pv_candidates(equipped, buses, **PV | changes)
    assert_frame_equal(equipped.pv_candidate, before)


def test_a_failed_first_call_adds_no_table(net):
    with pytest.raises(InputError, match="Use create_storage_candidates for several"):
        dp.create_storage_candidate(net, [1, 2], **STORAGE)
    assert "storage_candidate" not in net


@pytest.mark.parametrize(
    ("table", "column", "value", "complaint"),
    [
        ("pv_candidate", "max_p_mw", np.nan, "max_p_mw is nan"),
        ("pv_candidate", "max_p_mw", np.inf, "max_p_mw is inf"),
        ("pv_candidate", "capex_per_mw", "cheap", "capex_per_mw is 'cheap'"),
        ("pv_candidate", "fixed_capex", -1, "fixed_capex is -1"),
        ("pv_candidate", "bus", 1.5, "bus is 1.5"),
        ("pv_candidate", "min_size_mw", 3, "min_size_mw (3) is above max_p_mw (2.5)"),
        ("pv_candidate", "lifetime_years", 0, "lifetime_years is 0"),
        ("pv_candidate", "in_service", "no", "in_service is 'no'"),
        ("storage_candidate", "min_size_mwh", 5, "min_size_mwh (5) is above max_e_mwh (4)"),
        ("storage_candidate", "charge_efficiency_percent", 101, "charge_efficiency_percent is 101"),
        ("storage_candidate", "discharge_efficiency_percent", 0, "discharge_efficiency_percent is 0"),
        ("storage_candidate", "min_soc_percent", 95, "min_soc_percent (95) is above max_soc_percent (90)"),
        ("storage_candidate", "soc_percent", 5, "min_soc_percent (10) is above soc_percent (5)"),
        ("storage_candidate", "soc_percent", 95, "soc_percent (95) is above max_soc_percent (90)"),
    ],
)
def test_an_edited_value_is_checked(equipped, table, column, value, complaint):
    equipped[table][column] = equipped[table][column].astype(object)
    equipped[table].loc[1, column] = value
    (problem,) = problems(equipped)
    assert problem.startswith(f"{table} 1: {complaint}")


def test_all_problems_of_both_tables_come_together(equipped):
    equipped.bus = equipped.bus.drop(5)
    equipped.storage_candidate = equipped.storage_candidate.drop(columns="max_e_mwh").set_axis([4, 4])
    assert [problem.split(". ")[0] for problem in problems(equipped)] == [
        "pv_candidate 1: bus is 5",
        "storage_candidate 4: the index is used more than once",
        "storage_candidate: the column max_e_mwh is missing",
    ]


def test_no_candidates(net):
    assert "no candidates" in problems(net)[0]
    dp.create_pv_candidate(net, 1, **PV, in_service=False)
    assert "no candidates" in problems(net)[0]
