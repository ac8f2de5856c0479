"""A validation in words."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_derplan.results.ac_check import DIVERGED
from pp_derplan.results.curtailment_text import on_curtailment
from pp_derplan.results.summary import Summary, energy_text

if TYPE_CHECKING:
    from pp_derplan.results.validation import Validation

_WORDS = {
    "min_vm_pu": ("The voltage is too low", "pu"),
    "max_vm_pu": ("The voltage is too high", "pu"),
    "max_loading_percent": ("A branch is overloaded", "%"),
    "max_p_mw": ("The substation's power is too high", "MW"),
    "min_p_mw": ("The substation's power is too low", "MW"),
    "max_q_mvar": ("The substation's reactive power is too high", "Mvar"),
    "min_q_mvar": ("The substation's reactive power is too low", "Mvar"),
}


def summarise(validation: "Validation") -> Summary:
    steps, baseline = validation.steps, validation.baseline
    scope = "the history" if isinstance(steps.index, pd.DatetimeIndex) else "the plan's own cases"
    verdict = "all limits hold" if validation.ok else f"FAILS in {validation.n_violating_steps:,} of them"
    if validation.ok and len(validation.shedding):
        verdict += ", but only because load is shed"
    columns = {"nothing built": validation} if baseline is None else {"plan": validation, "nothing built": baseline}
    notes = [f"The extremes are runpp's own results, from {_steps(steps.confirmed.sum())}."]
    if not all(column.steps.converged.all() for column in columns.values()):
        notes.append("Voltages, loadings and losses leave out the steps that diverged.")
    notes += on_curtailment(validation.pv_curtailment) + on_reoperation(validation)
    if baseline is not None and (validation.violations.kind != DIVERGED).any():
        notes.append("The operation comes from the lossless model. Where that runs up to a limit, AC can be past it.")
    notes.append("With nothing built, no load is shed and no generation curtailed.")
    return Summary(
        f"AC power flow of {len(steps):,} steps of {scope}: {verdict}",
        warnings(validation),
        pd.DataFrame({name: _figures(column) for name, column in columns.items()}),
        notes,
    )


def warnings(validation: "Validation") -> list[str]:
    found = [_violated(str(kind), rows) for kind, rows in validation.violations.groupby("kind")]
    shedding = validation.shedding
    if len(shedding):
        worst = shedding.loc[shedding.unserved_mw.idxmax()]
        amount = f"{energy_text(validation.unserved_mwh)} MWh a year"
        found.append(
            f"LOAD IS SHED in {_steps(count_steps(shedding))}, "
            f"{amount if validation.unserved_mwh else 'all in cases that do not count toward the yearly figures'}. "
            f"The most: {worst.unserved_mw:.3g} MW of {worst.element} {worst['index']} at bus {worst.bus}, "
            f"{_when(worst)} (binding: {worst.limit}). The table shedding lists all."
        )
    return found


def on_reoperation(validation: "Validation") -> list[str]:
    if not (count := len(validation.reoperated_days)):
        return []
    days = "1 day was" if count == 1 else f"{count:,} days were"
    return [f"{days} operated again within tighter limits, because the cheapest lossless operation broke one in AC."]


def count_steps(rows: pd.DataFrame) -> int:
    """The different steps in a table of violations or of shedding."""
    return len(rows[["case", "step"] if "case" in rows else ["step"]].drop_duplicates())


def _violated(kind: str, rows: pd.DataFrame) -> str:
    if kind == DIVERGED:
        return f"The power flow diverges in {_steps(len(rows))}, first {_when(rows.iloc[0])}."
    words, unit = _WORDS[kind]
    worst = rows.loc[(rows.value - rows.limit).abs().idxmax()]
    return (
        f"{words} in {_steps(count_steps(rows))}. The worst: {worst.value:.6g} {unit} against {worst.limit:.6g} {unit} "
        f"at {worst.element} {worst['index']}, {_when(worst)}."
    )


def _steps(count: int) -> str:
    return "1 step" if count == 1 else f"{count:,} steps"


def _when(row: Any) -> str:
    return f"on {row['time']:%Y-%m-%d at %H:%M}" if "time" in row else f"in step {row['step']} of {row['case']}"


def _figures(validation: "Validation") -> dict[str, str]:
    return {
        "Lowest voltage, pu": f"{validation.min_vm_pu:.4f}",
        "Highest voltage, pu": f"{validation.max_vm_pu:.4f}",
        "Highest loading, %": f"{validation.max_loading_percent:.1f}",
        "Steps with a violation": f"{validation.n_violating_steps:,}",
        "Losses, MWh a year": energy_text(validation.losses_mwh),
        "Unserved load, MWh a year": energy_text(validation.unserved_mwh),
        "Existing generation curtailed, MWh a year": energy_text(validation.curtailed_mwh),
        "New PV curtailed, MWh a year": energy_text(validation.pv_curtailed_mwh),
        "Of that, for a network limit": energy_text(validation.pv_curtailment.curtailed_mwh.sum()),
    }
