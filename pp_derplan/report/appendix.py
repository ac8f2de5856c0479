"""The report's account of what was assumed and given."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.table import Table
from pp_derplan.money import money_label
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.plan.cost_words import day_noun, weighs_growths
from pp_derplan.plan.plan import Plan, chosen
from pp_derplan.plan.tariff_words import on_tariff, on_waiting
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.report.tables import ReportTable, corrections, shortened
from pp_derplan.report.wording import counted, listed, money_text, percent
from pp_derplan.resources.reactive import gives_q
from pp_derplan.resources.upgrade_rows import COSTS
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.bands import by_day
from pp_derplan.uncertainty.growth import on_factors

_METHODS = {
    "deterministic": "The plan is made for one average day. It allows for no uncertainty.",
    "tsso": "The plan is chosen for its expected cost over the representative days (two-stage stochastic "
    "optimisation).",
    "sro": "The plan is made for a day with every load at the top of its band and the sun at the bottom of its own "
    "(static robust optimisation).",
    "aro": "The plan is chosen for its cost on the worst day that the budgets allow for loads and sun (adaptive robust "
    "optimisation).",
    "arso": "The plan is chosen for its cost under the worst loads that the budget allows, averaged over the sun and "
    "prices of the representative days (adaptive robust stochastic optimisation).",
    "perfect": "The plan is made for the representative days in a row, all known in advance (perfect information).",
    "history": "The plan is chosen for its mean cost over every day of the history, each with its own loads, sun and "
    "prices.",
}
#: How a plan was computed, which has no bearing on it.
_INCIDENTAL = ("progress", "threads")


def assumptions(plan: Plan) -> list[str]:
    uncertainty = plan.uncertainty
    found = [_METHODS[plan.method]]
    if plan.method in ADVERSARIAL_METHODS:
        found.append(_budgets(plan))
    if plan.method != "history" and len(uncertainty.load_band.mean.columns):
        found.append(f"The load band covers the total load in {uncertainty.coverage_percent:.1f} % of the history.")
    if plan.added_days:
        found.append(
            f"{counted(len(plan.added_days), 'day')} of the history joined the study, because the plan would have shed "
            f"load or broken a limit in AC there: {listed(plan.added_days)}. Each counts as recorded, at its own share "
            "of the history."
        )
    return [
        *found,
        " ".join([_growth(plan), *on_factors(uncertainty.load_growth_factors)]),
        *on_tariff(plan.options),
        *on_waiting(plan.flexible_loads.load.tolist()),
        "All customers below a substation share one bill.",
        _ac_correction(plan),
        "The plan keeps a few sample days as its own cases: the hardest and some ordinary ones, at the expected growth."
        if plan.method == "history"
        else "The plan's own cases are the days that it was costed on, the representative days as recorded and, where "
        "there is a budget, each step's highest and lowest load.",
        f"Planning works in steps of {uncertainty.step_hours:g} h. Each day is operated with foresight of its loads, "
        "sun and prices; a real controller knows less, and saves less.",
        f"The net is balanced and radial, with switches as they stand. {_power_factor(plan)}",
        "A tap controller may rest anywhere in its band, within the tap's range. Other taps stay as they stand."
        if plan.options["run_control"]
        else "Taps stay as they stand (run_control is off).",
        "Everything is built at one date, and prices stay as they are. "
        f"Money is in {plan.currency or 'the currency of the inputs'}.",
    ]


def _power_factor(plan: Plan) -> str:
    if not any(gives_q(rows).any() for rows in chosen(plan).values()):
        return "New plants run at unity power factor."
    return "New inverters give reactive power on demand, within their power factor and without lowering their output."


def _growth(plan: Plan) -> str:
    growths = plan.uncertainty.load_growth_percent
    low, expected, high = map(percent, growths)
    if weighs_growths(plan.method, growths):
        weights = listed([f"{weight:.3g}" for weight in plan.uncertainty.growth_weights])
        return f"The history is operated with loads grown by {low}, {expected} and {high}, with the weights {weights}."
    band = "" if low == high else f", within a band from {low} to {high}"
    return f"Loads grow by {expected}{band}." if any(growths) else "Loads do not grow."


def _budgets(plan: Plan) -> str:
    options, n_steps = plan.options, plan.uncertainty.days.steps_per_day
    if options["joint_budget"] is not None:
        return f"In a day, at most {options['joint_budget']} values in all move from their mean to their band's edge."
    who = "Each load" if options["budget_scope"] == "load" else "The loads, all together,"
    sun = f", and the sun in {min(options['pv_budget'], n_steps)}" if plan.method == "aro" else ""
    steps = f"{min(options['load_budget'], n_steps)} of the day's {n_steps} steps"
    return f"{who} may move from the mean to an edge of the band in {steps}{sun}."


def _ac_correction(plan: Plan) -> str:
    if not plan.options["enforce_ac"]:
        return "Planning used a lossless model of the net, without correcting it for AC (enforce_ac is off)."
    if plan.corrections.empty:
        return "Planning used a lossless model of the net, and corrected none of its limits for AC."
    return (
        f"Planning used a lossless model of the net, and corrected {counted(len(plan.corrections), 'limit')} by the "
        f"error that AC power flow found. That costs {money_text(plan.correction_cost, plan)} a year."
    )


def input_tables(net: pandapowerNet, plan: Plan) -> list[ReportTable]:
    found = [
        _days(plan.uncertainty, f"{day_noun(plan.method).capitalize()}s", plan.currency),
        *(_candidates(f"{kind.title} candidates", net.get(kind.table), rows) for kind, rows in chosen(plan).items()),
        _offered_upgrades(net, plan),
        corrections(net, plan),
        _options(plan),
        _provenance(net, plan),
    ]
    return [table for table in found if table.rows]


def _days(uncertainty: Uncertainty, caption: str, currency: str | None) -> ReportTable:
    days = uncertainty.days
    load_mwh, pv_mwh, price = (
        by_day(table, days.steps_per_day).sum(axis=(1, 2)) * days.step_hours
        for table in (days.load_p_mw, days.pv_pu.iloc[:, :1], days.price_per_mwh.to_frame() / 24)
    )
    unit = DisplayUnit.suiting(load_mwh / 24)
    rows = [
        [f"{date:%Y-%m-%d, %a}", f"{100 * share:.1f} %", unit.energy_text(load), f"{sun:.2f}", rounded(mean_price)]
        for (date, share), load, sun, mean_price in zip(
            uncertainty.probabilities.items(), load_mwh, pv_mwh, price, strict=True
        )
    ]
    columns = [
        "Date",
        "Probability",
        "Load profiles",
        "Sun, full-load hours",
        money_label("Mean price per MWh", currency),
    ]
    return shortened(caption, columns, rows, (1, 2, 3, 4))


def _candidates(caption: str, in_net: pd.DataFrame | None, chosen: pd.DataFrame) -> ReportTable:
    """Ranges rather than rows, since a study may offer hundreds of like candidates."""
    offered = chosen.iloc[:0] if in_net is None else in_net
    if "in_service" in offered:
        offered = offered[offered.in_service.astype(bool)]
    rows = [["Number", f"{len(offered):,}", f"{len(chosen):,}"]]
    for column in chosen.columns.drop(["bus", "name", "profile", "in_service"], errors="ignore"):
        rows.append([column, *(_span(table.get(column, pd.Series())) for table in (offered, chosen))])
    rows = [row for row in rows if any(row[1:])] if len(offered) or len(chosen) else []
    return ReportTable(caption, ["", "Offered in the net", "Chosen, as planned"], rows, (1, 2))


def _offered_upgrades(net: pandapowerNet, plan: Plan) -> ReportTable:
    rows = []
    for element, title in (("line", "Lines"), ("trafo", "Transformers")):
        offered = Table.of(net, f"{element}_upgrade", Problems()).in_service().rows
        if len(own := plan.upgrades[plan.upgrades.element == element]) or len(offered):
            chosen_rows = offered.reindex(own.candidate)
            rows.append([f"{title}: number", f"{len(offered):,}", f"{len(own):,}"])
            rows += [
                [f"{title}: {column}", _span(offered[column]), _span(own.get(column, chosen_rows[column]))]
                for column in COSTS[element]
                if column in offered
            ]
    return ReportTable("Upgrades", ["", "Offered in the net", "Chosen"], rows, (1, 2))


def _span(values: pd.Series) -> str:
    numbers = pd.to_numeric(values, errors="coerce").dropna()
    return " to ".join(dict.fromkeys(f"{n:,.10g}" for n in (numbers.min(), numbers.max()))) if len(numbers) else ""


def _options(plan: Plan) -> ReportTable:
    unused = {"aro": (), "arso": ("pv_budget",)}.get(plan.method, ("load_budget", "pv_budget", "budget_scope"))
    if plan.options["joint_budget"] is not None:
        unused = ("load_budget", "pv_budget")
    rows = [
        [name, str(value)]
        for name, value in plan.options.items()
        if value is not None and name not in (*_INCIDENTAL, *unused)
    ]
    note = "Limits of voltage and loading that are not listed are the net's own, or else 0.9 pu, 1.1 pu and 100 %."
    return ReportTable("Options", ["Option", "Value"], rows, (1,), note)


def _provenance(net: pandapowerNet, plan: Plan) -> ReportTable:
    tables = ("bus", "line", "trafo", "trafo3w", "load", "sgen", "storage", "ext_grid")
    versions = plan.provenance.get("versions", {})
    rows = [
        ["Rows in the net", ", ".join(f"{table} {len(net[table]):,}" for table in tables if len(net[table]))],
        ["Search", f"{plan.status}, {counted(len(plan.history), 'iteration')} in {plan.runtime_s:.1f} s"],
        ["Software", ", ".join(f"{package} {version}" for package, version in versions.items())],
        ["SHA-256 of the inputs", plan.provenance.get("input_sha256", "")],
    ]
    return ReportTable("Provenance", [], rows)
