"""Operates a design around a controller's schedule.

To ``operate``, a scheduled battery is like one that the net already has, and a scheduled flexible load is an ordinary
one. Nothing then passes from step to step, so curtailment, reactive power and shedding need no foresight.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_derplan.model.recording import Recording
from pp_derplan.model.steps import ZERO_MW, Steps
from pp_derplan.operation.control.schedule import Schedule
from pp_derplan.operation.cycle import Part
from pp_derplan.operation.dispatch import SHEDDING_COLUMNS, TOO_LATE, Operation, dispatch_columns
from pp_derplan.operation.islands import stacked
from pp_derplan.operation.operator import Operator
from pp_derplan.resources import flexible
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.storage import KIND as BATTERY


def operate_to_schedule(operator: Operator, recording: Recording, schedule: Schedule) -> Iterator[Part]:
    """As ``Operator.operate_history``."""
    around = _around(operator, schedule)
    scheduled = _Scheduled(**vars(replace(recording)), schedule=schedule, unscheduled=recording)
    columns = dispatch_columns(operator.feeder, operator.sites, recording.profiles.step_hours)
    for days, operation in around.operate_history(scheduled.on(around.sites, around.feeder)):
        yield days, _with_stores(operation, operator, schedule, _rows(recording, days), columns)


def _around(operator: Operator, schedule: Schedule) -> Operator:
    """The operator of all else. A battery stays among its sites only as an inverter, for its reactive power."""
    feeder, rows, billing = operator.feeder, operator.sites[BATTERY], operator.billing
    index = pd.MultiIndex.from_product([["scheduled"], rows.index], names=feeder.storages.index.names)
    added = pd.DataFrame({"node": rows.node.to_numpy(int)}, index)
    storages = stacked([feeder.storages[["node"]], added]).set_axis(feeder.storages.index.append(index))
    loads = feeder.loads.drop(columns="flexible_share", errors="ignore")
    if billing is not None:
        # Passing the plan's peak has to deter curtailing at a negative price, but must never make shedding pay.
        penalty = min(billing.penalty_per_mwh, operator.options.unserved_price_per_mwh)
        billing = replace(billing, penalty_per_mwh=penalty)
    return replace(
        operator,
        feeder=replace(feeder, storages=storages, loads=loads),
        sites=Sites(operator.sites | {BATTERY: rows[BATTERY.gives_q(rows)].assign(**{BATTERY.main_size: 0.0})}),
        options=replace(operator.options, storage_cycle="day"),
        like=None,
        billing=billing,
        peaks_mw=np.nan_to_num(schedule.peaks.planned_mw) if billing else 0,
    )


def _rows(recording: Recording, days: Sequence[int] | np.ndarray) -> np.ndarray:
    per_day = recording.profiles.steps_per_day
    return (np.asarray(days)[:, None] * per_day + np.arange(per_day)).ravel()


@dataclass(frozen=True)
class _Scheduled(Recording):
    """The days of another recording, with the schedule among their data."""

    schedule: Schedule = field(kw_only=True)
    unscheduled: Recording = field(kw_only=True)

    def steps(self, days: Sequence[int] | np.ndarray) -> Steps:
        steps, rows, places = self.unscheduled.steps(days), _rows(self, days), self.schedule.places
        customer_mva, none = steps.customer_mva.copy(), steps.flexible_mw[:, :0]
        customer_mva[:, places] += self.schedule.loads.p_mw[rows] * (1 + 1j * steps.q_per_p[:, places])
        storage_mva = np.hstack([steps.existing_storage_mva, self.schedule.batteries.p_mw[rows]])
        changed = {"customer_mva": customer_mva, "existing_storage_mva": storage_mva}
        return replace(steps, **changed, flexible_mw=none, flexible_peak_mw=none)


def _with_stores(
    operation: Operation, operator: Operator, schedule: Schedule, rows: np.ndarray, columns: pd.MultiIndex
) -> Operation:
    """With the stores' own columns and costs."""
    batteries, loads, sites = schedule.batteries, schedule.loads, operator.sites[BATTERY]
    dispatch = operation.dispatch.reindex(columns=columns)
    full_mwh = BATTERY.levels_mwh(sites)[-1]
    per_hour = np.maximum(-batteries.p_mw[rows], 0) @ batteries.stores.op_cost_per_mwh
    values = dict(zip(BATTERY.quantities, (batteries.p_mw[rows], full_mwh + batteries.levels_mwh[rows]), strict=True))
    lost_mw = np.where(loads.lost_mw[rows] > ZERO_MW, loads.lost_mw[rows], 0)
    if len(schedule.places):
        drawn_mw = loads.p_mw[rows] + schedule.asked_mw[rows]
        values |= dict(zip(flexible.QUANTITIES, (drawn_mw, -loads.levels_mwh[rows]), strict=True))
        dispatch["demand_mw"] -= loads.p_mw[rows].sum(axis=1)
        dispatch["unserved_mw"] += lost_mw.sum(axis=1)
        per_hour += lost_mw.sum(axis=1) * operator.options.unserved_price_per_mwh
    for quantity, own in values.items():
        dispatch.loc[:, columns.get_level_values(0) == quantity] = own + 0.0
    feeder, late = operator.feeder, []
    for row, unit in zip(*np.nonzero(lost_mw), strict=True):
        load, bus = feeder.loads.index[schedule.places[unit]], feeder.node_element[loads.stores.node[unit]][1]
        late.append((*dispatch.index[row], *load, bus, lost_mw[row, unit], TOO_LATE))
    shedding = stacked([operation.shedding, pd.DataFrame(late, columns=SHEDDING_COLUMNS)])
    cost = operation.operating_cost + float(operation.hours_per_year @ per_hour)
    return replace(operation, dispatch=dispatch, operating_cost=cost, shedding=shedding)
