"""Doing nothing, each kind of remedy alone, and the best mix of them all."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.batch.case import Inputs, planning_copy
from pp_derplan.batch.offers import offering
from pp_derplan.batch.rows import plan_in_worker
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.tables import Row, as_table, row_of, run_all
from pp_derplan.errors import Problems, warn
from pp_derplan.planning.prepared import prepare
from pp_derplan.profiles import Profiles
from pp_derplan.resources.flexible import TABLE, read_flexible_loads
from pp_derplan.resources.new_lines import TABLE as LINE_CANDIDATES
from pp_derplan.resources.new_lines import read_line_candidates
from pp_derplan.resources.reactive import POWER_FACTOR, has_inverter
from pp_derplan.resources.setting_offers import TABLE as SETTING_OFFERS
from pp_derplan.resources.setting_offers import read_setting_offers
from pp_derplan.resources.sites import read_candidates
from pp_derplan.resources.switching import TABLE as SWITCHING_OFFERS
from pp_derplan.resources.switching import needs_switching, read_switching_offers
from pp_derplan.resources.upgrades import read_upgrades
from pp_derplan.uncertainty import Uncertainty

NOTHING, NO_WAITING, MIX = "nothing", "nothing, and no load waits", "best mix"
_FIRST = ["cost", "saving", "capex", "unserved_mwh", "curtailed_mwh", "keeps_limits"]


def compare_remedies(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    method: str = "history",
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Plan with nothing on offer, with each kind of remedy that the net offers alone, and with all of them.

    The rows are "nothing"; those of "PV", "PV with reactive power", "batteries", "reactive power", each further
    kind of plant, "lines", "transformers", "regulated transformers", "set points", "taps", "Q curves",
    "switching" and "new lines" that are on offer; and "best mix". "new lines" may switch too, since a new line is
    closed only in place of another. In a meshed net, every row may.
    "PV" and "batteries" run at unity power factor, and "reactive power" is STATCOMs: the storage
    candidates with a power factor, built without energy.
    Flexible load costs nothing to build, so it waits in every row but "nothing, and no load waits".

    ``cost`` is the method's yearly cost, ``saving`` that of "nothing" less it, and ``capex`` the overnight cost.
    ``unserved_mwh`` and ``curtailed_mwh`` are the load and the existing generation that are lost in a year. Where
    ``keeps_limits`` is False, a limit is given up or broken in AC, and the cost is no match for the others.
    ``table.plan["lines"].load()`` gives a row's ``Plan``.

    The ``options`` are those of ``run_plan``. ``workers``, ``client`` and ``progress`` are those of ``run_plans``.
    """
    problems, options = Problems(), {**options, "method": method}
    if options.get("min_autonomy_percent") is not None:
        problems.append("Option min_autonomy_percent does not apply where some remedies give none. Leave it out.")
    with problems.collect():
        team = Workers(workers, client, progress)
    with problems.collect():
        uncertainty = prepare(net, data, options).uncertainty
    problems.raise_if_any()
    whole = Inputs.of(planning_copy(net), uncertainty, options)
    alone = {name: offering(whole, tables) for name, tables in kinds_on_offer(whole.net).items()}
    if needs_switching(net):
        warn(f"The net is meshed as it stands, so every row has switching on offer, and so has {NOTHING!r}.")
    # One kind, offered without a power factor, is its own best mix.
    is_all = len(alone) == 1 and not any(
        has_inverter(rows).any() for rows in read_candidates(net, required=False).values()
    )
    studies = {NOTHING: offering(whole, {})}
    if len(read_flexible_loads(net)):
        studies[NO_WAITING] = offering(whole, {})
        studies[NO_WAITING].net.pop(TABLE)
    studies |= alone | ({} if is_all else {MIX: whole})
    with team:
        results = run_all(team, {name: partial(plan_in_worker, study) for name, study in studies.items()})
    if is_all:
        results[MIX] = results[next(iter(alone))]
    table = as_table({name: _with_verdict(row_of(result)) for name, result in results.items()}, ["remedy"])
    table = table.assign(saving=table.cost[NOTHING] - table.cost).astype({"keeps_limits": bool})
    return table[[*_FIRST, *table.columns.drop(_FIRST)]]


def kinds_on_offer(net: pandapowerNet) -> dict[str, dict[str, pd.DataFrame]]:
    """By each kind's name, the net's tables with only that on offer."""
    kinds = {name: {table: rows} for name, table, rows in _kinds_in_one_table(net) if len(rows)}
    switching = {SWITCHING_OFFERS: net[SWITCHING_OFFERS]} if read_switching_offers(net) else {}
    if switching and not needs_switching(net):
        kinds["switching"] = switching
    if len(read_line_candidates(net)):
        kinds["new lines"] = {LINE_CANDIDATES: net[LINE_CANDIDATES], **switching}
    return kinds


def _kinds_in_one_table(net: pandapowerNet) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each kind's name, the net's table that offers it, and that table's rows for it."""
    for kind, rows in read_candidates(net, required=False).items():
        yield kind.plural, kind.table, rows.assign(**{POWER_FACTOR: 1.0}) if POWER_FACTOR in rows else rows
        if kind.stored:
            may_be_empty = rows[has_inverter(rows) & (kind.smallest(rows)[:, 0] == 0)]
            yield "reactive power", kind.table, may_be_empty.assign(max_e_mwh=0.0)
        elif has_inverter(rows).any():
            yield f"{kind.plural} with reactive power", kind.table, rows
    upgrades = read_upgrades(net)
    regulated = upgrades.vm_lower_pu.notna()
    for name, element, own in (
        ("lines", "line", ~regulated),
        ("transformers", "trafo", ~regulated),
        ("regulated transformers", "trafo", regulated),
    ):
        if len(candidates := upgrades.candidate[own & (upgrades.element == element)]):
            yield name, f"{element}_upgrade", net[f"{element}_upgrade"].loc[candidates]
    offers = read_setting_offers(net)
    for name, elements in (("set points", ["ext_grid", "controller"]), ("taps", ["trafo"]), ("Q curves", ["sgen"])):
        if len(own := offers.index[offers.element.isin(elements)]):
            yield name, SETTING_OFFERS, net[SETTING_OFFERS].loc[own]


def _with_verdict(row: Row) -> Row:
    if "plan" not in row:
        return row | {"keeps_limits": False}
    plan = row["plan"].load()
    keeps_limits = plan.unkept_limits.empty and plan.holds_in_ac is not False
    return row | {"curtailed_mwh": plan.curtailed_mwh, "keeps_limits": keeps_limits}
