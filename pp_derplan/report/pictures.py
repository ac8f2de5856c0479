"""The report's pictures, each with its caption, as images that need no other file."""

import base64
import io
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from pp_derplan import plotting
from pp_derplan.assessment.energy import total_mw
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.plan.plan import Plan, built, has_tied_cases
from pp_derplan.plotting.week import dates_of
from pp_derplan.report.assumptions import has_store
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.parts import Image
from pp_derplan.resources.pv import PV

#: More days side by side could not be read on a page, so the most probable ones are drawn.
_MOST_DAYS = 12
#: The page is white whatever style the user plots in. The fixed salt makes a report repeatable.
_PAGE_STYLE: Any = ["default", {"svg.hashsalt": "pp_derplan"}]
_BALANCE = "Sources stack upwards, and meet the demand together with what is charged and exported below zero."


def images(evidence: Evidence) -> list[Image]:
    with matplotlib.style.context(_PAGE_STYLE):
        return [*_of_net(evidence), *_of_history(evidence), *_of_planning(evidence)]


def drawn(chapter: str, title: str, draw: Callable[[], Figure], caption: str) -> Image:
    with matplotlib.style.context(_PAGE_STYLE):
        return _image(chapter, title, draw(), caption)


def on_maps(evidence: Evidence) -> str:
    caption = "The worst of all steps in AC, for each branch and bus by itself. Darker is nearer to a limit."
    return caption + " With nothing built, nothing is shed or curtailed here." * (not evidence.unbuilt.ok)


def _of_net(evidence: Evidence) -> Iterator[Image]:
    net, plan, check = evidence.net, evidence.plan, evidence.checks[0]
    if len(check.buses) == 1:
        return
    if not built(plan).empty:
        caption = "A marker's area grows with the size of its plant."
        yield _image("net", "Where the plan builds", plotting.plot_feeder(net, plan), caption)
    yield _image(
        "net", "Loading and voltage, before and after", plotting.plot_before_after(net, plan, check), on_maps(evidence)
    )
    # The maps show the voltages too, which is enough unless one is out of its limits.
    if any((side.violations.element == "bus").any() for side in (check, evidence.unbuilt)):
        caption = "AC power flow with the plan and with nothing built. On the right, the steps are sorted, worst first."
        yield _image("net", "Voltages", plotting.plot_voltages(check), caption)
    if len(plan.outages):
        caption = "Each branch has the colour of its own outage, with the plan built."
        yield _image("outages", "Which outages are covered", plotting.plot_outages(net, plan.outages, plan), caption)


def _of_history(evidence: Evidence) -> Iterator[Image]:
    if (evaluation := evidence.evaluation) is None:
        return
    if evaluation.cash_flow.savings.round().any() and not evidence.is_network_plan:
        caption = "Against building nothing. The solid line ends at the net present value."
        yield _image("cash", "The plan's money over its life", plotting.plot_cash_flow(evaluation), caption)
    caption = "The recorded days of each month" + (
        "." if evaluation.buys_losses else ", without the losses under load."
    )
    title = f"Energy{', bill' * bool(evaluation.table.loc['bill'].any())} and highest import"
    if not evidence.is_network_plan:
        yield _image("months", title, plotting.plot_months(evaluation), caption)
    around = "the highest import" if evidence.unbuilt.ok else "the worst breach of a limit"
    caption = f"The recorded days around {around} with nothing built. {_BALANCE}"
    if has_store(evidence.plan) and evidence.plan.options["storage_cycle"] == "day":
        caption += " Each day is operated by itself, so the stored energy can jump at midnight."
    yield _image("operation", "The hardest week", plotting.plot_week(evaluation, "hardest"), caption)
    if not evidence.is_network_plan and _has_sunny_week(evaluation):
        caption = "The recorded days with the most sun."
        yield _image("operation", "The sunniest week", plotting.plot_week(evaluation, "sunniest"), caption)


def _has_sunny_week(evaluation: Evaluation) -> bool:
    """Only if something turns the sun into power, and the days are not those already shown."""
    dispatch = evaluation.validation.dispatch
    generates = total_mw(dispatch, "generation_mw").any() or total_mw(dispatch, PV.quantities[0]).any()
    is_other = not dates_of(evaluation, "sunniest").equals(dates_of(evaluation, "hardest"))
    return bool(generates and is_other and evaluation.profiles.pv_pu.any(axis=None))


def _of_planning(evidence: Evidence) -> Iterator[Image]:
    plan = evidence.plan
    caption = "The least possible cost lies between the two bounds. The search ends when they are within the target."
    yield _image("proof", "The bounds", plotting.plot_convergence(plan), caption)
    if evidence.evaluation is None or (len(plan.worst_case) and not has_tied_cases(plan)):
        yield _planned_days(plan, "operation" if evidence.evaluation is None else "proof")
    if plan.method != "history":
        caption = "The bands and the representative days, each the thicker the more probable it is."
        title = "Loads and sun" if plan.uncertainty.pv_band.high.any(axis=None) else "Loads"
        yield _image("inputs", title, plotting.plot_bands(plan), caption)


def _planned_days(plan: Plan, chapter: str) -> Image:
    cases, days, caption = list(plan.dispatch.index.unique("case")), None, _BALANCE
    if plan.method == "history":
        caption += " These are a few sample days, at the expected growth."
    if len(cases) > _MOST_DAYS:
        likely = plan.uncertainty.probabilities.nlargest(_MOST_DAYS).index
        days = sorted(likely.strftime("%Y-%m-%d").intersection(cases))
        caption += f" These are the {len(days)} most probable of {len(cases)} days."
    return _image(chapter, "The days that were planned on", plotting.plot_dispatch(plan, days), caption)


def _image(chapter: str, title: str, figure: Figure, caption: str) -> Image:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return Image(chapter, title, caption, f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}")
