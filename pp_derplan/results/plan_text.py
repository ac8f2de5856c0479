"""A plan in words, for the terminal and for notebooks."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from pp_derplan.results.curtailment_text import on_curtailment
from pp_derplan.results.limits import LIMIT_WORDS

if TYPE_CHECKING:
    from pp_derplan.results.plan import Plan

STATUS_WORDS = {
    "optimal": "optimal",
    "stalled": "stalled: the gap stopped closing before it met its target",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
}
#: The rows of shedding that a summary shows.
_SHOWN = 5


def as_text(plan: "Plan") -> str:
    lines = [title(plan), *(f"WARNING: {warning}" for warning in warnings(plan)), ""]
    for name, table in _tables(plan):
        lines += (
            [f"{name}:", table.to_string(float_format="{:.4g}".format), ""] if len(table) else [f"{name}: none", ""]
        )
    lines += [f"{label:<18}{text}" for label, text in _facts(plan)]
    return "\n".join(lines + (["", "Notes:", *(f"- {note}" for note in plan.notes)] if plan.notes else []))


def as_html(plan: "Plan") -> str:
    parts = [f"<h4>{escape(title(plan))}</h4>"]
    parts += [f'<p style="color:#b00020"><b>Warning:</b> {escape(warning)}</p>' for warning in warnings(plan)]
    for name, table in _tables(plan):
        parts.append(
            f"<p><b>{name}</b></p>{table.to_html(float_format='{:.4g}'.format)}"
            if len(table)
            else f"<p><b>{name}</b>: none</p>"
        )
    rows = (f'<tr><th>{label}</th><td style="text-align:left">{escape(text)}</td></tr>' for label, text in _facts(plan))
    return "".join([*parts, "<table>", *rows, "</table>", *(f"<p>Note: {escape(note)}</p>" for note in plan.notes)])


def title(plan: "Plan") -> str:
    options = plan.options
    budgets = {"aro": ["load_budget", "pv_budget"], "arso": ["load_budget"]}.get(plan.method, [])
    if budgets and options["joint_budget"] is not None:
        budgets = ["joint_budget"]
    return ", ".join(
        [f"Plan by {plan.method}", *(f"{name} {options[name]}" for name in budgets), STATUS_WORDS[plan.status]]
    )


def warnings(plan: "Plan") -> list[str]:
    """What nobody who reads the plan may miss."""
    found = []
    if len(plan.shedding):
        worst = plan.shedding.nlargest(_SHOWN, "unserved_mw")
        places = "; ".join(
            f"{row.unserved_mw:.3g} MW of {row.element} {row.index} at bus {row.bus} in step {row.step} of {row.case} "
            f"(binding: {row.limit})"
            for row in worst.itertuples(index=False)
        )
        found.append(
            f"The plan sheds load, {plan.unserved_mwh:,.4g} MWh a year. The most: {places}. See plan.shedding."
        )
    if len(unkept := plan.unkept_limits):
        limits = [f"the {LIMIT_WORDS[row.limit]} {row.element} {row.index}" for row in unkept.itertuples(index=False)]
        more = f" and {len(limits) - _SHOWN} more limits" if len(limits) > _SHOWN else ""
        found.append(
            f"No design was found that keeps {', '.join(limits[:_SHOWN])}{more} in every step. The plan is made for "
            "the other limits, and breaks these no further than the net does without it. See plan.unkept_limits. "
            "Widen them, or change the slack's vm_pu, a tap, a shunt or a fixed injection."
        )
    if plan.holds_in_ac is None and plan.options["enforce_ac"]:
        found.append("The time ran out before the plan was checked in AC. Call validate_plan, or raise time_limit_s.")
    if plan.holds_in_ac is False:
        found.append("The plan does not hold in AC. validate_plan lists the violations.")
    return found


def _tables(plan: "Plan") -> list[tuple[str, pd.DataFrame]]:
    return [("PV", plan.pv.rename_axis("candidate")), ("Storage", plan.storage.rename_axis("candidate"))]


def _facts(plan: "Plan") -> list[tuple[str, str]]:
    ac = {None: "not checked", True: "holds in its own cases", False: "FAILS"}[plan.holds_in_ac]
    if len(plan.corrections):
        ac += f"; {len(plan.corrections)} limits corrected, for {plan.correction_cost:,.0f} a year"
    where = ", in the worst case found" if len(plan.worst_case) else ""
    return [
        (
            "Yearly cost",
            f"{plan.cost:,.0f} = {plan.investment_cost:,.0f} investment + {plan.operating_cost:,.0f} operation{where}",
        ),
        ("Proven bounds", f"{plan.lower_bound:,.0f} to {plan.upper_bound:,.0f}, a gap of {100 * plan.gap:.3f} %"),
        ("Overnight cost", f"{plan.capex:,.0f}"),
        ("Autonomy", f"{plan.autonomy_percent:.1f} %"),
        ("Unserved", f"{plan.unserved_mwh:,.1f} MWh a year"),
        ("Curtailed", f"{plan.curtailed_mwh:,.1f} MWh a year of existing generation"),
        *(("", text) for text in on_curtailment(plan.pv_curtailment)),
        ("AC power flow", ac),
    ]
