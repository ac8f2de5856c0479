"""The first page of a pathway: what to do now, what comes later, and what it is worth."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.ac_check import DIVERGED
from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.failures import failure_table
from pp_derplan.assessment.stage_checks import StageCheck
from pp_derplan.money import money, money_label
from pp_derplan.plan.pathway import BASELINES
from pp_derplan.plan.pathway_words import is_plant, measure_name
from pp_derplan.plan.plan import bounded_model, plan_warnings
from pp_derplan.plotting.pathway import size_text
from pp_derplan.report import inputs, measures
from pp_derplan.report.controls import on_control
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.first_page import ASKED, FirstPage, asked, asked_cell
from pp_derplan.report.glossary import capitalised, in_words, lowered
from pp_derplan.report.parts import ReportTable, numeric_from
from pp_derplan.report.recommendation import STOPPED, Advice, Recommendation
from pp_derplan.report.stages import PathwayEvidence
from pp_derplan.report.wording import counted, element, listed, percent, unbroken

#: Of more measures than this, a sentence gives the number and leaves the names to a table.
_MOST_NAMED = 3


def first_page(evidence: PathwayEvidence, sources: list[str]) -> FirstPage:
    first, plan = evidence.stages[0], evidence.first_plan
    is_one = first.future is None or len(evidence.pathway.futures) == 1
    now = measures.shown(evidence.measures[0], f"What to do in {first.year}", plan.currency, measures.FIRST_PAGE_ROWS)
    tables = [now] * (is_one and bool(now)) + [_by_stage(evidence)]
    figures = list(_key_figures(evidence))
    answers = _answers(evidence) | {"What does it rest on?": inputs.in_brief(evidence.by_stage[0], sources)}
    return FirstPage(_verdict(evidence), list(_alerts(evidence)), figures, tables, answers)


def _verdict(evidence: PathwayEvidence) -> Recommendation:
    pathway, first = evidence.pathway, evidence.stages[0]
    failing = [check.stage.label for check in evidence.checks if not check.is_sound]
    caveats = [f"Load is shed, an outage is not covered or a limit is not kept in {listed(failing)}."] * bool(failing)
    if pathway.status in STOPPED:
        is_open = pathway.gap > evidence.first_plan.options["gap"]
        less = f", and the best pathway may cost up to {100 * pathway.gap:.3g} % less" * is_open
        caveats.append(f"{capitalised(STOPPED[pathway.status])}{less}.")
    if pathway.builds.empty:
        headline = "The search found nothing to build." if pathway.status in STOPPED else "Build nothing in any stage."
        return Recommendation(Advice.NOTHING_PAYS, headline, caveats)
    if first.future is not None and len(pathway.futures) > 1:
        headline = f"The futures split in {first.year} already, so what to build depends on the future."
    elif first.builds.empty:
        headline = f"Build nothing in {first.year}. The first measures are due in {pathway.builds.year.min()}."
    else:
        outlay = evidence.money(first.builds.capex.sum())
        headline = f"In {first.year}, spend {outlay} on {named(evidence.net, first.builds)}."
    is_unsafe = any(check.figures["n_violating_steps"] for check in evidence.checks)
    return Recommendation(Advice.UNSAFE if is_unsafe else Advice.NEEDED, headline, caveats)


def named(net: pandapowerNet, builds: pd.DataFrame, most: int | None = _MOST_NAMED) -> str:
    if most is not None and len(builds) > most:
        return counted(len(builds), "measure")
    return listed([_in_a_sentence(net, build) for build in builds.itertuples()])


def _in_a_sentence(net: pandapowerNet, build: Any) -> str:
    name, where = measure_name(build.kind), element(net, build.element, build.element_index)
    if is_plant(build):
        return f"{name if name.isupper() else 'a ' + lowered(name)} of {size_text(build)} at {where}"
    if build.kind == "switching":
        return f"the {'closing' if build.value == 'closed' else 'opening'} of {where}"
    return f"a new line from {build.value}" if build.kind == "new_line" else f"the {lowered(name)} of {where}"


def _alerts(evidence: PathwayEvidence) -> Iterator[tuple[str, str]]:
    for check in evidence.checks:
        is_history = check.evaluation is not None
        # The check has told of any shedding that it met, and has answered whether the history holds.
        told = ["plan.shedding"] * bool(check.figures["unserved_mwh"]) + ["held to the history"] * is_history
        own = [text for text in plan_warnings(check.stage.plan) if not any(words in text for words in told)]
        found = [*check.validation.warnings, *own]
        if found:
            text = re.sub(r" (The table shedding lists all|See plan\.\w+)\.", "", " ".join(found))
            yield f"Stage {check.stage.label}:", in_words(text)


def _key_figures(evidence: PathwayEvidence) -> Iterator[tuple[str, str, str]]:
    """The one saving is that against the better of the two other ways to plan."""
    pathway, stages = evidence.pathway, evidence.stages
    expected, span = "expected, " * bool(pathway.futures), f"{stages[0].year} through {stages[-1].last_year}"
    if pathway.builds.empty:
        yield "Present cost", evidence.money(pathway.cost), f"{expected}{span}"
        return
    capex = (pathway.spending.capex * pathway.stages.future_weight).sum()
    yield "Investment", evidence.money(capex), f"{expected}in all stages, not discounted"
    rate = percent(evidence.first_plan.options["discount_rate_percent"])
    estimate = "an estimate, " * any(check.evaluation is None for check in evidence.checks)
    fails = ", which breaks limits" * any(map(_worst_place, evidence.by_stage))
    remark = f"{estimate}{expected}{span} at {rate}, against building nothing{fails}"
    remark += next(filter(None, map(on_control, evidence.by_stage)), "")
    yield "Net present value", evidence.money(evidence.net_present_value), remark
    if found := {name: cost for name, cost in pathway.baselines.items() if cost is not None}:
        name = min(found, key=lambda each: found[each])
        label = "Saving by planning ahead" if round(found[name] - pathway.cost) >= 0 else "Loss by planning ahead"
        remark = f"an estimate, in present value, against {lowered(BASELINES[name])}"
        yield label, evidence.money(abs(found[name] - pathway.cost)), remark


def _by_stage(evidence: PathwayEvidence) -> ReportTable:
    rows, figures = [], [asked(each) for each in evidence.by_stage]
    for stage, own, others in zip(evidence.stages, evidence.measures, figures, strict=True):
        cells = [
            unbroken(stage.label),
            measures.in_kinds(own),
            measures.length_text(own.length_km.sum()),
            money(own.capex.sum(), None),
        ]
        rows.append([*cells, *(asked_cell(*each) for each in others.items())])
    columns = ["Stage", "Measures", "Lines", money_label("Investment", evidence.first_plan.currency)]
    columns += [ASKED[name] for name in figures[0]]
    if not any(row[2] for row in rows):
        for row in (columns, *rows):
            del row[2]
    return ReportTable("Each stage, and what it asks of others", columns, rows, numeric_from(2, columns))


def first_failure(evidence: PathwayEvidence) -> str:
    """With nothing built, the first stage that fails in each future, and where the earliest of them fails most."""
    years, places = dict[str | None, int](), []
    for stage, own in zip(evidence.stages, evidence.by_stage, strict=True):
        if None not in years and (place := _worst_place(own)):
            years.setdefault(stage.future, stage.year)
            places.append(place)
    is_untried = any(own.uncovered_unbuilt is None for own in evidence.by_stage)
    untried = " Without a history, its outages were not tried." * is_untried
    if not years:
        return f"The net keeps its limits in every stage.{untried}"
    told = [f"in {year}" + ("" if future is None else f" ({future})") for future, year in years.items()]
    told[0] += f", {places[0]}" + "," * (len(told) == 2)
    spared = [future for future in evidence.pathway.futures if None not in years and future not in years]
    return (
        f"The net first fails {listed(told)}." + f" It holds throughout in {listed(spared)}." * bool(spared) + untried
    )


def _worst_place(evidence: Evidence) -> str:
    if len(broken := failure_table(evidence.unbuilt)):
        worst = broken.iloc[0]
        return "as a whole" if worst.kind == DIVERGED else f"at {element(evidence.net, worst.element, worst['index'])}"
    if (outages := evidence.uncovered_unbuilt) is None or outages.empty:
        return ""
    return f"in an outage of {element(evidence.net, outages.element.iloc[0], outages.element_index.iloc[0])}"


def _answers(evidence: PathwayEvidence) -> dict[str, str]:
    pathway, answers = evidence.pathway, {}
    answers["What if nothing is done?"] = first_failure(evidence)
    if pathway.futures and len(pathway.builds):
        common = pathway.no_regret
        answers["What is safe to commit to?"] = (
            f"Every future has {named(evidence.net, common)}." if len(common) else "No measure is in every future."
        )
    answers["Does it hold?"] = _holds(evidence.checks)
    basis = {
        "AC": "",
        "linearised": " That is so in a linear model of the meshed net, and no proof for AC.",
    }.get(bounded_model(evidence.first_plan), " That is proven in a lossless model of the net, not in AC.")
    answers["Is it the best?"] = (
        f"No pathway among the offers is more than {100 * pathway.gap:.2f} % cheaper in present cost.{basis}"
    )
    return answers


def _holds(checks: list[StageCheck]) -> str:
    bases = sorted({"over its history" if check.evaluation else "in its plan's own cases" for check in checks})
    control = under_control(checks[0].validation.control)
    start = f"Each stage was checked in AC {' or '.join(bases)}, at its growth{control}."
    if n_failing := sum(not check.is_sound for check in checks):
        return f"Not in {n_failing} of the {counted(len(checks), 'stage')}. {start}"
    return f"Yes. {start}"
