"""Checks what a study is given, before any of its plans is solved."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list, is_among
from pp_derplan.batch.case import Inputs, planning_copy
from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.options import ADVERSARIAL_METHODS, ALL_METHODS
from pp_derplan.planning.prepared import prepare
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty

#: The paper's comparison.
PAPER_METHODS = ("tsso", "sro", "aro", "arso")
PAPER_BUDGETS = (0, 10, 20)
_BUDGETS = ("load_budget", "pv_budget")


@dataclass(frozen=True)
class Variant:
    """How one plan of a study differs from the others."""

    method: str
    budget: int | None = None
    #: The options that take the budget.
    swept: Sequence[str] = ()

    @property
    def options(self) -> dict[str, Any]:
        return {"method": self.method, **dict.fromkeys(self.swept, self.budget)}


def checked_inputs(
    net: pandapowerNet, data: Profiles | Uncertainty, options: Mapping[str, Any], problems: Problems
) -> Inputs:
    """Raises one ``InputError`` with these problems and those that ``run_plan`` would find."""
    if "method" in options:
        problems.append("This study compares several methods. Give methods=[...] in place of method.")
    if options.get("min_autonomy_percent") is not None:
        problems.append("Option min_autonomy_percent does not apply to a study. Give autonomy_curve levels_percent.")
    with problems.collect():
        uncertainty = prepare(net, data, {**options, "method": "deterministic"}).uncertainty
    problems.raise_if_any()
    return Inputs.of(planning_copy(net), uncertainty, options)


def variants(methods: Iterable[str], budgets: Iterable[int], options: Mapping[str, Any]) -> dict[str, Variant]:
    """Each method, and those with an adversary at each budget: "tsso", "aro 0", "aro 10" and so on."""
    names, problems = as_list(methods), Problems()
    unknown = [name for name in names if not is_among(name, ALL_METHODS)]
    problems += [f"methods holds {name!r}. {suggestion(name, ALL_METHODS)}" for name in unknown]
    if any(is_among(name, ADVERSARIAL_METHODS) for name in names):
        with problems.collect():
            levels = checked_budgets(budgets)
        with problems.collect():
            swept = swept_budgets(options)
    problems.raise_if_any()
    found: dict[str, Variant] = {}
    for name in names:
        if name in ADVERSARIAL_METHODS:
            found |= {f"{name} {level}": Variant(name, level, swept) for level in levels}
        else:
            found[name] = Variant(name)
    return found


def swept_budgets(options: Mapping[str, Any]) -> list[str]:
    """The budgets that a study varies: those that the user has not fixed."""
    swept = [name for name in _BUDGETS if name not in options]
    if not swept or options.get("joint_budget") is not None:
        raise InputError("The options fix every budget, and leave the study none to vary. Give budgets=[...] instead.")
    return swept


def checked_budgets(budgets: Iterable[int]) -> list[int]:
    levels = checked_numbers("budgets", budgets, 0)
    if not all(level.is_integer() for level in levels):
        raise InputError(f"budgets is {levels}. Give whole numbers of moves.")
    return [int(level) for level in levels]


def checked_numbers(name: str, given: Iterable[float] | float, lowest: float, highest: float = math.inf) -> list[float]:
    """In ascending order, each once."""
    values = as_list(given)
    if not values or not all(
        isinstance(value, Real) and math.isfinite(value) and lowest <= float(value) <= highest for value in values
    ):
        span = f"from {lowest:g}" + (f" to {highest:g}" if math.isfinite(highest) else "")
        raise InputError(f"{name} is {given!r}. Give one or more numbers {span}.")
    return sorted({float(value) for value in values})
