"""The two ways to plan without a pathway. They show what planning ahead is worth, and give its search a start."""

from collections.abc import Callable, Mapping

import numpy as np

from pp_derplan.planning.pathway.joint import Aim, Builds
from pp_derplan.planning.pathway.joint_search import Course, JointSearch
from pp_derplan.planning.pathway.stages import Stage

Searcher = Callable[[Aim], JointSearch]


def built_at_once(weights: Mapping[Stage, float], search_for: Searcher) -> Course:
    """What the last stage needs in any future stands from the first, and plants are replaced as they wear out."""
    return search_for(Aim(weights, is_at_once=True)).run(may_give_up=False)


def built_when_due(builds: Builds, weights: Mapping[Stage, float], search_for: Searcher) -> Course:
    """Each stage gets the plan that is cheapest for it alone, given what stands."""
    settled, designs = np.full(len(builds.program.cost), np.nan), {}
    for stage, weight in weights.items():
        course, own = search_for(Aim({stage: weight}, settled=settled.copy())).run(False), builds.columns[stage].all
        settled[own], designs[stage] = course.builds[own], course.designs[stage]
    return Course(settled, designs)
