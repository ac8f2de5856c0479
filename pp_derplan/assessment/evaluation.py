"""What a plan costs and saves when it is operated over a whole history."""

import math
import warnings
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.ac_check import AcCheck
from pp_derplan.assessment.bill import AMOUNTS, monthly_bill
from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import History
from pp_derplan.assessment.validation import Validation, count_steps, on_reoperation, plant_figures, validate_history
from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.table import name_rows
from pp_derplan.model.steps import ZERO_MW
from pp_derplan.money import money, money_label
from pp_derplan.operation.waiting import put_off_mw, waiting_loads
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import without_upgrades
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.summary import Summary, energy_text
from pp_derplan.plan.tariff_words import on_tariff, on_waiting, tariff_doubts
from pp_derplan.profiles import Profiles
from pp_derplan.resources.sites import KINDS, Sites
from pp_derplan.resources.upgrade_rows import COSTS
from pp_derplan.resources.upgrades import with_upgrades
from pp_derplan.uncertainty.growth import GrowthFactors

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
    "peak_mw": "Highest import, MW",
    "import_mwh": "Import, MWh a year",
    "export_mwh": "Export, MWh a year",
    "losses_mwh": "Losses, MWh a year",
    **{name: label for kind in KINDS if not kind.stored for name, label in kind.labels.items()},
    "curtailed_mwh": "Existing generation curtailed, MWh a year",
    "unserved_mwh": "Unserved load, MWh a year",
    "shifted_mwh": "Load that waits, MWh a year",
    **{name: label for kind in KINDS if kind.stored for name, label in kind.labels.items()},
}
#: Each return, and its name where avoided shedding counts for nothing.
_RETURNS = {
    "savings": "savings_without_shedding",
    "npv": "npv_without_shedding",
    "irr_percent": "irr_without_shedding_percent",
    "payback_years": "payback_without_shedding_years",
}
_NEED_COSTS = ("yearly_cost", "investment_cost", "capex", *_RETURNS, *_RETURNS.values())
#: A benefit below this share of the operating cost is the solver's rounding, and would pay back in a trillion years.
_ROUNDING = 1e-8
#: Peaks within this share of each other print alike.
_SAME_PEAK = 1e-3

PLAN, NOTHING = "plan", "nothing built"


class _Figure:
    """An attribute that reads the plan's column of the table."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, evaluation: "Evaluation", owner: type) -> float:
        return self if evaluation is None else float(evaluation.table.at[self._name, PLAN])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Costs and energies are per year, but for ``capex`` and ``npv``. What needs an unknown cost is NaN."""

    #: A row for each figure, named like the attributes, and the columns "plan" and "nothing built".
    table: pd.DataFrame
    #: What ``validate_plan`` returns for the same history, so that it need not be operated again.
    validation: Validation
    #: The history, before its loads grew by ``load_growth_percent``.
    profiles: Profiles
    load_growth_percent: float
    #: What nobody may miss, and the conventions behind the figures.
    warnings: list[str]
    notes: list[str]
    #: By month, with columns ("plan" or "nothing built", figure): ``energy_cost``, ``peak_cost``, ``export_revenue``,
    #: ``bill`` and ``loss_cost``, which add up to the figures of those names, and the month's own ``peak_mw``.
    bills: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The peaks that are billed, in MW by (period, ext_grid), with the columns of ``table``.
    peaks: pd.DataFrame = field(default_factory=pd.DataFrame)
    currency: str | None = None

    #: The sum of the next three.
    yearly_cost = _Figure()
    investment_cost = _Figure()
    #: As in ``Plan``: the bill, the new sites' operating costs, shedding and curtailment.
    operating_cost = _Figure()
    #: What AC power flow adds to the bill at the substation; or all losses at ``loss_price_per_mwh``, if that is given.
    #: Either way, it counts what they add to the demand charge.
    loss_cost = _Figure()
    #: Without losses: the next two, less the third.
    bill = _Figure()
    energy_cost = _Figure()
    peak_cost = _Figure()
    export_revenue = _Figure()
    #: The sum of each substation's highest import, without losses.
    peak_mw = _Figure()
    #: What flexible loads draw later than they ask for it.
    shifted_mwh = _Figure()
    capex = _Figure()
    #: The yearly cost with nothing built, less the plan's.
    savings = _Figure()
    #: Over the longest lifetime, with shorter-lived sites replaced like for like.
    npv = _Figure()
    irr_percent = _Figure()
    payback_years = _Figure()
    #: The same four from the bills alone: load that is no longer shed counts for nothing.
    savings_without_shedding = _Figure()
    npv_without_shedding = _Figure()
    irr_without_shedding_percent = _Figure()
    payback_without_shedding_years = _Figure()
    autonomy_percent = _Figure()
    #: Of existing generation.
    curtailed_mwh = _Figure()
    unserved_mwh = _Figure()
    #: The energy drawn from all new batteries, over their installed energy.
    battery_cycles = _Figure()

    @property
    def operating_savings(self) -> float:
        """The savings in operation and losses, before the investment is paid for."""
        return _saved(self.table, "operating_cost", "loss_cost")

    @property
    def shedding_savings(self) -> float:
        """The part of the savings that is avoided shedding, valued at the unserved-energy price."""
        return _saved(self.table, "unserved_cost")

    def __repr__(self) -> str:
        return summarise(self).as_text()

    def _repr_html_(self) -> str:
        return summarise(self).as_html()


def evaluate_plan(
    net: pandapowerNet,
    plan: PlanLike,
    profiles: Profiles,
    *,
    load_growth_percent: float = 0,
    load_growth_factors: GrowthFactors | None = None,
) -> Evaluation:
    """Operate a plan or a design over a history, beside building nothing. The net is not changed.

    The history is operated for the least bill, and all loads grow by ``load_growth_percent``. Both sides keep to the
    net's limits in AC, and shed load where they must. The history is scaled to 8,760 hours, and stands for every
    year of the investment's life. What ``apply_plan`` wrote is left out, so that no plan counts twice.

    ``load_growth_factors`` make the growth differ by load, as in ``validate_plan``.
    """
    history = History.checked(net, plan, profiles, load_growth_percent, growth_factors=load_growth_factors)
    sites, options = history.operator.sites, history.operator.options
    unknown = _unknown_costs(sites, history.upgrades)
    for message in unknown:
        warnings.warn(message, PlanningWarning, stacklevel=2)
    validation, check = validate_history(net, history, plan)
    is_nothing = sites.empty and history.upgrades.empty
    unbuilt, unbuilt_check = (history, check) if is_nothing else _with_nothing_built(net, history)
    sides = {PLAN: (history, check), NOTHING: (unbuilt, unbuilt_check)}
    bills = {name: monthly_bill(*side) for name, side in sides.items()}
    peaks = pd.DataFrame({name: operated.peaks.peak_mw for name, (operated, _) in sides.items()})
    assets = Assets.of(sites, history.upgrades, options)
    table = pd.DataFrame({name: _figures(*side, bills[name]) for name, side in sides.items()})
    table = table.reindex(list(LABELS))
    benefit, rate_percent = _saved(table, "operating_cost", "loss_cost"), options.discount_rate_percent
    rounding = _ROUNDING * table.loc["operating_cost"].abs().max()
    for names, amount in ((_RETURNS, benefit), (_RETURNS.values(), benefit - _saved(table, "unserved_cost"))):
        table.loc[list(names), PLAN] = _returns(assets, amount if abs(amount) > rounding else 0, rate_percent)
    return Evaluation(
        table=table,
        validation=validation,
        profiles=profiles,
        load_growth_percent=load_growth_percent,
        bills=pd.concat(bills, axis=1, names=["name", "figure"]),
        peaks=peaks,
        currency=options.currency,
        warnings=[
            *unknown,
            *_dearer_than_nothing(table, options.currency),
            *validation.warnings,
            *_above_planned_peak(plan, peaks[PLAN], table.at["peak_cost", PLAN]),
            *_avoided_shedding(table, options.unserved_price_per_mwh, options.currency),
        ],
        notes=[
            *validation.notes,
            *_notes(table, assets, rate_percent, [validation.steps, unbuilt_check.steps(profiles.index)]),
            *_on_loss_price(history),
            *_on_bill(history),
            *on_reoperation(validation),
        ],
    )


def _with_nothing_built(net: pandapowerNet, history: History) -> tuple[History, AcCheck]:
    """The history operated without the sites and upgrades, and its AC results."""
    operator = replace(history.operator, sites=history.operator.sites.each(lambda rows: rows.iloc[:0]))
    operator = without_upgrades(net, operator) if len(history.upgrades) else operator
    unbuilt = History(operator, history.profiles, history.load_growth_percent, growth_factors=history.growth_factors)
    return unbuilt, _checked_in_ac(net, unbuilt)


def operated_figures(net: pandapowerNet, history: History) -> dict[str, float]:
    """One column of an evaluation, without the returns, and with ``n_violating_steps``."""
    check, times = _checked_in_ac(net, history), history.profiles.index
    figures = _figures(history, check, monthly_bill(history, check))
    return figures | {"n_violating_steps": count_steps(check.violations(times))}


def _checked_in_ac(net: pandapowerNet, history: History) -> AcCheck:
    check = AcCheck(with_upgrades(net, history.upgrades), history.operator.feeder)
    for stretch in history:
        check.add(history.operator.node_demand_mva(stretch.dispatch))
    return check


def _figures(history: History, check: AcCheck, months: pd.DataFrame) -> dict[str, float]:
    profiles, ac_steps = history.profiles, check.steps(history.profiles.index)
    operation, sites, options = history.operation, history.operator.sites, history.operator.options
    assets = Assets.of(sites, history.upgrades, options)
    put_off = put_off_mw(operation.dispatch, profiles.steps_per_day, profiles.step_hours).to_numpy(float)
    costs = {
        "investment_cost": assets.yearly_cost(options.discount_rate_percent),
        "operating_cost": operation.operating_cost,
        "loss_cost": months.loss_cost.sum(),
    }
    return {
        "yearly_cost": sum(costs.values()),
        **months[AMOUNTS].sum(),
        **costs,
        "peak_mw": operation.import_mw.max(axis=0).sum(),
        "shifted_mwh": np.sum(operation.hours_per_year @ np.maximum(put_off, 0)),
        "unserved_cost": operation.energy_mwh("unserved_mw") * options.unserved_price_per_mwh,
        "capex": assets.capex.sum(),
        "autonomy_percent": operation.autonomy_percent,
        **{f"{name}_mwh": operation.energy_mwh(f"{name}_mw") for name in ("import", "export", "curtailed", "unserved")},
        "losses_mwh": np.nansum(operation.hours_per_year * ac_steps.losses_mw.to_numpy()),
        **plant_figures(operation, sites),
    }


def _returns(assets: Assets, benefit_per_year: float, rate_percent: float) -> list[float]:
    """In the order of ``_RETURNS``."""
    return [
        benefit_per_year - assets.yearly_cost(rate_percent),
        assets.npv(benefit_per_year, rate_percent),
        assets.irr_percent(benefit_per_year),
        assets.payback_years(benefit_per_year),
    ]


def _saved(table: pd.DataFrame, *figures: str) -> float:
    return float((table[NOTHING] - table[PLAN])[list(figures)].sum())


def _unknown_costs(sites: Sites, upgrades: pd.DataFrame) -> list[str]:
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


def _dearer_than_nothing(table: pd.DataFrame, currency: str | None) -> list[str]:
    if not is_a_loss(table.at["savings", PLAN]):
        return []
    with_plan, with_nothing = (money(cost, currency) for cost in table.loc["yearly_cost", [PLAN, NOTHING]])
    return [f"BUILDING NOTHING IS CHEAPER over this history: {with_nothing} a year, against {with_plan}."]


def is_a_loss(savings: float) -> bool:
    """Not if it is unknown, or would be printed as 0."""
    return savings < -0.5


def _avoided_shedding(table: pd.DataFrame, price_per_mwh: float, currency: str | None) -> list[str]:
    saved, savings = _saved(table, "unserved_cost"), table.at["savings", PLAN]
    if saved <= 0:
        return []
    rest = "" if math.isnan(savings) else f" Without it, the savings are {money(savings - saved, currency)} a year."
    return [
        f"With nothing built, {energy_text(table.at['unserved_mwh', NOTHING])} MWh a year of load is shed. Avoided "
        f"shedding makes up {money(saved, currency)} a year of the savings, at the unserved-energy price of "
        f"{money(price_per_mwh, currency)} per MWh: a valuation, not money on a bill.{rest}"
    ]


def _notes(table: pd.DataFrame, assets: Assets, rate_percent: float, ac_steps: list[pd.DataFrame]) -> list[str]:
    notes = []
    shortest_years = assets.lifetime_years.min(initial=math.inf)
    if len(assets.capex):
        replaced = "; shorter-lived sites are replaced like for like" if shortest_years < assets.horizon_years else ""
        notes.append(f"Net present value at {rate_percent:g} % over {assets.horizon_years:g} years{replaced}.")
    if shortest_years < table.at["payback_years", PLAN] < math.inf:
        notes.append(
            f"The payback leaves out replacements, and a site wears out before it, after {shortest_years:g} years."
        )
    if not all(steps.converged.all() for steps in ac_steps):
        notes.append("The losses and their cost leave out the steps whose power flow diverged.")
    return notes


def _on_loss_price(history: History) -> list[str]:
    if (price_per_mwh := history.operator.options.loss_price_per_mwh) is None:
        return []
    amount = f"{price_per_mwh:,.6g} {history.operator.options.currency or ''}".rstrip()
    note = f"All losses are valued at {amount} per MWh."
    if history.operator.feeder.shunt_loss_mw.any() and history.profiles.price_per_mwh.any():
        note += " Those at no load are also part of the energy that the operation pays for."
    return [note]


def _on_bill(history: History) -> list[str]:
    options, notes = asdict(history.operator.options), []
    if options["peak_price_per_mw"]:
        notes.append(
            f"A peak is the highest mean over a step of {history.profiles.step_hours:g} h. Each side is operated for "
            f"its least bill, knowing the whole {options['peak_period']}, and pays for the peak that it reaches. A "
            f"{options['peak_period']} counts by its share of days present. AC losses include what they add to a peak."
        )
    waiting = waiting_loads(history.operator.feeder, history.profiles.step_hours)
    return [*tariff_doubts(options), *on_tariff(options), *notes, *on_waiting(waiting)]


def _above_planned_peak(plan: PlanLike, reached_mw: pd.Series, cost: float) -> list[str]:
    if not isinstance(plan, Plan) or plan.method == "history" or plan.peaks.empty or reached_mw.empty:
        return []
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
        "plan. Method history plans for the peaks of every recorded day."
    ]


def summarise(evaluation: Evaluation) -> Summary:
    table = evaluation.table
    if not round(evaluation.shedding_savings):
        table = table.drop(list(_RETURNS.values()))
    table = table.drop([name for name in ("peak_cost", "shifted_mwh") if not table.loc[name].any()])
    cells = table.apply(lambda column: [figure_text(figure, value) for figure, value in column.items()])
    if math.isnan(evaluation.capex):
        cells.loc[cells.index.isin(_NEED_COSTS), PLAN] = "unknown"
    labels = {figure: figure_label(figure, LABELS[figure], evaluation.currency) for figure in cells.index}
    return Summary(_title(evaluation), evaluation.warnings, cells.rename(index=labels), evaluation.notes)


def _title(evaluation: Evaluation) -> str:
    scope = f"Operated over {len(evaluation.validation.steps):,} steps{with_growth(evaluation.load_growth_percent)}"
    savings, currency = evaluation.savings, evaluation.currency
    if math.isnan(savings):
        amount = money(evaluation.operating_savings, currency)
        return f"{scope}, the plan saves {amount} a year before its unknown investment"
    if is_a_loss(savings):
        return f"{scope}, the plan costs {money(-savings, currency)} a year more than building nothing"
    return f"{scope}, the plan saves {money(savings, currency)} a year against building nothing"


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
