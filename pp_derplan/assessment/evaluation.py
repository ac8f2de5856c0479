"""What a plan costs and saves when it is operated over a whole history."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.ac_check import AcCheck
from pp_derplan.assessment.bill import AMOUNTS, charge_figures, highest_mw, monthly_bill
from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.energy import monthly_energy
from pp_derplan.assessment.evaluation_words import (
    NOTHING,
    PLAN,
    above_planned_peak,
    avoided_shedding,
    dearer_than_nothing,
    figure_label,
    figure_text,
    is_a_loss,
    labels_with,
    losses_move_peak,
    on_bill,
    on_later_years,
    on_loss_price,
    on_losses,
    on_losses_in_the_cost,
    on_returns,
    return_labels,
    saved_in,
    unknown_costs,
)
from pp_derplan.assessment.fade import fade_costs
from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import History
from pp_derplan.assessment.validation import (
    Validation,
    checks_plan,
    count_steps,
    on_existing_generation,
    on_reoperation,
    plant_figures,
    validate_history,
)
from pp_derplan.errors import PlanningWarning
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.money import money
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.operation.curtailed import MOST_CURTAILED, most_percent
from pp_derplan.operation.waiting import put_off_mw
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import with_works
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.summary import Summary
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty.generation import GenerationGrowth
from pp_derplan.uncertainty.growth import GrowthFactors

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


class _Figure:
    """An attribute that reads the plan's column of the table."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, evaluation: "Evaluation", owner: type) -> float:
        return self if evaluation is None else float(evaluation.table.at[self._name, PLAN])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Costs and energies are per year, but for ``capex`` and ``npv``. What needs an unknown cost is NaN.

    Where prices escalate or plants fade, yearly figures are the first year's. The returns follow the ``cash_flow``.
    """

    #: A row for each figure, named like the attributes, and the columns "plan" and "nothing built".
    table: pd.DataFrame
    #: What ``validate_plan`` returns for the same history, so that it need not be operated again.
    validation: Validation
    #: The history, before its loads grew by ``load_growth_percent``.
    profiles: Profiles
    load_growth_percent: float
    #: What nobody may miss.
    warnings: list[str]
    #: The conventions behind the figures.
    notes: list[str]
    #: By month, with columns ("plan" or "nothing built", figure): ``energy_cost``, ``peak_cost``, ``export_revenue``,
    #: ``bill`` and ``loss_cost``, which add up to the figures of those names, and the month's own ``peak_mw``.
    #: Under ``demand_charges``, each charge's part of ``peak_cost`` follows as ``"peak_cost[name]"``.
    bills: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The same for the recorded days of each month, as an invoice has them, and not as parts of a year.
    recorded_bills: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The peaks that are billed, in MW by (period, ext_grid), with the columns of ``table``. Under ``demand_charges``
    #: the index is (charge, period, ext_grid).
    peaks: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: By (charge, period, ext_grid), with columns like those of ``bills``: ``measured_mw``, the billed ``peak_mw``,
    #: and the ``cost``, which is its part of a year's ``peak_cost``.
    demand_charges: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: By month, with columns like those of ``bills``, parts of a year's energy: ``demand_mwh`` and ``standing_mwh``,
    #: which the net draws at no load, and what meets them: ``import_mwh``, less ``export_mwh``,
    #: ``existing_generation_mwh``, ``existing_storage_mwh``, the new ``pv_mwh`` and ``storage_mwh``, and
    #: ``unserved_mwh``. A store's is what it gives less what it takes. The losses under load are left out.
    energies: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: By year from 0, the money that the plan moves against building nothing: ``investment`` with replacements,
    #: ``upkeep``, ``savings`` and ``residual_value``, their sum ``net``, and that ``discounted``. Avoided shedding is
    #: no money, so the last adds up to ``npv_without_shedding``.
    cash_flow: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The steps in which the net breaks a limit with nothing built, though load is shed and generation curtailed.
    n_unmended_steps: int = 0
    #: With nothing built, the most that any existing generator loses of its energy.
    unmended_curtailed_percent: float = 0
    currency: str | None = None
    #: Whether ``operating_cost`` includes the losses; and whether the import, the bills and ``standing_mwh`` do too.
    counts_losses: bool = False
    buys_losses: bool = False
    #: By whether avoided shedding counts: the assets and the yearly benefit that the returns are worked out from.
    _returns_on: dict[bool, tuple[Assets, float]] = field(default_factory=dict)

    #: The sum of the next three.
    yearly_cost = _Figure()
    investment_cost = _Figure()
    #: As in ``Plan``: the bill, the new sites' operating costs, shedding and curtailment.
    operating_cost = _Figure()
    #: Of that, without foresight: the energy by which the batteries end lower than they began, and the load that still
    #: waits, at the mean price.
    stored_energy_cost = _Figure()
    #: What AC power flow adds to the bill at the substation; or all losses at ``loss_price_per_mwh``, less what the
    #: bill has paid for those at no load. Either way, it counts what they add to the demand charge. Under
    #: ``count_losses`` it is 0, since the operating cost has them.
    loss_cost = _Figure()
    #: Without losses: the next two, less the third.
    bill = _Figure()
    energy_cost = _Figure()
    peak_cost = _Figure()
    export_revenue = _Figure()
    #: The sum of each substation's highest import, without losses.
    peak_mw = _Figure()
    #: The same in AC power flow, which is what the meters see.
    ac_peak_mw = _Figure()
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
    def dispatch(self) -> pd.DataFrame:
        """The schedule that was billed: a row for each step of the history, with the columns of ``Plan.dispatch``.

        It is the table that the validation checked, not a copy, since on a large net it is most of the memory.
        """
        return self.validation.dispatch

    @property
    def control(self) -> str:
        """What the batteries and flexible loads knew."""
        return self.validation.control

    @property
    def operating_savings(self) -> float:
        """The savings in operation and losses, before the investment is paid for."""
        return saved_in(self.table, "operating_cost", "loss_cost")

    @property
    def shedding_savings(self) -> float:
        """The part of the savings that is avoided shedding, valued at the unserved-energy price."""
        return saved_in(self.table, "unserved_cost")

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
    generation_growth_percent: GenerationGrowth | None = 0,
    control: str = FORESIGHT,
) -> Evaluation:
    """Operate a plan or a design over a history, beside building nothing. The net is not changed.

    The history is operated for the least bill, and all loads grow by ``load_growth_percent``. Both sides keep to the
    net's limits in AC, and shed load where they must. The history is scaled to 8,760 hours, and stands for every
    year of the investment's life, but for ``price_escalation_percent`` and the sites' ``fade_percent_per_year``. What
    ``apply_plan`` wrote is left out, so that no plan counts twice.

    ``load_growth_factors`` and ``generation_growth_percent`` are those of ``validate_plan``.

    ``control`` says what the batteries and flexible loads know, on both sides:

    - "foresight": the whole history. No real control saves more.
    - "forecast": the load and sun so far, the prices that are published, and the plan's peaks. A site could run this.
    - "self_consumption": the meter. Batteries store what would be exported and cover what would be imported, and no
      load waits.
    """
    history = History.checked(
        net,
        plan,
        profiles,
        load_growth_percent,
        True,
        load_growth_factors,
        control,
        generation_growth=generation_growth_percent,
    )
    sites, options = history.operator.sites, history.operator.options
    unknown = unknown_costs(sites, history.works.upgrades)
    for message in unknown:
        warnings.warn(message, PlanningWarning, stacklevel=2)
    validation, check = validate_history(net, history, plan)
    is_nothing = sites.empty and not history.works
    unbuilt, unbuilt_check = (history, check) if is_nothing else _with_nothing_built(net, history)
    sides = {PLAN: (history, check), NOTHING: (unbuilt, unbuilt_check)}
    bills = {name: monthly_bill(*side) for name, side in sides.items()}
    recorded_bills = {name: monthly_bill(*side, recorded=True) for name, side in sides.items()}
    peaks = pd.DataFrame({name: operated.peaks.peak_mw for name, (operated, _) in sides.items()})
    charges = {name: operated.peaks for name, (operated, _) in sides.items()}
    assets, unmended_percent = Assets.of(sites, history.works.costs, options), _most_curtailed_percent(unbuilt)
    table = pd.DataFrame({name: _figures(*side, bills[name]) for name, side in sides.items()})
    table = table.reindex(list(labels_with(charge_figures(options))))
    benefit, rate_percent = saved_in(table, "operating_cost", "loss_cost"), options.discount_rate_percent
    rounding = _ROUNDING * table.loc["operating_cost"].abs().max()
    benefits = benefit, benefit - saved_in(table, "unserved_cost")
    valued, paid = (each if abs(each) > rounding else 0 for each in benefits)
    fade = fade_costs(history, {kind: assets.ages(rows.lifetime_years.to_numpy(float)) for kind, rows in sites.items()})
    valued_assets = replace(assets, fade_cost=fade.operating_cost.to_numpy())
    table.loc[list(_RETURNS), PLAN] = _returns(valued_assets, valued, rate_percent)
    assets = replace(assets, fade_cost=(fade.operating_cost - fade.unserved_cost).to_numpy())
    table.loc[list(_RETURNS.values()), PLAN] = _returns(assets, paid, rate_percent)
    energies = {name: monthly_energy(operated) for name, (operated, _) in sides.items()}
    return Evaluation(
        table=table,
        validation=validation,
        profiles=profiles,
        load_growth_percent=load_growth_percent,
        bills=pd.concat(bills, axis=1, names=["name", "figure"]),
        recorded_bills=pd.concat(recorded_bills, axis=1, names=["name", "figure"]),
        peaks=peaks if options.demand_charges else peaks.droplevel("charge"),
        demand_charges=pd.concat(charges, axis=1, names=["name", "figure"]),
        energies=pd.concat(energies, axis=1, names=["name", "figure"]),
        cash_flow=assets.cash_flow(paid, rate_percent),
        unmended_curtailed_percent=unmended_percent,
        n_unmended_steps=count_steps(unbuilt_check.violations(profiles.index)),
        currency=options.currency,
        counts_losses=options.count_losses,
        buys_losses=options.buys_losses,
        _returns_on={True: (valued_assets, valued), False: (assets, paid)},
        warnings=[
            *unknown,
            *dearer_than_nothing(table, options, unmended_percent, validation.curtailment),
            *validation.warnings,
            *above_planned_peak(plan, peaks[PLAN], table.at["peak_cost", PLAN], profiles.step_hours)
            * (control == FORESIGHT),
            *avoided_shedding(table, options.unserved_price_per_mwh, options.currency),
        ],
        notes=[
            *validation.notes,
            *on_returns(table, assets, rate_percent, [validation.steps, unbuilt_check.steps(profiles.index)]),
            *on_later_years(options, sites),
            *(on_losses_in_the_cost(options) if options.count_losses else on_losses(table) + on_loss_price(history)),
            *on_bill(history),
            *on_reoperation(validation),
        ],
    )


def _with_nothing_built(net: pandapowerNet, history: History) -> tuple[History, AcCheck]:
    """The history operated without the sites and the works, and its AC results."""
    unbuilt = without_anything(net, history)
    return unbuilt, _checked_in_ac(net, unbuilt)


def without_anything(net: pandapowerNet, history: History) -> History:
    """The same history and control without the sites and the works, yet to be operated."""
    operator = replace(history.operator, sites=history.operator.sites.each(lambda rows: rows.iloc[:0]))
    needed, growth, factors = history.works.needed_in(net), history.load_growth_percent, history.growth_factors
    operator = with_works(net, operator, needed) if history.works else operator
    return History(operator, history.profiles, growth, works=needed, growth_factors=factors, control=history.control)


def operated_figures(net: pandapowerNet, history: History) -> dict[str, float]:
    """One column of an evaluation, without the returns, and with ``n_violating_steps``."""
    check, times = _checked_in_ac(net, history), history.profiles.index
    figures = _figures(history, check, monthly_bill(history, check))
    return figures | {
        "n_violating_steps": count_steps(check.violations(times)),
        MOST_CURTAILED: _most_curtailed_percent(history),
    }


def _most_curtailed_percent(history: History) -> float:
    curtailed = history.operation.curtailed
    return 0 if curtailed is None else most_percent(curtailed.table(history.operator.feeder))


def _checked_in_ac(net: pandapowerNet, history: History) -> AcCheck:
    check = AcCheck(history.works.done_in(net), history.operator.feeder)
    for stretch in history:
        check.add(history.operator.node_demand_mva(stretch.dispatch))
    return check


def _figures(history: History, check: AcCheck, months: pd.DataFrame) -> dict[str, float]:
    profiles, ac_steps = history.profiles, check.steps(history.profiles.index)
    operation, sites, options = history.operation, history.operator.sites, history.operator.options
    assets = Assets.of(sites, history.works.costs, options)
    put_off = put_off_mw(operation.dispatch, history.cycle_lengths, profiles.step_hours).to_numpy(float)
    costs = {
        "investment_cost": assets.yearly_cost(options.discount_rate_percent),
        "operating_cost": operation.operating_cost,
        "loss_cost": months.loss_cost.sum(),
    }
    return {
        "yearly_cost": sum(costs.values()),
        **months[[*AMOUNTS, *charge_figures(options)]].sum(),
        **costs,
        "peak_mw": highest_mw(history, operation.import_mw),
        # Where the power flow diverges, the lossless import is all that is known.
        "ac_peak_mw": highest_mw(history, np.where(np.isnan(check.import_mw), operation.import_mw, check.import_mw)),
        "shifted_mwh": np.sum(operation.hours_per_year @ np.maximum(put_off, 0)),
        "unserved_cost": operation.energy_mwh("unserved_mw") * options.unserved_price_per_mwh,
        "stored_energy_cost": history.stored_energy_cost,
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
        assets.irr_percent(benefit_per_year, rate_percent),
        assets.payback_years(benefit_per_year),
    ]


def is_of(evaluation: Evaluation, plan: Plan) -> bool:
    return math.isclose(evaluation.capex, plan.capex, rel_tol=1e-6) and checks_plan(evaluation.validation, plan)


def charge_lines(evaluation: Evaluation) -> dict[str, str]:
    """The figures of its table that are one demand charge each, with the names of those."""
    found = (re.fullmatch(r"peak_cost\[(.*)\]", figure) for figure in evaluation.table.index)
    return {match[0]: match[1] for match in found if match}


def recorded_energies(evaluation: Evaluation) -> pd.DataFrame:
    """The ``energies`` as the recorded days of each month have them, and not as parts of a year."""
    return evaluation.energies * (len(evaluation.profiles.index) * evaluation.profiles.step_hours / HOURS_PER_YEAR)


def summarise(evaluation: Evaluation, left_out: Sequence[str] = (), *, money_only: bool = False) -> Summary:
    """With ``money_only``, the returns are those without avoided shedding."""
    table = evaluation.table.copy()
    if money_only:
        table.loc[list(_RETURNS)] = table.loc[list(_RETURNS.values())].to_numpy()
    if money_only or not round(evaluation.shedding_savings):
        table = table.drop(list(_RETURNS.values()))
    table = table.drop(
        [name for name in ("peak_cost", "stored_energy_cost", "shifted_mwh") if not table.loc[name].any()]
    )
    table = table.drop(["loss_cost"] * evaluation.counts_losses)
    table = table.drop([] if losses_move_peak(table) else ["peak_mw"])
    table = table[~table.index.isin(left_out)]
    cells = table.apply(lambda column: [figure_text(figure, value) for figure, value in column.items()])
    if math.isnan(evaluation.capex):
        cells.loc[cells.index.isin(_NEED_COSTS), PLAN] = "unknown"
    names = labels_with(charge_lines(evaluation))
    names |= return_labels(not money_only) if round(evaluation.shedding_savings) else {}
    labels = {figure: figure_label(figure, names[figure], evaluation.currency) for figure in cells.index}
    title = _title(evaluation) + on_existing_generation(evaluation.validation)
    return Summary(title, evaluation.warnings, cells.rename(index=labels), evaluation.notes)


def _title(evaluation: Evaluation) -> str:
    scope = f"Operated over {len(evaluation.validation.steps):,} steps{with_growth(evaluation.load_growth_percent)}"
    scope += under_control(evaluation.control)
    savings, currency = evaluation.savings, evaluation.currency
    if round(evaluation.shedding_savings):
        scope += ", and with shed load at its value"
    if math.isnan(savings):
        amount = money(evaluation.operating_savings, currency)
        return f"{scope}, the plan saves {amount} a year before its unknown investment"
    if is_a_loss(savings):
        return f"{scope}, the plan costs {money(-savings, currency)} a year more than building nothing"
    return f"{scope}, the plan saves {money(savings, currency)} a year against building nothing"
