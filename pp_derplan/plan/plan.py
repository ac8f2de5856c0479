"""The result of planning: what to build where, what it costs, and how sure that is."""

import os
from dataclasses import dataclass, field
from html import escape
from itertools import chain, repeat
from typing import Any

import pandas as pd

from pp_derplan.grid.table import name_rows
from pp_derplan.model.network import FIRM
from pp_derplan.money import money, money_label
from pp_derplan.operation.curtailed import nothing_curtailed
from pp_derplan.operation.dispatch import PRICES
from pp_derplan.operation.limit_words import LIMIT_WORDS, N_MINUS_1, UNKEPT_COLUMNS
from pp_derplan.operation.outage_table import on_outages, outage_table
from pp_derplan.operation.waiting import no_flexible_loads
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.plan import plan_file, plan_schema
from pp_derplan.plan.cost_words import cost_basis, cost_name, weighs_growths, with_growth
from pp_derplan.plan.curtailment_text import counts_on_curtailing, no_curtailment, on_curtailment
from pp_derplan.plan.tariff_words import expected_peaks, has_named_charges, on_peaks
from pp_derplan.plan.works import Works
from pp_derplan.resources.new_lines import no_new_lines
from pp_derplan.resources.settings import no_settings
from pp_derplan.resources.sites import KINDS, Sites, listed_kinds
from pp_derplan.resources.switching import no_switching
from pp_derplan.resources.upgrades import no_upgrades
from pp_derplan.uncertainty import Uncertainty

#: The rows of shedding that a summary shows.
_SHOWN = 5
#: And those of the peaks: a year of months.
_PEAKS_SHOWN = 12


@dataclass(eq=False, repr=False, kw_only=True)
class Plan:
    """What ``run_plan`` returns: what to build where, what that costs, and how near it is proven to be to the best.

    Costs and energies are per year. For a robust method they describe the worst case found. Print it for a summary.
    """

    #: The PV that is built, by candidate index: ``bus`` and ``p_mw``.
    pv: pd.DataFrame
    #: The batteries that are built, by candidate index: ``bus``, ``max_p_mw`` and ``max_e_mwh``.
    storage: pd.DataFrame
    #: The upgrades that are built: ``element``, ``element_index``, ``capex``, and the element's new values.
    upgrades: pd.DataFrame = field(default_factory=no_upgrades)
    #: The settings that change: ``element``, ``element_index``, ``setting``, ``old``, ``new`` and ``capex``.
    settings: pd.DataFrame = field(default_factory=no_settings)
    #: The switches and lines whose normal state changes: ``element``, ``element_index``, ``closed`` and ``capex``.
    switching: pd.DataFrame = field(default_factory=no_switching)
    #: The new lines, by candidate index: their values, ``capex``, whether each is ``closed``, and as ``line`` the index
    #: that it gets in the net.
    new_lines: pd.DataFrame = field(default_factory=no_new_lines)
    #: The annuity of what is built, and its upkeep. Where prices escalate or plants fade, that of the first year.
    investment_cost: float
    #: The bill, the sites' operating costs, and the price of shedding and curtailment; the losses only with
    #: ``count_losses``.
    operating_cost: float
    #: Under a demand charge, the peaks that are paid for: ``ext_grid``, ``period``, ``growth_percent`` and ``peak_mw``,
    #: the ``cost``, which is each one's part of the yearly operating cost, and the name of its ``charge``.
    peaks: pd.DataFrame = field(default_factory=plan_schema.no_peaks)
    #: The overnight cost of all that is built.
    capex: float
    #: It is proven that no plan costs less; for a meshed net, only in a linear model of its power flow.
    lower_bound: float
    #: It is proven that this plan costs no more.
    upper_bound: float
    #: "optimal" if the gap meets its target, else "stalled", "time_limit" or "interrupted".
    status: str
    #: The load that is shed.
    unserved_mwh: float
    #: The existing generation that is curtailed.
    curtailed_mwh: float
    #: By generator that loses any of it: ``element``, ``index``, ``bus``, ``offered_mwh``, ``curtailed_mwh``, and the
    #: ``curtailed_percent`` under the growth at which that is highest.
    curtailment: pd.DataFrame = field(default_factory=nothing_curtailed)
    #: The share of the demand that is neither imported nor shed.
    autonomy_percent: float
    #: A row for each (case, step), and columns (quantity, element). The totals ``price_per_mwh``,
    #: ``export_price_per_mwh``, ``demand_mw``, ``generation_mw``, ``import_mw``, ``export_mw``, ``unserved_mw`` and
    #: ``curtailed_mw`` have one column each. By candidate: ``pv_p_mw``, ``pv_available_mw``, ``storage_p_mw`` (positive
    #: when charging) and ``storage_e_mwh`` (after the step). By element of the net, after scaling, shedding and
    #: curtailment: ``load_p_mw``, ``load_q_mvar``, ``sgen_p_mw``, ``existing_storage_p_mw`` and their like.
    #: Sites with a power factor below 1 also have ``pv_q_mvar`` or ``storage_q_mvar``, in the same signs.
    #: By flexible load: ``flexible_p_mw``, which is part of ``load_p_mw``, and ``flexible_backlog_mwh``.
    #: For method "history", it has a few sample days at the expected growth: those of ``uncertainty.days``.
    dispatch: pd.DataFrame
    #: By step, the ``load_p_mw`` and (unless it is left to the representative days) ``pv_pu`` that cost most.
    #: Empty for a method that is not robust.
    worst_case: pd.DataFrame
    #: By iteration: phase, lower_bound, upper_bound, best_cost, master_s, subproblem_s and elapsed_s.
    history: pd.DataFrame
    #: Where and when load is shed, and the limit that binds. Of a history's many rows, the largest 2,000.
    shedding: pd.DataFrame
    #: Under "aro" and "arso", the limits that were moved for AC, each with its tightest value in any step; or if it was
    #: only loosened, its loosest.
    corrections: pd.DataFrame
    #: By how much that raised the cost, as far as the gap tells.
    correction_cost: float
    #: The limits that no design kept, and that the plan was made without: ``element``, ``index`` and ``limit``.
    unkept_limits: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=UNKEPT_COLUMNS))
    #: Under ``n_minus_1``, a row for each outage, as ``check_outages`` gives them, but with the times as text.
    outages: pd.DataFrame = field(default_factory=lambda: outage_table([]))
    #: Whether the plan's own cases keep the limits in AC; None if ``enforce_ac`` was off or the time ran out.
    holds_in_ac: bool | None
    #: Whether every recorded day on which the plan fails has joined the study: False if the time ran out first, and
    #: None if the plan was not held to a history.
    held_to_history: bool | None = None
    #: The dates of the recorded days that joined the study.
    added_days: list[str] = field(default_factory=list)
    #: The same as ``cost``, but over the history at the expected growth; None if that was not operated.
    history_cost: float | None = None
    #: The rows of the candidate tables that are built, as they were when the plan was made.
    pv_candidates: pd.DataFrame
    storage_candidates: pd.DataFrame
    #: The flexible loads as they were then: ``load``, ``max_delay_hours``, ``share_percent``, ``max_p_mw``,
    #: ``min_p_mw``, and the ``peak_mw`` of that share in the history, which stands for a ``max_p_mw`` that was not
    #: given.
    flexible_loads: pd.DataFrame = field(default_factory=no_flexible_loads)
    #: The method and all options, by the names that ``run_plan`` takes.
    options: dict[str, Any]
    #: The days, bands and growth that it was made for.
    uncertainty: Uncertainty
    runtime_s: float
    #: The versions of the packages, and a digest of the inputs.
    provenance: dict[str, Any] = field(default_factory=dict)
    #: By candidate, the new PV that is curtailed to keep a network limit: ``bus``, ``curtailed_mwh``,
    #: ``max_curtailed_mw`` and the ``limit``. What is curtailed only because feeding in would cost money is left out.
    pv_curtailment: pd.DataFrame = field(default_factory=no_curtailment)
    #: What was left out, guessed or doubted in the net and the profiles.
    notes: list[str] = field(default_factory=list)
    #: The tables of the further kinds of plant. They are read and set as attributes, like those above.
    _further: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in plan_schema.SITE_COLUMNS:
            raise AttributeError(f"'Plan' object has no attribute {name!r}")
        return self._further[name] if name in self._further else plan_schema.no_sites(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in plan_schema.FURTHER_TABLES:
            name, value = "_further", self._further | {name: value}
        super().__setattr__(name, value)

    @property
    def method(self) -> str:
        return self.options["method"]

    @property
    def currency(self) -> str | None:
        return self.options["currency"]

    @property
    def cost(self) -> float:
        """Investment plus operation, with losses only under ``count_losses``. It lies between the bounds."""
        return self.investment_cost + self.operating_cost

    @property
    def gap(self) -> float:
        """The distance between the bounds, as a share of the larger. The plan is at most this far from the best."""
        return (self.upper_bound - self.lower_bound) / max(abs(self.upper_bound), abs(self.lower_bound), 1)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Save as plain JSON with a format version."""
        plan_file.save(self._fields(), path)

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_further"} | self._further

    @classmethod
    def from_json(cls, path: str | os.PathLike[str]) -> "Plan":
        """Open a plan that this release or an earlier one saved. A damaged file is an ``InputError``."""
        return plan_file.load(lambda **fields: cls(**plan_fields(fields)), path)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def built(plan: Plan) -> Sites:
    """The plan's buses and sizes."""
    return Sites({kind: getattr(plan, kind.name) for kind in KINDS})


def has_tied_cases(plan: Plan) -> bool:
    """Whether an adversary found nothing that costs, so that ``worst_case`` is just one of many cases that are free.

    That is usual for a grid operator: energy has no price, and the plan keeps the limits in every case.
    """
    is_priced = plan.dispatch[list(PRICES)].any(axis=None)
    return plan.method in ADVERSARIAL_METHODS and not is_priced and not round(plan.operating_cost)


def bounded_model(plan: Plan) -> str:
    """What its bounds hold for: "AC", the "corrected" lossless model, the "lossless" one, or a "linearised" one.

    That last is for a meshed net, whose power flow is taken as its tangents at the designs that were tried.

    Earlier releases corrected the limits under every method, and their plans have no ``limits`` in the provenance.
    """
    return plan.provenance.get("limits", "corrected" if plan.options["enforce_ac"] else "lossless")


def on_counted_losses(plan: Plan) -> str:
    return "with losses" if plan.options["count_losses"] else "without losses"


def builds_nothing(plan: Plan) -> bool:
    return built(plan).empty and not Works.of(plan)


def chosen(plan: Plan) -> Sites:
    """The candidates that it builds, as they were offered."""
    return Sites({kind: getattr(plan, f"{kind.name}_candidates") for kind in KINDS})


def idealised(plan: Plan) -> list[str]:
    """What the user must know about how the kinds that it builds are modelled."""
    return [text for kind, rows in chosen(plan).items() if len(rows) for text in kind.idealised(rows)]


def on_linearised_bounds(plan: Plan) -> list[str]:
    return [
        "The net is meshed, so the search worked on a linear model of its power flow, corrected at each design that it "
        "tried. The plan was operated on the net itself. But the lower bound, the gap and the status are those of "
        "that model, and do not prove that no plan is cheaper."
    ] * (bounded_model(plan) == "linearised")


def site_fields(sized: Sites, offered: Sites) -> dict[str, Any]:
    """The arguments of ``Plan`` that say what is built."""
    tables = {kind.name: rows[["bus", *kind.typed]].copy() for kind, rows in sized.items()}
    for kind, rows in sized.items():
        tables[f"{kind.name}_candidates"] = offered[kind].loc[rows.index].drop(columns="node", errors="ignore")
    return plan_fields(tables)


def plan_fields(values: dict[str, Any]) -> dict[str, Any]:
    """A further kind's tables are kept only if they have rows."""
    further = {name: values.pop(name, ()) for name in plan_schema.FURTHER_TABLES}
    return {"_further": {name: table for name, table in further.items() if len(table)}, **values}


def as_text(plan: Plan) -> str:
    lines = [title(plan), *(f"WARNING: {warning}" for warning in plan_warnings(plan)), ""]
    for name, table in _tables(plan):
        lines += (
            [f"{name}:", table.to_string(float_format="{:.4g}".format), ""] if len(table) else [f"{name}: none", ""]
        )
    lines += [f"{label:<18}{text}" for label, text in _facts(plan)]
    return "\n".join(lines + (["", "Notes:", *(f"- {note}" for note in plan.notes)] if plan.notes else []))


def as_html(plan: Plan) -> str:
    parts = [f"<h4>{escape(title(plan))}</h4>"]
    parts += [f'<p style="color:#b00020"><b>Warning:</b> {escape(warning)}</p>' for warning in plan_warnings(plan)]
    for name, table in _tables(plan):
        parts.append(
            f"<p><b>{name}</b></p>{table.to_html(float_format='{:.4g}'.format)}"
            if len(table)
            else f"<p><b>{name}</b>: none</p>"
        )
    rows = (f'<tr><th>{label}</th><td style="text-align:left">{escape(text)}</td></tr>' for label, text in _facts(plan))
    return "".join([*parts, "<table>", *rows, "</table>", *(f"<p>Note: {escape(note)}</p>" for note in plan.notes)])


def title(plan: Plan) -> str:
    options = plan.options
    budgets = {"aro": ["load_budget", "pv_budget"], "arso": ["load_budget"]}.get(plan.method, [])
    if budgets and options["joint_budget"] is not None:
        budgets = ["joint_budget"]
    curtails = counts_on_curtailing(plan.curtailed_mwh, plan.dispatch)
    return ", ".join(
        [
            f"Plan by {plan.method}",
            *(f"{name} {options[name]}" for name in budgets),
            plan_schema.STATUS_WORDS[plan.status],
            *(["but it breaks a limit in AC"] if plan.holds_in_ac is False else []),
            *([f"and it {curtails}"] if curtails else []),
        ]
    )


def plan_warnings(plan: Plan) -> list[str]:
    """What nobody who reads the plan may miss."""
    found = []
    if len(plan.shedding):
        worst = plan.shedding.nlargest(_SHOWN, "unserved_mw")
        places = "; ".join(
            f"{row.unserved_mw:.3g} MW of {row.element} {row.index} at bus {row.bus} in step {row.step} of {row.case} "
            f"(binding: {row.limit})"
            for row in worst.itertuples(index=False)
        )
        amount = f"{plan.unserved_mwh:,.4g} MWh a year {cost_basis(plan.method, plan.uncertainty.load_growth_percent)}"
        found.append(f"The plan sheds load, {amount}. The most: {places}. See plan.shedding.")
        if len(plan.peaks):
            found[-1] += (
                " Its demand charge counts shed load as drawn; an evaluation bills the meter, and may find less."
            )
    is_firm = plan.unkept_limits.limit == FIRM
    for table, rows in plan.unkept_limits[is_firm].groupby("element"):
        found.append(
            "No design was found that keeps the limits with "
            f"max_curtailment_percent={plan.options['max_curtailment_percent']:g}, so that is given up for "
            f"{name_rows(str(table), rows['index'].tolist())}. See plan.unkept_limits. Offer more remedies."
        )
    is_outage = plan.unkept_limits.limit == N_MINUS_1
    if len(outages := plan.unkept_limits[is_outage]):
        names = "; ".join(name_rows(str(table), rows["index"].tolist()) for table, rows in outages.groupby("element"))
        found.append(
            f"The plan does not serve all load in an outage of {names}. No design was found that covers more. See "
            "plan.outages. Offer second circuits or transformers, new lines, or batteries beyond them."
        )
    if len(unkept := plan.unkept_limits[~is_firm & ~is_outage]):
        limits = [f"the {LIMIT_WORDS[row.limit]} {row.element} {row.index}" for row in unkept.itertuples(index=False)]
        more = f" and {len(limits) - _SHOWN} more limits" if len(limits) > _SHOWN else ""
        found.append(
            f"No design was found that keeps {', '.join(limits[:_SHOWN])}{more} in every step. The plan is made for "
            "the other limits, and breaks these no further than the net does without it. See plan.unkept_limits. "
            "Widen them, or change the slack's vm_pu, a tap, a shunt or a fixed injection."
        )
    if plan.holds_in_ac is None and plan.options["enforce_ac"]:
        found.append("The time ran out before the plan was checked in AC. Call validate_plan, or raise time_limit_s.")
    if plan.held_to_history is False:
        found.append(
            "The run stopped before the plan was held to the history, so it may shed load or break a limit on recorded "
            "days. Call validate_plan with the profiles, or raise time_limit_s."
        )
    if plan.holds_in_ac is False:
        found.append("The plan does not hold in AC. validate_plan lists the violations.")
    return found


def _tables(plan: Plan) -> list[tuple[str, pd.DataFrame]]:
    tables, sites = [], built(plan)
    for kind in listed_kinds(sites=sites):
        rows = sites[kind]
        statcoms = " (without energy, a STATCOM)" * bool(kind.stored and (rows[kind.main_size] == 0).any())
        tables.append((kind.title + statcoms, rows.rename_axis("candidate")))
    upgrades = plan.upgrades[
        ["element", "element_index", "std_type", "parallel", "vm_lower_pu", "vm_upper_pu", "capex"]
    ]
    upgrades = upgrades.dropna(axis=1, how="all").round({"capex": 0}).astype({"capex": int} if len(upgrades) else {})
    upgrades = upgrades.rename(columns={"capex": money_label("capex", plan.currency)})
    tables += [("Upgrades", upgrades)] if len(upgrades) else []
    if len(settings := plan.settings.assign(old=plan.settings.old.map(lambda old: "-" if pd.isna(old) else old))):
        tables.append(("Settings", settings.rename(columns={"capex": money_label("capex", plan.currency)})))
    lines = plan.new_lines[["line", "from_bus", "to_bus", "length_km", "std_type", "closed", "capex"]]
    lines = lines.dropna(axis=1, how="all").rename_axis("candidate")
    for name, rows in (("Switching", plan.switching), ("New lines", lines)):
        if len(rows):
            rows = rows.round({"capex": 0}).astype({"capex": int})
            tables.append((name, rows.rename(columns={"capex": money_label("capex", plan.currency)})))
    if 1 < len(peaks := expected_peaks(plan.peaks, plan.uncertainty.load_growth_percent[1])) <= _PEAKS_SHOWN:
        name = "Peaks paid for" + " at the expected growth" * (len(peaks) < len(plan.peaks))
        keys = ["ext_grid", *["charge"] * has_named_charges(peaks), "period"]
        tables.append((name, peaks.set_index(keys)[["peak_mw"]]))
    return tables


def _facts(plan: Plan) -> list[tuple[str, str]]:
    cases = "every step of the history" if plan.method == "history" else "its own cases"
    ac = {None: "not checked", True: f"holds in {cases}", False: "FAILS"}[plan.holds_in_ac]
    if count := len(plan.corrections):
        ac += f"; {count} limit{'s' * (count > 1)} corrected"
        ac += f", for {money(plan.correction_cost, plan.currency)} a year" * (plan.correction_cost >= 0.5)
    measure = plan.method, plan.uncertainty.load_growth_percent
    investment, operation = money(plan.investment_cost, plan.currency), money(plan.operating_cost, plan.currency)
    bounds = f"{plan.lower_bound:,.0f} to {money(plan.upper_bound, plan.currency)}"
    where = ", in the worst case" if len(plan.worst_case) else ""
    within = {
        "AC": ", against AC power flow",
        "corrected": ", in the lossless model as corrected for AC",
        "linearised": ", in a linear model of the meshed net",
    }.get(bounded_model(plan), "")
    bounds_name = "Bounds" if bounded_model(plan) == "linearised" else "Proven bounds"
    return [
        *_over_history(plan),
        (cost_name(*measure), f"{money(plan.cost, plan.currency)} a year {cost_basis(*measure)}"),
        ("", f"= {investment} investment + {operation} operation, {on_counted_losses(plan)}"),
        *zip(chain(["Demand charge"], repeat("")), on_peaks(plan.peaks, plan.method, plan.currency), strict=False),
        (bounds_name, f"{bounds}, a gap of {100 * plan.gap:.3f} %{within}"),
        ("Overnight cost", f"{money(plan.capex, plan.currency)}"),
        ("Autonomy", f"{plan.autonomy_percent:z.1f} %{where}"),
        ("Unserved", f"{plan.unserved_mwh:,.1f} MWh a year{where}"),
        ("Curtailed", f"{plan.curtailed_mwh:,.1f} MWh a year of existing generation{where}"),
        *(("", text) for text in on_curtailment(plan.pv_curtailment)),
        *(
            [("Flexible load", name_rows("load", plan.flexible_loads.load.tolist()))]
            if len(plan.flexible_loads)
            else []
        ),
        ("AC power flow", ac),
        *([("Outages", on_outages(plan.outages))] if plan.options["n_minus_1"] else []),
        *([("Added days", _added(plan.added_days))] if plan.added_days else []),
    ]


def _over_history(plan: Plan) -> list[tuple[str, str]]:
    """Nothing where it is not known, or is the plan's own cost."""
    growths = plan.uncertainty.load_growth_percent
    if plan.history_cost is None or (plan.method == "history" and not weighs_growths(plan.method, growths)):
        return []
    basis = f"{cost_basis('history')}{with_growth(growths[1])}, {on_counted_losses(plan)}"
    return [("Yearly cost", f"{money(plan.history_cost, plan.currency)} a year {basis}")]


def _added(days: list[str]) -> str:
    more = f" and {len(days) - _SHOWN} more" if len(days) > _SHOWN else ""
    return f"{', '.join(days[:_SHOWN])}{more}, on which the plan would have shed load or failed in AC"
