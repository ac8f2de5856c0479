"""Puts the report's parts on one page."""

import os
from collections.abc import Sequence
from dataclasses import replace

import jinja2
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list, require_text
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import write_atomically
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.report import accounts, assumptions, decision, inputs, outages, pictures, reasons, tables
from pp_derplan.report.controls import control_chapter
from pp_derplan.report.evidence import Evidence, gather, require_subject
from pp_derplan.report.glossary import in_words
from pp_derplan.report.parts import Block, Chapter, Image, ReportTable
from pp_derplan.report.pathway import PathwayEvidence, gather_stages, pathway_page
from pp_derplan.report.recommendation import Recommendation, judge
from pp_derplan.report.wording import default_title

#: A longer list of sites or upgrades would push the reasons off the first pages.
_MOST_MEASURES = 12


def write_report(
    path: str | os.PathLike[str],
    net: pandapowerNet,
    plan: Plan | Pathway,
    profiles: Profiles | None = None,
    *,
    validation: Validation | None = None,
    evaluation: Evaluation | None = None,
    stress: StressTest | bool = True,
    alternatives: pd.DataFrame | bool = True,
    controls: pd.DataFrame | bool = True,
    title: str | None = None,
    sources: Sequence[str] = (),
) -> None:
    """Write one HTML file that opens offline and prints: the recommendation, its reasons, and an appendix.

    With ``profiles``, the savings and the AC check are those of that history, at the growth that the plan expects.
    Without, the plan's own cases are checked in AC, and the savings are estimated on its representative days; a plan of
    method "history" that has not been saved brings its own. The net is not changed.

    Of a ``Pathway``, it shows what is built when, what that saves, and each stage's map and AC check. A stage is
    checked over the history that it was planned on; a saved pathway needs ``profiles`` for that.

    Args:
        validation: What ``validate_plan`` returned for this plan.
        evaluation: What ``evaluate_plan`` returned for it. It takes the place of ``profiles``, and saves operating
            the history again.
        stress: What ``stress_plan`` returned for it. By default that is worked out where there is a history, for a
            robust plan and for one of method "history" with a high growth. ``False`` saves that time.
        alternatives: What ``price_alternatives`` returned for it. By default that is worked out where there is a
            history, which takes a plan for each other kind of remedy on offer. ``False`` saves that time.
        controls: What ``compare_controls`` returned for it. By default a plan with batteries or flexible loads is also
            operated by forecast, where there is a history. ``False`` saves that time.
        title: The heading. By default it names the net.
        sources: A sentence on each input, such as the file that it came from.
    """
    require_subject(path, net, plan.plans[0] if isinstance(plan, Pathway) else plan)
    require_text("title", title)
    told = [] if sources is None else list(map(str, as_list(sources)))
    if isinstance(plan, Pathway):
        results = {
            "validation": validation,
            "evaluation": evaluation,
            "stress": stress,
            "alternatives": alternatives,
            "controls": controls,
        }
        heading = title or (f"Pathway for {net.name}" if net.get("name") else "Pathway")
        save_pathway_report(path, gather_stages(net, plan, profiles, results), heading, told)
        return
    evidence = gather(net, plan, profiles, validation, evaluation, stress, alternatives, controls)
    save_report(path, evidence, title or default_title(net, plan), told)


def save_report(path: str | os.PathLike[str], evidence: Evidence, title: str, sources: list[str]) -> None:
    verdict = judge(evidence)
    page = _template().render(
        title=title,
        verdict=verdict,
        alerts=decision.alerts(evidence, verdict),
        key_figures=decision.key_figures(evidence, verdict),
        answers={**decision.answers(evidence, verdict), "What does it rest on?": inputs.in_brief(evidence, sources)},
        measures=[_in_brief(table) for table in tables.measures(evidence, verdict)],
        chapters=_chapters(evidence, verdict, sources),
    )
    write_atomically(path, page)


def save_pathway_report(
    path: str | os.PathLike[str], evidence: PathwayEvidence, title: str, sources: list[str]
) -> None:
    write_atomically(path, _template().render(title=title, **pathway_page(evidence, sources)))


def _in_brief(table: ReportTable) -> ReportTable:
    if len(table.rows) <= _MOST_MEASURES:
        return table
    return replace(table, note="Appendix D has them all.").shortened(_MOST_MEASURES)


def _chapters(evidence: Evidence, verdict: Recommendation, sources: list[str]) -> list[Chapter]:
    """A chapter's pictures stand after its text and before its tables. One that has nothing to say is left out."""
    contents: dict[tuple[str, str], Sequence[Block]] = {
        ("why", "Why"): reasons.why(evidence),
        ("faults", "Where the plan falls short"): reasons.shortfalls(evidence),
        ("net", "The net"): [*tables.loadings(evidence), tables.open_points(evidence)],
        ("control", "Without foresight"): control_chapter(evidence),
        ("outages", "Single outages"): outages.chapter(evidence),
        ("cash", "Over the lifetime"): accounts.cash_flow(evidence),
        ("months", "Month by month"): accounts.months(evidence.evaluation),
        ("operation", "In operation"): [tables.curtailment(evidence)],
        ("assumptions", "Assumptions"): [assumptions.assumptions(evidence)],
        ("notes", "What was left out or guessed"): [[in_words(note) for note in evidence.notes]],
        ("proof", "Appendix A: The proof"): [*assumptions.proof(evidence), tables.corrections(evidence)],
        ("figures", "Appendix B: Results in figures"): [
            *tables.figures(evidence, verdict),
            accounts.planned_peaks(evidence),
        ],
        ("inputs", "Appendix C: Inputs"): inputs.in_full(evidence, sources),
        ("measures", "Appendix D: The plan in full"): [
            table for table in tables.measures(evidence, verdict) if len(table.rows) > _MOST_MEASURES
        ],
    }
    images, chapters = pictures.images(evidence), []
    for (name, title), blocks in contents.items():
        shown = [block for block in blocks if block]
        place = next((i for i, block in enumerate(shown) if isinstance(block, ReportTable)), len(shown))
        shown[place:place] = [image for image in images if image.chapter == name]
        chapters += [Chapter(name, title, shown)] if shown else []
    return chapters


def _unbroken(value: object) -> object:
    """No line may begin with a per cent sign."""
    return value.replace(" %", "\N{NO-BREAK SPACE}%") if isinstance(value, str) else value


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pp_derplan.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_unbroken,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["table"] = lambda block: isinstance(block, ReportTable)
    environment.tests["image"] = lambda block: isinstance(block, Image)
    return environment.get_template("report.html")
