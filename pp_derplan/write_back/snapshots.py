"""One step of an operation as a plain pandapower net, with no controller and nothing of this package in it."""

from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.ac import AcResult, solve_ac
from pp_derplan.grid.judge import set_taps, without_injections
from pp_derplan.model.steps import Steps, customers
from pp_derplan.operation.operator import Operator
from pp_derplan.plan.works import WORK_OFFERS
from pp_derplan.resources import flexible
from pp_derplan.resources.sites import KINDS

#: The tables whose rows stay what they are. A motor or the like becomes a load or an sgen with its name.
_KEPT = ("load", "sgen", "storage")
_OWN_TABLES = (*(kind.table for kind in KINDS), *WORK_OFFERS, flexible.TABLE)


def left_to_itself(operator: Operator, steps: Steps) -> pd.DataFrame:
    """The dispatch in which nothing is shed, curtailed or put off, and the new plants only follow the weather."""
    feeder, columns = operator.feeder, {}
    elements = customers(feeder)
    for prefix, index, power_mva in (
        ("", elements.index, steps.customer_mva * elements.sign.to_numpy()),
        ("existing_", feeder.storages.index, steps.existing_storage_mva),
    ):
        for (table, row), own_mva in zip(index, power_mva.T, strict=True):
            columns[f"{prefix}{table}_p_mw", row], columns[f"{prefix}{table}_q_mvar", row] = own_mva.real, own_mva.imag
    weather = iter(steps.pv_pu.T)
    for kind, rows in operator.sites.items():
        for site, size in rows[kind.main_size].items():
            columns |= {(quantity, site): np.zeros(len(steps)) for quantity in (kind.power, kind.reactive) if quantity}
            if kind.weathered:
                columns[kind.power, site] = size * next(weather)
    return pd.DataFrame(columns, index=range(len(steps)))


def snapshot(
    net: pandapowerNet, operator: Operator, dispatch: pd.DataFrame, badness: Callable[[AcResult], float]
) -> pandapowerNet:
    """A new net with the powers of a dispatch of one row. ``net`` is the one that has the operator's feeder.

    Tap controllers can rest in several states. The taps are fixed in the one with the highest ``badness``.
    """
    feeder, row = operator.feeder, dispatch.iloc[0].to_dict()
    case = without_injections(net, feeder)
    for table in _OWN_TABLES:
        case.pop(table, None)
    if feeder.regulators or len(feeder.inverters):
        flow = solve_ac(feeder, operator.node_demand_mva(dispatch))
        state = max(flow.states, key=badness) if flow.converged[0] else flow
        if state.gain is not None and np.isfinite(state.gain).all():
            set_taps(case, feeder, state.gain[0])
        for node in feeder.inverters.node:
            row["sgen_q_mvar", feeder.supply_element[node][1]] = -np.nan_to_num(state.flow_mva[0, node].imag)
    _write_existing(case, net, operator, row)
    _write_new(case, operator, row)
    return case


def _write_existing(case: pandapowerNet, net: pandapowerNet, operator: Operator, row: dict) -> None:
    feeder = operator.feeder
    groups = (
        ("", feeder.loads, pp.create_load),
        ("", feeder.sgens, pp.create_sgen),
        ("existing_", feeder.storages, pp.create_load),
    )
    others = []
    for prefix, elements, create in groups:
        for table in elements.index.unique("table"):
            rows = net[table].loc[elements.loc[table].index]
            powers = {name: [row[f"{prefix}{table}_{name}", i] for i in rows.index] for name in ("p_mw", "q_mvar")}
            # The dispatch has the powers after scaling, and the plan took them to be constant.
            constant = dict.fromkeys(rows.filter(like="const_").columns, 0.0)
            rows = rows.assign(**powers, **constant, scaling=1.0)
            if table in _KEPT:
                case[table] = rows
            else:
                others += [(create, f"{table} {each.Index}", each) for each in rows.itertuples()]
    for create, name, each in others:
        create(case, each.bus, p_mw=each.p_mw, q_mvar=each.q_mvar, name=name)
    for bus, node in feeder.node_of_bus.drop_duplicates().items():
        if fixed_mva := feeder.fixed_mva[node]:
            pp.create_load(case, bus, fixed_mva.real, fixed_mva.imag, name="Constant power of wards")


def _write_new(case: pandapowerNet, operator: Operator, row: dict) -> None:
    for kind, rows in operator.sites.items():
        for site in rows.itertuples():
            p_mw, q_mvar = (kind.sign * row.get((name, site.Index), 0.0) for name in (kind.power, kind.reactive))
            name = f"New {kind.noun}: {site.name or f'site {site.Index}'}"
            if kind.is_admittance:
                pp.create_shunt(case, site.bus, q_mvar, p_mw, name=name)
            elif kind.stored:
                pp.create_storage(case, site.bus, p_mw, getattr(site, kind.main_size), q_mvar, name=name)
            else:
                pp.create_sgen(case, site.bus, -p_mw, -q_mvar, name=name)
