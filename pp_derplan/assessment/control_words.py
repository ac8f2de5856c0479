"""What a result says of the control that it was operated by."""

from pp_derplan.assessment.history import History
from pp_derplan.operation.control.forecaster import PUBLISHED_HOUR
from pp_derplan.operation.control.schedule import FORECAST, FORESIGHT, SELF_CONSUMPTION
from pp_derplan.operation.waiting import waiting_loads
from pp_derplan.resources.storage import KIND as BATTERY

#: Each control, as in "operated ...".
NAMES = {FORESIGHT: "with foresight", FORECAST: "by forecast", SELF_CONSUMPTION: "for self-consumption"}
_KNOWS = {
    FORECAST: "Batteries and flexible loads know the load and sun so far, the prices of today and from "
    f"{PUBLISHED_HOUR}:00 those of tomorrow, and the plan's peaks. They forecast from past days.",
    SELF_CONSUMPTION: "Batteries store what would be exported, and cover what would be imported. No load waits.",
}


def under_control(control: str) -> str:
    """What a headline adds, unless the control is the usual one."""
    return "" if control == FORESIGHT else f", controlled {NAMES[control]}"


def on_control(history: History) -> list[str]:
    operator, control = history.operator, history.control
    has_battery = len(operator.sites[BATTERY]) > 0
    if control == FORESIGHT or not (has_battery or waiting_loads(operator.feeder, history.profiles.step_hours)):
        return []
    start = (
        " A battery starts at its set level, or else in the middle of its band, and need not return there. The change "
        "in its energy is billed at the mean price."
    )
    notes = [_KNOWS[control] + start * has_battery]
    if control == FORECAST and history.has_unplanned_peaks:
        notes.append("Where no plan gives a peak for a period, the control aims at one that it could have held lately.")
    if operator.options.max_curtailment_percent:
        notes.append("What max_curtailment_percent allows is still shared out with knowledge of the whole history.")
    return notes
