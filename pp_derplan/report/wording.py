"""Numbers, elements and times as a reader expects them. All of it is plain text, which the template escapes."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.validation import Validation, is_history, scope
from pp_derplan.money import money
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan, built
from pp_derplan.plan.remedy_words import changed, laid, plants_and_statcoms, switched_counts, upgraded
from pp_derplan.plan.works import Works
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.report.glossary import TABLE_NAMES, capitalised
from pp_derplan.resources.switching import states_of

#: Of more sites or upgrades than this, a sentence gives the number and leaves the names to the table.
_MOST_NAMED = 3


def money_text(value: float, plan: Plan) -> str:
    return money(value, plan.currency) if abs(value) < float("inf") else "unknown"


def power(p_mw: float) -> str:
    return DisplayUnit.suiting(p_mw).power_text(p_mw)


def energy(e_mwh: float) -> str:
    return DisplayUnit.suiting(e_mwh).energy_text(e_mwh)


def percent(value: float) -> str:
    return f"{rounded(round(value, 4))} %"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def element(net: pandapowerNet, table: str, index: int) -> str:
    """Such as "bus 7 (Mill Lane)"."""
    text, name = numbered(table, index), name_of(net, table, index)
    return f"{text} ({name})" if name else text


def numbered(table: str, index: int) -> str:
    return f"{TABLE_NAMES.get(table, table)} {index}"


def name_of(net: pandapowerNet, table: str, index: int) -> str:
    """Empty for a name that only repeats the index."""
    rows = net.get(table)
    name = rows["name"].get(index) if isinstance(rows, pd.DataFrame) and "name" in rows else None
    bare = "", str(index), f"{table} {index}", numbered(table, index)
    return "" if pd.isna(name) or str(name).strip().lower() in bare else str(name)


def between(net: pandapowerNet, *buses: int) -> str:
    """By their names alone, where they have any."""
    return " – ".join(name_of(net, "bus", bus) or numbered("bus", bus) for bus in buses)


def when(row: Any, plan: Plan) -> str:
    """Of a row of violations or of shedding."""
    if "time" in row:
        return f"{row['time']:%Y-%m-%d %H:%M}"
    is_added = plan.method != "history" and row["case"].endswith("of the history")
    # Days that joined the study have the data's own step, which a saved plan does not know.
    if (days := plan.uncertainty.history if is_added else plan.uncertainty.days) is None:
        return f"{row['case']}, step {row['step']}"
    hours, minutes = divmod(round(60 * row["step"] * days.step_hours), 60)
    return f"{row['case']}, {hours:02}:{minutes:02}"


def duration(n_steps: int, check: Validation) -> str:
    """In hours for a history, and in steps for a plan's own cases, which stand for no time."""
    if not is_history(check):
        return f"{n_steps:,}"
    times = check.steps.index
    return f"{n_steps * 24 * times.normalize().nunique() / len(times):,.2f}".rstrip("0").rstrip(".")


def share_of(n_steps: int, check: Validation) -> str:
    unit = "hours" if is_history(check) else "steps"
    part = "all" if n_steps == len(check.steps) else f"{duration(n_steps, check)} of the"
    return f"{part} {duration(len(check.steps), check)} {unit} of {scope(check)}"


def default_title(net: pandapowerNet, plan: Plan | Pathway) -> str:
    """It names the kinds of plant that were on offer, unless the plan changes the grid."""
    if isinstance(plan, Pathway):
        subject = "Network plan in stages" if any(map(Works.of, plan.plans)) else "Pathway"
        return f"{subject} for {net.name}" if net.get("name") else subject
    kinds = [kind.mass for kind, rows in built(plan).items() if len(rows) or len(net.get(kind.table, ()))]
    subject = f"{capitalised(listed(kinds))} plan" if kinds and not Works.of(plan) else "Network plan"
    return f"{subject} for {net.name}" if net.get("name") else subject


def deeds(net: pandapowerNet, plan: Plan) -> str:
    """Such as "build 1 MW of PV at bus 3 and upgrade line 2"."""
    by_place = groupby(_plants(plan).items(), key=lambda item: item[1])
    plants = [f"{listed([size for size, _ in sizes])} at {_places(net, buses)}" for buses, sizes in by_place]
    upgrades = upgraded(plan.upgrades)
    if len(plan.upgrades) <= _MOST_NAMED:
        upgrades = [element(net, *each) for each in plan.upgrades[["element", "element_index"]].to_numpy()]
    told = {"build": ", and ".join(plants), "lay": listed(laid(plan.new_lines)), "upgrade": listed(upgrades)}
    is_few = len(plan.switching) <= _MOST_NAMED
    told["change"] = listed(changed(plan.settings) + ([] if is_few else switched_counts(plan.switching)))
    for verb, closed in (("open", False), ("close", True)) if is_few else ():
        told[verb] = listed([element(net, *each) for each, own in states_of(plan.switching).items() if own == closed])
    return ", and ".join(f"{verb} {what}" for verb, what in told.items() if what)


def totals(plan: Plan) -> str:
    """What it builds, without the places."""
    changes = changed(plan.settings) + switched_counts(plan.switching)
    return listed([*_plants(plan), *laid(plan.new_lines), *upgraded(plan.upgrades), *changes])


def _plants(plan: Plan) -> dict[str, list[int]]:
    """Each kind's total size in words, and its buses."""
    (plants, statcoms), found = plants_and_statcoms(plan), {}
    unit = DisplayUnit.of(built(plan))
    for kind, rows in plants.items():
        if len(rows):
            found[f"{unit.size_text(rows[kind.main_size].sum(), kind.main_unit)} of {kind.plural}"] = rows.bus
    if len(statcoms):
        found[f"{unit.reactive_text(statcoms.q_mvar.sum())} of STATCOMs"] = statcoms.bus
    return {size: sorted(set(buses)) for size, buses in found.items()}


def _places(net: pandapowerNet, buses: list[int]) -> str:
    if len(buses) > _MOST_NAMED:
        return f"{len(buses)} buses"
    names = listed([element(net, "bus", bus).removeprefix("bus ") for bus in buses])
    return f"{'bus' if len(buses) == 1 else 'buses'} {names}"
