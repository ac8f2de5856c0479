"""Designs from the extensive form of the dear cases, for what cuts do badly: modes, and the last digits of a size."""

import math
from collections.abc import Iterator

import numpy as np

from pp_derplan.solve.adversary import distinct
from pp_derplan.solve.held import solve_held
from pp_derplan.solve.ledger import Ledger
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.search import Candidate
from pp_derplan.solve.stalling import Progress

#: The nodes of a master that holds operations.
_NODES = 1000
#: The solves within which the gap must close noticeably.
_PATIENCE = 5
#: Shedding that costs less than this, in scaled units, is the LP's rounding.
_NO_SHEDDING = 1e-7


def choose_modes(ledger: Ledger, sites: np.ndarray | None, exact: bool) -> None:
    """Choose sizes and modes together; at the given sites, or anywhere, which also raises the lower bound."""
    best = None
    for candidate, bound in _designs(ledger, ledger.search.best, sites, with_modes=True):
        best = candidate if best is None or candidate.cost <= best.cost else best
        if candidate.cost <= bound + ledger.slack:
            _certify(ledger, candidate, exact)
        if ledger.closed:
            return
    if best is not None:
        _certify(ledger, best, exact)


def adapt_modes(ledger: Ledger) -> None:
    """Hold the dear cases, each with modes of its own, and add the one that is dearest for the design that results."""
    search, record, progress = ledger.search, ledger.search.record, Progress(_PATIENCE)
    candidate, vertices, n_limits = ledger.lowest.candidate, [search.best.vertex], -1
    while not ledger.closed and progress.made(record.upper - record.lower):
        vertex = search.dearest(candidate, [*vertices, candidate.vertex, *candidate.suspects], search.milp)[0]
        known, vertices = len(vertices), list(distinct([*vertices, vertex]))
        if len(vertices) == known and _n_limits(ledger) == n_limits:
            return
        held, n_limits = None, _n_limits(ledger)
        with record.timing("master"), search.clock.share(0.7):
            held = solve_held(search, vertices, Effort(ledger.slack / 4, _NODES), with_modes=True, adaptive=True)
        if held is None or held.design is None:
            return
        record.raise_lower(held.bound)
        candidate = Candidate(held.design, -math.inf, vertex, suspects=list(vertices))
        search.confirm(candidate, ledger.slack / 10, tuple(vertices))
        # A proof fits itself to the case that it is given.
        candidate.vertex, candidate.cost = search.dearest(candidate, [candidate.vertex, *vertices], search.milp)
        _certify(ledger, candidate, exact=True)


def _certify(ledger: Ledger, candidate: Candidate, exact: bool) -> None:
    ledger.certify(candidate)
    ledger.certify(candidate, exact)


def polished(ledger: Ledger, candidate: Candidate) -> Candidate:
    """Cuts stop a sliver short of a limit or a target, and pay its penalty. Size such a design exactly at its sites."""
    investment, priced_target = ledger.search.investment, (ledger.search.investment.site < 0).any()
    if not (priced_target or _falls_short(ledger, candidate)):
        return candidate
    with ledger.search.clock.share(0.5):
        for sized, bound in _designs(ledger, candidate, investment.built(candidate.design), with_modes=False):
            if sized.cost <= candidate.cost + ledger.slack / 1000:
                candidate = sized
            if sized.cost <= bound + ledger.slack / 1000:
                break
    return candidate


def _falls_short(ledger: Ledger, candidate: Candidate) -> bool:
    """Whether a limit is overstepped, or so little load is shed that the gap would hide its cost."""
    evaluation, cost = ledger.search.adversary.evaluate(candidate.design, candidate.vertex), 0.0
    for weight, outcome in zip(ledger.search.problem.weights, evaluation.outcomes, strict=True):
        columns = outcome.stage.columns
        unused = columns.available + evaluation.shift - outcome.decisions
        cost += weight * (columns.forgone * (columns.draw.real > 0)) @ unused
    return _NO_SHEDDING < cost < 2 * ledger.slack or any(len(outcome.overstepped) for outcome in evaluation.outcomes)


def _designs(
    ledger: Ledger, start: Candidate, sites: np.ndarray | None, with_modes: bool
) -> Iterator[tuple[Candidate, float]]:
    """Each design with the master's bound. The next master also holds its worst case, and the limits that it met."""
    search, vertices, progress = ledger.search, [start.vertex], Progress(_PATIENCE)
    while True:
        held, n_limits = None, _n_limits(ledger)
        with search.record.timing("master"), search.clock.share(0.7):
            held = solve_held(search, vertices, Effort(ledger.slack / 4, _NODES), with_modes, sites)
        if held is not None and sites is None:
            search.record.raise_lower(held.bound)
        if held is None or held.design is None:
            return
        candidate = Candidate(held.design, -math.inf, vertices[-1], modes=held.modes)
        search.confirm(candidate, ledger.slack / 10, tuple(vertices))
        yield candidate, held.bound
        new = not any(np.array_equal(candidate.vertex, vertex) for vertex in vertices)
        # The limits are finitely many, so meeting new ones is progress too.
        if _n_limits(ledger) == n_limits and not (new and progress.made(candidate.cost - held.bound)):
            return
        vertices += [candidate.vertex] * new


def _n_limits(ledger: Ledger) -> int:
    return sum(len(recourse.binding) for recourse in ledger.search.adversary.recourses)
