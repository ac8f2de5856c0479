"""Why the plan is as it is: the limits that bind with nothing built, what it earns, and what else would do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.assessment.ac_check import DIVERGED, worst_first
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN, saved_in
from pp_derplan.assessment.failures import N_PARTS, has_grown
from pp_derplan.assessment.validation import count_steps, scope
from pp_derplan.errors import Problems
from pp_derplan.grid.table import Table
from pp_derplan.money import money, money_label
from pp_derplan.plan.plan import builds_nothing, built, chosen, on_counted_losses
from pp_derplan.report import outages, tables
from pp_derplan.report.decision import basis, extremes, measure
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised, in_words
from pp_derplan.report.parts import Block, ReportTable
from pp_derplan.report.recommendation import (
    STOPPED,
    Advice,
    Recommendation,
    breaks_firm_connection,
    covers_less,
    rivals,
)
from pp_derplan.report.wording import (
    counted,
    duration,
    element,
    energy,
    listed,
    money_text,
    percent,
    share_of,
    totals,
    when,
)

#: By kind of violation: what is wrong, what has it, and how a value is written.
BROKEN = {
    "min_vm_pu": ("the voltage is too low", "bus", "{:.3f} pu"),
    "max_vm_pu": ("the voltage is too high", "bus", "{:.3f} pu"),
    "max_loading_percent": ("the loading is too high", "branch", "{:.1f} %"),
    "max_p_mw": ("the import is too high", "grid connection", "{:.4g} MW"),
    "min_p_mw": ("the power from the grid is too low", "grid connection", "{:.4g} MW"),
    "max_q_mvar": ("the reactive power is too high", "grid connection", "{:.4g} Mvar"),
    "min_q_mvar": ("the reactive power is too low", "grid connection", "{:.4g} Mvar"),
}
#: By an evaluation's figure, the sign of a gain, and what a gain and a loss are called.
_GAINS = {
    "energy_cost": (1, "less for energy", "more for energy"),
    "peak_cost": (1, "less in demand charges", "more in demand charges"),
    "export_revenue": (-1, "more from exports", "less from exports"),
    "loss_cost": (1, "less for losses", "more for losses"),
    "stored_energy_cost": (1, "in energy that is left stored", "in stored energy that is used up"),
    "running_cost": (1, "less for running and curtailing plants", "more for running and curtailing plants"),
}
#: The limits that are listed with nothing built. Neighbouring buses repeat each other.
MOST_LIMITS = 12
#: A size or a sum within this share of its cap is at it.
_AT_CAP = 1e-3


def if_nothing_is_done(evidence: Evidence) -> list[Block]:
    found = list(filter(None, [*_limits(evidence), outages.reason(evidence)]))
    return [found if len(found) > 1 else found[0], _on_growth(evidence), _failures(evidence)]


def why(evidence: Evidence) -> list[Block]:
    return [_gains(evidence), _caps(evidence), *alternatives(evidence)]


def _failures(evidence: Evidence) -> ReportTable:
    """The first to fail come first."""
    table, failures = (
        tables.violations(evidence, evidence.unbuilt, "Limits broken with nothing built"),
        evidence.failures,
    )
    if "growth_part" in failures:
        dated = sorted(zip(failures.growth_part, table.rows, strict=True), key=lambda pair: pair[0])
        rows = [[*row, f"year {part}" if part else "today"] for part, row in dated]
        table = replace(table, columns=[*table.columns, "Fails from"], rows=rows)
    return table.shortened(MOST_LIMITS)


def _first_part(evidence: Evidence) -> int | None:
    """Of the growth, from which the net fails in any way."""
    without_growth = [0] * (evidence.evaluation is not None and not evidence.unbuilt.ok)
    parts = [*evidence.failures.get("growth_part", without_growth), evidence.uncovered_from_part]
    return min((int(part) for part in parts if part is not None), default=None)


def _on_growth(evidence: Evidence) -> str:
    if _first_part(evidence) is None:
        return ""
    if not has_grown(evidence.unbuilt):
        return "The study expects no growth and has no dates. The net fails at the loads as they were given."
    text = (
        f"The study has a growth but no dates. The years assume that it comes evenly over {N_PARTS} years, and are "
        "an estimate from the worst days. A pathway plans by date."
    )
    if (part := evidence.uncovered_from_part) is not None:
        text += f" The first outage is not covered {f'from year {part}' if part else 'today'}."
    return text


def due(evidence: Evidence, verdict: Recommendation) -> str:
    """For the first page: when to build. A plan has one date."""
    part, unbuilt = _first_part(evidence), evidence.unbuilt
    if verdict.advice is Advice.PAYS:
        return "At once: the saving counts from the first year."
    if part:
        growth = f", at a load growth of {percent(unbuilt.load_growth_percent * part / N_PARTS)}"
        return (
            f"Before year {part}, if the growth comes evenly over {N_PARTS} years. Then the net first fails"
            f"{growth * bool(unbuilt.load_growth_percent)}. That is an estimate, and the plan is for the whole growth."
        )
    if part == 0:
        return "Now: with nothing built, the net fails at the loads as they were given."
    return "All at one date, before the loads are those that it was planned for."


def _limits(evidence: Evidence) -> list[str]:
    unbuilt, evaluation = evidence.unbuilt, evidence.evaluation
    if unbuilt.ok:
        return [f"The net keeps its limits in every step of {scope(unbuilt)}. {extremes(unbuilt)}"]
    kinds = worst_first(unbuilt.violations).groupby("kind", sort=False)
    sentences = [capitalised(_broken(evidence, str(kind), rows)) for kind, rows in kinds]
    if evaluation is not None:
        lost = {"load would be shed": "unserved_mwh", "existing generation would be curtailed": "curtailed_mwh"}
        amounts = {words: evaluation.table.at[figure, NOTHING] for words, figure in lost.items()}
        if parts := [f"{energy(e_mwh)} of {words}" for words, e_mwh in amounts.items() if e_mwh]:
            sentences.append(f"To keep the limits without building, {listed(parts)} each year.")
        if evaluation.n_unmended_steps:
            often = share_of(evaluation.n_unmended_steps, unbuilt)
            sentences.append(f"Even with shedding and curtailing, limits are broken in {often}.")
    return sentences


def _broken(evidence: Evidence, kind: str, rows: pd.DataFrame) -> str:
    """The rows are those of one kind, the worst first."""
    often, worst = share_of(count_steps(rows), evidence.unbuilt), rows.iloc[0]
    if kind == DIVERGED:
        return f"the power flow diverges in {often}."
    wrong, noun, form = BROKEN[kind]
    place, count = element(evidence.net, worst.element, worst["index"]), len(rows.groupby(["element", "index"]))
    where, there = (place, "") if count == 1 else (counted(count, noun), f" at {place}")
    return (
        f"{wrong} at {where} in {often}. The worst is {form.format(worst.value)}{there}, against a limit of "
        f"{form.format(worst.limit)}, on {when(worst, evidence.plan)}."
    )


def _gains(evidence: Evidence) -> str:
    plan, evaluation = evidence.plan, evidence.evaluation
    if builds_nothing(plan):
        found = "Nothing on offer" if plan.status == "optimal" else "Nothing that the search has tried"
        return (
            f"{found} lowers the cost by more than its own price, within the limits set on what may be built. That is "
            f"the cost {measure(plan)}, {on_counted_losses(plan)}."
        )
    if evaluation is None:
        return ""
    table = evaluation.table.copy()
    others = table.loc[["bill", "unserved_cost", "stored_energy_cost"]].sum()
    table.loc["running_cost"] = table.loc["operating_cost"] - others
    gains = {figure: sign * saved_in(table, figure) for figure, (sign, *_) in _GAINS.items()}
    parts = [
        f"{money_text(abs(gain), plan)} {_GAINS[figure][1 if gain > 0 else 2]}"
        for figure, gain in sorted(gains.items(), key=lambda item: -item[1])
        if round(gain)
    ]
    if not parts:
        return "The plan changes no bill, so its worth lies in the limits that it keeps."
    outlay = money_text(plan.investment_cost, plan)
    return f"In a year, the plan means {listed(parts)}. Against that stand {outlay} for the investment."


def _caps(evidence: Evidence) -> str:
    """The caps that the plan reaches and that rule something out. Whether lifting one would pay is not known."""
    plan, full, found = evidence.plan, [], []
    for kind, rows in built(plan).items():
        if rows.empty:
            continue
        largest = kind.largest(chosen(plan)[kind].reindex(rows.index))
        sizes = rows[list(kind.sizes.values())].to_numpy(float)
        if count := np.count_nonzero(((sizes >= (1 - _AT_CAP) * largest) & (largest > 0)).any(axis=1)):
            some = f"{count} of the {len(rows)}" if count < len(rows) else f"all {count}" if count > 1 else "the"
            full.append(f"{some} {kind.noun} site{'s' * (len(rows) > 1)}")
        n_offered = len(Table.of(evidence.net, kind.table, Problems()).in_service().rows)
        if len(rows) == plan.options.get(f"max_{kind.name}_sites") and len(rows) < n_offered:
            found.append(f"the limit of {counted(len(rows), f'{kind.noun} site')}")
    found = [f"the largest size on offer at {' and '.join(full)}"] * bool(full) + found
    if (budget := plan.options["max_capex"]) and plan.capex >= (1 - _AT_CAP) * budget:
        found.append(f"the budget of {money_text(budget, plan)}")
    return f"The plan reaches {listed(found)}. Nothing beyond that was tried." if found else ""


def alternatives(evidence: Evidence) -> list[Block]:
    plan, table = evidence.plan, evidence.alternatives
    if builds_nothing(plan):
        return []
    if table is None:
        return ["What other remedies would cost was not worked out."]
    others = table.drop([PLAN, NOTHING])
    if others.empty:
        return ["No other kind of remedy was on offer, so the only alternative that was priced is to build nothing."]
    sound = rivals(evidence, table)
    lead = "No other kind of remedy alone both is worth building and keeps the limits as well as the plan does."
    if (others.status != "optimal").any():
        lead = "No other kind of remedy was found to do as well alone, but not every search was finished."
    if len(sound):
        name = sound.extra_cost.idxmin()
        row, more = sound.loc[name], "more" if sound.extra_cost[name] >= 0 else "less"
        found = "" if row.status == "optimal" else ", as far as its search got"
        lead = (
            f"Of the other remedies, the cheapest is {name} alone{found}: {totals(row.plan.load())} for "
            f"{money_text(row.capex, plan)}. That costs {money_text(abs(row.extra_cost), plan)} a year {more} than the "
            "plan."
        )
    return [lead, _alternatives_table(evidence, table)]


def _alternatives_table(evidence: Evidence, table: pd.DataFrame) -> ReportTable:
    rows, notes = [], [f"{basis(evidence)}, with investment, losses and the value of shed load."]
    for name, row in table.sort_values("extra_cost", kind="stable").iterrows():
        title = {PLAN: "This plan", NOTHING: "Nothing"}.get(name, f"{capitalised(name)} alone")
        if row.status == "failed":
            notes.append(f"{title} could not be planned. {in_words(row.reason)}")
            continue
        if row.status in STOPPED:
            notes.append(f"{title}: {STOPPED[row.status]}, with a gap of {percent(100 * row.gap)}.")
        builds = "" if name == NOTHING else totals(row.plan.load()) or "nothing pays"
        amounts = [money(amount, None) for amount in (row.capex, row.yearly_cost)]
        extra = "" if name == PLAN else f"{row.extra_cost:+z,.0f}"
        rows.append([title, builds, *amounts, extra, _shortfall(evidence, name, row)])
    columns = ["Remedy", "Builds", "Investment", "Yearly cost", "Against the plan", "Limits"]
    caption = money_label("The remedies compared", evidence.plan.currency)
    return ReportTable(caption, columns, rows, (2, 3, 4), " ".join(notes))


def _shortfall(evidence: Evidence, name: str, row: pd.Series) -> str:
    """That limits are broken, or else all that it takes to keep them; and the outages that it fails to cover."""
    means = [f"shedding {energy(row.unserved_mwh)} a year"] if row.unserved_mwh else []
    if breaks_firm_connection(evidence, row):
        is_firm = evidence.plan.options["max_curtailment_percent"] == 0
        means.append("curtailing, against the firm connection" if is_firm else "curtailing more than allowed")
    if row.n_violating_steps:
        text = f"broken for {duration(int(row.n_violating_steps), evidence.unbuilt)} h"
    elif means:
        text = f"kept by {' and '.join(means)}"
    else:
        is_unbuilt = name == NOTHING or not row.capex
        text = "kept by curtailing or shifting" if is_unbuilt and not evidence.unbuilt.ok else "kept"
    return text + "; load is lost in more outages" * covers_less(evidence, row)


def shortfalls(evidence: Evidence) -> list[Block]:
    found, plan = [table for table in tables.faults(evidence) if table], evidence.plan
    if plan.shedding.empty or plan.status != "optimal":
        return [*found]
    reason = (
        f"The plan sheds load where nothing on offer serves it for less than its value of "
        f"{money_text(plan.options['unserved_price_per_mwh'], plan)} per MWh. Neither a higher value nor further "
        "offers were tried."
    )
    return [reason, *found]
