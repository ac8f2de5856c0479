"""An operation as tables, in MW and currency."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.ends import ByFleet
from pp_derplan.model.fleet import Layout
from pp_derplan.model.limits import Limit
from pp_derplan.model.network import LIMIT_KINDS
from pp_derplan.model.ration import BEYOND
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import customers, joined
from pp_derplan.model.system import HOURS_PER_YEAR, System
from pp_derplan.operation.curtailed import Curtailed
from pp_derplan.operation.limit_words import describe_limit
from pp_derplan.operation.node_demand import follow_curves
from pp_derplan.operation.waiting import waiting_loads
from pp_derplan.resources import flexible
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.lumped import Spread
from pp_derplan.solve.recourse import NO_POWER, Outcome
from pp_derplan.solve.situation_lp import SituationLp

#: The fleets that the tables need, besides the plants.
_READ = ("substation", "demand", "generation", "flexible", "beyond_peak")
#: Why an ordinary load is shed where no limit binds, and why a flexible one is.
_TOO_DEAR = "none: the price is above the unserved-energy price"
TOO_LATE = "none in this step: it cannot be drawn in time"
#: A decision below this is written as zero. It lies far below ``NO_POWER``, so that no load seems shed by that.
_NO_DECISION = NO_POWER / 100
SHEDDING_COLUMNS = ["case", "step", "element", "index", "bus", "unserved_mw", "limit"]
#: The quantities of a dispatch that have one column each, and come first.
PRICES = ("price_per_mwh", "export_price_per_mwh")
TOTALS = (*PRICES, "demand_mw", "generation_mw", "import_mw", "export_mw", "unserved_mw", "curtailed_mw")


@dataclass(frozen=True)
class Operation:
    """A design's operation through some situations, a row for each step."""

    #: Columns (quantity, element), as in ``Plan.dispatch``.
    dispatch: pd.DataFrame
    #: The hours of a year that each row stands for.
    hours_per_year: np.ndarray
    #: Per year.
    operating_cost: float
    #: A row for each load and step with unserved power, and the limit that binds there.
    shedding: pd.DataFrame
    #: The cases whose operation a limit of AC has shaped.
    reoperated: tuple[str, ...] = ()
    #: The cases that break one, with their largest excess as a share of the limit.
    unmended: dict[str, float] = field(default_factory=dict)
    #: By case, the generators that it curtails against ``max_curtailment_percent``.
    unkept: dict[str, list[Limit]] = field(default_factory=dict)
    #: [row, island], and the part of the cost that is a penalty for going beyond a peak.
    import_mw: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    penalty: float = 0
    #: The part of the cost that is a demand charge, once the peaks are billed.
    peak_cost: float = 0
    #: For a planner, in scaled units: each case's cost.
    costs: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: The places of the cases whose cost a limit may have raised, and of those that pay for overstepping one.
    limited: frozenset[int] = frozenset()
    overstepping: frozenset[int] = frozenset()
    #: By fleet, in scaled units, the levels before each case and after the last, and their prices: [midnight, unit].
    levels: ByFleet = field(default_factory=dict)
    level_prices: ByFleet = field(default_factory=dict)
    #: None for an operation that was put together from tables.
    curtailed: Curtailed | None = None

    def energy_mwh(self, quantity: str) -> float:
        """A year's sum of one of the dispatch's powers."""
        if quantity not in self.dispatch:
            return 0.0
        return float(np.sum(self.hours_per_year @ self.dispatch[quantity].to_numpy()))

    @property
    def autonomy_percent(self) -> float:
        return autonomy_percent(self.energy_mwh)


def autonomy_percent(energy_mwh: Callable[[str], float]) -> float:
    """1 − (imported + unserved energy) / demanded energy; 100 where nothing is demanded."""
    demand = energy_mwh("demand_mw")
    return float(100 * (1 - (energy_mwh("import_mw") + energy_mwh("unserved_mw")) / demand)) if demand else 100.0


def _in_mw(system: System, decisions: np.ndarray) -> np.ndarray:
    return np.where(abs(decisions) > _NO_DECISION, decisions, 0) * system.base_mw


class Tabulator:
    """Takes the outcomes of some horizons one by one, so that a long history need not keep its matrices."""

    def __init__(
        self, system: System, design: np.ndarray, situations: Sequence[Situation], spread: Spread | None = None
    ):
        """A situation that is given no outcome keeps that of the ``spread``."""
        self._design, self._situations, self._n_steps = design, situations, len(situations[0].steps)
        self._system, self._steps = system, (steps := joined([situation.steps for situation in situations]))
        self._sizes_mw = {kind: design[at] * system.base_mw for kind, at in system.sites.entries.items()}
        self._decisions, self._level_prices = (spread.decisions, spread.level_prices) if spread else ({}, {})
        self._levels = dict(spread.levels) if spread else {}
        #: By step, in scaled units.
        self.costs = spread.costs if spread else np.zeros(len(steps))
        #: By step: whether a limit may have raised the cost, and whether one is overstepped at a price.
        self._limited, self._overstepping = np.zeros((2, len(steps)), dtype=bool)
        #: By step: whether a limit of AC has a price, ``Solved.severity``, and the penalty on firm generators.
        self._mended, self._unmended, self._firm_penalty = np.zeros((3, len(steps)))
        self._unkept: dict[int, list[Limit]] = {}
        self._shedding: dict[int, list[tuple]] = {}

    def rows(self, horizon: int) -> slice:
        return slice(horizon * self._n_steps, (horizon + 1) * self._n_steps)

    def put(self, horizon: int, lp: SituationLp, outcome: Outcome) -> None:
        rows, layout = self.rows(horizon), lp.layout
        steps = np.arange(self._n_steps)
        self._limited[rows] = np.isin(steps, outcome.limits % self._n_steps) | ("overstep" in layout.units)
        self._overstepping[rows] = np.isin(steps, outcome.unkept % self._n_steps)
        part, values = outcome.part, outcome.solution.values
        if part.ac is not None:
            is_limit = outcome.network.names(outcome.limits // self._n_steps) >= 0
            self._mended[rows] = np.isin(steps, outcome.limits[is_limit] % self._n_steps)
            self._unmended[rows] = outcome.severity
        curtailed = (outcome.available - values) * part.is_firm
        self._firm_penalty[rows] = part.roles.firm_penalty * np.bincount(part.columns.step, curtailed)
        for limit, own in lp.by_limit(part.curtailed(values, outcome.available)).items() if curtailed.any() else ():
            for step in own.tolist():
                self._unkept.setdefault(rows.start + step, []).append(limit)
        for fleet, link in layout.links.items():
            self._levels[fleet] = link.decision
            prices = link.factor * outcome.row_duals[layout.link_rows(fleet)]
            self._level_prices.setdefault(fleet, np.zeros((len(self._steps), prices.shape[1])))[rows] = prices
        for fleet in layout.units.keys() & {*_READ, *(kind.name for kind in self._sizes_mw)}:
            for name in layout.decisions(fleet):
                values = outcome.decisions[layout.columns(fleet, name)]
                if (fleet, name) not in self._decisions:
                    self._decisions[fleet, name] = np.zeros((len(self._steps), values.shape[1]))
                self._decisions[fleet, name][rows] = values
        self.costs[rows] = outcome.costs_by_step - self._surcharge(lp, outcome)
        self._shedding[horizon] = list(self._shed(rows.start, layout, outcome))

    def _surcharge(self, lp: SituationLp, outcome: Outcome) -> np.ndarray | float:
        """By step, what the terms of a ration have added to the cost."""
        system, layout, columns = self._system, lp.layout, outcome.tableau.columns
        if (ration := lp.situation.ration) is None:
            return 0
        used = layout.columns("generation", "used")
        price = ration.price_per_mwh[lp.situation.growth, system.generators] / system.base_price
        beyond = layout.columns(BEYOND, "mw") if BEYOND in layout.units else used[:, :0]
        return (columns.available - outcome.decisions)[used] @ price + (columns.cost * outcome.decisions)[beyond].sum(
            axis=1
        )

    def _read(self, fleet: str, decision: str, n_units: int = 0) -> np.ndarray:
        return _in_mw(self._system, self._decisions.get((fleet, decision), np.zeros((len(self._steps), n_units))))

    def _block(self) -> tuple[dict[str, tuple[Sequence, np.ndarray]], np.ndarray]:
        """The dispatch's columns by quantity, and what is curtailed, [step, customer]."""
        system, steps, read = self._system, self._steps, self._read
        unserved, curtailed = np.zeros((2, len(steps), len(system.customers)))
        available = system.availability(steps)
        for lost, which, fleet in (
            (unserved, system.consumers, "demand"),
            (curtailed, system.generators, "generation"),
        ):
            missing = available[fleet, "used"] * system.base_mw - read(fleet, "used")
            lost[:, which] = np.where(missing > NO_POWER * system.base_mw, missing, 0)
        waiting = np.zeros(unserved.shape)
        if len(which := system.flexible):
            kept, drawn, backlog = (read("flexible", name) for name in ("kept", "drawn", "backlog"))
            missing, waiting[:, which] = steps.flexible_mw[:, which] - kept, kept - drawn
            unserved[:, which] += np.where(missing > NO_POWER * system.base_mw, missing, 0)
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
        for kind, sizes in self._sizes_mw.items():
            rows, built, own = system.sites[kind], sizes.any(axis=1), partial(read, kind.name, n_units=len(sizes))
            available_mw = steps.pv_pu[:, system.sites.weather[kind]] * (sizes[:, 0] if kind.weathered else 0)
            for name, values in zip(kind.quantities, kind.dispatch(own, available_mw), strict=True):
                block[name] = rows.index[built], values[:, built]
            if (built := built & kind.gives_q(rows)).any():
                block[kind.reactive] = rows.index[built], kind.sign * kind.drawn_mvar(own, rows)[:, built]
        if len(which := system.flexible):
            loads = system.customers.index[which].get_level_values("index")
            block |= dict(zip(flexible.QUANTITIES, ((loads, drawn), (loads, backlog)), strict=True))
        served = steps.customer_mva + (curtailed - unserved - waiting) * (1 + 1j * steps.q_per_p)
        block |= _by_table(system.customers.index, served * system.customers.sign.to_numpy(), "")
        block |= _by_table(system.feeder.storages.index, steps.existing_storage_mva, "existing_")
        return block, curtailed

    def _shed(self, first_row: int, layout: Layout, outcome: Outcome) -> Iterator[tuple]:
        system, steps = self._system, self._steps[first_row : first_row + self._n_steps]
        which, columns = system.consumers, layout.columns("demand", "used")
        asked = system.availability(steps)["demand", "used"]
        unserved, drawing = asked - outcome.decisions[columns], columns
        if len(system.flexible):
            lost = (
                steps.flexible_mw[:, system.flexible] / system.base_mw
                - outcome.decisions[layout.columns("flexible", "kept")]
            )
            which, unserved = np.r_[which, system.flexible], np.hstack([unserved, lost])
            drawing = np.hstack([columns, layout.columns("flexible", "drawn")])
        for step in np.flatnonzero((unserved > NO_POWER).any(axis=1)):
            shed = np.flatnonzero(unserved[step] > NO_POWER)
            here = (outcome.limits % len(unserved) == step) & np.isin(
                outcome.network.kind[outcome.limits // len(unserved)], LIMIT_KINDS
            )
            rows = outcome.limits[here] // len(unserved)
            nodes = system.customers.node.to_numpy()[which[shed]]
            draw = outcome.tableau.columns.draw[drawing[step, shed]]
            blame = -outcome.limit_duals[here, None] * (outcome.network.sensitivity(rows)[:, nodes] * draw).real
            for place, node, share in zip(shed, nodes, blame.T, strict=True):
                limit = _TOO_DEAR if place < len(system.consumers) else TOO_LATE
                if share.max(initial=0) > 0:
                    row = rows[share.argmax()]
                    limit = describe_limit(system.feeder, outcome.network.kind[row], outcome.network.node[row])
                customer, bus = system.customers.index[which[place]], system.feeder.node_element[node][1]
                yield first_row + step, *customer, bus, unserved[step, place] * system.base_mw, limit

    def operation(self, kept: np.ndarray | None = None) -> Operation:
        """That of all cases, or of the consecutive ones whose places are ``kept``."""
        system, cases = self._system, [case for situation in self._situations for case in situation.day_labels]
        n_days = len(cases) // len(self._situations) if kept is None else 1
        kept, n_steps = np.arange(len(cases)) if kept is None else kept, len(self._steps) // len(cases)
        rows, labels = slice(kept[0] * n_steps, (kept[-1] + 1) * n_steps), cases[kept[0] : kept[-1] + 1]
        index = pd.MultiIndex.from_product([labels, range(n_steps)], names=["case", "step"])
        block, curtailed_mw = self._block()
        columns = [(name, element) for name, (elements, _) in block.items() for element in elements]
        values = np.hstack([values[rows] for _, values in block.values()])
        dispatch = pd.DataFrame(values + 0.0, index, pd.MultiIndex.from_tuples(columns, names=["quantity", "element"]))
        follow_curves(system.feeder, system.sites.built(self._design), dispatch)
        shed = [each for horizon in sorted(self._shedding) for each in self._shedding[horizon]]
        shed = [(*index[row - rows.start], *rest) for row, *rest in shed if rows.start <= row < rows.stop]
        hours = (
            np.repeat([each.weight for each in self._situations], self._n_steps)[rows] * HOURS_PER_YEAR / self._n_steps
        )
        traded_mw = self._read("substation", "bought") - self._read("substation", "sold")
        per_hour = (
            self.costs - self._firm_penalty
        ) * system.base_mw * system.base_price - self._steps.overstated_per_hour(traded_mw)
        beyond_mwh = hours @ self._read("beyond_peak", "mw")[rows].sum(axis=1)

        def by_case(of_steps: np.ndarray) -> np.ndarray:
            return of_steps[rows].reshape(len(kept), n_steps)

        unkept: dict[str, list[Limit]] = {}
        for row, limits in self._unkept.items():
            if rows.start <= row < rows.stop:
                case = labels[(row - rows.start) // n_steps]
                unkept[case] = list(dict.fromkeys([*unkept.get(case, ()), *limits]))
        growth = np.repeat([each.growth for each in self._situations], len(cases) // len(self._situations))[kept]
        offered_mw = np.zeros(curtailed_mw.shape)
        offered_mw[:, system.generators] = system.availability(self._steps)["generation", "used"] * system.base_mw
        curtailed = Curtailed(
            np.array(labels, dtype=object),
            np.repeat(np.array(labels[::n_days], dtype=object), n_days),
            growth,
            hours.reshape(len(kept), n_steps).sum(axis=1) / HOURS_PER_YEAR,
            by_case(per_hour).mean(axis=1),
            *(own[rows].reshape(len(kept), n_steps, -1).mean(axis=1) for own in (offered_mw, curtailed_mw)),
        )
        midnights = np.arange(rows.start, rows.stop + 1, n_steps)
        return Operation(
            dispatch,
            hours,
            float(hours @ per_hour[rows]),
            pd.DataFrame(shed, columns=SHEDDING_COLUMNS),
            reoperated=tuple(label for label, own in zip(labels, by_case(self._mended), strict=True) if own.any()),
            unmended={
                label: own.max() for label, own in zip(labels, by_case(self._unmended), strict=True) if own.any()
            },
            unkept=unkept,
            import_mw=np.maximum(traded_mw[rows], 0),
            penalty=float(beyond_mwh * system.meter.penalty * system.base_price),
            costs=by_case(self.costs).sum(axis=1),
            limited=frozenset(np.flatnonzero(by_case(self._limited).any(axis=1)).tolist()),
            overstepping=frozenset(np.flatnonzero(by_case(self._overstepping).any(axis=1)).tolist()),
            levels={fleet: self._decisions[fleet, name][midnights - 1] for fleet, name in self._levels.items()},
            level_prices={fleet: own[midnights % len(own)] for fleet, own in self._level_prices.items()},
            curtailed=curtailed,
        )


def dispatch_columns(feeder: Feeder, built: Sites, step_hours: float) -> pd.MultiIndex:
    """The columns that a ``Tabulator`` gives for this feeder and these sites, in its order."""
    elements: dict[str, Sequence] = dict.fromkeys(TOTALS, ("",))
    for kind, rows in built.items():
        elements |= dict.fromkeys(kind.quantities, rows.index.tolist())
        elements[kind.reactive] = rows.index[kind.gives_q(rows)].tolist()
    elements |= dict.fromkeys(flexible.QUANTITIES, waiting_loads(feeder, step_hours))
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
