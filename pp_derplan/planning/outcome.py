"""Turns a solver's design into tables in the user's units."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_derplan.model.investment import offers, yearly_share
from pp_derplan.model.limits import Limit
from pp_derplan.model.network import FIRM
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.islands import stacked
from pp_derplan.operation.limit_words import N_MINUS_1, UNKEPT_COLUMNS, correction_table
from pp_derplan.operation.operate import operate
from pp_derplan.operation.operator import Operator
from pp_derplan.operation.own_cases import own_cases
from pp_derplan.plan.plan import Plan, site_fields
from pp_derplan.plan.plan_schema import HISTORY_COSTS, PEAK_COLUMNS, no_peaks
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.offered_settings import settings_among, upgrades_among
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.provenance import provenance
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart, Tally
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.upgrades import no_upgrades
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.record import Record
from pp_derplan.solve.situation_lp import SituationLp
from pp_derplan.solve.solver import Solver
from pp_derplan.solve.trial import Trial


@dataclass(frozen=True)
class Built:
    """A design, operated in its worst case found."""

    study: Study
    trial: Trial
    #: With the design's upgrades.
    system: System
    #: The sizes in MW and MWh, and the rest as the solver has it.
    design: np.ndarray
    #: The method's own situations after the adversary's moves, and their operation as if they were the whole year.
    situations: list[Situation]
    operation: Operation
    #: The operations of the recorded days, which have the rest of the year.
    recorded: Sequence[PassPart]
    #: Whether those are all the days that the study has. Of a long history, they may be only the joined ones.
    is_whole: bool
    #: The generators that lose more than a ``max_curtailment_percent`` above 0.
    overdrawn: Sequence[Limit]

    @classmethod
    def of(cls, study: Study, solver: Solver, trial: Trial, whole: bool, clock: Clock) -> "Built":
        prepared, formulation, vertex = study.prepared, study.prepared.formulation, solver.worst_case(trial)
        system, adversary = study.system.upgraded(trial.design, for_ac=True), solver.adversary.at(trial.design)
        situations = [study.own(each.after(vertex)) for each in formulation.situations]
        problem, milp, days = adversary.problem, solver.milp_if_time, adversary.recorded
        modes, shift = dict(enumerate(trial.modes or ())), problem.moves @ vertex
        lps = [
            SituationLp(each, problem.layout, adversary.recourses[k], shift, modes.get(k), problem.fixed_modes)
            for each, k in zip(situations, formulation.scenario_of.tolist(), strict=True)
        ]
        assert isinstance(days, JoinedDays)
        with clock.suspended():
            if days.allowances is not None and (whole or not days.is_long_history):
                found = days.allowances.operated(trial.design, solver.search.milp)
                operation, recorded, is_whole = found.operation.own, found.operation.recorded, True
            else:
                operation = operate(system, trial.design, situations, milp, lps=lps)
                recorded, is_whole = days.operated(trial.design, solver.search.milp, whole)
        design = trial.design.copy()
        for offer in offers(system.sites, prepared.options):
            # Scaling there and back must not leave a size a rounding error outside its range.
            sizes = design[offer.entries] * system.base_mw
            design[offer.entries] = np.clip(sizes, offer.smallest, offer.largest) * sizes.any(axis=1, keepdims=True)
        return cls(
            study, trial, system, design, situations, operation, recorded, is_whole, days.overdrawn(trial.design)
        )

    @property
    def prepared(self) -> Prepared:
        return self.study.prepared

    @property
    def base_cost(self) -> float:
        """The yearly cost that the solver counts as 1."""
        return self.system.base_cost(len(self.situations[0].steps))

    @cached_property
    def sites(self) -> Sites:
        """The candidates that are built, with their sizes."""
        return self.prepared.sites.built(self.design)

    @property
    def chosen(self) -> pd.DataFrame:
        """The rows of the upgrades and settings that it has."""
        choice = self.system.choice
        return no_upgrades() if choice is None else choice.alternatives.rows[self.design[choice.entries] > 0]

    def _overnight(self, yearly: bool) -> float:
        options, upgrades = self.prepared.options, self.chosen
        parts = [(o.overnight(self.design[o.entries]), o.yearly_share) for o in offers(self.prepared.sites, options)]
        parts.append((upgrades.capex.to_numpy(), yearly_share(upgrades, options)))
        return float(sum((capex * (share if yearly else 1)).sum() for capex, share in parts))

    @cached_property
    def tally(self) -> Tally:
        own = Tally.of(self.operation, self.study.own_share)
        if self.prepared.is_long and not self.study.own_share:
            # Its own situations are only samples.
            own = replace(own, shedding=own.shedding.iloc[:0], curtailing=[], unkept=frozenset())
        return Tally.total([own, *(part.tally for part in self.recorded)])

    @property
    def investment_cost(self) -> float:
        return self._overnight(yearly=True)

    @cached_property
    def peaks(self) -> pd.DataFrame:
        system, billing = self.system, self.system.meter.billing
        if billing is None:
            return no_peaks()
        sources = [system.feeder.supply_element[root][1] for root in system.feeder.roots]
        table = billing.table(self.design[system.meter.peaks] * system.base_mw, sources)
        return table[PEAK_COLUMNS].reset_index(drop=True)

    @property
    def operating_cost(self) -> float:
        return self.tally.cost + float(self.peaks.cost.sum())

    @property
    def operator(self) -> Operator:
        """Under the current limits."""
        system, firm = self.system, {limit: np.empty(0, dtype=int) for limit in self.study.unkept if limit.kind == FIRM}
        physics = Physics.AC if system.options.plans_in_ac else Physics.LOSSLESS
        return Operator(system.feeder, self.sites, system.options, physics, firm, self.study.margins, system)

    @property
    def cost(self) -> float:
        return self.investment_cost + self.operating_cost

    @property
    def estimated_cost(self) -> float:
        """The cost, with the search's estimate for any days that were not operated."""
        return self.cost if self.is_whole else self.trial.cost * self.base_cost

    def checked_demand_mva(self) -> np.ndarray:
        """What the nodes draw in the design's own cases. The recorded days were checked as they were operated."""
        operator = self.operator
        cases = own_cases(operator, self.prepared.uncertainty, self.operation.dispatch, self.operation.shedding)
        return operator.node_demand_mva(cases.dispatch)

    def plan(self, record: Record, upper: float, holds_in_ac: bool | None, notes: list[str]) -> Plan:
        """The caller sets its status and its runtime."""
        study, prepared, operation, sites, tally = self.study, self.prepared, self.operation, self.sites, self.tally
        # A run that is stopped before its first pass through the history has no bound but the cost of this one.
        base_cost, upper = self.base_cost, upper if np.isfinite(upper) else -np.inf
        return Plan(
            **site_fields(sites, prepared.sites),
            upgrades=upgrades_among(self.chosen),
            settings=settings_among(self.chosen),
            corrections=correction_table(self.system),
            correction_cost=max(study.correction_cost(self.cost), 0.0) if study.margins else 0.0,
            unkept_limits=pd.DataFrame(
                dict.fromkeys(limit[:3] for limit in (*study.unkept, *sorted(tally.unkept), *self.overdrawn)).keys(),
                columns=UNKEPT_COLUMNS,
            ),
            added_days=sorted(prepared.recording.label(day) for day in study.added_days),
            investment_cost=self.investment_cost,
            operating_cost=self.operating_cost,
            peaks=self.peaks,
            capex=self._overnight(yearly=False),
            # Widening a bound keeps it true. This one only ever absorbs the LPs' rounding.
            lower_bound=float(min(record.proven_lower * base_cost, self.cost)),
            upper_bound=float(max(upper * base_cost, self.cost)),
            unserved_mwh=float(tally.energy_mwh["unserved_mw"]),
            curtailed_mwh=float(tally.energy_mwh["curtailed_mw"]),
            curtailment=tally.curtailed.table(self.system.feeder),
            autonomy_percent=(tally if prepared.options.method == "history" else operation).autonomy_percent,
            dispatch=operation.dispatch,
            worst_case=self._worst_case(),
            history=iterations(record, base_cost),
            shedding=tally.shedding,
            options=asdict(prepared.options),
            uncertainty=prepared.uncertainty,
            provenance=provenance(prepared),
            holds_in_ac=holds_in_ac,
            notes=notes,
            status="stalled",
            runtime_s=0,
        )

    def _worst_case(self) -> pd.DataFrame:
        prepared, steps = self.prepared, self.situations[0].steps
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


def iterations(record: Record, base_cost: float) -> pd.DataFrame:
    """As ``Plan.history`` has them."""
    history = pd.DataFrame(map(asdict, record.history)).rename_axis("iteration")
    history[HISTORY_COSTS] *= base_cost
    return history


def with_outages(plan: Plan, outages: pd.DataFrame) -> Plan:
    """With that table, and those that are not covered among its unkept limits."""
    failing = outages[~outages.ok]
    unkept = pd.DataFrame(dict(zip(UNKEPT_COLUMNS, (failing.element, failing.element_index, N_MINUS_1), strict=True)))
    times = {name: outages[name].map(str, na_action="ignore") for name in outages if name.endswith("_time")}
    return replace(plan, outages=outages.assign(**times), unkept_limits=stacked([plan.unkept_limits, unkept]))


def with_lower_bound(plan: Plan, lower_bound: float) -> Plan:
    """With a bound that covers more than its own search did. No iteration claims a higher one."""
    lower_bound = float(min(lower_bound, plan.cost))
    history = plan.history.assign(lower_bound=plan.history.lower_bound.clip(upper=lower_bound))
    return replace(plan, lower_bound=lower_bound, history=history)
