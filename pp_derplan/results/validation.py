"""Whether a plan holds in AC power flow, in its own cases or over a whole history."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.profiles import Profiles
from pp_derplan.results import validation_text
from pp_derplan.results.ac_check import AcCheck
from pp_derplan.results.curtailment import pv_curtailment
from pp_derplan.results.curtailment_text import no_curtailment
from pp_derplan.results.design import PlanLike, as_design
from pp_derplan.results.history import History, Stretch
from pp_derplan.results.installed import operator_for
from pp_derplan.results.operate import Operator
from pp_derplan.results.operation import Operation
from pp_derplan.results.plan import Plan
from pp_derplan.results.planned_cases import planned_cases

#: A difference below this share of the energy is the rounding of the LP that gave it.
_ROUNDING = 1e-7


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
    #: Of the steps that converged.
    losses_mwh: float
    unserved_mwh: float
    #: Of existing generation, and of new PV.
    curtailed_mwh: float
    pv_curtailed_mwh: float
    #: The part of the latter that keeps a network limit, by site, as in ``Plan.pv_curtailment``.
    pv_curtailment: pd.DataFrame = field(default_factory=no_curtailment)
    #: Where and when the operation sheds load, and the limit that binds.
    shedding: pd.DataFrame
    #: The operation that was checked, with the columns of ``Plan.dispatch``. A baseline's has no columns.
    dispatch: pd.DataFrame
    #: The days of a history that broke a limit in AC at first, and were operated again within tighter limits.
    reoperated_days: pd.DatetimeIndex
    #: The same steps with nothing built, shed or curtailed. None in the baseline itself.
    baseline: "Validation | None"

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
        return validation_text.count_steps(self.violations)

    @property
    def warnings(self) -> list[str]:
        """A sentence on each kind of violation, and one on shed load."""
        return validation_text.warnings(self)

    def __repr__(self) -> str:
        return validation_text.summarise(self).as_text()

    def _repr_html_(self) -> str:
        return validation_text.summarise(self).as_html()


def validate_plan(
    net: pandapowerNet, plan: PlanLike, profiles: Profiles | None = None, *, load_growth_percent: float = 0
) -> Validation:
    """Check a plan or a design in AC power flow, beside the same steps with nothing built. The net is not changed.

    With ``profiles``, every day of the history is operated at least cost, and every step is checked. All loads grow by
    ``load_growth_percent``. For a plan made with ``enforce_ac``, a day that breaks a limit in AC is operated again
    within tighter limits. Without profiles, the plan's own cases are checked: those of ``Plan.holds_in_ac``.

    The limits are the net's own, or the plan's options where it has them. ``runpp`` has the last word on the worst
    steps. Elements that ``apply_plan`` wrote are left out, so that no plan counts twice.
    """
    if profiles is not None:
        return validate_history(net, History.checked(net, plan, profiles, load_growth_percent))
    if not isinstance(plan, Plan):
        as_design(plan)
        raise InputError("profiles is None, and a design typed by hand has no cases of its own. Give Profiles.")
    if load_growth_percent:
        raise InputError("load_growth_percent applies to a history. Give profiles, or leave it out.")
    operator = operator_for(net, plan)
    stretch, operation = planned_cases(operator, plan)
    return _validation(*_check(net, operator, [stretch], plan.uncertainty.step_hours), operator, operation)


def validate_history(net: pandapowerNet, history: History) -> Validation:
    checks = _check(net, history.operator, history, history.profiles.step_hours)
    return _validation(*checks, history.operator, history.operation)


def _check(
    net: pandapowerNet, operator: Operator, stretches: Iterable[Stretch], step_hours: float
) -> tuple[AcCheck, AcCheck]:
    planned, unplanned = AcCheck(net, operator.feeder), AcCheck(net, operator.feeder)
    system = None
    for stretch in stretches:
        # Only its map from customers to nodes is used, which is the same for all stretches.
        system = system or operator.system([stretch.steps], step_hours)
        planned.add(operator.node_demand_mva(stretch.dispatch))
        unplanned.add(system.unplanned_mva(stretch.steps))
    return planned, unplanned


def _validation(planned: AcCheck, unplanned: AcCheck, operator: Operator, operation: Operation) -> Validation:
    idle = Operation(operation.dispatch.iloc[:, :0], operation.hours_per_year, 0, operation.shedding.iloc[:0])
    curtailment = pv_curtailment(operator, operation.dispatch, operation.hours_per_year)
    return replace(_of(planned, operation, _of(unplanned, idle, None)), pv_curtailment=curtailment)


def _of(check: AcCheck, operation: Operation, baseline: Validation | None) -> Validation:
    index = operation.dispatch.index
    steps = check.steps(index)
    return Validation(
        violations=check.violations(index),
        steps=steps,
        buses=check.buses(),
        losses_mwh=float(np.nansum(operation.hours_per_year * steps.losses_mw.to_numpy())),
        unserved_mwh=operation.energy_mwh("unserved_mw"),
        curtailed_mwh=operation.energy_mwh("curtailed_mw"),
        pv_curtailed_mwh=pv_curtailed_mwh(operation),
        shedding=operation.shedding,
        dispatch=operation.dispatch,
        reoperated_days=pd.DatetimeIndex(list(operation.reoperated), name="date"),
        baseline=baseline,
    )


def pv_curtailed_mwh(operation: Operation) -> float:
    available_mwh = operation.energy_mwh("pv_available_mw")
    curtailed_mwh = available_mwh - operation.energy_mwh("pv_p_mw")
    return curtailed_mwh if curtailed_mwh > _ROUNDING * available_mwh else 0.0
