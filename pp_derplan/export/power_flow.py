"""One island's lossless power flow and its limits, exactly, under every choice of upgrades.

An upgrade multiplies a flow by a binary, so the flow is split into a part for each option, of which only the chosen
one may differ from zero. That is done for the branch alone where an upgrade changes its impedance and its rating. Where
it changes the equations themselves, each frame (see ``model/alternatives.py``) has a network of its own, and the
nodes' demands are split among those.
"""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.export.investment import InvestmentPart, element_keys
from pp_derplan.export.named import Name, NamedProgram, Path, Term, by_step
from pp_derplan.export.operation import CaseOperation, apart
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.alternatives import RATINGS, Alternatives, offered_in
from pp_derplan.model.extra_constraints import BUILT
from pp_derplan.model.limits import element_of
from pp_derplan.model.network import Network, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.regulation import SLACK, voltage_bounds

#: The network's states in their order, each with the equation that defines it.
_STATES = {"flow_p": "balance_p", "flow_q": "balance_q", "squared_vm": "voltage_drop", "angle": "angle_drop"}
_POWERS = ("p", "q")


def frame_options(upgrades: Alternatives) -> list[list[int]]:
    """The options of each structural element. A frame has one of each."""
    structural = np.flatnonzero(upgrades.effects.structural)
    return [np.flatnonzero(upgrades.element == element).tolist() for element in structural]


@dataclass(frozen=True)
class _Frame:
    label: str
    feeder: Feeder
    network: Network
    #: The column that is 1 if the design has this frame.
    chosen: int


class IslandFlow:
    """``upgrades`` are the island's own, and ``nodes`` its place in the whole feeder.

    ``base_mw`` is that of the search, which decides how the voltages below tap controllers are bounded.
    """

    def __init__(
        self,
        named: NamedProgram,
        first: InvestmentPart,
        upgrades: Alternatives,
        nodes: slice,
        base_mw: float,
        max_va_degree: float | None,
    ) -> None:
        self._named, self._upgrades, self._nodes, self._base_mw = named, upgrades, nodes, base_mw
        # An element may have several inner nodes.
        numbered = _numbered([(table, (index,)) for table, index in upgrades.base.node_element])
        self._buses = [(table, f"{index} again {count}" if count else index) for table, (index, count) in numbered]
        self._option_keys, self._chosen = self._add_options(first)
        #: The options that change only their own branch.
        self._plain = np.flatnonzero(~upgrades.effects.structural[upgrades.element])
        self._frames = self._add_frames(max_va_degree)
        # What each frame and each plain option adds to the shunts, [node, column].
        added = [frame.feeder.shunt_mva - upgrades.base.shunt_mva for frame in self._frames]
        n_nodes, shunts_mva = upgrades.base.n_nodes, upgrades.effects.shunt_mva
        added += [membership(upgrades.ends[option], n_nodes) @ shunts_mva[option] for option in self._plain]
        self._shunts_mva = np.column_stack(added)
        self._shunt_columns = np.r_[[frame.chosen for frame in self._frames], self._chosen[self._plain]].astype(int)

    def _add_options(self, first: InvestmentPart) -> tuple[list[tuple], np.ndarray]:
        """The key of each option, and the column that is 1 if it is chosen."""
        upgrades, rows, path = self._upgrades, self._upgrades.rows, ("investment", "upgrades")
        keys = [(offered_in(row.element), row.candidate) for row in rows.itertuples()]
        built = np.array([first.by_key[table, row, BUILT] for table, row in keys], dtype=int)
        elements = element_keys(upgrades)
        chosen = np.r_[built, self._named.add_columns([Name(path, "unchanged", key) for key in elements], 0, 1)]
        belongs = upgrades.element == np.arange(len(elements))[:, None]
        self._named.add_rows([Name(path, "one_option", key) for key in elements], 1, 1, (belongs * 1.0, chosen))
        return keys + elements, chosen

    def _add_frames(self, max_va_degree: float | None) -> list[_Frame]:
        upgrades, path = self._upgrades, ("investment", "upgrades")
        options = frame_options(upgrades)
        has = np.array([np.isin(np.arange(len(upgrades.element)), own) for own in itertools.product(*options)])
        slack = "{} {}".format(*upgrades.base.supply_element[0])
        built = [np.flatnonzero(own[: len(upgrades)]) for own in has]
        labels = [" with ".join([slack, *("{} {}".format(*self._option_keys[at]) for at in own)]) for own in built]
        chosen = np.array([self._named.one])
        if options:
            chosen = self._named.add_columns([Name(path, "network", (label,)) for label in labels], 0, 1)
            used = np.concatenate(options)
            names = [Name(path, "network_of", self._option_keys[option]) for option in used]
            self._named.add_rows(names, 0, 0, (has.T[used] * 1.0, chosen), (-1, self._chosen[used]))
        feeders = [upgrades.feeder(own[: len(upgrades)]) for own in has]
        return [
            _Frame(label, feeder, Network(feeder, limit_values(feeder, max_va_degree), self._base_mw), column)
            for label, feeder, column in zip(labels, feeders, chosen.tolist(), strict=True)
        ]

    @property
    def added_losses_mw(self) -> tuple[np.ndarray, np.ndarray]:
        """What upgrades add to the active power of the island's shunts, as factors and their columns."""
        return self._shunts_mva.real.sum(axis=0), self._shunt_columns

    def most_demand_mva(self, operation: CaseOperation) -> np.ndarray:
        """[step, node], under any upgrades."""
        return operation.most_demand_mva[:, self._nodes] + apart(self._shunts_mva).sum(axis=1)

    def add_case(self, path: Path, operation: CaseOperation, whole_base_mw: float) -> None:
        """The flows of each frame, and the rows that make their demands add up to what the units draw."""
        tableau, nodes, n_steps = operation.tableau, self._nodes, operation.tableau.n_steps
        most = self.most_demand_mva(operation)
        demands = [self._add_frame((*path, ("network", frame.label)), frame, most) for frame in self._frames]
        node, step, draw = tableau.columns.node, tableau.columns.step, tableau.columns.draw
        own = np.flatnonzero((node >= nodes.start) & (node < nodes.stop))
        places, shape = ((node[own] - nodes.start) * n_steps + step[own], own), (len(self._buses) * n_steps, len(node))
        for side, (power, part) in enumerate(zip(_POWERS, (np.real, np.imag), strict=True)):
            fixed = part(tableau.fixed_demand[:, nodes]).T.ravel() * whole_base_mw
            self._named.add_rows(
                by_step(path, [(f"drawn_{power}", bus) for bus in self._buses], n_steps),
                fixed,
                fixed,
                *((1, np.split(demand, 2)[side].ravel()) for demand in demands),
                (sparse.coo_array((-part(draw[own]), places), shape=shape), operation.columns),
                _in_every_step(-part(self._shunts_mva), self._shunt_columns, n_steps),
            )

    def _add_frame(self, path: Path, frame: _Frame, most_mva: np.ndarray) -> np.ndarray:
        """Returns the columns of its demands, [P of each node and then Q, step]."""
        named, network, n_steps, n_nodes = self._named, frame.network, len(most_mva), len(self._buses)
        matrix, inputs, constant, limits = network.equations
        # The network counts flows in units of the base power.
        unit = np.where(np.arange(len(constant)) < 2 * n_nodes, self._base_mw, 1.0)
        states = self._state_names(frame)
        kept = np.flatnonzero([state != "angle" or "max_va_degree" in network.kind for state, _, _ in states])

        def in_mw(rows: sparse.csr_array, factor: np.ndarray) -> sparse.csr_array:
            return (sparse.diags_array(factor) @ rows @ sparse.diags_array(1 / unit)).tocsr()

        demand_items = [(f"demand_{power}", bus) for power in _POWERS for bus in self._buses]
        demand = named.add_columns(by_step(path, demand_items, n_steps)).reshape(-1, n_steps)
        if len(self._frames) > 1:
            self._only_if(path, demand_items, demand, np.vstack([most_mva.real.T, most_mva.imag.T]), frame.chosen)
        state = named.add_columns(by_step(path, [states[at][::2] for at in kept], n_steps)).reshape(-1, n_steps)
        parts = self._split_flows(path, state, network.flows_and_voltages(most_mva)[0])

        equations = [_by_step(in_mw(matrix, unit)[kept][:, kept], state)]
        equations.append(_by_step(-(sparse.diags_array(unit / self._base_mw) @ inputs).tocsr()[kept], demand))
        equations.append(_in_every_step(-(unit * constant)[kept, None], np.array([frame.chosen]), n_steps))
        for option, (node, part) in parts.items():
            added_pu = self._upgrades.effects.z_pu[option] * (np.arange(n_nodes) == node)
            equations.append(
                _by_step(in_mw(network.impedance_terms(added_pu), unit)[kept][:, [node, n_nodes + node]], part)
            )
        named.add_rows(by_step(path, [states[at][1:] for at in kept], n_steps), 0, 0, *equations)

        factor = np.where(abs(limits[:, : 2 * n_nodes]).sum(axis=1) > 0, self._base_mw, 1.0)
        caps = network.caps(np.arange(len(network)), np.zeros(len(network), dtype=int)) * factor
        self._add_limits(path, frame, in_mw(limits, factor)[:, kept], caps, state, parts)
        return demand

    def _state_names(self, frame: _Frame) -> list[tuple[str, str, tuple]]:
        """Each state's name, that of its equation, and its key."""
        names = list[tuple[str, str, tuple]]((*pair, bus) for pair in _STATES.items() for bus in self._buses)
        for bound in voltage_bounds(frame.feeder, self._base_mw):
            anchor = self._buses[0 if bound.anchor == SLACK else bound.anchor]
            names.append(("regulated_squared_vm", "regulated_drop", (bound.kind, *anchor, *self._buses[bound.node])))
        return names

    def _split_flows(self, path: Path, state: np.ndarray, most_mva: np.ndarray) -> dict[int, tuple[int, np.ndarray]]:
        """By plain option, its node and the columns of its part of the flow into that, [P and Q, step]."""
        upgrades, n_steps, parts = self._upgrades, len(most_mva), {}
        for element in np.unique(upgrades.element[self._plain]).tolist():
            node, options = int(upgrades.node[element]), np.flatnonzero(upgrades.element == element).tolist()
            most = np.array([most_mva[:, node].real, most_mva[:, node].imag])
            for option in options:
                items = [(f"part_{power}", self._option_keys[option]) for power in _POWERS]
                parts[option] = node, self._named.add_columns(by_step(path, items, n_steps)).reshape(2, -1)
                self._only_if(path, items, parts[option][1], most, self._chosen[option])
            names = by_step(path, [(f"parts_{power}", self._buses[node]) for power in _POWERS], n_steps)
            whole = -1, state[[node, len(self._buses) + node]].ravel()
            self._named.add_rows(names, 0, 0, whole, *((1, parts[option][1].ravel()) for option in options))
        return parts

    def _add_limits(
        self,
        path: Path,
        frame: _Frame,
        limits: sparse.csr_array,
        caps: np.ndarray,
        state: np.ndarray,
        parts: dict[int, tuple[int, np.ndarray]],
    ) -> None:
        """A rating that upgrades change applies to each option's part of the flow. Its rows are numbered by side."""
        network, n_steps = frame.network, state.shape[1]

        def add(rows: np.ndarray, keys: Iterable[tuple], body: Term, caps: np.ndarray, chosen: int) -> None:
            items = _numbered([(str(kind), key) for kind, key in zip(network.kind[rows], keys, strict=True)])
            room = _in_every_step(-caps[:, None], np.array([chosen]), n_steps)
            self._named.add_rows(by_step(path, items, n_steps), -np.inf, 0, body, room)

        upgraded = np.isin(network.kind, RATINGS) & np.isin(network.node, [node for node, _ in parts.values()])
        rows = np.flatnonzero(~upgraded)
        elements = [element_of(frame.feeder, network.kind[row], network.node[row]) for row in rows]
        add(rows, elements, _by_step(limits[rows], state), caps[rows], frame.chosen)
        for option, (node, part) in parts.items():
            rating_mva = self._upgrades.effects.rating_mva[option]
            if len(rows := np.flatnonzero(upgraded & (network.node == node))) and np.isfinite(rating_mva):
                body = _by_step(limits[rows][:, [node, len(self._buses) + node]], part)
                own_caps = caps[rows] * rating_mva / frame.feeder.limits.rating_mva[node]
                add(rows, [self._option_keys[option]] * len(rows), body, own_caps, self._chosen[option])

    def _only_if(
        self, path: Path, items: list[tuple[str, tuple]], columns: np.ndarray, most: np.ndarray, chosen: int
    ) -> None:
        """Columns [item, step] are zero unless another is 1. ``most`` bounds their magnitudes."""
        for side, sign in (("min", -1), ("max", 1)):
            names = by_step(path, [(f"{component}_{side}", key) for component, key in items], columns.shape[1])
            self._named.add_rows(
                names, -np.inf, 0, (sign, columns.ravel()), (-most.ravel(), np.full(most.size, chosen))
            )


def _by_step(matrix: sparse.csr_array, columns: np.ndarray) -> Term:
    """The same rows in each step, over columns [item, step]."""
    return sparse.kron(matrix, sparse.eye_array(columns.shape[1]), format="coo"), columns.ravel()


def _in_every_step(matrix: np.ndarray, columns: np.ndarray, n_steps: int) -> Term:
    """The same for columns that all steps share."""
    return sparse.kron(sparse.coo_array(matrix), np.ones((n_steps, 1)), format="coo"), columns


def _numbered(items: list[tuple[str, tuple]]) -> list[tuple[str, tuple]]:
    """Each key with the count of its earlier occurrences."""
    seen: Counter[tuple] = Counter()
    found = []
    for item in items:
        found.append((item[0], (*item[1], seen[item])))
        seen[item] += 1
    return found
