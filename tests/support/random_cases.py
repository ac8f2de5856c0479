"""Small random feeders in which limits bind, as plain numbers and as the planner's inputs."""

import copy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo

import pp_derplan as dp

VN_KV = 20
#: The representative days, by their place in the history.
DAYS = {0: 0.6, 2: 0.4}
SERIES = ("load_mw", "sgen_mw", "pv_pu", "price", "export_price")
TRAITS = ("voltage", "rating", "import", "export", "negative", "generation", "paid", "reverse", "prosumer", "angle")
#: Absorbing and giving are an existing plant's reactive power. A floor is a least import, and a ward a fixed load.
TRAITS += ("absorbing", "giving", "reactive", "transformer", "slack", "capacitor", "floor", "ward")
#: Of the transformer that may take the first line's place. Its rating never binds.
TRAFO = {"sn_mva": 40, "vk_percent": 20, "vkr_percent": 8, "pfe_kw": 30, "i0_percent": 0.1, "tap_step_percent": 0.5}
TRAFO |= {"vn_hv_kv": VN_KV, "vn_lv_kv": VN_KV}
#: The positions of a regulated transformer, and their step in per cent.
TAPS, TAP_STEP = range(-4, 5), 2.5
#: The Mvar that a line gives for each nF.
_MVAR_PER_NF = 2 * np.pi * 50e-9 * VN_KV**2


class Upgrade(NamedTuple):
    """Of the branch above a bus."""

    bus: int
    capex: float
    parallel: int = 1
    #: Factors on the line's r, x, rating and charging; or the transformer's new type, and its band.
    line: dict | None = None
    trafo: dict | None = None
    band: tuple | None = None


class Flexible(NamedTuple):
    load: int
    share: float
    delay_hours: float
    #: NaN for the default.
    max_p_mw: float


@dataclass
class Case:
    parent: list
    r_ohm: np.ndarray
    x_ohm: np.ndarray
    rating_mva: np.ndarray
    min_vm_pu: float
    max_vm_pu: float
    max_import_mw: float
    max_export_mw: float
    load_buses: list
    q_per_p: np.ndarray
    sgen_bus: int
    #: [day, step] or [day, step, load], for three or more days, of which DAYS represent all.
    load_mw: np.ndarray
    sgen_mw: np.ndarray
    pv_pu: np.ndarray
    price: np.ndarray
    export_price: np.ndarray
    pv: dict
    storage: dict
    options: dict
    sgen_q_per_p: float = 0
    max_q_mvar: float = np.inf
    slack_vm_pu: float = 1
    #: The transformer's position, or None for a line.
    tap: int | None = None
    #: What a capacitor gives at bus 4, and a ward takes at bus 3.
    capacitor_mvar: float = 0
    ward_mw: float = 0
    #: Limits that differ from those above, by (kind, bus), and perhaps by step. A rating is named by the bus below it.
    corrected: dict = field(default_factory=dict)
    #: Only method "history" is enumerated with growth.
    growth_percent: tuple = (0, 0, 0)
    growth_weights: tuple = (0.3, 0.4, 0.3)
    #: The same days in shorter steps, if they were recorded so; and the numbers of those that have joined the study.
    recorded: "Case | None" = None
    added: tuple = ()
    start: str = "2021-06-01"
    #: The days of the calendar that the history lacks, counted from the start.
    missing: tuple = ()
    #: By the bus below, what each line's capacitance gives.
    charging_mvar: np.ndarray = field(default_factory=lambda: np.zeros(5))
    trafo: dict = field(default_factory=TRAFO.copy)
    #: That of the transformer's controller, if it has one.
    band: tuple | None = None
    upgrades: list = field(default_factory=list)
    flexible: Flexible | None = None
    #: Each is (low, high, factors). A factor's key is (kind, place, quantity), with "upgrade" as a kind.
    constraints: list = field(default_factory=list)

    @property
    def dates(self):
        return pd.date_range(self.start, periods=len(self.price) + len(self.missing)).delete(list(self.missing))

    @property
    def step_hours(self):
        return 24 / self.price.shape[1]


def random_case(seed, traits=(), n_steps=3, n_loads=2, n_days=3):
    rng = np.random.default_rng(seed)
    parent = [-1, 0, 1, int(rng.integers(1, 3)), int(rng.integers(1, 4))]
    length_km = np.r_[0, rng.uniform(3, 7, 4)]
    shape = (n_days, n_steps)
    day = (np.arange(n_steps) + 0.5) / n_steps
    load_mw = rng.uniform(0.3, 1.3, (*shape, n_loads)) * (0.6 + day)[:, None] * 2 / n_loads
    if "prosumer" in traits:
        load_mw[:, n_steps // 2, 0] -= 1.1
    price = rng.uniform(0.7, 1.3, shape) * (50 + 260 * day**2)
    if "negative" in traits:
        price[:, rng.integers(n_steps)] = rng.uniform(-150, -10, n_days)
    exporting = bool({"export", "reverse"} & set(traits))
    generating = bool({"generation", "paid", "reverse", "absorbing", "giving"} & set(traits))
    sun = np.maximum(np.sin(np.pi * day) - 0.55, 0)
    options = {"max_pv_sites": 1, "max_storage_sites": int(rng.integers(1, 3)), "unserved_price_per_mwh": 2000}
    options |= {"curtailment_price_per_mwh": 90} if "paid" in traits else {}
    options |= {"max_va_degree": 0.15} if "angle" in traits else {}
    case = Case(
        parent=parent,
        r_ohm=0.6 * length_km,
        x_ohm=0.35 * length_km,
        rating_mva=np.r_[0, rng.uniform(1.0, 2.2, 4)] if "rating" in traits else np.full(5, 30.0),
        min_vm_pu=rng.uniform(0.955, 0.975) if "voltage" in traits else 0.8,
        max_vm_pu=rng.uniform(1.004, 1.015) if "reverse" in traits else 1.1,
        max_import_mw=rng.uniform(1.6, 2.4) if "import" in traits else 50,
        max_export_mw=rng.uniform(0.5, 3) if exporting else 0,
        load_buses=[4, 3, 2, 1][:n_loads],
        q_per_p=rng.uniform(-0.1, 0.5, n_loads),
        sgen_bus=int(rng.integers(2, 5)),
        load_mw=load_mw,
        sgen_mw=rng.uniform(2, 8, shape) * sun * generating,
        pv_pu=rng.uniform(0.3, 1.6, shape) * sun,
        price=price,
        export_price=np.minimum(price, 70 if exporting else 0),
        pv={
            "buses": [2, 4],
            "max_p_mw": 5,
            "min_size_mw": float(rng.choice([0, 1])),
            "capex_per_mw": rng.uniform(4e5, 1.3e6),
            "fixed_capex": 7e4,
            "op_cost_per_mwh": float(rng.choice([0, 1])),
        },
        storage={
            "buses": [1, 4],
            "max_p_mw": 1,
            "max_e_mwh": 8,
            "capex_per_mwh": rng.uniform(1e5, 5e5),
            "capex_per_mw": float(rng.choice([0, 3e5])),
            "fixed_capex": 5e4,
            "op_cost_per_mwh": float(rng.choice([0, 5])),
            "soc_percent": float(rng.choice([np.nan, np.nan, 50])),
        },
        options=options,
    )
    _vary_the_net(case, traits, rng)
    return case


def in_longer_steps(case):
    """A study whose steps are twice as long as its history's."""

    def means(values):
        return (values[:, ::2] + values[:, 1::2]) / 2

    return replace(case, recorded=case, **{name: means(getattr(case, name)) for name in SERIES})


def upgraded(case, chosen):
    """The case with some of its upgrades built, and none on offer. A corrected rating keeps its share."""
    arrays = {name: getattr(case, name).astype(float) for name in ("r_ohm", "x_ohm", "rating_mva", "charging_mvar")}
    new = replace(case, upgrades=[], corrected=dict(case.corrected), **arrays)
    for bus, _, parallel, line, trafo, band in chosen:
        if bus == 1 and case.tap is not None:
            new.trafo = trafo or case.trafo
            new.trafo = new.trafo | {name: parallel * new.trafo[name] for name in ("sn_mva", "pfe_kw")}
            if band:
                new.trafo, new.tap, new.band = new.trafo | {"tap_step_percent": TAP_STEP}, 0, band
            continue
        factors = line or {"r": 1 / parallel, "x": 1 / parallel, "rating": parallel, "charging": parallel}
        for values, factor in zip(arrays.values(), factors.values(), strict=True):
            values[bus] *= factor
        for key in new.corrected.keys() & {("forward_mva", bus), ("reverse_mva", bus)}:
            new.corrected[key] = new.corrected[key] * factors["rating"]
    return new


def _vary_the_net(case, traits, rng):
    if "absorbing" in traits:
        # Where Q cancels most of the plant's voltage rise, each MW drawn beside it lets it feed in several more.
        case.sgen_q_per_p, case.x_ohm = -0.33, case.r_ohm * rng.uniform(1, 2.8)
        case.max_vm_pu, case.max_export_mw = rng.uniform(1.002, 1.012), 50
        case.sgen_mw, case.export_price = 3 * case.sgen_mw, np.minimum(case.price, 70)
    elif "giving" in traits:
        case.sgen_q_per_p = rng.uniform(0.1, 0.5)
    if "reactive" in traits:
        case.max_q_mvar = rng.uniform(0.2, 0.9)
    if "slack" in traits:
        case.slack_vm_pu = rng.uniform(0.98, 1.02)
        case.max_vm_pu += case.slack_vm_pu - 1
    if "transformer" in traits:
        case.tap, case.rating_mva[1] = int(rng.integers(0, 3)), TRAFO["sn_mva"]
    if "capacitor" in traits:
        case.capacitor_mvar = rng.uniform(0.2, 0.8)
        case.max_vm_pu = min(case.max_vm_pu, case.slack_vm_pu + rng.uniform(0.002, 0.012))
    if "floor" in traits:
        case.max_export_mw = -rng.uniform(0.05, 0.7)
    if "ward" in traits:
        case.ward_mw = rng.uniform(-0.5, 0.5)


@cache
def _template(n_loads):
    """Copying a net is several times quicker than creating its elements."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, VN_KV)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0] * 4, range(1, 5), 1, 1, 1, 0, 1)
    pp.create_loads(net, [0] * n_loads, 0)
    pp.create_sgen(net, 0, 0)
    return net


def inputs(case, scale_mw=1, scale_price=1):
    """The net and the uncertainty. The scales change the units of power and of money, and nothing else."""
    net = copy.deepcopy(_template(len(case.load_buses)))
    net.bus = net.bus.assign(min_vm_pu=case.min_vm_pu, max_vm_pu=case.max_vm_pu)
    supply = {"min_p_mw": -case.max_export_mw, "max_p_mw": case.max_import_mw}
    supply |= {"min_q_mvar": -case.max_q_mvar, "max_q_mvar": case.max_q_mvar} if case.max_q_mvar < np.inf else {}
    supply = {name: float(value * scale_mw) for name, value in supply.items()}
    net.ext_grid = net.ext_grid.assign(vm_pu=float(case.slack_vm_pu), **supply)
    net.line = net.line.assign(
        from_bus=case.parent[1:],
        r_ohm_per_km=case.r_ohm[1:] / scale_mw,
        x_ohm_per_km=case.x_ohm[1:] / scale_mw,
        c_nf_per_km=case.charging_mvar[1:] * scale_mw / _MVAR_PER_NF,
        max_i_ka=case.rating_mva[1:] * scale_mw / (3**0.5 * VN_KV),
    )
    net.load = net.load.assign(bus=case.load_buses, p_mw=float(scale_mw), q_mvar=case.q_per_p * scale_mw)
    net.sgen = net.sgen.assign(bus=case.sgen_bus, p_mw=float(scale_mw), q_mvar=float(case.sgen_q_per_p * scale_mw))
    if case.tap is not None:
        net.line.loc[0, "in_service"] = False
        taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": case.tap, "tap_changer_type": "Ratio"}
        sizes = {name: case.trafo[name] * scale_mw for name in ("sn_mva", "pfe_kw")}
        pp.create_transformer_from_parameters(net, 0, 1, **case.trafo | sizes, **taps)
    if case.capacitor_mvar:
        pp.create_shunt(net, 4, q_mvar=-case.capacitor_mvar * scale_mw)
    if case.ward_mw:
        pp.create_ward(net, 3, case.ward_mw * scale_mw, 0, 0, 0)

    def scaled(values):
        factors = {
            "max": scale_mw,
            "min": scale_mw,
            "fix": scale_mw * scale_price,
            "cap": scale_price,
            "op_": scale_price,
        }
        return {name: value * factors[name[:3]] if name[:3] in factors else value for name, value in values.items()}

    dp.create_pv_candidates(net, **scaled(case.pv))
    dp.create_storage_candidates(net, **scaled(case.storage))
    _offer_upgrades(net, case.upgrades)
    if case.flexible:
        load, share, hours, most_mw = case.flexible
        limit = {} if np.isnan(most_mw) else {"max_p_mw": most_mw}
        dp.create_flexible_loads(net, [load], max_delay_hours=hours, share_percent=100 * share, **limit)
    days = {str(case.dates[day].date()): weight for day, weight in DAYS.items()}
    growth = {"load_growth_percent": case.growth_percent, "growth_weights": case.growth_weights}
    step_hours, dates, case = case.step_hours, case.dates, case.recorded or case
    hours = np.resize(np.arange(0, 24, case.step_hours), case.price.size)
    index = dates.repeat(case.price.shape[1]) + pd.to_timedelta(hours, unit="h")
    profiles = dp.Profiles(
        pd.DataFrame(case.load_mw.reshape(len(index), -1) * scale_mw, index),
        pd.Series(case.pv_pu.ravel(), index),
        pd.Series(case.price.ravel() * scale_price, index),
        sgen_p_mw=pd.DataFrame(case.sgen_mw.ravel() * scale_mw, index),
        export_price_per_mwh=pd.Series(case.export_price.ravel() * scale_price, index),
    )
    # A step that is given would be the history's too.
    uncertainty = dp.make_uncertainty(profiles, days=days, step_hours=step_hours, **growth)
    return net, replace(uncertainty, history=profiles)


def _offer_upgrades(net, upgrades):
    """Each is named by its place."""
    for place, (bus, capex, parallel, line, trafo, band) in enumerate(upgrades):
        given = {"name": str(place), "parallel": parallel}
        if bus == 1 and len(net.trafo):
            if trafo:
                taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"}
                pp.create_std_type(net, trafo | taps | {"shift_degree": 0}, str(place), "trafo")
            dp.create_trafo_upgrades(net, [0], capex=capex, std_type=trafo and str(place), vm_band_pu=band, **given)
        else:
            columns = {"r": "r_ohm_per_km", "x": "x_ohm_per_km", "rating": "max_i_ka", "charging": "c_nf_per_km"}
            values = {columns[key]: factor * net.line.at[bus - 1, columns[key]] for key, factor in (line or {}).items()}
            dp.create_line_upgrades(net, [bus - 1], capex_per_km=capex, **given, **values)


def stating(case, net):
    """The case's constraints as ``extra_constraints``."""
    tables = [table for table in ("line_upgrade", "trafo_upgrade") if table in net]
    upgrades = {int(name): (table, row) for table in tables for row, name in net[table].name.items()}

    def variable(model, kind, place, quantity):
        if quantity != "built":
            return model.size[kind, place, quantity]
        return model.built[upgrades[place] if kind == "upgrade" else (kind, place)]

    def add(model):
        model.own = pyo.ConstraintList()
        for low, high, factors in case.constraints:
            model.own.add((low, sum(factor * variable(model, *key) for key, factor in factors.items()), high))

    return add if case.constraints else None


def planned(case, method, **options):
    net, uncertainty = inputs(case)
    usual = {"enforce_ac": False, "hold_to_history": False, "storage_cycle": "day", "gap": 1e-5}
    usual |= {"extra_constraints": stating(case, net)}
    return dp.run_plan(net, uncertainty, method, **case.options | usual | options)
