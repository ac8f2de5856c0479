"""Plans random small studies, and holds each plan against enumeration and runpp.

python tests/support/campaign.py 5000 [--first SEED] [--workers N]
"""

import argparse
import sys
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
from enumeration import design_of, horizons, operating_cost, optimum, vertices
from random_cases import TRAITS, inputs, planned, random_case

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


def check(case, method, budgets, options):
    """Plan a study, assert that all that the plan claims is true, and return it."""
    plan = planned(case, method, threads=1, **budgets, **options)
    assert (plan.status == "optimal") == (plan.gap <= 1e-5), plan.status
    assert plan.status == "optimal" or budgets, "a stall without an adversary"
    if plan.holds_in_ac:
        _check_in_ac(case, plan)
    for row in plan.corrections.itertuples(index=False):
        bus = {"bus": row.index, "line": row.index + 1, "trafo": 1, "ext_grid": 0}[row.element]
        case.corrected[row.limit, bus] = row.corrected
    points, modes = vertices(case, method, **budgets), "fixed" if options.get("charge_modes") == "fixed" else "free"
    if len(plan.unkept_limits):
        assert optimum(case, method, points, modes) == np.inf, "a limit was given up that can be kept"
        return plan
    rounding, design = ROUNDING * max(abs(plan.upper_bound), 1e6), design_of(plan)
    costs = [operating_cost(case, design, horizons(case, method, point), "free") for point in _tried(case, points)]
    worst = plan.investment_cost + max(costs)
    assert worst <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for {worst}"
    # Only the optimum itself can show an upper bound to be false for modes that are fixed.
    fixed = modes == "fixed" and budgets
    dearest_first = [points[index] for index in np.argsort(costs[: len(points)])[::-1]]
    best = optimum(case, method, dearest_first, modes, enough=np.inf if fixed else plan.lower_bound - rounding)
    assert plan.lower_bound <= best + rounding, f"false lower bound: {plan.lower_bound} for {best}"
    assert best <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for an optimum of {best}"
    return plan


def _tried(case, points):
    """Without convexity the dearest case may lie inside the set, so some points between vertices are tried too."""
    n_between = 0 if (case.load_mw < 0).any() or len(points) == 1 else 6
    pairs = np.random.default_rng(0).integers(len(points), size=(n_between, 2))
    return points + [tuple((a + b) / 2 for a, b in zip(points[i], points[j], strict=True)) for i, j in pairs]


def _check_in_ac(case, plan):
    net = inputs(case)[0]
    plants = pp.create_loads(net, [*plan.pv.bus, *plan.storage.bus], p_mw=0.0)
    for _, step in plan.dispatch.iterrows():
        for table, count in (("load", len(case.load_buses)), ("sgen", 1)):
            for column in ("p_mw", "q_mvar"):
                net[table].loc[: count - 1, column] = [step[f"{table}_{column}", index] for index in range(count)]
        fed = [-step["pv_p_mw", index] for index in plan.pv.index]
        net.load.loc[plants, "p_mw"] = fed + [step["storage_p_mw", index] for index in plan.storage.index]
        pp.runpp(net, numba=False)
        supply = net.res_ext_grid.iloc[0]
        assert net.res_bus.vm_pu.between(case.min_vm_pu - AC_ROUNDING, case.max_vm_pu + AC_ROUNDING).all(), "AC voltage"
        assert net.res_line.loading_percent.max() <= 100 * (1 + AC_ROUNDING), "AC loading"
        assert -case.max_export_mw - AC_ROUNDING <= supply.p_mw <= case.max_import_mw + AC_ROUNDING, "AC import"
        assert abs(supply.q_mvar) <= case.max_q_mvar + AC_ROUNDING, "AC reactive power"


def _verdicts(seed):
    warnings.simplefilter("ignore")
    try:
        plan = check(*random_study(seed))
    except Exception as error:
        print(f"seed {seed}: {traceback.format_exception_only(error)[0].strip()[:200]}", flush=True)
        return ["FALSE" if isinstance(error, AssertionError) else "CRASHED"]
    found = {
        plan.status: True,
        "stalled above 1 %": plan.gap > 0.01,
        "gave up a limit": len(plan.unkept_limits),
        "holds in AC": plan.holds_in_ac,
        "fails in AC, and says so": plan.holds_in_ac is False,
    }
    return [verdict for verdict, applies in found.items() if applies]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.workers) as pool:
        tally = Counter(verdict for verdicts in pool.map(_verdicts, seeds, chunksize=5) for verdict in verdicts)
    print(f"{len(seeds)} studies:", ", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()))
    return bool(tally["FALSE"] or tally["CRASHED"])


if __name__ == "__main__":
    sys.exit(main())
