"""Small random meshed nets with upgrades, and the cheapest choice of those that runpp accepts.

``python tests/support/random_meshes.py 100`` compares so many plans with it. With ``--large``, the nets have
too many choices of upgrades to try them all; and with ``--estimated`` too, no second search tries the cheaper ones.
"""

import copy
import sys
import warnings
from functools import cache
from itertools import combinations, product

import numpy as np
import pandapower as pp
import pandas as pd

import pp_derplan as dp
from pp_derplan.planning import loop_choices

OPTIONS = {"method": "history", "max_curtailment_percent": 0, "unserved_price_per_mwh": 1e7, "threads": 1}
#: The share of a limit that the AC check tolerates.
TOLERANCE = 1e-6
_empty = cache(pp.create_empty_network)


def random_mesh(seed, is_large=False):
    """A net at its peak that needs some of the second circuits on offer, and what each of those costs."""
    rng = np.random.default_rng(seed)
    net, n_buses = copy.deepcopy(_empty()), rng.integers(*((8, 11) if is_large else (4, 8)))
    pp.create_buses(net, n_buses, 20, min_vm_pu=rng.choice([0.9, 0.96]), max_vm_pu=rng.choice([1.1, 1.03]))
    pp.create_ext_grid(net, 0)
    if rng.random() < 0.3:
        pp.create_ext_grid(net, n_buses - 1, vm_pu=rng.uniform(0.995, 1.005))
    ends = [(rng.integers(max(bus - 2, 0), bus), bus) for bus in range(1, n_buses)]
    others = [pair for pair in combinations(range(n_buses), 2) if pair not in ends]
    ends += [others[k] for k in rng.choice(len(others), rng.integers(1, 3) + 2 * is_large, replace=False)]
    km, r, x, ka = rng.uniform([1, 0.15, 0.1, 0.15], [6, 0.6, 0.4, 0.3], (len(ends), 4)).T
    pp.create_lines_from_parameters(net, *np.transpose(ends), km, r, x, 200, ka)
    p_mw = rng.uniform(0.2, 1, n_buses - 1)
    pp.create_loads(net, range(1, n_buses), p_mw, 0.3 * p_mw)
    if rng.random() < 0.3:
        pp.create_sgen(net, rng.integers(1, n_buses - 1), 2 * p_mw.sum())
    # Raise all powers until a limit is broken, and a little further.
    while holds(net):
        _scale(net, 1.25)
    _scale(net, rng.uniform(1, 1.15))
    offered = np.sort(rng.choice(len(ends), min(len(ends), 10 if is_large else 6), replace=False))
    per_km = rng.uniform(5e4, 1e5, len(offered))
    for line, price in zip(offered, per_km, strict=True):
        dp.create_line_upgrades(net, [line], parallel=2, capex_per_km=price)
    return net, pd.Series(per_km * km[offered], offered)


def _scale(net, factor):
    net.load[["p_mw", "q_mvar"]] *= factor
    net.sgen["p_mw"] *= factor


def holds(net, doubled=()):
    net.line["parallel"] = 1 + net.line.index.isin(doubled)
    pp.runpp(net, numba=False)
    net.line["parallel"] = 1
    vm_pu = net.res_bus.vm_pu
    in_band = vm_pu.between(net.bus.min_vm_pu * (1 - TOLERANCE), net.bus.max_vm_pu * (1 + TOLERANCE)).all()
    return in_band and net.res_line.loading_percent.max() <= 100 * (1 + TOLERANCE)


def cheapest(net, capex):
    """The lines to double, or None if no choice holds."""
    choices = [capex.index[list(mask)].tolist() for mask in product([False, True], repeat=len(capex))]
    return next((lines for lines in sorted(choices, key=lambda own: capex[own].sum()) if holds(net, lines)), None)


def planned(net, **options):
    hours = pd.date_range("2024-01-01", periods=4, freq="6h")
    profiles = dp.Profiles.from_shapes(net, pd.Series(1.0, hours), 1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dp.PlanningWarning)
        return dp.run_plan(net, profiles, **OPTIONS | options)


def main(n_nets, is_large):
    seed = n_compared = n_cheapest = n_holding = 0
    while n_compared < n_nets:
        net, capex = random_mesh(seed := seed + 1, is_large)
        if (best := cheapest(net, capex)) is None:
            continue
        plan = planned(net)
        built = sorted(plan.upgrades.element_index)
        n_compared, n_cheapest, n_holding = n_compared + 1, n_cheapest + (built == best), n_holding + holds(net, built)
        if built != best:
            print(f"Seed {seed}: {built} for {capex[built].sum():,.0f}, and not {best} for {capex[best].sum():,.0f}")
    print(f"Of {n_compared} plans, {n_holding} hold in runpp, and {n_cheapest} are the cheapest that do.")


if __name__ == "__main__":
    if "--estimated" in sys.argv:
        loop_choices.MOST_CHEAPER_CHOICES = 0
    main(int(sys.argv[1]), "--large" in sys.argv)
