"""Turns a solver's design into tables in the user's units."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.investment import offers, yearly_share
from pp_derplan.model.network import LIMIT_KINDS
from pp_derplan.model.steps import Steps, joined
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator
from pp_derplan.operation.limit_words import UNKEPT_COLUMNS, correction_table, element_of
from pp_derplan.operation.operate import Operator
from pp_derplan.operation.own_cases import own_cases
from pp_derplan.options import SOLVER_GAP
from pp_derplan.plan.plan import Plan, site_fields
from pp_derplan.plan.plan_schema import PEAK_COLUMNS, no_peaks
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.provenance import provenance
from pp_derplan.planning.tally import Tally
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.upgrades import no_upgrades
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.trial import Trial

_COSTS = ["lower_bound", "upper_bound", "best_cost"]


@dataclass(frozen=True)
class Built:
    """A design, operated in its worst case found."""

    prepared: Prepared
    #: With the design's upgrades.
    system: System
    #: The sizes in MW and MWh, and the rest as the solver has it.
    design: np.ndarray
    horizons: list[Steps]
    operation: Operation
    #: The cost of each horizon, in scaled units.
    costs: np.ndarray
    #: The operation's part of the year, and the figures of the recorded days, which have the rest.
    share: float = 1
    recorded: Sequence[Tally] = ()

    @classmethod
    def of(
        cls, prepared: Prepared, layout: Layout, trial: Trial, vertex: np.ndarray, outcomes: list[Outcome]
    ) -> "Built":
        formulation, system = prepared.formulation, prepared.system.upgraded(trial.design, for_ac=True)
        horizons = formulation.at(vertex)
        tabulator = Tabulator(system, trial.design, joined(horizons), len(horizons[0]))
        for horizon, scenario in enumerate(formulation.scenario_of):
            tabulator.put(horizon, layout, outcomes[scenario])
        cases = list(formulation.days) if prepared.options.method == "perfect" else formulation.labels
        design = trial.design.copy()
        for offer in offers(system.sites, prepared.options):
            # Scaling there and back must not leave a size a rounding error outside its range.
            sizes = design[offer.entries] * system.base_mw
            design[offer.entries] = np.clip(sizes, offer.smallest, offer.largest) * sizes.any(axis=1, keepdims=True)
        return cls(prepared, system, design, horizons, tabulator.operation(cases, formulation.weights), tabulator.costs)

    @property
    def sites(self) -> Sites:
        """The candidates that are built, with their sizes."""
        return self.prepared.sites.built(self.design)

    @property
    def upgrades(self) -> pd.DataFrame:
        choice = self.system.choice
        return no_upgrades() if choice is None else choice.alternatives.rows[self.design[choice.entries] > 0]

    def _overnight(self, yearly: bool) -> float:
        options, upgrades = self.prepared.options, self.upgrades
        parts = [(o.overnight(self.design[o.entries]), o.yearly_share) for o in offers(self.prepared.sites, options)]
        parts.append((upgrades.capex.to_numpy(), yearly_share(upgrades, options)))
        return float(sum((capex * (share if yearly else 1)).sum() for capex, share in parts))

    @cached_property
    def tally(self) -> Tally:
        return Tally.total([Tally.of(self.operation, self.share), *self.recorded])

    @property
    def investment_cost(self) -> float:
        return self._overnight(yearly=True)

    @property
    def peaks(self) -> pd.DataFrame:
        system, billing = self.system, self.system.meter.billing
        if billing is None:
            return no_peaks()
        peak, island = np.indices(system.meter.peaks.shape).reshape(2, -1)
        sources = np.array([system.feeder.supply_element[root][1] for root in system.feeder.roots], dtype=int)
        peak_pu = self.design[system.meter.peaks]
        columns = sources[island], np.array(billing.period, dtype=object)[peak], billing.growth_percent[peak]
        figures = (peak_pu * system.base_mw).ravel(), (peak_pu * system.peak_prices).ravel()
        return pd.DataFrame(dict(zip(PEAK_COLUMNS, (*columns, *figures), strict=True)))

    @property
    def operating_cost(self) -> float:
        return self.tally.cost + float((self.design[self.system.meter.peaks] * self.system.peak_prices).sum())

    @property
    def operator(self) -> Operator:
        """Under the current limits."""
        system = self.system
        return Operator(system.feeder, self.sites, system.options, system.network.values)

    @property
    def cost(self) -> float:
        return self.investment_cost + self.operating_cost

    def own_demand_mva(self) -> np.ndarray:
        """What the nodes draw in the design's own cases, under the current limits."""
        operator = self.operator
        cases = own_cases(operator, self.prepared.uncertainty, self.operation.dispatch, self.operation.shedding)
        return operator.node_demand_mva(cases.dispatch)

    def plan(self, record: Record, upper: float, **verdicts: object) -> Plan:
        """``verdicts`` are the plan's status, its runtime and what AC found."""
        prepared, operation, sites, tally = self.prepared, self.operation, self.sites, self.tally
        base_cost = prepared.system.base_cost(len(self.horizons[0]))
        history = pd.DataFrame(map(asdict, record.history)).rename_axis("iteration")
        history[_COSTS] *= base_cost
        return Plan(
            **site_fields(sites, prepared.sites),
            upgrades=self.upgrades,
            corrections=correction_table(self.system.feeder, self.system.own_limits, self.system.network.values),
            investment_cost=self.investment_cost,
            operating_cost=self.operating_cost,
            peaks=self.peaks,
            capex=self._overnight(yearly=False),
            # Widening a bound keeps it true. This one only ever absorbs the LPs' rounding.
            lower_bound=float(min(record.lower * base_cost, self.cost)),
            upper_bound=float(max(upper * base_cost, self.cost)),
            unserved_mwh=float(tally.energy_mwh["unserved_mw"]),
            curtailed_mwh=float(tally.energy_mwh["curtailed_mw"]),
            autonomy_percent=(tally if prepared.options.method == "history" else operation).autonomy_percent,
            dispatch=operation.dispatch,
            worst_case=self._worst_case(),
            history=history,
            shedding=tally.shedding,
            options=asdict(prepared.options),
            uncertainty=prepared.uncertainty,
            provenance=provenance(prepared),
            **verdicts,  # type: ignore[arg-type]
        )

    def _worst_case(self) -> pd.DataFrame:
        prepared, steps = self.prepared, self.horizons[0]
        if prepared.options.method not in ("sro", "aro", "arso"):
            return pd.DataFrame()
        loads = prepared.system.feeder.loads.index
        columns: dict[tuple[str, int | str], np.ndarray] = {
            (f"{table}_p_mw", int(index)): steps.customer_mva.real[:, place]
            for place, (table, index) in enumerate(loads)
        }
        if prepared.options.method != "arso":
            columns |= {("pv_pu", name): steps.pv_pu[:, place] for place, name in enumerate(prepared.sun_names)}
        if not columns:
            return pd.DataFrame()
        return pd.DataFrame(columns).rename_axis(index="step", columns=["quantity", "element"])


def unkept_table(feeder: Feeder, names: np.ndarray) -> pd.DataFrame:
    named = [(LIMIT_KINDS[name // feeder.n_nodes], name % feeder.n_nodes) for name in names.tolist()]
    rows = dict.fromkeys((*element_of(feeder, kind, node), kind) for kind, node in named)
    return pd.DataFrame(list(rows), columns=UNKEPT_COLUMNS)


def status_of(plan: Plan, why_stopped: str) -> str:
    """A plan is optimal if it meets the gap, unless the run was cut short before it held in AC and in the history."""
    unfinished = (plan.options["enforce_ac"] and not plan.holds_in_ac) or plan.held_to_history is False
    meets_gap = plan.gap <= max(plan.options["gap"], SOLVER_GAP)
    return "optimal" if meets_gap and not (unfinished and why_stopped != "stalled") else why_stopped
