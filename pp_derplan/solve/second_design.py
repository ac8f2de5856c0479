"""A second design for a proof by rules: the best for an operation that keeps some room in hand.

The best design only just avoids shedding, which no linear rule can match. This one costs a little more, and its bound
lies closer to its cost. Nothing here is a bound itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Work
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: The first search's latest sets of cuts, which serve here too since this operation is dearer.
_LESSONS = 30
#: The master solves spent on it. Only the design counts, and the first few find it.
_ROUNDS = 5
#: A design with a margin keeps room for this share of every load's rise, and takes shedding as so many times as dear.
_MARGIN, _SHEDDING_FACTOR = 0.2, 10


def margin_trial(search: Search, gap: float) -> Trial | None:
    """None if it is the search's own design."""
    problem = search.adversary.as_it_stands.changed(_with_margin)
    cautious = Adversary(problem, search.clock, search.adversary.each, search.recorded)
    second = Search(cautious, search.milp, search.record.aside("safe side"), search.clock)
    second.trials.append(search.best)
    with suppress(Infeasible), search.clock.share(Work.SEARCH):
        second.restart(keeps_cuts=True)
        for lesson in search.lessons[-_LESSONS:]:
            second.learn(*lesson)
        for cuts in search.recorded_cuts[-_LESSONS:]:
            second.master.add_recorded_cuts(cuts)
        second.run(gap, _ROUNDS)
    if not second.trials or second.best.design is search.best.design:
        return None
    return Trial(second.best.design, -np.inf, second.best.vertex)


def _with_margin(problem: Problem) -> Problem:
    tableaus, rise = [], problem.moves.maximum(0).sum(axis=1)
    for tableau in problem.tableaus:
        columns = tableau.columns
        more = (_SHEDDING_FACTOR - 1) * columns.forgone * columns.sheddable
        dearer = replace(columns, cost=columns.cost - more, forgone=columns.forgone + more)
        tableaus.append(
            replace(tableau, columns=dearer, fixed_demand=tableau.demand(_MARGIN * rise * columns.sheddable))
        )
    return replace(problem, tableaus=tableaus)
