"""Method ``tsso`` as a stochastic PyPSA network, with the site binaries and limits added through linopy.

With every day as a scenario, it is method ``history``.
It leaves out voltages and reactive power, which do not bind on the standard feeder, and the binaries against charging
and discharging at once, which positive prices make needless. HiGHS solves it to the planner's default gap, 0.1 %.
"""

from typing import Any

import pandapower as pp
import pandas as pd
import pypsa

import pp_derplan as dp
from peers import DAYS_PER_YEAR, yearly_share

GAP = 0.001


def solve(net: pp.pandapowerNet, uncertainty: dp.Uncertainty, options: dict[str, Any]) -> dict[str, Any]:
    pv, storage = _named(net.pv_candidate, "pv"), _named(net.storage_candidate, "battery")
    network = _feeder(net, uncertainty.days.steps_per_day, options["unserved_price_per_mwh"])
    _add_candidates(network, pv, storage)
    _add_days(network, uncertainty, pv.index)

    model = network.optimize.create_model()
    power, flow = model["Link-p_nom"].sel(name=storage.index), model["Link-p"]
    discharged = flow.sel(name=storage.index + " out").assign_coords(name=storage.index)
    delivered = discharged * (storage.discharge_efficiency_percent / 100)
    model.add_constraints(flow.sel(name=storage.index) + delivered <= power, name="converter")
    _add_sites(model, "pv", pv, {"max_p_mw": model["Generator-p_nom"]}, options["max_pv_sites"])
    sizes = {"max_p_mw": power, "max_e_mwh": model["Store-e_nom"]}
    _add_sites(model, "storage", storage, sizes, options["max_storage_sites"])

    _, condition = model.solve(solver_name="highs", io_api="direct", mip_rel_gap=GAP, output_flag=False)
    gap = model.solver_model.getInfo().mip_gap
    return {"cost": model.objective.value, "gap": gap, "status": condition, "note": "No voltages"}


def _named(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    names = pd.Index([f"{kind} {index}" for index in table.index], name="name")
    return table.drop(columns="name").assign(bus=table.bus.astype(str)).set_axis(names)


def _feeder(net: pp.pandapowerNet, n_steps: int, unserved_price: float) -> pypsa.Network:
    network = pypsa.Network()
    network.set_snapshots(range(n_steps))
    network.snapshot_weightings["objective"] = DAYS_PER_YEAR * 24 / n_steps
    network.snapshot_weightings["stores"] = 24 / n_steps
    network.add("Bus", net.bus.index.astype(str), v_nom=net.bus.vn_kv.to_numpy())
    lines, loads, grid = net.line[net.line.in_service], _named(net.load, "load"), net.ext_grid.iloc[0]
    network.add(
        "Line",
        lines.index.astype(str),
        bus0=lines.from_bus.astype(str).to_numpy(),
        bus1=lines.to_bus.astype(str).to_numpy(),
        r=(lines.r_ohm_per_km * lines.length_km).to_numpy(),
        x=(lines.x_ohm_per_km * lines.length_km).to_numpy(),
        s_nom=3**0.5 * net.bus.vn_kv.iloc[0] * lines.max_i_ka.to_numpy(),
    )
    network.add("Generator", "grid", bus=str(grid.bus), p_nom=grid.max_p_mw, p_min_pu=grid.min_p_mw / grid.max_p_mw)
    network.add("Load", loads.index, bus=loads.bus)
    network.add("Generator", loads.index + " shed", bus=loads.bus.to_numpy(), p_nom=1, marginal_cost=unserved_price)
    return network


def _add_candidates(network: pypsa.Network, pv: pd.DataFrame, storage: pd.DataFrame) -> None:
    network.add(
        "Generator",
        pv.index,
        bus=pv.bus,
        p_nom_extendable=True,
        capital_cost=pv.capex_per_mw * yearly_share(pv),
        marginal_cost=pv.op_cost_per_mwh,
    )
    network.add("Bus", storage.index)
    network.add(
        "Store",
        storage.index,
        bus=storage.index,
        e_nom_extendable=True,
        e_cyclic=True,
        e_min_pu=storage.min_soc_percent / 100,
        e_max_pu=storage.max_soc_percent / 100,
        capital_cost=storage.capex_per_mwh * yearly_share(storage),
    )
    network.add(
        "Link",
        storage.index,
        bus0=storage.bus,
        bus1=storage.index,
        efficiency=storage.charge_efficiency_percent / 100,
        p_nom_extendable=True,
        capital_cost=storage.capex_per_mw * yearly_share(storage),
    )
    # A link's power and cost are those at its input, which for discharging is the store.
    efficiency = storage.discharge_efficiency_percent.to_numpy() / 100
    network.add(
        "Link",
        storage.index + " out",
        bus0=storage.index.to_numpy(),
        bus1=storage.bus.to_numpy(),
        efficiency=efficiency,
        p_nom=storage.max_p_mw.to_numpy() / efficiency,
        marginal_cost=storage.op_cost_per_mwh.to_numpy() * efficiency,
    )


def _add_days(network: pypsa.Network, uncertainty: dp.Uncertainty, pv_names: pd.Index) -> None:
    days, weights = uncertainty.days, uncertainty.probabilities.rename(lambda date: str(date.date()))
    network.set_scenarios(weights.to_dict())

    def by_day(table: pd.DataFrame) -> pd.DataFrame:
        values = table.to_numpy().reshape(len(weights), days.steps_per_day, -1)
        tables = [pd.DataFrame(day, network.snapshots, table.columns) for day in values]
        return pd.concat(tables, axis=1, keys=weights.index, names=["scenario", "name"])

    loads = days.load_p_mw.add_prefix("load ")
    sun = pd.DataFrame(dict.fromkeys(pv_names, days.pv_pu.iloc[:, 0]))
    network.loads_t["p_set"] = by_day(loads)
    network.generators_t["p_max_pu"] = by_day(sun.join(loads.add_suffix(" shed")))
    network.generators_t["marginal_cost"] = by_day(days.price_per_mwh.to_frame("grid"))


def _add_sites(model: Any, kind: str, candidates: pd.DataFrame, sizes: dict[str, Any], most: int) -> None:
    built = model.add_variables(binary=True, coords=[candidates.index], name=f"{kind} built")
    for column, size in sizes.items():
        model.add_constraints(
            size.sel(name=candidates.index) - built * candidates[column] <= 0, name=f"{kind} {column}"
        )
    model.add_constraints(built.sum() <= most, name=f"{kind} sites")
    model.objective += (built * (candidates.fixed_capex * yearly_share(candidates))).sum()
