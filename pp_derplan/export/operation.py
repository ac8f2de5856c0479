"""One case's operation: the compiled statements of all units, in MW and MWh and under the statements' own names."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pp_derplan.export.investment import InvestmentPart
from pp_derplan.export.named import Name, NamedProgram, Path, Term, by_step
from pp_derplan.model.fleet import Layout
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Bound, Tableau
from pp_derplan.model.template import ONE

#: The search puts a price on a broken limit and on missed autonomy. Here both are constraints.
_PRICED = ("overstep", "shortfall")
#: The tariff's rows in their order, by the fleet that they come with.
_TARIFF_ROWS = {"peak": "peak_limit", "new_feed_in": "feed_in_limit"}


class CaseOperation:
    """Adds its variables when it is made. Its rows follow, once it is known what upgrades add to the balances."""

    def __init__(
        self, named: NamedProgram, path: Path, system: System, first: InvestmentPart, tableau: Tableau, layout: Layout
    ) -> None:
        self._named, self._path, self._system, self._first, self._layout = named, path, system, first, layout
        self._substations = [system.feeder.supply_element[root] for root in system.feeder.roots]
        fleets = [fleet for fleet in layout.units if fleet not in _PRICED]
        self._units = [((*path, fleet), fleet, key) for fleet in fleets for key in self._keys(fleet)]
        units = np.concatenate([layout.units[fleet] for fleet in fleets])
        self.tableau = tableau.select(np.isin(np.arange(layout.n_units), units))[0]
        self._names = [
            name
            for own, fleet, key in self._units
            for name in by_step(own, [(decision, key) for decision in layout.decisions(fleet)], tableau.n_steps)
        ]
        columns = self.tableau.columns
        upper = Bound(columns.upper.factor * columns.available, columns.upper.index)
        self._bounds = (
            Bound(np.where(self.tableau.is_firm, upper.factor, columns.lower.factor), columns.lower.index),
            upper,
        )
        #: The largest magnitude of each decision, in MW or MWh.
        self._most = system.base_mw * np.maximum(*(abs(bound.at(first.largest)) for bound in self._bounds))
        self.columns = named.add_columns(self._names, *self._constants(*self._bounds))

    def _keys(self, fleet: str) -> list[tuple]:
        """What names each unit: a candidate's index, or an element's table and index."""
        system = self._system
        customers = {"demand": system.consumers, "generation": system.generators, "flexible": system.flexible}
        if fleet in customers:
            return system.customers.index[customers[fleet]].tolist()
        sites = {kind.name: [(index,) for index in rows.index.tolist()] for kind, rows in system.sites.items()}
        if fleet in ("peak", "beyond_peak"):
            return [(*register, *key) for key in self._substations for register in self._registers("peak")]
        return sites.get(fleet, self._substations)

    def _registers(self, fleet: str) -> list[tuple]:
        """What tells apart the tariff's rows that come with a fleet: the name of a charge, if there are several."""
        billing = self._system.meter.billing
        names = billing.window_steps if billing and fleet == "peak" else ()
        return [(name,) for name in names] if len(names) > 1 else [()]

    def _constants(self, lower: Bound, upper: Bound) -> tuple[np.ndarray, np.ndarray]:
        low, high = (
            np.where(_is_sized(bound), free, bound.factor * self._system.base_mw)
            for bound, free in ((lower, -np.inf), (upper, np.inf))
        )
        return low, high

    @property
    def most_demand_mva(self) -> np.ndarray:
        """[step, node]: bounds on the magnitudes of P and of Q, whatever is built and however it is operated."""
        columns = self.tableau.columns
        most = np.where(columns.node >= 0, self._most, 0)
        return apart(self.tableau.fixed_demand) * self._system.base_mw + self.tableau.by_node(
            apart(columns.draw) * most
        )

    def generation(self) -> tuple[np.ndarray, np.ndarray]:
        """[step, generator]: the columns of what is used, and what is offered in MW."""
        used = self._layout.columns("generation", "used")
        return self.columns[used], self.tableau.columns.available[used] * self._system.base_mw

    def add_rows(self, added_to_balances: Term) -> None:
        tableau, names = self.tableau, self._row_names()
        lower, upper = self._constants(tableau.rows.lower, tableau.rows.upper)
        balances, others = slice(tableau.n_balances), slice(tableau.n_balances, None)
        for rows, terms in ((balances, [added_to_balances]), (others, [])):
            self._named.add_rows(names[rows], lower[rows], upper[rows], (tableau.matrix[rows], self.columns), *terms)
        self._add_sized(names, tableau.matrix, tableau.rows.lower, tableau.rows.upper)
        self._add_sized(self._names, sparse.eye_array(len(self.columns), format="csr"), *self._bounds)
        self._exclude(tableau.rivals, self._most[tableau.rivals])

    def _row_names(self) -> list[Name]:
        layout, n_steps = self._layout, self.tableau.n_steps
        names = by_step(self._path, [("power_balance", key) for key in self._substations], n_steps)
        names += [Name(self._path, "autonomy", ())] * ("shortfall" in layout.units)
        for fleet, component in _TARIFF_ROWS.items():
            for register in self._registers(fleet) if fleet in layout.units else ():
                names += by_step(self._path, [(component, (*register, *key)) for key in self._substations], n_steps)
        return names + [
            Name(path, component, (*key, *index))
            for path, fleet, key in self._units
            for component, index in layout.row_names(fleet)
        ]

    def _add_sized(self, names: Sequence[Name], matrix: sparse.csr_array, lower: Bound, upper: Bound) -> None:
        """The bounds that are a factor times an entry of the design, as rows."""
        for side, bound, span in (("min", lower, (0, np.inf)), ("max", upper, (-np.inf, 0))):
            sized = np.flatnonzero(_is_sized(bound))
            own = [names[place]._replace(component=f"{names[place].component}_{side}") for place in sized.tolist()]
            on_design = -bound.factor[sized], self._first.design[bound.index[sized]]
            self._named.add_rows(own, *span, (matrix[sized], self.columns), on_design)

    def _exclude(self, pairs: np.ndarray, most: np.ndarray) -> None:
        """A binary ``mode`` for each pair of decisions: 1 where the first may be positive, 0 where the second may."""
        first, second = ([self._names[place] for place in side] for side in pairs.T)
        modes = self._named.add_columns([name._replace(component="mode") for name in first], 0, 1, integer=True)
        for side, (names, sign) in enumerate(((first, -1), (second, 1))):
            own = [name._replace(component=f"{name.component}_mode") for name in names]
            room = side * most[:, side]
            self._named.add_rows(own, -np.inf, room, (1, self.columns[pairs[:, side]]), (sign * most[:, side], modes))

    def add_cost(self, yearly_factor: float) -> None:
        """``yearly_factor`` turns the tableau's objective into the case's part of the yearly cost."""
        columns, is_free = self.tableau.columns, ~self.tableau.is_firm
        self._named.add_to(
            "operating_cost", yearly_factor * columns.cost * is_free / self._system.base_mw, self.columns
        )
        self._named.add_to(
            "operating_cost", yearly_factor * (columns.forgone * is_free) @ columns.available, self._named.one
        )

    def add_premium(self, steps: Steps, hours_per_year: float, most_import_mw: np.ndarray) -> None:
        """Where export pays more than import costs, pay the difference, and forbid buying and selling at once.

        The tableau pays no more for export than it charges for import. ``most_import_mw`` is [step, island].
        """
        premium = steps.export_price_per_mwh - steps.price_per_mwh
        paid = np.flatnonzero(premium > 0)
        pairs = np.column_stack([self._layout.columns("substation", way)[paid].ravel() for way in ("bought", "sold")])
        yearly = np.repeat(hours_per_year * premium[paid], len(self._substations))
        self._named.add_to("operating_cost", -yearly, self.columns[pairs[:, 1]])
        most = most_import_mw + np.maximum(self._system.least_import, 0) * self._system.base_mw
        self._exclude(pairs, np.repeat(most[paid].reshape(-1, 1), 2, axis=1))


def add_allowances(
    named: NamedProgram, system: System, growth: int, cases: Sequence[tuple[float, CaseOperation]]
) -> None:
    """``max_curtailment_percent`` for each generator, over the weighted cases of one growth."""
    terms, offered_mw = [], np.zeros(len(system.generators))
    for weight, operation in cases:
        columns, available_mw = operation.generation()
        terms += [(weight, in_step) for in_step in columns]
        offered_mw += weight * available_mw.sum(axis=0)
    names = [Name((), "max_curtailment", (*key, growth)) for key in system.customers.index[system.generators]]
    named.add_rows(names, (1 - (system.options.max_curtailment_percent or 0) / 100) * offered_mw, np.inf, *terms)


def apart(values: np.ndarray) -> np.ndarray:
    """The magnitudes of the real and of the imaginary parts."""
    return abs(values.real) + 1j * abs(values.imag)


def _is_sized(bound: Bound) -> np.ndarray:
    """Zero times a size is a constant."""
    return (bound.index != ONE) & (bound.factor != 0)
