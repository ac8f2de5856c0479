"""The accelerated Benders loop. It proves the lower bound, and finds the design that is best in the cases found."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary, Operated, distinct
from pp_derplan.solve.benders import Point, converge
from pp_derplan.solve.branch_losses import BranchLosses
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.cuts import Cut, Pricer
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.master import Master
from pp_derplan.solve.milp import Effort, MilpSolution, MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.site_tree import SiteTree
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.tidying import tidied
from pp_derplan.solve.trial import Trial
from pp_derplan.solve.upgrade_cuts import on_design

#: A relaxed design that needs less than this share of one more site does without it.
_NEGLIGIBLE_SHARE = 1e-3
#: A relaxed design that upgrades an element by this share is rounded up.
_UPGRADED_FROM = 0.3
#: In units of the base power.
_NEGLIGIBLE_SIZE = 1e-6
#: The branch-and-bound nodes of one master solve. More rarely pay before the next cuts change the master.
_MASTER_NODES = 400
#: The master solves within which the gap must close noticeably.
_PATIENCE = 6
#: The same for the master's LP.
_SIZING_PATIENCE = 25
#: The same for the tree of sites, whose rounds are far shorter.
_TREE_NODES, _TREE_PATIENCE = 60, 12
#: The adversary may find a dearer case for new sizes, and they are then found again, up to so often.
_RESIZINGS = 3
#: While the gap is wide, sites are sized only to half of it, or of this.
_COARSE_GAP = 0.01
#: With more sites to build than these, a solver's own heuristics and cuts do more than the tree's branching.
_FEW_SITES = 12
#: The latest cases, which a new design meets before the hunt. Older ones belong to designs far from it.
_RECENT_CASES = 6
#: The cuts that stay in the master: so many for each scenario and each branch that it holds, and one for each site.
_CUTS_PER_SCENARIO, _TANGENTS_PER_BRANCH = 60, 25

#: Plain cuts settle most studies within so many choices of sites and upgrades. A later one that sheds load gets cuts
#: by limit, and is added to up to so often.
_CHOICES_BY_PLAIN_CUTS, _COMPLETIONS = 3, 3

#: Up to so many ways to make all settings, the master may well try them one after the other.
_FEW_SETTINGS = 12

#: Cuts hold wherever their vertex is in the set and the limits are no looser.
Lesson = tuple[np.ndarray, list[Cut]]


class Search:
    def __init__(self, adversary: Adversary, milp: MilpSolver, record: Record, clock: Clock) -> None:
        self.adversary, self.milp, self.record, self.clock = adversary, milp, record, clock
        self.investment, self.recorded = self.problem.investment, adversary.recorded
        self.cover, self._epoch = self.recorded.cover, self.recorded.epoch
        self._master = Master(self.investment, self.problem.weights, clock, cover=self.cover)
        self._pricers: list[Pricer] = []
        self.trials: list[Trial] = []
        #: Every set of cuts that holds for the current problem, with its vertex.
        self.lessons: list[Lesson] = []
        self.recorded_cuts: list[dict[int, Cut]] = []
        self._vertex = adversary.cases[0]
        self._relaxed_to, self.has_relaxed = math.inf, False
        self._relaxed_point = self.investment.columns(self.investment.start)
        self._n_sites = len(self.investment.flags)
        few_sites = 0 < sum(self.investment.max_sites) <= _FEW_SITES
        # The tree branches on sites alone.
        has_others = len(self.investment.upgrades) or self.investment.steps or self.cover.is_active
        self._by_tree = milp.is_highs and few_sites and not has_others
        self._tree: SiteTree | None = None
        self._resited = False
        #: Whether the master has asked for power without energy, which serves only to waste some.
        self.has_met_waste = False
        self._patience = _TREE_PATIENCE if self._by_tree else _PATIENCE

    @property
    def problem(self) -> Problem:
        return self.adversary.problem

    @property
    def master(self) -> Master:
        """It starts afresh when the recorded days' cuts by part no longer hold."""
        if self._epoch != self.recorded.epoch:
            self._epoch = self.recorded.epoch
            self.recorded_cuts = [self.recorded.cuts(self.best.design, self.investment.program.upper)]
            self._rebuild_master()
        if self.trials:
            self._master.add_total_cuts(self.recorded.overall_cuts, overall=True)
        return self._master

    def _rebuild_master(self) -> None:
        losses = BranchLosses.of(self.problem)
        self._master, self._tree = Master(self.investment, self.problem.weights, self.clock, losses, self.cover), None
        for case, cuts in self.lessons:
            self._master.add_cuts(self.adversary.index_of(case), cuts)
        for parts in self.recorded_cuts:
            self._master.add_recorded_cuts(parts)
        self._master.add_total_cuts(self.recorded.total_cuts)

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.cost)

    @property
    def is_short(self) -> bool:
        """Whether the best trial fails more requirements than are given up."""
        return self.cover.penalty(self.best.design) > 0

    @property
    def has_estimated_cuts(self) -> bool:
        """Whether cuts may lie above the cost: in a meshed net, those from AC's tangents or for upgrades in loops."""
        tableaus = [self.problem.tableaus[0], *(day.recourse.tableau for day in self.recorded.days.values())]
        choice = self.investment.choice
        is_tangent = any(tableau.ac is not None and tableau.ac.feeder.is_meshed for tableau in tableaus)
        return is_tangent or (choice is not None and choice.alternatives.estimates_loops)

    @property
    def limits_bind(self) -> bool:
        return bool(self.recorded.days) or any(recourse.binding for recourse in self.adversary.recourses)

    def restart(self, keeps_cuts: bool, latest: np.ndarray | None = None) -> None:
        """Start on the adversary's current problem, from the ``latest`` design or else the best so far.

        The cuts still hold if its limits are no looser than the last one's.
        """
        vertex = self.best.vertex if self.trials else self._vertex
        designs = [latest] if latest is not None else [self.best.design] if self.trials else []
        #: The choices of sites and upgrades that have been sized, and the scenarios and frames that have cuts by limit.
        self._sized: set[bytes] = set()
        self._cut_frames: set[tuple[int, bytes]] = set()
        if not keeps_cuts:
            self.lessons, self.recorded_cuts, self._epoch = [], [], self.recorded.epoch
        if not (keeps_cuts and np.array_equal(self.master.weights, self.problem.weights)):
            self.record.lower = -math.inf
            self._rebuild_master()
        self.trials, self._relaxed_to, self._progress = [], math.inf, Progress(self._patience)
        self._pricers = [Pricer(tableau) for tableau in self.problem.tableaus]
        # Operating a great many scenarios for nothing built would take the time that a first design has saved.
        for design in designs if designs and self.problem.has_many_scenarios else [self.investment.start, *designs]:
            self._vertex = vertex
            self.offer(design, 0)
        self.record.raise_lower(self.master.solve(np.zeros(self._n_sites), np.ones(self._n_sites))[1])

    def run(self, gap: float, rounds: float = math.inf) -> None:
        """Go on until the best trial is within the gap of the lower bound, or that has stopped closing."""
        if gap < self._relaxed_to / 2 and not self._needs_no_relaxing(gap):
            self._relax(gap)
        self._iterate(gap, rounds * self._patience / _PATIENCE)

    def _needs_no_relaxing(self, gap: float) -> bool:
        """That adds nothing to a tree that has branched, and the last limits' design may still be good enough."""
        return bool(self._tree and self.limits_bind) or (self.has_relaxed and self._gap(gap) <= gap)

    def _iterate(self, gap: float, rounds: float) -> None:
        while (reached := self._gap(gap)) > gap and rounds > 0 and self._progress.made(self._open):
            rounds -= 1
            was_open, n_sized = self._open, len(self._sized)
            must_close = reached > _COARSE_GAP and (not len(self.problem.budgets) or self.is_short)
            # The master bounds the cost from below, and proposes sites.
            solution = self._solve_master(self.slack(gap))
            self.record.raise_lower(solution.bound)
            self.record.log("sites", self.best.cost)
            # The subproblem finds the dear cases of their sizes, and each case gives the master its cuts.
            if solution.values is not None and self._gap(gap) > gap:
                sizing_gap = max(gap, min(reached, _COARSE_GAP) / 2)
                values = self._near_best_settings(solution.values, self.slack(gap))
                trial = self._size(values[self.investment.flags].round(), sizing_gap)
                if must_close and len(self.investment.upgrades) and n_sized >= _CHOICES_BY_PLAIN_CUTS:
                    self._complete(trial, sizing_gap)
            # With no adversary the choices are finitely many, and none comes back once its cuts are tight. So a wide
            # gap will close, though it may stand still for many rounds while the master tries choices that shed load.
            if must_close and (len(self._sized) > n_sized or self._open < was_open - self.slack(gap)):
                self._progress.renew()

    def _near_best_settings(self, values: np.ndarray, slack: float) -> np.ndarray:
        """Among many settings, a solution that changes at most one of the best design's, if any such is promising.

        A cut says nothing of other settings, so the master's own choice among them is a blind one.
        """
        if (choice := self.investment.choice) is None or choice.alternatives.n_ways_to_set <= _FEW_SETTINGS:
            return values
        alternatives, builder = choice.alternatives, self.master.builder()
        is_kept = alternatives.weights(self.best.design[choice.entries]) == 1
        constant, slope = on_design(
            choice, 1.0 * (alternatives.is_setting[alternatives.element] & ~is_kept), len(self.best.design)
        )
        builder.add_rows(-np.inf, 1 - constant, (slope[None, :], np.arange(len(slope))))
        with self.record.timing("master"):
            near = self.milp.solve(builder.build(), Effort(slack / 4, _MASTER_NODES, self.best.cost - slack, False))
        return values if near.values is None or near.bound >= self.best.cost - slack else near.values

    @property
    def _open(self) -> float:
        """The best trial's cost above the lower bound."""
        return self.best.cost - self.record.lower

    def resize(self, gap: float) -> None:
        """Follow a change of the limits, from the sites of the latest design that was offered."""
        sites, self._vertex = self.investment.built(self.trials[-1].design) * 1.0, self.trials[-1].vertex
        for _ in range(_RESIZINGS):
            self._gap(gap)
            self._size(sites, gap)
            expected = self.best.cost
            self._gap(gap)
            if self.best.cost <= expected + self.slack(gap):
                break
        # The first correction is by far the largest, and may call for other sites. A tree finds those quickly.
        if self._by_tree and not self._resited:
            self._resited = True
            self._iterate(2 * gap, _RESIZINGS)

    def best_other_choice(self, designs: list[np.ndarray], slack: float) -> MilpSolution | None:
        """The master without the designs' choices of upgrades. None if no other is left."""
        builder, upgrades = self.master.builder(), self.investment.upgrades
        chosen = np.array(designs)[:, upgrades]
        builder.add_rows(1 - chosen.sum(axis=1), np.inf, (1 - 2 * chosen, upgrades))
        with suppress(Infeasible), self.record.timing("master"):
            return self.milp.solve(builder.build(), Effort(slack / 4, _MASTER_NODES))
        return None

    def _solve_master(self, slack: float) -> MilpSolution:
        n_tangents = _TANGENTS_PER_BRANCH * (self.master.losses.n_branches if self.master.losses else 0)
        self.master.retire(
            _CUTS_PER_SCENARIO * (len(self._pricers) + len(self.master.parts)) + self._n_sites + n_tangents
        )
        with self.record.timing("master"):
            if self._by_tree:
                self._tree = self._tree or SiteTree(self.master, self.clock)
                return self._tree.solve(self.best.cost - slack, _TREE_NODES)
            effort = Effort(
                slack / 4, _MASTER_NODES, self.best.cost - slack, heuristics=False, may_be_tiny=self.is_short
            )
            return self.milp.solve(self.master.builder().build(), effort)

    @property
    def stalled(self) -> bool:
        return self._progress.left < 0

    def slack(self, gap: float) -> float:
        """The gap as a cost."""
        reference = self.record.lower if self.record.lower > 0 else self.best.cost
        return gap * self.problem.scale(reference)

    def _gap(self, gap: float) -> float:
        """The gap of the best trial, once it has met all that the adversary and the recorded days know."""
        while True:
            best = self._confirmed_best(gap)
            reached = self.problem.gap(self.record.lower, best.cost)
            with self.record.timing("subproblem"):
                if reached > gap or not self.recorded.examine(best.design, self.slack(gap) / 5):
                    return reached

    def _confirmed_best(self, gap: float) -> Trial:
        while (best := self.best).tried < len(self.adversary.cases) or best.version < self.recorded.version:
            self.confirm(best, self.slack(gap) / 10)
        return best

    def examine_best(self, gap: float) -> None:
        """After a search that was cut short, the best trial may owe its place to cuts that are far too low."""
        while self.recorded.examine(self._confirmed_best(gap).design, self.slack(gap)):
            pass

    def certain_cost(self, design: np.ndarray) -> float:
        """The part of a design's cost that is the same in every case."""
        return self.invested(design) + self.recorded.cost(design)

    def invested(self, design: np.ndarray) -> float:
        """What it costs to build, and what it pays for the requirements that it does not meet."""
        return self.investment.cost(design) + self.cover.penalty(design)

    def confirm(self, trial: Trial, slack: float, starts: tuple[np.ndarray, ...] = ()) -> None:
        """Try a trial against the cases that it has not met, and hunt for new ones."""
        adversary, design = self.adversary, trial.design
        with self.record.timing("subproblem"):
            fresh = adversary.cases[trial.tried :] if trial.tried else adversary.cases[-_RECENT_CASES:]
            outdated = 0 <= trial.version < self.recorded.version
            found = [adversary.evaluate(design, case, trial.modes) for case in fresh + [trial.vertex] * outdated]
            if not trial.tried:
                found.append(adversary.hunt(design, slack, [trial.vertex, *starts], trial.modes))
            else:
                found += [adversary.climb(design, start, slack, trial.modes) for start in distinct(starts)]
            worst = max(found, key=lambda operated: operated.cost, default=None)
            cost = -math.inf if worst is None else self.invested(design) + self.recorded.overall(design, worst.cost)
            if worst is not None and cost > trial.cost + slack / 10:
                if trial.modes is None:
                    self.add_cuts(design, worst)
                if starts or outdated:
                    # A dearer case or day has been found, so the gap must close anew.
                    self._progress = Progress(self._patience)
                trial.cost, trial.vertex = cost, worst.vertex
        trial.tried, trial.version = len(adversary.cases), self.recorded.version

    def dearest(
        self, trial: Trial, vertices: Iterable[np.ndarray], milp: MilpSolver | None
    ) -> tuple[np.ndarray, float]:
        """The first of the vertices at which exclusive operation costs most, and the trial's cost there."""
        problem, design = self.adversary.at(trial.design).problem, trial.design

        def cost(vertex: np.ndarray) -> float:
            if problem.fixed_modes and trial.modes:
                return self.adversary.evaluate(design, vertex, trial.modes).cost
            outcomes = [operate_exclusively(r, milp, design, problem.moves @ vertex) for r in self.adversary.recourses]
            return float(problem.weights @ [outcome.cost for outcome in outcomes])

        certain = self.invested(design) + self.recorded.cost_of_others(design)
        certain += self.recorded.weighted(self.recorded.exclusive(design, milp))
        costs = [(vertex, certain + cost(vertex)) for vertex in distinct(vertices)]
        return max(costs, key=lambda pair: pair[1])

    def offer(self, design: np.ndarray, slack: float) -> Trial:
        """Cut at a design that can be built, and enter it among the trials."""
        cost = self.invested(design) + self._cut_at(design, slack)
        self.trials.append(Trial(design, cost, self._vertex, version=self.recorded.version))
        return self.trials[-1]

    def offer_columns(self, values: np.ndarray, slack: float) -> Trial:
        """The same for the design in a master's integer solution."""
        sizes, design = self.investment.completed(values)[: self.investment.n_design], self.investment.buildable(values)
        if (sizes - design > _NEGLIGIBLE_SIZE)[self.investment.site >= 0].any():
            # Power without energy builds nothing, and the cut at nothing may be the one that asked for it.
            self.has_met_waste = True
            self.recorded.equate(sizes, design)
            self.cover.unmet(sizes)
            self._cut_at(sizes, slack)
        return self.offer(design, slack)

    def _cut_at(self, design: np.ndarray, slack: float) -> float:
        with self.record.timing("subproblem"):
            operated = self.adversary.climb(design, self._vertex, slack)
            self.add_cuts(design, operated)
            return self.recorded.overall(design, operated.cost)

    def add_cuts(self, design: np.ndarray, operated: Operated) -> None:
        cut = partial(self._cut, design=design, shift=operated.shift)
        self._vertex = operated.vertex
        cuts = list(self.adversary.each(cut, self._pricers, operated.outcomes))
        self.learn(operated.vertex, cuts)
        if parts := self.recorded.cuts(design, self.investment.program.upper):
            self.recorded_cuts.append(parts)
            self.master.add_recorded_cuts(parts)
            self.master.add_total_cuts(self.recorded.total_cuts)

    def _cut(self, pricer: Pricer, outcome: Outcome, design: np.ndarray, shift: np.ndarray) -> Cut:
        available = np.maximum(outcome.tableau.columns.available + shift, 0)
        return pricer.cut(outcome, design, available, self.investment.program.upper)

    def learn(self, vertex: np.ndarray, cuts: list[Cut]) -> None:
        self.lessons.append((vertex, cuts))
        self.master.add_cuts(self.adversary.index_of(vertex), cuts)

    def _relax(self, gap: float) -> None:
        """Converge the master's LP, which is cheap, and try the sites that it likes best or leave that to the tree."""
        with self.clock.share(Work.RELAXATION):
            self._converge(np.zeros(self._n_sites), np.ones(self._n_sites), gap / 2, "relaxed")
            self._relaxed_to, self.has_relaxed = gap, True
        if self._by_tree and any(recourse.binds_now for recourse in self.adversary.recourses):
            # The relaxation then spreads small plants over the ends of all branches, and a few of those keep no limit.
            return
        point = self._relaxed_point
        flags = np.zeros(len(point))
        for sites, sizes, most in zip(
            self.investment.flags_by_resource, self.investment.sizes, self.investment.max_sites, strict=True
        ):
            used = (point[sizes] / np.maximum(self.investment.program.upper[sizes], 1e-300)).max(axis=1)
            count = min(most, math.ceil(used.sum() - _NEGLIGIBLE_SHARE))
            flags[sites[np.argsort(-used, kind="stable")[:count]]] = 1
        if (choice := self.investment.choice) is not None:
            element, share = choice.alternatives.element[: len(choice.entries)], point[choice.entries]
            for each in np.flatnonzero(np.bincount(element, share) > _UPGRADED_FROM):
                likeliest = choice.entries[np.argmax(share * (element == each))]
                flags[self.investment.n_design + self.investment.site[likeliest]] = 1
        # The sites' minimum sizes may be past the limit on capital.
        with suppress(Infeasible):
            self._size(flags[self.investment.flags], gap)

    def _size(self, flags: np.ndarray, gap: float) -> Trial | None:
        """Returns the last design that it tried, if any promised to beat the best."""
        self._sized.add((flags > 0).tobytes())
        n_trials = len(self.trials)
        self._converge(flags, flags, gap / 3, "sizes")
        return self.trials[-1] if len(self.trials) > n_trials else None

    def _complete(self, trial: Trial | None, gap: float) -> None:
        """While a design sheds load, keep its upgrades and let the master add to them.

        Cuts are exact only at their own designs, so the master's next choice mostly falls a little short of some limit.
        """
        upgrades, slack = self.investment.upgrades, self.slack(gap)
        for _ in range(_COMPLETIONS):
            if trial is None:
                return
            operated = self.adversary.evaluate(trial.design, trial.vertex)
            if not (
                shedding := [
                    place for place, outcome in enumerate(operated.outcomes) if outcome.sheds or len(outcome.unkept)
                ]
            ):
                return
            self._cut_by_limit(trial, max(shedding, key=lambda place: operated.outcomes[place].cost))
            program, effort = (
                self.master.builder().build(),
                Effort(slack / 4, _MASTER_NODES, self.best.cost - slack, False),
            )
            program.lower[upgrades] = trial.design[upgrades]
            with self.record.timing("master"):
                values = self.milp.solve(program, effort).values
            if values is None or (values[upgrades].round() == trial.design[upgrades]).all():
                return
            trial = self._size(values[self.investment.flags].round(), gap)

    def _cut_by_limit(self, trial: Trial, scenario: int) -> None:
        """Give the master a cut for each limit that a scenario breaks, once for each choice of structural upgrades.

        A plain cut sums the limits, and forgets the loads that are shed. So the master meets the weak spots of a large
        net one or two at a time. Each of these cuts asks for all that one limit needs. They are made without the
        trial's other upgrades, since cuts state more exactly what an upgrade gains than what is lost without it.
        """
        choice, design = self.investment.choice, trial.design.copy()
        assert choice is not None
        frame = choice.alternatives.frame(choice.alternatives.weights(design[choice.entries]))
        if (key := (scenario, frame.tobytes())) in self._cut_frames:
            return
        self._cut_frames.add(key)
        design[choice.entries], design[choice.product_entries] = frame, 0
        with self.record.timing("subproblem"):
            shift = self.adversary.at(design).problem.moves @ trial.vertex
            for outcome in self.adversary.recourses[scenario].limit_by_limit(design, shift):
                cut = self._cut(self._pricers[scenario], outcome, design, shift)
                self.master.add_cut(self.adversary.index_of(trial.vertex), scenario, cut)

    def _converge(self, lower: np.ndarray, upper: np.ndarray, gap: float, phase: str) -> None:
        """The best sizes with the sites' flags between bounds. Only in the phase "relaxed" do those leave a choice."""
        investment, relaxed = self.investment, phase == "relaxed"
        in_steps = not relaxed and (upper[investment.site[investment.steps.sizes]].any() or bool(self.cover.cuts))

        def solve_master(_: Point | None) -> Point:
            with self.record.timing("master"):
                values, bound = self._whole_steps(upper, gap) if in_steps else self.master.solve(lower, upper)
            self.record.raise_lower(bound if relaxed else -math.inf)
            self.record.log(phase, self.best.cost)
            # Nothing here is of use unless it can beat the best design.
            return Point(values, math.inf if self.best.cost - bound <= self.slack(gap) else bound)

        def cut_at(values: np.ndarray, best: Point | None, bound: float) -> Point:
            slack = self.slack(gap)
            with self.record.timing("master"):
                leeway, last = (slack if best is None else best.cost - bound) / 10, best.values if best else None
                values = self._short_of(values, last) if relaxed and not self.problem.is_small else values
                values = investment.completed(values)
                if relaxed or not self.cover.cuts:
                    values = tidied(self.master, values, last if relaxed else None, leeway, relaxed)
            sizes, invested = values[: investment.n_design], investment.program.cost @ values
            if relaxed:
                point = Point(values, invested + self._cut_at(sizes, slack / 2))
                # It is noted at once, since the time may run out before the loop ends.
                self._relaxed_point = values if best is None or point.cost < best.cost else self._relaxed_point
                return point
            trial = self.offer_columns(values, slack / 2)
            return Point(values, trial.cost + invested - investment.cost(trial.design))

        # Cuts are tight only at whole upgrades, so with those the relaxation's gap stays open.
        patience = _PATIENCE if relaxed and investment.choice is not None else _SIZING_PATIENCE
        # Halfway between two whole numbers of steps there is no design.
        converge(solve_master, cut_at, lambda _: self.slack(gap), patience, damped_above=math.inf if in_steps else 1)

    def _short_of(self, values: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        """A step from the last point that adds no more to the sum of the sizes than is there, and one base power.

        The master's first solutions build on every site. Their LPs are the slowest by far, and their cuts tell least.
        """
        start = self.investment.columns(self.best.design) if last is None else last
        sizes = np.concatenate([entries.ravel() for entries in self.investment.sizes])
        allowed, wanted = 1 + start[sizes].sum(), (values - start)[sizes].sum()
        return values if wanted <= allowed else start + (values - start) * allowed / wanted

    def _whole_steps(self, flags: np.ndarray, gap: float) -> Point:
        """The master at given sites, where sizes in steps or the ways to meet a requirement are still to be chosen."""
        builder = self.master.builder(count_sites=False)
        builder.add_rows(flags, flags, (1, self.investment.flags))
        solution, program = self.milp.solve(builder.build(), Effort(self.slack(gap) / 4)), self.investment.program
        if solution.values is None:
            return Point(program.lower, math.inf)
        return Point(np.clip(solution.values[: len(program.cost)], program.lower, program.upper), solution.bound)
