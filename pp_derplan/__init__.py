"""Siting and sizing of PV and batteries in pandapower nets under uncertainty."""

from pp_derplan import examples
from pp_derplan.candidates import (
    create_pv_candidate,
    create_pv_candidates,
    create_storage_candidate,
    create_storage_candidates,
)
from pp_derplan.errors import InputError, NotRadialError, PlanningError, PlanningWarning
from pp_derplan.planning.run import run_plan
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.reading import read_profile
from pp_derplan.results.plan import Plan
from pp_derplan.uncertainty import Uncertainty, make_uncertainty

__all__ = [
    "InputError",
    "NotRadialError",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "Profiles",
    "Uncertainty",
    "create_pv_candidate",
    "create_pv_candidates",
    "create_storage_candidate",
    "create_storage_candidates",
    "examples",
    "make_uncertainty",
    "read_profile",
    "run_plan",
]
