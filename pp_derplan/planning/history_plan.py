"""What a plan by method "history" shows in place of its whole operation, which would be too large to keep."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.operation.curtailment import pv_curtailment
from pp_derplan.operation.peaks import operate_with_one_peak
from pp_derplan.plan.curtailment_text import no_curtailment
from pp_derplan.planning.outcome import Built


def history_fields(built: Built) -> dict[str, Any]:
    prepared, recording = built.prepared, built.prepared.recording
    costs = np.zeros(len(recording))
    costs[prepared.horizon_days] = built.operation.costs * recording.weights[prepared.horizon_days]
    for part in built.recorded:
        costs[list(part.costs)] = recording.weights[list(part.costs)] * list(part.costs.values())
    expected = recording.under(prepared.uncertainty.load_growth_percent[1])
    history_cost = None
    if expected.any():
        base_cost = prepared.system.base_cost(recording.profiles.steps_per_day)
        history_cost = built.investment_cost + float(
            base_cost * costs[expected].sum() / recording.weights[expected].sum()
        )
        peaks = built.peaks[built.peaks.growth_percent == prepared.uncertainty.load_growth_percent[1]]
        history_cost += float(peaks.cost.sum() / recording.weights[expected].sum())
    return {"history_cost": history_cost, "dispatch": _sample_dispatch(built), "pv_curtailment": _curtailment(built)}


def _sample_dispatch(built: Built) -> pd.DataFrame:
    """The sample days at the expected growth: as they were costed, if the study has that growth."""
    prepared, recording = built.prepared, built.prepared.recording
    days = prepared.formulation.days
    expected = np.flatnonzero(recording.under(prepared.uncertainty.load_growth_percent[1])).tolist()
    date_of = prepared.shown_days
    shown = pd.concat(
        [built.operation.dispatch] * bool(built.study.own_share) + [part.dispatch for part in built.recorded]
    )
    if date_of and date_of.keys() <= set(shown.index.unique("case")):
        return shown.loc[list(date_of)].rename(index=date_of, level="case")
    operator, step_hours = built.operator, prepared.uncertainty.step_hours
    if (meter := built.system.meter).billing is None:
        return operator.operate(operator.situations(days, step_hours)).dispatch
    if not date_of:
        return operate_with_one_peak(operator, operator.situations(days, step_hours)).dispatch
    operator = replace(operator, billing=meter.billing, peaks_mw=built.design[meter.peaks] * built.system.base_mw)
    peak_of = dict(zip(recording.dates, recording.peak_by_step(expected), strict=True))
    days = {date: replace(day, billing=peak_of[date]) for date, day in days.items()}
    return operator.operate(operator.situations(days, step_hours)).dispatch


def _curtailment(built: Built) -> pd.DataFrame:
    if not (curtailing := built.tally.curtailing):
        return no_curtailment()
    rows, hours = zip(*curtailing, strict=True)
    return pv_curtailment(built.operator, pd.concat(rows), np.concatenate(hours))
