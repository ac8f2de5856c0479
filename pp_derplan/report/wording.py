"""Numbers, elements and times as a reader expects them. All of it is plain text, which the template escapes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.money import money
from pp_derplan.plan.plan import Plan
from pp_derplan.plotting.units import DisplayUnit, rounded


def money_text(value: float, plan: Plan) -> str:
    return money(value, plan.currency) if abs(value) < float("inf") else "unknown"


def power(p_mw: float) -> str:
    return DisplayUnit.suiting(p_mw).power_text(p_mw)


def energy(e_mwh: float) -> str:
    return DisplayUnit.suiting(e_mwh).energy_text(e_mwh)


def percent(value: float) -> str:
    return f"{rounded(round(value, 4))} %"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def element(net: pandapowerNet, table: str, index: int) -> str:
    """Such as "bus 7 (Mill Lane)". A name that only repeats the index is left out."""
    rows = net.get(table)
    name = rows["name"].get(index) if isinstance(rows, pd.DataFrame) and "name" in rows else None
    if pd.isna(name) or str(name).strip().lower() in ("", str(index), f"{table} {index}"):
        return f"{table} {index}"
    return f"{table} {index} ({name})"


def when(row: Any, plan: Plan) -> str:
    """Of a row of violations or of shedding."""
    if "time" in row:
        return f"{row['time']:%Y-%m-%d %H:%M}"
    is_added = plan.method != "history" and row["case"].endswith("of the history")
    # Days that joined the study have the data's own step, which a saved plan does not know.
    if (days := plan.uncertainty.history if is_added else plan.uncertainty.days) is None:
        return f"{row['case']}, step {row['step']}"
    hours, minutes = divmod(round(60 * row["step"] * days.step_hours), 60)
    return f"{row['case']}, {hours:02}:{minutes:02}"
