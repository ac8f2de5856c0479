"""Plans a meshed net with more choices of upgrades within its loops than a search can try in turn.

Estimates of what each upgrade does find a good plan, but rule out no other. So its lower bound comes from a copper
plate; and where few choices could be cheaper than that plan, from a second search that tries them.
"""

from dataclasses import replace

import numpy as np

from pp_derplan.model.alternatives import permitted_mva
from pp_derplan.model.investment import yearly_share
from pp_derplan.options import SOLVER_GAP
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.outcome import with_lower_bound
from pp_derplan.planning.planner import plan_prepared
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.standing import best_of, status_of
from pp_derplan.planning.switching.plate import plate_bound
from pp_derplan.solve.clock import Clock

#: A second search gets through so many cheaper choices in a minute or two.
MOST_CHEAPER_CHOICES = 256
#: The share of the time that the search by estimates may take.
_ESTIMATED_SHARE = 0.7
#: Stands for the rating of an element that has none. It is more than any distribution net can draw.
_UNRATED_MVA = 1e6

ESTIMATED = (
    "The loops have too many choices of upgrades to try them all, so the search estimated what each one does. The "
    "lower bound neglects the net's limits, and so is wide. With fewer upgrades on offer, the search can close it."
)


def plan_among_loops(prepared: Prepared, clock: Clock) -> Plan:
    """Any other study is planned as it is."""
    if not prepared.alternatives.estimates_loops:
        return plan_prepared(prepared, clock)
    gap = max(prepared.options.gap, SOLVER_GAP)
    with clock.catching_interrupts():
        best = plan_prepared(prepared, clock.part(_ESTIMATED_SHARE))
        lower = plate_bound(prepared, best, plan_prepared, clock, most_lost_mw(prepared))
        to_save = best.upper_bound - lower - gap * abs(best.upper_bound)
        if to_save > 0 and _are_few(prepared, to_save):
            tried = plan_prepared(_trying_all(prepared), clock.part(1))
            best, lower = best_of([tried, best]), max(lower, tried.lower_bound)
    best = with_lower_bound(best, lower)
    notes = [*best.notes, *[ESTIMATED] * (best.gap > gap)]
    return replace(best, notes=notes, status=status_of(best, clock.stop_reason), runtime_s=clock.elapsed_s)


def most_lost_mw(prepared: Prepared) -> float:
    """Whatever is upgraded, no element loses more than its two ends may take in, at the highest voltage allowed."""
    feeder, alternatives = prepared.feeder, prepared.alternatives
    permitted, member = permitted_mva(feeder).T, alternatives.member[alternatives.element]
    np.maximum.at(permitted, member[member >= 0], alternatives.effects.permitted_mva[member >= 0])
    highest_pu = np.nan_to_num(feeder.limits.max_vm_pu, posinf=1).max(initial=1)
    return float(np.minimum(permitted, _UNRATED_MVA).sum() * highest_pu)


def _are_few(prepared: Prepared, yearly_cost: float) -> bool:
    """Whether few choices of upgrades within loops cost less than that."""
    alternatives, sums = prepared.alternatives, np.zeros(1)
    element, rows = alternatives.element[: len(alternatives)], alternatives.rows
    yearly = rows.capex.to_numpy(float) * yearly_share(rows, prepared.options)
    for each in np.flatnonzero(alternatives.effects.only_looped):
        sums = np.add.outer(sums, np.r_[0, yearly[element == each]]).ravel()
        if len(sums := sums[sums < yearly_cost]) > MOST_CHEAPER_CHOICES:
            return False
    return True


def _trying_all(prepared: Prepared) -> Prepared:
    """The master proposes the cheapest choices first, so it comes to no other than those that could be cheaper."""
    alternatives = prepared.alternatives.without_estimates()
    outages = prepared.outages and replace(prepared.outages, alternatives=alternatives)
    return replace(prepared, alternatives=alternatives, outages=outages)
