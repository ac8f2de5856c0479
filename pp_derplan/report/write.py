"""Puts the report's parts on one page."""

import os

import jinja2
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.errors import InputError
from pp_derplan.files import write_atomically
from pp_derplan.notes import noting
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.report import appendix, bills, decision, pictures, tables
from pp_derplan.report.evidence import gather


def write_report(
    path: str | os.PathLike[str],
    net: pandapowerNet,
    plan: Plan,
    profiles: Profiles | None = None,
    *,
    validation: Validation | None = None,
    evaluation: Evaluation | None = None,
    stress: StressTest | bool = True,
    title: str | None = None,
) -> None:
    """Write one HTML file that opens offline and prints: the decision, the pictures, the assumptions and the inputs.

    With ``profiles``, the savings and the AC check are those of that history, at the growth that the plan expects.
    Without, the plan's own cases are checked in AC, and the savings are estimated on its representative days; a plan of
    method "history" that has not been saved brings its own. The net is not changed.

    Args:
        validation: What ``validate_plan`` returned for this plan.
        evaluation: What ``evaluate_plan`` returned for it. It takes the place of ``profiles``, and saves operating
            the history again.
        stress: What ``stress_plan`` returned for it. By default that is worked out where there is a history, for a
            robust plan and for one of method "history" with a high growth. ``False`` saves that time.
        title: The heading. By default it names the net.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of type {type(path).__name__}. Give the file's name first, then the net.")
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is of type {type(net).__name__}. Give the pandapower net that the plan was made for.")
    with noting() as found:
        evidence = gather(net, plan, profiles, validation, evaluation, stress)
    notes = dict.fromkeys([*plan.notes, *(profiles.notes if isinstance(profiles, Profiles) else ()), *found])
    subject = "Grid plan" if len(plan.upgrades) else "PV and storage plan"
    page = _template().render(
        title=title or (f"{subject} for {net.name}" if net.get("name") else subject),
        alerts=decision.alerts(plan, evidence),
        lead=decision.lead(net, plan),
        answers=decision.answers(plan, evidence),
        notes=list(notes),
        measures=[table for table in (tables.sites(net, plan), tables.upgrades(net, plan)) if table.rows],
        faults=tables.faults(net, plan, evidence),
        images=pictures.images(net, plan, evidence.checks[0]),
        figures=[*tables.figures(evidence), *bills.monthly_bills(evidence.evaluation), *bills.planned(net, plan)],
        assumptions=appendix.assumptions(plan),
        inputs=appendix.input_tables(net, plan),
    )
    write_atomically(path, page)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pp_derplan.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
