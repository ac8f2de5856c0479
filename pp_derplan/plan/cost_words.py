"""What a plan's cost is the cost of. Only that of method "history" is a year's: the others scale a few days to 365."""

from collections.abc import Sequence

#: Their cost is that of a worst case.
ROBUST_METHODS = ("sro", "aro", "arso")
_BASES = {
    "deterministic": "if every day were the average day",
    "tsso": "on average over the representative days",
    "sro": "if every day had all loads high and the sun low",
    "aro": "if every day were the worst that the budgets allow",
    "arso": "if every day had the worst loads that the budget allows",
    "perfect": "over the representative days, joined and counted equally",
    "history": "over the whole history",
}


def weighs_growths(method: str, growths_percent: Sequence[float]) -> bool:
    return method == "history" and len(set(growths_percent)) > 1


def cost_name(method: str, growths_percent: Sequence[float]) -> str:
    if method == "history":
        return "Weighted cost" if weighs_growths(method, growths_percent) else "Yearly cost"
    return "Worst-case cost" if method in ROBUST_METHODS else "Estimated cost"


def cost_basis(method: str, growths_percent: Sequence[float] = ()) -> str:
    """Words to follow an amount."""
    weighted = ", weighted over low, expected and high growth" if weighs_growths(method, growths_percent) else ""
    return _BASES[method] + weighted


def day_noun(method: str) -> str:
    """A plan of method "history" keeps a few days only to show them."""
    return "sample day" if method == "history" else "representative day"


def with_growth(growth_percent: float) -> str:
    """A clause to follow the days that were operated."""
    return f", with loads grown by {growth_percent:g} %" if growth_percent else ""
