"""A plan names elements by the indices that they had. This finds them in a net that has been renumbered since."""

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.grid.marks import before_settings
from pp_derplan.grid.references import referred_to
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.tags import Unfound, as_tag, locate, tags_of
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles.elements import PLAN_COLUMN
from pp_derplan.resources.sites import KINDS

#: The entry of ``Plan.provenance``. By table it has the elements' ``index``, ``tag`` and ``name``.
NUMBERING = "numbering"
_TABLES = ("bus", "line", "trafo", "load", "sgen", "storage", "ext_grid")

#: By table and former index, the elements that have another index now, or None where they cannot be found.
Moves = dict[str, dict[int, int | None]]
P = TypeVar("P")


def numbering_of(net: pandapowerNet) -> dict[str, dict[str, list]]:
    numbering: dict[str, dict[str, list]] = {}
    # The lines and switches that an applied plan has added come and go.
    net = before_settings(net)
    for table in sorted({*_TABLES, *referred_to(net)}):
        tags, names = tags_of(net[table]), _names(net[table])
        keys = {index: tag.text for index, tag in tags.items()}
        if keys or names:
            index = [*keys, *(each for each in names if each not in keys)]
            numbering[table] = {
                "index": [int(each) for each in index],
                "tag": [keys.get(each) for each in index],
                "name": [names.get(each) for each in index],
            }
    return numbering


def in_todays_numbers(net: pandapowerNet, plan: P) -> P:
    """A plan whose sites, works, flexible loads and growths have the indices of this net.

    Its records of the operation keep the old ones; see ``require_same_numbers``. Anything but a plan is handed back.
    """
    if not isinstance(plan, Plan) or not isinstance(net, pandapowerNet) or not (moves := _moves(net, plan)):
        return plan
    today, problems, changed = copy.copy(plan), Problems(), list[str]()

    def followed(name: str, rows: pd.DataFrame, column: str, tables: Any) -> pd.DataFrame:
        pairs = list(zip(tables, rows[column].tolist(), strict=True))
        now = [moves.get(table, {}).get(index, index) for table, index in pairs]
        for row, (table, index), new in zip(rows.index, pairs, now, strict=True):
            if new is None:
                problems.append(
                    f"plan.{name} {row}: {table} {index}, for which the plan was made, has been dropped or fused, or "
                    "is in the net more than once. Use the net as it was, plan again, or type the plan as a Design."
                )
            elif new != index:
                changed.append(f"{table} {index} is now {new}")
        return rows if None in now or rows.empty else rows.assign(**{column: now})

    for kind in KINDS:
        rows = followed(kind.name, getattr(plan, kind.name), "bus", ["bus"] * len(getattr(plan, kind.name)))
        setattr(today, kind.name, rows)
    today.upgrades = followed("upgrades", plan.upgrades, "element_index", plan.upgrades.element)
    today.settings = followed("settings", plan.settings, "element_index", plan.settings.element)
    today.switching = followed("switching", plan.switching, "element_index", plan.switching.element)
    for end in ("from_bus", "to_bus"):
        today.new_lines = followed("new_lines", today.new_lines, end, ["bus"] * len(plan.new_lines))
    problems.raise_if_any()
    if changed:
        shown = list(dict.fromkeys(changed))
        warn(f"The net has been renumbered since the plan was made, and the plan follows: {name_rows('', shown)[1:]}.")
    today.pv_curtailment = plan.pv_curtailment.assign(bus=today.pv.bus.reindex(plan.pv_curtailment.index))
    loads = moves.get("load", {})
    waiting = plan.flexible_loads[[loads.get(load, load) is not None for load in plan.flexible_loads.load] or slice(0)]
    today.flexible_loads = waiting.assign(load=[loads.get(load, load) for load in waiting.load])
    generation = plan.uncertainty.generation_growth_percent
    today.uncertainty = replace(
        plan.uncertainty,
        load_growth_factors=_moved(plan.uncertainty.load_growth_factors, loads),
        generation_growth_percent=_moved(generation, moves.get("sgen", {}))
        if isinstance(generation, Mapping)
        else generation,
    )
    today.provenance = {**plan.provenance, NUMBERING: {}}
    return today


def _moved(by_element: Mapping[Any, float], moves: dict[int, int | None]) -> dict[Any, float]:
    """Without the elements that are gone."""
    return {now: value for label, value in by_element.items() if (now := moves.get(label, label)) is not None}


def require_same_numbers(net: pandapowerNet, plan: object) -> None:
    """For all that reads a plan's own days, dispatch or limits, which name elements by their former indices."""
    if not isinstance(plan, Plan) or not isinstance(net, pandapowerNet):
        return
    taken = {
        table: [index for index, now in own.items() if now is not None or index in net[table].index]
        for table, own in _moves(net, plan).items()
    }
    if len(plan.new_lines):
        lines = plan.new_lines.line
        taken["line"] = [*taken.get("line", ()), *lines[lines.isin(before_settings(net).line.index)]]
    if names := "; ".join(name_rows(table, indices) for table, indices in taken.items() if indices):
        raise InputError(
            f"The net has been renumbered since the plan was made ({names}), so the plan's records name other "
            "elements. Give the net as it was, or plan again. apply_plan, attach_operation, evaluate_plan, and "
            "validate_plan with profiles do follow the new numbers."
        )


def _moves(net: pandapowerNet, plan: Plan) -> Moves:
    net = before_settings(net)
    try:
        moves = {table: _moves_in(net[table], **was) for table, was in plan.provenance.get(NUMBERING, {}).items()}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"plan.provenance[{NUMBERING!r}] is damaged ({error!r}). Delete it, or plan again.") from error
    return {table: own for table, own in moves.items() if own}


def _moves_in(elements: pd.DataFrame, index: list[int], tag: list, name: list) -> dict[int, int | None]:
    present, by_name = tags_of(elements), {text: each for each, text in _names(elements).items()}
    now: dict[int, int | None] = {old: by_name[text] for old, text in zip(index, name, strict=True) if text in by_name}
    wanted = {old: own for old, text in zip(index, tag, strict=True) if (own := as_tag(text))}
    # A net that shares no tag with the plan's was built anew. Only names can then tell.
    if {own.origin for own in wanted.values()} & {own.origin for own in present.values()}:
        for old, found in zip(wanted, locate(list(wanted.values()), present), strict=True):
            now[old] = None if isinstance(found, Unfound) else found
    # An element that is not recognised keeps its index, unless another has moved there.
    now |= dict.fromkeys(set(index).intersection(now.values()) - set(now))
    return {old: None if new is None else int(new) for old, new in now.items() if new != old}


def _names(elements: pd.DataFrame) -> dict[int, str]:
    """Those that one element alone has. A mere number is no name, and an applied plan's rows come and go."""
    is_written = [isinstance(mark, str) and not mark.startswith("{") for mark in elements.get(PLAN_COLUMN, ())]
    names = elements.get("name", pd.Series())
    names = names[[not each for each in is_written]] if any(is_written) else names
    texts = {index: name for index, name in names.items() if isinstance(name, str) and name and not name.isdigit()}
    counts = Counter(texts.values())
    return {index: name for index, name in texts.items() if counts[name] == 1}
