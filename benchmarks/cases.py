"""The studies that the benchmark plans. Each function returns the net, the data and run_plan's arguments."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_derplan as dp

Study = tuple[pp.pandapowerNet, dp.Profiles | dp.Uncertainty, dict[str, Any]]

#: (method, load budget, PV budget)
STANDARD_RUNS = [
    *[(method, 0, 0) for method in ("deterministic", "tsso", "sro", "perfect")],
    *[("aro", *budgets) for budgets in ((3, 3), (10, 3), (10, 10), (20, 20))],
    *[("arso", budget, 0) for budget in (0, 3, 10, 20)],
]
WEAK_RUNS = [("sro", 0, 0), ("aro", 10, 10), ("arso", 10, 0)]
#: (voltage level, the size of a plant in MW, the grids)
SIMBENCH_GRIDS = [
    ("LV", 0.02, ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")),
    ("MV", 1, ("rural", "semiurb", "urban", "comm")),
]


def ieee33(method: str = "arso", load_budget: int = 10, pv_budget: int = 10, weak: bool = False, **more: Any) -> Study:
    arguments = {"method": method, "load_budget": load_budget, "pv_budget": pv_budget, "enforce_ac": False}
    return dp.examples.ieee33_net(weak), dp.examples.ieee33_profiles(), arguments | dp.examples.ieee33_options() | more


def offer_everywhere(net: pp.pandapowerNet, size_mw: float) -> None:
    """Both kinds at every load bus, at the 33-bus case's prices, with its fixed costs scaled to the size."""
    buses = np.unique(np.concatenate([net.load.bus, net.asymmetric_load.bus])).astype(int)
    dp.create_pv_candidates(
        net, buses, max_p_mw=2.5 * size_mw, capex_per_mw=9e5, fixed_capex=7e4 * size_mw, om_percent=1, op_cost_per_mwh=1
    )
    dp.create_storage_candidates(
        net,
        buses,
        max_p_mw=size_mw,
        max_e_mwh=4 * size_mw,
        capex_per_mwh=3e5,
        capex_per_mw=3e5,
        fixed_capex=5.5e4 * size_mw,
        op_cost_per_mwh=5,
    )


def borrowed_profiles(net: pp.pandapowerNet) -> dp.Profiles:
    """The 33-bus case's shapes, dealt out in turn over another net's loads."""
    example = dp.examples.ieee33_profiles()
    shapes = example.load_p_mw.to_numpy() / pn.case33bw().load.p_mw.to_numpy()
    loads = shapes[:, np.arange(len(net.load)) % shapes.shape[1]] * net.load.p_mw.to_numpy()
    return dp.Profiles(pd.DataFrame(loads, example.index, net.load.index), example.pv_pu, example.price_per_mwh)


def simbench_grid(code: str, size_mw: float, **more: Any) -> Study:
    import simbench

    net = simbench.get_simbench_net(code)
    offer_everywhere(net, size_mw)
    profiles = dp.Profiles.from_simbench(net, dp.examples.ieee33_profiles().price_per_mwh, export_price_per_mwh=50)
    return net, profiles, {"gap": 0.01} | more


def borrowing(build: Callable[[], pp.pandapowerNet], size_mw: float, **more: Any) -> Study:
    net = build()
    offer_everywhere(net, size_mw)
    return net, borrowed_profiles(net), {"gap": 0.01} | more


def european_lv() -> pp.pandapowerNet:
    """Its asymmetric loads become balanced ones, so that they can have profiles."""
    net = pn.ieee_european_lv_asymmetric()
    loads = net.asymmetric_load
    p_mw, q_mvar = (sum(loads[name.format(phase)] for phase in "abc") for name in ("p_{}_mw", "q_{}_mvar"))
    pp.create_loads(net, loads.bus, p_mw * loads.scaling, q_mvar * loads.scaling)
    loads["in_service"] = False
    return net


def ten_feeders(sites: int) -> Study:
    """Ten copies of the 33-bus feeder on one substation, with so many sites of each kind."""
    one = pn.case33bw()
    net = copy.deepcopy(one)
    lines = one.line[one.line.in_service]
    for _ in range(9):
        bus = np.r_[0, pp.create_buses(net, 32, vn_kv=12.66, min_vm_pu=0.9, max_vm_pu=1.1)]
        impedances = (lines[name] for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"))
        pp.create_lines_from_parameters(net, bus[lines.from_bus], bus[lines.to_bus], *map(np.asarray, impedances))
        pp.create_loads(net, bus[one.load.bus], one.load.p_mw.to_numpy(), one.load.q_mvar.to_numpy())
    net.ext_grid[["max_p_mw", "min_q_mvar", "max_q_mvar"]] *= 10
    offer_everywhere(net, 1)
    return net, borrowed_profiles(net), ieee33(gap=0.01, max_pv_sites=sites, max_storage_sites=sites)[2]


def with_days(**uncertainty: Any) -> Study:
    net, profiles, arguments = ieee33(gap=0.01)
    return net, dp.make_uncertainty(profiles, **uncertainty), arguments


def ten_years() -> Study:
    """The year repeated, each day scaled a little so that no two are equal."""
    net, year, arguments = ieee33(gap=0.01)
    index = pd.date_range(year.index[0], periods=10 * len(year.index), freq="h")
    noise = np.repeat(np.random.default_rng(0).uniform(0.95, 1.05, (len(index) // 24, 2)), 24, axis=0)
    load = pd.DataFrame(np.tile(year.load_p_mw, (10, 1)) * noise[:, :1], index)
    sun = pd.Series(np.tile(year.pv_pu.iloc[:, 0], 10) * noise[:, 1], index)
    return net, dp.Profiles(load, sun, pd.Series(np.tile(year.price_per_mwh, 10), index)), arguments


def quarter_hours() -> Study:
    """The hours interpolated to 96 steps a day, with the budget scaled to match."""
    net, year, arguments = ieee33(load_budget=40, gap=0.02)
    index = pd.date_range(year.index[0], periods=4 * len(year.index), freq="15min")
    load, sun = (table.reindex(index).interpolate() for table in (year.load_p_mw, year.pv_pu))
    profiles = dp.Profiles(load, sun, year.price_per_mwh.reindex(index).ffill())
    return net, dp.make_uncertainty(profiles, step_hours=0.25), arguments


def whole_history(study: Callable[[], Study]) -> Study:
    """To the default gap, and in AC."""
    net, profiles, _ = study()
    return net, profiles, {"method": "history"} | dp.examples.ieee33_options()


def village() -> Study:
    """Rooftop PV and one shared battery on 93 buses, in quarter-hours, with the 33-bus case's sun and its prices."""
    import simbench

    net, example = simbench.get_simbench_net("1-LV-rural2--0-sw"), dp.examples.ieee33_profiles()
    dp.create_pv_candidates(
        net, net.load.bus.unique(), max_p_mw=0.01, capex_per_mw=1.2e6, fixed_capex=1500, om_percent=1
    )
    costs = {"capex_per_mwh": 3.5e5, "capex_per_mw": 1.5e5, "fixed_capex": 5000, "om_percent": 1}
    dp.create_storage_candidates(net, net.bus.index, max_p_mw=0.15, max_e_mwh=0.4, **costs)
    price, sun = example.price_per_mwh + 200, example.pv_pu.iloc[:, 0]
    profiles = dp.Profiles.from_simbench(net, price, pv_pu=sun, export_price_per_mwh=80)
    return net, profiles, {"method": "history", "max_storage_sites": 1}


def factory() -> Study:
    """One meter in quarter-hours, with a yearly demand charge and a feed-in cap. Its load is the 33-bus total."""
    net, example = pp.create_empty_network(), dp.examples.ieee33_profiles()
    bus = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, bus)
    pp.create_load(net, bus, 0.34, 0.1)
    dp.create_pv_candidate(net, bus, max_p_mw=1, capex_per_mw=7.5e5, om_percent=1)
    dp.create_storage_candidate(
        net, bus, max_p_mw=0.5, max_e_mwh=2, capex_per_mwh=3e5, capex_per_mw=1.5e5, om_percent=1
    )
    index, total = (
        pd.date_range(example.index[0], periods=4 * len(example.index), freq="15min"),
        example.load_p_mw.sum(axis=1),
    )
    load, sun = (series.reindex(index).interpolate() for series in (0.34 * total / total.max(), example.pv_pu))
    profiles = dp.Profiles({0: load}, sun, example.price_per_mwh.reindex(index).ffill() + 150, export_price_per_mwh=60)
    return net, profiles, {"method": "history", "peak_price_per_mw": 120_000, "max_export_percent": 60}


def grid_operator() -> Study:
    """CIGRE MV after 40 % of growth, held to 0.95 pu by an operator that pays for no energy."""
    net, total = pn.create_cigre_network_mv(), dp.examples.ieee33_profiles().load_p_mw.sum(axis=1)
    costs = {"capex_per_mwh": 3e5, "capex_per_mw": 1.5e5, "fixed_capex": 5e4}
    dp.create_storage_candidates(net, [3, 5, 6, 10, 11], max_p_mw=2, max_e_mwh=10, **costs)
    return net, dp.Profiles.from_shapes(net, 0.98 * total / total.max()), {"min_vm_pu": 0.95}


def batteries_for_the_highest_loads() -> Study:
    net, profiles, arguments = grid_operator()
    return net, dp.make_uncertainty(profiles, load_band="history"), arguments | {"time_limit_s": 60, "threads": 1}


def batteries_by_history() -> Study:
    net, profiles, arguments = grid_operator()
    return net, profiles, arguments | {"method": "history"}


def twin_cables(**more: Any) -> Study:
    net, profiles, arguments = grid_operator()
    dp.create_line_upgrades(net, net.line.index, parallel=2, capex_per_km=80_000)
    return net, profiles, arguments | {"method": "history"} | more


def every_remedy(method: str, **more: Any) -> Study:
    """SimBench MV rural under 50 % growth, with two upgrades on every line and both plants at every load bus."""
    net, profiles, arguments = simbench_grid("1-MV-rural--2-sw", 1, method=method, **more)
    dp.create_line_upgrades(net, net.line.index, parallel=2, capex_per_km=80_000)
    dp.create_line_upgrades(net, net.line.index, r_ohm_per_km=0.075, x_ohm_per_km=0.1, max_i_ka=0.6, capex_per_km=1e5)
    return net, dp.make_uncertainty(profiles, load_growth_percent=50), arguments


def every_day_by_tsso() -> Study:
    net, profiles, arguments = ieee33("tsso", weak=True, enforce_ac=True, time_limit_s=15)
    return net, dp.make_uncertainty(profiles, None), arguments


def least_losses(n_generators: int) -> Study:
    """The usual siting of generators on the 33-bus feeder at its peak. At this price, the cost is the losses in kW."""
    net = pn.case33bw()
    dp.create_pv_candidates(net, range(1, 33), max_p_mw=4, capex_per_mw=0)
    hours = pd.date_range("2024-06-03", periods=24, freq="h")
    profiles = dp.Profiles.from_shapes(net, pd.Series(1.0, hours), 1, 0)
    losses = {"count_losses": True, "loss_price_per_mwh": 1000 / 8760, "unserved_price_per_mwh": 100}
    return net, profiles, {"method": "history", "max_pv_sites": n_generators} | losses


def network_plan(set_points: bool = False) -> Study:
    """SimBench MV semiurban in hours, with 2.5 times its load and 1.25 times its generation, and nothing curtailed."""
    import simbench

    net = simbench.get_simbench_net("1-MV-semiurb--2-sw")
    year = dp.Profiles.from_simbench(net, 0).resample(1)
    del net["profiles"]
    dp.offer_upgrades(net, line_capex_per_km=150_000, trafo_capex=1_200_000)
    if set_points:
        dp.offer_set_points(net, vm_pu=[1.0, 1.01, 1.02, 1.03, 1.04])
    grown = {"load_q_mvar": 2.5 * year.load_q_mvar, "sgen_p_mw": 1.25 * year.sgen_p_mw}
    profiles = dp.Profiles(2.5 * year.load_p_mw, year.pv_pu, 0, **grown, storage_p_mw=year.storage_p_mw)
    firm = {"max_curtailment_percent": 0, "unserved_price_per_mwh": 1e6}
    return net, profiles, {"method": "history", "gap": 0.01, "time_limit_s": 120} | firm


def with_outages(study: Callable[[], Study]) -> Study:
    net, profiles, arguments = study()
    return net, profiles, arguments | {"n_minus_1": True, "time_limit_s": 600}


def oberrhein() -> Study:
    """With twins and larger types on offer, and no price on energy. Its two substations can back each other up."""
    net = pn.mv_oberrhein()
    dp.offer_upgrades(net, line_capex_per_km=150_000, trafo_capex=1_200_000)
    dp.create_trafo_upgrades(net, net.trafo.index, parallel=2, capex=1_200_000)
    year = borrowed_profiles(net)
    return (
        net,
        dp.Profiles(year.load_p_mw, year.pv_pu, 0),
        {"method": "history", "gap": 0.01, "unserved_price_per_mwh": 1e6},
    )


def with_switching(study: Callable[[], Study], **more: Any) -> Study:
    net, profiles, arguments = study()
    dp.offer_switching(net, capex=1000)
    return net, profiles, arguments | more


def least_loss_open_points() -> Study:
    """Every line of the 33-bus feeder may be opened. The cost is the losses in kW."""
    _, profiles, arguments = least_losses(0)
    net = pn.case33bw()
    dp.offer_switching(net, lines=net.line.index)
    return net, profiles, arguments


def futures(n_stages: int) -> Study:
    """The 33-bus year in stages that begin within twenty years. From the second on, load grows in three futures."""
    yearly, years = {"slow": 0.4, "middle": 1.5, "fast": 3}, (20 * k // n_stages for k in range(1, n_stages))
    later = {2026 + year: {name: round(year * percent) for name, percent in yearly.items()} for year in years}
    net, profiles, arguments = whole_history(ieee33)
    return net, profiles, arguments | {"stages": {2026: 0, **later}, "end_year": 2050, "gap": 0.005}


def network_pathway() -> Study:
    """That of ``network_plan`` from today's load and generation, which has its growth by 2045."""
    net, profiles, arguments = network_plan()
    shares = {2026: (1 / 2.5, 1 / 1.25), 2035: (1.75 / 2.5, 1.125 / 1.25), 2045: (1, 1)}
    stages = {year: dp.Outlook(100 * (load - 1), 100 * (sgen - 1)) for year, (load, sgen) in shares.items()}
    more = {"stages": stages, "end_year": 2054, "n_minus_1": True, "gap": 0.02, "time_limit_s": 600}
    return net, profiles, arguments | more


def overvoltage(days: slice = slice(None)) -> Study:
    """SimBench LV rural in hours with 1.5 times its PV, up to 1.05 pu, where every remedy competes."""
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    year = dp.Profiles.from_simbench(net, 0).resample(1)
    del net["profiles"]
    net.storage["in_service"] = False
    net.trafo[["tap_changer_type", "tap_pos"]] = "Ratio", 0.0
    net.sgen[["p_mw", "sn_mva"]] *= 1.5
    dp.offer_taps(net, capex=500)
    dp.offer_q_curves(net, curves=["vde_4105", "cos_phi_p"], capex=200)
    dp.create_trafo_upgrades(net, [0], std_type="0.4 MVA 20/0.4 kV", capex=15_000)
    dp.create_trafo_upgrades(net, [0], std_type="0.4 MVA 20/0.4 kV", vm_band_pu=(0.98, 1.02), capex=28_000)
    dp.create_line_upgrades(net, net.line.index, parallel=2, capex_per_km=80_000)
    costs = {"capex_per_mwh": 3.5e5, "capex_per_mw": 1.5e5, "fixed_capex": 5000}
    dp.create_storage_candidates(net, net.sgen.bus.unique(), max_p_mw=0.1, max_e_mwh=0.4, **costs)
    load_mw, load_mvar, sgen_mw = (table.loc[days] for table in (year.load_p_mw, year.load_q_mvar, year.sgen_p_mw))
    profiles = dp.Profiles(load_mw, 0, 0, load_q_mvar=load_mvar, sgen_p_mw=1.5 * sgen_mw)
    rule = {"max_curtailment_percent": 3, "curtailment_price_per_mwh": 80, "min_vm_pu": 0.95, "max_vm_pu": 1.05}
    return net, profiles, {"method": "history", "gap": 0.01, "time_limit_s": 120, "max_storage_sites": 1} | rule


def closed(study: Callable[[], Study]) -> Study:
    """With every switch closed, and every line in service."""
    net, data, arguments = study()
    net.switch["closed"], net.line["in_service"] = True, True
    return net, data, arguments


def _name(feeder: str, method: str, load_budget: int, pv_budget: int) -> str:
    return " ".join(
        [feeder, method, *map(str, {"aro": [load_budget, pv_budget], "arso": [load_budget]}.get(method, []))]
    )


GROUPS: dict[str, dict[str, Callable[[], Study]]] = {
    "standard": {_name("standard", *run): partial(ieee33, *run) for run in STANDARD_RUNS},
    "weak": {_name("weak", *run): partial(ieee33, *run, weak=True, time_limit_s=120) for run in WEAK_RUNS},
    "binding": {
        "weak 33-bus": partial(ieee33, weak=True, enforce_ac=True, threads=1),
        "weak 33-bus, stopped early": partial(ieee33, weak=True, enforce_ac=True, threads=1, time_limit_s=8),
        "33-bus at 0.97 pu": partial(ieee33, min_vm_pu=0.97, enforce_ac=True, threads=1, time_limit_s=60),
        "33-bus at 0.97 pu, lossless, by ARO": partial(ieee33, "aro", min_vm_pu=0.97, threads=1, time_limit_s=60),
        "weak 33-bus by tsso on all days, stopped early": every_day_by_tsso,
        "CIGRE MV, batteries alone": batteries_for_the_highest_loads,
    },
    "history": {
        "history, 33-bus": partial(whole_history, ieee33),
        "history, weak 33-bus": partial(whole_history, partial(ieee33, weak=True)),
        "history, village in quarter-hours": village,
        "history, factory with a demand charge": factory,
        "history, CIGRE MV with batteries alone": batteries_by_history,
        "history, ten years": partial(whole_history, ten_years),
    },
    "losses": {
        "33-bus year with its losses": partial(
            ieee33, "history", enforce_ac=True, count_losses=True, gap=0.003, time_limit_s=60
        ),
        **{f"least losses with {count} of 32 sites": partial(least_losses, count) for count in (1, 2, 3)},
    },
    "upgrades": {
        "SimBench MV semiurban, nothing curtailed": network_plan,
        "CIGRE MV, twin cables": twin_cables,
        "CIGRE MV, twin cables, no shedding": partial(twin_cables, unserved_price_per_mwh=1e6),
        "SimBench MV rural by history": partial(every_remedy, "history"),
        "SimBench MV rural by arso": partial(every_remedy, "arso", time_limit_s=120),
    },
    "settings": {
        "SimBench MV semiurban, with set points": partial(network_plan, set_points=True),
        "SimBench LV in overvoltage, a week in May": partial(overvoltage, slice("2016-05-16", "2016-05-22")),
        "SimBench LV in overvoltage, the year": overvoltage,
    },
    "outages": {
        "SimBench MV semiurban, n_minus_1": partial(with_outages, network_plan),
        "mv_oberrhein, n_minus_1": partial(with_outages, oberrhein),
    },
    "switching": {
        "33-bus open points for the least losses": least_loss_open_points,
        "SimBench MV semiurban, all switches": partial(with_switching, network_plan),
        "SimBench MV semiurban, all switches and n_minus_1": partial(
            with_switching, network_plan, n_minus_1=True, time_limit_s=300
        ),
    },
    "stages": {
        **{f"33-bus year, {count} stages and three futures": partial(futures, count) for count in (2, 4, 8)},
        "SimBench MV semiurban, three stages and n_minus_1": network_pathway,
    },
    "meshes": {
        "history, weak 33-bus, ties closed": partial(closed, partial(whole_history, partial(ieee33, weak=True))),
        "weak 33-bus, ties closed": partial(closed, partial(ieee33, weak=True, enforce_ac=True, threads=1)),
        "history, 33-bus at 0.97 pu, ties closed": partial(
            closed, partial(ieee33, "history", enforce_ac=True, min_vm_pu=0.97, time_limit_s=120)
        ),
        "SimBench MV semiurban, closed, nothing curtailed": partial(closed, network_plan),
    },
    "closed": {
        f"SimBench {code}, closed": partial(
            closed, partial(simbench_grid, code, size_mw, method="tsso", time_limit_s=60)
        )
        for level, size_mw, names in SIMBENCH_GRIDS
        for code in (f"1-{level}-{name}--{scenario}-sw" for name in names for scenario in range(3))
    },
    "plain": {
        _name("plain loop", *run): partial(ieee33, *run, accelerate=False, time_limit_s=60)
        for run in (("aro", 10, 10), ("aro", 10, 3), ("arso", 10, 0))
    },
    "grids": {
        "CIGRE MV": partial(borrowing, pn.create_cigre_network_mv, 1, min_vm_pu=0.95),
        "mv_oberrhein": partial(borrowing, pn.mv_oberrhein, 1, min_vm_pu=0.98),
        "SimBench 1-MV-rural--2-sw": partial(simbench_grid, "1-MV-rural--2-sw", 1),
        "SimBench 1-MV-urban--0-sw": partial(simbench_grid, "1-MV-urban--0-sw", 1),
        "SimBench 1-LV-rural1--2-sw": partial(simbench_grid, "1-LV-rural1--2-sw", 0.02),
        "SimBench 1-LV-semiurb5--1-sw": partial(simbench_grid, "1-LV-semiurb5--1-sw", 0.02),
    },
    "size": {
        "usual size": partial(ieee33, gap=0.01),
        "321 buses": partial(ten_feeders, 3),
        "321 buses and ten times the sites": partial(ten_feeders, 30),
        "90 days": partial(with_days, n_days=90),
        "ten years": ten_years,
        "96 steps a day": quarter_hours,
        "European LV, 907 buses": partial(borrowing, european_lv, 0.01, gap=0.02, time_limit_s=600, enforce_ac=False),
        "lv_schutterwald, 2,940 buses": partial(borrowing, pn.lv_schutterwald, 0.01, time_limit_s=900),
    },
}
