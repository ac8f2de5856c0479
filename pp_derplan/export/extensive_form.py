"""``to_pyomo``: the design and the operation of every case in one model, from the statements that the planner uses."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet
from scipy import sparse

from pp_derplan.errors import InputError, NotRadialError, warn
from pp_derplan.export.investment import add_investment, without_signs
from pp_derplan.export.named import NamedProgram
from pp_derplan.export.operation import CaseOperation, add_allowances
from pp_derplan.export.power_flow import IslandFlow, frame_options
from pp_derplan.grid.table import name_rows
from pp_derplan.model.alternatives import SETTING, Alternatives, offered_in
from pp_derplan.model.extra_constraints import BUILT, design_keys, design_model
from pp_derplan.model.formulations import build_problem
from pp_derplan.model.network import LIMIT_KINDS
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.operation.islands import Island, islands_of
from pp_derplan.operation.limit_words import describe_limit
from pp_derplan.options import ADVERSARIAL_METHODS, ALL_METHODS
from pp_derplan.planning.prepared import Prepared, prepare
from pp_derplan.profiles import Profiles
from pp_derplan.resources.new_lines import read_line_candidates
from pp_derplan.resources.setting_offers import read_setting_offers
from pp_derplan.resources.switching import read_switching_offers
from pp_derplan.uncertainty import Uncertainty

#: Variables and constraints together. Each takes about 0.6 kB and 40 µs to build.
MAX_COMPONENTS = 3_000_000
#: Those that a step has for each decision, for each node besides its limits, and for each option of an upgrade.
_PER_DECISION, _PER_NODE, _PER_OPTION = 3, 10, 22
#: In MW or MWh. A solver takes a millionth for zero, and that much of a larger limit is a plant.
_SOLVABLE_SIZE = 1e4
#: The options that the model is prepared with, whatever is given.
_LOSSLESS = {"enforce_ac": False, "hold_to_history": False, "accelerate": True}
#: The limits that a warning names.
_SHOWN = 5


class _EveryDay(Prepared):
    """The search of method "history" keeps most days outside its model."""

    @property
    def needs_all_days(self) -> bool:
        return True


def to_pyomo(net: pandapowerNet, data: Profiles | Uncertainty, method: str, **options: Any) -> pyo.ConcreteModel:
    """The lossless extensive form of a method without an adversary, to solve, change or write as an LP file.

    It takes what ``run_plan`` takes, and its optimum is the cost of ``run_plan(..., enforce_ac=False)``. Powers are in
    MW and Mvar, energies in MWh, and costs in the prices' currency per year. The model has:

    - ``size[kind, candidate, quantity]`` and ``built[kind, candidate]``, as ``extra_constraints`` sees them;
    - ``built["setting_offer", row]`` for each set point or tap position, by the first row that offers it;
    - ``cost``, the objective, which is ``investment_cost`` plus ``operating_cost``;
    - ``investment``, with the limits on what is built and the peaks that are paid for;
    - ``case[label]`` for each day, with a block for each sort of unit, such as ``storage.charge[candidate, step]``,
      and ``network[slack]``, such as ``network["ext_grid 0"].squared_vm["bus", 3, step]``.

    Every limit is a constraint, so the model is infeasible where ``run_plan`` would give one up. Options that steer
    the search, such as ``gap``, have no effect. The net is left unchanged.

    Raises ``InputError`` for a method with an adversary, for Q curves, switching or new lines on offer, for a meshed
    net, for a study that is too large, and as ``run_plan`` does.
    """
    if isinstance(method, str) and method in ADVERSARIAL_METHODS:
        others = ", ".join(repr(name) for name in ALL_METHODS if name not in ADVERSARIAL_METHODS)
        raise InputError(f"Method {method!r} has an adversary, and so no extensive form. Give one of {others}.")
    if options.get("count_losses") is True:
        raise InputError("The extensive form is lossless, and cannot count losses. Leave out count_losses.")
    if options.get("n_minus_1") is True or options.get("n_minus_1") is np.True_:
        raise InputError("The extensive form has no outages. Leave out n_minus_1, and try its design in check_outages.")
    if isinstance(net, pandapowerNet) and (read_setting_offers(net).element == "sgen").any():
        raise InputError("The extensive form is linear, and cannot follow Q curves. Take those offers out of service.")
    if isinstance(net, pandapowerNet) and (tables := _offers_of_topology(net)):
        raise InputError(
            f"The extensive form has the net as it is switched today, and cannot choose among {' and '.join(tables)}. "
            "Take those offers out of service."
        )
    # A value that is no flag stays, to be refused.
    is_flag = {name: isinstance(options.get(name), bool | np.bool_ | None) for name in _LOSSLESS}
    lossless = {name: value for name, value in _LOSSLESS.items() if is_flag[name]}
    checked = prepare(net, data, {**options, "method": method, **lossless})
    if checked.feeder.is_meshed:
        closing = ", ".join("{} {}".format(*checked.feeder.supply_element[end]) for end in checked.feeder.loops.end)
        raise NotRadialError(f"The extensive form is that of a radial net. Open the loops, such as at {closing}.")
    prepared = _EveryDay(**{field.name: getattr(checked, field.name) for field in fields(checked)})
    islands = [(island, _upgrades_of(island, prepared)) for island in islands_of(prepared.feeder)]
    if prepared.is_long:
        raise InputError(
            "The history has days missing, so its cycles differ in length, which the extensive form cannot state. "
            "Give storage_cycle='day', or a part of the history without gaps."
        )
    _require_small(checked, islands)
    for doubt in _differences(prepared, options):
        warn(doubt)
    settings = [row.candidate for row in prepared.alternatives.rows.itertuples() if row.element == SETTING]
    model = design_model(keys := [*design_keys(net), *((offered_in(SETTING), row, BUILT) for row in settings)])
    _stated(prepared, keys, islands).write(model)
    model.cost = pyo.Objective(expr=model.investment_cost + model.operating_cost)
    # A solver gives no value to a variable that is in no row, as are those of a candidate out of service.
    for variable in (*model.size.values(), *model.built.values()):
        variable.set_value(0)
    return model


def _offers_of_topology(net: pandapowerNet) -> list[str]:
    offers = {"net.switching_offer": read_switching_offers(net), "net.line_candidate": read_line_candidates(net)}
    return [table for table, rows in offers.items() if len(rows)]


def _upgrades_of(island: Island, prepared: Prepared) -> Alternatives:
    return prepared.alternatives.within(lambda feeder: replace(island, whole=feeder).feeder())


def _stated(prepared: Prepared, keys: Sequence, islands: Sequence[tuple[Island, Alternatives]]) -> NamedProgram:
    system, formulation, named = prepared.system, prepared.formulation, NamedProgram()
    problem = build_problem(system, formulation)
    cases, n_steps = list(map(without_signs, formulation.labels)), len(formulation.horizons[0])
    base_cost = system.base_cost(n_steps)
    first = add_investment(named, system, problem.investment, keys, cases, base_cost)
    bases_mw = [part.fresh().system.base_mw for part in prepared.parts] or [system.base_mw] * len(islands)
    flows = [
        IslandFlow(named, first, upgrades, island.nodes, base_mw, prepared.options.max_va_degree)
        for (island, upgrades), base_mw in zip(islands, bases_mw, strict=True)
    ]
    factors, columns = zip(*(flow.added_losses_mw for flow in flows), strict=True)
    added_losses = sparse.block_diag([np.tile(own, (n_steps, 1)) for own in factors]), np.concatenate(columns)
    by_growth = defaultdict(list)
    for case, steps, tableau, weight in zip(
        cases, formulation.horizons, problem.tableaus, problem.weights, strict=True
    ):
        path = (("case", case),)
        operation = CaseOperation(named, path, system, first, tableau, problem.layout)
        operation.add_rows(added_losses)
        operation.add_cost(weight * base_cost)
        by_growth[tableau.roles.growth].append((weight, operation))
        most_import_mw = np.column_stack([flow.most_demand_mva(operation).real.sum(axis=1) for flow in flows])
        operation.add_premium(steps, weight * HOURS_PER_YEAR / n_steps, most_import_mw)
        for flow in flows:
            flow.add_case(path, operation, system.base_mw)
    for growth, operations in by_growth.items() if prepared.is_rationed else ():
        add_allowances(named, system, growth, operations)
    return named


def _require_small(prepared: Prepared, islands: Sequence[tuple[Island, Alternatives]]) -> None:
    """By an estimate, since the model itself may not fit in memory."""
    is_history, nodes = prepared.options.method == "history", prepared.system.network.node
    n_steps = sum(map(len, prepared.formulation.horizons))
    if is_history:
        n_steps = len(prepared.recording) * prepared.recording.profiles.steps_per_day
    per_step, most_frames = _PER_DECISION * prepared.decisions_per_step, 1
    for island, upgrades in islands:
        n_limits = int(((nodes >= island.nodes.start) & (nodes < island.nodes.stop)).sum())
        n_frames = math.prod(map(len, frame_options(upgrades)))
        per_step += n_frames * (n_limits + _PER_NODE * upgrades.base.n_nodes + _PER_OPTION * len(upgrades.element))
        most_frames = max(most_frames, n_frames)
    if n_steps * per_step > MAX_COMPONENTS:
        remedy = "Shorten the history" if is_history else "Reduce n_days"
        frames = (
            f" It needs {most_frames:,} copies of the network, one for each choice among the upgrades that change a "
            "ratio or a tap controller, or are of parallel elements. Offer fewer of those."
        )
        raise InputError(
            f"The extensive form is too large: {n_steps:,} steps × about {per_step:,} variables and constraints is "
            f"over {MAX_COMPONENTS:,}.{frames * (most_frames > 1)} {remedy}, take longer steps, or use run_plan."
        )


def _differences(prepared: Prepared, given: dict[str, Any]) -> Iterator[str]:
    """Where solving the model may not give what ``run_plan`` does with the same arguments."""
    if asked := [name for name in ("enforce_ac", "hold_to_history") if given.get(name)]:
        yield (
            f"to_pyomo ignores {' and '.join(asked)}. The model is lossless, and has neither the limits that run_plan "
            "takes from AC nor the recorded days that it adds."
        )
    system, n_nodes = prepared.system, prepared.feeder.n_nodes
    names = system.network.names(system.strain(prepared.formulation.horizons).limits).tolist()
    if limits := list(
        dict.fromkeys(describe_limit(system.feeder, LIMIT_KINDS[n // n_nodes], n % n_nodes) for n in names)
    ):
        more = f" and {len(limits) - _SHOWN} more limits" if len(limits) > _SHOWN else ""
        yield (
            f"The idle net breaks the {', the '.join(limits[:_SHOWN])}{more}. If no design keeps such a limit, "
            "run_plan gives it up, but this model is infeasible."
        )
    for kind, rows in prepared.sites.items():
        if len(huge := rows.index[(prepared.sites.largest(kind) >= _SOLVABLE_SIZE).any(axis=1)]):
            yield (
                f"{name_rows(kind.table, huge)}: the largest size is so large that a solver may take a built site for "
                "one that is not. Give a realistic limit."
            )
