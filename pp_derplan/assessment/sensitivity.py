"""How the net present value of a fixed design moves with each of the inputs that nobody knows."""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import require_flag
from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan
from pp_derplan.errors import InputError, PlanningWarning, checked_each
from pp_derplan.notes import unsaid
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.options import Options
from pp_derplan.plan.design import PlanLike, as_design
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty.generation import GenerationGrowth

#: One number for that much less and more, or (low, high). None leaves the input out.
Change = float | Sequence[float] | None
#: The keywords, each the name of an input and the unit of its change.
CHANGES = (
    "price_percent",
    "demand_charge_percent",
    "load_percent",
    "yield_percent",
    "capex_percent",
    "discount_rate_points",
)
COLUMNS = ["unit", "low", "high", "npv_low", "npv", "npv_high", "swing"]


def sensitivity(
    net: pandapowerNet,
    plan: PlanLike,
    profiles: Profiles,
    *,
    price_percent: Change = 20,
    demand_charge_percent: Change = 20,
    load_percent: Change = 10,
    yield_percent: Change = 10,
    capex_percent: Change = 20,
    discount_rate_points: Change = 2,
    load_growth_percent: float = 0,
    generation_growth_percent: GenerationGrowth | None = 0,
    control: str = FORESIGHT,
    count_shedding: bool = True,
    on_start: Callable[[str], object] | None = None,
) -> pd.DataFrame:
    """The net present value of a plan or a design when one input moves at a time. The net is not changed.

    The design stays as it is. For the first four inputs it is operated anew, beside building nothing, so the whole
    takes up to nine times as long as ``evaluate_plan``. An input that the study does not have is left out.

    Each change is one number, for that much less and more; or ``(low, high)``, such as ``(-10, 30)``; or None.

    Args:
        price_percent: Of the prices of import, export and losses together.
        demand_charge_percent: Of the price of every demand charge.
        load_percent: Of the loads, on top of ``load_growth_percent``.
        yield_percent: Of ``pv_pu``, which existing PV without a profile of its own follows too.
        capex_percent: Of all overnight costs, and with them of upkeep and replacements.
        discount_rate_points: In percentage points. The rate does not fall below 0.
        load_growth_percent: As in ``evaluate_plan``, and so are ``generation_growth_percent`` and ``control``.
        count_shedding: Whether avoided shedding counts, as in ``npv``, or not, as in ``npv_without_shedding``.
        on_start: Is called with each input's name before that is moved.

    Returns:
        A row for each input, the widest ``swing`` first: the changes ``low`` and ``high`` in their ``unit``, and
        ``npv_low``, ``npv`` and ``npv_high``. ``plotting.plot_sensitivity`` draws it.
    """
    given = price_percent, demand_charge_percent, load_percent, yield_percent, capex_percent, discount_rate_points
    changes = checked_changes(dict(zip(CHANGES, given, strict=True)))
    require_flag("count_shedding", count_shedding)
    if not (on_start is None or callable(on_start)):
        raise InputError(f"on_start is {on_start!r:.60}. Give a function that takes a name, or leave it out.")
    base = evaluate_plan(
        net,
        plan,
        profiles,
        load_growth_percent=load_growth_percent,
        generation_growth_percent=generation_growth_percent,
        control=control,
    )
    if math.isnan(base.capex):
        raise InputError("The design's cost is unknown, so it has no net present value. Give each site its capex.")
    moved, rows = _Moved(net, plan, base, count_shedding), {}
    npv = moved.npv_of(base)
    for key, (low, high) in changes.items():
        name, _, unit = key.rpartition("_")
        if not moved.has(name):
            continue
        if on_start is not None:
            on_start(name)
        if name == "discount_rate":
            low, high = (max(points, -moved.options.discount_rate_percent) + 0.0 for points in (low, high))
        npv_low, npv_high = (moved.npv(name, change) if change else npv for change in (low, high))
        swing = max(npv_low, npv, npv_high) - min(npv_low, npv, npv_high)
        rows[name] = [unit, low, high, npv_low, npv, npv_high, swing]
    for text in moved.doubts:
        warnings.warn(text, PlanningWarning, stacklevel=2)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS).rename_axis("input")
    table = table.sort_values("swing", ascending=False, kind="stable")
    table.attrs["currency"] = base.currency
    return table


def checked_changes(given: dict[str, object]) -> dict[str, tuple[float, float]]:
    """By keyword, the low and the high change of each input that is to move."""
    pairs = checked_each(lambda item: _low_and_high(*item), given.items())
    return {key: pair for key, pair in zip(given, pairs, strict=True) if any(pair)}


def _low_and_high(key: str, given: object) -> tuple[float, float]:
    def is_number(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

    pair = (0, 0) if given is None else (-given, given) if is_number(given) else given  # type: ignore[operator]
    if isinstance(pair, list | tuple) and len(pair) == 2 and all(map(is_number, pair)) and -100 < pair[0] <= pair[1]:
        return float(pair[0]), float(pair[1])
    raise InputError(
        f"{key} is {given!r:.60}. Give a number from 0 to below 100, or a low and a high change above -100."
    )


class _Moved:
    """A study with one input moved."""

    def __init__(self, net: pandapowerNet, plan: PlanLike, base: Evaluation, counts_shedding: bool) -> None:
        self._net, self._plan, self._base, self._counts_shedding = net, plan, base, counts_shedding
        self._options = as_design(plan).options
        self.options = Options(**self._options)
        #: A sentence on each case in which the net fares worse, so that its value is not like for like.
        self.doubts: list[str] = []

    def npv_of(self, evaluation: Evaluation) -> float:
        return evaluation.npv if self._counts_shedding else evaluation.npv_without_shedding

    def has(self, name: str) -> bool:
        profiles, options = self._base.profiles, self.options
        has_price = profiles.price_per_mwh.any() or profiles.export_price_per_mwh.any() or options.loss_price_per_mwh
        lacks = {
            "price": not has_price,
            "demand_charge": not options.charges,
            "yield": not profiles.pv_pu.any(axis=None),
        }
        return not lacks.get(name, False)

    def npv(self, name: str, change: float) -> float:
        base, factor, rate_percent = self._base, 1 + change / 100, self.options.discount_rate_percent
        assets, benefit = base._returns_on[self._counts_shedding]
        if name == "discount_rate":
            return assets.npv(benefit, rate_percent + change)
        if name == "capex":
            dearer = replace(assets, capex=assets.capex * factor, upkeep_per_year=assets.upkeep_per_year * factor)
            return dearer.npv(benefit, rate_percent)
        growth = base.load_growth_percent
        growth = (100 + growth) * factor - 100 if name == "load" else growth
        # What is doubtful about the inputs has been said for the unmoved ones.
        with unsaid():
            evaluation = evaluate_plan(
                self._net,
                self._with_prices(name, factor),
                self._scaled(name, factor),
                load_growth_percent=growth,
                load_growth_factors=base.validation.load_growth_factors,
                generation_growth_percent=base.validation.generation_growth_percent,
                control=base.control,
            )
        if (n_steps := evaluation.validation.n_violating_steps) > base.validation.n_violating_steps:
            case = f"{name.replace('_', ' ')} at {change:+g} %"
            self.doubts.append(f"With the {case}, the plan breaks limits in AC in {n_steps:,} of the steps.")
        return self.npv_of(evaluation)

    def _scaled(self, name: str, factor: float) -> Profiles:
        profiles = self._base.profiles
        scaled = {"price": ("price_per_mwh", "export_price_per_mwh"), "yield": ("pv_pu",)}.get(name, ())
        tables = profiles._tables()
        return profiles._with_tables(tables | {key: tables[key] * factor for key in scaled})

    def _with_prices(self, name: str, factor: float) -> PlanLike:
        options = dict(self._options)
        if name == "price" and options["loss_price_per_mwh"] is not None:
            options["loss_price_per_mwh"] *= factor
        if name == "demand_charge":
            options["peak_price_per_mw"] *= factor
            charges = [own | {"price_per_mw": own["price_per_mw"] * factor} for own in options["demand_charges"] or ()]
            options["demand_charges"] = charges or None
        if isinstance(self._plan, Plan):
            return replace(self._plan, options=options)
        design = copy.copy(as_design(self._plan))
        design.options = options
        return design
