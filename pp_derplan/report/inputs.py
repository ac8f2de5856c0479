"""What the plan was made from: the data and its files, the prices, the offers and the settings."""

import math
from dataclasses import replace

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.table import Table
from pp_derplan.grid.tap_controls import tap_controllers
from pp_derplan.money import money_label
from pp_derplan.options import ADVERSARIAL_METHODS, INCIDENTAL_OPTIONS
from pp_derplan.plan.cost_words import day_noun
from pp_derplan.plan.plan import Plan, chosen
from pp_derplan.plan.remedy_words import SETTING_NOUNS, setting_text
from pp_derplan.plan.tariff_words import on_tariff
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.profiles import Profiles
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import TABLE_NAMES, capitalised, label, lowered, value_text, without_study_key
from pp_derplan.report.parts import Block, ReportTable
from pp_derplan.report.wording import counted, element, listed, percent, power
from pp_derplan.resources.new_lines import TABLE as LINE_CANDIDATES
from pp_derplan.resources.setting_offers import TABLE as SETTING_OFFERS
from pp_derplan.resources.switching import TABLE as SWITCHING_OFFERS
from pp_derplan.resources.upgrade_rows import COSTS
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.bands import by_day

#: Of more input files than this, the first page gives the number and leaves the names to the appendix.
_MOST_FILES = 6
#: Enough of a file's SHA-256 to tell its versions apart. The plan's own file has it whole.
_DIGEST_DIGITS = 16
_CHOSEN = "Those chosen"


def _data(evidence: Evidence) -> Profiles:
    return evidence.plan.uncertainty.days if evidence.evaluation is None else evidence.evaluation.profiles


def in_brief(evidence: Evidence, sources: list[str]) -> str:
    plan, evaluation, data = evidence.plan, evidence.evaluation, _data(evidence)
    days = counted(len(data.dates), day_noun(plan.method) if evaluation is None else "recorded day")
    step = f"{60 * data.step_hours:g} minutes" if data.step_hours < 1 else f"{data.step_hours:g} h"
    files = list(plan.provenance.get("files_sha256", {}))
    origin = "The inputs are in the appendix." if sources else "The study names no input files."
    if named := files or data.files:
        which = listed(named) if len(named) <= _MOST_FILES else counted(len(named), "file")
        origin = f"The input is {which}." if files else f"Series were read from {which}."
    currency = plan.currency or "the currency of the input prices, which the study does not name"
    return (
        f"{days} from {data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}, in steps of {step}. {origin} "
        f"Money is in {currency}. {_prices(data, plan.currency)}"
    )


def _prices(data: Profiles, currency: str | None) -> str:
    bought, sold = (_price(prices, currency) for prices in (data.price_per_mwh, data.export_price_per_mwh))
    return f"Imported energy costs {bought}, and exported energy earns {sold}."


def _price(per_mwh: pd.Series, currency: str | None) -> str:
    if not per_mwh.any():
        return "nothing"
    low, mean, high = (rounded(price) for price in (per_mwh.min(), per_mwh.mean(), per_mwh.max()))
    amount = f"{mean} {currency} per MWh" if currency else f"{mean} per MWh"
    return amount if low == high else f"{amount} on average (from {low} to {high})"


def in_full(evidence: Evidence, sources: list[str]) -> list[Block]:
    net, plan = evidence.net, evidence.plan
    files = _input_files(plan)
    # The sample days of method "history" have no bearing on the plan.
    days = [] if plan.method == "history" else [_days(plan.uncertainty, "Representative days", plan.currency)]
    return [
        [without_study_key(source) for source in sources if source not in (*evidence.notes, *on_tariff(plan.options))],
        files,
        ReportTable(
            "Files that series were read from", ["File"], [] if files else [[name] for name in _data(evidence).files]
        ),
        *days,
        *_offers_and_options(net, plan),
    ]


def of_all_stages(net: pandapowerNet, plan: Plan, sources: list[str]) -> list[Block]:
    """The inputs that a pathway's stages share, as the plan of one has them."""
    # What is chosen differs from stage to stage.
    tables = [
        replace(table, columns=table.columns[:-1], rows=[row[:-1] for row in table.rows])
        if table.columns[-1:] == [_CHOSEN]
        else table
        for table in _offers_and_options(net, plan)
    ]
    return [[without_study_key(source) for source in sources], _input_files(plan), *tables]


def _input_files(plan: Plan) -> ReportTable:
    files = [[name, digest[:_DIGEST_DIGITS]] for name, digest in plan.provenance.get("files_sha256", {}).items()]
    return ReportTable("Input files", ["File", "Its SHA-256 begins with"], files)


def _offers_and_options(net: pandapowerNet, plan: Plan) -> list[ReportTable]:
    return [
        *(
            _candidates(f"{kind.title} on offer", net.get(kind.table), rows, plan.currency)
            for kind, rows in chosen(plan).items()
        ),
        _offered_upgrades(net, plan),
        _offered_settings(net, plan),
        _offered_rewiring(net, plan),
        _flexible_loads(net, plan),
        _settings(net, plan),
        _provenance(net, plan),
    ]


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
    return ReportTable(caption, columns, rows, (1, 2, 3, 4)).shortened()


def _candidates(caption: str, in_net: pd.DataFrame | None, chosen: pd.DataFrame, currency: str | None) -> ReportTable:
    """Ranges rather than rows, since a study may offer hundreds of like candidates."""
    offered = chosen.iloc[:0] if in_net is None else in_net
    if "in_service" in offered:
        offered = offered[offered.in_service.astype(bool)]
    rows = [["Number", f"{len(offered):,}", f"{len(chosen):,}"]]
    for column in chosen.columns.drop(["bus", "name", "profile", "in_service"], errors="ignore"):
        rows.append([label(column, currency), *(_span(table.get(column, pd.Series())) for table in (offered, chosen))])
    rows = [row for row in rows if any(row[1:])] if len(offered) or len(chosen) else []
    return ReportTable(caption, ["", "All that are on offer", _CHOSEN], rows, (1, 2))


def _offered_upgrades(net: pandapowerNet, plan: Plan) -> ReportTable:
    rows = []
    for table, title in (("line", "Lines"), ("trafo", "Transformers")):
        offered = Table.of(net, f"{table}_upgrade", Problems()).in_service().rows
        if len(own := plan.upgrades[plan.upgrades.element == table]) or len(offered):
            chosen_rows = offered.reindex(own.candidate)
            rows.append([f"{title}: number", f"{len(offered):,}", f"{len(own):,}"])
            rows += [
                [
                    f"{title}: {lowered(label(column, plan.currency))}",
                    _span(offered[column]),
                    _span(own.get(column, chosen_rows[column])),
                ]
                for column in COSTS[table]
                if column in offered
            ]
    return ReportTable("Upgrades on offer", ["", "All that are on offer", _CHOSEN], rows, (1, 2))


def _offered_settings(net: pandapowerNet, plan: Plan) -> ReportTable:
    offers = Table.of(net, SETTING_OFFERS, Problems()).in_service().rows
    rows = [
        [
            f"{capitalised(SETTING_NOUNS[table])} of a {TABLE_NAMES.get(table, table)}",
            f"{own.element_index.nunique():,}",
            ", ".join(setting_text(table, each) for each in own["curve" if table == "sgen" else "value"].unique()),
            _span(own.get("capex", pd.Series([0]))),
        ]
        for table in SETTING_NOUNS
        if len(offers) and len(own := offers[offers.element == table])
    ]
    return ReportTable("Settings on offer", ["", "Elements", "Among", label("capex", plan.currency)], rows, (1, 3))


def _offered_rewiring(net: pandapowerNet, plan: Plan) -> ReportTable:
    switches, lines = (
        Table.of(net, name, Problems()).in_service().rows for name in (SWITCHING_OFFERS, LINE_CANDIDATES)
    )
    rows = []
    for title, offered, own, columns in (
        ("Switches and switched lines", switches, plan.switching, ["capex"]),
        ("New lines", lines, lines.reindex(plan.new_lines.index), ["length_km", *COSTS["line"]]),
    ):
        if len(offered) or len(own):
            rows.append([f"{title}: number", f"{len(offered):,}", f"{len(own):,}"])
            rows += [
                [f"{title}: {lowered(label(column, plan.currency))}", _span(offered[column]), _span(own[column])]
                for column in columns
                if column in offered
            ]
    return ReportTable("Switching and new lines on offer", ["", "All that are on offer", "Those chosen"], rows, (1, 2))


def _span(values: pd.Series) -> str:
    if pd.api.types.is_bool_dtype(values):
        return " or ".join(value_text("", bool(value)) for value in values.unique())
    numbers = pd.to_numeric(values, errors="coerce").dropna()
    return " to ".join(dict.fromkeys(f"{n:,.10g}" for n in (numbers.min(), numbers.max()))) if len(numbers) else ""


def _flexible_loads(net: pandapowerNet, plan: Plan) -> ReportTable:
    dims = bool(plan.flexible_loads.min_p_mw.any())
    rows = [
        [
            element(net, "load", row.load),
            percent(row.share_percent),
            f"{row.max_delay_hours:g} h",
            f"{power(row.peak_mw)}, growing with the load" if math.isnan(row.max_p_mw) else power(row.max_p_mw),
            *[power(row.min_p_mw)] * dims,
        ]
        for row in plan.flexible_loads.itertuples(index=False)
    ]
    columns = ["Load", "Share that may wait", "For up to", "Drawn at up to", *["Dimmed to no less than"] * dims]
    return ReportTable("Flexible loads", columns, rows, tuple(range(1, len(columns)))).shortened()


def _settings(net: pandapowerNet, plan: Plan) -> ReportTable:
    options, unused = plan.options, set(INCIDENTAL_OPTIONS)
    if plan.method not in ADVERSARIAL_METHODS:
        unused |= {"load_budget", "joint_budget", "budget_scope", "charge_modes"}
    unused |= {"pv_budget"} if plan.method != "aro" else set()
    unused |= {"load_budget", "pv_budget"} if options["joint_budget"] is not None else set()
    unused |= set() if options["peak_price_per_mw"] else {"peak_price_per_mw", "peak_period"}
    unused |= set() if options["n_minus_1"] else {"n_minus_1", "outage_min_vm_pu", "outage_max_loading_percent"}
    unused |= set() if tap_controllers(net) else {"run_control"}
    rows = [
        [label(key, plan.currency), value_text(key, value)]
        for key, value in options.items()
        if value is not None and key not in unused
    ]
    note = "Limits of voltage and loading that are not listed are the net's own, or else 0.9 pu, 1.1 pu and 100 %."
    return ReportTable("Settings", [], rows, (1,), note)


def _provenance(net: pandapowerNet, plan: Plan) -> ReportTable:
    nouns = {"bus": "bus", "line": "line", "load": "load", **TABLE_NAMES, "storage": "storage unit"}
    versions = plan.provenance.get("versions", {})
    rows = [
        ["The net", ", ".join(counted(len(net[table]), noun) for table, noun in nouns.items() if len(net[table]))],
        ["The search", f"{counted(len(plan.history), 'iteration')} in {plan.runtime_s:.1f} s"],
        ["Software", ", ".join(f"{package} {version}" for package, version in versions.items())],
        ["SHA-256 of the inputs", plan.provenance.get("input_sha256", "")],
    ]
    return ReportTable("Provenance", [], rows)
