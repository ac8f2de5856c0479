"""What a plan saves under each control, and how much of their ideal earnings its batteries need to pay."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list
from pp_derplan.assessment.evaluation import Evaluation, is_of, operated_figures, without_anything
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import History
from pp_derplan.errors import InputError, checked_each
from pp_derplan.notes import unsaid
from pp_derplan.operation.control.schedule import CONTROLS, FORECAST, FORESIGHT, require_control
from pp_derplan.operation.waiting import waiting_loads
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.storage import KIND as BATTERY

COLUMNS = [
    "yearly_cost",
    "savings",
    "savings_without_shedding",
    "battery_earnings",
    "battery_cost",
    "kept_percent",
    "break_even_percent",
    "peak_mw",
    "unserved_mwh",
    "n_violating_steps",
]
#: Earnings below this share of the operating cost are the solver's rounding, and no share of them means anything.
_ROUNDING = 1e-6
_NO_BATTERIES = "without batteries"


def compare_controls(
    net: pandapowerNet, plan: PlanLike, evaluation: Evaluation, controls: Iterable[str] | str = CONTROLS
) -> pd.DataFrame:
    """Operate a plan or a design over its evaluation's history under each control, in AC. The net is not changed.

    There is a row for "foresight", and for each other control that is asked for. ``yearly_cost``, ``savings``,
    ``savings_without_shedding``, ``unserved_mwh`` and ``n_violating_steps`` are those of ``evaluate_plan`` under that
    control, and ``peak_mw`` is its ``ac_peak_mw``.

    ``battery_earnings`` are what a year's operation would cost more without the batteries, with shed load at its
    value, and ``battery_cost`` is their own yearly cost. ``kept_percent`` is the earnings as a share of those with
    foresight, and ``break_even_percent`` the cost as a share of the same: the batteries pay where the first is higher.
    """
    wanted = list(dict.fromkeys([FORESIGHT, *as_list(controls)]))
    checked_each(require_control, wanted)
    if not isinstance(evaluation, Evaluation) or (isinstance(plan, Plan) and not is_of(evaluation, plan)):
        raise InputError("plan and evaluation do not belong together. Give what evaluate_plan made of the plan.")
    # What is doubtful about the inputs was said by the evaluation.
    with unsaid():
        sides = _Sides(net, plan, evaluation)
        table = pd.DataFrame({control: sides.row(control) for control in wanted}).T.rename_axis("control")
    ideal = table.battery_earnings[FORESIGHT]
    ideal = ideal if ideal > _ROUNDING * evaluation.table.loc["operating_cost"].abs().max() else np.nan
    shares = {"kept_percent": table.battery_earnings, "break_even_percent": table.battery_cost}
    table = table.assign(**{name: 100 * amounts / ideal for name, amounts in shares.items()})
    return table[COLUMNS].astype({"n_violating_steps": int})


class _Sides:
    """The figures of the plan, of the plan without its batteries, and of nothing built. None is operated twice."""

    def __init__(self, net: pandapowerNet, plan: PlanLike, evaluation: Evaluation) -> None:
        growth, factors = evaluation.load_growth_percent, evaluation.validation.load_growth_factors
        generation = evaluation.validation.generation_growth_percent
        self._net = net
        self._history = History.checked(
            net, plan, evaluation.profiles, growth, True, factors, generation_growth=generation
        )
        self._evaluated_by = evaluation.control
        own = {**evaluation.table[PLAN], "n_violating_steps": evaluation.validation.n_violating_steps}
        self._known = {(PLAN, evaluation.control): own, (NOTHING, evaluation.control): dict(evaluation.table[NOTHING])}

    def _figures(self, side: str, control: str) -> dict[str, float]:
        if (side, control) not in self._known:
            history = self._history.under(control)
            if side == _NO_BATTERIES:
                history.operator = replace(history.operator, sites=_without_batteries(history.operator.sites))
            history = without_anything(self._net, history) if side == NOTHING else history
            self._known[side, control] = operated_figures(self._net, history)
        return self._known[side, control]

    def row(self, control: str) -> dict[str, float]:
        operator, own = self._history.operator, self._figures(PLAN, control)
        # Where nothing is left to control, one control stands for all: that which is known, or else a quick one.
        sites, waits = operator.sites, bool(waiting_loads(operator.feeder, self._history.profiles.step_hours))
        nothing = self._figures(NOTHING, control if waits else self._evaluated_by)
        without = own if sites[BATTERY].empty else nothing
        if len(sites[BATTERY]) and (self._history.works or not _without_batteries(sites).empty):
            without = self._figures(_NO_BATTERIES, control if waits else FORECAST)
        batteries = Assets.of(Sites({BATTERY: sites[BATTERY]}), Works().costs, operator.options)
        savings = nothing["yearly_cost"] - own["yearly_cost"]
        return own | {
            "savings": savings,
            "savings_without_shedding": savings - (nothing["unserved_cost"] - own["unserved_cost"]),
            "battery_earnings": sum(without[name] - own[name] for name in ("operating_cost", "loss_cost")),
            "battery_cost": batteries.yearly_cost(operator.options.discount_rate_percent),
            "peak_mw": own["ac_peak_mw"],
        }


def _without_batteries(sites: Sites) -> Sites:
    return Sites(sites | {BATTERY: sites[BATTERY].iloc[:0]})
