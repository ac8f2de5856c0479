"""``hosting_capacity``: its arguments, the history that the new plant is added to, and its table."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of, is_among
from pp_derplan.assessment.history import History, warn_about_applied_plan
from pp_derplan.assessment.hosting.flexible import FlexibleCapacity
from pp_derplan.assessment.hosting.island import HostingIsland
from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.outages import row_of, within_outages
from pp_derplan.assessment.hosting.trials import UNLIMITED_MW, Demands
from pp_derplan.assessment.outages import outages_with, survey_of
from pp_derplan.errors import InputError, Problems, naming, suggestion, warn
from pp_derplan.grid.ac import by_part
from pp_derplan.grid.q_curves import QCurve, read_curve
from pp_derplan.grid.table import name_rows
from pp_derplan.model.program import membership
from pp_derplan.model.steps import bind, customers, flexible_shares
from pp_derplan.notes import noting
from pp_derplan.operation.islands import islands_of
from pp_derplan.operation.omissions import guesses
from pp_derplan.operation.operator import STRETCH_VALUES
from pp_derplan.operation.waiting import put_off_mw
from pp_derplan.plan.design import PlanLike, with_options
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.series import listed
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty.generation import GenerationGrowth, on_generation
from pp_derplan.uncertainty.growth import GrowthFactors, load_multipliers

#: The active power that 1 MW of each kind draws at full output.
_DRAWN_MW = {"pv": -1, "load": 1}
_COLUMNS = {"p_mw": float, "limit": object, "element": object, "element_index": "Int64", "already_broken": bool}
_OUTAGE_COLUMNS = {"outage_element": object, "outage_index": "Int64"}
_UNSUPPLIED = {"p_mw": 0, "limit": "unsupplied", "already_broken": False}
_FLEXIBLE_COLUMNS = {
    "flexible_p_mw": float,
    "flexible_limit": object,
    "flexible_element": object,
    "flexible_element_index": "Int64",
    "curtailed_hours": float,
}


def hosting_capacity(
    net: pandapowerNet,
    profiles: Profiles,
    buses: Iterable[int] | int | None = None,
    kind: Literal["pv", "load"] = "pv",
    *,
    plan: PlanLike | None = None,
    max_curtailment_percent: float | None = None,
    power_factor: float = 1,
    q_curve: str | Iterable[tuple[float, float]] | None = None,
    profile: str | pd.Series | None = None,
    load_growth_percent: float = 0,
    load_growth_factors: GrowthFactors | None = None,
    generation_growth_percent: GenerationGrowth = 0,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool | None = None,
    n_minus_1: bool = False,
    outage_min_vm_pu: float | None = None,
    outage_max_loading_percent: float | None = None,
) -> pd.DataFrame:
    """For each bus alone, the most new PV or load that breaks no limit in AC in any step. The net is not changed.

    Nothing else is curtailed or shed to make room. A limit that is broken with nothing added gives a warning, and
    counts only where the new plant makes it worse.

    Args:
        buses: By default all in service.
        kind: ``"pv"`` follows the sun, and its size is the installed power. ``"load"`` is drawn in every step.
        plan: A plan or a design that is built first, with its settings. Its plants and the flexible loads run as in
            ``validate_plan``, without regard to the new plant.
        max_curtailment_percent: Also find the flexible capacity: that of a plant which is turned down in each step as
            far as the limits need, and loses at most this share of its energy.
        power_factor: The plant absorbs reactive power in proportion to its active power; if negative, it supplies it.
        q_curve: The PV's reactive power follows this curve, as in ``offer_q_curves``: a name, or ``(vm_pu, q)`` points.
            Its size is its rated power.
        profile: The plant's power per unit of its size: a column of ``pv_pu``, or a Series on ``profiles.index``.
        load_growth_percent: Of the net's loads.
        load_growth_factors: As in ``make_uncertainty``; by default the plan's.
        generation_growth_percent: Of its existing generation, as in ``make_uncertainty``.
        min_vm_pu, max_vm_pu, max_loading_percent, run_control: As in ``run_plan``; by default the plan's. The limits of
            the external grids always hold.
        n_minus_1: For load: it must also be served in every outage of ``check_outages``, on the way out that takes
            most. Plants and flexible loads then run as in the normal net.
        outage_min_vm_pu, outage_max_loading_percent: The limits in an outage, as in ``run_plan``.

    Returns:
        A table by bus. ``p_mw`` is the firm capacity, and infinite where nothing limits it. A larger plant breaks
        the ``limit`` of ``element`` and ``element_index`` at ``time``; ``already_broken`` says whether it is broken
        then without the plant. ``max_curtailment_percent`` adds ``flexible_p_mw``, its ``curtailed_hours``, and what
        costs it most energy: ``flexible_limit``, ``flexible_element`` and ``flexible_element_index``. ``n_minus_1``
        adds ``outage_element`` and ``outage_index``, for the outage in which the limit binds. ``attrs`` has the
        ``kind``, the ``broken_limits`` with nothing added, and the warnings and guesses as ``notes``.
    """
    given = {
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
        "run_control": run_control,
        "outage_min_vm_pu": outage_min_vm_pu,
        "outage_max_loading_percent": outage_max_loading_percent,
    }
    problems = Problems()
    with noting() as notes:
        with problems.collect():
            built = with_options(plan, {name: value for name, value in given.items() if value is not None})
            history = History.checked(
                net,
                built,
                profiles,
                load_growth_percent,
                growth_factors=load_growth_factors,
                generation_growth=generation_growth_percent,
            )
        with problems.collect():
            chosen = _checked_buses(net, buses) if isinstance(net, pandapowerNet) else []
        with problems.collect():
            full_mva = _full_draw_mva(kind, power_factor)
        with problems.collect():
            shape_pu = _shape_pu(profiles, kind, profile) if isinstance(profiles, Profiles) else np.empty(0)
        with problems.collect():
            curve = _checked_curve(q_curve, kind, power_factor)
        with problems.collect():
            _check_curtailment(max_curtailment_percent)
        with problems.collect():
            _check_outages(n_minus_1, kind, max_curtailment_percent)
        problems.raise_if_any()
        if plan is None:
            warn_about_applied_plan(net)
        draw_mva, outages_in = full_mva * shape_pu, net if n_minus_1 else None
        table = _table(history, chosen, draw_mva, curve, max_curtailment_percent, plan is not None, outages_in)
    notes += guesses(history.operator.feeder, profiles) + on_generation(history.operator.generation_growth)
    if plan is None and flexible_shares(history.operator.feeder, profiles.step_hours).any():
        notes.append("Flexible loads draw as recorded. With a plan, even Design(), they wait as they are operated.")
    if history.operator.options.max_export_percent is not None:
        notes.append("max_export_percent holds for the plan's PV, and is no limit on the new plant.")
    if n_minus_1 and plan is not None and not history.operator.sites.empty:
        notes.append("In an outage the plan's plants run as in the normal net. Run for it, they may leave more room.")
    if shape_pu.max() != 1:
        notes.append(
            f"p_mw is the plant's size. In this history it runs at up to {100 * shape_pu.max():.3g} % of that."
        )
    table.attrs |= {"kind": kind, "notes": notes}
    if max_curtailment_percent is not None:
        table.attrs["max_curtailment_percent"] = float(max_curtailment_percent)
    if n_minus_1:
        table.attrs["n_minus_1"] = True
    if curve:
        table.attrs["q_curve"] = curve.text
    return table


def _checked_buses(net: pandapowerNet, buses: Any) -> list[int]:
    if buses is None:
        return net.bus.index[net.bus.in_service.eq(True)].tolist()
    given = indices_of(net, "bus", buses, "buses")
    if not given:
        raise InputError("buses is empty. Give indices of net.bus, or None for all.")
    known = set(net.bus.index)
    if unknown := [bus for bus in given if not isinstance(bus, Integral) or bus not in known]:
        labels = (repr(bus.item() if isinstance(bus, np.generic) else bus) for bus in unknown)
        raise InputError(
            f"buses has {listed(labels)}, which net.bus has not. Give indices of net.bus, or None for all."
        )
    return list(dict.fromkeys(map(int, given)))


def _full_draw_mva(kind: object, power_factor: Any) -> complex:
    problems = Problems()
    if not (isinstance(kind, str) and kind in _DRAWN_MW):
        problems.append(f"kind is {kind!r}. {suggestion(kind, _DRAWN_MW)}")
    if isinstance(power_factor, bool) or not (isinstance(power_factor, Real) and 0 < abs(float(power_factor)) <= 1):
        problems.append(
            f"power_factor is {power_factor!r}. Give a number above 0 and up to 1 for a plant that absorbs reactive "
            "power, or its negative for one that supplies it."
        )
    problems.raise_if_any()
    return complex(_DRAWN_MW[str(kind)], math.sqrt(1 - power_factor**2) / power_factor)


def _checked_curve(given: object, kind: object, power_factor: object) -> QCurve | None:
    if given is None:
        return None
    if is_among(kind, ["load"]):
        raise InputError("q_curve is for PV, and kind is 'load'. Give a load its power_factor instead.")
    if not is_among(power_factor, [1, -1]):
        raise InputError("q_curve and power_factor both set the plant's reactive power. Give only one of them.")
    with naming("q_curve"):
        return read_curve(given)


def _check_curtailment(percent: Any) -> None:
    if isinstance(percent, bool) or not (percent is None or (isinstance(percent, Real) and 0 <= float(percent) < 100)):
        raise InputError(
            f"max_curtailment_percent is {percent!r}. Give the share of its energy that the new plant may lose, from 0 "
            "to below 100, such as 3."
        )


def _check_outages(n_minus_1: object, kind: object, curtailed_percent: object) -> None:
    if not isinstance(n_minus_1, bool | np.bool_):
        raise InputError(f"n_minus_1 is {n_minus_1!r}. Give True or False.")
    if n_minus_1 and is_among(kind, ["pv"]):
        raise InputError("n_minus_1 is for load: generation may be curtailed in an outage. Give kind='load'.")
    if n_minus_1 and curtailed_percent is not None:
        raise InputError("n_minus_1 is for a firm load, and max_curtailment_percent for a flexible one. Give only one.")


def _shape_pu(profiles: Profiles, kind: object, profile: object) -> np.ndarray:
    if isinstance(profile, pd.Series):
        return _series_pu(profile, profiles.index)
    if profile is None and not is_among(kind, ["pv"]):
        return np.ones(len(profiles.index))
    if not isinstance(profile, str | Integral | None):
        raise InputError(f"profile is a {type(profile).__name__}. Give a column's name in pv_pu, or a Series.")
    names = profiles.pv_pu.columns.astype(str).tolist()
    if (name := names[0] if profile is None else str(profile)) not in names:
        raise InputError(f"profile {name!r} is no column of pv_pu. {suggestion(name, names)}")
    sun_pu = profiles.pv_pu.iloc[:, names.index(name)].to_numpy(float)
    if not sun_pu.any():
        raise InputError(
            "pv_pu is 0 throughout, so PV of any size would generate nothing. Give the sun as pv_pu (in a study file, "
            "as pv in [profiles]), or 1 for full output in every step."
        )
    return sun_pu


def _series_pu(profile: pd.Series, times: pd.DatetimeIndex) -> np.ndarray:
    if not profile.index.is_unique:
        raise InputError("profile has a time more than once. Give one value for each step of profiles.index.")
    values = pd.to_numeric(profile.reindex(times), errors="coerce").to_numpy(float)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(
            f"profile has no number of 0 or more for {bad.sum():,} steps, first for {times[bad][0]}. Give one for each "
            "step of profiles.index."
        )
    if not values.any():
        raise InputError("profile is 0 throughout. Give the plant's power per unit of its size.")
    return values


def _table(
    history: History,
    buses: list[int],
    draw_mva: np.ndarray,
    curve: QCurve | None,
    curtailed_percent: float | None,
    is_operated: bool,
    outages_in: pandapowerNet | None,
) -> pd.DataFrame:
    """``outages_in`` is the net, if its outages count."""
    feeder, times, step_hours = history.operator.feeder, history.profiles.index, history.profiles.step_hours
    nodes = feeder.node_of_bus[feeder.node_of_bus.index.isin(buses)]
    if unsupplied := [bus for bus in buses if bus not in nodes.index]:
        warn(f"{name_rows('bus', unsupplied)}: out of service or not supplied, so nothing can be connected there.", 3)
    islands = [
        (island.nodes, own - island.nodes.start, HostingIsland(island.feeder(), curve))
        for island in islands_of(feeder)
        if len(own := nodes[nodes.between(island.nodes.start, island.nodes.stop - 1)])
    ]
    n_steps, stretches = 0, list[Demands]()
    for demand_mva in _demands_mva(history, is_operated):
        steps = np.arange(n_steps, n_steps := n_steps + len(demand_mva))
        stretches += [] if outages_in is None else [Demands(steps, demand_mva, draw_mva[steps])]
        for run, _, hosting in islands:
            hosting.add(Demands(steps, by_part(feeder, demand_mva)[:, :, run].reshape(len(steps), -1), draw_mva[steps]))
    rows: dict[int, dict[str, Any]] = dict.fromkeys(buses, _UNSUPPLIED)
    flexible_rows: dict[int, tuple[Any, ...]] = dict.fromkeys(buses, (0, "unsupplied", None, None, 0))
    shape_pu, broken = abs(draw_mva.real), list[dict[str, Any]]()
    for _, _, hosting in islands:
        broken += hosting.broken.records(times, step_hours, shape_pu)
        for text in hosting.broken.warnings(times, step_hours, shape_pu):
            warn(text, 3)
    for _, own, hosting in islands:
        firm = hosting.capacities(own.unique().tolist())
        rows |= {bus: row_of(firm[node], hosting.margins) for bus, node in own.items()}
        if curtailed_percent is not None:
            limited = [node for node, found in firm.items() if found.step is not None]
            flexible = hosting.flexible_capacities(limited, curtailed_percent / 100) if curtailed_percent else {}
            for bus, node in own.items():
                flexible_rows[bus] = _flexible_row(rows[bus], flexible.get(node), hosting.margins, step_hours)
    columns = _COLUMNS
    if outages_in is not None:
        survey, columns = survey_of(outages_in, history, (history.load_growth_percent,)), _COLUMNS | _OUTAGE_COLUMNS
        rows = within_outages(rows, survey, outages_with(outages_in, history.works), stretches)
    table = pd.DataFrame(rows.values(), pd.Index(buses, name="bus"), [*columns, "step"]).astype(columns)
    table.insert(4, "time", times.take(table.pop("step").fillna(-1).astype(int), fill_value=pd.NaT))
    if curtailed_percent is not None:
        table = table.join(pd.DataFrame(flexible_rows.values(), buses, [*_FLEXIBLE_COLUMNS]).astype(_FLEXIBLE_COLUMNS))
    table.attrs["broken_limits"] = broken
    return table


def _flexible_row(
    firm: dict[str, Any], found: FlexibleCapacity | None, margins: Margins, step_hours: float
) -> tuple[Any, ...]:
    """The ``_FLEXIBLE_COLUMNS``. Where curtailment gains nothing, they are those of the ``firm`` row."""
    if found is None or found.p_mw <= firm["p_mw"]:
        return firm["p_mw"], firm["limit"], firm.get("element"), firm.get("element_index"), 0
    if found.p_mw == UNLIMITED_MW:
        return math.inf, "none", None, None, found.n_steps * step_hours
    if not found.n_steps:
        return found.p_mw, firm["limit"], firm["element"], firm["element_index"], 0
    name = ("diverged", None, None) if found.limit is None else margins.name(found.limit)
    return found.p_mw, *name, found.n_steps * step_hours


def _demands_mva(history: History, is_operated: bool) -> Iterator[np.ndarray]:
    """What the nodes draw, as for ``solve_ac``, in stretches. Of an operation, only plants and waiting count."""
    operator, profiles = history.operator, history.profiles
    feeder, dates = operator.feeder, profiles.dates
    waiting = np.flatnonzero(flexible_shares(feeder, profiles.step_hours))
    growth = load_multipliers(history.growth_factors, feeder.loads, history.load_growth_percent)
    dispatch = history.run().dispatch if is_operated and (len(waiting) or not operator.sites.empty) else None
    unbuilt = replace(operator, sites=operator.sites.each(lambda rows: rows.iloc[:0]))
    elements = np.concatenate([customers(feeder).node, feeder.storages.node]).astype(int)
    n_days = max(STRETCH_VALUES // (profiles.steps_per_day * (feeder.n_nodes + len(elements))), 1)
    put_off = None if dispatch is None else put_off_mw(dispatch, history.cycle_lengths, profiles.step_hours)
    for first in range(0, len(dates), n_days):
        days = profiles.select_days(dates[first : first + n_days])
        steps = bind(feeder, days, Sites())
        drawn_mva = np.hstack([steps.customer_mva, steps.existing_storage_mva])
        drawn_mva[:, : len(feeder.loads)] *= growth
        if put_off is not None and len(waiting):
            drawn_mva[:, waiting] -= put_off.loc[days.index].to_numpy() * (1 + 1j * steps.q_per_p[:, waiting])
        demand_mva = feeder.fixed_mva + (membership(elements, feeder.n_nodes) @ drawn_mva.T).T
        if dispatch is not None:
            operated = dispatch.loc[days.index]
            others_mva, demand_mva = demand_mva, operator.node_demand_mva(operated)
            demand_mva[:, : feeder.n_nodes] += others_mva - unbuilt.node_demand_mva(operated)
        yield demand_mva
