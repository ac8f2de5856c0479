"""A design typed by hand, which stands wherever a plan does."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import pandas as pd

from pp_derplan.arguments import is_among
from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.options import Options, read_options
from pp_derplan.plan.design_settings import Settings, setting_table
from pp_derplan.plan.design_switching import NewLines, Switching, new_line_table, switching_table
from pp_derplan.plan.design_upgrades import Upgrades, upgrade_table
from pp_derplan.plan.pathway_words import refuse_pathway
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.works import Works
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.sites import KINDS, Sites, listed_kinds

#: The name of an index that only counts the sites, and so refers to no candidate.
COUNTED = "site"

Sizes: TypeAlias = Mapping[int, Any] | pd.Series | pd.DataFrame | None


class Design:
    """What to build where, for ``validate_plan``, ``evaluate_plan``, ``apply_plan`` and ``attach_operation``.

    Args:
        pv: ``{bus: p_mw}``, or a DataFrame with the columns ``bus`` and ``p_mw``, like ``Plan.pv``.
        storage: ``{bus: (max_p_mw, max_e_mwh)}``, or a DataFrame with those three columns, like ``Plan.storage``.
        upgrades: A table like ``Plan.upgrades``; or rows of the net's tables, as ``{"line_upgrade": [0, 4]}``; or what
            elements become, by the keywords of ``create_line_upgrades`` and ``create_trafo_upgrades``, as
            ``{"line": {3: {"parallel": 2, "capex_per_km": 80_000}}, "trafo": {0: {"vm_band_pu": (0.98, 1.02)}}}``.
        settings: A table like ``Plan.settings``, or the new ones by table and index, as ``{"ext_grid": {0: 1.01},
            "controller": {2: 1.0}, "trafo": {0: -1}, "sgen": {4: "vde_4105"}}``.
        switching: A table like ``Plan.switching``, or the new states, as ``{"switch": {3: False}, "line": {7: True}}``.
        new_lines: A table like ``Plan.new_lines``; or indices of ``net.line_candidate``, which are left open; or
            ``{index: closed}``; or a list of dicts with ``from_bus``, ``to_bus``, the other keywords of
            ``create_line_candidates``, and ``closed``.
        options: Those of ``run_plan``. The limits, ``run_control``, the prices of shedding, curtailment and losses,
            ``count_losses``, ``max_curtailment_percent``, ``storage_cycle``, ``peak_price_per_mw``, ``peak_period``,
            ``demand_charges``, ``max_export_percent``, ``price_escalation_percent`` and the discount rate apply.
            Any further kind of plant goes by its name, in the same forms as ``pv``.

    A DataFrame may have further columns of the candidate tables, such as ``capex_per_mw`` or ``min_power_factor``.
    What it leaves out comes from the net's candidate at that bus, or else is the default. A cost has no default.
    An upgrade without a cost takes that of the same upgrade in the net's tables. ``Design()`` builds nothing.
    """

    pv: pd.DataFrame
    storage: pd.DataFrame
    upgrades: pd.DataFrame
    settings: pd.DataFrame
    switching: pd.DataFrame
    new_lines: pd.DataFrame

    def __init__(
        self,
        pv: Sizes = None,
        storage: Sizes = None,
        upgrades: Upgrades = None,
        *,
        settings: Settings = None,
        switching: Switching = None,
        new_lines: NewLines = None,
        **options: Any,
    ) -> None:
        problems, options = Problems(), {"pv": pv, "storage": storage, **options}
        for kind in KINDS:
            with problems.collect():
                setattr(self, kind.name, _as_table(kind, options.pop(kind.name, None)))
        with problems.collect():
            self.upgrades = upgrade_table(upgrades)
        with problems.collect():
            self.settings = setting_table(settings)
        with problems.collect():
            self.switching = switching_table(switching)
        with problems.collect():
            self.new_lines = new_line_table(new_lines)
        # A design has no method, and the default one would refuse these.
        if options.get("count_losses") is True or not is_among(options.get("max_curtailment_percent"), [None, 0]):
            options = {"method": "history", **options}
        with problems.collect():
            self.options = asdict(read_options(options))
        problems.raise_if_any()

    def __repr__(self) -> str:
        sites = Sites({kind: getattr(self, kind.name) for kind in KINDS})
        parts = (
            f"{name}:\n{table.to_string()}" if len(table) else f"{name}: none"
            for name, table in ((kind.title, sites[kind]) for kind in listed_kinds(sites=sites))
        )
        tables = {name.replace("_", " ").capitalize(): rows for name, rows in vars(Works.of(self)).items()}
        changes = (
            f"{name}:\n{rows.dropna(axis=1, how='all').to_string()}" for name, rows in tables.items() if len(rows)
        )
        return "\n".join(["Design", *parts, *changes])


PlanLike = Plan | Design | Mapping[str, Any]


def as_design(plan: PlanLike) -> Design:
    """Of a plan, its sizes with the candidates' parameters as they were planned."""
    refuse_pathway(plan)
    if isinstance(plan, Design):
        return plan
    if isinstance(plan, Plan):
        tables = {
            kind.name: sizes.join(chosen(plan)[kind].drop(columns=sizes.columns, errors="ignore"))
            for kind, sizes in built(plan).items()
        }
        return Design(**tables, **vars(Works.of(plan)), **plan.options)
    if isinstance(plan, Mapping) and all(isinstance(key, str) for key in plan):
        known = [*(kind.name for kind in KINDS), *vars(Works()), *asdict(Options())]
        Problems(
            f"The design has a key {key!r}. {suggestion(key, known)}" for key in plan if key not in known
        ).raise_if_any()
        return Design(**plan)
    raise InputError(
        f"plan is a {type(plan).__name__} that holds no design. Give a Plan, a Design, or a dict such as "
        "{'pv': {bus: p_mw}, 'storage': {bus: (max_p_mw, max_e_mwh)}}."
    )


def with_options(plan: PlanLike | None, options: dict[str, Any]) -> Plan | Design:
    """A copy with some options changed. None stands for the design that builds nothing."""
    built = plan if isinstance(plan, Plan) else as_design(Design() if plan is None else plan)
    options = {**built.options, **options}
    read_options({name: value for name, value in options.items() if name != "min_autonomy_percent"})
    if isinstance(built, Plan):
        return replace(built, options=options)
    built = copy.copy(built)
    built.options = options
    return built


def _as_table(kind: Kind, given: Sizes) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given.copy()
    resource, columns = kind.name, kind.typed
    form = columns[0] if len(columns) == 1 else f"({', '.join(columns)})"
    if not isinstance(given, Mapping | pd.Series | None):
        raise InputError(f"design.{resource} is a {type(given).__name__}. Give {{bus: {form}}}, or a DataFrame.")
    rows, problems = [], Problems()
    for bus, size in () if given is None else given.items():
        values = list(size) if isinstance(size, tuple | list) else [size]
        if len(values) != len(columns) or any(map(pd.api.types.is_bool, values)):
            problems.append(f"design.{resource} at bus {bus}: the size is {size!r}. Give {form}.")
        rows.append([bus, *values])
    problems.raise_if_any()
    return pd.DataFrame(rows, columns=["bus", *columns]).rename_axis(COUNTED)
