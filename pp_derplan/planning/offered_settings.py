"""The settings that a study can choose from. Elements that must move together make one choice."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems, warn
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.tap_controls import tap_controllers
from pp_derplan.model.alternatives import SETTING, Alternatives
from pp_derplan.operation.omissions import above_rating
from pp_derplan.options import Options
from pp_derplan.profiles import Profiles
from pp_derplan.resources.setting_offers import TABLE
from pp_derplan.resources.settings import LIFETIME_YEARS, SETTING_OF, Row, as_settings, present_setting
from pp_derplan.resources.upgrades import UPGRADE_COLUMNS, as_upgrades

#: A table of the net, and some of its indices.
Group = tuple[str, tuple[int, ...]]

_WITHOUT_EFFECT = {
    "ext_grid": "the external grid is out of service",
    "controller": "the controller is not followed",
    "trafo": "no power flows through the transformer",
    "sgen": "the sgen is out of service or not supplied",
}


def offered_settings(net: pandapowerNet, feeder: Feeder, offers: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A row for each option, as ``Alternatives`` takes them. The net is that before any applied plan."""
    if (offers.element == "sgen").any() and not options.plans_in_ac:
        Problems(
            [
                f"{name_rows(TABLE, offers.index[offers.element == 'sgen'])}: Q curves are not convex, so they need "
                "enforce_ac=True and a method without an adversary. Use method 'history', or take them out of service."
            ]
        ).raise_if_any()
    nodes = _nodes(net, feeder)
    has_effect = np.array([key in nodes for key in zip(offers.element, offers.element_index, strict=True)], dtype=bool)
    for element, rows in offers[~has_effect].groupby("element"):
        warn(f"{name_rows(TABLE, rows.index)}: left out, because {_WITHOUT_EFFECT[str(element)]}.")
    records = []
    for number, ((element, indices), own) in enumerate(_choices(offers[has_effect], nodes).items()):
        anchors = tuple(dict.fromkeys(feeder.supply_element[k] for index in indices for k in nodes[element, index]))
        for candidate, changes in _options(net, element, indices, own):
            records.append((number, candidate, sum(change["capex"] for change in changes), changes, anchors))
    _warn_about_values(net, feeder, offers[has_effect])
    rows = pd.DataFrame(records, columns=["element_index", "candidate", "capex", "changes", "anchors"])
    return rows.assign(element=SETTING, lifetime_years=float(LIFETIME_YEARS), om_percent=0.0)


def warn_about_ratings(alternatives: Alternatives, profiles: Profiles) -> None:
    """Where a curve on offer would give no Q at an sgen's peak."""
    for place, row in enumerate(alternatives.rows.itertuples()):
        if row.element == SETTING and row.changes[0]["element"] == "sgen":
            for text in above_rating(alternatives.feeder(np.arange(len(alternatives)) == place), profiles):
                warn(text)


def settings_among(rows: pd.DataFrame) -> pd.DataFrame:
    """The changes that some rows of ``Alternatives`` make."""
    return as_settings([change for row in rows[rows.element == SETTING].itertuples() for change in row.changes])


def upgrades_among(rows: pd.DataFrame) -> pd.DataFrame:
    upgrades = rows.loc[rows.element != SETTING, UPGRADE_COLUMNS]
    return upgrades if "changes" not in rows else as_upgrades(upgrades.to_dict("records")).set_axis(upgrades.index)


def without_curves(offers: pd.DataFrame) -> dict[int, QCurve | None]:
    """The sgens that are offered one, as ``build_feeder`` takes them."""
    return dict.fromkeys(offers.element_index[offers.element == "sgen"].tolist())


def _nodes(net: pandapowerNet, feeder: Feeder) -> dict[tuple[str, int], list[int]]:
    """For each element whose setting has an effect, the nodes at which it acts."""
    nodes: dict[tuple[str, int], list[int]] = defaultdict(list)
    for index, bus in net.ext_grid.bus[net.ext_grid.in_service.astype(bool)].items():
        nodes["ext_grid", index] += [int(feeder.node_of_bus[bus])] if bus in feeder.node_of_bus else []
    for element, node in zip(feeder.members.element, feeder.members.node.tolist(), strict=True):
        nodes[element].append(node)
    for element, node in feeder.sgens.node.items():
        nodes[element].append(node)
    for index, controller in tap_controllers(net).items():
        moved = {(controller.element, each) for each in np.atleast_1d(controller.element_index).tolist()}
        nodes["controller", index] += [one.node for one in feeder.regulators if moved & set(one.elements)]
    return {key: own for key, own in nodes.items() if own}


def _choices(offers: pd.DataFrame, nodes: dict[tuple[str, int], list[int]]) -> dict[Group, pd.DataFrame]:
    """Elements of one table that act at the same node move together, whether or not each is on offer."""
    graph = nx.Graph((key, (key[0], "node", node)) for key, own in nodes.items() for node in own)
    rows = defaultdict(list)
    for (element, index), own in offers[offers.element != "sgen"].groupby(["element", "element_index"]):
        together = nx.node_connected_component(graph, (element, index)) & nodes.keys()
        rows[element, tuple(sorted(index for _, index in together))].append(own)
    for _, own in offers[offers.element == "sgen"].groupby("group", dropna=False):
        rows["sgen", tuple(sorted(set(own.element_index.tolist())))].append(own)
    counts = pd.Series([index for element, indices in rows if element == "sgen" for index in indices]).value_counts()
    if len(twice := counts.index[counts > 1]):
        Problems(
            [
                f"{TABLE}: {name_rows('sgen', sorted(twice))} is offered curves together with different other sgens. "
                "Call offer_q_curves for groups that are the same, or have no sgen in common."
            ]
        ).raise_if_any()
    return {group: pd.concat(own) for group, own in rows.items()}


def _options(
    net: pandapowerNet, element: str, indices: tuple[int, ...], rows: pd.DataFrame
) -> Iterator[tuple[int, tuple[Row, ...]]]:
    """The first row and the changes of each. An element that was offered a value twice pays the lower price."""
    for new, own in rows.groupby("curve" if element == "sgen" else "value"):
        capex = own.groupby("element_index").capex.min()
        changes = tuple(
            {"element": element, "element_index": index, "setting": SETTING_OF[element], "old": old, "new": new}
            | {"capex": float(capex.get(index, capex.min()))}
            for index in (capex.index.tolist() if element == "sgen" else indices)
            if (old := present_setting(net, element, index)) != new
        )
        if changes:
            yield int(own.index.min()), changes


def _warn_about_values(net: pandapowerNet, feeder: Feeder, offers: pd.DataFrame) -> None:
    grids, taps = (offers[offers.element == element] for element in ("ext_grid", "trafo"))
    node, limits = feeder.node_of_bus[net.ext_grid.bus[grids.element_index]].to_numpy(), feeder.limits
    if len(rows := grids[(grids.value < limits.min_vm_pu[node]) | (grids.value > limits.max_vm_pu[node])]):
        warn(f"{name_rows(TABLE, rows.index)}: the voltage lies outside the limits of the external grid's own bus.")
    ends = np.sort(net.trafo.loc[taps.element_index, ["tap_min", "tap_max"]].to_numpy(float), axis=1)
    if len(rows := taps[(taps.value < ends[:, 0]) | (taps.value > ends[:, 1])]):
        warn(f"{name_rows(TABLE, rows.index)}: the position lies beyond the taps, and is taken as far as they reach.")
