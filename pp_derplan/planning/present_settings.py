"""Makes sure that settings on offer never leave a plan dearer.

A cut says nothing of other settings, so among many upgrades the search may run out of time before it has done as well
as it would with none on offer. Such a study is planned with its present settings first.
"""

from collections.abc import Callable
from dataclasses import replace

from pp_derplan.model.alternatives import SETTING
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.outcome import with_lower_bound
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.standing import best_of, status_of
from pp_derplan.solve.clock import Clock

#: Among up to so many upgrades, the search closes its gap under all settings.
_FEW_UPGRADES = 60
#: The share of the time that the present settings may take.
_PRESENT_SHARE = 0.5


def no_dearer_than_present(prepared: Prepared, planner: Callable[[Prepared, Clock], Plan], clock: Clock) -> Plan:
    is_setting = (prepared.alternatives.rows.element == SETTING).to_numpy()
    if not is_setting.any() or (~is_setting).sum() <= _FEW_UPGRADES or prepared.options.extra_constraints:
        return planner(prepared, clock)
    upgrades = prepared.alternatives.among(~is_setting)
    outages = prepared.outages and replace(prepared.outages, alternatives=upgrades)
    with clock.catching_interrupts():
        present = planner(replace(prepared, alternatives=upgrades, outages=outages), clock.part(_PRESENT_SHARE))
        free = planner(prepared, clock.part(1))
    best = replace(with_lower_bound(best_of([present, free]), free.lower_bound), provenance=free.provenance)
    return replace(best, status=status_of(best, clock.stop_reason), runtime_s=clock.elapsed_s)
