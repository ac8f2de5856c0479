"""Of designs that cost about the same, prefers those with fewer changes of settings, and then with lower losses."""

from functools import partial

import numpy as np

from pp_derplan.model.system import HOURS_PER_YEAR, System
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.trial import Trial

#: The exchanges that are operated, of those that promise most.
_TRIED = 8
#: The same for choices with fewer changes of settings.
_SETTINGS_TRIED = 30


def with_lower_losses(system: System, adversary: Adversary, trial: Trial, spare: float) -> np.ndarray:
    """Exchange one upgrade at a time. An exchange may cost what its losses are worth, within the spare."""
    investment, design, choice = adversary.problem.investment, trial.design, system.choice
    if choice is None or not design[choice.entries].any():
        return design

    cost = partial(_cost, adversary, vertex=trial.vertex)
    element, worth = choice.alternatives.element[: len(choice.entries)], _worth(system, adversary, design)
    yearly = investment.program.cost[investment.n_design + investment.site[choice.entries]]
    built = np.flatnonzero(design[choice.entries])
    dearer, saving = yearly - yearly[built, None], worth - worth[built, None]
    free = (element == element[built, None]) | ~np.isin(element, element[built])
    free &= ~(choice.alternatives.is_setting[element] | choice.alternatives.is_setting[element[built], None])
    gain = np.where(free & (saving > 0) & (abs(dearer) <= spare), saving - dearer, 0)
    best = reached = cost(design)
    for place in np.argsort(-gain, axis=None, kind="stable")[: min(_TRIED, (gain > 0).sum())]:
        old, new = np.unravel_index(place, gain.shape)
        other = design.copy()
        other[choice.entries[[built[old], new]]] = 0, 1
        other = investment.completed(other)
        possible = design[choice.entries[built[old]]] and investment.program.allows(investment.columns(other))
        if possible and (found := cost(other)) < min(reached + saving[old, new], best + spare):
            design, reached = other, found
    return design


def with_fewer_changes(system: System, adversary: Adversary, trial: Trial, spare: float) -> np.ndarray:
    """Take back one setting at a time, or make one do for all, while the cost stays within the spare."""
    investment, design, choice = adversary.problem.investment, trial.design, system.choice
    if choice is None or not (n_changes := choice.alternatives.n_changes) @ design[choice.entries]:
        return design
    most, is_setting = _cost(adversary, design, trial.vertex) + spare, n_changes > 0
    while True:
        chosen, places = design[choice.entries], np.arange(len(n_changes))
        others = [chosen * (places != place) for place in np.flatnonzero(chosen * is_setting)]
        others += [chosen * ~is_setting + (places == place) for place in np.flatnonzero(is_setting)]
        fewer = sorted((each for each in others if n_changes @ each < n_changes @ chosen), key=n_changes.__matmul__)
        for each in fewer[:_SETTINGS_TRIED]:
            other = design.copy()
            other[choice.entries] = each
            if investment.program.allows(investment.columns(other)) and _cost(adversary, other, trial.vertex) <= most:
                design = other
                break
        else:
            return design


def _cost(adversary: Adversary, design: np.ndarray, vertex: np.ndarray) -> float:
    operating_cost = adversary.recorded.overall(design, adversary.evaluate(design, vertex).cost)
    return adversary.problem.investment.cost(design) + adversary.recorded.cover.penalty(design) + operating_cost


def _worth(system: System, adversary: Adversary, design: np.ndarray) -> np.ndarray:
    """By upgrade, what it saves in losses at the design's expected flows, by the estimate r |S|², in scaled units."""
    alternatives, outcomes = system.alternatives, adversary.evaluate(design, adversary.cases[0]).outcomes
    flows = [system.network.flows_and_voltages(outcome.demand)[0] * system.base_mw for outcome in outcomes]
    squared = adversary.problem.shares @ [(abs(flow) ** 2).mean(axis=0) for flow in flows]
    effects, node = alternatives.effects, alternatives.node[alternatives.element]
    saved_mw = -(effects.z_pu.real * squared[node] + effects.shunt_mva.real.sum(axis=1))[: len(alternatives)]
    price = system.base_price if system.options.loss_price_per_mwh is None else system.options.loss_price_per_mwh
    return saved_mw * HOURS_PER_YEAR * price / system.base_cost(outcomes[0].tableau.n_steps)
