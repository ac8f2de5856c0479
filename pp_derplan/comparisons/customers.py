"""The paper's single-profile test: what each method builds for one customer alone."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of
from pp_derplan.batch.case import Inputs, planning_copy
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import PAPER_BUDGETS, checked_inputs, variants
from pp_derplan.comparisons.methods import PERFECT, compared_rows
from pp_derplan.comparisons.tables import as_table, planning_jobs, run_all
from pp_derplan.errors import InputError, Problems
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.profiles import Profiles
from pp_derplan.resources.flexible import TABLE, read_flexible_loads
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import read_candidates
from pp_derplan.uncertainty import Uncertainty

_CUSTOMER_TABLES = ("load", "sgen", "storage", "motor", "ward", "asymmetric_load", "asymmetric_sgen")


def compare_customers(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    loads: Iterable[int],
    methods: Iterable[str] = ADVERSARIAL_METHODS,
    budgets: Iterable[int] = PAPER_BUDGETS,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """``compare_methods`` for each of some loads as the net's only customer, with the candidates at its own bus.

    ``loads`` are indices of ``net.load``. The rows are indexed by (load, offer, name), where the offer is "pv" or,
    if the bus has a storage candidate, also "pv and storage". Other kinds of plant are left out.
    """
    problems = Problems()
    with problems.collect():
        compared = PERFECT | variants(methods, budgets, options)
    with problems.collect():
        team = Workers(workers, client, progress)
    inputs = checked_inputs(net, data, options, problems)
    studies = {
        (load, offer): study for load in _checked_loads(net, loads) for offer, study in _offers(inputs, load).items()
    }
    jobs = {(key, name): job for key, study in studies.items() for name, job in planning_jobs(study, compared).items()}
    with team:
        results = run_all(team, jobs)
    rows = {
        (*key, name): row
        for key in studies
        for name, row in compared_rows(compared, {name: results[key, name] for name in compared}).items()
    }
    return as_table(rows, ["load", "offer", "name"])


def _checked_loads(net: pandapowerNet, loads: Iterable[int]) -> list[int]:
    chosen, problems = indices_of(net, "load", loads, "loads"), Problems()
    if not chosen:
        raise InputError("loads is empty. Give one or more indices of net.load.")
    served, pv_buses = net.load.index[net.load.in_service.astype(bool)].tolist(), set(read_candidates(net)[PV].bus)
    for load in chosen:
        if load not in served:
            problems.append(f"loads holds {load!r}, which is no load in service. Give indices of net.load.")
        elif (bus := net.load.bus[load]) not in pv_buses:
            problems.append(f"load {load}: its bus {bus} has no PV candidate. Add one with create_pv_candidate.")
    problems.raise_if_any()
    return chosen


def _offers(inputs: Inputs, load: int) -> dict[str, Inputs]:
    net = planning_copy(inputs.net)
    for table in _CUSTOMER_TABLES:
        net[table]["in_service"] = False
    net.load.loc[load, "in_service"] = True
    if len(waiting := read_flexible_loads(net)):
        net[TABLE] = waiting[waiting.load == load]
    for kind, rows in read_candidates(inputs.net).items():
        # The offers are named for the paper's two kinds, so they have no others.
        net[kind.table] = rows[(rows.bus == net.load.bus[load]) & (kind.name in ("pv", "storage"))]
    alone = inputs.on(net)
    offers = {"pv": replace(alone, options={**alone.options, "max_storage_sites": 0})}
    return offers | ({"pv and storage": alone} if len(net.storage_candidate) else {})
