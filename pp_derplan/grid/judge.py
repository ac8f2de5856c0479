"""The same power flows from pandapower's ``runpp``, which has the last word."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower.auxiliary import pandapowerNet
from pandapower.pypower.idx_brch import PF, PT, QF, QT

from pp_derplan.grid.ac import AcResult, checked_demand, worst_of_members
from pp_derplan.grid.branches import STAR
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.injections import POWER_TABLES
from pp_derplan.grid.private import converges, private_copy
from pp_derplan.grid.transformers import WINDINGS


def confirm_with_runpp(
    net: pandapowerNet, feeder: Feeder, node_demand_mva: np.ndarray, gains: Sequence[np.ndarray | None] = (None,)
) -> AcResult:
    """What ``solve_ac`` returns, from one ``runpp`` for each step and state. The net is not changed.

    ``feeder`` is the net's, and ``gains`` holds the ``AcResult.gain`` of each state.
    """
    demand_mva = checked_demand(feeder, node_demand_mva)
    bus_nodes = feeder.node_of_bus.drop_duplicates()
    if np.delete(demand_mva, bus_nodes, axis=1)[np.isfinite(demand_mva).all(axis=1)].any():
        raise ValueError("There is demand at a node inside an element, where runpp has no bus.")
    private = _without_injections(net, feeder)
    pp.create_loads(private, bus_nodes.index, p_mw=0.0)
    states = [AcResult.unsolved(len(demand_mva), feeder.n_nodes, gain) for gain in gains]
    for step, load_mva in enumerate(demand_mva[:, bus_nodes]):
        private.load["p_mw"], private.load["q_mvar"] = load_mva.real, load_mva.imag
        for state in states if np.isfinite(load_mva).all() else ():
            if state.gain is not None:
                _set_taps(private, feeder, state.gain[step])
            if converges(private):
                _record(private, feeder, state, step)
    return AcResult.of_states(states)


def _set_taps(net: pandapowerNet, feeder: Feeder, gains: np.ndarray) -> None:
    for regulator, gain in zip(feeder.regulators, gains, strict=True):
        for (table, index), positions in zip(regulator.elements, regulator.tap_pos, strict=True):
            if net[table]["tap_pos"].dtype != float:
                net[table]["tap_pos"] = net[table]["tap_pos"].astype(float)
            net[table].at[index, "tap_pos"] = np.interp(gain, regulator.gain, positions)


def _without_injections(net: pandapowerNet, feeder: Feeder) -> pandapowerNet:
    private = private_copy(net, POWER_TABLES)
    private.ward[["ps_mw", "qs_mvar"]] = 0.0
    private.gen = private.gen[private.gen["slack"].eq(True)]
    options = private.user_pf_options
    options["enforce_p_lims"] = options["enforce_q_lims"] = False
    if (feeder.x_pu[feeder.members.node] == 0).any():
        # runpp starts from a DC flow, which divides by each reactance. In a tree, angles change no magnitude.
        options["calculate_voltage_angles"] = False
    return private


def _record(net: pandapowerNet, feeder: Feeder, result: AcResult, step: int) -> None:
    members = feeder.members
    vm_pu, flow_mva = result.vm_pu[step], result.flow_mva[step]
    vm_pu[feeder.node_of_bus] = net.res_bus["vm_pu"].loc[feeder.node_of_bus.index]
    flow_mva[:] = 0
    for table in ("ext_grid", "gen"):
        for index, bus in net[table]["bus"].items():
            if net[table].at[index, "in_service"] and bus in feeder.node_of_bus:
                flow_mva[feeder.node_of_bus[bus]] += _power_mva(net, table, index, "")
    loading_percent = np.zeros((len(members.node), 1))
    for member, (table, index) in enumerate(members.element):
        node, (above, below) = members.node[member], members.side[:, member]
        if feeder.node_element[node][0] != "bus":
            vm_pu[node] = net[f"res_{table}"].at[index, f"vm_{below}_pu"]
        flow_mva[node] += (
            _from_star_mva(net, index, below) if above == STAR else _power_mva(net, table, index, f"_{above}")
        )
        loading_percent[member] = _loading_percent(net, table, index, below if above == STAR else above)
    result.converged[step] = True
    result.loading_percent[step] = worst_of_members(feeder, np.nan_to_num(loading_percent))[:, 0]
    result.losses_mw[step] = _losses_mw(net)


def _power_mva(net: pandapowerNet, table: str, index: int, infix: str) -> complex:
    results = net[f"res_{table}"]
    return complex(results.at[index, f"p{infix}_mw"], results.at[index, f"q{infix}_mvar"])


def _from_star_mva(net: pandapowerNet, index: int, winding: str) -> complex:
    """No result table holds the flows at a star point. The internal one lists all HV windings, then MV, then LV."""
    first_row = net._pd2ppc_lookups["branch"]["trafo3w"][0]
    row = net._ppc["branch"][first_row + WINDINGS.index(winding) * len(net.trafo3w) + net.trafo3w.index.get_loc(index)]
    return complex(*row[[PT, QT] if winding == "hv" else [PF, QF]].real)


def _loading_percent(net: pandapowerNet, table: str, index: int, side: str) -> float:
    if table in ("line", "trafo"):
        return net[f"res_{table}"].at[index, "loading_percent"]
    if table != "trafo3w":
        return 0.0
    # res_trafo3w has only the highest of the three windings.
    if net.user_pf_options["trafo_loading"] == "power":
        load_mva = abs(_power_mva(net, table, index, f"_{side}"))
    else:
        load_mva = np.sqrt(3) * net.res_trafo3w.at[index, f"i_{side}_ka"] * net.trafo3w.at[index, f"vn_{side}_kv"]
    return 100 * load_mva / net.trafo3w.at[index, f"sn_{side}_mva"]


def _losses_mw(net: pandapowerNet) -> float:
    losses_mw = sum(net[f"res_{table}"]["pl_mw"].sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    couplers = net.res_switch.reindex(index=net.switch.index[net.switch["et"] == "b"], columns=["p_from_mw", "p_to_mw"])
    return losses_mw + couplers.sum().sum()
