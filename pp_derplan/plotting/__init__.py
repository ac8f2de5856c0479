"""Pictures of plans and studies. Each function returns a matplotlib figure that pyplot does not hold."""

from pp_derplan.plotting.bands import plot_bands
from pp_derplan.plotting.convergence import plot_convergence
from pp_derplan.plotting.dispatch import plot_dispatch
from pp_derplan.plotting.feeder import plot_feeder

__all__ = ["plot_bands", "plot_convergence", "plot_dispatch", "plot_feeder"]
