"""A pandapower net in, a feeder out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.grid.branches import TwoPort, read_impedances, read_lines
from pp_derplan.grid.feeder import Feeder, Limits
from pp_derplan.grid.gens import with_reactive_power_of_gens
from pp_derplan.grid.injections import Injections, read_injections
from pp_derplan.grid.joints import join_buses
from pp_derplan.grid.limits import LimitOptions, empty_bands, read_voltage_bands
from pp_derplan.grid.loops import read_loops, require_plannable, require_radial
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.omissions import joined_slacks, refuse_unknown_elements, simplifications, zero_impedances
from pp_derplan.grid.q_curves import Inverters, QCurve
from pp_derplan.grid.regulators import read_regulators
from pp_derplan.grid.slacks import SLACK_LIMITS, Slack, as_one, read_slacks
from pp_derplan.grid.source import Source
from pp_derplan.grid.switches import read_switches
from pp_derplan.grid.table import Table
from pp_derplan.grid.topology import Topology, connect
from pp_derplan.grid.transformers import read_star_shunts, read_transformers
from pp_derplan.grid.tree import Splitting, Tree, branch_shunts_mva, grow_tree, list_members
from pp_derplan.notes import unsaid

T = TypeVar("T")
#: Enough for the transformers of each rank of upgrades, with each one out.
_KEPT_READINGS = 32


def build_feeder(
    net: pandapowerNet,
    *,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool = True,
    curves: Mapping[int, QCurve | None] | None = None,
    radial: bool = False,
    like: Feeder | None = None,
) -> Feeder:
    """Convert the supplied part of a net, as ``runpp`` understands it. The net is not changed.

    A limit given here replaces the net's own everywhere. With ``run_control``, tap controllers become regulators.
    Each sgen among ``curves`` gets a node of its own, also if it has None, so that all choices have the same nodes.
    With ``like``, the feeder of the same net under other upgrades or settings, it gets the nodes and loops of that.
    Raises one ``InputError`` with every problem found. That is a ``NotRadialError`` for loops that cannot be planned,
    and for any if the net must be ``radial``.
    """
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net, such as from_json returns.")
    problems = Problems()
    options = LimitOptions.checked(
        problems, min_vm_pu=min_vm_pu, max_vm_pu=max_vm_pu, max_loading_percent=max_loading_percent
    )
    # A bad value is noted and goes on as NaN, so that the later checks still run.
    with np.errstate(invalid="ignore", divide="ignore"):
        source = Source(before_upgrades(net), problems)
        refuse_unknown_elements(source)
        slacks = read_slacks(source)
        radial = radial or (like is not None and not like.is_meshed)
        topology, splits = read_topology(source, slacks, radial=radial, like=like)
        sources = topology.sources(slacks)
        injections = read_injections(source)
        bands = read_voltage_bands(source, options, [slack.bus for slack in slacks])
    problems.extend(empty_bands(bands, pd.Series({bus: vertex[1] for bus, vertex in topology.vertex_of_bus.items()})))
    problems.raise_if_any()

    slacks = [as_one(twins) for twins in sources]
    injections = with_reactive_power_of_gens(source, injections, pd.Index(list(topology.vertex_of_bus)))
    feeder = _assemble(source, topology, options, slacks, injections, bands, curves or {}, splits)
    require_plannable(feeder, like)
    regulators, tap_notes = read_regulators(source, feeder, run_control)
    for message in [*simplifications(source, injections, sources, feeder.node_of_bus.index), *tap_notes]:
        warn(message)
    for message in joined_slacks(topology.by_island(slacks)) if feeder.is_meshed else ():
        warn(message)
    return replace(feeder, regulators=regulators)


class Rebuilder:
    """Builds the feeders of one net under other switchings, upgrades and settings, within its own limits.

    That is several times as quick as ``build_feeder``, whose checks the net must have passed. It gives no warnings.
    """

    def __init__(self, net: pandapowerNet, run_control: bool) -> None:
        source, self._run_control, self._limits = Source(net, Problems()), run_control, LimitOptions(None, None, None)
        slacks, injections = read_slacks(source), read_injections(source)
        self._bands = read_voltage_bands(source, self._limits, [slack.bus for slack in slacks])
        with unsaid():
            supplied = pd.Index(list(read_topology(source, slacks)[0].vertex_of_bus))
            self._injections = with_reactive_power_of_gens(source, injections, supplied)
        #: What has been read, by the tables that it came from. Those are kept, so that their ids stay theirs.
        self._read: dict[tuple[int, ...], tuple[list, Any]] = {}

    def _remembered(self, read: Callable[[Source], T], source: Source, *names: str) -> T:
        """Most nets share these tables with an earlier one, and reading them takes half of the time."""
        tables = [source.net[name] for name in names]
        key = tuple(map(id, tables))
        self._read[key] = self._read.pop(key) if key in self._read else (tables, read(source))
        if len(self._read) > _KEPT_READINGS:
            del self._read[next(iter(self._read))]
        return self._read[key][1]

    def feeder(self, net: pandapowerNet, curves: Mapping[int, QCurve | None], normal: Feeder) -> Feeder:
        """It must supply the same buses. ``normal`` is another of its feeders, whose loads may have more columns."""
        with np.errstate(invalid="ignore", divide="ignore"):
            source = Source(net, Problems())
            slacks = self._remembered(read_slacks, source, "ext_grid", "gen")
            transformers = self._remembered(read_transformers, source, "trafo", "trafo3w")
            topology, splits = read_topology(source, slacks, transformers, like=normal if normal.is_meshed else None)
        source.problems.raise_if_any()
        slacks = [as_one(twins) for twins in topology.sources(slacks)]
        feeder = _assemble(source, topology, self._limits, slacks, self._injections, self._bands, curves, splits)
        regulators = read_regulators(source, feeder, self._run_control)[0]
        return replace(feeder, loads=normal.loads.assign(node=feeder.loads.node.to_numpy()), regulators=regulators)


def _with_inverters(source: Source, feeder: Feeder, curves: Mapping[int, QCurve | None]) -> Feeder:
    node_of = {element: node for node, element in enumerate(feeder.supply_element) if element[0] == "sgen"}
    sgens = feeder.sgens.assign(node=[node_of.get(key, node) for key, node in feeder.sgens.node.items()])
    followed = {key: curve for key in node_of if (curve := curves[key[1]]) is not None}
    rows = sgens.loc[list(followed)]
    table = Table("sgen", source.net.sgen.loc[[index for _, index in followed]], Problems())
    sn_mva = table.numbers("sn_mva", default=np.nan)
    rated_mva = np.where(sn_mva > 0, sn_mva, rows.p_mw) * rows.scaling.to_numpy()
    # One that is scaled to nothing gives neither P nor Q.
    inverters = Inverters(rows.node.to_numpy(int), np.maximum(rated_mva, 1e-12), tuple(followed.values()))
    return replace(feeder, sgens=sgens, inverters=inverters)


def read_topology(
    source: Source,
    slacks: list[Slack],
    transformers: list[TwoPort] | None = None,
    *,
    radial: bool = False,
    like: Feeder | None = None,
) -> tuple[Topology, Splitting | None]:
    """With what ``read_loops`` gives."""
    switches = read_switches(source)
    lines = join_buses(source, read_lines(source), switches)
    transformers = read_transformers(source) if transformers is None else transformers
    ports = [*lines, *transformers, *read_impedances(source)]
    topology = connect(source, [*ports, *switches.branches], switches, slacks)
    source.problems.extend(zero_impedances(topology.ports()))
    sources, splits = [twins[0] for twins in topology.sources(slacks)], None
    with source.problems.collect():
        if radial:
            require_radial(topology, switches, sources)
        else:
            splits = read_loops(topology, switches, sources, like)
    return topology, splits


def _assemble(
    source: Source,
    topology: Topology,
    options: LimitOptions,
    slacks: list[Slack],
    injections: Injections,
    bands: pd.DataFrame,
    curves: Mapping[int, QCurve | None],
    splits: Splitting | None,
) -> Feeder:
    buses = injections.sgens.bus.items() if curves else ()
    apart = {k: bus for (table, k), bus in buses if table == "sgen" and k in curves}
    tree = grow_tree(topology, slacks, options, apart, splits)
    node_of_bus = pd.Series({bus: tree.node_of[vertex] for bus, vertex in topology.vertex_of_bus.items()})
    members = list_members(tree, source.options.trafo_loading)
    in_branches_mva = branch_shunts_mva(topology, tree, members, read_star_shunts(source))
    z_pu = np.array([branch.z_pu for branch in tree.branches])
    feeder = Feeder(
        parent=tree.parent,
        r_pu=z_pu.real.copy(),
        x_pu=z_pu.imag.copy(),
        ratio=np.array([branch.ratio for branch in tree.branches]),
        slack_vm_pu=_at_roots(tree, [slack.vm_pu for slack in tree.slacks], np.nan),
        shunt_mva=in_branches_mva + _total_mva(tree, _at_nodes(injections.shunts, node_of_bus)),
        fixed_mva=_total_mva(tree, _at_nodes(injections.fixed, node_of_bus)),
        limits=_limits(tree, bands.loc[node_of_bus.index], node_of_bus.to_numpy()),
        node_of_bus=node_of_bus,
        node_element=[(vertex[0], vertex[1]) for vertex in tree.node_of],
        supply_element=[branch.element for branch in tree.branches],
        loads=_at_nodes(injections.loads, node_of_bus),
        sgens=_at_nodes(injections.sgens, node_of_bus),
        storages=_at_nodes(injections.storages, node_of_bus),
        max_loading_percent=np.array([branch.max_loading_percent for branch in tree.branches]),
        members=members,
        shunt_loss_mw=in_branches_mva.real.copy(),
        loops=tree.loops,
    )
    return _with_inverters(source, feeder, curves) if curves else feeder


def _limits(tree: Tree, bands: pd.DataFrame, node: np.ndarray) -> Limits:
    min_vm_pu, max_vm_pu = np.zeros(len(tree.parent)), np.full(len(tree.parent), np.inf)
    np.maximum.at(min_vm_pu, node, bands.min_vm_pu.to_numpy())
    np.minimum.at(max_vm_pu, node, bands.max_vm_pu.to_numpy())
    by_limit = zip(SLACK_LIMITS.items(), np.transpose([slack.limits for slack in tree.slacks]), strict=True)
    return Limits(
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        rating_mva=np.array([branch.rating_mva for branch in tree.branches]),
        **{name: _at_roots(tree, values, none) for (name, none), values in by_limit},
    )


def _at_roots(tree: Tree, values: list[float], elsewhere: float) -> np.ndarray:
    by_node = np.full(len(tree.parent), elsewhere)
    by_node[tree.parent < 0] = values
    return by_node


def _at_nodes(elements: pd.DataFrame, node_of_bus: pd.Series) -> pd.DataFrame:
    place = node_of_bus.index.get_indexer(elements["bus"].to_numpy())
    columns = {name: elements[name].to_numpy()[place >= 0] for name in elements if name != "bus"}
    return pd.DataFrame({"node": node_of_bus.to_numpy()[place[place >= 0]], **columns}, elements.index[place >= 0])


def _total_mva(tree: Tree, elements: pd.DataFrame) -> np.ndarray:
    total_mva = np.zeros(len(tree.parent), dtype=complex)
    np.add.at(total_mva, elements["node"].to_numpy(), (elements["p_mw"] + 1j * elements["q_mvar"]).to_numpy())
    return total_mva
