"""The public names. The package hands them out, and imports this module when the first is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pp_derplan.examples as examples
from pp_derplan import studies  # noqa: F401 (reached as attributes)
from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan
from pp_derplan.assessment.hosting.capacity import hosting_capacity
from pp_derplan.assessment.outages import check_outages
from pp_derplan.assessment.sensitivity import sensitivity
from pp_derplan.assessment.stress import StressTest, stress_plan
from pp_derplan.assessment.validation import Validation, validate_plan
from pp_derplan.batch import Case, run_plans
from pp_derplan.candidates import (
    create_pv_candidate,
    create_pv_candidates,
    create_storage_candidate,
    create_storage_candidates,
)
from pp_derplan.cli import app, study_file  # noqa: F401 (likewise)
from pp_derplan.comparisons import (
    autonomy_curve,
    compare_controls,
    compare_customers,
    compare_methods,
    compare_remedies,
    measure_regret,
    price_alternatives,
    sweep_budgets,
)
from pp_derplan.errors import InputError, NotRadialError, PlanningError, PlanningWarning
from pp_derplan.export.extensive_form import to_pyomo
from pp_derplan.plan.design import Design
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.pathway.run import run_pathway
from pp_derplan.planning.run import run_plan
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.demand_charge import DemandCharge
from pp_derplan.profiles.new_loads import create_new_loads
from pp_derplan.profiles.reading import read_profile
from pp_derplan.profiles.tariff import Tariff
from pp_derplan.resources.capacitor import create_capacitor_candidate, create_capacitor_candidates
from pp_derplan.resources.flexible import create_flexible_loads
from pp_derplan.resources.new_lines import create_line_candidates
from pp_derplan.resources.setting_offers import offer_q_curves, offer_set_points, offer_taps
from pp_derplan.resources.switching import offer_switching
from pp_derplan.resources.upgrade_tables import create_line_upgrades, create_trafo_upgrades
from pp_derplan.resources.usual_upgrades import offer_upgrades
from pp_derplan.study_file import read_study
from pp_derplan.uncertainty import Uncertainty, make_uncertainty
from pp_derplan.uncertainty.outlook import Outlook
from pp_derplan.write_back.apply import apply_plan
from pp_derplan.write_back.controllers import attach_operation
from pp_derplan.write_back.refresh import refresh_net

if TYPE_CHECKING:
    from pp_derplan import plotting
    from pp_derplan.report import write_critical_cases, write_geojson, write_report, write_workbook

__all__ = [
    "Case",
    "DemandCharge",
    "Design",
    "Evaluation",
    "InputError",
    "NotRadialError",
    "Outlook",
    "Pathway",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "Profiles",
    "StressTest",
    "Tariff",
    "Uncertainty",
    "Validation",
    "apply_plan",
    "attach_operation",
    "autonomy_curve",
    "check_outages",
    "compare_controls",
    "compare_customers",
    "compare_methods",
    "compare_remedies",
    "create_capacitor_candidate",
    "create_capacitor_candidates",
    "create_flexible_loads",
    "create_line_candidates",
    "create_line_upgrades",
    "create_new_loads",
    "create_pv_candidate",
    "create_pv_candidates",
    "create_storage_candidate",
    "create_storage_candidates",
    "create_trafo_upgrades",
    "evaluate_plan",
    "examples",
    "hosting_capacity",
    "make_uncertainty",
    "measure_regret",
    "offer_q_curves",
    "offer_set_points",
    "offer_switching",
    "offer_taps",
    "offer_upgrades",
    "plotting",
    "price_alternatives",
    "read_profile",
    "read_study",
    "refresh_net",
    "run_pathway",
    "run_plan",
    "run_plans",
    "sensitivity",
    "stress_plan",
    "sweep_budgets",
    "to_pyomo",
    "validate_plan",
    "write_critical_cases",
    "write_geojson",
    "write_report",
    "write_workbook",
]


def __getattr__(name: str) -> Any:
    # What draws is loaded on first use, so that a script or a worker that only plans does not wait for it.
    if name == "plotting":
        return import_module("pp_derplan.plotting")
    if name in ("write_critical_cases", "write_geojson", "write_report", "write_workbook"):
        return getattr(import_module("pp_derplan.report"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
