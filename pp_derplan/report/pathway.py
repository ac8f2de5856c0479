"""The report of a pathway: what to do now, what planning ahead is worth, and each stage's map and AC check."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.stage_checks import StageCheck, check_stages
from pp_derplan.errors import Problems
from pp_derplan.notes import noting
from pp_derplan.plan.cost_words import cost_basis
from pp_derplan.plan.pathway import BASELINES, Pathway
from pp_derplan.plan.pathway_words import PlannedStage, is_plant, measure_name, planned_stages
from pp_derplan.plan.plan import Plan, bounded_model, plan_warnings
from pp_derplan.plotting.feeder import plot_feeder
from pp_derplan.plotting.pathway import plot_spending, plot_timeline, size_text
from pp_derplan.plotting.style import plain
from pp_derplan.plotting.units import rounded
from pp_derplan.profiles import Profiles
from pp_derplan.report import inputs
from pp_derplan.report.glossary import capitalised, in_words, lowered
from pp_derplan.report.parts import Block, Chapter, Image, ReportTable, numeric_from
from pp_derplan.report.pictures import drawn
from pp_derplan.report.recommendation import STOPPED, Advice, Recommendation
from pp_derplan.report.wording import counted, element, listed, money_text, percent
from pp_derplan.uncertainty.generation import generation_text
from pp_derplan.uncertainty.growth import load_growth_text

#: A longer list would push the reasons off the first pages.
_MOST_MEASURES = 12
#: Of more measures than this, a sentence gives the number and leaves the names to a table.
_MOST_NAMED = 3
#: How the notes of a stage's plan begin that this page has no need of.
_SAID_ELSEWHERE = ("This is what stands in the stage", "Growth differs by load", "Existing generation has grown")


@dataclass(frozen=True)
class PathwayEvidence:
    net: pandapowerNet
    pathway: Pathway
    checks: list[StageCheck]
    #: What was left out, guessed or doubted while the stages were checked.
    notes: list[str]

    @property
    def stages(self) -> list[PlannedStage]:
        return list(planned_stages(self.pathway))

    @property
    def first_plan(self) -> Plan:
        """Its options are those of all stages."""
        return self.pathway.plans[0]

    def money(self, value: float) -> str:
        return money_text(value, self.first_plan)


def gather_stages(
    net: pandapowerNet, pathway: Pathway, profiles: Profiles | None, results: Mapping[str, object]
) -> PathwayEvidence:
    """``results`` are the arguments of ``write_report`` that only one plan can have."""
    problems = Problems(
        f"{name} is of one plan, and this is a pathway. Leave it out, or report on pathway.plan(year)."
        for name, given in results.items()
        if not isinstance(given, bool | None)
    )
    if not isinstance(profiles, Profiles | None):
        problems.append(f"profiles is a {type(profiles).__name__}. Give the history as Profiles.")
    problems.raise_if_any()
    with noting() as notes:
        checks = check_stages(net, pathway, profiles)
    return PathwayEvidence(net, pathway, checks, notes)


def pathway_page(evidence: PathwayEvidence, sources: Sequence[str]) -> dict[str, Any]:
    """What the template shows, but for the title."""
    pathway, first_year = evidence.pathway, evidence.stages[0].year
    now = _builds_table(evidence, pathway.builds[pathway.builds.year == first_year], f"What to do in {first_year}")
    return {
        "verdict": _verdict(evidence),
        "alerts": list(_alerts(evidence)),
        "key_figures": list(_key_figures(evidence)),
        "answers": _answers(evidence),
        "measures": [now.shortened(_MOST_MEASURES)] if now else [],
        "chapters": _chapters(evidence, sources),
    }


def _verdict(evidence: PathwayEvidence) -> Recommendation:
    pathway, first = evidence.pathway, evidence.stages[0]
    failing = [check.stage.label for check in evidence.checks if not check.is_sound]
    caveats = [f"Load is shed or a limit is not kept in {listed(failing)}."] * bool(failing)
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
        headline = f"In {first.year}, spend {outlay} on {_named(evidence.net, first.builds)}."
    is_unsafe = any(check.figures["n_violating_steps"] for check in evidence.checks)
    return Recommendation(Advice.UNSAFE if is_unsafe else Advice.NEEDED, headline, caveats)


def _named(net: pandapowerNet, builds: pd.DataFrame) -> str:
    if len(builds) > _MOST_NAMED:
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
        # The check has told of any shedding that it met, and has answered whether the history holds.
        told = ["plan.shedding"] * bool(check.figures["unserved_mwh"]) + ["held to the history"] * check.is_history
        own = [text for text in plan_warnings(check.stage.plan) if not any(words in text for words in told)]
        found = [*check.warnings, *own]
        if found:
            text = " ".join(found).replace(" The table shedding lists all.", "")
            yield f"Stage {check.stage.label}:", in_words(text)


def _key_figures(evidence: PathwayEvidence) -> Iterator[tuple[str, str, str]]:
    pathway, stages = evidence.pathway, evidence.stages
    span = f"{stages[0].year} through {stages[-1].last_year}"
    yield "Present cost", evidence.money(pathway.cost), f"{'expected, ' * bool(pathway.futures)}{span}"
    capex = (pathway.spending.capex * pathway.stages.future_weight).sum()
    yield "Investment", evidence.money(capex), f"{'expected, ' * bool(pathway.futures)}in all stages, not discounted"
    for name, cost in pathway.baselines.items():
        if cost is not None:
            verb = "Saves" if round(cost - pathway.cost) >= 0 else "Costs more"
            yield verb, evidence.money(abs(cost - pathway.cost)), f"against {lowered(BASELINES[name])}"


def _answers(evidence: PathwayEvidence) -> dict[str, str]:
    pathway, answers = evidence.pathway, {}
    later = [stage for stage in evidence.stages if stage.year > evidence.stages[0].year and len(stage.builds)]
    if len(pathway.builds):
        told = [f"{evidence.money(stage.builds.capex.sum())} in {stage.label}" for stage in later]
        answers["What comes later?"] = f"Investments of {listed(told)}." if told else "Nothing more is built."
    if pathway.futures and len(pathway.builds):
        common = pathway.no_regret
        answers["What is safe to commit to?"] = (
            f"Every future has {_named(evidence.net, common)}." if len(common) else "No measure is in every future."
        )
    answers["Does it hold?"] = _holds(evidence.checks)
    answers["Is it the best?"] = (
        f"No pathway among the offers costs less than {evidence.money(pathway.lower_bound)}, which is "
        f"{100 * pathway.gap:.2f} % below this one."
    ) + (
        ""
        if bounded_model(evidence.first_plan) == "AC"
        else " That is proven in a lossless model of the net, not in AC."
    )
    return answers


def _holds(checks: list[StageCheck]) -> str:
    bases = sorted({"over its history" if check.is_history else "in its plan's own cases" for check in checks})
    control = under_control(checks[0].control)
    start = f"Each stage was checked in AC power flow {' or '.join(bases)}, at its growth{control}."
    n_failing = sum(not check.is_sound for check in checks)
    if n_failing:
        return f"No. {start} Load is shed or a limit is not kept in {n_failing} of the {len(checks)}."
    return f"Yes. {start} All limits hold, and no load is shed."


def _chapters(evidence: PathwayEvidence, sources: Sequence[str]) -> list[Chapter]:
    pathway = evidence.pathway
    contents: dict[tuple[str, str], Sequence[Block]] = {
        ("timeline", "What is built when"): [
            _timeline(pathway),
            _builds_table(evidence, pathway.builds, "All measures"),
            _no_regret(evidence),
        ],
        ("worth", "What planning ahead is worth"): [_baselines(evidence)],
        ("spending", "Spending by stage"): [_spending_picture(pathway), _spending(evidence)],
        ("stages", "The net in each stage"): [_checks(evidence), *_maps(evidence)],
        ("assumptions", "Assumptions"): [_outlooks(evidence), _assumptions(evidence)],
        ("notes", "What was left out or guessed"): [_notes(evidence)],
        ("inputs", "Appendix: Inputs"): inputs.of_all_stages(evidence.net, evidence.first_plan, list(sources)),
    }
    chapters = (Chapter(*key, [block for block in blocks if block]) for key, blocks in contents.items())
    return [chapter for chapter in chapters if chapter.blocks]


def _timeline(pathway: Pathway) -> Block:
    caption = "A bar spans the stages in which a measure stands. A black stroke marks each build, with what it adds."
    return "" if pathway.builds.empty else drawn("timeline", "Timeline", partial(plot_timeline, pathway), caption)


def _spending_picture(pathway: Pathway) -> Image:
    caption = "The outlay at the start of each stage, and the cost of each of its years. Neither is discounted."
    return drawn("spending", "Investment and yearly cost", partial(plot_spending, pathway), caption)


def _maps(evidence: PathwayEvidence) -> Iterator[Image]:
    for stage in evidence.stages if len(evidence.net.bus) > 1 else ():
        caption = f"New in {stage.year}: {_named(evidence.net, stage.builds) or 'nothing'}."
        yield drawn("stages", f"Stage {stage.label}", partial(_map, evidence.net, stage), caption)


def _map(net: pandapowerNet, stage: PlannedStage) -> Figure:
    figure = plot_feeder(net, stage.plan)
    years = f"from {stage.year} through {stage.last_year}" if stage.last_year > stage.year else f"in {stage.year}"
    figure.axes[0].set_title(f"What stands {years}" + ("" if stage.future is None else f" ({plain(stage.future)})"))
    return figure


def _builds_table(evidence: PathwayEvidence, builds: pd.DataFrame, caption: str, note: str = "") -> ReportTable:
    rows = [
        {
            "Year": str(build.year),
            "Future": future if isinstance(future := getattr(build, "future", None), str) else "",
            "Measure": measure_name(build.kind),
            "Where": element(evidence.net, build.element, build.element_index),
            "Name": name if isinstance(name := getattr(build, "name", None), str) else "",
            "What": size_text(build) if is_plant(build) else build.value,
            "Investment": evidence.money(build.capex),
        }
        for build in builds.itertuples()
    ]
    columns = [column for column in (rows[0] if rows else ()) if any(row[column] for row in rows)]
    cells = [[row[column] or ("all" if column == "Future" else "") for column in columns] for row in rows]
    return ReportTable(caption, columns, cells, (len(columns) - 1,), note)


def _no_regret(evidence: PathwayEvidence) -> Block:
    pathway = evidence.pathway
    if not pathway.futures or pathway.builds.empty:
        return ""
    note = "The year is that by which every future has begun it. Size and investment are the least that any future has."
    caption = "No regret: what every future builds"
    return _builds_table(evidence, pathway.no_regret, caption, note) or "No measure is built in every future."


def _baselines(evidence: PathwayEvidence) -> ReportTable:
    pathway, rows = evidence.pathway, [["This pathway", evidence.money(evidence.pathway.cost), ""]]
    for name, cost in pathway.baselines.items():
        amounts = ["not found", ""] if cost is None else map(evidence.money, (cost, cost - pathway.cost))
        rows.append([BASELINES[name], *amounts])
    note = (
        "The first baseline builds at the start what the last stage needs in any future. The second gives each stage "
        "the plan that is cheapest for it alone, beside what already stands. All three count shed load at its value."
    )
    if None in pathway.baselines.values():
        note += " A baseline is not found if it breaks a limit that the pathway keeps, or if the time ran out."
    return ReportTable("Present cost", ["Way to plan", "Present cost", "Above the pathway"], rows, (1, 2), note)


def _spending(evidence: PathwayEvidence) -> ReportTable:
    figures = evidence.pathway.spending[["capex", "investment_cost", "operating_cost", "present_value"]].to_numpy()
    rows = [[stage.label, *map(evidence.money, own)] for stage, own in zip(evidence.stages, figures, strict=True)]
    rows.append(["In all", "", "", "", evidence.money(evidence.pathway.cost)])
    columns = ["Stage", "Investment", "Annuities, a year", "Operation, a year", "Part of the present cost"]
    note = "The last column is the two yearly costs over the stage's years, discounted and weighted by its future."
    return ReportTable("By stage", columns, rows, numeric_from(1, columns), note, n_totals=1)


def _checks(evidence: PathwayEvidence) -> ReportTable:
    formats: dict[str, tuple[str, Callable[[float], str]]] = {
        "min_vm_pu": ("Lowest voltage, pu", "{:.4f}".format),
        "max_vm_pu": ("Highest voltage, pu", "{:.4f}".format),
        "max_loading_percent": ("Highest loading, %", "{:.1f}".format),
        "n_violating_steps": ("Steps with a violation", "{:,}".format),
        "unserved_mwh": ("Load shed, MWh a year", rounded),
        "curtailed_mwh": ("Existing generation curtailed, MWh a year", rounded),
    }
    rows = [
        [
            check.stage.label.replace(" (", "\N{NO-BREAK SPACE}("),
            "history" if check.is_history else "own cases",
            *(text(check.figures[name]) for name, (_, text) in formats.items()),
        ]
        for check in evidence.checks
    ]
    columns = ["Stage", "Checked in", *(heading for heading, _ in formats.values())]
    if evidence.first_plan.options["n_minus_1"]:
        columns.append("Outages not covered")
        for row, stage in zip(rows, evidence.stages, strict=True):
            row.append(f"{(~stage.plan.outages.ok).sum():,}")
    return ReportTable("AC power flow", columns, rows, numeric_from(2, columns))


def _outlooks(evidence: PathwayEvidence) -> ReportTable:
    rows = []
    for stage, weight in zip(evidence.stages, evidence.pathway.stages.future_weight, strict=True):
        uncertainty = stage.plan.uncertainty
        loads = load_growth_text(uncertainty.load_growth_percent, uncertainty.load_growth_factors)
        generation = generation_text(uncertainty.generation_growth_percent)
        rows.append([stage.label, str(stage.last_year), percent(100 * weight), loads, generation])
    return ReportTable("The stages", ["Stage", "Through", "Weight", "Load growth", "Generation growth"], rows)


def _assumptions(evidence: PathwayEvidence) -> list[str]:
    plan = evidence.first_plan
    options = plan.options
    return [
        f"The present cost is the sum of each year's annuities and operating cost, discounted to "
        f"{evidence.stages[0].year} at {percent(options['discount_rate_percent'])}. So what outlives the last year is "
        "paid only for the years that it serves.",
        f"A stage's operating cost is that {cost_basis(plan.method)}, by the method {plan.method}. It holds for each "
        "year of the stage. A growth is the total since the history, and not a yearly rate.",
        *["Once the futures have split, the planner is taken to know which one has come."]
        * bool(evidence.pathway.futures),
        f"Load may be shed to keep a limit, valued at {evidence.money(options['unserved_price_per_mwh'])} per MWh.",
    ]


def _notes(evidence: PathwayEvidence) -> list[str]:
    """One that only some stages have says which."""
    stages, labels = evidence.stages, dict[str, list[str]]()
    for stage in stages:
        for note in dict.fromkeys(stage.plan.notes):
            labels.setdefault(note, []).append(stage.label)
    own = [
        in_words(note) if len(where) == len(stages) else f"{listed(where)}: {in_words(note)}"
        for note, where in labels.items()
        if not note.startswith(_SAID_ELSEWHERE)
    ]
    return [
        *map(in_words, evidence.pathway.notes),
        *own,
        *(in_words(note) for note in evidence.notes if note not in labels),
    ]
