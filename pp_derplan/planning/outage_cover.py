"""``n_minus_1`` in a search.

Few outages and few steps bind. So a design is surveyed through all of them, and the windows in which it fails join the
search: each is operated for every design tried, and where it sheds load it gives its way out a cut.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_derplan.grid.outages import Outage, WayOut
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.model.investment import Investment
from pp_derplan.model.network import LIMIT_KINDS
from pp_derplan.model.situation import Physics
from pp_derplan.model.system import System
from pp_derplan.operation.operator import on_feeder
from pp_derplan.operation.outage_table import Attempt, Survey
from pp_derplan.operation.resupply import (
    Resupply,
    Stint,
    Window,
    in_outage,
    links_steps,
    serves_all,
    shedding_tableau,
    window_around,
)
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.planning.outage_study import OutageStudy
from pp_derplan.planning.study import FailingOutages, Study
from pp_derplan.solve.ac_recourse import recourse_for
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cover import KEPT, SLIVER, Cover, sparse_cut
from pp_derplan.solve.cuts import Cut, Pricer
from pp_derplan.solve.recourse import Outcome

#: The days that join for one way out at a time, where a battery or a flexible load may link their steps.
_JOINING_DAYS = 2
#: The same for single steps.
_JOINING_STEPS = 6
#: Against these limits, it takes an operation to tell which step is hardest. So this many join.
_FEED_IN_LIMITS, _FEED_IN_STEPS = ("max_vm_pu", "reverse_mva"), 20
#: A slope below this is the LP's rounding, and goes into its cut's constant.
_NO_SLOPE = 1e-9
#: Of the low voltages in a window, the worst first, these get a cut of their own.
_VOLTAGES_CUT = (1, 4, 16, 64)
#: The designs whose survey is remembered.
_KEPT = 3


def stints_of(study: Study) -> list[Stint]:
    """The method's own days, under an adversary at the top of the bands; and the history, if the plan is held to it."""
    prepared, stints = study.prepared, []
    options, formulation = prepared.options, prepared.formulation
    if options.method != "history":
        own = list(zip(formulation.labels, formulation.horizons, strict=True))
        if options.method in ADVERSARIAL_METHODS:
            top, n_loads = formulation.bands.corner(high=True), formulation.bands.n_loads
            own = [(name, top if options.method == "aro" else steps.with_loads_of(top, n_loads)) for name, steps in own]
        stints.append(Stint.of_cycles(own, prepared.uncertainty.step_hours))
    if options.method == "history" or (options.hold_to_history and prepared.uncertainty.history is not None):
        stints.append(Stint.of_history(prepared.recording, options))
    return stints


class OutageCover(Cover):
    is_active = True

    def __init__(self, study: Study, clock: Clock) -> None:
        super().__init__()
        assert study.prepared.outages is not None
        self._study, self._outages, self._clock = study, study.prepared.outages, clock
        self._investment, self._stints = study.problem.investment, stints_of(study)
        program = self._investment.program
        self.price = 1 + 2 * float(np.maximum(program.cost, 0) @ np.where(program.cost > 0, program.upper, 0))
        self._ways: dict[WayOut, _Way] = {}
        self._unmet: dict[tuple[bytes, bool], list[Hashable]] = {}
        self._surveys: dict[bytes, dict[Outage, list[Attempt]]] = {}
        #: For each outage, the way that last served all load.
        self._latest: dict[Hashable, WayOut] = {}

    def follow(self, study: Study) -> None:
        """Take over a revised study's windows, its count of outages given up, and its physics."""
        before, self._study, self.n_given_up = self._study, study, study.n_uncovered
        # Cuts from the tangents of AC are no bounds.
        if before.loose is not None and study.loose is None:
            self.cuts, self._ways = {}, {}
        self._unmet = {}
        for outage, way, _ in study.outage_windows:
            if outage not in self.cuts:
                self.cuts[outage] = {each: self._needs(each) for each in self._outages.ways_of(outage)}
            self._ways.setdefault(way, _Way(self._outages, way, study, self._investment, self._clock))
        for way, own in self._ways.items():
            own.windows = list({w.key: w for _, each, w in study.outage_windows if each == way}.values())

    def _needs(self, way: WayOut) -> list[Cut]:
        """A cut that asks for the circuits or the new line that a way out takes, if the net may lack them."""
        if (enough := self._outages.rows_that_allow(way)) is None:
            return []
        as_it_stands, slope = enough[-1], np.zeros(self._investment.n_design)
        slope[self._investment.upgrades] = 1.0 * as_it_stands - enough[:-1]
        return [Cut(1.0 - as_it_stands, slope)]

    def unmet(self, design: np.ndarray, really: bool = False) -> list[Hashable]:
        really = really and self._study.physics is Physics.RELAXED
        if (key := (design.tobytes(), really)) not in self._unmet:
            self._unmet[key] = [outage for outage in self.cuts if not self._is_met(outage, design, really)]
        return self._unmet[key]

    def _is_met(self, outage: Hashable, design: np.ndarray, really: bool) -> bool:
        ways = self.cuts[outage]
        for way in sorted(ways, key=lambda way: way != self._latest.get(outage)):
            assert isinstance(way, WayOut)
            if any(cut.at(design) > SLIVER for cut in ways[way]):
                continue
            cuts = self._ways[way].cuts(design, self._study.physics, really) if way in self._ways else None
            if cuts is None:
                self._latest[outage] = way
                return True
            ways[way] += cuts
        return False

    def _survey(self, design: np.ndarray) -> Survey:
        system = self._study.system
        sizes_mw = design[: len(system.largest_sizes)] * system.base_mw
        return self._outages.survey(
            design[self._investment.upgrades] > 0.5, system.sites, sizes_mw, self._stints, self._clock
        )

    def _attempts(self, design: np.ndarray) -> dict[Outage, list[Attempt]]:
        if (key := design.tobytes()) not in self._surveys:
            survey, found = self._survey(design), {}
            with self._clock.reserving():
                for outage in self._outages.outages:
                    ways = survey.likeliest_first(self._outages.ways_of(outage))
                    ways.sort(key=lambda way: way != self._latest.get(outage))
                    found[outage] = own = survey.attempts(ways)
                    self._latest |= {outage: own[-1].way} if own and own[-1].is_ok else {}
            self._surveys = {**dict(list(self._surveys.items())[1 - _KEPT :]), key: found}
        return self._surveys[key]

    def first_windows(self) -> FailingOutages | None:
        """For the net as it stands. Upgrades hardly move the flows, so these are mostly all that ever bind."""
        survey, windows = self._survey(self._investment.start), []
        for outage in self._outages.outages:
            own: list = []
            for way in sorted(self._outages.ways_of(outage), key=lambda way: not survey.allows(way)):
                self._clock.check()
                failing = list(self._hardest(survey.resupply(way)))
                if not failing and survey.allows(way):
                    self._latest[outage], own = way, []
                    break
                # A way that lacks only its circuits or its line has no window, and yet makes the outage join.
                own += [
                    (outage, way, window) for window in failing or [Window(self._stints[0], np.empty(0, dtype=int))]
                ]
            windows += own
        return FailingOutages(windows) if windows else None

    def _hardest(self, resupply: Resupply) -> Iterator[Window]:
        for stint in self._stints:
            strains = resupply.hardest_failing(stint)
            limits = np.unique(strains.limit)
            by_feed_in = any(LIMIT_KINDS[kind] in _FEED_IN_LIMITS for kind in limits // resupply.feeder.n_nodes)
            n_steps = _FEED_IN_STEPS if by_feed_in else min(len(limits), _JOINING_STEPS)
            yield from self._joining(Window(stint, strains.worst_first[:n_steps]))

    def _joining(self, single_steps: Window) -> Iterator[Window]:
        """Steps are a window of their own only if nothing that may be built links them."""
        prepared, stint, steps = self._study.prepared, single_steps.stint, single_steps.steps
        if not links_steps(prepared.feeder, prepared.sites, stint.step_hours):
            yield from [single_steps] * bool(len(steps))
            return
        for day in list(dict.fromkeys((steps // stint.steps_per_day).tolist()))[:_JOINING_DAYS]:
            yield window_around(stint, day)

    def failing(self, design: np.ndarray) -> FailingOutages | None:
        """The windows in which a design fails, and which the search does not have."""
        known, windows = {(outage, way, w.key) for outage, way, w in self._study.outage_windows}, []
        built = self._study.prepared.sites.built(design)
        for outage, attempts in self._attempts(design).items():
            if attempts and attempts[-1].is_ok:
                continue
            for way in self._outages.ways_of(outage) if outage not in self.cuts else ():
                windows.append((outage, way, Window(self._stints[0], np.empty(0, dtype=int))))
            for attempt in attempts:
                window = attempt.served[-1].failing
                assert window is not None
                is_run = links_steps(attempt.feeder, built, window.stint.step_hours)
                own = [window] if is_run else self._joining(window)
                windows += [(outage, attempt.way, each) for each in own if (outage, attempt.way, each.key) not in known]
        return FailingOutages(windows) if windows else None

    @property
    def n_unavoidable(self) -> int:
        """It is proven that no design leaves fewer outages uncovered."""
        outages = self._outages
        return self.n_given_up + sum(not (each.is_stub or outages.ways_of(each)) for each in outages.outages)

    def table(self, design: np.ndarray) -> pd.DataFrame:
        return self._survey(design).table(self._attempts(design))


def _with_few_voltages(by_limit: Iterator[Outcome]) -> Iterator[Outcome]:
    """The cuts of neighbouring buses say nearly the same, and are dense enough to slow the master."""
    n_voltages = 0
    for outcome in by_limit:
        names = outcome.network.names(outcome.limits // outcome.tableau.n_steps)
        is_voltage = bool((names // outcome.network.n_nodes == LIMIT_KINDS.index("min_vm_pu")).any())
        n_voltages += is_voltage
        if not is_voltage or n_voltages in _VOLTAGES_CUT:
            yield outcome


@dataclass
class _Way:
    """One way out, with all candidates and upgrades, and its windows."""

    outages: OutageStudy
    way: WayOut
    study: Study
    investment: Investment
    clock: Clock
    windows: Sequence[Window] = ()

    def __post_init__(self) -> None:
        self._cut_by_limit: set[tuple] = set()

    @cached_property
    def _system(self) -> System:
        prepared, stint = self.study.prepared, self.windows[0].stint
        alternatives: Alternatives = self.outages.alternatives_of(self.way)
        feeder, span = alternatives.base, [*self.study.prepared.formulation.span]
        sites, options = on_feeder(prepared.sites, feeder), in_outage(prepared.options)
        return System(feeder, sites, options, stint.step_hours, span, prepared.system, alternatives)

    def _own(self, design: np.ndarray) -> np.ndarray:
        """A design with this net's products of upgrades and sizes in place of all that follows those."""
        n_sizes = len(self._system.largest_sizes)
        if (choice := self._system.choice) is None:
            return design[:n_sizes]
        products = design[choice.entries[choice.product_upgrades]] * (choice.product_sums @ design[:n_sizes])
        return np.r_[design[: n_sizes + len(choice.entries)], products]

    def cuts(self, design: np.ndarray, physics: Physics, really: bool) -> list[Cut] | None:
        """None if all load is served in every window."""
        if not (windows := [window for window in self.windows if len(window.steps)]):
            return None
        own = self._own(design)
        upgraded = self._system.within({}, physics).upgraded(own)
        for window in windows:
            system = upgraded.for_steps([window.stint.steps[window.steps]], window.stint.step_hours)
            tableau = shedding_tableau(system, window)[0]
            recourse = recourse_for(tableau, system.network, self.clock)
            outcome = recourse.solve(own, real=really)
            if outcome.cost > KEPT and not really and outcome.withheld < SLIVER:
                outcome = outcome if not serves_all(real := recourse.solve(own, real=True)) else real
            if serves_all(outcome if really else replace(outcome, severity=0)):
                continue
            if really:
                return []
            outcomes = [outcome]
            frame = b"" if system.choice is None else system.alternatives.frame(system.choice.weights).tobytes()
            if system.choice is not None and (window.key, frame) not in self._cut_by_limit:
                # A plain cut sums the limits, so the master would meet the weak spots one or two at a time.
                self._cut_by_limit.add((window.key, frame))
                outcomes += _with_few_voltages(recourse.limit_by_limit(own))
            pricer = Pricer(tableau)
            return [sparse_cut(self._in_design(pricer, each, own), design, self.investment) for each in outcomes]
        return None

    def _in_design(self, pricer: Pricer, outcome: Outcome, own: np.ndarray) -> Cut:
        """A product of an upgrade and a sum of sizes gives way to the side of its envelope that meets it here."""
        choice, sizes = self._system.choice, self._system.largest_sizes
        most = np.empty(0) if choice is None else choice.product_sums @ sizes
        largest = np.r_[sizes, np.ones(len(self.investment.upgrades)), most]
        cut = pricer.cut(outcome, own, outcome.tableau.columns.available, largest)
        constant, slope, n_shared = cut.constant, np.zeros(self.investment.n_design), len(largest) - len(most)
        slope[:n_shared] = cut.slope[:n_shared]
        if choice is not None:
            upgrade, on_products = choice.entries[choice.product_upgrades], cut.slope[n_shared:]
            is_built = own[upgrade] > 0.5
            slope[: len(sizes)] += (on_products * is_built) @ choice.product_sums
            np.add.at(slope, upgrade, on_products * most * (is_built == (on_products > 0)))
            constant -= float((on_products * most) @ (is_built & (on_products > 0)))
        is_noise = abs(slope[:n_shared]) < _NO_SLOPE
        constant += float(np.minimum(slope[:n_shared], 0)[is_noise] @ largest[:n_shared][is_noise])
        slope[:n_shared][is_noise] = 0
        return Cut(constant, slope)
