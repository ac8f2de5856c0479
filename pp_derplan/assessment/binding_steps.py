"""The steps of an AC check that are the worst in some respect."""

from typing import Any

import pandas as pd

from pp_derplan.assessment.ac_check import DIVERGED, worst_first
from pp_derplan.assessment.validation import Validation, is_history
from pp_derplan.model.steps import ZERO_MW

LOADING, LOW, HIGH = "highest loading", "lowest voltage", "highest voltage"
#: Overloaded branches get a case each, unless they share a step. Beyond so many, the cases repeat each other.
_MOST_OVERLOADS = 8
#: A branch without a real rating is loaded to less than this, in percent.
_NO_LOADING = 0.05


def binding_steps(validation: Validation) -> dict[str, Any]:
    """By what makes it critical, each step's label in ``validation.steps``."""
    steps, found = validation.steps[validation.steps.converged], {}
    if len(steps):
        if steps.max_loading_percent.max() >= _NO_LOADING:
            found[LOADING] = steps.max_loading_percent.idxmax()
        if len(validation.buses) > 1:
            found |= {LOW: steps.min_vm_pu.idxmin(), HIGH: steps.max_vm_pu.idxmax()}
        found["highest import"] = steps.import_mw.idxmax()
        if steps.export_mw.max() > ZERO_MW:
            found["highest export"] = steps.export_mw.idxmax()
    keys, broken = list(validation.steps.index.names), worst_first(validation.violations)

    def label(row: pd.Series) -> Any:
        return row["time"] if is_history(validation) else tuple(row[keys])

    overloads = broken[broken.kind == "max_loading_percent"].drop_duplicates(["element", "index"])
    for _, row in overloads.drop_duplicates(keys).head(_MOST_OVERLOADS).iterrows():
        if label(row) not in found.values():
            found[f"overload of {row.element} {row['index']}"] = label(row)
    if len(diverged := broken[broken.kind == DIVERGED]):
        found["no solution"] = label(diverged.iloc[0])
    if len(validation.shedding) and (shed_mw := validation.dispatch["unserved_mw"]).any():
        found["most load shed"] = shed_mw.idxmax()
    return found


def step_text(label: Any) -> str:
    if isinstance(label, tuple):
        return f"step {label[1]} of {label[0]}"
    return f"{label:%Y-%m-%d %H:%M}" if isinstance(label, pd.Timestamp) else str(label)
