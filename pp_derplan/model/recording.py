"""The days of a history under each growth, bound to a feeder a few at a time, so that memory stays flat."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.billing import Billing, billing_of_history, under_each_growth
from pp_derplan.model.ends import Boundary, Ends
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import Steps, bind, joined
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.demand_charge import DemandCharge
from pp_derplan.profiles.periods import Periods
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.growth import GrowthFactors, load_multipliers

#: The steps of a block: enough to hide Python's share of the work, and few enough for the simplex to stay linear.
_BLOCK_STEPS = 750
#: Steps times nodes and customers in a block. Each takes about 0.3 kB while it is worked on.
_BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Recording:
    """A day's number is growth × dates + date."""

    feeder: Feeder
    sites: Sites
    profiles: Profiles
    growth_percent: tuple[float, ...]
    growth_weights: tuple[float, ...] = (1,)
    growth_factors: GrowthFactors = field(default_factory=dict)
    #: Those that are billed, if each growth and period has peaks of its own.
    charges: tuple[DemandCharge, ...] = ()
    #: ``Steps.sells``, [day, step, island].
    sells: np.ndarray | None = None

    @classmethod
    def under_each_growth(cls, feeder: Feeder, sites: Sites, uncertainty: Uncertainty) -> "Recording":
        assert uncertainty.history is not None
        weights: dict[float, float] = {}
        for percent, weight in zip(uncertainty.load_growth_percent, uncertainty.growth_weights, strict=True):
            if weight > 0:
                weights[percent] = weights.get(percent, 0) + weight
        factors = uncertainty.load_growth_factors
        return cls(feeder, sites, uncertainty.history, tuple(weights), tuple(weights.values()), factors)

    @cached_property
    def dates(self) -> list[str]:
        return self.profiles.dates.strftime("%Y-%m-%d").tolist()

    def __len__(self) -> int:
        return len(self.dates) * len(self.growth_percent)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.repeat(self.growth_weights, len(self.dates)) / len(self.dates)

    @cached_property
    def load_multipliers(self) -> np.ndarray:
        """[growth, load]"""
        loads = self.feeder.loads
        return np.array([load_multipliers(self.growth_factors, loads, percent) for percent in self.growth_percent])

    def on(self, sites: Sites, feeder: Feeder | None = None) -> "Recording":
        """With other sites, and on the same net with other upgrades."""
        return replace(self, sites=sites, feeder=feeder or self.feeder)

    def under(self, growth_percent: float) -> np.ndarray:
        """Which days have that growth."""
        return np.repeat(np.equal(self.growth_percent, growth_percent), len(self.dates))

    def label(self, day: int) -> str:
        growth, date = divmod(day, len(self.dates))
        several = len(self.growth_percent) > 1
        return self.dates[date] + (f" at {self.growth_percent[growth]:+g} %" if several else "")

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """All days, in runs."""
        feeder = self.feeder
        n_steps = min(_BLOCK_STEPS, _BLOCK_VALUES // (feeder.n_nodes + len(feeder.loads) + len(feeder.sgens)))
        return np.array_split(np.arange(len(self)), -(-len(self) // max(n_steps // self.profiles.steps_per_day, 1)))

    def steps(self, days: Sequence[int] | np.ndarray) -> Steps:
        """Those of some days, one after the other."""
        growth, date = np.divmod(days, len(self.dates))
        per_day = self.profiles.steps_per_day
        rows = (date[:, None] * per_day + np.arange(per_day)).ravel()
        tables = {name: table.iloc[rows] for name, table in self.profiles._tables().items()}
        steps = bind(self.feeder, self.profiles._with_tables(tables), self.sites)
        factors = np.ones(steps.customer_mva.shape)
        factors[:, : len(self.feeder.loads)] = self.load_multipliers[np.repeat(growth, per_day)]
        sells = steps.sells if self.sells is None else self.sells[days].reshape(len(steps), -1)
        ends_day = rows % per_day == per_day - 1
        billing = np.concatenate(self.peak_by_step(days))
        return replace(steps.grown(factors), billing=billing, sells=sells, ends_day=ends_day)

    @cached_property
    def billing(self) -> Billing | None:
        """A peak for each growth, register and period; None if nothing is billed."""
        billing = billing_of_history(self.charges, self.profiles, HOURS_PER_YEAR / len(self.profiles.index))
        return billing and under_each_growth(billing, self.growth_percent, self.growth_weights)

    def period_of(self, days: Sequence[int] | np.ndarray) -> np.ndarray:
        """A number that days share if they begin under one growth, and in one period of every charge."""
        if self.billing is None:
            return np.zeros(len(days), dtype=int)
        shortest = "month" if any(charge.period == "month" for charge in self.charges) else "year"
        periods, (growth, date) = Periods.of(self.profiles, shortest), np.divmod(days, len(self.dates))
        return growth * len(periods.names) + periods.of_step[date, 0]

    def peak_by_step(self, days: Sequence[int] | np.ndarray) -> np.ndarray:
        """``Steps.billing`` as [day, step, register]."""
        if self.billing is None or self.billing.peak_of_step is None:
            return np.zeros((len(days), self.profiles.steps_per_day, 1), dtype=int)
        return self.billing.peak_of_step[np.asarray(days, dtype=int)]

    def situations(self, days: Sequence[int] | np.ndarray) -> list[Situation]:
        """One for each day, within the feeder's own limits."""
        by_day, step_hours = self.steps(days).days(self.profiles.steps_per_day), self.profiles.step_hours
        return [
            Situation(
                self.label(day),
                steps,
                step_hours,
                self.feeder,
                self.sites,
                float(self.weights[day]),
                growth=int(day) // len(self.dates),
            )
            for day, steps in zip(days, by_day, strict=True)
        ]

    def run(self, days: Sequence[int] | np.ndarray, ends: Ends | None = None) -> Situation:
        """Consecutive days as one situation, which is a cycle unless it has ``ends``."""
        labels, weight = tuple(map(self.label, days)), float(self.weights[np.asarray(days)].sum())
        steps, step_hours = self.steps(days), self.profiles.step_hours
        several = labels if len(labels) > 1 else ()
        more: dict = {"ends": ends, "days": several, "growth": int(days[0]) // len(self.dates)}
        return Situation(labels[0], steps, step_hours, self.feeder, self.sites, weight, **more)

    def ends(self, first: np.ndarray, start: Boundary, end: Boundary) -> Ends:
        """For steps that begin with each of some days."""
        waits = "flexible_share" in self.feeder.loads
        return Ends(start, end, self.steps(self.preceding[first]).flexible_mw if waits else np.empty((0, 0)))

    @cached_property
    def cycles(self) -> list[np.ndarray]:
        """Under each growth, the runs of days between those that are missing."""
        gaps = np.flatnonzero(np.diff(np.array(self.dates, dtype="datetime64[D]")).astype(int) > 1) + 1
        by_growth = np.arange(len(self)).reshape(len(self.growth_percent), -1)
        return [cycle for days in by_growth for cycle in np.split(days, gaps)]

    @cached_property
    def following(self) -> np.ndarray:
        """For each day, the next in its cycle."""
        return np.concatenate([np.roll(cycle, -1) for cycle in self.cycles])

    @cached_property
    def preceding(self) -> np.ndarray:
        return np.argsort(self.following)

    def cycle_of(self, day: int) -> np.ndarray:
        return next(cycle for cycle in self.cycles if cycle[-1] >= day)

    def around(self, days: Sequence[int], n_more: int) -> list[int]:
        """Consecutive days with so many more at each end, or else their whole cycle."""
        cycle = self.cycle_of(days[0])
        if len(days) + 2 * n_more >= len(cycle):
            return cycle.tolist()
        return np.take(cycle, days[0] - cycle[0] + np.arange(-n_more, len(days) + n_more), mode="wrap").tolist()

    def cycles_among(self, days: Collection[int] | np.ndarray, links_days: bool) -> list[list[int]]:
        """Some days as cycles: each on its own, or if energy ``links_days`` together with those that follow it."""
        own = {int(day) for day in days}
        return self.runs(own, {day for day in own if links_days and self.preceding[day] in own})

    def runs(self, days: Collection[int], linked: Collection[int]) -> list[list[int]]:
        """Some days in runs, in which each that is ``linked`` follows the day before it."""
        runs = [cycle.tolist() for cycle in self.cycles if all(day in linked for day in cycle.tolist())]
        for first in sorted(int(day) for day in days if day not in linked):
            runs.append([first])
            while (following := int(self.following[runs[-1][-1]])) in linked:
                runs[-1].append(following)
        return runs

    @cached_property
    def extremes(self) -> Steps:
        """Steps among which are the highest and lowest of each customer and storage, of the total and of the price."""
        return extremes_of(joined([extremes_of(steps) for steps in self._each_block()]))

    @property
    def demand_mwh(self) -> float:
        """Of a mean day."""
        by_step = [np.maximum(steps.customer_mva.real, 0).sum(axis=1) for steps in self._each_block()]
        return float(self.weights @ np.concatenate(by_step).reshape(len(self), -1).mean(axis=1) * 24)

    def _each_block(self) -> Iterator[Steps]:
        return map(self.steps, self.blocks)


def extremes_of(steps: Steps) -> Steps:
    power = steps.customer_mva.real
    prices = steps.price_per_mwh, steps.export_price_per_mwh
    values = np.column_stack([power, abs(power).sum(axis=1), steps.existing_storage_mva.real, *prices])
    return steps[np.union1d(values.argmin(axis=0), values.argmax(axis=0))]
