"""Designs from the extensive form of the dear cases, for what cuts do badly: modes, and the last digits of a size."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pp_derplan.solve.adversary import distinct
from pp_derplan.solve.clock import Work
from pp_derplan.solve.extensive import solve_extensive
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.ledger import Ledger
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.trial import Trial

#: The nodes of a master that holds operations.
_NODES = 1000
#: The solves within which the gap must close noticeably.
_PATIENCE = 5
#: The most choices of upgrades that get a master of their own.
_CHOICES = 12
#: Shedding that costs less than this, in scaled units, is the LP's rounding.
_NO_SHEDDING = 1e-7


def choose_modes(ledger: Ledger, start: Trial, sites: np.ndarray | None, exact: bool) -> Iterator[float]:
    """Choose sizes and modes together, with the upgrades of a trial. Yields lower bounds for those, and the sites."""
    best = None
    for trial, bound in _designs(ledger, start, sites, with_modes=True):
        yield bound
        if trial is not None:
            best = trial if best is None or trial.cost <= best.cost else best
            if trial.cost <= bound + ledger.slack:
                _certify(ledger, trial, exact)
        if ledger.closed:
            return
    if best is not None:
        _certify(ledger, best, exact)


def adapt_modes(ledger: Ledger, trial: Trial) -> Iterator[float]:
    """Hold the dear cases, each with modes of its own, and add the one that is dearest for the design that results.

    Yields lower bounds for the upgrades of the trial.
    """
    search, record, progress = ledger.search, ledger.search.record, Progress(_PATIENCE)
    vertices, n_limits, lower = [search.best.vertex], -1, record.lower
    while not ledger.closed and progress.made(record.upper - lower):
        vertex = search.dearest(trial, [*vertices, trial.vertex, *trial.suspects], search.milp)[0]
        known, vertices = len(vertices), list(distinct([*vertices, vertex]))
        if len(vertices) == known and _n_limits(ledger) == n_limits:
            return
        solution, n_limits = None, _n_limits(ledger)
        with record.timing("master"), search.clock.share(Work.CLOSING):
            solution = solve_extensive(
                search, trial.design, vertices, Effort(ledger.slack / 4, _NODES), True, adaptive=True
            )
        if solution is None or solution.design is None:
            return
        yield (lower := max(lower, solution.bound))
        trial = Trial(solution.design, -math.inf, vertex, suspects=list(vertices))
        search.confirm(trial, ledger.slack / 10, tuple(vertices))
        # A proof fits itself to the case that it is given.
        trial.vertex, trial.cost = search.dearest(trial, [trial.vertex, *vertices], search.milp)
        _certify(ledger, trial, exact=True)


def for_each_choice(ledger: Ledger, start: Trial, bounds_for: Callable[[Trial], Iterator[float]]) -> None:
    """Raise the lower bound by a way that holds the upgrades fixed: at one choice after the other, likeliest first."""
    search, record = ledger.search, ledger.search.record
    if not len(search.investment.upgrades):
        for bound in bounds_for(start):
            record.raise_lower(bound)
        return
    designs, floors = list[np.ndarray](), list[float]()
    while len(designs) < _CHOICES:
        designs.append(start.design)
        floors.append(record.lower)
        for bound in bounds_for(start):
            floors[-1] = max(floors[-1], bound)
            if bound >= record.upper - ledger.slack / 2:
                break
        other = search.best_other_choice(designs, ledger.slack)
        record.raise_lower(min(*floors, math.inf if other is None else other.bound))
        if ledger.closed or other is None or other.values is None or other.bound >= record.upper - ledger.slack:
            return
        start = search.offer(search.investment.buildable(other.values), ledger.slack / 10)


def _certify(ledger: Ledger, trial: Trial, exact: bool) -> None:
    ledger.certify(trial)
    ledger.certify(trial, exact)


def polished(ledger: Ledger, trial: Trial) -> Trial:
    """Cuts stop a sliver short of a limit or a target, and pay its penalty. Size such a design exactly at its sites."""
    investment = ledger.search.investment
    priced_target = len(investment.caps) + len(investment.meter.peaks) > 0
    with suppress(Infeasible):
        trial = _without_oversteps(ledger, trial)
    if not (priced_target or _sheds_a_sliver(ledger, trial)):
        return trial
    for sized, bound in _designs(ledger, trial, investment.built(trial.design), with_modes=False):
        if sized is None:
            break
        if sized.cost <= trial.cost + ledger.slack / 1000:
            trial = sized
        if sized.cost <= bound + ledger.slack / 1000:
            break
    return trial


def _without_oversteps(ledger: Ledger, trial: Trial) -> Trial:
    """Cuts leave a sliver of an overstep, and one in a case that is not the dearest is free. So it is forbidden."""
    search, problem, vertices, n_limits = ledger.search, ledger.search.problem, list[np.ndarray](), -1
    sites = None if problem.is_small else search.investment.built(trial.design)
    while ledger.oversteps(trial):
        found = [operated.vertex for operated in search.adversary.overstepping(trial.design, trial.vertex)]
        known, vertices = len(vertices), list(distinct([*vertices, trial.vertex, *found]))
        if len(vertices) == known and _n_limits(ledger) == n_limits:
            break
        # A large programme takes minutes to be found infeasible.
        if sites is not None and _beyond_all_candidates(ledger, trial, [*found, trial.vertex][0]):
            break
        n_limits = _n_limits(ledger)
        solution = solve_extensive(
            search, trial.design, vertices, Effort(ledger.slack / 4, _NODES), False, sites, keep_limits=True
        )
        if solution.design is None:
            break
        trial = Trial(solution.design, -math.inf, trial.vertex)
        search.confirm(trial, ledger.slack / 10, tuple(vertices))
    return trial


def _beyond_all_candidates(ledger: Ledger, trial: Trial, vertex: np.ndarray) -> bool:
    """Whether a case or a day still pays for an overstep with a trial's upgrades, and every site at its largest."""
    investment = ledger.search.investment
    largest = investment.largest.copy()
    largest[investment.upgrades] = trial.design[investment.upgrades]
    operated = ledger.search.adversary.evaluate(largest, vertex)
    outcomes = [*operated.outcomes, *ledger.search.recorded.outcomes(largest).values()]
    return any(len(outcome.unkept) for outcome in outcomes)


def _sheds_a_sliver(ledger: Ledger, trial: Trial) -> bool:
    """Whether some load is shed, and so little that the gap would hide its cost."""
    search, cost = ledger.search, 0.0
    operated, recorded = search.adversary.evaluate(trial.design, trial.vertex), search.recorded
    cases = [(w, o, operated.shift) for w, o in zip(search.problem.weights, operated.outcomes, strict=True)]
    cases += [
        (recorded.weight(recorded.days[day]), o, np.zeros(1)) for day, o in recorded.outcomes(trial.design).items()
    ]
    for weight, outcome, shift in cases:
        columns = outcome.tableau.columns
        unused = columns.available + shift - outcome.decisions
        cost += weight * (columns.forgone * columns.sheddable) @ unused
    return _NO_SHEDDING < cost < 2 * ledger.slack


def _designs(
    ledger: Ledger, start: Trial, sites: np.ndarray | None, with_modes: bool
) -> Iterator[tuple[Trial | None, float]]:
    """Each design with the master's bound. The next master also holds its worst case, and the limits that it met."""
    search, vertices, progress = ledger.search, [start.vertex], Progress(_PATIENCE)
    while True:
        solution, n_limits = None, _n_limits(ledger)
        with search.record.timing("master"), search.clock.share(Work.CLOSING):
            solution = solve_extensive(
                search, start.design, vertices, Effort(ledger.slack / 4, _NODES), with_modes, sites
            )
        if solution is None or solution.design is None:
            yield None, -math.inf if solution is None else solution.bound
            return
        trial = Trial(solution.design, -math.inf, vertices[-1], modes=solution.modes)
        search.confirm(trial, ledger.slack / 10, tuple(vertices))
        yield trial, solution.bound
        new = not any(np.array_equal(trial.vertex, vertex) for vertex in vertices)
        # The limits are finitely many, so meeting new ones is progress too.
        if _n_limits(ledger) == n_limits and not (new and progress.made(trial.cost - solution.bound)):
            return
        vertices += [trial.vertex] * new


def _n_limits(ledger: Ledger) -> int:
    recorded = (day.recourse for day in ledger.search.recorded.days.values())
    return sum(recourse.n_binding for recourse in (*ledger.search.adversary.recourses, *recorded))
