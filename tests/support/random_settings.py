"""Random villages with settings and upgrades on offer, and every choice among those tried in runpp.

The curves and the resting places of a tap controller are stated here a second time.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

import pp_derplan as dp

TAPS, HALF_BAND_PU, MIN_VM_PU = np.arange(-2, 3), 0.018, 0.93
POINTS = [(1.0, 0.1), (1.06, -0.4)]
TRAFO = {"vn_hv_kv": 20, "vn_lv_kv": 0.4, "vkr_percent": 1.3, "vk_percent": 6, "pfe_kw": 0.5, "i0_percent": 0.3}
TRAFO |= {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5}
TRAFO |= {"tap_changer_type": "Ratio"}
CABLE = {"r_ohm_per_km": 0.21, "x_ohm_per_km": 0.08, "c_nf_per_km": 0, "max_i_ka": 0.6}
#: A choice that is nearer to a limit than this may count as holding or as not.
DOUBT = 2e-5


@dataclass
class Village:
    """Bus 0 is the slack, and bus 1 the transformers' low side. Each further bus has a load and an sgen."""

    parents: list
    length_km: np.ndarray
    n_trafos: int
    #: [step, bus from 2 on]
    load_mw: np.ndarray
    sgen_mw: np.ndarray
    rated_mva: np.ndarray
    #: By what can be chosen: its values, of which the first stands today, and the capex of a change.
    offers: dict
    max_vm_pu: float = 1.1

    @property
    def choices(self):
        values = (own for own, _ in self.offers.values())
        return [dict(zip(self.offers, each, strict=True)) for each in product(*values)]

    def changed(self, choice):
        """By offer, the number of elements."""
        sizes = {"tap": self.n_trafos, "band": self.n_trafos, "curve": len(self.parents)}
        return {name: sizes.get(name, 1) for name, (own, _) in self.offers.items() if choice[name] != own[0]}

    def capex(self, choice):
        return sum(self.offers[name][1] * count for name, count in self.changed(choice).items())

    def n_settings(self, choice):
        return sum(count for name, count in self.changed(choice).items() if name in ("slack", "tap", "band", "curve"))


def random_village(seed):
    """The upper limit lies just above what one of the choices reaches."""
    rng = np.random.default_rng([seed, 11])
    n, is_free = int(rng.integers(2, 5)), rng.random() < 0.4

    def price():
        return 0.0 if is_free else float(rng.integers(1, 30) * 100)

    curves = ["cos_phi_p", "vde_4105", "ieee_1547_b", POINTS]
    settings = {
        "slack": ([1.02, *rng.choice([0.99, 1.0, 1.01, 1.03], 2, replace=False).tolist()], price()),
        "curve": ([None, *(curves[k] for k in rng.choice(4, rng.integers(1, 3), replace=False))], price()),
    }
    if rng.random() < 0.3:
        settings["band"] = ([1.02, 1.0, 0.985], price())
    else:
        settings["tap"] = ([0, *rng.choice([-1, 1, 2], 2, replace=False).tolist()], price())
    offers = {name: settings[name] for name in rng.choice(list(settings), rng.integers(1, 4), replace=False).tolist()}
    offers |= {("twin", int(k)): ([1, 2], float(rng.integers(10, 90) * 100)) for k in rng.choice(n, 2, replace=False)}
    n_trafos, rated_mva = int(rng.integers(1, 3)), rng.uniform(0.1, 0.3, n) / n
    if rng.random() < 0.5:
        offers["trafo"] = ([0.25 / n_trafos, 0.4], float(rng.integers(10, 90) * 100))
    load_mw = np.array([[0.5], [0.2], [0.3], [1]]) * rng.uniform(0.02, 0.12, (4, n)) / n
    sun = np.array([[0], [1], [0.6], [0]]) * rng.uniform(0.8, 1, (4, n))
    parents = [int(rng.integers(max(k - 1, 1), k + 2)) for k in range(n)]
    village = Village(parents, rng.uniform(0.1, 0.3, n), n_trafos, load_mw, sun * rated_mva, rated_mva, offers)
    highest_pu, others = extremes(village)
    reached = highest_pu[others < 0] if (others < 0).any() else highest_pu
    village.max_vm_pu = max(float(rng.choice(reached) + rng.uniform(2e-4, 3e-3)), 1.0302)
    return village, np.maximum(highest_pu - village.max_vm_pu, others)


def _net(village, choices, taps):
    """A copy of the village for each choice."""
    net, n, count = pp.create_empty_network(), len(village.parents), len(choices)
    bus = pp.create_buses(net, count * (n + 2), np.tile([20, *[0.4] * (n + 1)], count)).reshape(count, -1)
    pp.create_ext_grid(net, 0)
    net.ext_grid = net.ext_grid.loc[[0] * count].reset_index(drop=True)
    net.ext_grid = net.ext_grid.assign(bus=bus[:, 0], vm_pu=[each.get("slack", 1.02) for each in choices])
    for place in range(village.n_trafos):
        sn_mva = [(place == 0 and each.get("trafo")) or 0.25 / village.n_trafos for each in choices]
        pp.create_transformers_from_parameters(net, bus[:, 0], bus[:, 1], sn_mva, **TRAFO, tap_pos=taps)
    parallel = [each.get(("twin", k), 1) for each in choices for k in range(n)]
    ends, length_km = (bus[:, village.parents].ravel(), bus[:, 2:].ravel()), np.tile(village.length_km, count)
    pp.create_lines_from_parameters(net, *ends, length_km, **CABLE, parallel=parallel)
    pp.create_loads(net, ends[1], 0.01, 0.003)
    pp.create_sgens(net, ends[1], np.tile(village.rated_mva, count))
    return net


def _q(curve, vm_pu, p):
    if curve is None:
        return 0 * p
    if curve == "cos_phi_p":
        return -p * np.tan(np.arccos(1 - 0.2 * np.maximum(p - 0.5, 0)))
    if curve == "vde_4105":
        q = 0.484 * (np.clip((0.97 - vm_pu) / 0.04, 0, 1) - np.clip((vm_pu - 1.03) / 0.04, 0, 1))
        return np.sign(q) * np.minimum(abs(q), 0.484322 * p)
    if curve == "ieee_1547_b":
        return 0.44 * (np.clip((0.98 - vm_pu) / 0.06, 0, 1) - np.clip((vm_pu - 1.02) / 0.06, 0, 1))
    return np.interp(vm_pu, *np.transpose(curve))


def extremes(village):
    """By choice, the highest voltage, and how far the other limits are overstepped. One power flow solves them all."""
    choices, is_controlled = village.choices, "band" in village.offers
    shape = len(choices), len(TAPS) if is_controlled else 1, 4
    copies = [choice for choice in choices for _ in range(shape[1] * 4)]
    taps = np.broadcast_to(TAPS[:, None], shape).ravel() if is_controlled else [each.get("tap", 0) for each in copies]
    net, p = _net(village, copies, np.array(taps, dtype=float)), village.sgen_mw / village.rated_mva
    net.load["p_mw"] = np.resize(village.load_mw, len(net.load))
    net.load["q_mvar"], net.sgen["p_mw"] = 0.3 * net.load.p_mw, np.resize(village.sgen_mw, len(net.sgen))
    for _ in range(60):
        pp.runpp(net, numba=False)
        vm_pu = net.res_bus.vm_pu.to_numpy().reshape(*shape, -1)
        q = [
            _q(each.get("curve"), own[..., 2:], p + 0 * own[..., 2:]) for each, own in zip(choices, vm_pu, strict=True)
        ]
        if abs(missing := np.ravel(q * village.rated_mva) - net.sgen.q_mvar).max() < 1e-6:
            break
        net.sgen["q_mvar"] += 0.8 * missing
    else:
        raise RuntimeError("The curves do not settle.")
    loading = net.res_trafo.loading_percent.to_numpy().reshape(-1, *shape).max(axis=0)
    loading = np.maximum(loading, net.res_line.loading_percent.to_numpy().reshape(*shape, -1).max(axis=-1))
    rests = np.ones(shape, dtype=bool)
    if is_controlled:
        off_pu, tap = vm_pu[..., 1] - np.reshape([each["band"] for each in choices], (-1, 1, 1)), TAPS[:, None]
        rests = ((off_pu >= -HALF_BAND_PU) | (tap == TAPS[0])) & ((off_pu <= HALF_BAND_PU) | (tap == TAPS[-1]))
    others = np.maximum(MIN_VM_PU - vm_pu.min(axis=-1), loading / 100 - 1)
    return (np.where(rests, each, -np.inf).max(axis=(1, 2)) for each in (vm_pu.max(axis=-1), others))


def inputs(village):
    net = _net(village, village.choices[:1], 0.0)
    for name, ((_, *values), capex) in village.offers.items():
        if name == "slack":
            dp.offer_set_points(net, vm_pu=values, capex=capex)
        elif name == "band":
            for trafo in net.trafo.index:
                DiscreteTapControl(net, trafo, 1.02 - HALF_BAND_PU, 1.02 + HALF_BAND_PU)
            dp.offer_set_points(net, controllers=net.controller.index, vm_pu=values, capex=capex)
        elif name == "tap":
            dp.offer_taps(net, tap_pos=values, capex=capex)
        elif name == "curve":
            dp.offer_q_curves(net, curves=values, capex=capex)
        elif name == "trafo":
            pp.create_std_type(net, TRAFO | {"sn_mva": values[0], "shift_degree": 0}, "larger", "trafo")
            dp.create_trafo_upgrades(net, [0], std_type="larger", capex=capex, lifetime_years=40)
        else:
            dp.create_line_upgrades(net, [name[1]], parallel=2, capex_per_km=0, fixed_capex=capex, lifetime_years=40)
    index = pd.date_range("2025-06-02", periods=4, freq="6h")
    load_mw, sgen_mw = (pd.DataFrame(values, index) for values in (village.load_mw, village.sgen_mw))
    return net, dp.Profiles(load_mw, 0, 0, sgen_p_mw=sgen_mw)


def check_village(village, excess):
    """``excess`` is that over the limits, by choice."""
    limits = {"min_vm_pu": MIN_VM_PU, "max_vm_pu": village.max_vm_pu, "max_curtailment_percent": 0}
    options = {"discount_rate_percent": 0, "unserved_price_per_mwh": 1e7, "gap": 1e-5, "threads": 1}
    plan = dp.run_plan(*inputs(village), "history", **limits, **options)
    ranks = [(village.capex(choice) / 40, village.n_settings(choice)) for choice in village.choices]
    sure, possible = (
        min((rank for rank, over in zip(ranks, excess, strict=True) if over < doubt), default=(np.inf, 0))
        for doubt in (-DOUBT, DOUBT)
    )
    assert plan.lower_bound <= sure[0] + 1e-3, f"false lower bound: {plan.lower_bound} for {sure[0]}"
    assert sure[0] == np.inf or plan.unkept_limits.empty, "a limit was given up that can be kept"
    assert plan.cost <= sure[0] + 0.1, f"too dear: {plan.cost} for {sure[0]}"
    if plan.unkept_limits.empty and not plan.unserved_mwh:
        assert plan.holds_in_ac and plan.cost >= possible[0] - 1e-3, f"too cheap: {plan.cost} for {possible[0]}"
        assert sure != possible or len(plan.settings) == sure[1], f"{len(plan.settings)} changes for {sure[1]}"
    return plan
