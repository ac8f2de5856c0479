"""Pictures of plans and studies. Each function returns a matplotlib figure that pyplot does not hold."""

from pp_derplan.plotting.accounts import plot_cash_flow, plot_months
from pp_derplan.plotting.bands import plot_bands
from pp_derplan.plotting.before_after import plot_before_after
from pp_derplan.plotting.convergence import plot_convergence
from pp_derplan.plotting.dispatch import plot_dispatch
from pp_derplan.plotting.feeder import plot_feeder
from pp_derplan.plotting.hosting import plot_hosting_capacity
from pp_derplan.plotting.outages import plot_outages
from pp_derplan.plotting.pathway import plot_spending, plot_timeline
from pp_derplan.plotting.remedies import plot_remedies
from pp_derplan.plotting.sensitivity import plot_sensitivity
from pp_derplan.plotting.studies import plot_autonomy, plot_budgets, plot_customers, plot_methods, plot_regret
from pp_derplan.plotting.voltages import plot_voltages
from pp_derplan.plotting.week import plot_week

__all__ = [
    "plot_autonomy",
    "plot_bands",
    "plot_before_after",
    "plot_budgets",
    "plot_cash_flow",
    "plot_convergence",
    "plot_customers",
    "plot_dispatch",
    "plot_feeder",
    "plot_hosting_capacity",
    "plot_methods",
    "plot_months",
    "plot_outages",
    "plot_regret",
    "plot_remedies",
    "plot_sensitivity",
    "plot_spending",
    "plot_timeline",
    "plot_voltages",
    "plot_week",
]
