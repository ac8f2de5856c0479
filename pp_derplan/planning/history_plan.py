"""What a plan by method "history" shows in place of its whole operation, which would be too large to keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.operation.curtailment import pv_curtailment
from pp_derplan.plan.curtailment_text import no_curtailment
from pp_derplan.planning.outcome import Built


def history_fields(built: Built, other_costs: Mapping[int, float]) -> dict[str, Any]:
    """``other_costs`` are the weighted ones, in scaled units, of the days that are not the study's horizons."""
    prepared, recording = built.prepared, built.prepared.recording
    costs = np.zeros(len(recording))
    costs[prepared.horizon_days] = built.costs * prepared.formulation.weights
    costs[list(other_costs)] = list(other_costs.values())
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
    """The sample days at the expected growth: as they were costed, if they were horizons."""
    prepared, recording = built.prepared, built.prepared.recording
    days = prepared.formulation.days
    expected = np.flatnonzero(recording.under(prepared.uncertainty.load_growth_percent[1])).tolist()
    date_of = {recording.label(day): date for day, date in zip(expected, recording.dates, strict=False) if date in days}
    if date_of and date_of.keys() <= set(prepared.formulation.labels):
        return built.operation.dispatch.loc[list(date_of)].rename(index=date_of, level="case")
    return built.operator.operate(days, prepared.uncertainty.step_hours, sees_ac=prepared.options.enforce_ac).dispatch


def _curtailment(built: Built) -> pd.DataFrame:
    if not (curtailing := built.tally.curtailing):
        return no_curtailment()
    rows, hours = zip(*curtailing, strict=True)
    return pv_curtailment(built.operator, pd.concat(rows), np.concatenate(hours))
