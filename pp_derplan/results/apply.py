"""Writes a plan into its net, as ordinary sgen and storage elements."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.build import PLAN_COLUMN
from pp_derplan.grid.joints import joints
from pp_derplan.grid.stiffness import reachable_mva, tolerance_mva
from pp_derplan.grid.table import name_rows
from pp_derplan.model.system import Sites
from pp_derplan.profiles.elements import POWER_COLUMNS
from pp_derplan.results.curtailment_text import on_curtailment
from pp_derplan.results.design import PlanLike
from pp_derplan.results.drivers import drop_own_controllers, release
from pp_derplan.results.installed import installed_sites
from pp_derplan.results.plan import Plan
from pp_derplan.results.simbench_rows import name_profiles

#: In MW and MWh. Saving a net as JSON rounds a size by less.
_SAME_SIZE = 1e-9
#: A tolerance above this would spoil runpp's results, and is not advised.
_LOOSEST_MVA = 1e-4
_COST_TABLES = ("poly_cost", "pwl_cost")
_EDITED = (*POWER_COLUMNS, "res_sgen", "res_storage", "controller", "group", "line", "switch", *_COST_TABLES)


class Applied(NamedTuple):
    """The indices of the plan's rows in ``net.sgen`` and ``net.storage``, in the order of its sites."""

    sgen: pd.Index
    storage: pd.Index


def apply_plan(net: pandapowerNet, plan: PlanLike) -> Applied:
    """Add an sgen at its installed power for each PV site, and an idle storage for each battery.

    The rows are marked in the text column ``derplan``. A second call replaces the first's rows and removes their
    controllers, so ``apply_plan(net, Design())`` takes a plan out again. After an error the net is as it was.
    Returns the new indices, as ``(sgen, storage)``.
    """
    sites = installed_sites(net, plan)
    with all_or_nothing(net) as draft:
        if len(lines := joints(net)):
            warnings.warn(
                f"{name_rows('line', lines)}: runpp cannot solve a line of zero length or impedance. Give it a length "
                "and an impedance, or replace it by a closed bus-bus switch, as attach_operation does.",
                PlanningWarning,
                stacklevel=2,
            )
        warn_about_stiff_branches(net)
        for text in on_curtailment(plan.pv_curtailment) if isinstance(plan, Plan) else ():
            warnings.warn(
                f"{text} The sgens are written at their installed power, so runpp may find those limits broken. "
                "attach_operation replays the curtailment.",
                PlanningWarning,
                stacklevel=2,
            )
        return write_sites(draft, sites, plan)


def warn_about_stiff_branches(net: pandapowerNet) -> None:
    stiff = {table: mva[mva > tolerance_mva(net)] for table, mva in reachable_mva(net).items()}
    if names := "; ".join(name_rows(table, mva.index) for table, mva in stiff.items() if len(mva)):
        needed_mva = 10 ** np.ceil(np.log10(max(mva.max() for mva in stiff.values() if len(mva))))
        looser = f", or call set_user_pf_options(net, tolerance_mva={needed_mva:g})" * bool(needed_mva <= _LOOSEST_MVA)
        warnings.warn(
            f"{names}: the impedance is so small that rounding may keep runpp from converging. Replace it by a closed "
            f"bus-bus switch without impedance{looser}.",
            PlanningWarning,
            stacklevel=3,
        )


@contextmanager
def all_or_nothing(net: pandapowerNet) -> Iterator[pandapowerNet]:
    """A draft of the net, whose tables the net takes over if the block succeeds."""
    draft = copy.copy(net)
    for name in _EDITED:
        if name in net:
            draft[name] = net[name].copy()
    yield draft
    for name in (*_EDITED, "profiles"):
        if name in draft:
            net[name] = draft[name]


def write_sites(net: pandapowerNet, sites: Sites, plan: PlanLike) -> Applied:
    drop_own_controllers(net)
    for table in Applied._fields:
        _remove(net, table, marked_rows(net, table))
    applied = Applied(_write_pv(net, sites.pv), _write_storage(net, sites.storage))
    default = plan.uncertainty.days.pv_pu.columns[0] if isinstance(plan, Plan) else None
    preferred = pd.Series([name or default for name in sites.pv.profile], applied.sgen, dtype=object)
    name_profiles(net, preferred, applied.storage)
    return applied


def already_applied(net: pandapowerNet, sites: Sites) -> Applied | None:
    """The net's marked rows, if they are these sites, in service and unscaled."""
    applied = Applied(*(marked_rows(net, table) for table in Applied._fields))
    pv, storage = net.sgen.loc[applied.sgen], net.storage.loc[applied.storage]
    pairs = (
        (pv[["bus", "sn_mva"]], sites.pv[["bus", "p_mw"]]),
        (storage[["bus", "sn_mva", "max_e_mwh"]], sites.storage[["bus", "max_p_mw", "max_e_mwh"]]),
    )
    same = all(a.shape == b.shape and (abs(a.to_numpy(float) - b.to_numpy(float)) < _SAME_SIZE).all() for a, b in pairs)
    untouched = all((rows.in_service & (rows.scaling == 1)).all() for rows in (pv, storage))
    return applied if same and untouched else None


def marked_rows(net: pandapowerNet, table: str) -> pd.Index:
    marks = net[table].get(PLAN_COLUMN, [None] * len(net[table]))
    return net[table].index[np.array([isinstance(mark, str) and mark != "" for mark in marks], dtype=bool)]


def _remove(net: pandapowerNet, table: str, rows: pd.Index) -> None:
    """With all that refers to them, since the next plan's rows get the same indices."""
    if rows.empty:
        return
    release(net, table, rows)
    with warnings.catch_warnings():
        # pandapower's own chained assignment, which the user can do nothing about.
        warnings.simplefilter("ignore", FutureWarning)
        pp.detach_from_groups(net, table, rows)
    for name in _COST_TABLES:
        net[name] = net[name][~((net[name].et == table) & net[name].element.isin(rows))].copy()
    for name in (table, f"res_{table}"):
        net[name] = net[name].drop(rows, errors="ignore")


def _write_pv(net: pandapowerNet, sites: pd.DataFrame) -> pd.Index:
    rows = [
        pp.create_sgen(net, site.bus, site.p_mw, sn_mva=site.p_mw, name=site.name or f"PV at bus {site.bus}", type="PV")
        for site in sites.itertuples()
    ]
    return _mark(net.sgen, rows, [f"pv {index}" for index in sites.index])


def _write_storage(net: pandapowerNet, sites: pd.DataFrame) -> pd.Index:
    rows = [
        pp.create_storage(
            net,
            site.bus,
            p_mw=0.0,
            max_e_mwh=site.max_e_mwh,
            min_e_mwh=site.max_e_mwh * site.min_soc_percent / 100,
            soc_percent=site.min_soc_percent if np.isnan(site.soc_percent) else site.soc_percent,
            sn_mva=site.max_p_mw,
            max_p_mw=site.max_p_mw,
            min_p_mw=-site.max_p_mw,
            name=site.name or f"Battery at bus {site.bus}",
            type="battery",
        )
        for site in sites.itertuples()
    ]
    return _mark(net.storage, rows, [f"storage {index}" for index in sites.index])


def _mark(table: pd.DataFrame, rows: list[int], marks: list[str]) -> pd.Index:
    if rows:
        mark_of = dict(zip(rows, marks, strict=True))
        table[PLAN_COLUMN] = pd.Series([mark_of.get(index) for index in table.index], table.index, dtype=object)
    return pd.Index(rows, dtype=np.int64)
