"""Representative days and bands, from a history of whole days."""

from pp_derplan.uncertainty.bands import Band
from pp_derplan.uncertainty.uncertainty import Uncertainty, make_uncertainty

__all__ = ["Band", "Uncertainty", "make_uncertainty"]
