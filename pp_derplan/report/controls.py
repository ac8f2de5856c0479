"""What the plan saves under a control that a site could run, beside the ideal."""

import math

import pandas as pd

from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.evaluation_words import is_a_loss
from pp_derplan.money import money, money_label
from pp_derplan.operation.control.schedule import FORECAST, FORESIGHT, SELF_CONSUMPTION
from pp_derplan.plan.plan import Plan
from pp_derplan.report.evidence import Evidence, needs_control
from pp_derplan.report.parts import Block, ReportTable, numeric_from
from pp_derplan.report.wording import counted, energy, money_text, power

_ROWS = {FORESIGHT: "With foresight", FORECAST: "By forecast", SELF_CONSUMPTION: "For self-consumption"}
_MEANING = (
    "With foresight, the control knows the whole history, so no real one saves more. By forecast, it knows the load "
    "and sun so far, the published prices and the plan's peaks, and forecasts from past days: a site could run that. "
    "A better forecast would save more."
)
#: Less than a kWh a year of shed load is the solver's rounding.
_NO_SHEDDING_MWH = 1e-3


def _ideal_and_real(evidence: Evidence) -> tuple[pd.Series, pd.Series] | None:
    table = evidence.controls
    return None if table is None or FORECAST not in table.index else (table.loc[FORESIGHT], table.loc[FORECAST])


def _outcome(savings: float, plan: Plan) -> str:
    return f"{'loses' if is_a_loss(savings) else 'saves'} {money_text(abs(savings), plan)} a year"


def control_alerts(evidence: Evidence) -> list[tuple[str, str]]:
    """What holds only with foresight, each as a headline and a sentence."""
    if (rows := _ideal_and_real(evidence)) is None:
        return []
    (ideal, real), plan, found = rows, evidence.plan, []
    if is_a_loss(real.savings_without_shedding) and not is_a_loss(ideal.savings_without_shedding):
        text = f"Controlled by forecast, it {_outcome(real.savings_without_shedding, plan)}."
        found.append(("The plan pays only with foresight.", text))
    elif is_a_loss(real.battery_earnings - real.battery_cost) and ideal.battery_earnings >= ideal.battery_cost:
        earned, cost = (money_text(amount, plan) for amount in (real.battery_earnings, real.battery_cost))
        text = f"Controlled by forecast, they earn {earned} a year, and they cost {cost}."
        found.append(("The batteries pay only with foresight.", text))
    faults = []
    if real.unserved_mwh > ideal.unserved_mwh + _NO_SHEDDING_MWH:
        faults.append(f"{energy(real.unserved_mwh - ideal.unserved_mwh)} more of load is shed a year")
    if (n_steps := int(real.n_violating_steps - ideal.n_violating_steps)) > 0:
        faults.append(f"limits are broken in {counted(n_steps, 'more step')}")
    if faults:
        found.append(("The net counts on foresight.", f"Controlled by forecast, {', and '.join(faults)}."))
    return found


def on_control(evidence: Evidence) -> str:
    """What follows the first page's one saving: the control that it counts on."""
    if (evaluation := evidence.evaluation) is None or not needs_control(evaluation, evidence.plan):
        return ""
    if evaluation.control != FORESIGHT:
        return under_control(evaluation.control)
    if (rows := _ideal_and_real(evidence)) is not None:
        ideal, real = (row.savings_without_shedding for row in rows)
        if 0 < real <= ideal:
            return f"; with foresight, of which a control by forecast keeps {100 * real / ideal:.0f} %"
    return "; with foresight, which no real control has"


def control_answer(evidence: Evidence) -> dict[str, str]:
    if (rows := _ideal_and_real(evidence)) is None:
        return {}
    (ideal, real), plan = rows, evidence.plan
    with_forecast, with_foresight = (_outcome(row.savings_without_shedding, plan) for row in (real, ideal))
    text = f"Controlled by forecast, as a site could be, the plan {with_forecast}. With foresight it {with_foresight}."
    if math.isfinite(real.kept_percent + real.break_even_percent):
        text += (
            f" The batteries then earn {real.kept_percent:z.0f} % of the ideal, and break even at "
            f"{real.break_even_percent:.0f} %."
        )
    return {"And without foresight?": text}


def control_chapter(evidence: Evidence) -> list[Block]:
    if (table := evidence.controls) is None:
        return []
    cells = {"Plan saves": [money(amount, None) for amount in table.savings_without_shedding]}
    note = "The plan's savings are after its costs."
    if table.battery_cost.any() or table.battery_earnings.any():
        cells["Batteries earn"] = [money(amount, None) for amount in table.battery_earnings]
        cells["Batteries cost"] = [money(amount, None) for amount in table.battery_cost]
        note += " The batteries earn what a year would cost more without them, with any shed load at its value."
    if table.kept_percent.notna().all():
        cells["Of the ideal"] = [f"{share:z.0f} %" for share in table.kept_percent]
    cells["Highest import"] = list(map(power, table.peak_mw))
    if table.unserved_mwh.any():
        cells["Load shed"] = list(map(energy, table.unserved_mwh))
    if table.n_violating_steps.any():
        cells["Steps beyond a limit"] = [f"{count:,}" for count in table.n_violating_steps]
    columns = ["Control", *cells]
    rows = [[_ROWS[control], *row] for control, *row in zip(table.index, *cells.values(), strict=True)]
    caption = money_label("A year under each control", evidence.plan.currency)
    return [_MEANING, ReportTable(caption, columns, rows, numeric_from(1, columns), note)]
