"""Plans random small studies, and holds each plan against enumeration and runpp.

python tests/support/campaign.py 5000 [--first SEED] [--workers N] [--histories]
"""

import argparse
import sys
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandapower as pp
from enumeration import design_of, horizons, operating_cost, optimum, recorded, vertices
from random_cases import TRAITS, in_longer_steps, inputs, planned, random_case

from pp_derplan.assessment.history import History

#: The two implementations' solvers agree to about this share of a cost of a million.
ROUNDING = 2e-6
#: runpp and the limits agree to this, in per unit, MW or Mvar.
AC_ROUNDING = 1e-5
SETS = [
    ("aro", {"load_budget": 1, "pv_budget": 1}),
    ("arso", {"load_budget": 1}),
    ("aro", {"load_budget": 2, "pv_budget": 1, "budget_scope": "system"}),
    ("arso", {"load_budget": 2, "budget_scope": "system"}),
    ("aro", {"joint_budget": 2}),
    ("arso", {"joint_budget": 2}),
    ("aro", {"joint_budget": 2, "budget_scope": "system"}),
]
WITHOUT_ADVERSARY = ["deterministic", "tsso", "sro", "perfect"]


def random_study(seed):
    """The arguments of ``check``."""
    rng = np.random.default_rng([seed, 1])
    traits = set(rng.choice(TRAITS, rng.integers(1, 5)).tolist()) | ({"absorbing"} if rng.random() < 0.15 else set())
    robust = rng.random() < 0.55
    method, budgets = SETS[rng.integers(len(SETS))] if robust else (str(rng.choice(WITHOUT_ADVERSARY)), {})
    # The vertices grow quickly in number, so an adversary gets the shorter days.
    n_steps = int(rng.choice([1, 2, 3, 4], p=[0.1, 0.6, 0.3, 0] if robust else [0.1, 0.2, 0.3, 0.4]))
    n_loads = 1 if robust and "budget_scope" not in budgets and (n_steps > 2 or method == "aro") else 2
    options = {"enforce_ac": bool(rng.random() < 0.3), "charge_modes": "fixed" if rng.random() < 0.15 else "adaptive"}
    return random_case(seed, traits, n_steps, n_loads), method, budgets, options


def random_history(seed):
    """The same for method "history", or for another that is held to the history."""
    rng = np.random.default_rng([seed, 2])
    traits = set(rng.choice(TRAITS, rng.integers(1, 5)).tolist())
    options = {"enforce_ac": bool(rng.random() < 0.3)}
    if rng.random() < 0.6:
        case = random_case(seed, traits, int(rng.integers(2, 5)), n_days=int(rng.integers(10, 16)))
        if rng.random() < 0.3:
            case.growth_percent = (-10, 5, 25)
            case.growth_weights = [(0.3, 0.4, 0.3), (0, 0.6, 0.4), (0.5, 0, 0.5)][rng.integers(3)]
        return case, "history", {}, options | {"by_cuts": bool(rng.random() < 0.75)}
    robust, finer = rng.random() < 0.4, rng.random() < 0.5
    method, budgets = SETS[rng.integers(len(SETS))] if robust else (str(rng.choice(WITHOUT_ADVERSARY)), {})
    traits.add(str(rng.choice(["voltage", "rating", "import"])))
    case = random_case(seed, traits, 4 if finer else 2, 1 if robust else 2, int(rng.integers(4, 16)))
    options |= {"hold_to_history": True, "charge_modes": "fixed" if rng.random() < 0.15 else "adaptive"}
    return in_longer_steps(case) if finer else case, method, budgets, options


@contextmanager
def by_cuts():
    """Treat a short history as a long one: two sample days, blocks of a few days, and few days that may join."""
    with (
        patch("pp_derplan.planning.prepared._FEW_DAYS", 0),
        patch("pp_derplan.planning.sample_days._MOST_DAYS", 2),
        patch("pp_derplan.model.recording._BLOCK_STEPS", 20),
        patch.multiple("pp_derplan.planning.whole_history", _PARTS=3, _JOINING=2, _JOINED=4, _CUT=2),
    ):
        yield


def check(case, method, budgets, options):
    """Plan a study, assert that all that the plan claims is true, and return it."""
    cutting = options.get("by_cuts")
    with by_cuts() if cutting else nullcontext():
        plan = planned(case, method, threads=1, **budgets, **{k: v for k, v in options.items() if k != "by_cuts"})
    assert (plan.status == "optimal") == (plan.gap <= 1e-5), plan.status
    assert plan.status == "optimal" or budgets or cutting, "a stall without an adversary"
    case.added = tuple(int(date[-2:]) - 1 for date in plan.added_days)
    if plan.holds_in_ac:
        for dispatch in _operated_history(case, plan) if method == "history" else [plan.dispatch]:
            check_in_ac(case, dispatch)
    if options.get("hold_to_history"):
        _check_held(case, plan)
    check_bounds(case, plan, budgets)
    return plan


def check_bounds(case, plan, budgets):
    method = plan.method
    for row in plan.corrections.itertuples(index=False):
        bus = {"bus": row.index, "line": row.index + 1, "trafo": 1, "ext_grid": 0}[row.element]
        case.corrected[row.limit, bus] = row.corrected
    points, modes = vertices(case, method, **budgets), "fixed" if plan.options["charge_modes"] == "fixed" else "free"
    if len(plan.unkept_limits):
        assert optimum(case, method, points, modes) == np.inf, "a limit was given up that can be kept"
        return
    rounding, design = ROUNDING * max(abs(plan.upper_bound), 1e6), design_of(plan)
    costs = [operating_cost(case, design, horizons(case, method, point), "free") for point in _tried(case, points)]
    worst = plan.investment_cost + max(costs)
    assert worst <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for {worst}"
    assert method != "history" or abs(worst - plan.cost) <= rounding, f"false cost: {plan.cost} for {worst}"
    # Only the optimum itself can show an upper bound to be false for modes that are fixed.
    fixed = modes == "fixed" and budgets
    dearest_first = [points[index] for index in np.argsort(costs[: len(points)])[::-1]]
    # A history has many modes, and mostly the relaxation is enough to confirm the bound.
    best = optimum(case, method, points, None) if method == "history" else -np.inf
    if best < plan.lower_bound - rounding:
        best = optimum(case, method, dearest_first, modes, enough=np.inf if fixed else plan.lower_bound - rounding)
    assert plan.lower_bound <= best + rounding, f"false lower bound: {plan.lower_bound} for {best}"
    assert best <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for an optimum of {best}"


def _check_held(case, plan):
    """A day sheds no load if a higher price for that leaves its cost as it is."""
    assert plan.held_to_history
    dearer = replace(case, options=case.options | {"unserved_price_per_mwh": 4000})
    days = [(1, recorded(case, day)) for day in range(len(case.price)) if day not in case.added]
    if days:
        cost, at_dearer = (operating_cost(one, design_of(plan), days, "free") for one in (case, dearer))
        assert cost == np.inf or at_dearer <= cost + ROUNDING * max(abs(cost), 1e6), "a day outside sheds load"
    if plan.holds_in_ac:
        dispatch = next(_operated_history(case, plan))
        check_in_ac(case, dispatch[~np.isin(dispatch.index.day - 1, case.added)])


def _operated_history(case, plan):
    """The dispatch under each growth, as ``evaluate_plan`` operates it."""
    net, uncertainty = inputs(case)
    for percent in {percent for percent, w in zip(case.growth_percent, case.growth_weights, strict=True) if w}:
        history = History.checked(net, plan, uncertainty.history, percent, True)
        list(history)
        yield history.operation.dispatch


def _tried(case, points):
    """Without convexity the dearest case may lie inside the set, so some points between vertices are tried too."""
    n_between = 0 if (case.load_mw < 0).any() or len(points) == 1 else 6
    pairs = np.random.default_rng(0).integers(len(points), size=(n_between, 2))
    return points + [tuple((a + b) / 2 for a, b in zip(points[i], points[j], strict=True)) for i, j in pairs]


def check_in_ac(case, dispatch):
    """Each step gets a copy of the feeder, so that one power flow solves them all."""
    net, n_steps = inputs(case)[0], len(dispatch)
    if not n_steps:
        return
    powers = {("load", "p_mw"): [dispatch.load_p_mw], ("load", "q_mvar"): [dispatch.load_q_mvar]}
    powers |= {("sgen", "p_mw"): [dispatch.sgen_p_mw], ("sgen", "q_mvar"): [dispatch.sgen_q_mvar]}
    for kind, sign in (("pv", -1), ("storage", 1)):
        if f"{kind}_p_mw" in dispatch:
            drawn = sign * dispatch[f"{kind}_p_mw"]
            pp.create_loads(net, net[f"{kind}_candidate"].bus[drawn.columns], p_mw=0.0)
            powers["load", "p_mw"].append(drawn)
            powers["load", "q_mvar"].append(0 * drawn)
    n_buses = len(net.bus)
    for name in ("bus", "ext_grid", "line", "trafo", "load", "sgen", "shunt", "ward"):
        size = len(net[name])
        net[name] = net[name].iloc[np.tile(np.arange(size), n_steps)].reset_index(drop=True)
        for column in net[name].columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "lv_bus"]):
            net[name][column] += n_buses * np.repeat(np.arange(n_steps), size)
    for (table, column), parts in powers.items():
        net[table][column] = np.hstack(parts).ravel()
    pp.runpp(net, numba=False)
    supply = net.res_ext_grid
    assert net.res_bus.vm_pu.between(case.min_vm_pu - AC_ROUNDING, case.max_vm_pu + AC_ROUNDING).all(), "AC voltage"
    assert net.res_line.loading_percent.max() <= 100 * (1 + AC_ROUNDING), "AC loading"
    assert supply.p_mw.between(-case.max_export_mw - AC_ROUNDING, case.max_import_mw + AC_ROUNDING).all(), "AC import"
    assert supply.q_mvar.abs().max() <= case.max_q_mvar + AC_ROUNDING, "AC reactive power"


def _verdicts(study_of, seed):
    warnings.simplefilter("ignore")
    try:
        plan = check(*study_of(seed))
    except Exception as error:
        print(f"seed {seed}: {traceback.format_exception_only(error)[0].strip()[:200]}", flush=True)
        return ["FALSE" if isinstance(error, AssertionError) else "CRASHED"]
    found = {
        plan.status: True,
        "stalled above 1 %": plan.gap > 0.01,
        "gave up a limit": len(plan.unkept_limits),
        "added days": len(plan.added_days),
        "holds in AC": plan.holds_in_ac,
        "fails in AC, and says so": plan.holds_in_ac is False,
    }
    return [verdict for verdict, applies in found.items() if applies]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--histories", action="store_true", help="plan for longer histories, or hold plans to them")
    arguments = parser.parse_args()
    judge = partial(_verdicts, random_history if arguments.histories else random_study)
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.workers) as pool:
        tally = Counter(verdict for verdicts in pool.map(judge, seeds, chunksize=5) for verdict in verdicts)
    print(f"{len(seeds)} studies:", ", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()))
    return bool(tally["FALSE"] or tally["CRASHED"])


if __name__ == "__main__":
    sys.exit(main())
