"""Small random pathways, and their least cost from one plain MILP that shares no code with the planner."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo

import pp_derplan as dp

KV, R, X, KM, HOURS, SHED, LOW_PU, EFFICIENCY = 10, 0.5, 0.3, 3, 6, 3000, 0.96, 0.9
PARENT = {1: 0, 2: 1, 3: 1}
SET_POINT = 1.01


def random_pathway(seed):
    rng = np.random.default_rng(seed)
    years = (2026 + np.r_[0, rng.integers(2, 9, 2).cumsum()]).tolist()
    split, growths = rng.integers(0, 4), rng.integers(-20, 90, (3, 2)).tolist()
    stages = {
        year: dict(zip("ab", own, strict=True)) if place >= split else own[0]
        for place, (year, own) in enumerate(zip(years, growths, strict=True))
    }
    sites = {
        ("pv", 2): (rng.uniform(6e5, 2e6), rng.choice([0, 8e4]), int(rng.choice([6, 25]))),
        ("pv", 3): (rng.uniform(6e5, 2e6), rng.choice([0, 8e4]), 25),
        ("storage", 2): (rng.uniform(5e4, 2e5), rng.choice([0, 2e4]), int(rng.choice([4, 10]))),
    }
    return {
        "load": rng.uniform(0.3, 1.1, (4, 3)) * np.array([0.5, 0.8, 1, 1.2])[:, None],
        "sun": np.array([0, 0.5, 0.4, 0]),
        "price": rng.uniform(40, 200, 4),
        "sites": sites,
        "power_capex": rng.choice([0, 1e5]),
        "least_mw": rng.choice([0, 0.8]),
        "twin_capex": rng.uniform(2e5, 9e5, 2),
        "set_point_capex": rng.uniform(2e4, 4e5),
        "arguments": {
            "stages": stages,
            "end_year": years[-1] + int(rng.integers(0, 8)),
            "future_weights": {"a": 1, "b": rng.uniform(0.2, 3)} if split < 3 else None,
            "capex_factors": {kind: {years[1]: rng.uniform(0.5, 1.3)} for kind in ("pv", "storage", "line")},
            "max_pv_sites": int(rng.integers(1, 3)),
            "max_capex": rng.choice([None, 1.5e6]),
        },
    }


def planned(case, **options):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 4, KV)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, list(PARENT.values()), list(PARENT), KM, R, X, 0, 10)
    pp.create_loads(net, list(PARENT), 1)
    for (kind, bus), (capex, fixed, life) in case["sites"].items():
        costs = {"fixed_capex": fixed, "lifetime_years": life}
        if kind == "pv":
            dp.create_pv_candidate(net, bus, max_p_mw=2, min_size_mw=case["least_mw"], capex_per_mw=capex, **costs)
        else:
            costs |= {"capex_per_mwh": capex, "capex_per_mw": case["power_capex"]}
            costs |= {"min_soc_percent": 0, "max_soc_percent": 100}
            costs |= {f"{way}_efficiency_percent": 100 * EFFICIENCY for way in ("charge", "discharge")}
            dp.create_storage_candidate(net, bus, max_p_mw=1, max_e_mwh=6, **costs)
    dp.create_line_upgrades(net, [0, 1], parallel=2, capex_per_km=case["twin_capex"] / KM)
    dp.offer_set_points(net, vm_pu=[SET_POINT], capex=case["set_point_capex"])
    index = pd.date_range("2026-01-01", periods=4, freq="6h")
    series = (pd.Series(case[name], index) for name in ("sun", "price"))
    profiles = dp.Profiles(pd.DataFrame(case["load"], index), *series, export_price_per_mwh=0)
    options = {"enforce_ac": False, "min_vm_pu": LOW_PU, "max_vm_pu": 1.3, "unserved_price_per_mwh": SHED} | options
    return net, profiles, dp.run_pathway(net, profiles, **case["arguments"], threads=1, **options)


def annuity(years):
    return 0.05 / (1 - 1.05**-years)


def least_cost(case):
    arguments, m = case["arguments"], pyo.ConcreteModel()
    m.real, m.binary, m.rows = pyo.VarList(bounds=(0, None)), pyo.VarList(within=pyo.Binary), pyo.ConstraintList()
    weights, stages = arguments["future_weights"] or {"a": 1}, arguments["stages"]
    ends, built, total = [*list(stages)[1:], arguments["end_year"] + 1], {}, 0
    for future, weight in weights.items():
        past = []
        for (year, growth), end in zip(stages.items(), ends, strict=True):
            key = year, future if isinstance(growth, dict) else None
            if key not in built:
                built[key] = _builds(m, case, year, past[-1]["set"] if past else 0)
            past.append(built[key])
            yearly = _yearly_cost(m, case, year, growth[future] if isinstance(growth, dict) else growth, past)
            total += weight / sum(weights.values()) * sum(1.05 ** (2026 - y) for y in range(year, end)) * yearly
    m.cost = pyo.Objective(expr=total / 1e6)
    results = pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": 1e-8})
    assert pyo.check_optimal_termination(results)
    return 1e6 * pyo.value(m.cost)


def _builds(m, case, year, was_set):
    factor = {
        kind: next((f for y, f in own.items() if y <= year), 1)
        for kind, own in case["arguments"]["capex_factors"].items()
    }
    own = {"year": year, "twins": [m.binary.add(), m.binary.add()], "set": m.binary.add(), "capex": {}}
    for site, (capex, fixed, _) in case["sites"].items():
        flag, size, power = own[site] = m.binary.add(), m.real.add(), m.real.add()
        m.rows.add(size <= 6 * flag)
        m.rows.add(power <= flag * int(site[0] == "storage"))
        m.rows.add(size >= case["least_mw"] * flag * int(site[0] == "pv"))
        own["capex"][site] = factor[site[0]] * (capex * size + fixed * flag + case["power_capex"] * power)
    change = m.real.add()
    m.rows.add(change >= own["set"] - was_set)
    m.rows.add(change >= was_set - own["set"])
    twins = sum(capex * twin for capex, twin in zip(case["twin_capex"], own["twins"], strict=True))
    own["capex"]["works"] = factor["line"] * twins + case["set_point_capex"] * change
    if case["arguments"]["max_capex"]:
        m.rows.add(sum(own["capex"].values()) / 1e6 <= case["arguments"]["max_capex"] / 1e6)
    return own


def _yearly_cost(m, case, year, growth, past):
    cost, size, power, has_pv = annuity(40) * sum(own["capex"]["works"] for own in past), {}, {}, []
    for site, (_, _, life) in case["sites"].items():
        standing = [own for own in past if year < own["year"] + life]
        cost += annuity(life) * sum(own["capex"][site] for own in standing)
        size[site], power[site] = (sum(own[site][place] for own in standing) for place in (1, 2))
        m.rows.add(size[site] <= (2 if site[0] == "pv" else 6))
        m.rows.add(power[site] <= 1)
        if site[0] == "pv":
            has_pv.append(m.binary.add())
            m.rows.add(size[site] <= 2 * has_pv[-1])
    m.rows.add(sum(has_pv) <= case["arguments"]["max_pv_sites"])
    twins = [sum(own["twins"][line] for own in past) for line in (0, 1)]
    for twin in twins:
        m.rows.add(twin <= 1)
    energy = [m.real.add() for _ in range(4)]
    for step in range(4):
        charge, discharge, bought, drawn = m.real.add(), m.real.add(), m.real.add(), {}
        m.rows.add(energy[step] == energy[step - 1] + HOURS * (EFFICIENCY * charge - discharge / EFFICIENCY))
        m.rows.add(energy[step] <= size["storage", 2])
        m.rows.add(charge + discharge <= (power["storage", 2] if case["power_capex"] else 1))
        for bus in PARENT:
            load, shed, pv = case["load"][step, bus - 1] * (1 + growth / 100), m.real.add(), m.real.add()
            m.rows.add(shed <= load)
            m.rows.add(pv <= case["sun"][step] * size.get(("pv", bus), 0))
            drawn[bus] = load - shed - pv + (charge - discharge) * int(bus == 2)
            cost += 2190 * SHED * shed
        m.rows.add(bought >= sum(drawn.values()))
        cost += 2190 * case["price"][step] * bought
        squared = {0: 1 + (SET_POINT**2 - 1) * past[-1]["set"]}
        for bus in PARENT:
            squared[bus] = m.real.add()
            drop = 2 * R * KM / KV**2 * (sum(drawn.values()) if bus == 1 else drawn[bus])
            twin = twins[bus - 1] if bus < 3 else 0
            for (share, is_off), sign in product([(1, twin), (0.5, 1 - twin)], (1, -1)):
                m.rows.add(sign * (squared[bus] - squared[PARENT[bus]] + share * drop) <= is_off)
            m.rows.add(squared[bus] >= LOW_PU**2)
    return cost
