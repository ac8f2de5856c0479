"""Whether a net that runs on a way out of an outage can serve all load.

Generation may then be curtailed freely, and batteries and flexible loads are operated for that outage, at no cost.
Most steps need none of that. The others are operated in *windows* of steps, for the least load shed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.ends import Boundary, Ends, opened
from pp_derplan.model.fleet import Layout
from pp_derplan.model.program import membership
from pp_derplan.model.recording import Recording, extremes_of
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.stacking import build_tableau
from pp_derplan.model.steps import Steps, flexible_shares, joined
from pp_derplan.model.strain import PRICE_OVER_SHEDDING
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Tableau
from pp_derplan.operation.screening import Ranking, Screen, Strains
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.ac_recourse import recourse_for
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.recourse import NO_POWER, Outcome

#: The steps that are operated at once where nothing links them; at first, and then.
_FIRST_STEPS, _MORE_STEPS = 6, 200
#: A cycle of up to so many steps is operated whole.
_SHORT_CYCLE = 100


@dataclass(frozen=True)
class Stint:
    """Steps through which all load must be served. They are days of one length, which follow each other in cycles."""

    steps: Steps
    step_hours: float
    steps_per_day: int
    #: The days of each cycle, in order.
    cycles: Sequence[np.ndarray]
    #: What each step is called.
    labels: Sequence

    @classmethod
    def of_cycles(cls, cycles: Sequence[tuple[str, Steps]], step_hours: float) -> "Stint":
        """Each is as long as the others, and has its name."""
        labels = [f"step {step} of {name}" for name, steps in cycles for step in range(len(steps))]
        each_alone = list(np.arange(len(cycles))[:, None])
        return cls(joined([steps for _, steps in cycles]), step_hours, len(cycles[0][1]), each_alone, labels)

    @classmethod
    def of_history(cls, recording: Recording, options: Options) -> "Stint":
        """Its steps are called by their times, with the growth if there are several."""
        profiles, days, growths = recording.profiles, np.arange(len(recording)), recording.growth_percent
        cycles = recording.cycles if options.storage_cycle == "history" else list(days[:, None])
        labels = list(profiles.index)
        if len(growths) > 1:
            labels = [f"{time} at {percent:+g} %" for percent in growths for time in labels]
        return cls(recording.steps(days), profiles.step_hours, profiles.steps_per_day, cycles, labels)

    def steps_of(self, days: np.ndarray) -> np.ndarray:
        return (days[:, None] * self.steps_per_day + np.arange(self.steps_per_day)).ravel()

    def cycle_of(self, day: int) -> np.ndarray:
        return next(cycle for cycle in self.cycles if cycle[-1] >= day)

    @cached_property
    def extremes(self) -> Steps:
        return extremes_of(self.steps)

    @cached_property
    def by_customer_mva(self) -> np.ndarray:
        """[customer or existing storage, step]"""
        return np.ascontiguousarray(np.hstack([self.steps.customer_mva, self.steps.existing_storage_mva]).T)

    @cached_property
    def dark_mva(self) -> np.ndarray:
        """The same with all generation curtailed."""
        steps = self.steps
        kept_mva = steps.customer_mva - np.minimum(steps.customer_mva.real, 0) * (1 + 1j * steps.q_per_p)
        return np.ascontiguousarray(np.hstack([kept_mva, steps.existing_storage_mva]).T)


@dataclass(frozen=True, eq=False)
class Window:
    stint: Stint
    steps: np.ndarray
    #: Whether they are cut out of a longer cycle. Then they begin and end at any levels, which is a relaxation.
    is_cut_out: bool = False

    @property
    def key(self) -> tuple[int, bytes]:
        return id(self.stint), self.steps.tobytes()

    def situation(self, system: System) -> Situation:
        """With the system's sites, of which the stint's steps must have the sun."""
        stint, ends = self.stint, None
        if self.is_cut_out:
            cycle = stint.cycle_of(day := self.steps[0] // stint.steps_per_day)
            before = stint.steps[stint.steps_of(cycle[[day - cycle[0] - 1]])]
            ends = Ends(Boundary({}), Boundary({}), before.flexible_mw)
        return Situation(
            "", stint.steps[self.steps], stint.step_hours, system.feeder, system.sites, 0, system.physics, ends=ends
        )


def in_outage(options: Options) -> Options:
    """Only the limits count."""
    return Options(method="history", enforce_ac=options.enforce_ac, run_control=options.run_control)


def shedding_tableau(system: System, window: Window) -> tuple[Tableau, Layout]:
    """Its cost is the load that is shed, plus many times what it oversteps a limit by."""
    situation = window.situation(system)
    tableau, layout = build_tableau(system, situation, system.strain([situation.steps]))
    is_load = 1.0 * tableau.columns.sheddable
    return tableau.priced_at(PRICE_OVER_SHEDDING * tableau.priced_oversteps - is_load, is_load), layout


def serves_all(outcome: Outcome) -> bool:
    return outcome.withheld <= NO_POWER and not np.any(outcome.severity)


def links_steps(feeder: Feeder, sites: Sites, step_hours: float) -> bool:
    has_stores = any(kind.stored and len(rows) for kind, rows in sites.items())
    return has_stores or bool(flexible_shares(feeder, step_hours).any())


@dataclass(frozen=True)
class Served:
    """The verdict on one stint."""

    stint: Stint
    #: Where all load is served, of the hardest steps as they hold, but for those that only need curtailment. Else of
    #: those that fail, as the net is left to itself.
    strains: Strains
    #: Where it is not, whatever the levels at the ends. None if all load is served.
    failing: Window | None
    #: Whether any step needs curtailment, a battery or a load that waits.
    is_operated: bool


class Resupply:
    """One way out, with a design's plants."""

    def __init__(self, feeder: Feeder, sites: Sites, design_mw: np.ndarray, options: Options, clock: Clock) -> None:
        """``sites`` have their nodes in the feeder, and the stints have the sun of each."""
        self.feeder, self._sites, self._design_mw, self._clock = feeder, sites, design_mw, clock
        self._options, self.screen = in_outage(options), Screen(feeder, options.enforce_ac)
        self._systems: dict[int, System] = {}
        #: The last window that was operated, and how that went.
        self._last: tuple[tuple, Outcome] | None = None

    def unoperated_mva(
        self, stint: Stint, steps: np.ndarray | slice = slice(None), is_dark: bool = False
    ) -> np.ndarray:
        """[node, step]. Where it ``is_dark``, all generation is curtailed."""
        feeder, sites, power_mva = self.feeder, self._sites, stint.by_customer_mva[:, steps]
        nodes = np.concatenate([feeder.loads.node, feeder.sgens.node, feeder.storages.node]).astype(int)
        if is_dark:
            power_mva = stint.dark_mva[:, steps]
        demand_mva = (membership(nodes, feeder.n_nodes) @ np.ascontiguousarray(power_mva).view(float)).view(complex)
        new_mw = np.concatenate([self._design_mw[sites.entries[kind][:, 0]] for kind in sites if kind.weathered])
        if len(built := np.flatnonzero(new_mw)) and not is_dark:
            given_mw = stint.steps.pv_pu[steps][:, built] * new_mw[built]
            demand_mva -= membership(sites.weathered_nodes[built], feeder.n_nodes) @ given_mw.T
        return demand_mva + feeder.fixed_mva[:, None] if feeder.fixed_mva.any() else demand_mva

    def ranking(self, stint: Stint, steps: np.ndarray | None = None, is_dark: bool = False) -> Ranking:
        """Of some steps in rising order, by default all."""
        if steps is None:
            return Ranking(self.screen, self.unoperated_mva(stint, is_dark=is_dark), np.arange(len(stint.steps)))
        return Ranking(self.screen, self.unoperated_mva(stint, steps, is_dark), steps)

    def failing(self, stint: Stint, strains: Strains) -> Strains:
        """Of the steps that fail as they are, and without any generation too."""
        if not len(strains := strains[strains.severity > 0]):
            return strains
        return strains[self.screen.strains(self.unoperated_mva(stint, strains.step, True).T, strains.step).severity > 0]

    def hardest_failing(self, stint: Stint) -> Strains:
        """The same, among the hardest steps only. Each is given with its generation or without, whichever is easier.

        Generation may be curtailed, so the steps in which it strains a net most are seldom those that bind.
        """
        if not (found := self.ranking(stint).found).severity.any():
            return found[found.severity > 0]
        steps = np.union1d(found.step, self.ranking(stint, is_dark=True).found.step)
        lit, dark = (self.screen.strains(self.unoperated_mva(stint, steps, each).T, steps) for each in (False, True))
        easier = lit[lit.severity <= dark.severity] + dark[dark.severity < lit.severity]
        return easier[easier.severity > 0]

    def served(self, stint: Stint) -> Served:
        """The hardest steps come first: most ways that fail do so there, and the others then need no look."""
        ranking = self.ranking(stint)
        while not ranking.found.severity.any():
            if not len(doubtful := ranking.doubtful(with_worst=True)):
                return Served(stint, ranking.found, None, False)
            ranking.solve(doubtful)
        failing = self.failing(stint, ranking.found)
        if len(failing) and self._fails_in(window := self._first_window(stint, failing.worst_first)):
            return Served(stint, failing, window, True)
        while len(doubtful := ranking.doubtful()) and len(doubtful := self._doubtful_if_dark(stint, doubtful)):
            ranking.solve(doubtful)
        failing, held = self.failing(stint, ranking.found), ranking.found[ranking.found.severity == 0]
        operate = self._in_runs if self._links_steps(stint) else self._step_by_step
        for window, outcome in operate(stint, failing.worst_first) if len(failing) else ():
            if not serves_all(outcome):
                return Served(stint, failing, window, True)
            held += self.screen.strains(self._demand_mva(self._system(stint), outcome), window.steps)
        return Served(stint, held or self.ranking(stint, is_dark=True).found, None, True)

    def _doubtful_if_dark(self, stint: Stint, steps: np.ndarray) -> np.ndarray:
        """Those that may fail without any generation. How the others fare with it does not matter."""
        dark = self.ranking(stint, steps, is_dark=True)
        return np.union1d(dark.doubtful(), dark.found.step[dark.found.severity > 0])

    def _links_steps(self, stint: Stint) -> bool:
        return links_steps(self.feeder, self._sites.built(self._design_mw), stint.step_hours)

    def _first_window(self, stint: Stint, steps: np.ndarray) -> Window:
        """For steps that fail, the worst first. A way that fails in it fails altogether."""
        if self._links_steps(stint):
            return window_around(stint, steps[0] // stint.steps_per_day)
        return Window(stint, steps[:_FIRST_STEPS])

    def _fails_in(self, window: Window) -> bool:
        """For a first window. A step in which nothing can be operated fails as it is."""
        stint = window.stint
        if self._sites.built(self._design_mw).empty and not self._links_steps(stint):
            generates = (stint.steps.customer_mva[window.steps].real < 0).any(axis=1)
            if not generates.all():
                return True
        return not serves_all(self._operated(window))

    def _system(self, stint: Stint) -> System:
        if id(stint) not in self._systems:
            system = System(self.feeder, self._sites, self._options, stint.step_hours, [stint.extremes])
            self._systems[id(stint)] = system.within({}, Physics.AC if self._options.enforce_ac else Physics.LOSSLESS)
        return self._systems[id(stint)]

    def _demand_mva(self, system: System, outcome: Outcome) -> np.ndarray:
        demand, switched = outcome.part.ac_demand(outcome.solution.values, in_whole_steps=True)
        power_mva = (demand - 1j * switched) * system.base_mw - self.feeder.shunt_mva
        return np.hstack([power_mva, 1j * switched * system.base_mw]) if switched.any() else power_mva

    def _operated(self, window: Window, from_rest: bool = False) -> Outcome:
        """``from_rest``, it begins and ends with every battery as full as it may be, and with no load waiting."""
        key, system = (window.key, window.is_cut_out, from_rest), self._system(window.stint)
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        tableau, layout = shedding_tableau(system, window)
        design = self._design_mw / system.base_mw
        if from_rest:
            last = {fleet: layout.columns(fleet, link.decision)[-1] for fleet, link in layout.links.items()}
            levels = {
                fleet: tableau.columns.upper[own].at(design) * (fleet != "flexible") for fleet, own in last.items()
            }
            tableau = opened(tableau, layout, Boundary(levels, is_fixed=True), Boundary(levels, is_fixed=True), None)
        self._last = key, operate_exclusively(recourse_for(tableau, system.network, self._clock), None, design)
        return self._last[1]

    def _step_by_step(self, stint: Stint, steps: np.ndarray) -> Iterator[tuple[Window, Outcome]]:
        for batch in np.split(steps, range(_FIRST_STEPS, len(steps), _MORE_STEPS)):
            window = Window(stint, batch)
            outcome = self._operated(window)
            if not serves_all(outcome) and len(batch) > _FIRST_STEPS:
                window = Window(stint, batch[np.argsort(-outcome.costs_by_step, kind="stable")[:_FIRST_STEPS]])
            yield window, outcome

    def _in_runs(self, stint: Stint, steps: np.ndarray) -> Iterator[tuple[Window, Outcome]]:
        """Runs of days that each lead from rest to rest join up to the whole cycle. One that does not is widened."""
        days = list(dict.fromkeys((steps // stint.steps_per_day).tolist()))
        worst = window_around(stint, days[0])
        if worst.is_cut_out and not serves_all(outcome := self._operated(worst)):
            yield worst, outcome
        while days:
            cycle, margin = stint.cycle_of(days[0]), 1
            failing = np.isin(cycle, days)
            while True:
                run = _run_around(cycle, failing, days[0], margin)
                window = Window(stint, stint.steps_of(run))
                is_whole = len(run) == len(cycle)
                outcome = self._operated(window, from_rest=not is_whole)
                if not (is_whole or serves_all(outcome)):
                    outcome = self._operated(window := replace(window, is_cut_out=True))
                    if serves_all(outcome):
                        # A wider run must not overlap one that is done, so it takes in the failing days near it anew.
                        failing, margin = np.isin(cycle, steps // stint.steps_per_day), 2 * margin
                        continue
                break
            yield window, outcome
            days = [day for day in days if day not in run]


def window_around(stint: Stint, day: int) -> Window:
    """The day alone, or its whole cycle if that is short."""
    cycle = stint.cycle_of(day)
    is_whole = len(cycle) == 1 or len(cycle) * stint.steps_per_day <= _SHORT_CYCLE
    return Window(stint, stint.steps_of(cycle if is_whole else np.array([day])), is_cut_out=not is_whole)


def _run_around(cycle: np.ndarray, failing: np.ndarray, day: int, margin: int) -> np.ndarray:
    """The days in a row around one, which all lie within a margin of a day that is ``failing``."""
    is_near = np.any([np.roll(failing, shift) for shift in range(-margin, margin + 1)], axis=0)
    if is_near.all():
        return cycle
    order = np.roll(np.arange(len(cycle)), -int(np.argmin(is_near)))
    runs = np.split(order, np.flatnonzero(~is_near[order]))
    return next(cycle[run[1:]] for run in runs if day - cycle[0] in run)
