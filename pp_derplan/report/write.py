"""Puts the report's parts on one page."""

import os
from collections.abc import Sequence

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
from pp_derplan.report import (
    accounts,
    assumptions,
    critical_cases,
    decision,
    inputs,
    measures,
    outages,
    pathway,
    pathway_chapters,
    pictures,
    reasons,
    tables,
)
from pp_derplan.report.controls import control_chapter
from pp_derplan.report.evidence import Evidence, require_subject
from pp_derplan.report.first_page import FirstPage, first_page
from pp_derplan.report.glossary import in_words
from pp_derplan.report.parts import Block, Chapter, Image, ReportTable
from pp_derplan.report.recommendation import Recommendation
from pp_derplan.report.stages import PathwayEvidence, gather_any
from pp_derplan.report.wording import default_title

#: In characters. A table may break a longer word anywhere, and a cell of several lines only a longer line.
_LONGEST_WORD, _LONGEST_LINE = 24, 40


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

    Of a ``Pathway``, it shows where the net fails in which stage, what is built when, and each stage's maps and
    outages. A stage is checked over the history that it was planned on; a saved pathway needs ``profiles`` for that.

    Args:
        validation: What ``validate_plan`` returned for this plan.
        evaluation: What ``evaluate_plan`` returned for it. It takes the place of ``profiles``, and saves operating
            the history again.
        stress: What ``stress_plan`` returned for it. By default that is worked out where there is a history, for a
            robust plan and for one of method "history" with a high growth. ``False`` saves that time.
        alternatives: What ``price_alternatives`` returned for it. By default that is worked out where there is a
            history, which takes a plan for each other kind of remedy on offer. ``False`` saves that time.
            For a pathway, that is done in the stage that invests most.
        controls: What ``compare_controls`` returned for it. By default a plan with batteries or flexible loads is also
            operated by forecast, where there is a history. ``False`` saves that time.
        title: The heading. By default it names the net.
        sources: A sentence on each input, such as the file that it came from.
    """
    require_subject(path, net, plan)
    require_text("title", title)
    told = [] if sources is None else list(map(str, as_list(sources)))
    evidence = gather_any(net, plan, profiles, validation, evaluation, stress, alternatives, controls)
    save_report(path, evidence, title or default_title(net, plan), told)


def write_critical_cases(
    path: str | os.PathLike[str],
    net: pandapowerNet,
    plan: Plan | Pathway,
    profiles: Profiles | None = None,
    *,
    evaluation: Evaluation | None = None,
) -> pd.DataFrame:
    """Write the steps that bind, and each outage, as pandapower nets in one ZIP file. The net is not changed.

    Each opens with ``pp.from_json`` and runs with ``runpp``, without this package. There are cases with the plan and
    with nothing built, and for a ``Pathway`` those of each stage. ``profiles`` and ``evaluation`` are those of
    ``write_report``.

    Returns:
        The file's ``index.csv``: each ``file``, what ``case`` it is and ``when``, and what ``runpp`` finds in it.
    """
    require_subject(path, net, plan)
    return save_critical_cases(path, gather_any(net, plan, profiles, None, evaluation, False, False, False))


def save_critical_cases(path: str | os.PathLike[str], evidence: Evidence | PathwayEvidence) -> pd.DataFrame:
    return critical_cases.save_cases(path, {"": evidence} if isinstance(evidence, Evidence) else evidence.by_folder)


def first_page_of(evidence: Evidence | PathwayEvidence, sources: list[str]) -> FirstPage:
    return first_page(evidence, sources) if isinstance(evidence, Evidence) else pathway.first_page(evidence, sources)


def save_report(
    path: str | os.PathLike[str], evidence: Evidence | PathwayEvidence, title: str, sources: list[str]
) -> None:
    first = first_page_of(evidence, sources)
    if isinstance(evidence, Evidence):
        chapters = _chapters(evidence, first.verdict, sources)
    else:
        chapters = pathway_chapters.chapters(evidence, sources)
    write_atomically(path, _template().render(title=title, first=first, chapters=chapters))


def _chapters(evidence: Evidence, verdict: Recommendation, sources: list[str]) -> list[Chapter]:
    """A chapter's pictures stand after its text and before its tables. One that has nothing to say is left out."""
    todo, has_energies = measures.of_plan(evidence.net, evidence.plan), not evidence.is_network_plan
    contents: dict[tuple[str, str], Sequence[Block]] = {
        ("faults", "Where the plan falls short"): reasons.shortfalls(evidence),
        ("nothing", "If nothing is done"): reasons.if_nothing_is_done(evidence),
        ("measures", "The measures"): [measures.shown(todo, "All measures", evidence.plan.currency)]
        * (len(todo) > measures.FIRST_PAGE_ROWS),
        ("why", "Why this plan, and what lost"): reasons.why(evidence),
        ("net", "The net"): [*tables.loadings(evidence), tables.open_points(evidence)],
        ("outages", "Single outages"): outages.chapter(evidence),
        ("questions", "Further questions"): [decision.answers(evidence, verdict)],
        ("control", "Without foresight"): control_chapter(evidence),
        ("cash", "Over the lifetime"): accounts.cash_flow(evidence),
        ("months", "Month by month"): accounts.months(evidence.evaluation) * has_energies,
        ("operation", "In operation"): [tables.curtailment(evidence)],
        ("assumptions", "Assumptions"): [assumptions.assumptions(evidence)],
        ("notes", "What was left out or guessed"): [[in_words(note) for note in evidence.notes]],
        ("cases", "Appendix A: Critical cases"): critical_cases.chapter(evidence),
        ("proof", "Appendix B: The proof"): [*assumptions.proof(evidence), tables.corrections(evidence)],
        ("figures", "Appendix C: Results in figures"): [
            *tables.figures(evidence, verdict),
            accounts.planned_peaks(evidence),
        ],
        ("inputs", "Appendix D: Inputs"): inputs.in_full(evidence, sources),
        ("all-outages", "Appendix E: Every outage"): outages.appendix(evidence),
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
    environment.tests["unwieldy"] = lambda cell: any(
        len(word) > _LONGEST_WORD for word in cell.replace("\n", " ").split(" ")
    )
    environment.tests["stacked"] = lambda cell: "\n" in cell and max(map(len, cell.split("\n"))) <= _LONGEST_LINE
    environment.tests["image"] = lambda block: isinstance(block, Image)
    return environment.get_template("report.html")
