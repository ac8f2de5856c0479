"""Siting and sizing of PV and batteries in pandapower nets under uncertainty."""

from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty, make_uncertainty

__all__ = ["Profiles", "Uncertainty", "make_uncertainty"]
