"""Single outages stated a second time: random open rings, every choice of upgrades, and a replay with ``runpp``."""

import copy
import itertools
from functools import cache

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

import pp_derplan as dp

VN_KV, LIFETIME_YEARS = 20, 40
LARGER = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.11, "max_i_ka": 0.3}
_empty = cache(pp.create_empty_network)


def open_ring(loads_mw=(1, 1, 1, 1), max_i_ka=0.2, length_km=2):
    """Lines 0 and 1 feed buses 1 and 2, and lines 2 and 3 buses 3 and 4. Line 4 joins 2 and 4; its switch 0 is open."""
    net = copy.deepcopy(_empty())
    pp.create_buses(net, 5, VN_KV)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 0, 3, 2], [1, 2, 3, 4, 4], length_km, 0.4, 0.3, 0, max_i_ka)
    pp.create_switch(net, 4, 4, "l", closed=False)
    pp.create_loads(net, [1, 2, 3, 4], list(loads_mw))
    return net


def random_rings(seed, n_days=1):
    """Two or three feeders with open points between them, a lateral, and at times a double circuit."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(_empty())
    runs, ends, n_buses = [], [], 1
    for length in rng.integers(2, 4, rng.integers(2, 4)):
        runs.append([0, *range(n_buses, n_buses := n_buses + length)])
        ends += itertools.pairwise(runs[-1])
    ends.append((int(rng.integers(1, n_buses)), n_buses))
    ties = [(one[-1], int(rng.choice(other[-2:]))) for one, other in itertools.pairwise(runs)]
    pp.create_buses(net, n_buses + 1, VN_KV)
    pp.create_ext_grid(net, 0)
    lengths_km, max_i_ka = rng.uniform(1, 4, len(ends + ties)), rng.uniform(0.1, 0.13)
    pp.create_lines_from_parameters(net, *np.transpose(ends + ties), lengths_km, 0.45, 0.3, 0, max_i_ka)
    for line, (_, bus) in enumerate(ties, len(ends)):
        pp.create_switch(net, bus, line, "l", closed=False)
    net.line.loc[rng.integers(len(ends)), "parallel"] = rng.choice([1, 2])
    pp.create_loads(net, range(1, n_buses + 1), 1.0, rng.uniform(0.1, 0.4, n_buses))
    heads = [line for line, (bus, _) in enumerate(ends) if bus == 0]
    for line in sorted({*heads, *rng.choice(len(net.line), 3).tolist()}):
        dp.create_line_upgrades(net, [line], parallel=net.line.parallel[line] + 1, capex_per_km=rng.uniform(5e4, 1e5))
    dp.create_line_upgrades(net, heads[:2], **LARGER, parallel=1, capex_per_km=rng.uniform(4e4, 1e5))
    index = pd.date_range("2026-01-01", periods=24 * n_days, freq="h")
    shape = 0.6 + 0.3 * np.sin(np.arange(len(index)) / 4)[:, None] + rng.uniform(0, 0.15, (len(index), n_buses))
    limits = {"outage_min_vm_pu": round(rng.uniform(0.92, 0.95), 3), "outage_max_loading_percent": 110}
    return net, dp.Profiles(pd.DataFrame(shape * rng.uniform(0.5, 0.95, n_buses), index)), limits


def _extremes(net, lines, demand_mva, in_ac):
    """The lowest voltage and the highest loading over all steps, or None if the lines are no tree of all buses."""
    graph = nx.MultiGraph((line["from_bus"], line["to_bus"]) for line in lines)
    if len(graph) < len(net.bus) or not nx.is_tree(graph):
        return None
    incidence = np.zeros((len(lines), len(net.bus)))
    for place, line in enumerate(lines):
        incidence[place, [line["from_bus"], line["to_bus"]]] = -1, 1
    path = np.linalg.inv(incidence[:, 1:].T)
    z_pu = [(o["r_ohm_per_km"] + 1j * o["x_ohm_per_km"]) * o["length_km"] / o["parallel"] / VN_KV**2 for o in lines]
    z_pu, voltage = np.array(z_pu)[:, None], np.ones(demand_mva.shape, complex)
    rating = np.array([[3**0.5 * VN_KV * line["max_i_ka"] * line["parallel"]] for line in lines])
    if not in_ac:
        flow = path @ demand_mva
        # The lossless model's rating is the 16-gon inside its circle, with a corner on the real axis.
        sides = np.exp(-1j * np.pi * (2 * np.arange(16) + 1) / 16)[:, None, None]
        needed = (flow * sides).real.max(axis=0) / np.cos(np.pi / 16)
        return np.sqrt(1 - 2 * (path.T @ (z_pu * flow.conj()).real).max()), 100 * (needed / rating).max()
    for _ in range(20):
        current = path @ (demand_mva / voltage).conj()
        voltage = 1 - path.T @ (z_pu * current)
    return abs(voltage).min(), 100 * (abs(current) / rating).max()


def verdicts(net, profiles, limits, changes=None, in_ac=True):
    """By closed line, "stub" or whether its outage is covered; and under None, whether the normal net holds."""
    before = net.line.to_dict("index")
    lines = {index: line | (changes or {}).get(index, {}) for index, line in before.items()}
    ties = set(net.switch.element[~net.switch.closed])
    closed = {index: line for index, line in lines.items() if index not in ties}
    demand_mva = (profiles.load_p_mw * (1 + 1j * net.load.q_mvar / net.load.p_mw)).to_numpy().T

    def holds(own, low_pu=limits["outage_min_vm_pu"], percent=limits["outage_max_loading_percent"]):
        found = _extremes(net, list(own.values()), demand_mva, in_ac)
        return found is not None and bool(found[0] >= low_pu and found[1] <= percent)

    bridges = list(map(set, nx.bridges(nx.MultiGraph((o["from_bus"], o["to_bus"]) for o in lines.values()))))
    found = {None: holds(closed, 0.9, 100)}
    for index, line in closed.items():
        others = {other: own for other, own in closed.items() if other != index}
        ways = [others | {tie: lines[tie]} for tie in ties]
        ways += [others | {index: line | {"parallel": line["parallel"] - 1}}] * (line["parallel"] > 1)
        is_stub = {line["from_bus"], line["to_bus"]} in bridges and before[index]["parallel"] == 1
        found[index] = "stub" if is_stub else any(map(holds, ways))
    return found


def best_design(net, profiles, limits, in_ac=True):
    """The fewest outages that a design leaves uncovered, and the least overnight cost of one that does."""
    options = {}
    for row in net.line_upgrade.to_dict("records"):
        values = {name: row[name] for name in ("parallel", *LARGER) if pd.notna(row[name])}
        capex = row["capex_per_km"] * net.line.length_km[row["line"]]
        options.setdefault(row["line"], [({}, 0)]).append((values, capex))
    best = np.inf, np.inf
    for choice in sorted(itertools.product(*options.values()), key=lambda choice: sum(capex for _, capex in choice)):
        found = verdicts(net, profiles, limits, dict(zip(options, (own for own, _ in choice), strict=True)), in_ac)
        if found.pop(None):
            best = min(best, (list(found.values()).count(False), sum(capex for _, capex in choice)))
        if not best[0]:
            break
    return best


def replayed(net, profiles, row, time):
    """After ``runpp`` at a time, with the outage and the way out of a row of the table."""
    net, table, index = copy.deepcopy(net), row.element, row.element_index
    load_mw = profiles.load_p_mw.loc[pd.Timestamp(time)]
    net.load["p_mw"], net.load["q_mvar"] = load_mw, load_mw * net.load.q_mvar / net.load.p_mw
    if profiles.sgen_p_mw is not None and len(profiles.sgen_p_mw.columns):
        net.sgen["p_mw"] = profiles.sgen_p_mw.loc[pd.Timestamp(time)]
    if pd.isna(row.close_index) and net[table].parallel[index] > 1:
        net[table].loc[index, "parallel"] -= 1
    else:
        net[table].loc[index, "in_service"] = False
    if pd.notna(row.close_switches):
        net.switch.loc[list(map(int, row.close_switches.split(", "))), "closed"] = True
    elif pd.notna(row.close_index):
        net[row.close_element].loc[int(row.close_index), "in_service"] = True
    pp.runpp(net, numba=False)
    return net


def assert_replays(net, profiles, table):
    """Each row that has a way out, and needs nothing operated, has the figures of ``runpp`` with all buses supplied."""
    rows = table[table.min_vm_pu.notna() & ~table.operated]
    assert len(rows)
    for row in rows.itertuples():
        low = replayed(net, profiles, row, row.min_vm_time)
        assert low.res_bus.vm_pu.notna().all()
        assert abs(low.res_bus.vm_pu[row.min_vm_bus] - row.min_vm_pu) < 1e-5 > row.min_vm_pu - low.res_bus.vm_pu.min()
        high = low if row.loading_time == row.min_vm_time else replayed(net, profiles, row, row.loading_time)
        percent = max(high.res_line.loading_percent.max(), np.nanmax([0, *high.res_trafo.loading_percent]))
        assert abs(percent - row.max_loading_percent) < 1e-2
