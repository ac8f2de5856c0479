"""Chargers, heat pumps and other loads that are yet to come, as ordinary loads with a profile of their own."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.arguments import as_list, indices_of
from pp_derplan.errors import InputError, Problems
from pp_derplan.notes import noting
from pp_derplan.profiles.given import Given
from pp_derplan.profiles.lining_up import line_up
from pp_derplan.profiles.net_check import check_against_net
from pp_derplan.profiles.profiles import Profiles
from pp_derplan.profiles.series import DAY, TimeSeries, checked_series, is_number, listed


def create_new_loads(
    net: pandapowerNet,
    profiles: Profiles,
    buses: int | Iterable[int],
    profile_mw: pd.Series,
    *,
    count: float | Iterable[float] | None = None,
    peak_mw: float | Iterable[float] | None = None,
    power_factor: float = 1,
    name: str | None = None,
) -> tuple[np.ndarray, Profiles]:
    """Add a row to ``net.load`` at each bus, and return their indices and profiles that include them.

    ``profiles`` itself is not changed. The rows' ``p_mw`` is their peak. They grow like any other load, unless
    ``load_growth_factors`` gives them 0.

    Args:
        profile_mw: What one unit draws, such as a charger. It is lined up with the history like any further load, so
            its year, zone and step may differ.
        count: How many units a bus gets, 1 by default: one number for all buses, or one for each. They all draw at the
            same times, so for many units give the mean profile of many.
        peak_mw: In place of ``count``, the peak that the profile is scaled to at a bus.
        power_factor: Inductive.
        name: Of all the rows.
    """
    if not isinstance(net, pandapowerNet) or not isinstance(profiles, Profiles):
        raise InputError("create_new_loads takes a pandapower net, then the Profiles of its history, then the buses.")
    bus_list = indices_of(net, "bus", buses, "buses")
    problems = Problems()
    with problems.collect():
        check_against_net(profiles, net)
    with problems.collect():
        _check_buses(net, bus_list)
    with problems.collect():
        series = _checked_profile(profile_mw)
    with problems.collect():
        sizes = _checked_sizes(count, peak_mw, len(bus_list))
    if not (is_number(power_factor) and 0 < power_factor <= 1):
        problems.append(f"power_factor is {power_factor!r}. Give a number above 0 and up to 1.")
    if not isinstance(name, str | None):
        problems.append(f"name is {name!r}. Give one text for all these loads.")
    problems.raise_if_any()

    with noting() as notes:
        tables, unit_mw = _lined_up(profiles, series)
    if (unit_peak_mw := unit_mw.max()) <= 0:
        raise InputError("profile_mw is never above 0 on the days of the history. Give demand as positive numbers.")
    counts = sizes if peak_mw is None else sizes / unit_peak_mw
    p_mw = counts * unit_peak_mw
    q_mvar = p_mw * math.tan(math.acos(power_factor))
    index = np.asarray(pp.create_loads(net, bus_list, p_mw, q_mvar, name=[name] * len(bus_list)))

    added = pd.DataFrame(np.outer(unit_mw, counts), unit_mw.index, index.tolist())
    present = tables["load_p_mw"]
    extended = profiles._with_tables(tables | {"load_p_mw": present.join(added) if present.shape[1] else added})
    extended.notes = (*profiles.notes, *notes)
    return index, extended


def _check_buses(net: pandapowerNet, buses: list[Any]) -> None:
    if not buses:
        raise InputError("buses is empty. Give at least one bus.")
    if unknown := [str(bus) for bus in buses if not (is_number(bus) and bus in net.bus.index)]:
        raise InputError(f"buses: net.bus has no index {listed(unknown)}. It has {listed(net.bus.index)}.")


def _checked_profile(profile_mw: object) -> TimeSeries:
    if not isinstance(profile_mw, pd.Series):
        raise InputError(f"profile_mw is of type {type(profile_mw).__name__}. Give one Series with a DatetimeIndex.")
    return checked_series("the new loads' profile", profile_mw)


def _checked_sizes(count: Any, peak_mw: Any, n_buses: int) -> np.ndarray:
    if count is not None and peak_mw is not None:
        raise InputError("count and peak_mw both give the size. Leave out one of the two.")
    key, given = ("count", 1 if count is None else count) if peak_mw is None else ("peak_mw", peak_mw)
    is_each = pd.api.types.is_list_like(given)
    sizes = as_list(given) * (1 if is_each else n_buses)
    if (
        isinstance(given, Mapping | set)
        or len(sizes) != n_buses
        or not all(is_number(size) and size >= 0 for size in sizes)
    ):
        raise InputError(f"{key} is {given!r:.60}. Give a number from 0, or a list with one for each of the buses.")
    return np.array(sizes, dtype=float)


def _lined_up(profiles: Profiles, series: TimeSeries) -> tuple[dict[str, pd.DataFrame], pd.Series]:
    """The history's tables and the series, on the days that both have and at the finer of their steps."""
    calendar = TimeSeries("the history", profiles.pv_pu.iloc[:, :1], DAY / profiles.steps_per_day, typical_year=False)
    tables = line_up(Given({"pv_pu": [calendar], "load_p_mw": [series]}), profiles.index.tz)[0]
    lined_up = tables["load_p_mw"].iloc[:, 0]
    step = min(calendar.step, series.step)
    kept = profiles.select_days(lined_up.index[:: DAY // step].tz_localize(None))
    if step != calendar.step:
        kept = kept.resample(24 / (DAY // step))
    return {name: table.set_axis(lined_up.index) for name, table in kept._tables().items()}, lined_up
