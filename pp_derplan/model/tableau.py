"""The operation of all units over one horizon, as matrices."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from pp_derplan.model.ac_limits import AcLimits
from pp_derplan.model.alternatives import Choice
from pp_derplan.model.network import LIMIT_TOLERANCE, Network
from pp_derplan.model.program import Program
from pp_derplan.model.template import ONE
from pp_derplan.resources.kind import rounded_up

#: In ``Columns.oversteps``: the decision is no overstep.
NO_LIMIT = -1
#: An overstep below this, in units of the base power, is the LP's rounding.
_NO_OVERSTEP = 1e-7


@dataclass(frozen=True)
class Bound:
    """Bounds that each are a factor times one entry of the design, or times 1 where the index is ``ONE``."""

    factor: np.ndarray
    index: np.ndarray

    def at(self, design: np.ndarray) -> np.ndarray:
        return self.factor * np.append(design, 1)[self.index]

    def __getitem__(self, keep: np.ndarray) -> "Bound":
        return Bound(self.factor[keep], self.index[keep])

    def slope(self, price: np.ndarray, n_design: int) -> np.ndarray:
        """The gradient of price · bound with respect to the design."""
        sized = self.index != ONE
        # Of no entries at all, bincount returns integers.
        return np.bincount(self.index[sized], price[sized] * self.factor[sized], minlength=n_design).astype(float)


@dataclass(frozen=True)
class Columns:
    """The decisions."""

    cost: np.ndarray
    #: The cost of what is available, used or not. A load has its unserved price here, and minus that in ``cost``.
    forgone: np.ndarray
    preference: np.ndarray
    lower: Bound
    #: To be multiplied by the availability, which is 1 for a decision that has none.
    upper: Bound
    available: np.ndarray
    #: P + jQ drawn from the node. A node of -1 is outside the network.
    draw: np.ndarray
    node: np.ndarray
    step: np.ndarray
    #: The row of the power balance that the decision's island has in its step.
    balance: np.ndarray
    unit: np.ndarray
    #: The offset to the decision that may not be positive together with this one, or 0.
    rival: np.ndarray
    #: The limit that it oversteps, or ``NO_LIMIT``.
    oversteps: np.ndarray

    @property
    def sheddable(self) -> np.ndarray:
        return (self.forgone > 0) & (self.draw.real >= 0) & (self.node >= 0)

    def select(self, keep: np.ndarray) -> "Columns":
        return Columns(**{name: values[keep] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Rows:
    """The power balances come first, then other rows that units share (unit -1), then the units' own."""

    lower: Bound
    upper: Bound
    unit: np.ndarray
    #: Whether the row holds anyway once rivals exclude each other.
    relaxing: np.ndarray

    @property
    def ties(self) -> np.ndarray:
        """A unit's own inequalities. Each caps its reactive power in one step."""
        return (self.unit >= 0) & ~self.relaxing & np.isinf(self.lower.factor)

    def select(self, keep: np.ndarray) -> "Rows":
        return Rows(**{name: values[keep] for name, values in vars(self).items()})


class LimitRows(Protocol):
    """Linear rows over the nodes' demands: a lossless ``Network``, or ``AcRows``."""

    n_nodes: int

    def names(self, rows: np.ndarray) -> np.ndarray: ...
    def scales(self, rows: np.ndarray) -> np.ndarray: ...
    def sensitivity(self, rows: np.ndarray) -> np.ndarray: ...
    def room_at(self, row: np.ndarray, step: np.ndarray) -> np.ndarray: ...
    def stands_for(self, rows: np.ndarray) -> np.ndarray: ...
    def on_losses(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


def _no_units() -> np.ndarray:
    return np.empty(0, dtype=int)


@dataclass(frozen=True)
class Roles:
    """The units that the limits treat apart from the rest, each in order."""

    #: By island, the one that stands for its losses.
    losses: np.ndarray = field(default_factory=_no_units)
    #: Those that are admittances, and the step in which each is switched; NaN for any share.
    switched: np.ndarray = field(default_factory=_no_units)
    switching_steps: np.ndarray = field(default_factory=_no_units)
    #: The generators that must not be curtailed, and the names of those limits.
    firm: np.ndarray = field(default_factory=_no_units)
    firm_names: np.ndarray = field(default_factory=_no_units)
    #: What curtailing those costs beyond its real price.
    firm_penalty: float = 0
    #: The units of all generators, which customer each is, and the place of the growth that they count under.
    generators: np.ndarray = field(default_factory=_no_units)
    customers: np.ndarray = field(default_factory=_no_units)
    growth: int = 0
    #: For each kind of plant, its units and how many of them may be built.
    sites: tuple[tuple[np.ndarray, int], ...] = ()


@dataclass(frozen=True)
class Tableau:
    """One situation's linear programme, less the network's rows. A design sets its bounds."""

    columns: Columns
    rows: Rows
    matrix: sparse.csr_array
    #: What no decision changes, complex [step, node].
    fixed_demand: np.ndarray
    n_balances: int
    #: The upgrades that it is made for, if any are on offer; and the names of the limits that are given up.
    choice: Choice | None = None
    waived: np.ndarray = field(default_factory=_no_units)
    roles: Roles = field(default_factory=Roles)
    #: The limits of AC, if those apply in place of the lossless network's; and whether a relaxation of them does.
    ac: AcLimits | None = None
    is_relaxed: bool = False
    #: The most that each size of a design can be.
    largest: np.ndarray = field(default_factory=_no_units)

    @property
    def n_steps(self) -> int:
        return len(self.fixed_demand)

    def select(self, units: np.ndarray) -> tuple["Tableau", np.ndarray]:
        """The tableau of some units, given as a mask, and where its columns lie in this one."""
        columns = np.flatnonzero(units[self.columns.unit])
        rows = np.flatnonzero(np.append(units, True)[self.rows.unit])
        matrix = self.matrix[rows][:, columns]
        return replace(self, columns=self.columns.select(columns), rows=self.rows.select(rows), matrix=matrix), columns

    def priced_at(self, cost: np.ndarray, forgone: np.ndarray | float = 0) -> "Tableau":
        """With these costs of its decisions in place of all others."""
        return replace(self, columns=replace(self.columns, cost=cost, forgone=forgone + np.zeros(len(cost))))

    def program(self, design: np.ndarray, available: np.ndarray) -> Program:
        """The linear programme for a design, without the network's limits."""
        columns, rows = self.columns, self.rows
        return Program(
            columns.cost,
            columns.lower.at(design),
            columns.upper.at(design) * available,
            self.matrix,
            rows.lower.at(design),
            rows.upper.at(design),
            np.zeros(len(available), dtype=bool),
            float(columns.forgone @ available),
        )

    @cached_property
    def shared(self) -> sparse.csr_array:
        """The rows that units share, transposed."""
        return self.matrix[: int((self.rows.unit < 0).sum())].T.tocsr()

    @property
    def tariff_rows(self) -> np.ndarray:
        """Those of each register's peaks, then those of the feed-in; each laid out as the balances are."""
        n_shared = self.shared.shape[1]
        first = self.n_balances + int((self.rows.upper.index[:n_shared] != ONE).sum())
        return np.arange(first, n_shared)

    @property
    def row_steps(self) -> np.ndarray | None:
        """The step of each row, or -1 for an empty one; None if a row holds decisions of different steps."""
        step, counts = self.columns.step[self.matrix.indices], np.diff(self.matrix.indptr)
        first = np.where(counts > 0, np.append(step, -1)[self.matrix.indptr[:-1]], -1)
        return first if (step == np.repeat(first, counts)).all() else None

    @cached_property
    def rivals(self) -> np.ndarray:
        """The pairs of columns that exclude each other, [pair, 2]."""
        first = np.flatnonzero(self.columns.rival > 0)
        return np.column_stack([first, first + self.columns.rival[first]])

    @cached_property
    def reactive(self) -> np.ndarray:
        """The columns of inverters: they draw no P, and any row that they have is a tie."""
        in_others = abs(self.matrix[np.flatnonzero(~self.rows.ties)]).sum(axis=0) > 0
        return (self.columns.upper.index != ONE) & (self.columns.draw.real == 0) & ~in_others

    @cached_property
    def connected(self) -> np.ndarray:
        """The columns that draw from a node, [step, column]."""
        columns = np.flatnonzero(self.columns.node >= 0)
        return columns[np.argsort(self.columns.step[columns], kind="stable")].reshape(self.n_steps, -1)

    @cached_property
    def sited_units(self) -> np.ndarray:
        """Those that must be built, in the order of their sites."""
        return np.unique(self.columns.unit[self.columns.upper.index != ONE])

    def alike(self, units: np.ndarray) -> list[list[int]]:
        """The units grouped by all that describes their operation, other than their place."""
        columns, rows, matrix = self.columns, self.rows, self.matrix
        groups: dict[bytes, list[int]] = {}
        for unit in units.tolist():
            own, own_rows = (slice(*np.searchsorted(owner, [unit, unit + 1])) for owner in (columns.unit, rows.unit))
            numbers = [columns.cost[own], columns.available[own], columns.draw[own]]
            numbers += [bound.factor[own] for bound in (columns.lower, columns.upper)]
            numbers += [bound.factor[own_rows] for bound in (rows.lower, rows.upper)]
            numbers.append(matrix.data[matrix.indptr[own_rows.start] : matrix.indptr[own_rows.stop]])
            groups.setdefault(b"".join(part.tobytes() for part in numbers), []).append(unit)
        return list(groups.values())

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """Complex values of the columns, summed to [step, node]."""
        sums = np.empty(self.fixed_demand.size + 1, dtype=complex)
        sums.real, sums.imag = (np.bincount(self._places, part, len(sums)) for part in (values.real, values.imag))
        return sums[:-1].reshape(self.fixed_demand.shape)

    @cached_property
    def _places(self) -> np.ndarray:
        """For each column, step × nodes + node; or the place after all those, if it is outside the network."""
        step, node = self.columns.step, self.columns.node
        return np.where(node >= 0, step * self.fixed_demand.shape[1] + node, self.fixed_demand.size)

    def demand(self, decisions: np.ndarray) -> np.ndarray:
        return self.fixed_demand + self.by_node(self.columns.draw * decisions)

    @cached_property
    def is_switched(self) -> np.ndarray:
        """By column, whether AC takes it as an admittance."""
        return np.isin(self.columns.unit, self.roles.switched) & (self.ac is not None)

    @cached_property
    def is_firm(self) -> np.ndarray:
        return np.isin(self.columns.unit, self.roles.firm)

    @cached_property
    def losses(self) -> np.ndarray:
        """Their columns, [step, island]."""
        return np.flatnonzero(np.isin(self.columns.unit, self.roles.losses)).reshape(-1, self.n_steps).T

    @cached_property
    def sensed_at(self) -> np.ndarray:
        """For each column, its place in a limit's sensitivity."""
        return self.columns.node + self.fixed_demand.shape[1] * self.is_switched

    def ac_demand(self, decisions: np.ndarray, in_whole_steps: bool) -> tuple[np.ndarray, np.ndarray]:
        """The demand, and the reactive power of the switched shunts in it."""
        if not len(switched := np.flatnonzero(self.is_switched)):
            return self.demand(decisions), np.zeros(self.fixed_demand.shape)
        if in_whole_steps:
            step = self.roles.switching_steps[np.searchsorted(self.roles.switched, self.columns.unit[switched])]
            decisions = decisions.copy()
            decisions[switched] = rounded_up(decisions[switched], step)
        return self.demand(decisions), self.by_node(self.columns.draw * decisions * self.is_switched).imag

    def relief(self, decisions: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """For some of the network's rows, each in a step: the decision that oversteps it, or 0."""
        own = self.columns.oversteps[self.reliefs] * self.n_steps + self.columns.step[self.reliefs]
        wanted = rows * self.n_steps + steps
        place = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where(own[place] == wanted, decisions[self.reliefs[place]], 0) if len(own) else np.zeros(len(rows))

    def reliefs_of(self, ac: AcLimits, decisions: np.ndarray) -> np.ndarray:
        """[row of AC, step]: what the decisions take off its excess, as oversteps or as the losses that they count."""
        relief = np.zeros((len(ac), self.n_steps))
        rows = self.columns.oversteps[self.reliefs]
        relief[rows, self.columns.step[self.reliefs]] = decisions[self.reliefs] / ac.scales(rows)
        relief[ac.first_loss :] = np.vstack([decisions[self.losses].T, -decisions[self.losses].T])
        return relief[ac.first :]

    def excess_bound(self, network: Network, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """At least the network's excess [row, step], for decisions in ranges of some width around a centre."""
        draw = self.columns.draw
        radius = self.by_node((abs(draw.real) + 1j * abs(draw.imag)) * width / 2)
        return network.excess_bound(self.demand(centre), radius)

    @cached_property
    def reliefs(self) -> np.ndarray:
        """The columns that overstep one of the network's rows."""
        return np.flatnonzero((self.columns.oversteps != NO_LIMIT) & (self.columns.node >= 0))

    def excess(self, network: Network, decisions: np.ndarray) -> np.ndarray:
        """How far each limit is broken, beyond the overstep that the decisions allow; [row, step]."""
        return self._relieved(network, decisions, np.arange(len(network)), network.excess(self.demand(decisions)))

    def near_excess(self, network: Network, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for only those rows that may be broken, as in ``Network.near_excess``."""
        rows, excess = network.near_excess(self.demand(decisions))
        return rows, self._relieved(network, decisions, rows, excess)

    def _relieved(self, network: Network, decisions: np.ndarray, rows: np.ndarray, excess: np.ndarray) -> np.ndarray:
        if len(self.reliefs):
            reliefs = self.reliefs[np.isin(self.columns.oversteps[self.reliefs], rows)]
            relieved, which = np.unique(self.columns.oversteps[reliefs], return_inverse=True)
            place = np.searchsorted(rows, relieved)[which], self.columns.step[reliefs]
            excess[place] -= decisions[reliefs] / network.scales(relieved)[which]
        return excess

    @cached_property
    def priced_oversteps(self) -> np.ndarray:
        return (self.columns.oversteps != NO_LIMIT) & (self.columns.cost > 0)

    def overstepped(self, decisions: np.ndarray) -> np.ndarray:
        """The limits, numbered limit × steps + step, whose overstep the decisions pay for."""
        columns = self.columns
        paid = self.priced_oversteps & (decisions > _NO_OVERSTEP)
        return columns.oversteps[paid] * self.n_steps + columns.step[paid]

    def curtailed(self, decisions: np.ndarray, available: np.ndarray) -> np.ndarray:
        """The generators that must not be curtailed and are, numbered name × steps + step."""
        own = np.flatnonzero(self.is_firm & (available - decisions > _NO_OVERSTEP))
        names = self.roles.firm_names[np.searchsorted(self.roles.firm, self.columns.unit[own])]
        return names * self.n_steps + self.columns.step[own]

    def out_of_reach(self, network: Network, design: np.ndarray) -> np.ndarray:
        """The limits, numbered by name, that stay broken though every decision of a design does its best for them.

        Those of AC are not linear, so only an operation can tell.
        """
        if self.ac is not None:
            return np.empty(0, dtype=int)
        columns = self.columns
        limits = np.unique(self.overstepped(np.where(columns.node >= 0, columns.upper.factor, 0)))
        values, room, _ = self.limit_values(network, limits)
        most = np.where(columns.oversteps == NO_LIMIT, columns.upper.at(design) * columns.available, 0)
        best = (np.minimum(values, 0) * most[self.connected[limits % self.n_steps]]).sum(axis=1)
        return self.named(network, limits[best > room + _NO_OVERSTEP])

    def named(self, network: LimitRows, limits: np.ndarray) -> np.ndarray:
        """From limit × steps + step to name × steps + step."""
        return network.names(limits // self.n_steps) * self.n_steps + limits % self.n_steps

    def limit_values(self, network: LimitRows, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Limits, numbered row × steps + step: their coefficients on their steps' connected columns, their room, and
        the scale that each was given.
        """
        row, step = np.divmod(limits, self.n_steps)
        scale = network.scales(row)
        sensitivity = network.sensitivity(row) * scale[:, None]
        columns = self.connected[step]
        values = (np.take_along_axis(sensitivity, self.sensed_at[columns], axis=1) * self.columns.draw[columns]).real
        values -= self.columns.oversteps[columns] == network.stands_for(row)[:, None]
        fixed = (sensitivity[:, : network.n_nodes] * self.fixed_demand[step]).real.sum(axis=1)
        room = network.room_at(row, step) * scale - fixed
        return values, np.where(room < -LIMIT_TOLERANCE * scale, room, np.maximum(room, 0)), scale

    def limit_rows(self, network: LimitRows, limits: np.ndarray) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The same as ``matrix @ decisions <= room``."""
        values, room, scale = self.limit_values(network, limits)
        row, step = np.divmod(limits, self.n_steps)
        columns = self.connected[step]
        if self.losses.size:
            island, factor = network.on_losses(row)
            values, columns = np.column_stack([values, factor]), np.column_stack([columns, self.losses[step, island]])
        entries = values.ravel(), columns.ravel(), np.arange(len(limits) + 1) * values.shape[1]
        matrix = sparse.csr_array(entries, shape=(len(limits), self.matrix.shape[1]))
        matrix.eliminate_zeros()
        return matrix, room, scale
