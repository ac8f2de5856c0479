"""The chapters of a pathway's report: where the net fails when, the measures by stage, what lost, and the outages."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from pp_derplan.assessment.ac_check import DIVERGED
from pp_derplan.assessment.failures import failure_table
from pp_derplan.plan.cost_words import cost_basis
from pp_derplan.plan.pathway import BASELINES, Pathway
from pp_derplan.plotting.before_after import plot_before_after
from pp_derplan.plotting.pathway import plot_spending, plot_timeline
from pp_derplan.report import critical_cases, inputs, measures, outages, reasons
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import in_words
from pp_derplan.report.parts import Block, Chapter, Image, ReportTable, numeric_from
from pp_derplan.report.pathway import first_failure, named
from pp_derplan.report.pictures import drawn, on_maps
from pp_derplan.report.stages import PathwayEvidence
from pp_derplan.report.wording import duration, element, percent, unbroken
from pp_derplan.uncertainty.generation import generation_text
from pp_derplan.uncertainty.growth import load_growth_text

#: A table with a column for each stage has room for so many. The CSV files have them all.
_MOST_COLUMNS = 7


def chapters(evidence: PathwayEvidence, sources: Sequence[str]) -> list[Chapter]:
    pathway, every_outage = evidence.pathway, _outages(evidence, hardest_first=False)
    contents: dict[tuple[str, str], Sequence[Block]] = {
        ("nothing", "If nothing is done"): [first_failure(evidence), _checks(evidence, False), _failures(evidence)],
        ("measures", "The measures"): [_timeline(pathway), *_measures(evidence), _no_regret(evidence)],
        ("why", "Why this pathway, and what lost"): [_baselines(evidence), *_remedies(evidence)],
        ("net", "The net in each stage"): [*_maps(evidence), _checks(evidence, True)],
        ("outages", "Single outages"): _hardest_outages(evidence),
        ("spending", "Spending by stage"): [_spending_picture(pathway), _spending(evidence)],
        ("assumptions", "Assumptions"): [_outlooks(evidence), _assumptions(evidence)],
        ("notes", "What was left out or guessed"): [[in_words(note) for note in evidence.notes]],
        ("cases", "Appendix A: Critical cases"): critical_cases.chapter_of_stages(evidence.by_folder),
        ("inputs", "Appendix B: Inputs"): inputs.of_all_stages(evidence.net, evidence.first_plan, list(sources)),
        ("all-outages", "Appendix C: Every outage"): [every_outage] * (len(every_outage.rows) > outages.MOST_OUTAGES),
    }
    found = (Chapter(*key, [block for block in blocks if block]) for key, blocks in contents.items())
    return [chapter for chapter in found if chapter.blocks]


def _columns(evidence: PathwayEvidence) -> tuple[list[tuple[str, Evidence]], str]:
    """The stages that a wide table shows, the first and the last ones, and a note if those are not all."""
    stages = [(stage.label, own) for stage, own in zip(evidence.stages, evidence.by_stage, strict=True)]
    if len(stages) <= _MOST_COLUMNS:
        return stages, ""
    return [stages[0], *stages[1 - _MOST_COLUMNS :]], " The workbook has the stages that are left out here."


def _failures(evidence: PathwayEvidence) -> ReportTable:
    """A row for each limit and outage. Those that fail first come first, and of those the worst."""
    (stages, note), found = _columns(evidence), dict[tuple[str, str], dict[str, str]]()
    for stage, own in zip(evidence.stages, evidence.by_stage, strict=True):
        for place, limit, worst in _failing(own):
            found.setdefault((place, limit), {})[stage.label] = worst
    rows = [
        [place, unbroken(next(iter(worst))), limit, *(worst.get(name, "") for name, _ in stages)]
        for (place, limit), worst in found.items()
    ]
    columns = ["Where", "Fails from", "Limit", *(name for name, _ in stages)]
    note = (
        "The worst value in each stage that fails. For an outage that is the highest loading, even where another "
        f"limit is the one that fails.{note}"
    )
    return ReportTable("Where it fails", columns, rows, numeric_from(2, columns), note).shortened()


def _failing(evidence: Evidence) -> Iterator[tuple[str, str, str]]:
    """With nothing built: each place that fails, its limit and its worst value."""
    for row in failure_table(evidence.unbuilt).to_dict("records"):
        if row["kind"] == DIVERGED:
            yield "the whole net", "", "diverges"
        else:
            text = reasons.BROKEN[row["kind"]][2].format
            yield element(evidence.net, row["element"], row["index"]), text(row["limit"]), text(row["value"])
    for row in [] if (uncovered := evidence.uncovered_unbuilt) is None else uncovered.to_dict("records"):
        loading = "no way out" if pd.isna(row["max_loading_percent"]) else f"{row['max_loading_percent']:.1f} %"
        yield f"outage of {element(evidence.net, row['element'], row['element_index'])}", "", loading


def _timeline(pathway: Pathway) -> Block:
    caption = "A bar spans the stages in which a measure stands. A black stroke marks each build, with what it adds."
    return "" if pathway.builds.empty else drawn("timeline", "Timeline", partial(plot_timeline, pathway), caption)


def _spending_picture(pathway: Pathway) -> Image:
    caption = "The outlay at the start of each stage, and the cost of each of its years. Neither is discounted."
    return drawn("spending", "Investment and yearly cost", partial(plot_spending, pathway), caption)


def _maps(evidence: PathwayEvidence) -> Iterator[Image]:
    for stage, own in zip(evidence.stages, evidence.by_stage, strict=True) if len(evidence.net.bus) > 1 else ():
        caption = f"New in {stage.year}: {named(evidence.net, stage.builds) or 'nothing'}. {on_maps(own)}"
        draw = partial(plot_before_after, evidence.net, stage.plan, own.checks[0])
        yield drawn("net", f"Stage {stage.label}", draw, caption)


def _measures(evidence: PathwayEvidence) -> Iterator[ReportTable]:
    """Without those that the first page has in full."""
    for stage, own in zip(evidence.stages, evidence.measures, strict=True):
        if stage.year > evidence.stages[0].year or stage.future is not None or len(own) > measures.FIRST_PAGE_ROWS:
            yield measures.shown(own, f"Stage {stage.label}", evidence.first_plan.currency)


def _no_regret(evidence: PathwayEvidence) -> Block:
    pathway = evidence.pathway
    if not pathway.futures or pathway.builds.empty:
        return ""
    if (common := pathway.no_regret).empty:
        return "No measure is built in every future."
    later = common[common.year > evidence.stages[0].year]
    told = [f"by {year}, {named(evidence.net, rows, most=None)}" for year, rows in later.groupby("year")]
    return f"After the first stage, every future has: {'; '.join(told) or 'nothing more in common'}."


def _baselines(evidence: PathwayEvidence) -> ReportTable:
    pathway, rows = evidence.pathway, [["This pathway", evidence.money(evidence.pathway.cost), ""]]
    for name, cost in pathway.baselines.items():
        amounts = ["not found", ""] if cost is None else map(evidence.money, (cost, cost - pathway.cost))
        rows.append([BASELINES[name], *amounts])
    note = (
        "The first other way builds at the start what the last stage needs in any future. The second gives each stage "
        "the plan that is cheapest for it alone, beside what already stands. Both are the search's estimates, and all "
        f"three count shed load at its value. No pathway costs less than {evidence.money(pathway.lower_bound)}."
    )
    if None in pathway.baselines.values():
        note += " A way is not found if it breaks a limit that the pathway keeps, or if the time ran out."
    return ReportTable("Other ways to plan", ["Way to plan", "Present cost", "Above the pathway"], rows, (1, 2), note)


def _remedies(evidence: PathwayEvidence) -> list[Block]:
    for stage, own in zip(evidence.stages, evidence.by_stage, strict=True):
        if own.alternatives is not None:
            text = (
                f"Other kinds of remedy were priced for one stage only: {stage.label}, in which most stands. "
                "Each is built at once and at today's prices, so this is only an estimate. One that is cheaper "
                "there may still lose over the years, since the pathway also serves the other stages and futures."
            )
            return [text, *reasons.alternatives(own)]
    return ["What other remedies would cost was not worked out."] * (not evidence.pathway.builds.empty)


def _hardest_outages(evidence: PathwayEvidence) -> list[Block]:
    return outages.head_of(_outages(evidence, hardest_first=True), "The hardest outages: highest loading, %")


def _outages(evidence: PathwayEvidence, hardest_first: bool) -> ReportTable:
    (stages, note), first = _columns(evidence), evidence.stages[0]
    every = pd.concat([stage.plan.outages for stage in evidence.stages])
    every = outages.by_hardness(every) if hardest_first else every
    ways = {(row.element, row.element_index): outages.way_out(row) for row in first.plan.outages.itertuples()}
    cells = [outages.in_brief(own.plan.outages) for _, own in stages]
    rows = [
        [element(evidence.net, *key), ways.get(key, ""), *(own.get(key, "") for own in cells)]
        for key in dict.fromkeys(zip(every.element, every.element_index, strict=True))
    ]
    columns = ["Outage", f"Way out in {first.label}", *(name for name, _ in stages)]
    note = (
        f"{outages.NOT_COVERED} An empty cell is a line that is open then. The workbook has each stage's way out.{note}"
    )
    return ReportTable("Each outage: highest loading, %", columns, rows, numeric_from(2, columns), note)


def _spending(evidence: PathwayEvidence) -> ReportTable:
    figures = evidence.pathway.spending[["capex", "investment_cost", "operating_cost", "present_value"]].to_numpy()
    rows = [[stage.label, *map(evidence.money, own)] for stage, own in zip(evidence.stages, figures, strict=True)]
    rows.append(["In all", "", "", "", evidence.money(evidence.pathway.cost)])
    columns = ["Stage", "Investment", "Annuities, a year", "Operation, a year", "Part of the present cost"]
    note = "The last column is the two yearly costs over the stage's years, discounted and weighted by its future."
    return ReportTable("By stage", columns, rows, numeric_from(1, columns), note, n_totals=1)


def _checks(evidence: PathwayEvidence, is_built: bool) -> ReportTable:
    rows, has_outages = [], evidence.first_plan.options["n_minus_1"]
    for stage, own in zip(evidence.stages, evidence.by_stage, strict=True):
        check = own.checks[0] if is_built else own.unbuilt
        tried = own.plan.outages if is_built else own.uncovered_unbuilt
        steps = f"{duration(check.n_violating_steps, check)} {'steps' if own.evaluation is None else 'h'}"
        rows.append(
            [
                unbroken(stage.label),
                "own cases" if own.evaluation is None else "history",
                *(f"{check.min_vm_pu:.3f}", f"{check.max_vm_pu:.3f}", f"{check.max_loading_percent:.1f}", steps),
                *["not tried" if tried is None else f"{(~tried.ok).sum():,}"] * has_outages,
            ]
        )
    columns = [
        "Stage",
        "Checked in",
        "Lowest voltage, pu",
        "Highest voltage, pu",
        "Highest loading, %",
        "Beyond a limit",
    ]
    columns += ["Outages not covered"] * has_outages
    caption = "AC power flow with " + ("the pathway" if is_built else "nothing built, shed or curtailed")
    return ReportTable(caption, columns, rows, numeric_from(2, columns))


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
        "The net present value is what each stage saves on bills against building nothing, less its annuities, "
        "discounted alike. It has the losses of AC power flow, and gives no value to load that is no longer shed.",
        f"A stage's operating cost is that {cost_basis(plan.method)}, by the method {plan.method}. It holds for each "
        "year of the stage. A growth is the total since the history, and not a yearly rate.",
        *["Once the futures have split, the planner is taken to know which one has come."]
        * bool(evidence.pathway.futures),
        f"Load may be shed to keep a limit, valued at {evidence.money(options['unserved_price_per_mwh'])} per MWh.",
    ]
