"""The report's pictures, each with its caption, as images that need no other file."""

import base64
import io
from dataclasses import dataclass

import matplotlib.style
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_derplan import plotting
from pp_derplan.assessment.validation import Validation
from pp_derplan.plan.plan import Plan

#: More days side by side could not be read on a page, so the most probable ones are drawn.
_MOST_DAYS = 12


@dataclass(frozen=True)
class Image:
    title: str
    caption: str
    source: str


def images(net: pandapowerNet, plan: Plan, check: Validation) -> list[Image]:
    cases, days = list(plan.dispatch.index.unique("case")), None
    operation = "Sources stack upwards, and meet the demand together with what is charged and exported below zero."
    bands = "The bands and the representative days, each the thicker the more probable it is."
    if plan.method == "history":
        operation += " These are a few sample days, at the expected growth."
        bands = "The sample days and their bands, to show the data. The plan was made for every recorded day."
    if len(cases) > _MOST_DAYS:
        days = sorted(
            plan.uncertainty.probabilities.nlargest(_MOST_DAYS).index.strftime("%Y-%m-%d").intersection(cases)
        )
        operation += f" These are the {len(days)} most probable of {len(cases)} days."
    # The page is white whatever style the user plots in. The fixed salt makes a report repeatable.
    with matplotlib.style.context(["default", {"svg.hashsalt": "pp_derplan"}]):
        return [
            _image(plotting.plot_feeder(net, plan), "The feeder", "A marker's area grows with the size of its plant."),
            _image(
                plotting.plot_voltages(check),
                "Voltages",
                "AC power flow with the plan and with nothing built. On the right, the steps are sorted, worst first.",
            ),
            _image(plotting.plot_dispatch(plan, days), "Operation", operation),
            _image(plotting.plot_bands(plan), "Loads and sun", bands),
            _image(
                plotting.plot_convergence(plan),
                "The proof",
                "The least possible cost lies between the two bounds. The search ends when they are within the target.",
            ),
        ]


def _image(figure: Figure, title: str, caption: str) -> Image:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return Image(title, caption, f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}")
