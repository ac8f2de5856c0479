"""The plans of a net's islands as one plan."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.model.formulations import formulate
from pp_derplan.model.network import limit_values
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.islands import joined_operation, stacked
from pp_derplan.operation.own_cases import hours_per_year
from pp_derplan.plan.plan import Plan, built, site_fields
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.provenance import joined_provenance
from pp_derplan.planning.standing import status_of
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.clock import Clock

_SUMMED = ("investment_cost", "capex", "lower_bound", "upper_bound", "unserved_mwh", "curtailed_mwh", "correction_cost")
#: The columns of a history that count one iteration's work. The other numbers describe the state after it.
_WORK = ["master_s", "subproblem_s"]


def merged_plan(prepared: Prepared, plans: Sequence[Plan], clock: Clock) -> Plan:
    """``plans`` are those of ``prepared.parts``. Rows and columns come in the order that the whole net would give."""
    own = [built(plan) for plan in plans]
    sized = Sites({kind: _in_order([each[kind] for each in own], rows.index) for kind, rows in prepared.sites.items()})
    first = prepared.parts[0]
    hours = hours_per_year(formulate(first.feeder, first.sites, first.uncertainty, first.options))
    operations = [Operation(plan.dispatch, hours, plan.operating_cost, plan.shedding) for plan in plans]
    operation = joined_operation(prepared.feeder, prepared.sites.sized_as(sized), operations)
    sums: dict[str, Any] = {name: sum(getattr(plan, name) for plan in plans) for name in _SUMMED}
    costs = [plan.history_cost for plan in plans if plan.history_cost is not None]
    merged = replace(
        plans[0],
        **site_fields(sized, prepared.sites),
        **sums,
        upgrades=pd.concat([plan.upgrades for plan in plans if len(plan.upgrades)] or [plans[0].upgrades]).sort_index(),
        settings=stacked([plan.settings for plan in plans]),
        curtailment=stacked([plan.curtailment for plan in plans]),
        peaks=stacked([plan.peaks for plan in plans]),
        operating_cost=operation.operating_cost,
        autonomy_percent=operation.autonomy_percent,
        dispatch=operation.dispatch,
        shedding=operation.shedding,
        worst_case=_worst_case(prepared, plans),
        history=_side_by_side([plan.history for plan in plans]),
        corrections=_corrections(prepared, plans),
        unkept_limits=stacked([plan.unkept_limits for plan in plans]),
        holds_in_ac=_all(plan.holds_in_ac for plan in plans),
        held_to_history=_all(plan.held_to_history for plan in plans),
        notes=list(dict.fromkeys(note for plan in plans for note in plan.notes)),
        added_days=sorted({day for plan in plans for day in plan.added_days}),
        history_cost=sum(costs) if len(costs) == len(plans) else None,
        options=asdict(prepared.options),
        provenance=joined_provenance([plan.provenance for plan in plans]),
        runtime_s=clock.elapsed_s,
    )
    if merged.method == "history":
        demand = [part.fresh().recording.demand_mwh for part in prepared.parts]
        merged.autonomy_percent = float(np.average([p.autonomy_percent for p in plans], weights=np.add(demand, 1e-12)))
        merged.pv_curtailment = _in_order([plan.pv_curtailment for plan in plans], merged.pv.index)
    # Sums in another order may differ in the last digit, and the cost must stay between the bounds.
    merged.lower_bound, merged.upper_bound = min(merged.lower_bound, merged.cost), max(merged.upper_bound, merged.cost)
    merged.status = status_of(merged, clock.stop_reason)
    return merged


def followed_by(first: Plan, second: Plan) -> Plan:
    """The better of two attempts at one island. The second's history goes on from the first's."""
    is_closer = second.upper_bound - second.lower_bound < first.upper_bound - first.lower_bound
    if not is_closer or (first.holds_in_ac and not second.holds_in_ac):
        return replace(first, status=second.status)
    later = second.history.assign(elapsed_s=second.history.elapsed_s + first.runtime_s)
    return replace(second, history=stacked([first.history, later]), provenance=first.provenance)


def _all(verdicts: Iterable[bool | None]) -> bool | None:
    return min(verdicts, key=[False, None, True].index)


def _in_order(tables: Sequence[pd.DataFrame], order: pd.Index) -> pd.DataFrame:
    joined = pd.concat([table for table in tables if len(table)] or tables[:1])
    return joined.loc[order[order.isin(joined.index)]]


def _worst_case(prepared: Prepared, plans: Sequence[Plan]) -> pd.DataFrame:
    """The loads, then the sun, which is the same on all the islands that have it."""
    found = {column: values for plan in plans for column, values in plan.worst_case.items()}
    if not found:
        return pd.DataFrame()
    loads = [(f"{table}_p_mw", int(index)) for table, index in prepared.feeder.loads.index]
    sun = [("pv_pu", name) for name in prepared.sun_names]
    columns = {column: found[column] for column in [*loads, *sun] if column in found}
    return pd.DataFrame(columns).rename_axis(index="step", columns=["quantity", "element"])


def _corrections(prepared: Prepared, plans: Sequence[Plan]) -> pd.DataFrame:
    rank = {kind: place for place, kind in enumerate(limit_values(prepared.feeder, None))}
    table = stacked([plan.corrections for plan in plans])
    return table.sort_values("limit", key=lambda kinds: kinds.map(rank), kind="stable", ignore_index=True)


def _side_by_side(histories: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Row k sums each island's iteration k, so it bounds the whole net. An island that is done keeps its last state."""
    longest = max(histories, key=len)
    state = longest.columns.drop(["phase", *_WORK])
    rows = np.arange(len(longest))
    merged = longest.reset_index(drop=True).rename_axis("iteration")
    merged[state] = sum(own[state].to_numpy()[np.minimum(rows, len(own) - 1)] for own in histories)
    merged[_WORK] = sum(np.pad(own[_WORK].to_numpy(), ((0, len(rows) - len(own)), (0, 0))) for own in histories)
    return merged
