"""The two ways to plan without a pathway. They show what planning ahead is worth."""

from collections.abc import Callable, Mapping

import numpy as np

from pp_derplan.planning.pathway.joint import Builds, Goal
from pp_derplan.planning.pathway.joint_search import Itinerary, JointSearch
from pp_derplan.planning.pathway.stages import Stage
from pp_derplan.solve.clock import Clock, Work

Searcher = Callable[[Goal], JointSearch]


def built_at_once(weights: Mapping[Stage, float], search_for: Searcher, free: JointSearch, clock: Clock) -> Itinerary:
    """What the last stage needs in any future stands from the first, and plants are replaced as they wear out."""
    search = search_for(Goal(weights, is_at_once=True))
    with clock.share(Work.REST):
        search.start_from(free)
        search.run(is_answer=False)
    return search.best_or_first()


def built_when_due(builds: Builds, weights: Mapping[Stage, float], search_for: Searcher, clock: Clock) -> Itinerary:
    """Each stage gets the plan that is cheapest for it alone, given what stands; or the best that there is time for."""
    settled, designs = np.full(len(builds.program.cost), np.nan), {}
    for place, (stage, weight) in enumerate(weights.items()):
        search, own = search_for(Goal({stage: weight}, settled=settled.copy())), builds.columns[stage].all
        with clock.among(len(weights) - place):
            search.run(is_answer=False)
        with clock.suspended():
            itinerary = search.best_or_first()
        settled[own], designs[stage] = itinerary.builds[own], itinerary.designs[stage]
    return Itinerary(settled, designs)
