"""The time series behind a net's controllers, and the controllers that planning leaves out."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, TrafoController
from pandapower.control.controller.DERController import DERController
from pandapower.control.controller.pq_control import PQController

from pp_derplan.arguments import require_net
from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.profiles.clock import steps_in_day
from pp_derplan.profiles.der import depends_on_voltage, settled_mva
from pp_derplan.profiles.elements import KINDS, PLAN_COLUMN, POWER_COLUMNS, as_typed, label_of, power_mva
from pp_derplan.profiles.series import DAY, duration_text, listed

# The series of each element, by its (table, index) and then by variable.
Driven = dict[tuple[str, int], dict[str, pd.Series]]
#: Labels are taken for milliseconds only if they are whole seconds.
_SECOND_MS = 1000
#: And only from this day in 1973 on, up to a hundred times it. No count of steps or of seconds gets there.
_EARLIEST_MS = 10**11
#: A DERController overwrites the active power that a ConstControl has set. It reads Q from the net in each step.
_PAST_DER = ("scaling", "q_mvar")


def controller_tables(net: pandapowerNet, start: object, step_hours: float | None) -> dict[str, pd.DataFrame]:
    """By argument of ``Profiles``, what gives the powers of ``run_timeseries`` when multiplied by the net's scaling."""
    require_net(net)
    driven = _driven_values(net)
    steps = _common_steps(driven)
    tables, problems = {}, Problems()
    with problems.collect():
        stamps = _stamps(steps, start, step_hours)
    _warn_about_constant_output(net, driven)
    for index, controller in _followed(net):
        if isinstance(controller, DERController):
            with problems.collect():
                _settle(net, f"net.controller {index}", controller, driven, steps)
    for kind in KINDS:
        with problems.collect():
            tables[f"{kind}_p_mw"], tables[f"{kind}_q_mvar"] = _powers(net, kind, driven, steps)
    problems.raise_if_any()
    return {argument: table.set_axis(stamps) for argument, table in tables.items()}


def is_milliseconds(labels: pd.Index) -> bool:
    """Whether these are what ``to_json`` makes of time stamps: milliseconds since 1970."""
    if labels.dtype.kind not in "iu" or labels.empty:
        return False
    return bool(_EARLIEST_MS < labels.min() <= labels.max() < 100 * _EARLIEST_MS and not any(labels % _SECOND_MS))


def followed_controllers(net: pandapowerNet) -> tuple[str, ...]:
    """The names of those whose data ``controller_tables`` takes."""
    return tuple(f"{index} {_described(controller)}" for index, controller in _followed(net))


def controllers_left_out(net: pandapowerNet, followed: Collection[str]) -> Iterator[str]:
    """A warning on the controllers in service that are neither followed, nor tap controllers, nor a plan's own."""
    left_out, followed, has_data = defaultdict(list), set(followed), False
    for index, controller in _in_service(net):
        is_known = isinstance(controller, TrafoController) or hasattr(controller, PLAN_COLUMN)
        sets_nothing = _is_const_control(controller) and controller.data_source is None
        if not (is_known or sets_nothing) and f"{index} {_described(controller)}" not in followed:
            left_out[_described(controller)].append(index)
            has_data |= _can_follow(controller)
    if left_out:
        names = "; ".join(f"controller {listed(sorted(indices))} ({kind})" for kind, indices in left_out.items())
        yield (
            f"{names}: not run in planning or in its AC check, so run_timeseries may give other results. The profiles "
            "hold, or else the net's own values."
            + ' Profiles.from_controllers (source = "controllers") takes the powers that such controllers set.'
            * has_data
        )


def _is_const_control(controller: Any) -> bool:
    """pandapower derives its PQ and DER controllers from ConstControl, though they work otherwise."""
    return isinstance(controller, ConstControl) and not isinstance(controller, PQController)


def _described(controller: Any) -> str:
    if _is_const_control(controller):
        return f"{type(controller).__name__} on {controller.element}.{controller.variable}"
    return type(controller).__name__


def _in_service(net: pandapowerNet) -> list[tuple[int, Any]]:
    """In the order in which pandapower runs them, so that the last to write a value wins here too."""
    rows = [row for row in net.controller.itertuples() if row.in_service]
    return [(row.Index, row.object) for row in sorted(rows, key=lambda row: (np.max(row.level), np.max(row.order)))]


def _can_follow(controller: Any) -> bool:
    if isinstance(controller, DERController):
        return controller.element in KINDS and not hasattr(controller, PLAN_COLUMN)
    if not _is_const_control(controller) or controller.element not in POWER_COLUMNS:
        return False
    return controller.data_source is not None and controller.variable in (*POWER_COLUMNS[controller.element], "scaling")


def _followed(net: pandapowerNet) -> list[tuple[int, Any]]:
    """A DERController writes in the control loop, after every ConstControl."""
    followed = [(index, controller) for index, controller in _in_service(net) if _can_follow(controller)]
    return sorted(followed, key=lambda pair: isinstance(pair[1], DERController))


def _elements(controller: Any) -> list[tuple[str, int]]:
    return [(controller.element, index) for index in np.atleast_1d(controller.element_index).tolist()]


def _driven_values(net: pandapowerNet) -> Driven:
    driven: Driven = defaultdict(dict)
    problems = Problems()
    for index, controller in _followed(net):
        name, elements = f"net.controller {index}", _elements(controller)
        with problems.collect():
            if unknown := [row for table, row in elements if row not in net[table].index]:
                raise InputError(
                    f"{name} drives {controller.element} {listed(unknown)}, which the net lacks. Remove it."
                )
            if isinstance(controller, DERController):
                for element in elements:
                    driven[element] = {key: series for key, series in driven[element].items() if key in _PAST_DER}
            for variable, table in _data(name, controller).items():
                for position, element in enumerate(elements):
                    driven[element][variable] = table.iloc[:, position]
    problems.raise_if_any()
    return driven


def _data(name: str, controller: Any) -> dict[str, pd.DataFrame]:
    """By variable, a column for each of the controller's elements."""
    if _is_const_control(controller):
        return {controller.variable: _source_table(name, controller, controller.profile_name, controller.scale_factor)}
    factor = controller.pq_simultaneity_factor * (1 if controller.ts_absolute else np.asarray(controller.sn_mva, float))
    return {
        variable: _source_table(name, controller, profiles, controller.profile_scale) * factor
        for variable, profiles in (("p_mw", controller.p_profile), ("q_mvar", controller.q_profile))
        if profiles is not None and controller.data_source is not None
    }


def _source_table(name: str, controller: Any, profiles: Any, factor: Any) -> pd.DataFrame:
    source, n_elements = controller.data_source, len(_elements(controller))
    try:
        if hasattr(source, "df"):
            table = pd.DataFrame(source.df.loc[:, profiles]).astype(float) * factor
        else:
            steps = range(source.get_time_steps_len())
            rows = [np.atleast_1d(source.get_time_step_value(step, profiles, factor)) for step in steps]
            table = pd.DataFrame(np.array(rows, dtype=float))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name}: its data source gives no numbers for profile_name={profiles!r} ({error!r}). "
            "Use a DFData whose table has those columns."
        ) from error
    if table.shape[1] not in (1, n_elements):
        raise InputError(f"{name} has {table.shape[1]} profiles for {n_elements} elements. Give one, or one each.")
    return table.iloc[:, np.arange(n_elements) % table.shape[1]]


def _warn_about_constant_output(net: pandapowerNet, driven: Driven) -> None:
    """These get a column for their reactive power's sake, and so no longer count as being without a profile."""
    for table in ("sgen", "storage"):
        rows = net[table].loc[
            [i for (name, i), series in driven.items() if name == table and set(series) <= {"q_mvar"}]
        ]
        output_mw = (rows.p_mw * rows.scaling)[rows.in_service.astype(bool)]
        if len(output_mw := output_mw[output_mw != 0]):
            warn(
                f"{table} {listed(output_mw.index)}: its controller has no profile of active power, so that is held "
                f"constant as in run_timeseries, at {output_mw.sum():.4g} MW in all. Give the controller one.",
                stacklevel=6,
            )


def _settle(net: pandapowerNet, name: str, controller: DERController, driven: Driven, steps: pd.Index) -> None:
    """Replace what the controller is offered, by profiles or else as constants, by its output."""
    elements = _elements(controller)
    if not (np.asarray(controller.sn_mva, dtype=float) > 0).all():
        raise InputError(
            f"{name}: a DERController needs each element's sn_mva. Set it, and create the controller again."
        )
    offered_mva = np.zeros((len(steps), len(elements)), dtype=complex)
    offered_mva.real = np.asarray(controller.p_mw, dtype=float)
    offered_mva.imag = [net[table].q_mvar[index] for table, index in elements]
    for variable, part in (("p_mw", offered_mva.real), ("q_mvar", offered_mva.imag)):
        for position, element in enumerate(elements):
            part[:, position] = driven[element].get(variable, part[:, position])
    try:
        output_mva = settled_mva(controller, offered_mva)
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"{name}: its q_model or pqv_area fails ({error!r}). Correct it, or its profile.") from error
    if controller.q_model is None and controller.q_profile is not None:
        warn(
            f"{name.removeprefix('net.')} (DERController): its q_profile is taken, though run_timeseries of pandapower "
            "3.5 ignores it and keeps the net's q_mvar. A ConstControl on q_mvar works in both.",
            stacklevel=6,
        )
    if depends_on_voltage(controller, offered_mva):
        warn(
            f"{name.removeprefix('net.')} (DERController): its reactive power depends on the voltage, which planning "
            "and its AC check do not follow. They take what it would be at 1 pu.",
            stacklevel=6,
        )
    for element, column in zip(elements, output_mva.T, strict=True):
        driven[element] |= {"p_mw": pd.Series(column.real, steps), "q_mvar": pd.Series(column.imag, steps)}


def _common_steps(driven: Driven) -> pd.Index:
    indices = [series.index for by_variable in driven.values() for series in by_variable.values()]
    if not indices:
        raise InputError(
            "The net has no ConstControl or DERController in service whose data source drives a load, sgen or "
            "storage. Add one, or use Profiles.from_shapes."
        )
    if not all(index.equals(indices[0]) for index in indices):
        raise InputError(
            f"The controllers' data sources have different time steps ({listed(sorted(set(map(len, indices))))} rows). "
            "Give them all one index."
        )
    return indices[0]


def _stamps(steps: pd.Index, start: object, step_hours: float | None) -> pd.DatetimeIndex:
    if isinstance(steps, pd.DatetimeIndex):
        if start is not None or step_hours is not None:
            raise InputError("The controllers' data sources have time stamps. Leave out start and step_hours.")
        return steps
    if is_milliseconds(steps):
        return _saved_stamps(steps, start, step_hours)
    if start is None or step_hours is None:
        raise InputError(
            "The controllers' data sources have no time stamps. Say when they begin and how long a step is, "
            "for example start='2024-01-01', step_hours=0.25."
        )
    step = DAY / steps_in_day(step_hours)
    # Integer labels count steps, so a jump in them is a gap in time.
    counts = (steps - steps.min()).to_numpy() if steps.dtype.kind in "iu" else np.arange(len(steps))
    return _time(start) + pd.to_timedelta(counts * step.value)


def _saved_stamps(milliseconds: pd.Index, start: object, step_hours: float | None) -> pd.DatetimeIndex:
    """The file has lost the zone. Stamps that had one were saved in UTC, and the others as they read."""
    stamps = pd.to_datetime(milliseconds, unit="ms")
    first, step = stamps.min(), stamps.sort_values().diff().min()
    told = "The controllers' time steps are milliseconds since 1970, as to_json saves time stamps"
    if step_hours is not None and len(stamps) > 1 and step != DAY / steps_in_day(step_hours):
        raise InputError(f"{told}, and lie {duration_text(step)} apart. Leave out step_hours.")
    if start is not None:
        return _time(start) + (stamps - first)
    if first != first.normalize():
        raise InputError(
            f"{told}, without their zone. The first is {first} in UTC. Give it on the net's clock, as "
            "start=pd.Timestamp('2024-01-01', tz='Europe/Berlin'); in a study file, as start and timezone."
        )
    warn(f"{told}. They are read from {first.date()} on, without a zone. If they had one, give start with it.", 7)
    return stamps


def _time(start: Any) -> pd.Timestamp:
    with suppress(TypeError, ValueError):
        if not isinstance(start, Real) and (time := pd.Timestamp(start)) is not pd.NaT:
            return time
    raise InputError(f"start={start!r} is not a time. Write it like '2024-01-01'.")


def _powers(net: pandapowerNet, kind: str, driven: Driven, steps: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
    """P and Q of every element that any controller drives. What none drives keeps the net's value, as in a run."""
    p_mw, q_mvar = {}, {}
    for table in KINDS[kind]:
        rows, indices = net[table], sorted(index for name, index in driven if name == table)
        scaled = [index for index in indices if "scaling" in driven[table, index]]
        if switched_off := [index for index in scaled if rows.scaling[index] == 0 and rows.in_service[index]]:
            raise InputError(
                f"net.{table} {listed(switched_off)}: a controller drives scaling, but the net's own scaling is 0, "
                "and planning multiplies every profile by that. Set it to 1."
            )
        for index in indices:
            own, series = as_typed(rows.loc[index]), driven[table, index]
            values = {name: np.asarray(series.get(name, own[name]), float) for name in POWER_COLUMNS[table]}
            # The controller's scaling replaces the net's, which planning applies on top of the profile.
            factor = series["scaling"].to_numpy() / (own.scaling or 1) if "scaling" in series else np.ones(len(steps))
            power, label = power_mva(table, values.__getitem__) * factor, label_of(table, index)
            p_mw[label] = power.real
            if kind == "load" or power.imag.any() or power_mva(table, own.get).imag:
                q_mvar[label] = power.imag
    return pd.DataFrame(p_mw, index=steps, dtype=float), pd.DataFrame(q_mvar, index=steps, dtype=float)
