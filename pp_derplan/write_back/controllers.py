"""A plan's operation as controllers, so that the study goes on in ``run_timeseries``."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_derplan.arguments import require_flag
from pp_derplan.assessment.history import History
from pp_derplan.errors import InputError, warn
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.joints import bridge_joints, joints
from pp_derplan.grid.q_curves import AT_RATING
from pp_derplan.grid.references import refresh
from pp_derplan.grid.replays import BEFORE_RUN, ELEMENT_TAGS
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.tags import TAG
from pp_derplan.model.steps import ZERO_MW, customers
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.operation.waiting import waiting_loads
from pp_derplan.plan.design import PlanLike
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.elements import PHASE_P, PHASE_Q, PLAN_COLUMN
from pp_derplan.write_back.apply import all_or_nothing, already_applied, warn_about_stiff_branches, write_sites
from pp_derplan.write_back.curves import add_curve_controllers, sgens_with_curves
from pp_derplan.write_back.drivers import driven_elements, drop_own_controllers, release
from pp_derplan.write_back.stamps import ZONE, StampedFrame, zone_of
from pp_derplan.write_back.works import write_works


def attach_operation(
    net: pandapowerNet,
    plan: PlanLike,
    profiles: Profiles,
    *,
    existing: bool = True,
    time_steps: Iterable[Any] | None = None,
    control: str = FORESIGHT,
) -> list[int] | pd.DatetimeIndex:
    """Operate a plan over a history, and add ``ConstControl`` controllers that replay it in ``run_timeseries``.

    The plan is applied first, unless it is already. Sites with a power factor get their reactive power too, and a
    regulated transformer follows its own controller. A second call replaces the first's controllers. A line of zero
    length or impedance, which ``run_timeseries`` cannot solve, is bridged by a switch and given an impedance.

    Args:
        existing: Also drive the net's own loads, sgens and storage as they are operated, with any shedding and
            curtailment. Elements that have a controller keep it, and get no second one. A flexible load does get
            one, which acts after its own, so that it draws what was operated. An sgen with a Q curve always gets one,
            which feeds its P through the curve's controller.
        time_steps: A label for each step of the profiles. By default those of the data sources that the net's
            controllers already have, or else 0, 1, 2 and so on.
        control: What the batteries and flexible loads know, as in ``evaluate_plan``.

    Returns:
        The time steps, for ``run_timeseries(net, time_steps)``.
    """
    require_flag("existing", existing)
    history = History.checked(net, plan, profiles, control=control)
    sites = history.operator.sites
    with all_or_nothing(net) as draft:
        drop_own_controllers(draft)
        applied = already_applied(draft, sites) or write_sites(draft, sites, plan, profiles.pv_pu)
        write_works(draft, history.works, history.operator.options)
        for kind, rows in applied.items():
            release(draft, kind.element, rows, series_only=True)
        labels = _time_steps(draft, profiles.index, time_steps)
        altered = _operate(history)
        if isinstance(labels, pd.DatetimeIndex) and (others := _sources(draft)):
            warn(
                f"{name_rows('controller', list(others))}: to_json turns the time stamps of their data into "
                "milliseconds, and so it does with the replay's. After from_json, refresh_net(net) restores them all."
            )
        dispatch = history.operation.dispatch.set_axis(labels)
        feeder, waiting = history.operator.feeder, waiting_loads(history.operator.feeder, profiles.step_hours)
        series = list(_existing_series(draft, feeder, dispatch)) if existing else []
        overruled = sorted(driven_elements(draft, "load").intersection(waiting)) if existing else []
        followers = sgens_with_curves(draft)
        replayed = [*(("load", load) for load in overruled), *(("sgen", sgen) for sgen in followers)]
        _warn_about_unreplayed(altered.difference(replayed, sort=False), draft, existing)
        if waiting and not existing:
            warn(
                f"{name_rows('load', waiting)}: the operation lets these wait, which run_timeseries will not do, so it "
                "may break limits or reach a higher peak. Use existing=True to replay that too."
            )
        if overruled:
            _overrule(draft, "load", feeder.loads.loc["load"].loc[overruled], dispatch)
        if followers:
            _overrule(draft, "sgen", feeder.sgens.loc["sgen"].loc[followers], dispatch)
            add_curve_controllers(draft)
        for kind, rows in applied.items():
            row_of = dict(zip(sites[kind].index, rows, strict=True))
            for variable, values in kind.replay(dispatch, sites[kind]).items() if len(rows) else ():
                series.append((kind.element, variable, values.rename(columns=row_of)))
        for table, variable, values in series:
            _drive(draft, table, variable, values)
        if len(lines := joints(draft)):
            bridge_joints(draft)
            warn(
                f"{name_rows('line', lines)}: run_timeseries cannot solve a line of zero length or impedance, so it "
                "now has an impedance, and a closed switch beside it joins its buses."
            )
        warn_about_stiff_branches(draft)
    # run_timeseries takes time stamps as an index, but not as a list.
    return labels if isinstance(labels, pd.DatetimeIndex) else labels.tolist()


def _sources(net: pandapowerNet) -> dict[int, pd.Index]:
    """The time steps of the user's controllers in service."""
    return {
        row.Index: row.object.data_source.df.index
        for row in net.controller.itertuples()
        if row.in_service
        and isinstance(getattr(row.object, "data_source", None), DFData)
        and not hasattr(row.object, PLAN_COLUMN)
    }


def _time_steps(net: pandapowerNet, times: pd.DatetimeIndex, given: Iterable[Any] | None) -> pd.Index:
    if given is not None and not pd.api.types.is_list_like(given):
        raise InputError(f"time_steps is {given!r:.60}. Give a label for each step, such as range({len(times)}).")
    sources = _sources(net)
    labels = _default_steps(sources, times) if given is None else pd.Index(list(given))
    if not all(map(pd.api.types.is_hashable, labels)):
        raise InputError("time_steps holds lists. Give one flat list, with a number or a time stamp for each step.")
    if len(labels) != len(times) or not labels.is_unique:
        raise InputError(
            f"time_steps has {labels.nunique()} different labels, and the profiles have {len(times)} steps. "
            "Give one for each step."
        )
    if lacking := [index for index, steps in sources.items() if not labels.isin(steps).all()]:
        raise InputError(
            f"{name_rows('controller', lacking)}: the data source lacks some of the time steps {labels[0]} to "
            f"{labels[-1]}. Give time_steps that it has, or take the controller out of service."
        )
    return labels


def _default_steps(sources: dict[int, pd.Index], times: pd.DatetimeIndex) -> pd.Index:
    if not sources:
        return pd.RangeIndex(len(times))
    index, steps = next(iter(sources.items()))
    if isinstance(steps, pd.DatetimeIndex):
        return times.tz_convert(steps.tz) if steps.tz and times.tz else times.tz_localize(None)
    if len(steps) != len(times):
        raise InputError(
            f"controller {index}: its data source has {len(steps)} time steps, and the profiles have {len(times)}. "
            "Give time_steps, with the data source's label for each step of the profiles."
        )
    return steps


def _operate(history: History) -> pd.MultiIndex:
    """Returns the (table, index) of the elements that are ever shed or curtailed."""
    elements = customers(history.operator.feeder)
    columns = [(f"{table}_p_mw", index) for table, index in elements.index]
    altered = np.zeros(len(elements), dtype=bool)
    for stretch in history:
        served_mw = stretch.dispatch[columns].to_numpy() * elements.sign.to_numpy()
        altered |= (abs(served_mw - stretch.steps.customer_mva.real) > ZERO_MW).any(axis=0)
    # A flexible load also leaves its profile by waiting.
    waiting = [("load", load) for load in waiting_loads(history.operator.feeder, history.profiles.step_hours)]
    shed = history.operation.shedding
    never_shed = set(waiting) - set(zip(shed.element, shed["index"], strict=True))
    return elements.index[altered & np.array([element not in never_shed for element in elements.index], dtype=bool)]


def _overrule(net: pandapowerNet, table: str, rows: pd.DataFrame, dispatch: pd.DataFrame) -> None:
    """Controllers that act after all others. The elements' own may set the scaling, so that is set too."""
    rows, running = rows[rows.scaling != 0], net.controller[net.controller.in_service.astype(bool)]
    last = {"level": max(map(np.max, running.level)), "order": max(map(np.max, running.order)) + 1}
    values = {variable: dispatch[f"{table}_{variable}"][rows.index] / rows.scaling for variable in ("p_mw", "q_mvar")}
    values["scaling"] = 0 * values["p_mw"] + rows.scaling
    if table == "sgen":
        # A curve may give no Q above the rated power, which rounding must not overstep.
        rated = 0 * values["p_mw"] + net.sgen.sn_mva[rows.index].astype(float)
        values["p_mw"] = values["p_mw"].mask((values["p_mw"] > rated) & (values["p_mw"] <= rated * AT_RATING), rated)
    for variable, series in values.items() if len(rows) else ():
        _drive(net, table, variable, series, **last)


def _existing_series(
    net: pandapowerNet, feeder: Feeder, dispatch: pd.DataFrame
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The (table, variable, values) of the elements without a controller that ever leave their value in the net."""
    for prefix, elements in (("", feeder.loads), ("", feeder.sgens), ("existing_", feeder.storages)):
        for table in elements.index.unique("table"):
            rows = elements.loc[table]
            rows = rows[~rows.index.isin(driven_elements(net, table)) & (rows.scaling != 0)]
            for variable in ("p_mw", "q_mvar"):
                operated = dispatch[f"{prefix}{table}_{variable}"][rows.index] / rows.scaling
                moving = ((operated - rows[variable]).abs() > ZERO_MW).any().to_numpy(bool)
                if moving.any():
                    for column, values in _as_columns(net[table], table, variable, operated.loc[:, moving]).items():
                        yield table, column, values


def _as_columns(own: pd.DataFrame, table: str, variable: str, power: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The series of the table's columns that give this power."""
    own = own.loc[power.columns]
    if table.startswith("asymmetric"):
        phases = own[list(PHASE_P if variable == "p_mw" else PHASE_Q)]
        total = phases.sum(axis=1)
        shares = phases.div(total.where(total.abs() > ZERO_MW), axis=0).fillna(1 / 3)
        return {phase: power * shares[phase] for phase in phases}
    if table == "motor":
        # Its reactive power follows from its cos_phi.
        shaft_mw, rated_mw = power * own.efficiency_percent / 100, own.pn_mech_mw.where(own.pn_mech_mw > 0, np.inf)
        return {"loading_percent": 100 * shaft_mw / rated_mw} if variable == "p_mw" else {}
    return {variable: power} if variable in own else {}


def _warn_about_unreplayed(altered: pd.MultiIndex, net: pandapowerNet, existing: bool) -> None:
    for table in altered.unique("table"):
        driven = driven_elements(net, table)
        if left := [index for name, index in altered if name == table and (index in driven or not existing)]:
            remedy = "Take their own controllers out of service" if existing else "Use existing=True"
            warn(
                f"{name_rows(table, left)}: the operation sheds or curtails these, which run_timeseries will not do, "
                f"so it may break limits. {remedy} to replay that too.",
                stacklevel=3,
            )


def _drive(net: pandapowerNet, table: str, variable: str, values: pd.DataFrame, **turn: float) -> None:
    elements = [int(index) for index in values.columns]
    refresh(net, [table])
    marks = {
        PLAN_COLUMN: True,
        BEFORE_RUN: net[table].loc[elements, variable].tolist(),
        ELEMENT_TAGS: net[table].loc[elements, TAG].tolist(),
    }
    data = pd.DataFrame(values.to_numpy(float), values.index, elements)
    if isinstance(values.index, pd.DatetimeIndex):
        marks[ZONE] = zone_of(values.index)
        # Beside the user's data it has to come out of a file with the same labels as that.
        data = data if _sources(net) else StampedFrame(data.rename(columns=str))
    source = DFData(data)
    ConstControl(net, table, variable, elements, data.columns.tolist(), source, **marks, **turn)
