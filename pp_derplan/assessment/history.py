"""Operates a design through a whole history, a stretch of days at a time, so that memory stays bounded."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among
from pp_derplan.errors import InputError, Problems, checked_each, warn
from pp_derplan.grid.table import name_rows
from pp_derplan.model.billing import Billing
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import Physics
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.operation.control.following import operate_to_schedule
from pp_derplan.operation.control.schedule import FORESIGHT, require_control, require_steerable, schedule_of
from pp_derplan.operation.curtailed import Curtailed
from pp_derplan.operation.cycle import Part
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.islands import stacked
from pp_derplan.operation.omissions import warn_about_omissions
from pp_derplan.operation.operator import Operator, days_in_a_stretch
from pp_derplan.operation.peaks import for_least_bill_over, no_peaks_reached, peaks_reached
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import installed_works, operator_for, planned_generation_growth
from pp_derplan.plan.numbering import in_todays_numbers
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.plan_schema import no_peaks
from pp_derplan.plan.works import Works
from pp_derplan.profiles import Profiles, check_against_net
from pp_derplan.profiles.demand_charge import window_steps
from pp_derplan.profiles.elements import PLAN_COLUMN, SETTING_COLUMN
from pp_derplan.profiles.periods import month_of_step
from pp_derplan.resources.flexible import read_flexible_loads
from pp_derplan.uncertainty.generation import GenerationGrowth, checked_generation_growth
from pp_derplan.uncertainty.growth import GrowthFactors, check_factors_against_net, checked_factors


@dataclass(frozen=True)
class Stretch:
    """Consecutive steps, as they are asked for and as they are operated."""

    steps: Steps
    dispatch: pd.DataFrame


def require_growth(name: str, percent: float, above: float = -100) -> None:
    if isinstance(percent, bool) or not (isinstance(percent, Real) and above < percent < math.inf):
        raise InputError(f"{name} is {percent!r}. Give one number above {above:g}.")


def _warn_about_lost_flexibility(net: pandapowerNet, plan: Plan) -> None:
    if lost := sorted(set(plan.flexible_loads.load) - set(read_flexible_loads(net).load)):
        warn(
            f"{name_rows('load', lost)}: the plan counts on these waiting, but net.flexible_load has no row in service "
            "for them, so here they do not. Add them with create_flexible_loads.",
            stacklevel=4,
        )


def warn_about_applied_plan(net: pandapowerNet) -> None:
    marked = {
        name: [row for row, *marks in cells.itertuples() if any(isinstance(mark, str) for mark in marks)]
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not (cells := table.filter([PLAN_COLUMN, SETTING_COLUMN])).empty
    }
    if names := "; ".join(name_rows(name, rows) for name, rows in marked.items() if len(rows)):
        warn(f"{names}: what apply_plan built or changed is left out. To count it, give that plan as plan.", 3)


class History:
    """Iterating over it operates the days. After that, ``operation`` holds them all, indexed by time.

    The result depends on the equipment alone, and not on how it was planned: it keeps the net's own limits, which
    with ``sees_ac`` are those of AC. Only a ``control`` without foresight also goes by the ``planned_peaks``.
    """

    def __init__(
        self,
        operator: Operator,
        profiles: Profiles,
        load_growth_percent: float,
        sees_ac: bool = True,
        works: Works | None = None,
        *,
        growth_factors: GrowthFactors,
        control: str = FORESIGHT,
        planned_peaks: pd.DataFrame | None = None,
    ) -> None:
        self.control, self.planned_peaks = control, no_peaks() if planned_peaks is None else planned_peaks
        #: Without foresight, a year's part of the cost that pays for the energy by which the stores end lower.
        self.stored_energy_cost = 0.0
        #: Whether a controller had to find some of its peaks by itself.
        self.has_unplanned_peaks = False
        #: Those that the operator's feeder has.
        self.works = works or Works()
        self.operator, self.profiles, self.load_growth_percent = operator.in_ac(sees_ac), profiles, load_growth_percent
        self.growth_factors = growth_factors
        #: The generators, by table and index.
        self.curtailed_against_the_rule: list[tuple[str, int]] = []
        self._reoperated: list[str] = []
        self._values = np.empty((0, 0))
        self._columns = pd.Index([])
        self._shedding: list[pd.DataFrame] = []
        self._cost = 0.0
        self._curtailed: list[Curtailed] = []
        self._import_mw = np.empty((0, 0))
        #: Under demand charges: what is billed, and the peaks that each step counts towards.
        self._billing: tuple[Billing, np.ndarray] | None = None

    @classmethod
    def checked(
        cls,
        net: pandapowerNet,
        plan: PlanLike,
        profiles: Profiles,
        load_growth_percent: float = 0,
        sees_ac: bool = True,
        growth_factors: GrowthFactors | None = None,
        control: str = FORESIGHT,
        *,
        generation_growth: GenerationGrowth | None = 0,
    ) -> "History":
        """None, for the growth factors or the growth of generation, is the plan's own."""
        plan = in_todays_numbers(net, plan)
        if growth_factors is None and isinstance(plan, Plan) and not is_among(load_growth_percent, [0]):
            growth_factors = plan.uncertainty.load_growth_factors
        problems = Problems()
        generation = planned_generation_growth(net, plan)
        with problems.collect():
            generation = generation if generation_growth is None else checked_generation_growth(generation_growth)
        with problems.collect():
            operator = operator_for(net, plan, profiles if isinstance(profiles, Profiles) else None, generation)
        if not isinstance(profiles, Profiles):
            problems.append(f"profiles is a {type(profiles).__name__}. Give the history as Profiles.")
        elif isinstance(net, pandapowerNet):
            with problems.collect():
                check_against_net(profiles, net)
        with problems.collect():
            require_growth("load_growth_percent", load_growth_percent)
            factors = checked_factors(growth_factors, [load_growth_percent])
            if factors and isinstance(net, pandapowerNet):
                check_factors_against_net(factors, net)
        with problems.collect():
            require_control(control)
        problems.raise_if_any()
        checked_each(lambda charge: window_steps(charge, profiles), operator.options.charges)
        require_steerable(operator.sites, control)
        warn_about_omissions(net, operator.feeder, profiles)
        if isinstance(plan, Plan) and len(plan.flexible_loads):
            _warn_about_lost_flexibility(net, plan)
        return cls(
            operator,
            profiles,
            load_growth_percent,
            sees_ac,
            installed_works(net, plan),
            growth_factors=factors,
            control=control,
            planned_peaks=plan.peaks if isinstance(plan, Plan) else None,
        )

    def under(self, control: str) -> "History":
        """The same under another control, yet to be operated."""
        require_steerable(self.operator.sites, control)
        sees_ac, growth = self.operator.physics is not Physics.LOSSLESS, self.load_growth_percent
        known = {"growth_factors": self.growth_factors, "planned_peaks": self.planned_peaks}
        return History(self.operator, self.profiles, growth, sees_ac, self.works, control=control, **known)

    @property
    def hours_per_year(self) -> np.ndarray:
        n_steps = len(self.profiles.index)
        return np.full(n_steps, HOURS_PER_YEAR / n_steps)

    @property
    def months(self) -> pd.Index:
        """Each step's, as "2024-01"."""
        return month_of_step(self.profiles)

    @property
    def cycle_lengths(self) -> list[int]:
        """In steps. Without foresight there is no cycle."""
        if self.control != FORESIGHT:
            return []
        per_day = self.profiles.steps_per_day
        if self.operator.options.storage_cycle == "day":
            return [per_day] * len(self.profiles.dates)
        return [
            per_day * len(days)
            for days in Recording(self.operator.feeder, self.operator.sites, self.profiles, (0,)).cycles
        ]

    def __iter__(self) -> Iterator[Stretch]:
        operator, profiles, feeder = self.operator, self.profiles, self.operator.feeder
        per_day, options = profiles.steps_per_day, operator.options
        recording = Recording(
            feeder, operator.sites, profiles, (self.load_growth_percent,), (1,), self.growth_factors, options.charges
        )
        operator, parts = self._operated(operator, recording)
        n_days, every = days_in_a_stretch(feeder, per_day), np.arange(len(recording))
        self._shedding, self._reoperated, self._cost, imports, first = [], [], self.stored_energy_cost, [], 0
        self._curtailed = []
        for days, operation in parts:
            self._keep(operation, days[0] * per_day)
            imports.append(operation.import_mw)
            if (stop := days[-1] + 1) - first >= n_days or stop == len(recording):
                rows = slice(first * per_day, stop * per_day)
                dispatch = pd.DataFrame(self._values[rows], profiles.index[rows], self._columns, copy=False)
                yield Stretch(recording.steps(every[first:stop]), dispatch)
                first = stop
        self._import_mw = np.vstack(imports)
        if operator.billing is not None:
            self._billing = operator.billing, np.concatenate(recording.peak_by_step(every))
            self._cost += self.peaks_of(self._import_mw).cost.sum()

    def _operated(self, operator: Operator, recording: Recording) -> tuple[Operator, Iterator[Part]]:
        """The operator with any demand charge, and the days as the control operates them."""
        if self.control == FORESIGHT:
            operator = for_least_bill_over(operator, recording)
            return operator, operator.operate_history(recording)
        operator = replace(operator, billing=recording.billing)
        schedule, profiles = schedule_of(operator, recording, self.control, self.planned_peaks), self.profiles
        n_years = len(profiles.index) * profiles.step_hours / HOURS_PER_YEAR
        self.stored_energy_cost = schedule.spent_mwh * float(profiles.price_per_mwh.mean()) / n_years
        self.has_unplanned_peaks = bool(np.isnan(schedule.peaks.planned_mw).any())
        return operator, operate_to_schedule(operator, recording, schedule)

    def peaks_of(self, import_mw: np.ndarray) -> pd.DataFrame:
        """What ``peaks_reached`` gives for an import [step, island]. It has no rows without a demand charge."""
        if self._billing is None:
            return no_peaks_reached()
        return peaks_reached(self.operator, self._billing[0], import_mw, self._billing[1])

    @property
    def peaks(self) -> pd.DataFrame:
        """Those of the operation, whose cost includes theirs."""
        return self.peaks_of(self._import_mw)

    def run(self) -> Operation:
        for _ in self:
            pass
        return self.operation

    @property
    def operation(self) -> Operation:
        dispatch = pd.DataFrame(self._values, self.profiles.index.rename("time"), self._columns, copy=False)
        shedding, reoperated = stacked(self._shedding), tuple(self._reoperated)
        curtailed = Curtailed.of_all(self._curtailed) if self._curtailed else None
        return Operation(
            dispatch,
            self.hours_per_year,
            self._cost,
            shedding,
            reoperated,
            import_mw=self._import_mw,
            curtailed=curtailed,
        )

    def _keep(self, operation: Operation, first_step: int) -> None:
        dispatch, shedding, times = operation.dispatch, operation.shedding, self.profiles.index
        if not first_step:
            self._values, self._columns = np.empty((len(times), dispatch.shape[1])), dispatch.columns
        self._values[first_step : first_step + len(dispatch)] = dispatch.to_numpy()
        self._cost += operation.operating_cost - operation.penalty
        self._reoperated += operation.reoperated
        self._curtailed += filter(None, [operation.curtailed])
        unkept = {limit[:2] for limits in operation.unkept.values() for limit in limits}
        self.curtailed_against_the_rule = sorted({*self.curtailed_against_the_rule, *unkept})
        day = dispatch.index.unique("case").get_indexer(shedding.case)
        step = first_step + day * self.profiles.steps_per_day + shedding.step.to_numpy(int)
        self._shedding.append(shedding.assign(case=times[step], step=step).rename(columns={"case": "time"}))
