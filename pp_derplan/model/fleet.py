"""Stacks the units of all resources into one tableau, and finds them in it again."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pp_derplan.model.tableau import NO_LIMIT, Bound, Columns, Rows, Tableau
from pp_derplan.model.template_parts import ONE, StepLink, Template, evaluate

#: In ``Fleet.register``: the unit counts in all. In ``Fleet.summed_in``: the step is in no row.
EVERY_REGISTER = NO_ROW = -1


@dataclass(frozen=True)
class Fleet:
    """The units of one resource."""

    template: Template
    #: Each unit's node, or -1 outside the network; and the island whose power balance it joins.
    node: np.ndarray
    island: np.ndarray
    #: The statement's data, each broadcast to [unit, step].
    given: Mapping[str, ArrayLike]
    #: Each unit's entries of the design, [unit, size].
    sizes: np.ndarray = field(default_factory=lambda: np.empty((1, 0), dtype=int))
    #: The limit that each unit oversteps.
    oversteps: np.ndarray = field(default_factory=lambda: np.array([NO_LIMIT]))
    #: The one register of the meter in whose rows each unit counts, if it does not count in all.
    register: np.ndarray = field(default_factory=lambda: np.array([EVERY_REGISTER]))
    #: For a fleet that gives a tariff's rows their room, [unit, step]: the step in whose row each is summed. By default
    #: that is its own.
    summed_in: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.node)

    def bound(self, terms: np.ndarray, data: np.ndarray) -> Bound:
        entries = np.full((len(self), self.sizes.shape[1] + 1), ONE)
        entries[:, :-1] = self.sizes
        return Bound(evaluate(terms, data).ravel(), entries[:, terms["variable"]].ravel())

    def each(self, values: ArrayLike) -> np.ndarray:
        """A value for each column, from values that broadcast to [unit, column]."""
        return np.broadcast_to(values, (len(self), self.template.n_columns)).ravel()


class Layout:
    """Where each fleet lies in its tableau."""

    def __init__(self, fleets: Mapping[str, Fleet], tableau: Tableau) -> None:
        self._n_shared_rows = int((tableau.rows.unit < 0).sum())
        self._columns: dict[str, np.ndarray] = {}
        self._templates = {name: fleet.template for name, fleet in fleets.items()}
        self.units: dict[str, np.ndarray] = {}
        self.n_columns = self.n_units = 0
        for name, fleet in fleets.items():
            shape = (len(fleet), fleet.template.n_columns)
            self._columns[name] = self.n_columns + np.arange(np.prod(shape)).reshape(shape)
            self.units[name] = self.n_units + np.arange(len(fleet))
            self.n_columns += self._columns[name].size
            self.n_units += len(fleet)

    @property
    def links(self) -> dict[str, StepLink]:
        """Of the fleets that have a level, and any units."""
        return {name: own.link for name, own in self._templates.items() if own.link and len(self.units[name])}

    def link_rows(self, fleet: str) -> np.ndarray:
        """Those that carry a fleet's levels into each step, [step, unit]. They count from the tableau's first row."""
        template, first = self._templates[fleet], self._n_shared_rows
        for name in itertools.takewhile(lambda name: name != fleet, self.units):
            first += len(self.units[name]) * len(self._templates[name].relaxing)
        first += self.links[fleet].constraint * template.n_steps
        return first + np.arange(template.n_steps)[:, None] + np.arange(len(self.units[fleet])) * len(template.relaxing)

    def decisions(self, fleet: str) -> list[str]:
        return self._templates[fleet].decisions

    def row_names(self, fleet: str) -> list[tuple[str, tuple]]:
        return self._templates[fleet].row_names

    def columns(self, fleet: str, decision: str) -> np.ndarray:
        """[step, unit]"""
        template = self._templates[fleet]
        start = template.decisions.index(decision) * template.n_steps
        return self._columns[fleet][:, start : start + template.n_steps].T


def stack(fleets: Mapping[str, Fleet], fixed_demand: np.ndarray, island: np.ndarray, cap: int | None = None) -> Tableau:
    """The tableau of some fleets. ``cap`` is the entry of the design that bounds their dependence, if any."""
    n_steps = len(fixed_demand)
    first_units = np.cumsum([0, *map(len, fleets.values())])
    parts = [_Part(fleet, first) for fleet, first in zip(fleets.values(), first_units, strict=False)]
    columns = Columns(**_joined([vars(part.columns) for part in parts]))

    n_balances = (island.max() + 1) * n_steps
    everything = np.arange(len(columns.cost))
    shared = [sparse.csr_array((columns.draw.real, (columns.balance, everything)), shape=(n_balances, len(everything)))]
    balance = Bound(balances(fixed_demand, island), np.full(n_balances, ONE))
    rows = [Rows(balance, balance, np.full(n_balances, -1), np.zeros(n_balances, dtype=bool))]
    if cap is not None:
        shared.append(sparse.csr_array(np.concatenate([part.sums["dependence"] for part in parts])[None, :]))
        unbounded, capped = Bound(np.array([-np.inf]), np.array([ONE])), Bound(np.ones(1), np.array([cap]))
        rows.append(Rows(unbounded, capped, np.array([-1]), np.array([False])))
    for name, fleet in (("metered", "peak"), ("fed_in", "new_feed_in")):
        for block in _tariff_rows(fleets, parts, columns, name, fleets[fleet]) if fleet in fleets else ():
            shared.append(block)
            unbounded, zero = (Bound(np.full(n_balances, value), balance.index) for value in (-np.inf, 0.0))
            rows.append(replace(rows[0], lower=unbounded, upper=zero))
    rows += [part.rows for part in parts]
    matrix = sparse.vstack([*shared, sparse.block_diag([part.matrix for part in parts])], format="csr")
    matrix.eliminate_zeros()
    return Tableau(columns, Rows(**_joined([vars(part) for part in rows])), matrix, fixed_demand, n_balances)


def _tariff_rows(
    fleets: Mapping[str, Fleet], parts: Sequence["_Part"], columns: Columns, expression: str, room: Fleet
) -> Iterator[sparse.csr_array]:
    """For each register of the fleet that gives the ``room``, the sums of an expression, laid out as the balances."""
    values, n_steps = np.concatenate([part.sums[expression] for part in parts]), room.template.n_steps
    used = np.flatnonzero(values)
    by_unit = np.concatenate([np.broadcast_to(fleet.register, len(fleet)) for fleet in fleets.values()])
    register, balance = by_unit[columns.unit[used]], columns.balance[used]
    first_rows = balance - columns.step[used]
    summed_in = np.tile(np.arange(n_steps), (len(room), 1)) if room.summed_in is None else room.summed_in
    for own in np.unique(room.register):
        row_steps = summed_in[np.broadcast_to(room.register == own, len(room))].ravel()
        step = row_steps[balance]
        kept = (step != NO_ROW) & ((register == own) | (register == EVERY_REGISTER))
        places = (first_rows + step)[kept], used[kept]
        yield sparse.csr_array((values[used[kept]], places), shape=(len(row_steps), len(values)))


def balances(fixed_demand: np.ndarray, island: np.ndarray) -> np.ndarray:
    """What the decisions must draw in each island and step."""
    n_steps = len(fixed_demand)
    return -np.bincount((island * n_steps + np.arange(n_steps)[:, None]).ravel(), fixed_demand.real.ravel())


def with_fixed_demand(tableau: Tableau, fixed_demand: np.ndarray, traded: np.ndarray, island: np.ndarray) -> Tableau:
    """``traded`` is the part of it that the power balances have."""

    def changed(bound: Bound) -> Bound:
        return Bound(np.r_[balances(traded, island), bound.factor[tableau.n_balances :]], bound.index)

    rows = replace(tableau.rows, lower=changed(tableau.rows.lower), upper=changed(tableau.rows.upper))
    return replace(tableau, rows=rows, fixed_demand=fixed_demand)


class _Part:
    """One fleet's columns and own rows."""

    def __init__(self, fleet: Fleet, first_unit: int) -> None:
        template, n_units = fleet.template, len(fleet)
        data = template.data(n_units, fleet.given)
        sums = {name: template.by_column(terms, data) for name, terms in template.expressions.items()}
        available = np.ones((n_units, template.n_columns))
        available[:, template.limited] = fleet.given.get("available", 1)
        rival = np.zeros(template.n_columns, dtype=int)
        rival[template.exclusive] = np.diff(template.exclusive) * [1, -1]
        step = np.arange(template.n_columns) % template.n_steps
        unit = np.arange(n_units)[:, None]
        self.sums = sums
        self.columns = Columns(
            cost=sums["cost"],
            forgone=template.by_column(template.forgone, data),
            preference=sums["preference"],
            lower=fleet.bound(template.lower, data),
            upper=fleet.bound(template.upper, data),
            available=available.ravel(),
            draw=sums["p"] + 1j * sums["q"],
            node=fleet.each(fleet.node[:, None]),
            step=fleet.each(step),
            balance=fleet.each(fleet.island[:, None] * template.n_steps + step),
            unit=fleet.each(first_unit + unit),
            rival=fleet.each(rival),
            oversteps=fleet.each(fleet.oversteps[:, None]),
        )
        n_rows, entries = len(template.relaxing), template.entries
        self.rows = Rows(
            fleet.bound(template.row_lower, data),
            fleet.bound(template.row_upper, data),
            np.repeat(first_unit + unit, n_rows),
            np.tile(template.relaxing, n_units),
        )
        places = ((unit * n_rows + entries["row"]).ravel(), (unit * template.n_columns + entries["variable"]).ravel())
        shape = (n_units * n_rows, n_units * template.n_columns)
        self.matrix = sparse.coo_array((evaluate(entries, data).ravel(), places), shape=shape)


def _joined(parts: Sequence[Mapping]) -> dict:
    def join(values: list) -> np.ndarray | Bound:
        if isinstance(values[0], Bound):
            return Bound(**_joined([vars(value) for value in values]))
        return np.concatenate(values)

    return {name: join([part[name] for part in parts]) for name in parts[0]}
