"""The program's keys in words, for a reader who has never seen the program."""

import re
from typing import Any

from pp_derplan.money import money_label
from pp_derplan.resources.sites import KINDS

_PROFILED = {"load": "load", "sgen": "generation", "storage": "storage"}
#: By key, its name and its unit. ¤ stands for the currency.
_TERMS = {
    # Options
    "method": ("method", ""),
    "load_budget": ("number of steps in which a load may deviate", ""),
    "pv_budget": ("number of steps in which the sun may deviate", ""),
    "joint_budget": ("number of deviations in a day", ""),
    "budget_scope": ("way in which loads deviate", ""),
    "charge_modes": ("choice between charging and discharging", ""),
    "storage_cycle": ("stored energy at midnight", ""),
    "discount_rate_percent": ("interest rate", "%"),
    "price_escalation_percent": ("yearly rise of prices", "%"),
    "max_pv_sites": ("limit on the number of PV sites", ""),
    "max_storage_sites": ("limit on the number of battery sites", ""),
    "max_capex": ("investment budget", "¤"),
    "extra_constraints": ("extra constraints", ""),
    "min_autonomy_percent": ("required autonomy", "%"),
    "unserved_price_per_mwh": ("value of shed load", "¤ per MWh"),
    "curtailment_price_per_mwh": ("price of curtailing existing plants", "¤ per MWh"),
    "loss_price_per_mwh": ("price of losses", "¤ per MWh"),
    "peak_price_per_mw": ("demand charge", "¤ per MW"),
    "peak_period": ("period of the demand charge", ""),
    "demand_charges": ("demand charges", ""),
    "max_export_percent": ("feed-in cap", "% of new PV"),
    "min_vm_pu": ("lowest voltage", "pu"),
    "max_vm_pu": ("highest voltage", "pu"),
    "max_loading_percent": ("highest loading", "%"),
    "max_va_degree": ("largest voltage angle", "degrees"),
    "n_minus_1": ("supply in any single outage", ""),
    "outage_min_vm_pu": ("lowest voltage in an outage", "pu"),
    "outage_max_loading_percent": ("highest loading in an outage", "%"),
    "enforce_ac": ("limits as in AC power flow", ""),
    "count_losses": ("losses counted in the plan", ""),
    "max_curtailment_percent": ("most that an existing generator may lose", "%"),
    "hold_to_history": ("check on every recorded day", ""),
    "run_control": ("automatic tap control", ""),
    "gap": ("target gap", ""),
    "time_limit_s": ("time limit", "s"),
    "accelerate": ("accelerated search", ""),
    "solver": ("solver", ""),
    # Data
    "price_per_mwh": ("import price", "¤ per MWh"),
    "export_price_per_mwh": ("export price", "¤ per MWh"),
    "pv_pu": ("PV profile", ""),
    **{f"{table}_p_mw": (f"{noun} profile", "") for table, noun in _PROFILED.items()},
    "load_growth_percent": ("load growth", "%"),
    # Limits of the net
    "forward_mva": ("rating", "MVA"),
    "reverse_mva": ("rating in reverse flow", "MVA"),
    "max_p_mw": ("highest power", "MW"),
    "min_p_mw": ("lowest power", "MW"),
    "max_q_mvar": ("highest reactive power", "Mvar"),
    "min_q_mvar": ("lowest reactive power", "Mvar"),
    # Candidates and upgrades
    "min_size_mw": ("smallest size", "MW"),
    "capex": ("price", "¤"),
    "capex_per_mw": ("price of power", "¤ per MW"),
    "length_km": ("length", "km"),
    "capex_per_km": ("price of length", "¤ per km"),
    "fixed_capex": ("fixed price", "¤"),
    "lifetime_years": ("lifetime", "years"),
    "fade_percent_per_year": ("yearly fade", "%"),
    "om_percent": ("yearly upkeep", "% of the price"),
    "op_cost_per_mwh": ("operating cost", "¤ per MWh"),
    "min_power_factor": ("lowest power factor", ""),
    "q_at_night": ("reactive power at night", ""),
    **{column: term for kind in KINDS for column, term in kind.terms.items()},
}
METHOD_NAMES = {
    "deterministic": "one average day",
    "tsso": "two-stage stochastic",
    "sro": "static robust",
    "aro": "adaptive robust",
    "arso": "adaptive robust stochastic",
    "perfect": "perfect information",
    "history": "every recorded day",
}
_VALUES = {
    "method": METHOD_NAMES,
    "budget_scope": {"load": "each by itself", "system": "all together"},
    "charge_modes": {"adaptive": "once the day is known", "fixed": "in advance"},
    "storage_cycle": {"history": "runs on into the next day", "day": "is as at the day's start"},
}
TABLE_NAMES = {
    "trafo": "transformer",
    "trafo3w": "three-winding transformer",
    "ext_grid": "grid connection",
    "sgen": "generator",
}
_PHRASES = {
    **{key: f"the {name}" for key, (name, _) in _TERMS.items() if "_" in key},
    **TABLE_NAMES,
    "the plan of method history": "a plan made for the recorded days",
    "more in the table pv_curtailment": "more",
    "runpp's": "pandapower's",
}
#: Not where it is part of a file's name or of a path such as net.trafo, which the reader may have to look up.
_KEY = re.compile(rf"(?<![\w./'\"-])({'|'.join(sorted(_PHRASES, key=len, reverse=True))})(?![\w/=-]|\.\w)")


def label(key: str, currency: str | None = None) -> str:
    """A row's heading, with the unit. A key that has no words is only spaced out."""
    name, unit = _TERMS.get(key, (key.replace("_", " "), ""))
    return money_label(capitalised(name), unit.replace("¤", currency or "").strip())


def value_text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key in ("extra_constraints", "demand_charges"):
        return ", ".join(each["name"] for each in value)
    if key == "gap":
        return f"{100 * value:g} %"
    return _VALUES.get(key, {}).get(value, value) if isinstance(value, str) else f"{value:,.10g}"


def in_words(message: str) -> str:
    """One of the program's messages, with its keys spelled out."""

    def spelled(match: re.Match[str]) -> str:
        before, words = message[: match.start()], _PHRASES[match[1]]
        if before.lower().endswith(("the ", "its ", "a ", "an ", "no ", "'s ", "their ")):
            return words.removeprefix("the ")
        return capitalised(words) if not before or before.endswith(". ") else words

    return _KEY.sub(spelled, message)


def without_study_key(source: str) -> str:
    """Of a study file's note, only the keys at its two ends: the rest quotes the user's files."""
    headed = re.sub(r"^profiles\.(\w+)(?=:)", lambda match: label(match[1]).partition(",")[0], source)
    return headed.replace("with its p_mw as the peak.", "with its power in the net as the peak.")


def capitalised(text: str) -> str:
    """Unlike ``str.capitalize``, it leaves "PV" and names as they are."""
    return text[:1].upper() + text[1:]


def lowered(text: str) -> str:
    return text[:1].lower() + text[1:]
