"""The options of a planning run, with their defaults and their checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from pp_derplan.arguments import is_among
from pp_derplan.errors import Problems, suggestion
from pp_derplan.profiles.demand_charge import DemandCharge, charges_of, read_charges

#: The paper's.
METHODS = ("deterministic", "tsso", "sro", "aro", "arso", "perfect")
ALL_METHODS = (*METHODS, "history")
ADVERSARIAL_METHODS = ("aro", "arso")
#: Bounds that lie this close are equal to within the solver's tolerances, so they meet any smaller target too.
SOLVER_GAP = 1e-6
#: Options that only change what is shown, or how soon. No digest depends on them.
INCIDENTAL_OPTIONS = ("progress", "threads", "currency")
#: It follows every amount, also in headings and on axes.
_LONGEST_CURRENCY = 12


@dataclass(frozen=True)
class Options:
    """See ``run_plan`` for the meaning of each."""

    method: str = "arso"
    load_budget: int = 10
    pv_budget: int = 10
    joint_budget: int | None = None
    budget_scope: str = "load"
    charge_modes: str = "adaptive"
    storage_cycle: str = "history"
    discount_rate_percent: float = 5
    price_escalation_percent: float = 0
    max_pv_sites: int | None = None
    max_storage_sites: int | None = None
    max_capex: float | None = None
    min_autonomy_percent: float | None = None
    unserved_price_per_mwh: float = 10_000
    curtailment_price_per_mwh: float = 0
    max_curtailment_percent: float | None = None
    count_losses: bool = False
    loss_price_per_mwh: float | None = None
    peak_price_per_mw: float = 0
    peak_period: str = "year"
    #: The arguments of each ``DemandCharge``, as plain data.
    demand_charges: list[dict[str, Any]] | None = None
    max_export_percent: float | None = None
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    max_va_degree: float | None = None
    n_minus_1: bool = False
    outage_min_vm_pu: float | None = None
    outage_max_loading_percent: float | None = None
    enforce_ac: bool = True
    hold_to_history: bool | None = None
    run_control: bool = True
    gap: float = 0.001
    time_limit_s: float | None = 300
    accelerate: bool = True
    solver: str = "highs"
    threads: int | None = None
    progress: bool | None = None
    currency: str | None = None
    #: As given, a function of the model or data. Once a study is prepared, the data of ``model/extra_constraints.py``.
    extra_constraints: Any = None

    @property
    def is_firm(self) -> bool:
        """Whether existing generators must not be curtailed."""
        return self.max_curtailment_percent == 0

    @property
    def charges(self) -> tuple[DemandCharge, ...]:
        """The demand charges that have a price, with ``peak_price_per_mw`` among them."""
        return charges_of(vars(self))

    @property
    def buys_losses(self) -> bool:
        """Whether the losses are part of what the substation imports, in a plan and in its bill."""
        return self.count_losses and self.loss_price_per_mwh is None

    @property
    def plans_in_ac(self) -> bool:
        """Whether the method's own cases have the limits of AC. Those of an adversary have corrected lossless ones."""
        return self.enforce_ac and self.method not in ADVERSARIAL_METHODS

    def max_sites(self, kind: str) -> int | None:
        return getattr(self, f"max_{kind}_sites", None)


#: The options that the first release lacks, and that change nothing at these values.
NEUTRAL = {"loss_price_per_mwh": None, "peak_price_per_mw": 0, "peak_period": "year", "max_export_percent": None}
NEUTRAL |= {"extra_constraints": None, "max_curtailment_percent": None, "count_losses": False}
NEUTRAL |= {"n_minus_1": False, "outage_min_vm_pu": None, "outage_max_loading_percent": None}
NEUTRAL |= {"demand_charges": None, "price_escalation_percent": 0}
_DEFAULTS = {field.name: field.default for field in fields(Options)}
_CHOICES = {"method": ALL_METHODS, "budget_scope": ("load", "system"), "charge_modes": ("adaptive", "fixed")}
_CHOICES |= {"peak_period": ("year", "month"), "storage_cycle": ("history", "day")}
_SWITCHES = ("enforce_ac", "hold_to_history", "run_control", "accelerate", "progress", "count_losses", "n_minus_1")
_WHOLE = ("load_budget", "pv_budget", "joint_budget", "max_pv_sites", "max_storage_sites", "threads")
_POSITIVE = (
    "unserved_price_per_mwh",
    "max_vm_pu",
    "max_loading_percent",
    "outage_max_loading_percent",
    "max_va_degree",
    "time_limit_s",
    "threads",
)
#: Infinity is taken for None in these, which means no limit.
_LIMITS = ("time_limit_s", "max_capex", "max_pv_sites", "max_storage_sites", "max_export_percent", "max_va_degree")
_AT_MOST = {"min_autonomy_percent": 100, "max_curtailment_percent": 100, "gap": 1}


def read_options(given: Mapping[str, Any]) -> Options:
    """Options from keyword arguments. One ``InputError`` lists all that are unknown or out of range."""
    problems = Problems()
    values: dict[str, Any] = {}
    for name, raw in given.items():
        value = raw.item() if isinstance(raw, np.generic) else raw
        if name in _LIMITS and isinstance(value, float) and value == math.inf:
            value = None
        if name not in _DEFAULTS:
            problems.append(f"There is no option {name!r}. {suggestion(name, _DEFAULTS)}")
        elif name == "demand_charges" and value is not None:
            with problems.collect():
                values[name] = read_charges(value)
        elif remedy := _remedy(name, value):
            problems.append(f"Option {name} is {value!r}. {remedy}")
        else:
            values[name] = int(value) if name in _WHOLE and value is not None else value
    if values.get("hold_to_history") is None:
        values["hold_to_history"] = values.get("enforce_ac", _DEFAULTS["enforce_ac"])
    options = Options(**values)
    if options.min_vm_pu is not None and options.max_vm_pu is not None and options.min_vm_pu > options.max_vm_pu:
        problems.append(f"Option min_vm_pu ({options.min_vm_pu}) is above max_vm_pu ({options.max_vm_pu}). Swap them.")
    if options.min_autonomy_percent is not None and is_among(given.get("method", options.method), ADVERSARIAL_METHODS):
        problems.append(
            f"Option min_autonomy_percent does not apply to method {options.method!r}. "
            "Leave it out, or use 'deterministic', 'tsso', 'sro', 'perfect' or 'history'."
        )
    if options.count_losses and is_among(given.get("method", options.method), ADVERSARIAL_METHODS):
        problems.append(
            f"Option count_losses does not apply to method {options.method!r}. "
            "Leave it out, or use 'history', 'deterministic', 'tsso', 'sro' or 'perfect'."
        )
    if options.max_curtailment_percent and is_among(given.get("method", options.method), ADVERSARIAL_METHODS):
        problems.append(
            f"Option max_curtailment_percent can only be 0 under method {options.method!r}. "
            "Give 0, or use 'history', 'deterministic', 'tsso', 'sro' or 'perfect'."
        )
    if options.count_losses and not options.enforce_ac:
        problems.append(
            "Option count_losses needs enforce_ac=True, since the losses are those of AC. Drop one of them."
        )
    problems.raise_if_any()
    return options


def _remedy(name: str, value: Any) -> str | None:
    if value is None and (_DEFAULTS[name] is None or name == "time_limit_s"):
        return None
    if name in _CHOICES:
        return None if isinstance(value, str) and value in _CHOICES[name] else suggestion(value, _CHOICES[name])
    if name in _SWITCHES:
        return None if isinstance(value, bool) else "Give True or False."
    if name == "currency":
        is_short = isinstance(value, str) and value.isprintable() and value.strip() and len(value) <= _LONGEST_CURRENCY
        return None if is_short else f"Give a code or sign such as 'EUR', of up to {_LONGEST_CURRENCY} characters."
    if name == "extra_constraints":
        return None if callable(value) or isinstance(value, list) else "Give a function that adds them to a model."
    if name == "solver":
        return None if isinstance(value, str) else "Give a solver's name, such as 'highs'."
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        return "Give a finite number."
    number = float(value)
    if name == "price_escalation_percent":
        return None if -100 < number <= 100 else "Give a yearly change above -100, and of at most 100."
    if name in _POSITIVE and number <= 0:
        return "Give a number above 0."
    if number < 0:
        return "It cannot be negative: give 0 or more."
    if name in _WHOLE and not number.is_integer():
        return "Give a whole number."
    return f"Give at most {_AT_MOST[name]}." if number > _AT_MOST.get(name, math.inf) else None
