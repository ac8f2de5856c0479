"""Writes a plan into its net, as ordinary elements such as sgens, and upgraded lines and transformers."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import checked_both, warn
from pp_derplan.grid.injections import INJECTION_TABLES
from pp_derplan.grid.joints import joints, reachable_mva, tolerance_mva
from pp_derplan.grid.table import name_rows
from pp_derplan.options import Options
from pp_derplan.plan.curtailment_text import on_curtailment
from pp_derplan.plan.design import PlanLike, as_design
from pp_derplan.plan.installed import installed_sites, installed_works
from pp_derplan.plan.numbering import in_todays_numbers
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.remedy_words import is_statcom
from pp_derplan.profiles.elements import PLAN_COLUMN
from pp_derplan.profiles.weather import is_called_wind, is_never_dark
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import KINDS, Sites
from pp_derplan.write_back.curves import warn_about_overwritten_power
from pp_derplan.write_back.drivers import drop_own_controllers, release
from pp_derplan.write_back.simbench_rows import name_profiles
from pp_derplan.write_back.works import write_works

#: In MW, MWh and Mvar. Saving a net as JSON rounds a size by less.
_SAME_SIZE = 1e-9
#: A tolerance above this would spoil runpp's results, and is not advised.
_LOOSEST_MVA = 1e-4
_COST_TABLES = ("poly_cost", "pwl_cost")
#: The tables that plants are written into.
_WRITTEN = tuple(dict.fromkeys(kind.element for kind in KINDS))
_EDITED = (*INJECTION_TABLES, *(f"res_{table}" for table in _WRITTEN), *_COST_TABLES)
_EDITED += ("controller", "group", "line", "trafo", "switch")


class _Pair(NamedTuple):
    sgen: pd.Index
    storage: pd.Index


class Applied(_Pair):
    """The indices of the plan's rows in the net's tables, in the order of its sites.

    It unpacks as ``sgen, storage``. Any other table that plants are written into is an attribute.
    """

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.Index: ...


def apply_plan(net: pandapowerNet, plan: PlanLike) -> Applied:
    """Add an sgen at its installed power for each PV site and an idle storage for each battery, and build the upgrades.

    Any further kind of plant becomes its own element, such as a shunt with all its steps on for a capacitor bank.
    A site with a power factor gets no reactive power yet, but ``min_q_mvar``, ``max_q_mvar`` and an ``sn_mva`` for it.
    A regulated transformer gets its ``DiscreteTapControl``, which ``runpp`` runs with ``run_control=True``.
    Set points and taps are set. A Q curve becomes a ``DERController``, and its sgens get any missing ``sn_mva``.
    Switches and ``in_service`` are set, and each new line is added with a switch at its ``to_bus``.
    The rows are marked in the text columns ``derplan`` and ``derplan_setting``. A second call replaces the first's rows
    and controllers, and restores all that it changed, so ``apply_plan(net, Design())`` takes a plan out again.
    After an error the net is as it was.
    Returns the new indices, as ``(sgen, storage)``, with those of any other table as an attribute of its name.
    """
    plan = in_todays_numbers(net, plan)
    sites, works = checked_both(lambda: installed_sites(net, plan), lambda: installed_works(net, plan))
    with all_or_nothing(net) as draft:
        if len(lines := joints(net)):
            warn(
                f"{name_rows('line', lines)}: runpp cannot solve a line of zero length or impedance. Give it a length "
                "and an impedance, or replace it by a closed bus-bus switch, as attach_operation does."
            )
        warn_about_stiff_branches(net)
        for text in on_curtailment(plan.pv_curtailment) if isinstance(plan, Plan) else ():
            warn(
                f"{text} The sgens are written at their installed power, so runpp may find those limits broken. "
                "attach_operation replays the curtailment."
            )
        rows = write_sites(draft, sites, plan, plan.uncertainty.days.pv_pu if isinstance(plan, Plan) else None)
        write_works(draft, works, Options(**as_design(plan).options))
        warn_about_overwritten_power(draft)
    applied = Applied(*(_of_table(rows, table) for table in Applied._fields))
    vars(applied).update({table: _of_table(rows, table) for table in _WRITTEN if table not in Applied._fields})
    return applied


def warn_about_stiff_branches(net: pandapowerNet) -> None:
    stiff = {table: mva[mva > tolerance_mva(net)] for table, mva in reachable_mva(net).items()}
    if names := "; ".join(name_rows(table, mva.index) for table, mva in stiff.items() if len(mva)):
        needed_mva = 10 ** np.ceil(np.log10(max(mva.max() for mva in stiff.values() if len(mva))))
        looser = f", or call set_user_pf_options(net, tolerance_mva={needed_mva:g})" * bool(needed_mva <= _LOOSEST_MVA)
        warn(
            f"{names}: the impedance is so small that rounding may keep runpp from converging. Replace it by a closed "
            f"bus-bus switch without impedance{looser}.",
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
    for name in net.keys() - draft.keys():
        del net[name]
    net.update(draft)


def write_sites(net: pandapowerNet, sites: Sites, plan: PlanLike, pv_pu: pd.DataFrame | None) -> dict[Kind, pd.Index]:
    """Returns each kind's new rows. ``pv_pu``, where it is known, tells which plants do not follow the sun."""
    drop_own_controllers(net)
    for table in _WRITTEN:
        _remove(net, table, marked_rows(net, table))
    rows = {kind: _write(net, kind, own) for kind, own in sites.items()}
    _retype_sunless(net, sites[PV], rows[PV], pv_pu)
    default = plan.uncertainty.days.pv_pu.columns[0] if isinstance(plan, Plan) else None
    preferred = pd.Series([name or default for name in sites[PV].profile], rows[PV], dtype=object)
    name_profiles(net, preferred.reindex(_of_table(rows, "sgen")), _of_table(rows, "storage"))
    return rows


def _retype_sunless(net: pandapowerNet, sites: pd.DataFrame, rows: pd.Index, pv_pu: pd.DataFrame | None) -> None:
    """An sgen of type "PV" follows the sun once its mark is cleared, which a turbine offered as PV must not."""
    for site, row in zip(sites.itertuples(), rows, strict=True):
        profile = site.profile or (None if pv_pu is None else pv_pu.columns[0])
        is_wind = is_called_wind(profile)
        if is_wind or (pv_pu is not None and profile in pv_pu and is_never_dark(pv_pu[profile])):
            name = site.name or f"{'Wind turbine' if is_wind else 'Generator'} at bus {site.bus}"
            net.sgen.loc[row, ["type", "name"]] = "WP" if is_wind else None, name


def _of_table(rows: dict[Kind, pd.Index], table: str) -> pd.Index:
    return pd.Index([index for kind, own in rows.items() if kind.element == table for index in own], dtype=np.int64)


def already_applied(net: pandapowerNet, sites: Sites) -> dict[Kind, pd.Index] | None:
    """Each kind's marked rows, if they are these sites, in service and unscaled."""
    rows = {}
    for kind, own in sites.items():
        marked = net[kind.element].loc[marked_rows(net, kind.element)]
        marked = marked.loc[[i for i in marked.index if marked.at[i, PLAN_COLUMN].startswith(f"{kind.name} ")]]
        ratings = kind.ratings(own).assign(bus=own.bus)
        found, wanted = marked.reindex(columns=ratings.columns).to_numpy(float), ratings.to_numpy(float)
        same = found.shape == wanted.shape and (np.isnan(wanted) | (abs(found - wanted) < _SAME_SIZE)).all()
        if not (same and (marked.in_service & (marked.get("scaling", 1) == 1)).all()):
            return None
        rows[kind] = marked.index
    return rows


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


def _write(net: pandapowerNet, kind: Kind, sites: pd.DataFrame) -> pd.Index:
    marks, ratings = {}, kind.ratings(sites)
    statcoms = pd.Series(is_statcom(kind, sites), sites.index)
    for site in sites.itertuples():
        row = kind.write(net, site)
        plant = "STATCOM" if statcoms[site.Index] else kind.plant
        net[kind.element].at[row, "name"] = site.name or f"{plant} at bus {site.bus}"
        for column, value in ratings.loc[site.Index].dropna().items():
            net[kind.element].loc[row, column] = value
        marks[row] = f"{kind.name} {site.Index}"
    if marks:
        table = net[kind.element]
        before = table[PLAN_COLUMN][marked_rows(net, kind.element)].to_dict() if PLAN_COLUMN in table else {}
        table[PLAN_COLUMN] = pd.Series(
            [(before | marks).get(index) for index in table.index], table.index, dtype=object
        )
    return pd.Index(list(marks), dtype=np.int64)
