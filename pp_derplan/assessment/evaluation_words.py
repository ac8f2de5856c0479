"""An evaluation's labels, and what it says of its figures."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd

from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import History
from pp_derplan.grid.table import name_rows
from pp_derplan.model.steps import ZERO_MW
from pp_derplan.money import money, money_label
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.operation.curtailed import breaks_rule
from pp_derplan.operation.waiting import waiting_loads
from pp_derplan.options import Options
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.summary import energy_text
from pp_derplan.plan.tariff_words import on_tariff, on_waiting, tariff_doubts
from pp_derplan.plan.year_words import changes_by_year
from pp_derplan.resources.sites import KINDS, Sites
from pp_derplan.resources.upgrade_rows import COSTS

_WITHOUT = "  without avoided shedding"
LABELS = {
    "yearly_cost": "Yearly cost",
    "investment_cost": "  investment and upkeep",
    "operating_cost": "  operation",
    "loss_cost": "  AC losses",
    "bill": "Of operation, the bill",
    "energy_cost": "  energy",
    "peak_cost": "  peaks",
    "export_revenue": "  less export",
    "unserved_cost": "Of operation, for unserved load",
    "stored_energy_cost": "Of operation, for stored energy used up",
    "capex": "Overnight cost",
    "savings": "Savings a year",
    "savings_without_shedding": _WITHOUT,
    "npv": "Net present value",
    "npv_without_shedding": _WITHOUT,
    "irr_percent": "Internal rate of return, %",
    "irr_without_shedding_percent": _WITHOUT,
    "payback_years": "Payback, years",
    "payback_without_shedding_years": _WITHOUT,
    "autonomy_percent": "Autonomy, %",
    "ac_peak_mw": "Highest import, MW",
    "peak_mw": "  without AC losses",
    "import_mwh": "Import, MWh a year",
    "export_mwh": "Export, MWh a year",
    "losses_mwh": "Losses, MWh a year",
    **{name: label for kind in KINDS if not kind.stored for name, label in kind.labels.items()},
    "curtailed_mwh": "Existing generation curtailed, MWh a year",
    "unserved_mwh": "Unserved load, MWh a year",
    "shifted_mwh": "Load that waits, MWh a year",
    **{name: label for kind in KINDS if kind.stored for name, label in kind.labels.items()},
}
_STANDING_LOSSES = "The losses in MWh include those at no load, whose cost is in the bill and not under AC losses."
#: Peaks within this share of each other print alike.
_SAME_PEAK = 1e-3
#: Losses below this share of what passes the substation change no digit that is printed.
_NO_LOSS = 1e-6

PLAN, NOTHING = "plan", "nothing built"


def labels_with(charges: dict[str, str]) -> dict[str, str]:
    """The ``LABELS``, and below that of the peaks a line for each demand charge, from its figure and its name."""
    rows, place = list(LABELS.items()), list(LABELS).index("peak_cost") + 1
    return dict([*rows[:place], *((figure, f"    {name}") for figure, name in charges.items()), *rows[place:]])


def return_labels(counts_shedding: bool) -> dict[str, str]:
    """For a plan that avoids shedding. Each return then has two values, and its label says which is meant."""
    which = f"{'with' if counts_shedding else 'without'} avoided shedding"
    parts = {figure: LABELS[figure].partition(",") for figure in ("savings", "npv", "irr_percent", "payback_years")}
    return {figure: f"{name} {which}{comma}{unit}" for figure, (name, comma, unit) in parts.items()}


def losses_move_peak(table: pd.DataFrame) -> bool:
    """Whether the highest import has two values, which their labels must then tell apart."""
    return not np.allclose(table.loc["ac_peak_mw"], table.loc["peak_mw"], rtol=_NO_LOSS, atol=ZERO_MW)


def saved_in(table: pd.DataFrame, *figures: str) -> float:
    return float((table[NOTHING] - table[PLAN])[list(figures)].sum())


def unknown_costs(sites: Sites, upgrades: pd.DataFrame) -> list[str]:
    unknown = "the cost is unknown, and with it the yearly cost, the savings and the returns"
    of_upgrades = [
        f"design.upgrades, {name_rows(str(element), indices.tolist())}: {unknown}. Give {next(iter(COSTS[element]))}, "
        f"or the net the same upgrade in {element}_upgrade."
        for element, indices in upgrades[upgrades.capex.isna()].groupby("element").element_index
    ]
    return of_upgrades + [
        f"{name_rows(f'design.{kind.name}', table.index[missing])}: {unknown}. Give the design a column "
        f"{kind.main_cost}, or the net a candidate at {name_rows('bus', table.bus[missing].tolist())}."
        for kind, table in sites.items()
        if (missing := table[kind.main_cost].isna()).any()
    ]


def dearer_than_nothing(table: pd.DataFrame, options: Options, percent: float, curtailment: pd.DataFrame) -> list[str]:
    """``percent`` is the most that a generator loses with nothing built, and ``curtailment`` the plan's table."""
    currency, allowed = options.currency, options.max_curtailment_percent
    if options.is_firm and curtails_more(table.at["curtailed_mwh", NOTHING], table):
        return ["With nothing built, the limits hold only by curtailing, which max_curtailment_percent=0 forbids."]
    if allowed and breaks_rule(percent, allowed, curtailment):
        return [
            f"With nothing built, a generator loses {percent:.3g} % of its energy, which "
            f"max_curtailment_percent={allowed:g} forbids."
        ]
    if not is_a_loss(table.at["savings", PLAN]):
        return []
    with_plan, with_nothing = (money(cost, currency) for cost in table.loc["yearly_cost", [PLAN, NOTHING]])
    return [f"BUILDING NOTHING IS CHEAPER over this history: {with_nothing} a year, against {with_plan}."]


def curtails_more(curtailed_mwh: float, table: pd.DataFrame) -> bool:
    """Than the plan of an evaluation's table, by at least a kWh a year."""
    return bool(curtailed_mwh > table.at["curtailed_mwh", PLAN] + 1e-3)


def is_a_loss(savings: float) -> bool:
    """Not if it is unknown, or would be printed as 0."""
    return savings < -0.5


def avoided_shedding(table: pd.DataFrame, price_per_mwh: float, currency: str | None) -> list[str]:
    saved, savings = saved_in(table, "unserved_cost"), table.at["savings", PLAN]
    if saved <= 0:
        return []
    rest = "" if math.isnan(savings) else f" Without it, the savings are {money(savings - saved, currency)} a year."
    return [
        f"With nothing built, {energy_text(table.at['unserved_mwh', NOTHING])} MWh a year of load is shed. Avoided "
        f"shedding makes up {money(saved, currency)} a year of the savings, at the unserved-energy price of "
        f"{money(price_per_mwh, currency)} per MWh: a valuation, not money on a bill.{rest}"
    ]


def on_returns(table: pd.DataFrame, assets: Assets, rate_percent: float, ac_steps: list[pd.DataFrame]) -> list[str]:
    notes = []
    shortest_years = assets.lifetime_years.min(initial=math.inf)
    if len(assets.capex):
        replaced = "; shorter-lived sites are replaced like for like" if shortest_years < assets.horizon_years else ""
        notes.append(f"Net present value at {rate_percent:g} % over {assets.horizon_years:g} years{replaced}.")
    if (assets.lifetime_years % 1 > 0).any():
        notes.append(
            "A lifetime ends within a year. Present values take each payment at its date, and the internal rate of "
            "return takes it at that year's end, as the cash flow lists it."
        )
    if shortest_years < table.at["payback_years", PLAN] < math.inf:
        notes.append(
            f"The payback leaves out replacements, and a site wears out before it, after {shortest_years:g} years."
        )
    if not all(steps.converged.all() for steps in ac_steps):
        notes.append("The losses and their cost leave out the steps whose power flow diverged.")
    return notes


def on_later_years(options: Options, sites: Sites) -> list[str]:
    if not (changes := changes_by_year(options.price_escalation_percent, sites)):
        return []
    return [
        f"In the cash flow, and so in the net present value, the rate of return and the payback, {changes}. The yearly "
        "figures are those of the first year, with the investment levelised as in a plan."
    ]


def on_losses(table: pd.DataFrame) -> list[str]:
    note = "The bill, the energy that is imported and exported, and the autonomy leave out the losses under load."
    return [note] if (table.loc["losses_mwh"] > _NO_LOSS * table.loc[["import_mwh", "export_mwh"]].sum()).any() else []


def on_losses_in_the_cost(options: Options) -> list[str]:
    if options.buys_losses:
        return ["The losses are bought with the rest, so the import, the bill and the operating cost include them."]
    amount = f"{options.loss_price_per_mwh:,.6g} {options.currency or ''}".rstrip()
    return [f"The operating cost includes all losses at {amount} per MWh. The import and the bill leave them out."]


def on_loss_price(history: History) -> list[str]:
    buys_standing_losses = history.operator.feeder.shunt_loss_mw.any() and history.profiles.price_per_mwh.any()
    if (price_per_mwh := history.operator.options.loss_price_per_mwh) is None:
        return [_STANDING_LOSSES] if buys_standing_losses else []
    amount = f"{price_per_mwh:,.6g} {history.operator.options.currency or ''}".rstrip()
    note = f"All losses are valued at {amount} per MWh."
    if buys_standing_losses:
        note += " What the bill has paid for those at no load is deducted under AC losses."
    return [note]


def on_bill(history: History) -> list[str]:
    options, profiles = asdict(history.operator.options), history.profiles
    notes = profiles._calendar.on_repeats(profiles.dates)
    if charges := history.operator.options.charges:
        window_hours = profiles.step_hours * profiles._calendar.window_steps(profiles.steps_per_day)
        unless = "Unless its charge has a window, a" if any(charge.window_minutes for charge in charges) else "A"
        period = " or ".join(sorted({charge.period for charge in charges}))
        known = "history" if len(charges) > 1 or charges[0].ratchet_percent else period
        knowing = f"is operated for its least bill, knowing the whole {known}, and " * (history.control == FORESIGHT)
        notes.append(
            f"{unless} peak is the highest mean over a step of {window_hours:g} h. Each side {knowing}"
            f"pays for the peak that it reaches. A "
            f"{period} counts by its share of days present."
            + " AC losses include what they add to a peak."
            * (not options["count_losses"])
        )
    if n_steps := int((profiles.export_price_per_mwh > profiles.price_per_mwh).sum()):
        notes.append(
            f"The export price lies above the import price in {n_steps:,} steps. It is paid as given, on each step's "
            "net export. With a battery or a flexible load, a still better operation may exist."
        )
    waiting = waiting_loads(history.operator.feeder, history.profiles.step_hours) * (history.control == FORESIGHT)
    return [*tariff_doubts(options, profiles), *on_tariff(options, profiles.dates), *notes, *on_waiting(waiting)]


def above_planned_peak(plan: PlanLike, reached_mw: pd.Series, cost: float, step_hours: float) -> list[str]:
    if not isinstance(plan, Plan) or plan.peaks.empty or reached_mw.empty:
        return []
    remedy = "Method history plans for the peaks of every recorded day."
    if plan.method == "history":
        if plan.uncertainty.step_hours <= step_hours:
            return []
        remedy = f"It was made in steps of {plan.uncertainty.step_hours:g} h, whose means hide shorter peaks."
    planned_mw, highest_mw = plan.peaks.groupby("ext_grid").peak_mw.max(), reached_mw.groupby(level="ext_grid").max()
    places = [
        f"{p_mw:.4g} MW against {planned_mw[source]:.4g} MW at ext_grid {source}"
        for source, p_mw in highest_mw.items()
        if p_mw > (1 + _SAME_PEAK) * planned_mw.get(source, math.inf) + ZERO_MW
    ]
    if not places:
        return []
    return [
        f"The history peaks higher than the days and cases that the plan was made for: {'; '.join(places)}. The demand "
        f"charge is {money(cost, plan.currency)} a year here, and {money(plan.peaks.cost.sum(), plan.currency)} in the "
        f"plan. {remedy}"
    ]


def figure_label(figure: str, label: str, currency: str | None) -> str:
    """A figure is money if its name has no unit and counts nothing. An indented row has the unit of the one above."""
    is_money = not figure.endswith(("_mwh", "_mw", "_mvar", "_mvarh", "_percent", "_years", "_cycles", "_steps"))
    return money_label(label, currency) if is_money and not label.startswith(" ") else label


def figure_text(figure: str, value: float) -> str:
    if not math.isfinite(value):
        return "never" if value == math.inf else "-"
    if figure.endswith("_mw"):
        return f"{value:.4g}"
    if figure.endswith("_mwh"):
        return energy_text(value)
    return f"{value:z,.1f}" if figure.endswith(("_percent", "_years", "_cycles")) else f"{round(value):,}"
