"""A plan under high load growth, and what its caution costs beside the plan of method "history"."""

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation, operated_figures
from pp_derplan.assessment.evaluation_words import LABELS, PLAN, figure_label, figure_text
from pp_derplan.assessment.history import History, require_growth
from pp_derplan.errors import InputError
from pp_derplan.money import money
from pp_derplan.notes import noting, unsaid
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.plan.cost_words import ROBUST_METHODS, weighs_growths
from pp_derplan.plan.numbering import require_same_numbers
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.summary import Summary, energy_text
from pp_derplan.planning.run import run_plan
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty.generation import on_generation
from pp_derplan.uncertainty.growth import on_factors

HISTORY_PLAN = "history plan"
#: Where a study names no high growth, it is taken as so many points above the expected one: the most that
#: ``measure_regret`` tries by default.
ASSUMED_RISE_PERCENT = 30
_FIGURES = ["yearly_cost", "capex", "unserved_cost", "unserved_mwh"]
_LABELS = LABELS | {"n_violating_steps": "Steps with a violation"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StressTest:
    """Costs are per year over the history, with investment and losses, as ``Evaluation.yearly_cost``."""

    #: Rows (load_growth_percent, name), where the name is "plan" or "history plan". The columns are ``yearly_cost``,
    #: ``capex``, ``unserved_cost``, ``unserved_mwh`` and ``n_violating_steps``.
    table: pd.DataFrame
    expected_growth_percent: float
    high_growth_percent: float
    #: The yardstick. None where the plan is itself of method "history".
    history_plan: Plan | None
    notes: list[str]
    currency: str | None = None

    @property
    def price(self) -> float:
        """What the plan costs above the history plan at the expected growth."""
        return _above(self, self.expected_growth_percent, "yearly_cost")

    @property
    def saving(self) -> float:
        """What it costs below the history plan at the high growth."""
        return -_above(self, self.high_growth_percent, "yearly_cost")

    @property
    def warnings(self) -> list[str]:
        """Shed load and broken limits of the plan at the high growth."""
        row, found = self.table.loc[self.high_growth_percent, PLAN], []
        start = f"With loads grown by {self.high_growth_percent:g} %, the plan"
        if row.unserved_mwh:
            found.append(f"{start} sheds {energy_text(row.unserved_mwh)} MWh a year.")
        if row.n_violating_steps:
            found.append(f"{start} breaks limits in AC in {row.n_violating_steps:,.0f} of the steps.")
        return found

    def __repr__(self) -> str:
        return summarise(self).as_text()

    def _repr_html_(self) -> str:
        return summarise(self).as_html()


def stress_plan(
    net: pandapowerNet, plan: Plan, profiles: Profiles, *, high_growth_percent: float | None = None
) -> StressTest:
    """Operate a plan over a history at its expected and at a high load growth. The net is not changed.

    Unless the plan is of method "history", the net's candidates are also planned by that method, with the plan's
    options and growths, and that plan is operated beside it. So this takes as long as such a plan.

    ``high_growth_percent`` defaults to the high growth that the plan was made with or, if that is no higher than the
    expected one, to 30 above it.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"plan is a {type(plan).__name__}. Give a Plan. For a design, give evaluate_plan a load_growth_percent."
        )
    require_same_numbers(net, plan)
    with noting():
        return _stress(net, plan, profiles, high_growth_percent, {}, FORESIGHT)


def calls_for_stress(plan: Plan) -> bool:
    """Whether the plan was made with more load in mind than is expected."""
    _, expected, high = growths = plan.uncertainty.load_growth_percent
    return plan.method in ROBUST_METHODS or (weighs_growths(plan.method, growths) and high > expected)


def stress_beside(net: pandapowerNet, plan: Plan, evaluation: Evaluation) -> StressTest:
    """Over an evaluation's history and under its control, without repeating what that has operated."""
    known = evaluation.table[PLAN].to_dict() | {"n_violating_steps": evaluation.validation.n_violating_steps}
    growth, factors = evaluation.load_growth_percent, evaluation.validation.load_growth_factors
    as_planned = not growth or factors == plan.uncertainty.load_growth_factors
    as_planned &= evaluation.validation.generation_growth_percent == plan.uncertainty.generation_growth_percent
    return _stress(net, plan, evaluation.profiles, None, {growth: known} if as_planned else {}, evaluation.control)


def _stress(
    net: pandapowerNet,
    plan: Plan,
    profiles: Profiles,
    high: float | None,
    known: dict[float, dict[str, float]],
    control: str,
) -> StressTest:
    _, expected, planned_high = plan.uncertainty.load_growth_percent
    notes = on_factors(plan.uncertainty.load_growth_factors) + on_generation(plan.uncertainty.generation_growth_percent)
    if high is not None:
        require_growth("high_growth_percent", high, above=expected)
    elif (high := planned_high) <= expected:
        high = expected + ASSUMED_RISE_PERCENT
        notes.append(
            f"The study names no high growth, so {high:g} % is assumed. Give load_growth_percent as low, expected and "
            "high to plan for your own."
        )

    def operated(own: Plan, growth_percent: float) -> dict[str, float]:
        history = History.checked(net, own, profiles, growth_percent, control=control, generation_growth=None)
        return operated_figures(net, history)

    rows = {(growth, PLAN): known.get(growth) or operated(plan, growth) for growth in (expected, high)}
    yardstick = None if plan.method == "history" else planned_like(net, plan, profiles, method="history")
    if yardstick is not None:
        rows |= {(growth, HISTORY_PLAN): operated(yardstick, growth) for growth in (expected, high)}
        if yardstick.status != "optimal":
            notes.append(f"The history plan is proven only to {100 * yardstick.gap:.2g} %, so the price may be higher.")
    table = pd.DataFrame.from_dict(rows, orient="index")[[*_FIGURES, "n_violating_steps"]]
    table = table.rename_axis(["load_growth_percent", "name"]).astype({"n_violating_steps": int}).sort_index()
    return StressTest(
        table=table,
        expected_growth_percent=expected,
        high_growth_percent=high,
        history_plan=yardstick,
        notes=notes,
        currency=plan.currency,
    )


def planned_like(net: pandapowerNet, plan: Plan, profiles: Profiles, **changes: Any) -> Plan:
    """Another plan with this one's days, growths and options, but for the changes."""
    given = plan.uncertainty
    if given.history is not None and given.history.step_hours > profiles.step_hours:
        profiles = profiles.resample(given.history.step_hours)
    # Doubts about the inputs were raised for the plan itself, and the other's faults show when it is operated.
    with unsaid():
        other = run_plan(net, replace(given, history=profiles), **{**plan.options, **changes})
    if other.status == "interrupted":
        raise KeyboardInterrupt
    return other


def _above(stress: StressTest, growth_percent: float, figure: str) -> float:
    values = stress.table.loc[growth_percent, figure]
    return float(values[PLAN] - values.get(HISTORY_PLAN, math.nan))


def findings(stress: StressTest) -> list[str]:
    """The result in sentences."""
    expected, high = stress.expected_growth_percent, stress.high_growth_percent
    currency = stress.currency
    grown = f"With loads grown by {high:g} %"
    if stress.history_plan is None:
        row = stress.table.loc[high, PLAN]
        holds = "" if stress.warnings else " No load is shed, and all limits hold in AC."
        return [f"{grown}, a year costs {money(row.yearly_cost, currency)}.{holds}"]
    ordinary = "In an ordinary year" + (f", with loads grown by {expected:g} %" if expected else "")
    other = f"the plan of method history{_shed_by_history_plan(stress)}"
    found = [
        f"{ordinary}, the plan costs {_compared(stress.price, currency)} {other}.",
        f"{grown}, it saves {money(stress.saving, currency)} a year against that plan."
        if round(stress.saving) > 0
        else f"{grown}, it saves nothing: it costs {_compared(-stress.saving, currency)} that plan.",
    ]
    if round(avoided := -_above(stress, high, "unserved_cost")) > 0:
        amount = money(avoided, currency)
        found.append(f"That counts {amount} a year for load that is not shed: a valuation, not money on a bill.")
    return found


def _shed_by_history_plan(stress: StressTest) -> str:
    """A clause. Its lower cost must not be read as that of a plan which serves the same load."""
    expected = stress.expected_growth_percent
    if round(_above(stress, expected, "unserved_cost")) >= 0:
        return ""
    shed_mwh = stress.table.unserved_mwh[expected, HISTORY_PLAN]
    return f"; that plan sheds {energy_text(shed_mwh)} MWh of load a year, which its cost counts"


def _compared(above: float, currency: str | None) -> str:
    amount = money(abs(above), currency)
    return f"{amount} a year {'more' if above > 0 else 'less'} than" if round(above) else "the same as"


def summarise(stress: StressTest) -> Summary:
    labels = {figure: figure_label(figure, _LABELS[figure], stress.currency) for figure in stress.table}
    cells = {
        f"{name} at {growth:g} %": {labels[figure]: figure_text(figure, value) for figure, value in row.items()}
        for (growth, name), row in stress.table.sort_index(ascending=[True, False]).iterrows()
    }
    subject = "Under high growth" if stress.history_plan is None else "The price of robustness"
    return Summary("\n".join([f"{subject}:", *findings(stress)]), stress.warnings, pd.DataFrame(cells), stress.notes)
