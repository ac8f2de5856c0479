"""How plans of one study rank, and when a result may be called optimal."""

from collections.abc import Iterable

from pp_derplan.options import SOLVER_GAP
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.solve.clock import Clock

MAY_COVER_MORE = (
    "The search ended before it had covered as many outages as it might. Another design may cover more, and the lower "
    "bound may be that of one which does. Raise time_limit_s."
)


def fails(plan: Plan) -> bool:
    """In AC, or in the history."""
    return (plan.options["enforce_ac"] and not plan.holds_in_ac) or plan.held_to_history is False


def rank_of(plan: Plan) -> tuple[bool, int, int]:
    """What counts before the cost: that it holds, then the limits that it gives up, and then the outages."""
    n_outages = int((~plan.outages.ok).sum())
    return fails(plan), len(plan.unkept_limits) - n_outages, n_outages


def best_of(plans: Iterable[Plan]) -> Plan:
    """The first, among equal ones."""
    return min(plans, key=lambda plan: (rank_of(plan), plan.upper_bound))


def note_may_cover_more(result: Plan | Pathway, clock: Clock) -> None:
    """With that note it is not optimal, whatever bound a later step finds for it."""
    result.notes = [*result.notes, MAY_COVER_MORE]
    clock.note_cut_short(not clock.has_time_left)


def status_of(result: Plan | Pathway, why_stopped: str) -> str:
    """It is optimal if it meets the gap, unless the run was cut short before it held in AC and in the history."""
    plans = result.plans if isinstance(result, Pathway) else [result]
    is_unfinished = MAY_COVER_MORE in result.notes or (why_stopped != "stalled" and any(map(fails, plans)))
    return "optimal" if result.gap <= max(plans[0].options["gap"], SOLVER_GAP) and not is_unfinished else why_stopped
