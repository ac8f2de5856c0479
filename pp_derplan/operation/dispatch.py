"""An operation as tables, in MW and currency."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.steps import Steps, customers
from pp_derplan.model.system import HOURS_PER_YEAR, System
from pp_derplan.operation.limit_words import describe_limit
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.recourse import Outcome

#: A power below this share of the base is the LP's rounding, and is reported as zero.
_ROUNDING = 1e-7
SHEDDING_COLUMNS = ["case", "step", "element", "index", "bus", "unserved_mw", "limit"]
#: The quantities of a dispatch that have one column each, and come first.
PRICES = ("price_per_mwh", "export_price_per_mwh")
TOTALS = (*PRICES, "demand_mw", "generation_mw", "import_mw", "export_mw", "unserved_mw", "curtailed_mw")


@dataclass(frozen=True)
class Operation:
    """A design's operation through some horizons, a row for each step."""

    #: Columns (quantity, element), as in ``Plan.dispatch``.
    dispatch: pd.DataFrame
    #: The hours of a year that each row stands for.
    hours_per_year: np.ndarray
    #: Per year.
    operating_cost: float
    #: A row for each load and step with unserved power, and the limit that binds there.
    shedding: pd.DataFrame
    #: The horizons that broke a limit in AC, and were operated again within tighter ones.
    reoperated: tuple[str, ...] = ()

    def energy_mwh(self, quantity: str) -> float:
        """A year's sum of one of the dispatch's powers."""
        return (
            float(np.sum(self.hours_per_year @ self.dispatch[quantity].to_numpy()))
            if quantity in self.dispatch
            else 0.0
        )

    @property
    def autonomy_percent(self) -> float:
        """1 − (imported + unserved energy) / demanded energy; 100 where nothing is demanded."""
        demand = self.energy_mwh("demand_mw")
        return 100 * (1 - (self.energy_mwh("import_mw") + self.energy_mwh("unserved_mw")) / demand) if demand else 100.0


class Tabulator:
    """Takes the horizons one by one, so that a long history need not keep its matrices."""

    def __init__(self, system: System, design: np.ndarray) -> None:
        self._system, self._weather = system, system.sites.weather
        self._main_mw = {kind: design[at[:, 0]] * system.base_mw for kind, at in system.sites.entries.items()}
        self._blocks: list[dict[str, tuple[Sequence, np.ndarray]]] = []
        self._hours: list[np.ndarray] = []
        self._shedding: list[tuple] = []
        self._cost = 0.0
        self._n_rows = 0

    def add(self, steps: Steps, layout: Layout, outcome: Outcome, weight: float) -> None:
        system = self._system
        decisions = np.where(abs(outcome.decisions) > _ROUNDING / 100, outcome.decisions, 0) * system.base_mw

        def read(fleet: str, decision: str) -> np.ndarray:
            return decisions[layout.columns(fleet, decision)]

        unserved, curtailed = np.zeros((2, len(steps), len(system.customers)))
        available = system.availability(steps)
        for lost, which, fleet in (
            (unserved, system.consumers, "demand"),
            (curtailed, system.generators, "generation"),
        ):
            missing = available[fleet, "used"] * system.base_mw - read(fleet, "used")
            lost[:, which] = np.where(missing > _ROUNDING * system.base_mw, missing, 0)
        traded = read("substation", "bought") - read("substation", "sold")
        totals = {
            "price_per_mwh": steps.price_per_mwh,
            "export_price_per_mwh": steps.export_price_per_mwh,
            "demand_mw": np.maximum(steps.customer_mva.real, 0).sum(axis=1),
            "generation_mw": np.maximum(-steps.customer_mva.real, 0).sum(axis=1),
            "import_mw": np.maximum(traded, 0).sum(axis=1),
            "export_mw": np.maximum(-traded, 0).sum(axis=1),
            "unserved_mw": unserved.sum(axis=1),
            "curtailed_mw": curtailed.sum(axis=1),
        }
        block: dict[str, tuple[Sequence, np.ndarray]] = {name: ([""], totals[name][:, None]) for name in TOTALS}
        for kind, size in self._main_mw.items():
            available_mw = steps.pv_pu[:, self._weather[kind]] * (size if kind.weathered else 0)
            for name, values in zip(
                kind.quantities, kind.dispatch(partial(read, kind.name), available_mw), strict=True
            ):
                block[name] = system.sites[kind].index[size > 0], values[:, size > 0]
        served = steps.customer_mva + (curtailed - unserved) * (1 + 1j * steps.q_per_p)
        block |= _by_table(system.customers.index, served * system.customers.sign.to_numpy(), "")
        block |= _by_table(system.feeder.storages.index, steps.existing_storage_mva, "existing_")
        self._blocks.append(block)
        self._note_shedding(unserved, layout, outcome)
        self._hours.append(np.full(len(steps), weight * HOURS_PER_YEAR / len(steps)))
        self._cost += float(weight * outcome.cost * system.base_cost(len(steps)))
        self._n_rows += len(steps)

    def _note_shedding(self, unserved: np.ndarray, layout: Layout, outcome: Outcome) -> None:
        system, columns = self._system, layout.columns("demand", "used")
        for step in np.flatnonzero(unserved.any(axis=1)):
            shed = np.flatnonzero(unserved[step, system.consumers])
            here = outcome.limits % len(unserved) == step
            rows = outcome.limits[here] // len(unserved)
            nodes = system.customers.node.to_numpy()[system.consumers[shed]]
            draw = outcome.stage.columns.draw[columns[step, shed]]
            blame = -outcome.limit_duals[here, None] * (system.network.sensitivity(rows)[:, nodes] * draw).real
            for customer, node, share in zip(system.consumers[shed], nodes, blame.T, strict=True):
                limit = "none: the price is above the unserved-energy price"
                if share.max(initial=0) > 0:
                    row = rows[share.argmax()]
                    limit = describe_limit(system.feeder, system.network.kind[row], system.network.node[row])
                bus = system.feeder.node_element[node][1]
                self._shedding.append(
                    (self._n_rows + step, *system.customers.index[customer], bus, unserved[step, customer], limit)
                )

    def operation(self, cases: Sequence[str]) -> Operation:
        """The rows so far, as so many cases of equal length."""
        index = pd.MultiIndex.from_product([cases, range(self._n_rows // len(cases))], names=["case", "step"])
        first = self._blocks[0]
        columns = [(name, element) for name, (elements, _) in first.items() for element in elements]
        values = np.vstack([np.hstack([block[name][1] for name in first]) for block in self._blocks])
        dispatch = pd.DataFrame(values + 0.0, index, pd.MultiIndex.from_tuples(columns, names=["quantity", "element"]))
        shedding = pd.DataFrame([(*index[row], *rest) for row, *rest in self._shedding], columns=SHEDDING_COLUMNS)
        return Operation(dispatch, np.concatenate(self._hours), self._cost, shedding)


def dispatch_columns(feeder: Feeder, built: Sites) -> pd.MultiIndex:
    """The columns that a ``Tabulator`` gives for this feeder and these sites, in its order."""
    elements: dict[str, Sequence] = dict.fromkeys(TOTALS, ("",))
    elements |= {name: rows.index.tolist() for kind, rows in built.items() for name in kind.quantities}
    for prefix, index in (("", customers(feeder).index), ("existing_", feeder.storages.index)):
        elements |= {name: own for name, (own, _) in _by_table(index, np.empty((0, len(index))), prefix).items()}
    columns = [(name, element) for name, own in elements.items() for element in own]
    return pd.MultiIndex.from_tuples(columns, names=["quantity", "element"])


def _by_table(elements: pd.Index, power_mva: np.ndarray, prefix: str) -> dict[str, tuple[Sequence, np.ndarray]]:
    block: dict[str, tuple[Sequence, np.ndarray]] = {}
    for table in dict.fromkeys(table for table, _ in elements):
        own = [place for place, (name, _) in enumerate(elements) if name == table]
        indices = [int(index) for _, index in elements[own]]
        block[f"{prefix}{table}_p_mw"] = indices, power_mva.real[:, own]
        block[f"{prefix}{table}_q_mvar"] = indices, power_mva.imag[:, own]
    return block
