"""Studies of many plans for one net. Each returns a table, and ``pp_derplan.plotting`` draws most of them."""

from pp_derplan.comparisons.alternatives import price_alternatives
from pp_derplan.comparisons.autonomy import autonomy_curve
from pp_derplan.comparisons.budgets import sweep_budgets
from pp_derplan.comparisons.controls import compare_controls
from pp_derplan.comparisons.customers import compare_customers
from pp_derplan.comparisons.methods import compare_methods
from pp_derplan.comparisons.regret import measure_regret
from pp_derplan.comparisons.remedies import compare_remedies

__all__ = [
    "autonomy_curve",
    "compare_controls",
    "compare_customers",
    "compare_methods",
    "compare_remedies",
    "measure_regret",
    "price_alternatives",
    "sweep_budgets",
]
