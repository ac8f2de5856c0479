"""The result of planning: what to build where, what it costs, and how sure that is."""

import os
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pp_derplan.results import plan_file, plan_text
from pp_derplan.results.curtailment_text import no_curtailment
from pp_derplan.results.limits import UNKEPT_COLUMNS
from pp_derplan.uncertainty import Uncertainty


@dataclass(eq=False, repr=False, kw_only=True)
class Plan:
    """Costs and energies are per year. For a robust method they describe the worst case found."""

    #: What is built, by candidate index: ``bus`` and ``p_mw``; and ``bus``, ``max_p_mw`` and ``max_e_mwh``.
    pv: pd.DataFrame
    storage: pd.DataFrame
    investment_cost: float
    operating_cost: float
    #: Overnight.
    capex: float
    #: Proven: no plan costs less than the first, and this one never costs more than the second.
    lower_bound: float
    upper_bound: float
    #: "optimal" if the gap meets its target, else "stalled", "time_limit" or "interrupted".
    status: str
    unserved_mwh: float
    #: Of existing generation.
    curtailed_mwh: float
    autonomy_percent: float
    #: A row for each (case, step), and columns (quantity, element). The totals ``price_per_mwh``,
    #: ``export_price_per_mwh``, ``demand_mw``, ``generation_mw``, ``import_mw``, ``export_mw``, ``unserved_mw`` and
    #: ``curtailed_mw`` have one column each. By candidate: ``pv_p_mw``, ``pv_available_mw``, ``storage_p_mw`` (positive
    #: when charging) and ``storage_e_mwh`` (after the step). By element of the net, after scaling, shedding and
    #: curtailment: ``load_p_mw``, ``load_q_mvar``, ``sgen_p_mw``, ``existing_storage_p_mw`` and their like.
    dispatch: pd.DataFrame
    #: By step, the ``load_p_mw`` and (unless it is left to the representative days) ``pv_pu`` that cost most.
    #: Empty for a method that is not robust.
    worst_case: pd.DataFrame
    #: By iteration: phase, lower_bound, upper_bound, best_cost, master_s, subproblem_s and elapsed_s.
    history: pd.DataFrame
    #: Where and when load is shed, and the limit that binds.
    shedding: pd.DataFrame
    #: The limits that were tightened for AC, and by how much that raised the cost.
    corrections: pd.DataFrame
    correction_cost: float
    #: The limits that no design kept, and that the plan was made without: ``element``, ``index`` and ``limit``.
    unkept_limits: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=UNKEPT_COLUMNS))
    #: Whether the plan's own cases keep the limits in AC; None if ``enforce_ac`` was off or the time ran out.
    holds_in_ac: bool | None
    #: The rows of the candidate tables that are built, as they were when the plan was made.
    pv_candidates: pd.DataFrame
    storage_candidates: pd.DataFrame
    #: The method and all options, by the names that ``run_plan`` takes.
    options: dict[str, Any]
    uncertainty: Uncertainty
    runtime_s: float
    #: The versions of the packages, and a digest of the inputs.
    provenance: dict[str, Any] = field(default_factory=dict)
    #: By candidate, the new PV that is curtailed to keep a network limit: ``bus``, ``curtailed_mwh``,
    #: ``max_curtailed_mw`` and the ``limit``. What is curtailed only because feeding in would cost money is left out.
    pv_curtailment: pd.DataFrame = field(default_factory=no_curtailment)
    #: What was left out, guessed or doubted in the net and the profiles.
    notes: list[str] = field(default_factory=list)

    @property
    def method(self) -> str:
        return self.options["method"]

    @property
    def cost(self) -> float:
        """Investment plus operation, without losses. It lies between the bounds."""
        return self.investment_cost + self.operating_cost

    @property
    def gap(self) -> float:
        return (self.upper_bound - self.lower_bound) / max(abs(self.upper_bound), abs(self.lower_bound), 1)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Save as plain JSON with a format version."""
        plan_file.save(vars(self), path)

    @classmethod
    def from_json(cls, path: str | os.PathLike[str]) -> "Plan":
        return plan_file.load(cls, path)

    def __repr__(self) -> str:
        return plan_text.as_text(self)

    def _repr_html_(self) -> str:
        return plan_text.as_html(self)
