"""Turns the net's tap controllers into the feeder's regulators, and says which of them cannot be followed."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd
from pandapower.control import TrafoController

from pp_derplan.errors import Problems
from pp_derplan.grid.branches import TwoPort
from pp_derplan.grid.feeder import Feeder, Regulator
from pp_derplan.grid.loops import RATIO_TOLERANCE
from pp_derplan.grid.meshes import in_loops
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.grid.tap_controls import Rule, TapControl, Unfollowable, read_tap_controls, tap_controllers
from pp_derplan.grid.transformers import ports_at_positions

#: A tap without steps is tabulated at so many positions. Straight lines between them are right to about 1e-6 pu.
STEPLESS_POSITIONS = 257
#: How far from neutral a tap is followed whose controller ignores the range. No net operates beyond it.
UNBOUNDED_PERCENT = 40
#: No tap changer has more, so this is a typing error that would fill the memory.
MAX_POSITIONS = 1000
#: A band counts as too narrow below this share of a step, so that the usual band of one nominal step passes.
_HUNTING_SHARE = 0.9

#: Bands that were typed alike differ by no more than the rounding of the arithmetic behind them.
_SAME_BAND_PU = 1e-12
_UNEQUAL_TAPS = "the parallel transformers' taps differ in range or step, so current would circulate. Make them equal."
_UNCHECKED = "Planning and its AC check keep the tap at its present position, so run_timeseries may break limits."


def read_regulators(source: Source, feeder: Feeder, run_control: bool) -> tuple[tuple[Regulator, ...], list[str]]:
    """The regulators of a feeder that has none yet, and the text of each warning."""
    controllers = tap_controllers(source.net)
    if not controllers:
        return (), []
    reader = _Reader(source, feeder)
    if run_control:
        reader.read(controllers)
    else:
        reader.left_out["run_control is False."] = list(controllers)
    notes = []
    for reason, indices in reader.left_out.items():
        classes = ", ".join(dict.fromkeys(type(controllers[index]).__name__ for index in indices))
        notes.append(
            f"{name_rows('controller', sorted(set(indices)))} ({classes}): not followed: {reason} {_UNCHECKED}"
        )
    notes += [f"{name_rows('controller', sorted(set(indices)))}: {doubt}" for doubt, indices in reader.doubts.items()]
    return tuple(reader.followed[node][0] for node in sorted(reader.followed)), notes


def controller_faults(source: Source, feeder: Feeder) -> dict[str, list[int]]:
    """What ``read_regulators`` warns of, each with the indices of its controllers."""
    reader = _Reader(source, feeder)
    reader.read(tap_controllers(source.net))
    return {f"not followed: {reason} {_UNCHECKED}": rows for reason, rows in reader.left_out.items()} | reader.doubts


class _Reader:
    def __init__(self, source: Source, feeder: Feeder) -> None:
        self._source, self._feeder = copy.copy(source), feeder
        self._in_loops = in_loops(feeder)
        self._members_of: dict[tuple[str, int], list[int]] = defaultdict(list)
        for member, element in enumerate(feeder.members.element):
            self._members_of[element].append(member)
        #: By the node of the tapped branch.
        self.followed: dict[int, tuple[Regulator, Rule]] = {}
        #: The controllers that each text is about.
        self.left_out: dict[str, list[int]] = defaultdict(list)
        self.doubts: dict[str, list[int]] = defaultdict(list)

    def read(self, controllers: dict[int, TrafoController]) -> None:
        by_branch: dict[int, list[TapControl]] = defaultdict(list)
        for index, controller in controllers.items():
            try:
                controls = read_tap_controls(self._source.net, index, controller)
            except Unfollowable as reason:
                self.left_out[str(reason)].append(index)
                continue
            for control in controls:
                # A transformer that is out of service or not supplied has no members, and its tap moves nothing.
                if (node := self._branch_of(control.element)) is not None:
                    by_branch[node].append(control)
        for node, controls in sorted(by_branch.items()):
            indices = [control.controller for control in controls]
            try:
                regulator = self._regulator(node, controls)
            except Unfollowable as reason:
                names = " and ".join(dict.fromkeys("{} {}".format(*control.element) for control in controls))
                self.left_out[f"at {names}, {reason}"] += indices
                continue
            self.followed[regulator.node] = regulator, controls[0].rule
            for doubt in self._doubts(regulator):
                self.doubts[doubt] += indices

    def _regulator(self, top: int, controls: list[TapControl]) -> Regulator:
        """Of a transformer or parallel ones, whose first branch is the one above the node ``top``."""
        members, rule = self._feeder.members, controls[0].rule
        elements = [members.element[member] for member in np.flatnonzero(members.node == top)]
        own = sorted(member for element in elements for member in self._members_of[element])
        if self._in_loops[members.node[own]].any():
            raise Unfollowable(
                "the transformer lies in a loop, where its tap drives current around. Open the loop, or give parallel "
                "transformers the same ratio and tap position."
            )
        _require_agreement(elements, controls)
        bus_node = self._bus_node(elements[0], rule.side, own)
        above = [self.followed[node] for node in self._path(top) if node in self.followed]
        if any(other.level > rule.level for _, other in above):
            raise Unfollowable(
                "it runs at an earlier level than the tap controller above it, which may then move its bus out of the "
                "band. Give it the same level, or a later one."
            )
        rows = [self._row(element) for element in elements]
        # Below a tap without steps, any voltage in the band can occur. A tap table has no rows between positions.
        stepless = rule.continuous or (any(other.stepless for other, _ in above) and not any(map(_is_tabular, rows)))
        positions = [_positions(row, rule, stepless) for row in rows]
        if len({len(own_positions) for own_positions in positions}) > 1:
            raise Unfollowable(_UNEQUAL_TAPS)
        ports = {element: self._ports(row, at) for element, row, at in zip(elements, rows, positions, strict=True)}
        by_member = [_turned(ports[members.element[member]], members.side[:, member]) for member in own]
        node, gain = self._tapped(members.node[own], by_member, bus_node)
        if any(_raises_with_position(row, rule.side) != (gain[-1] > gain[0]) for row in rows):
            raise Unfollowable(
                "the controller would move the tap the wrong way, since the ratio does not follow tap_side and the "
                "sign of tap_step_percent. Correct them."
            )
        rising = np.argsort(gain)
        tables = {name: table[..., rising] for name, table in _tables(members.node[own], by_member).items()}
        return Regulator(
            node=node,
            bus_node=bus_node,
            min_vm_pu=rule.min_vm_pu,
            max_vm_pu=rule.max_vm_pu,
            stepless=stepless,
            gain=gain[rising],
            elements=elements,
            tap_pos=np.array(positions)[:, rising],
            branches=np.unique(members.node[own]),
            **tables,
        )

    def _bus_node(self, element: tuple[str, int], side: str, own: list[int]) -> int:
        members, (table, index) = self._feeder.members, element
        buses = self._source.net[table].get(f"{side}_bus")
        node = -1 if buses is None else self._feeder.node_of_bus.get(buses[index], -1)
        if node not in members.node[own].tolist():
            raise Unfollowable(
                f"it holds the {side} side, whose bus is not fed through that transformer. Set side to one that is, "
                "or close the transformer's switch."
            )
        return int(node)

    def _path(self, node: int) -> Iterator[int]:
        while node >= 0:
            yield node
            node = int(self._feeder.parent[node])

    def _row(self, element: tuple[str, int]) -> Table:
        table, index = element
        row = Table(table, self._source.net[table].loc[[index]], Problems())
        if _is_tabular(row):
            others = self._source.table(table).in_service()
            tabular = others.where(others.flags("tap_dependency_table", default=False, gap=False)).rows
            sharing = tabular.index[tabular.id_characteristic_table == row.rows.id_characteristic_table.iloc[0]]
            branches = {self._branch_of((table, other)) for other in sharing} - {None}
            if len(branches) > 1:
                raise Unfollowable(
                    "its tap table is shared with a transformer elsewhere, and runpp mixes them up at different "
                    "positions. Give each its own id_characteristic_table."
                )
        return row

    def _branch_of(self, element: tuple[str, int]) -> int | None:
        members = self._members_of.get(element)
        return int(self._feeder.members.node[members[0]]) if members else None

    def _ports(self, row: Table, positions: np.ndarray) -> list[TwoPort]:
        # What is wrong at another position is no fault of the net as it stands.
        self._source.problems = Problems()
        with np.errstate(invalid="ignore", divide="ignore"):
            ports = ports_at_positions(self._source, row, positions)
        if self._source.problems:
            raise Unfollowable(
                "not every position from tap_min to tap_max can be calculated. Narrow that range, or complete the "
                "transformer's tap table."
            )
        return ports

    def _tapped(self, nodes: np.ndarray, by_member: list[list[TwoPort]], bus_node: int) -> tuple[int, np.ndarray]:
        """The node of the branch whose ratio changes, and its gain at each position."""
        gains = np.array([[1 / port.ratio for port in ports] for ports in by_member])
        moving = np.flatnonzero(np.ptp(gains, axis=1) > RATIO_TOLERANCE)
        if not len(moving):
            raise Unfollowable(
                "the tap changes no voltage. Set tap_changer_type to 'Ratio', and give tap_side, tap_neutral and "
                "tap_step_percent."
            )
        node, gain = int(nodes[moving[0]]), gains[moving[0]]
        if (abs(gains[nodes == node] - gain) > RATIO_TOLERANCE).any():
            raise Unfollowable(_UNEQUAL_TAPS)
        if node not in self._path(bus_node):
            raise Unfollowable("the tap is on a winding that does not feed the bus it holds. Change side or tap_side.")
        if not ((np.diff(gain) > 0).all() or (np.diff(gain) < 0).all()):
            raise Unfollowable("the ratio does not change the same way at every position. Correct the tap's data.")
        return node, gain

    def _doubts(self, regulator: Regulator) -> Iterator[str]:
        limits, node = self._feeder.limits, regulator.bus_node
        low, high = regulator.min_vm_pu, regulator.max_vm_pu
        if low < limits.min_vm_pu[node] - RATIO_TOLERANCE or high > limits.max_vm_pu[node] + RATIO_TOLERANCE:
            yield (
                f"its band, {low:.4g} to {high:.4g} pu, reaches beyond the limits of the bus that it holds, "
                f"{limits.min_vm_pu[node]:.4g} to {limits.max_vm_pu[node]:.4g} pu. No plan keeps it from resting "
                "there. Narrow the band, or widen the limits."
            )
        step_pu = low * np.median(np.diff(np.log(regulator.gain)))
        if not regulator.stepless and high - low < _HUNTING_SHARE * step_pu:
            yield (
                f"its band, {low:.4g} to {high:.4g} pu, is narrower than a step of the tap, so it may hunt, and "
                "run_timeseries then does not converge. The AC check takes the positions on both sides. Widen the band."
            )


def _require_agreement(elements: Sequence[tuple[str, int]], controls: Sequence[TapControl]) -> None:
    controlled = [control.element for control in controls]
    if len(set(controlled)) < len(controlled):
        raise Unfollowable("a tap has more than one controller. Keep one in service.")
    if idle := [element for element in elements if element not in controlled]:
        raise Unfollowable(
            "the parallel {} {} has no controller that can be followed, so current would circulate. ".format(*idle[0])
            + "Give it the same one."
        )
    first, *others = (astuple(control.rule) for control in controls)
    if any(
        other[0] != first[0] or not np.allclose(other[1:], first[1:], rtol=0, atol=_SAME_BAND_PU) for other in others
    ):
        raise Unfollowable(
            "the parallel transformers' controllers differ in class, band, side or level, so current would circulate. "
            "Make them equal."
        )


def _is_tabular(row: Table) -> bool:
    return bool(row.flags("tap_dependency_table", default=False, gap=False)[0])


def _tap(row: Table, column: str) -> float:
    return float(row.numbers(f"tap_{column}", default=math.nan)[0])


def _positions(row: Table, rule: Rule, stepless: bool) -> np.ndarray:
    low, present, high = (_tap(row, column) for column in ("min", "pos", "max"))
    if rule.continuous and _is_tabular(row):
        raise Unfollowable("a tap table has no rows between its positions. Use DiscreteTapControl.")
    if not rule.keeps_to_range and (step_percent := abs(_tap(row, "step_percent"))):
        low, high = _tap(row, "neutral") + np.array([-1, 1]) * UNBOUNDED_PERCENT / step_percent
    if not (low <= present <= high and low < high):
        raise Unfollowable("tap_pos does not lie in a range from tap_min to tap_max. Give all three.")
    if not rule.continuous and ((present - low) % 1 or (high - low) % 1 or high - low > MAX_POSITIONS):
        raise Unfollowable(
            f"tap_min, tap_pos and tap_max are not whole steps apart, or over {MAX_POSITIONS}. Correct them."
        )
    return np.linspace(low, high, STEPLESS_POSITIONS if stepless else int(high - low) + 1)


def _raises_with_position(row: Table, side: str) -> bool:
    """What pandapower's controllers assume of the voltage that they hold."""
    reversals = [
        row.labels("tap_side")[0] == "hv",
        side == "hv",
        _tap(row, "step_percent") < 0,
        math.cos(math.radians(_tap(row, "step_degree"))) < 0,
    ]
    return sum(reversals) % 2 == 0


def _turned(ports: list[TwoPort], sides: np.ndarray) -> list[TwoPort]:
    """The ports between two sides, with the first end at the first."""
    wanted = [port for port in ports if {end.side for end in port.ends} == set(sides)]
    return [port if port.ends[0].side == sides[0] else port.reversed() for port in wanted]


def _tables(nodes: np.ndarray, by_member: list[list[TwoPort]]) -> dict[str, np.ndarray]:
    y_pu = np.array([[1 / port.z_pu for port in ports] for ports in by_member])
    branch = pd.factorize(nodes)[0]
    z_pu = 1 / np.array([y_pu[branch == place].sum(axis=0) for place in range(branch.max() + 1)])
    shunt_mva = [[[port.ends[end].shunt_mva for port in ports] for ports in by_member] for end in (0, 1)]
    return {"z_pu": z_pu, "share": z_pu[branch] * y_pu, "shunt_mva": np.array(shunt_mva, dtype=complex)}
