"""Second designs: the best for a more cautious operation. They cost a little more, and their bounds lie closer to that.

Nothing here is a bound itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: The first search's latest sets of cuts, which serve here too since this operation is dearer.
_LESSONS = 30
#: The master solves spent on it. Only the design counts, and the first few find it.
_ROUNDS = 5
#: A design with a margin keeps room for this share of every load's rise, and takes shedding as so many times as dear.
_MARGIN, _SHEDDING_FACTOR = 0.2, 10


def second_design(search: Search, cautious: Adversary, gap: float) -> Trial | None:
    """The best for the operation that a cautious adversary has. None if that is the search's own design."""
    second = Search(cautious, search.milp, search.record.aside("safe side"), search.clock)
    second.trials.append(search.best)
    with suppress(Infeasible), search.clock.share(0.5):
        second.restart(keep_cuts=True)
        for lesson in search.lessons[-_LESSONS:]:
            second.learn(*lesson)
        for cuts in search.recorded_cuts[-_LESSONS:]:
            second.master.add_recorded_cuts(cuts)
        second.run(gap, _ROUNDS)
    if not second.trials or second.best.design is search.best.design:
        return None
    return Trial(second.best.design, -np.inf, second.best.vertex)


def margin_trial(search: Search, gap: float) -> Trial | None:
    """For a proof by rules. The best design only just avoids shedding, which no linear rule can match."""
    problem = search.adversary.as_it_stands.changed(_with_margin)
    return second_design(search, Adversary(problem, search.clock, search.adversary.each, search.recorded), gap)


def _with_margin(problem: Problem) -> Problem:
    stages, rise = [], problem.moves.maximum(0).sum(axis=1)
    for stage in problem.stages:
        columns = stage.columns
        more = (_SHEDDING_FACTOR - 1) * columns.forgone * columns.sheddable
        dearer = replace(columns, cost=columns.cost - more, forgone=columns.forgone + more)
        stages.append(replace(stage, columns=dearer, fixed_demand=stage.demand(_MARGIN * rise * columns.sheddable)))
    return replace(problem, stages=stages)
