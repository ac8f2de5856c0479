"""Whether a plan holds in AC power flow, in its own cases or over a whole history."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among
from pp_derplan.assessment.ac_check import DIVERGED, AcCheck
from pp_derplan.assessment.control_words import on_control, under_control
from pp_derplan.assessment.history import History, Stretch
from pp_derplan.assessment.planned_cases import planned_cases
from pp_derplan.errors import InputError
from pp_derplan.grid.table import name_rows
from pp_derplan.model.steps import unplanned_mva
from pp_derplan.operation.control.schedule import FORESIGHT, require_control
from pp_derplan.operation.curtailed import nothing_curtailed
from pp_derplan.operation.curtailment import pv_curtailment
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.operator import Operator
from pp_derplan.plan.cost_words import cost_basis, with_growth
from pp_derplan.plan.curtailment_text import counts_on_curtailing, no_curtailment, on_curtailment
from pp_derplan.plan.design import PlanLike, as_design
from pp_derplan.plan.installed import installed_works, operator_for, planned_generation_growth, with_works
from pp_derplan.plan.numbering import require_same_numbers
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.remedy_words import on_opened_loops
from pp_derplan.plan.summary import Summary, energy_text
from pp_derplan.plan.works import Works
from pp_derplan.profiles import Profiles
from pp_derplan.resources.flexible import QUANTITIES
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import KINDS, Sites
from pp_derplan.uncertainty.generation import GenerationGrowth, generation_text, on_generation
from pp_derplan.uncertainty.growth import GrowthFactors, on_factors

_WORDS = {
    "min_vm_pu": ("The voltage is too low", "pu"),
    "max_vm_pu": ("The voltage is too high", "pu"),
    "max_loading_percent": ("A branch is overloaded", "%"),
    "max_p_mw": ("The substation's power is too high", "MW"),
    "min_p_mw": ("The substation's power is too low", "MW"),
    "max_q_mvar": ("The substation's reactive power is too high", "Mvar"),
    "min_q_mvar": ("The substation's reactive power is too low", "Mvar"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation:
    """AC results. Energies are per year. Steps are indexed by time for a history, and else by (case, step)."""

    #: A row for each broken limit and step: ``element``, ``index``, ``time`` or ``case``, ``step``, ``kind``, ``value``
    #: and ``limit``. The kind is the limit's column in pandapower, or "diverged", whose element is "net".
    violations: pd.DataFrame
    #: By step: ``min_vm_pu``, ``max_vm_pu``, ``max_loading_percent``, ``losses_mw``, ``import_mw``, ``export_mw``,
    #: ``converged``, and whether ``runpp`` has ``confirmed`` it.
    steps: pd.DataFrame
    #: By supplied bus: the ``min_vm_pu`` and ``max_vm_pu`` reached, and ``min_limit_pu`` and ``max_limit_pu``.
    buses: pd.DataFrame
    #: By (element, index) of each supplied branch with a rating: the ``max_loading_percent`` reached, and
    #: ``limit_percent``. Of elements in parallel, it has the one that reaches its limit first.
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Of the steps that converged.
    losses_mwh: float
    unserved_mwh: float
    #: Of existing generation, and of new PV.
    curtailed_mwh: float
    pv_curtailed_mwh: float
    #: The part of the latter that keeps a network limit, by site, as in ``Plan.pv_curtailment``.
    pv_curtailment: pd.DataFrame = field(default_factory=no_curtailment)
    #: What each existing generator loses, as in ``Plan.curtailment``.
    curtailment: pd.DataFrame = field(default_factory=nothing_curtailed)
    #: Where and when the operation sheds load, and the limit that binds.
    shedding: pd.DataFrame
    #: The operation that was checked, with the columns of ``Plan.dispatch``. A baseline's has no columns.
    dispatch: pd.DataFrame
    #: The days of a history that broke a limit in AC at first, and were operated again within tighter limits.
    reoperated_days: pd.DatetimeIndex
    #: The same steps with nothing built, shed or curtailed. None in the baseline itself.
    baseline: "Validation | None"
    #: By how much the loads of a history were grown.
    load_growth_percent: float = 0
    load_growth_factors: GrowthFactors = field(default_factory=dict)
    #: The same for existing generation, as a number or by generator.
    generation_growth_percent: GenerationGrowth = 0
    #: What the batteries and flexible loads knew.
    control: str = FORESIGHT
    #: What the figures stand for, where that could be mistaken.
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether every step converges and keeps every limit. Load may have been shed for that: see ``shedding``."""
        return self.violations.empty

    @property
    def min_vm_pu(self) -> float:
        return float(self.steps.min_vm_pu.min())

    @property
    def max_vm_pu(self) -> float:
        return float(self.steps.max_vm_pu.max())

    @property
    def max_loading_percent(self) -> float:
        return float(self.steps.max_loading_percent.max())

    @property
    def n_violating_steps(self) -> int:
        return count_steps(self.violations)

    @property
    def warnings(self) -> list[str]:
        """A sentence on each kind of violation, and one on shed load."""
        return _warnings(self)

    def __repr__(self) -> str:
        return summarise(self).as_text()

    def _repr_html_(self) -> str:
        return summarise(self).as_html()


def validate_plan(
    net: pandapowerNet,
    plan: PlanLike,
    profiles: Profiles | None = None,
    *,
    load_growth_percent: float = 0,
    load_growth_factors: GrowthFactors | None = None,
    generation_growth_percent: GenerationGrowth | None = 0,
    reoperate: bool = True,
    control: str = FORESIGHT,
) -> Validation:
    """Check a plan or a design in AC power flow, beside the same steps with nothing built. The net is not changed.

    With ``profiles``, every day of the history is operated at least cost, and every step is checked. All loads grow by
    ``load_growth_percent``. The operation keeps the limits of AC; with ``reoperate=False`` it keeps those of
    the lossless model, which shows where that one fails.

    ``load_growth_factors`` make that growth differ by load, as in ``make_uncertainty``. They default to those that a
    plan was made with, and ``{}`` lets all loads grow alike. Existing generation grows by
    ``generation_growth_percent``, as in ``make_uncertainty``; ``None`` is the growth that a plan was made for.

    ``control`` says what the batteries and flexible loads know, as in ``evaluate_plan``.

    Without profiles, the plan's own cases are checked: those of ``Plan.holds_in_ac``.

    The limits are the net's own, or the plan's options where it has them. ``runpp`` has the last word on the worst
    steps. What ``apply_plan`` wrote is left out, so that no plan counts twice.
    """
    if not isinstance(reoperate, bool | np.bool_):
        raise InputError(f"reoperate is {reoperate!r}. Give True or False.")
    if profiles is not None:
        history = History.checked(
            net,
            plan,
            profiles,
            load_growth_percent,
            reoperate,
            load_growth_factors,
            control,
            generation_growth=generation_growth_percent,
        )
        return validate_history(net, history, plan)[0]
    if not isinstance(plan, Plan):
        as_design(plan)
        raise InputError("profiles is None, and a design typed by hand has no cases of its own. Give Profiles.")
    require_control(control)
    if control != FORESIGHT:
        raise InputError(f"control={control!r} applies to a history. Give profiles, or leave it out.")
    if load_growth_factors is not None:
        raise InputError("load_growth_factors apply to a history. Give profiles, or leave them out.")
    if not is_among(load_growth_percent, [0, None]):
        raise InputError("load_growth_percent applies to a history. Give profiles, or leave it out.")
    if not is_among(generation_growth_percent, [0, None]):
        raise InputError("generation_growth_percent applies to a history. Give profiles, or leave it out.")
    require_same_numbers(net, plan)
    operator = operator_for(net, plan)
    stretch, operation = planned_cases(operator, plan)
    planned, unplanned, notes = _check(net, installed_works(net, plan), operator, [stretch])
    validation = _validation(planned, unplanned, operator, operation)
    return replace(
        validation, unserved_mwh=plan.unserved_mwh, curtailment=plan.curtailment, notes=[_on_own_cases(plan), *notes]
    )


def _on_own_cases(plan: Plan) -> str:
    """A plan keeps the shedding of recorded days, and not their operation."""
    remedy = "Give profiles to check the history."
    if plan.method == "history":
        return f"These are a few sample days, and only the shed load is that of the whole history. {remedy}"
    added = " The days that joined the study are not among these steps, but their shed load counts."
    return f"The energies are those {cost_basis(plan.method)}.{added if plan.added_days else ''} {remedy}"


def validate_history(net: pandapowerNet, history: History, plan: PlanLike) -> tuple[Validation, AcCheck]:
    """The verdict, and the check of the plan's operation that it rests on."""
    check, unplanned, notes = _check(net, history.works, history.operator, history)
    growth, factors = history.load_growth_percent, history.growth_factors
    notes += on_factors(factors)
    if isinstance(plan, Plan) and not growth and (planned := plan.uncertainty.load_growth_percent[1]):
        notes.append(
            f"These loads have not grown, and the plan was made for {planned:g} %. "
            f"Give load_growth_percent={planned:g} to check it at that."
        )
    notes += on_control(history)
    notes += on_generation(generation := history.operator.generation_growth)
    if not generation and (planned_generation := planned_generation_growth(net, plan)):
        notes.append(
            f"Existing generation has not grown here, and the plan was made for {generation_text(planned_generation)}. "
            f"Give generation_growth_percent={planned_generation!r} to check it at that."
        )
    validation = _validation(check, unplanned, history.operator, history.operation)
    grown: dict[str, Any] = {"load_growth_percent": growth, "load_growth_factors": factors}
    grown["generation_growth_percent"] = generation
    baseline = validation.baseline and replace(validation.baseline, **grown)
    if curtailed := history.curtailed_against_the_rule:
        named = ", ".join(name_rows(table, [i for t, i in curtailed if t == table]) for table in dict(curtailed))
        percent = history.operator.options.max_curtailment_percent
        notes.append(
            f"max_curtailment_percent={percent:g} is not kept: the limits hold only if {named} may be curtailed"
            f"{' further' * bool(percent)}."
        )
    return replace(validation, **grown, baseline=baseline, control=history.control, notes=notes), check


def _check(
    net: pandapowerNet, works: Works, operator: Operator, stretches: Iterable[Stretch]
) -> tuple[AcCheck, AcCheck, list[str]]:
    """With the plan and with nothing built, and any note on what the latter is."""
    needed = works.needed_in(net)
    standing = with_works(net, operator, needed) if works else operator
    planned, unplanned = AcCheck(works.done_in(net), operator.feeder), AcCheck(needed.done_in(net), standing.feeder)
    for stretch in stretches:
        planned.add(operator.node_demand_mva(stretch.dispatch))
        unplanned.add(unplanned_mva(standing.feeder, stretch.steps))
    return planned, unplanned, on_opened_loops(needed.switching)


def _validation(planned: AcCheck, unplanned: AcCheck, operator: Operator, operation: Operation) -> Validation:
    idle = Operation(operation.dispatch.iloc[:, :0], operation.hours_per_year, 0, operation.shedding.iloc[:0])
    curtailment = pv_curtailment(operator, operation.dispatch, operation.hours_per_year)
    lost = nothing_curtailed() if operation.curtailed is None else operation.curtailed.table(operator.feeder)
    return replace(_of(planned, operation, _of(unplanned, idle, None)), pv_curtailment=curtailment, curtailment=lost)


def _of(check: AcCheck, operation: Operation, baseline: Validation | None) -> Validation:
    index = operation.dispatch.index
    steps = check.steps(index)
    return Validation(
        violations=check.violations(index),
        steps=steps,
        buses=check.buses(),
        branches=check.branches(),
        losses_mwh=float(np.nansum(operation.hours_per_year * steps.losses_mw.to_numpy())),
        unserved_mwh=operation.energy_mwh("unserved_mw"),
        curtailed_mwh=operation.energy_mwh("curtailed_mw"),
        pv_curtailed_mwh=plant_figures(operation, Sites({PV: pd.DataFrame()}))["pv_curtailed_mwh"],
        shedding=operation.shedding,
        dispatch=operation.dispatch,
        reoperated_days=pd.DatetimeIndex(list(operation.reoperated), name="date"),
        baseline=baseline,
    )


def plant_figures(operation: Operation, sites: Sites) -> dict[str, float]:
    figures = {name: 0.0 for kind in sites for name in kind.labels}
    for kind, rows in sites.items():
        if (kind.power or kind.reactive) in operation.dispatch:
            figures |= kind.figures(operation.dispatch, operation.hours_per_year, rows)
    return figures


def summarise(validation: Validation) -> Summary:
    steps, baseline = validation.steps, validation.baseline
    verdict = "all limits hold" if validation.ok else f"FAILS in {validation.n_violating_steps:,} of them"
    if validation.ok and len(validation.shedding):
        verdict += ", but only because load is shed"
    verdict += on_existing_generation(validation)
    columns = {"nothing built": validation} if baseline is None else {"plan": validation, "nothing built": baseline}
    notes = [*validation.notes, f"The extremes are runpp's own results, from {_steps(steps.confirmed.sum())}."]
    if not all(column.steps.converged.all() for column in columns.values()):
        notes.append("Voltages, loadings and losses leave out the steps that diverged.")
    notes += on_curtailment(validation.pv_curtailment) + on_reoperation(validation)
    waits = " No flexible load waits there, either." * (QUANTITIES[0] in validation.dispatch)
    notes.append(f"The net with nothing built is left to itself here, without shedding or curtailing.{waits}")
    return Summary(
        f"AC power flow of {len(steps):,} steps of {scope(validation)}: {verdict}",
        _warnings(validation),
        pd.DataFrame({name: _figures(column) for name, column in columns.items()}),
        notes,
    )


def _warnings(validation: Validation) -> list[str]:
    found = [_violated(str(kind), rows) for kind, rows in validation.violations.groupby("kind")]
    shedding = validation.shedding
    if len(shedding):
        worst = shedding.loc[shedding.unserved_mw.idxmax()]
        amount = f"{energy_text(validation.unserved_mwh)} MWh a year"
        found.append(
            f"LOAD IS SHED in {_steps(count_steps(shedding))}, "
            f"{amount if validation.unserved_mwh else 'all in cases that do not count toward the yearly figures'}. "
            f"The most: {worst.unserved_mw:.3g} MW of {worst.element} {worst['index']} at bus {worst.bus}, "
            f"{_when(worst)} (binding: {worst.limit}). The table shedding lists all."
        )
    return found


def on_existing_generation(validation: Validation) -> str:
    """What a headline ends with if existing generation is curtailed."""
    clause = counts_on_curtailing(validation.curtailed_mwh, validation.dispatch)
    return clause and f". The operation {clause}"


def is_history(validation: Validation) -> bool:
    """Whether its steps are recorded ones, and not a plan's own cases."""
    return isinstance(validation.steps.index, pd.DatetimeIndex)


def checks_plan(validation: Validation, plan: Plan) -> bool:
    """Whether it operates the plan's sites, and no others."""
    powers = [kind.power or kind.reactive for kind in KINDS]
    ours, theirs = ({column for column in each.dispatch if column[0] in powers} for each in (validation, plan))
    return validation.baseline is not None and ours == theirs


def scope(validation: Validation) -> str:
    if is_history(validation):
        return f"the history{with_growth(validation.load_growth_percent)}{under_control(validation.control)}"
    return "the plan's own cases"


def on_reoperation(validation: Validation) -> list[str]:
    if not (count := len(validation.reoperated_days)):
        return []
    return [
        f"On {count:,} day{'s' * (count > 1)}, the operation gives way to a limit of the net, as AC power flow has it."
    ]


def count_steps(rows: pd.DataFrame) -> int:
    """The different steps in a table of violations or of shedding."""
    return len(rows[["case", "step"] if "case" in rows else ["step"]].drop_duplicates())


def _violated(kind: str, rows: pd.DataFrame) -> str:
    if kind == DIVERGED:
        return f"The power flow diverges in {_steps(len(rows))}, first {_when(rows.iloc[0])}."
    words, unit = _WORDS[kind]
    worst = rows.loc[(rows.value - rows.limit).abs().idxmax()]
    return (
        f"{words} in {_steps(count_steps(rows))}. The worst: {worst.value:.6g} {unit} against {worst.limit:.6g} {unit} "
        f"at {worst.element} {worst['index']}, {_when(worst)}."
    )


def _steps(count: int) -> str:
    return "1 step" if count == 1 else f"{count:,} steps"


def _when(row: Any) -> str:
    return f"on {row['time']:%Y-%m-%d at %H:%M}" if "time" in row else f"in step {row['step']} of {row['case']}"


def _figures(validation: Validation) -> dict[str, str]:
    return {
        "Lowest voltage, pu": f"{validation.min_vm_pu:.4f}",
        "Highest voltage, pu": f"{validation.max_vm_pu:.4f}",
        "Highest loading, %": f"{validation.max_loading_percent:.1f}",
        "Steps with a violation": f"{validation.n_violating_steps:,}",
        "Losses, MWh a year": energy_text(validation.losses_mwh),
        "Unserved load, MWh a year": energy_text(validation.unserved_mwh),
        "Existing generation curtailed, MWh a year": energy_text(validation.curtailed_mwh),
        "New PV curtailed, MWh a year": energy_text(validation.pv_curtailed_mwh),
        "Of that, for a network limit": energy_text(validation.pv_curtailment.curtailed_mwh.sum()),
    }
