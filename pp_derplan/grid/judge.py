"""The same power flows from pandapower's ``runpp``, which has the last word."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.pypower.idx_brch import PF, PT, QF, QT

from pp_derplan.grid.ac import AcResult, by_part, checked_demand, worst_of_members
from pp_derplan.grid.branches import STAR
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.injections import POWER_TABLES
from pp_derplan.grid.private import converges, private_copy
from pp_derplan.grid.transformers import WINDINGS


def confirm_with_runpp(
    net: pandapowerNet,
    feeder: Feeder,
    node_demand_mva: np.ndarray,
    gains: Sequence[np.ndarray | None] = (None,),
    inverters_mvar: Sequence[np.ndarray] = (),
) -> AcResult:
    """What ``solve_ac`` returns, from one ``runpp`` for each step and state. The net is not changed.

    ``feeder`` is the net's. ``gains`` holds the ``AcResult.gain`` of each state, and ``inverters_mvar`` the Q
    [step, inverter] that the curves draw in it.
    """
    demand_mva = by_part(feeder, checked_demand(feeder, node_demand_mva))
    bus_nodes = feeder.node_of_bus.drop_duplicates()
    apart = np.flatnonzero([table == "sgen" for table, _ in feeder.supply_element])
    if np.delete(demand_mva, np.r_[bus_nodes, apart], axis=2)[np.isfinite(demand_mva).all(axis=(1, 2))].any():
        raise ValueError("There is demand at a node inside an element, where runpp has no bus.")
    private = without_injections(net, feeder)
    pp.create_loads(private, bus_nodes.index, p_mw=0.0)
    switched = demand_mva[:, 1:, bus_nodes].any(axis=(0, 1))
    shunts = [pp.create_shunt(private, bus, q_mvar=0.0) for bus in bus_nodes.index[switched]]
    states = [AcResult.unsolved(len(demand_mva), feeder.n_nodes, gain) for gain in gains]
    for step, (power_mva, *shunt_mva) in enumerate(demand_mva):
        if shunts:
            own_mva = shunt_mva[0][bus_nodes][switched]
            private.shunt.loc[shunts, ["p_mw", "q_mvar"]] = np.c_[own_mva.real, own_mva.imag]
        for place, state in enumerate(states) if np.isfinite(power_mva).all() else ():
            load_mva = power_mva.astype(complex)
            if len(feeder.inverters):
                load_mva.imag[feeder.inverters.node] = np.nan_to_num(inverters_mvar[place][step])
            np.add.at(load_mva, feeder.parent[apart], load_mva[apart])
            private.load["p_mw"], private.load["q_mvar"] = load_mva[bus_nodes].real, load_mva[bus_nodes].imag
            if state.gain is not None:
                set_taps(private, feeder, state.gain[step])
            if converges(private):
                _record(private, feeder, state, step)
                state.vm_pu[step, apart], state.flow_mva[step, apart] = (
                    state.vm_pu[step, feeder.parent[apart]],
                    load_mva[apart],
                )
    return AcResult.of_states(states)


def set_taps(net: pandapowerNet, feeder: Feeder, gains: np.ndarray) -> None:
    for regulator, gain in zip(feeder.regulators, gains, strict=True):
        for (table, index), positions in zip(regulator.elements, regulator.tap_pos, strict=True):
            if net[table]["tap_pos"].dtype != float:
                net[table]["tap_pos"] = net[table]["tap_pos"].astype(float)
            net[table].at[index, "tap_pos"] = np.interp(gain, regulator.gain, positions)


def without_injections(net: pandapowerNet, feeder: Feeder) -> pandapowerNet:
    private = private_copy(net, POWER_TABLES)
    private.ward[["ps_mw", "qs_mvar"]] = 0.0
    private.gen = private.gen[private.gen["slack"].eq(True)]
    options = private.user_pf_options
    options["enforce_p_lims"] = options["enforce_q_lims"] = False
    if (feeder.x_pu[feeder.members.node] == 0).any() and not feeder.loops.lead_rad.any():
        # runpp starts from a DC flow, which divides by each reactance. Shifts that cancel change no magnitude.
        options["calculate_voltage_angles"] = False
    return private


def _record(net: pandapowerNet, feeder: Feeder, result: AcResult, step: int) -> None:
    members = feeder.members
    vm_pu, flow_mva = result.vm_pu[step], result.flow_mva[step]
    vm_pu[feeder.node_of_bus] = net.res_bus["vm_pu"].loc[feeder.node_of_bus.index]
    flow_mva[:] = 0
    for table in ("ext_grid", "gen"):
        sources = net[table][net[table]["in_service"].astype(bool) & net[table]["bus"].isin(feeder.node_of_bus.index)]
        nodes = feeder.node_of_bus.loc[sources["bus"]].to_numpy()
        np.add.at(flow_mva, nodes, _power_mva(net, table, sources.index.to_numpy(), ""))
    # A root has what all slacks of its island deliver.
    further = np.setdiff1d(feeder.slack_nodes, feeder.roots)
    np.add.at(flow_mva, feeder.parent[further], flow_mva[further])
    sent_mva, loading_percent = np.zeros(len(members.node), dtype=complex), np.zeros((len(members.node), 1))
    is_bus = np.isin(members.node, np.r_[feeder.node_of_bus, feeder.loops.end])
    elements = pd.DataFrame(members.element, columns=["table", "element"], dtype=object)
    sorts = elements.assign(above=members.side[0], below=members.side[1], at_bus=is_bus)
    for (table, above, below, at_bus), which in sorts.groupby(["table", "above", "below", "at_bus"]).indices.items():
        index = elements.element.to_numpy(int)[which]
        if not at_bus:
            vm_pu[members.node[which]] = _results(net, table, index, f"vm_{below}_pu")
        from_star = above == STAR
        sent_mva[which] = _from_star_mva(net, index, below) if from_star else _power_mva(net, table, index, f"_{above}")
        loading_percent[which, 0] = _loading_percent(net, table, index, below if from_star else above)
    vm_pu[feeder.loops.end] = vm_pu[feeder.loops.joined]
    np.add.at(flow_mva, members.node, sent_mva)
    result.converged[step] = True
    result.loading_percent[step] = worst_of_members(feeder, np.nan_to_num(loading_percent))[:, 0]
    result.losses_mw[step] = _losses_mw(net)


def _results(net: pandapowerNet, table: str, index: np.ndarray, column: str) -> np.ndarray:
    return net[f"res_{table}"][column].loc[index].to_numpy(float)


def _power_mva(net: pandapowerNet, table: str, index: np.ndarray, infix: str) -> np.ndarray:
    return _results(net, table, index, f"p{infix}_mw") + 1j * _results(net, table, index, f"q{infix}_mvar")


def _from_star_mva(net: pandapowerNet, index: np.ndarray, winding: str) -> np.ndarray:
    """No result table holds the flows at a star point. The internal one lists all HV windings, then MV, then LV."""
    first_row = net._pd2ppc_lookups["branch"]["trafo3w"][0] + WINDINGS.index(winding) * len(net.trafo3w)
    rows = net._ppc["branch"][first_row + net.trafo3w.index.get_indexer(index)].real
    p_column, q_column = (PT, QT) if winding == "hv" else (PF, QF)
    return rows[:, p_column] + 1j * rows[:, q_column]


def _loading_percent(net: pandapowerNet, table: str, index: np.ndarray, side: str) -> np.ndarray:
    if table in ("line", "trafo"):
        return _results(net, table, index, "loading_percent")
    if table != "trafo3w":
        return np.zeros(len(index))
    # res_trafo3w has only the highest of the three windings.
    vn_kv, sn_mva = net.trafo3w.loc[index, [f"vn_{side}_kv", f"sn_{side}_mva"]].to_numpy(float).T
    if net.user_pf_options["trafo_loading"] == "power":
        return 100 * abs(_power_mva(net, table, index, f"_{side}")) / sn_mva
    return 100 * np.sqrt(3) * _results(net, table, index, f"i_{side}_ka") * vn_kv / sn_mva


def _losses_mw(net: pandapowerNet) -> float:
    losses_mw = sum(net[f"res_{table}"]["pl_mw"].sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    couplers = net.res_switch.reindex(index=net.switch.index[net.switch["et"] == "b"], columns=["p_from_mw", "p_to_mw"])
    return losses_mw + couplers.sum().sum()
