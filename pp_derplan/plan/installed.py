"""The sites and works of a plan or a design in a given net, checked and with every parameter filled in."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, checked_each, suggestion, warn
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.references import AT_A_BUS, followed, tag_column
from pp_derplan.grid.table import Table, name_rows, require_net
from pp_derplan.notes import unsaid
from pp_derplan.operation.limit_words import curtailable
from pp_derplan.operation.operator import Operator, on_feeder
from pp_derplan.operation.waiting import as_planned, flexible_feeder
from pp_derplan.options import Options
from pp_derplan.plan.design import COUNTED, PlanLike, as_design
from pp_derplan.plan.design_settings import made_settings
from pp_derplan.plan.design_switching import built_lines, made_switching, require_same_supply
from pp_derplan.plan.design_upgrades import built_upgrades
from pp_derplan.plan.numbering import in_todays_numbers
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works
from pp_derplan.profiles import Profiles
from pp_derplan.resources.kind import LARGEST, WHOLE, Kind
from pp_derplan.resources.reactive import has_inverter
from pp_derplan.resources.sites import KINDS, Sites
from pp_derplan.resources.table import checked_rows
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.generation import GenerationGrowth, with_generation_grown

#: For each table of ``Works``, what checks it against a net and completes it.
_MADE = {"upgrades": built_upgrades, "settings": made_settings, "switching": made_switching, "new_lines": built_lines}


def installed_sites(net: pandapowerNet, plan: PlanLike) -> Sites:
    """Rows like the candidates', with the sizes as installed. A site of size zero is left out."""
    require_net(net)
    design, problems = as_design(in_todays_numbers(net, plan)), Problems()
    name = "plan" if isinstance(plan, Plan) else "design"
    sites = Sites()
    for kind in KINDS:
        label = f"{name}.{kind.name}"
        # Rows that were taken from a candidate table have its tags.
        rows = followed(net, label, getattr(design, kind.name), problems, AT_A_BUS)
        given = Table.of({label: rows.drop(columns=tag_column("bus"), errors="ignore")}, label, problems).in_service()
        # A plan carries all its parameters, so that later edits of the candidates do not change it.
        offered = Table.of({} if isinstance(plan, Plan) else net, kind.table, problems).in_service()
        sites[kind] = _completed(kind, given, offered.rows, net.bus.index)
    problems.raise_if_any()
    return sites


def installed_works(net: pandapowerNet, plan: PlanLike) -> Works:
    """Checked, and with every value filled in. The cost of an upgrade that is not known is NaN."""
    require_net(net)
    name, design = "plan" if isinstance(plan, Plan) else "design", as_design(in_todays_numbers(net, plan))
    works = Works(*checked_each(lambda key: _MADE[key](net, getattr(design, key), f"{name}.{key}"), vars(Works())))
    if (works.settings.element == "sgen").any() and not design.options["enforce_ac"]:
        raise InputError(f"{name}.settings: a Q curve can only be followed in AC. Leave enforce_ac at True.")
    if len(works.switching) or works.new_lines.closed.any():
        require_same_supply(before_upgrades(net), works.done_in(net), name)
    return works


def operator_for(
    net: pandapowerNet,
    plan: PlanLike,
    data: Profiles | Uncertainty | None = None,
    generation_growth: GenerationGrowth = 0,
) -> Operator:
    """Operates the upgraded net within its own limits, whatever corrections a plan carries: in AC if it was made so.

    For a plan's own days the flexible loads are the plan's, and for other ``data`` the net's. Generation grows as those
    days or an ``Uncertainty`` say, and with ``Profiles`` by ``generation_growth``.
    """
    require_net(net)
    options, problems = Options(**as_design(plan).options), Problems()
    has_own_days = isinstance(plan, Plan) and (data is None or data is plan.uncertainty)
    if has_own_days:
        generation_growth = planned_generation_growth(net, plan)
    elif isinstance(data, Uncertainty):
        generation_growth = data.generation_growth_percent
    with problems.collect():
        sites = installed_sites(net, plan)
    works = Works()
    with problems.collect():
        works = installed_works(net, plan)
    # Works that are refused may have been meant to open the net's loops.
    if not problems or as_design(plan).switching.empty:
        with problems.collect():
            feeder = works.feeder(with_generation_grown(net, generation_growth), options)
    problems.raise_if_any()
    for kind, table in sites.items():
        problems.extend(
            f"{kind.name} site {index}: no slack supplies its bus {bus}. Move the site, or connect the bus."
            for index, bus in table.bus[~table.bus.isin(feeder.node_of_bus.index)].items()
        )
    problems.raise_if_any()
    if isinstance(plan, Plan) and has_own_days:
        feeder = as_planned(feeder, plan.flexible_loads)
    elif data is not None:
        feeder = flexible_feeder(net, feeder, data)
    given_up = curtailable(plan.unkept_limits) if isinstance(plan, Plan) else {}
    operator = Operator(
        feeder, on_feeder(sites, feeder), options, given_up=given_up, generation_growth=generation_growth
    )
    return operator.in_ac(options.enforce_ac)


def planned_generation_growth(net: pandapowerNet, plan: PlanLike | None) -> GenerationGrowth:
    """By this net's indices. A design has none."""
    with unsaid():
        return in_todays_numbers(net, plan).uncertainty.generation_growth_percent if isinstance(plan, Plan) else 0


def with_works(net: pandapowerNet, operator: Operator, works: Works) -> Operator:
    """The same sites in the net with other works, such as none."""
    # What is doubtful about the net has been said for the upgraded one.
    with unsaid():
        feeder = works.feeder(with_generation_grown(net, operator.generation_growth), operator.options)
    feeder = replace(feeder, loads=operator.feeder.loads.assign(node=feeder.loads.node))
    return replace(operator, feeder=feeder, sites=on_feeder(operator.sites, feeder), like=None)


def _completed(kind: Kind, given: Table, candidates: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    cost = kind.main_cost
    known = ["bus", *kind.typed, *kind.numbers, *kind.switches, *kind.texts, "in_service"]
    given.problems.extend(
        f"{given.name}: there is no column {column!r}. {suggestion(column, dict.fromkeys(known))}"
        for column in given.rows
        if column not in known
    )
    bus = given.references("bus", buses, "bus")
    sizes = {column: given.numbers(column, at_least=0) for column in kind.typed}
    offered = Table(given.name, _candidates_at(given, bus, candidates), given.problems)
    cells = {
        column: _first_given(given.labels(column), offered.labels(column), kind.numbers.get(column))
        for column in (*kind.numbers, *kind.switches, *kind.texts)
    }
    has_cost = pd.notna(cells[cost])
    # What may be built is no limit on what is built, and the buses and sizes are checked above.
    neutral = {column: 0 for column in kind.numbers if column.startswith("min_size") or column in LARGEST.values()}
    rows = pd.DataFrame({**cells, **neutral, "bus": 0, cost: np.where(has_cost, cells[cost], 0)}, index=given.index)
    checked = checked_rows(kind, Table(given.name, rows, given.problems), pd.Index([0]))
    sites = checked.assign(bus=bus, **sizes, **{cost: checked[cost].where(has_cost)})
    for (unit, column), steps in zip(kind.sizes.items(), kind.steps(sites).T, strict=True):
        count = sizes[column] / steps
        given.problems.extend(
            f"{given.name} {sites.index[place]}: {column} ({sizes[column][place]:g}) is no whole number of steps of "
            f"{steps[place]:g}. Round it, or give a DataFrame with a step_{unit} that divides it."
            for place in np.flatnonzero(abs(count - count.round()) > WHOLE)
        )
    return sites[(sizes[kind.main_size] > 0) | (has_inverter(sites) & np.any(list(sizes.values()), axis=0))]


def _first_given(own: np.ndarray, offered: np.ndarray, default: float | None) -> np.ndarray:
    return np.where(pd.notna(own), own, np.where(pd.notna(offered), offered, np.array(default, dtype=object)))


def _candidates_at(given: Table, bus: np.ndarray, candidates: pd.DataFrame) -> pd.DataFrame:
    """For each site the candidate at its bus: the one of the same index, or else the first."""
    if "bus" not in candidates:
        return pd.DataFrame(index=given.index)
    chosen = []
    for index, own_bus in zip(given.index, bus, strict=True):
        here = candidates.index[candidates.bus == own_bus]
        if index in here and given.index.name != COUNTED:
            here = pd.Index([index])
        if len(here) > 1:
            warn(
                f"{given.name} {index}: bus {own_bus} has {name_rows('candidates', here)}, and the first gives "
                "the parameters. To choose another, give a DataFrame indexed by candidate."
            )
        chosen.append(here[0] if len(here) else None)
    return candidates.astype(object).reindex(chosen).set_axis(given.index)
