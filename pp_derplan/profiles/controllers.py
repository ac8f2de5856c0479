"""The time series behind a net's ``ConstControl`` controllers."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl

from pp_derplan.errors import InputError, PlanningWarning, Problems
from pp_derplan.profiles.clock import steps_in_day
from pp_derplan.profiles.series import DAY, listed

# What a controller may drive, by element table. Profiles hold no reactive power of sgens or storage.
VARIABLES = {"load": ("p_mw", "q_mvar", "scaling"), "sgen": ("p_mw", "scaling"), "storage": ("p_mw", "scaling")}

# The series of each element index, by table and variable.
Driven = dict[tuple[str, str], dict[int, pd.Series]]


def controller_tables(net: pandapowerNet, start: object, step_hours: float | None) -> dict[str, pd.DataFrame]:
    """By argument of ``Profiles``, what gives the powers of ``run_timeseries`` when multiplied by the net's scaling."""
    driven = _driven_values(net)
    steps = _common_steps(driven)
    tables, problems = {}, Problems()
    with problems.collect():
        stamps = _stamps(steps, start, step_hours)
    for element, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("storage", "p_mw")):
        with problems.collect():
            tables[f"{element}_{column}"] = _power(net, element, column, driven, steps)
    problems.raise_if_any()
    return {argument: table.set_axis(stamps) for argument, table in tables.items()}


def _driven_values(net: pandapowerNet) -> Driven:
    driven: Driven = {(element, variable): {} for element in VARIABLES for variable in VARIABLES[element]}
    problems, unused = Problems(), []
    for index, controller in _active_controllers(net):
        target = (controller.element, controller.variable)
        if target not in driven:
            unused.append(f"{index} ({'.'.join(target)})")
            continue
        with problems.collect():
            driven[target].update(_series_by_element(net, f"net.controller {index}", controller))
    problems.raise_if_any()
    if unused:
        warnings.warn(
            f"Controllers {listed(unused)} drive values that have no profile in planning; the net's own values hold.",
            PlanningWarning,
            stacklevel=4,
        )
    return driven


def _active_controllers(net: pandapowerNet) -> Iterator[tuple[int, ConstControl]]:
    """In the order in which pandapower runs them, so that the last to write a value wins here too."""
    rows = [row for row in net.controller.itertuples() if row.in_service and isinstance(row.object, ConstControl)]
    for row in sorted(rows, key=lambda row: (np.max(row.level), row.order)):
        if row.object.data_source is not None:
            yield row.Index, row.object


def _series_by_element(net: pandapowerNet, name: str, controller: ConstControl) -> dict[int, pd.Series]:
    elements = np.atleast_1d(controller.element_index).tolist()
    unknown = [index for index in elements if index not in net[controller.element].index]
    if unknown:
        raise InputError(f"{name} drives {controller.element} {listed(unknown)}, which the net lacks. Remove it.")
    table = _source_table(name, controller)
    if table.shape[1] not in (1, len(elements)):
        raise InputError(f"{name} has {table.shape[1]} profiles for {len(elements)} elements. Give one, or one each.")
    return {index: table.iloc[:, position % table.shape[1]] for position, index in enumerate(elements)}


def _source_table(name: str, controller: ConstControl) -> pd.DataFrame:
    source, profiles, factor = controller.data_source, controller.profile_name, controller.scale_factor
    try:
        if hasattr(source, "df"):
            return pd.DataFrame(source.df.loc[:, profiles]).astype(float) * factor
        steps = range(source.get_time_steps_len())
        rows = [np.atleast_1d(source.get_time_step_value(step, profiles, factor)) for step in steps]
        return pd.DataFrame(np.array(rows, dtype=float))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name}: its data source gives no numbers for profile_name={profiles!r} ({error!r}). "
            "Use a DFData whose table has those columns."
        ) from error


def _common_steps(driven: Driven) -> pd.Index:
    indices = [series.index for by_element in driven.values() for series in by_element.values()]
    if not indices:
        raise InputError(
            "The net has no ConstControl in service whose data source drives a load, sgen or storage. "
            "Add one, or use Profiles.from_shapes."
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
    if start is None or step_hours is None:
        raise InputError(
            "The controllers' data sources have no time stamps. Say when they begin and how long a step is, "
            "for example start='2024-01-01', step_hours=0.25."
        )
    step = DAY / steps_in_day(step_hours)
    # Integer labels count steps, so a jump in them is a gap in time.
    counts = (steps - steps.min()).to_numpy() if steps.dtype.kind in "iu" else np.arange(len(steps))
    try:
        return pd.Timestamp(start) + pd.to_timedelta(counts * step.value)
    except (TypeError, ValueError):
        raise InputError(f"start={start!r} is not a time. Write it like '2024-01-01'.") from None


def _power(net: pandapowerNet, element: str, column: str, driven: Driven, steps: pd.Index) -> pd.DataFrame:
    """One power of every element that any controller drives. What none drives keeps the net's value, as in a run."""
    table, scalings = net[element], driven[element, "scaling"]
    switched_off = [index for index in scalings if table.scaling[index] == 0 and table.in_service[index]]
    if switched_off:
        raise InputError(
            f"net.{element} {listed(switched_off)}: a controller drives scaling, but the net's own scaling is 0, "
            "and planning multiplies every profile by that. Set it to 1."
        )
    powers = {}
    for index in sorted({index for variable in VARIABLES[element] for index in driven[element, variable]}):
        power = np.broadcast_to(driven[element, column].get(index, table.at[index, column]), len(steps))
        # The controller's scaling replaces the net's, which planning applies on top of the profile.
        factor = scalings[index].to_numpy() / (table.scaling[index] or 1) if index in scalings else 1
        powers[index] = power * factor
    return pd.DataFrame(powers, index=steps, dtype=float)
