import math

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.grid.grid_helpers import chain


def table_of(rows):
    return pd.DataFrame(rows.values(), list(rows), ["p_mw", "limit"])


def test_each_bus_is_marked_by_what_limits_it():
    net = chain(5)
    pp.create_bus(net, 20)
    rows = {0: (math.inf, "none"), 1: (0.3, "max_loading_percent"), 2: (0.012, "max_vm_pu"), 3: (0, "max_vm_pu")}
    figure = dp.plotting.plot_hosting_capacity(net, table_of({**rows, 5: (0, "unsupplied")}))
    axes, bar = figure.axes
    places = {each.get_label(): each.get_offsets().tolist() for each in axes.collections}
    labels = ["No limit", "Limited by a rating", "Limited by a voltage", "Takes nothing"]
    assert [places[label] for label in labels] == [[[bus, 0]] for bus in range(4)]
    assert {text.get_text() for text in figure.legends[0].texts} == {"External grid", *labels}
    assert {"300", "12"} <= {text.get_text() for text in axes.texts}
    assert (bar.get_ylabel(), bar.get_yscale()) == ("Capacity (kW)", "log")


def test_a_net_that_takes_nothing_has_no_colour_bar():
    assert len(dp.plotting.plot_hosting_capacity(chain(), table_of({1: (0, "max_vm_pu")})).axes) == 1


@pytest.mark.parametrize(("table", "words"), [(None, "no columns p_mw"), (table_of({9: (1, "max_vm_pu")}), "bus 9")])
def test_another_table_is_refused(table, words):
    with pytest.raises(dp.InputError, match=words):
        dp.plotting.plot_hosting_capacity(chain(), table)


def test_a_flexible_capacity_gets_a_second_map_and_what_is_broken_is_shown():
    table = table_of({1: (0, "max_vm_pu"), 2: (0, "max_vm_pu")})
    table = table.assign(flexible_p_mw=[2.0, 1.5], flexible_limit=["max_loading_percent", "max_vm_pu"])
    worst = {"hours": 12.5, "worst_value": 104.0, "worst_index": 1}
    broken = {"limit": "max_loading_percent", "element": "line", "element_indices": [1], **worst}
    table.attrs = {"max_curtailment_percent": 3, "broken_limits": [broken]}
    figure = dp.plotting.plot_hosting_capacity(chain(), table)
    firm, flexible = (
        {each.get_label(): each.get_offsets().tolist() for each in axes.collections} for axes in figure.axes[:2]
    )
    assert firm["Takes nothing"] == [[1, 0], [2, 0]] and firm["Broken with nothing added"] == [[1.5, 0]]
    assert (flexible["Limited by a rating"], flexible["Limited by a voltage"]) == ([[1, 0]], [[2, 0]])
    assert "max_loading_percent is broken for 12.5 h" in figure.get_suptitle()
