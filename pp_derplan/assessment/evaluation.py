"""What a plan costs and saves when it is operated over a whole history."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.ac_check import AcCheck
from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import History
from pp_derplan.assessment.validation import Validation, count_steps, on_reoperation, plant_figures, validate_history
from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.table import name_rows
from pp_derplan.money import money, money_label
from pp_derplan.operation.dispatch import Operation
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import without_upgrades
from pp_derplan.plan.summary import Summary, energy_text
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
    "import_mwh": "Import, MWh a year",
    "export_mwh": "Export, MWh a year",
    "losses_mwh": "Losses, MWh a year",
    **{name: label for kind in KINDS if not kind.stored for name, label in kind.labels.items()},
    "curtailed_mwh": "Existing generation curtailed, MWh a year",
    "unserved_mwh": "Unserved load, MWh a year",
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
    currency: str | None = None

    #: The sum of the next three.
    yearly_cost = _Figure()
    investment_cost = _Figure()
    #: As in ``Plan``: trade, the new sites' operating costs, shedding and curtailment.
    operating_cost = _Figure()
    #: What AC power flow adds to the bill at the substation; or all losses at ``loss_price_per_mwh``, if that is given.
    loss_cost = _Figure()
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

    Each day is operated at least cost, and all loads grow by ``load_growth_percent``. Both sides keep to the net's
    limits in AC, and shed load where they must. The history is scaled to 8,760 hours, and stands for every year of the
    investment's life. What ``apply_plan`` wrote is left out, so that no plan counts twice.

    ``load_growth_factors`` make the growth differ by load, as in ``validate_plan``.
    """
    history = History.checked(net, plan, profiles, load_growth_percent, growth_factors=load_growth_factors)
    sites, options = history.operator.sites, history.operator.options
    unknown = _unknown_costs(sites, history.upgrades)
    for message in unknown:
        warnings.warn(message, PlanningWarning, stacklevel=2)
    validation = validate_history(net, history, plan)
    is_nothing = sites.empty and history.upgrades.empty
    unbuilt, unbuilt_steps = (history, validation.steps) if is_nothing else _with_nothing_built(net, history)
    assets = Assets.of(sites, history.upgrades, options)
    table = pd.DataFrame({PLAN: _figures(history, validation.steps), NOTHING: _figures(unbuilt, unbuilt_steps)})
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
        currency=options.currency,
        warnings=[
            *unknown,
            *_dearer_than_nothing(table, options.currency),
            *validation.warnings,
            *_avoided_shedding(table, options.unserved_price_per_mwh, options.currency),
        ],
        notes=[
            *validation.notes,
            *_notes(table, assets, rate_percent, [validation.steps, unbuilt_steps]),
            *_on_loss_price(history),
            *on_reoperation(validation),
        ],
    )


def _with_nothing_built(net: pandapowerNet, history: History) -> tuple[History, pd.DataFrame]:
    """The history operated without the sites and upgrades, and its AC results by step."""
    operator = replace(history.operator, sites=history.operator.sites.each(lambda rows: rows.iloc[:0]))
    operator = without_upgrades(net, operator) if len(history.upgrades) else operator
    unbuilt = History(operator, history.profiles, history.load_growth_percent, growth_factors=history.growth_factors)
    return unbuilt, _checked_in_ac(net, unbuilt).steps(history.profiles.index)


def operated_figures(net: pandapowerNet, history: History) -> dict[str, float]:
    """One column of an evaluation, without the returns, and with ``n_violating_steps``."""
    check, times = _checked_in_ac(net, history), history.profiles.index
    return _figures(history, check.steps(times)) | {"n_violating_steps": count_steps(check.violations(times))}


def _checked_in_ac(net: pandapowerNet, history: History) -> AcCheck:
    check = AcCheck(with_upgrades(net, history.upgrades), history.operator.feeder)
    for stretch in history:
        check.add(history.operator.node_demand_mva(stretch.dispatch))
    return check


def _figures(history: History, ac_steps: pd.DataFrame) -> dict[str, float]:
    operation, sites, options = history.operation, history.operator.sites, history.operator.options
    assets = Assets.of(sites, history.upgrades, options)
    costs = {
        "investment_cost": assets.yearly_cost(options.discount_rate_percent),
        "operating_cost": operation.operating_cost,
        "loss_cost": _loss_cost(operation, ac_steps, options.loss_price_per_mwh),
    }
    return {
        "yearly_cost": sum(costs.values()),
        **costs,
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


def _loss_cost(operation: Operation, ac_steps: pd.DataFrame, price_per_mwh: float | None) -> float:
    """Unless they have a price of their own, losses raise the import, or lower the export, and cost that price."""
    if price_per_mwh is not None:
        return price_per_mwh * float(np.nansum(operation.hours_per_year * ac_steps.losses_mw.to_numpy()))
    dispatch = operation.dispatch
    bought = (ac_steps.import_mw - dispatch["import_mw"]) * dispatch["price_per_mwh"]
    unsold = (dispatch["export_mw"] - ac_steps.export_mw) * dispatch["export_price_per_mwh"]
    return float(np.nansum(operation.hours_per_year * (bought + unsold).to_numpy()))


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


def summarise(evaluation: Evaluation) -> Summary:
    table = evaluation.table
    if not round(evaluation.shedding_savings):
        table = table.drop(list(_RETURNS.values()))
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
    if figure.endswith("_mwh"):
        return energy_text(value)
    return f"{value:z,.1f}" if figure.endswith(("_percent", "_years", "_cycles")) else f"{round(value):,}"
