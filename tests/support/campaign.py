"""Plans random small studies, and holds each plan against enumeration and runpp.

python tests/support/campaign.py 5000 [--first SEED] [--workers N] [--remedies] [--histories] [--constraints]
python tests/support/campaign.py 500 --long-histories [--first SEED] [--workers N] [--remedies]
python tests/support/campaign.py 500 --firm [--first SEED] [--workers N] [--settings]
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

import history_oracle
import numpy as np
import pandapower as pp
import pandas as pd
from enumeration import (
    choices,
    design_of,
    horizons,
    operating_cost,
    optimum,
    peak_prices,
    plant_cost,
    recorded,
    vertices,
    yearly_cost,
)
from random_cases import TAPS, TRAITS, in_longer_steps, inputs, planned, random_case, upgraded
from random_constraints import broken_by, random_constraints
from random_remedies import REMEDIES, UPGRADES, random_remedies
from random_settings import check_village, random_village

import pp_derplan as dp
from pp_derplan.assessment.history import History
from pp_derplan.planning import outcome
from pp_derplan.planning.planner import LOOSE

#: The two implementations' solvers agree to about this share of a cost of a million.
ROUNDING = 2e-6
#: runpp and the limits agree to this, in per unit, MW or Mvar.
AC_ROUNDING = 1e-5
#: At the gap of these studies, going beyond a peak costs an adversary's case so many times the peak's price.
_PENALTY_FACTOR = 1e4
SETS = [
    ("aro", {"load_budget": 1, "pv_budget": 1}),
    ("arso", {"load_budget": 1}),
    ("aro", {"load_budget": 2, "pv_budget": 1, "budget_scope": "system"}),
    ("arso", {"load_budget": 2, "budget_scope": "system"}),
    ("aro", {"joint_budget": 2}),
    ("arso", {"joint_budget": 2}),
    ("aro", {"joint_budget": 2, "budget_scope": "system"}),
]
_Q = ("pv_q_mvar", "storage_q_mvar")
_INVITING_WASTE = ("negative", "paid", "absorbing", "floor", "capacitor")
WITHOUT_ADVERSARY = ["deterministic", "tsso", "sro", "perfect"]


def with_remedies(seed, traits, *shape, **named):
    """In place of ``random_case``. Some limit binds, so that they have something to cure."""
    rng = np.random.default_rng([seed, 4])
    traits = {*traits, str(rng.choice(["voltage", "rating", "reverse"]))}
    return random_remedies(seed, traits, rng.choice(REMEDIES, rng.integers(1, 6)).tolist(), *shape, **named)


def constrained(study_of, seed):
    """A study with extra constraints."""
    case, *rest = study_of(seed)
    return replace(case, constraints=random_constraints(seed, case)), *rest


def random_study(seed, random_case=random_case):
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


def random_history(seed, random_case=random_case):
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


def random_long_history(seed, random_case=random_case):
    """The arguments of ``check_long``: 60 to 400 days, planned as a user's are."""
    rng = np.random.default_rng([seed, 5])
    # Where waste pays, a gap may stay open, so only one study in five can have the traits that invite it.
    others = [trait for trait in TRAITS if trait not in _INVITING_WASTE] if rng.random() < 0.8 else TRAITS
    traits = {
        str(rng.choice(["voltage", "rating", "import", "reverse"])),
        *rng.choice(others, rng.integers(4)).tolist(),
    }
    # Each day on which a limit binds is solved on its own, so the histories with many of those are mostly the shorter.
    hard_share = rng.choice([0.02, 0.3, 1], p=[0.5, 0.25, 0.25])
    n_days, grows = round(60 * (400 / 60) ** rng.random() ** (2 if hard_share < 0.1 else 6)) + 1, rng.random() < 0.08
    case = random_case(seed, traits, int(rng.integers(2, 5)), n_days=min(n_days, 400))
    _limit_the_hard_days(case, hard_share, rng)
    if rng.random() < hard_share:
        # PV then grows until the net stops it, which it does on every sunny day.
        case.pv["capex_per_mw"] /= 3
    if grows:
        case.growth_percent, case.growth_weights = (-10, 5, 25), [(0, 0.6, 0.4), (0.5, 0, 0.5)][rng.integers(2)]
    if rng.random() < 0.15:
        case.missing = tuple(rng.choice(np.arange(3, 60), 3, replace=False).tolist())
    options = {"enforce_ac": bool(rng.random() < 0.25), "gap": float(rng.choice([1e-3, 1e-3, 1e-4]))}
    return case, options | {"storage_cycle": "day" if rng.random() < 0.3 else "history"}


def random_firm_study(seed):
    """The arguments of ``check_firm``: upgrades alone, no curtailment, and a limit near what the net reaches."""
    rng = np.random.default_rng([seed, 7])
    traits = {"generation", str(rng.choice(["voltage", "rating", "reverse", "reverse"]))}
    traits |= set(rng.choice(["absorbing", "giving", "prosumer", "slack", "ward", "capacitor"], rng.integers(2)))
    case = random_remedies(seed, traits, ["twins", "cables", *rng.choice(UPGRADES[2:5], rng.integers(2))])
    case.max_export_mw = 50
    case.options |= {"max_pv_sites": 0, "max_storage_sites": 0, "unserved_price_per_mwh": 1e7}
    # The generation and the load are scaled to about what the strongest choice can take, or a weaker one.
    strongest, most = upgraded(case, choices(case)[rng.integers(len(choices(case)))]), 4.0
    while most > 0.05 and not _holds_unplanned(replace(strongest, **_scaled(case, most))):
        most *= rng.uniform(0.6, 0.95)
    return (replace(case, **_scaled(case, most)),)


def _scaled(case, factor):
    return {"load_mw": min(factor, 1) * case.load_mw, "sgen_mw": factor * case.sgen_mw}


def _holds_unplanned(case):
    """By runpp, in every step, with all load served and nothing curtailed."""
    load_mw, sgen_mw = case.load_mw.reshape(-1, len(case.load_buses)), case.sgen_mw.reshape(-1, 1)
    powers = {"load_p_mw": load_mw, "load_q_mvar": load_mw * case.q_per_p}
    powers |= {"sgen_p_mw": sgen_mw, "sgen_q_mvar": sgen_mw * case.sgen_q_per_p}
    try:
        check_in_ac(case, pd.concat({name: pd.DataFrame(values) for name, values in powers.items()}, axis=1), 0)
    except (AssertionError, pp.LoadflowNotConverged):
        return False
    return True


def check_firm(case):
    """Tries the choices in runpp, the cheapest first. No model of the planner's takes part in that."""
    case = replace(case, price=0 * case.price, export_price=0 * case.price)
    plan = planned(case, "history", threads=1, enforce_ac=True, max_curtailment_percent=0)
    by_cost = sorted(choices(case), key=partial(yearly_cost, case))
    least = next((yearly_cost(case, each) for each in by_cost if _holds_unplanned(upgraded(case, each))), np.inf)
    assert plan.lower_bound <= least * (1 + ROUNDING) + ROUNDING, f"false lower bound: {plan.lower_bound} for {least}"
    assert least == np.inf or plan.unkept_limits.empty, "a limit was given up that can be kept"
    assert plan.cost <= least * (1 + 1e-4) + 1, f"too dear: {plan.cost} for {least}"
    if plan.unkept_limits.empty:
        assert plan.holds_in_ac and not plan.curtailed_mwh
        check_in_ac(_as_built(case, plan), next(_operated_history(case, plan)))
    return plan


def _limit_the_hard_days(case, share, rng):
    """All but a share of the days get less load and generation; in half of the studies, the days are much alike."""
    if rng.random() < 0.5:
        for values in (case.load_mw, case.sgen_mw, case.pv_pu):
            values[:] = 0.8 * values[0] + 0.2 * values
    for values in (case.load_mw, case.sgen_mw):
        easy = rng.random(len(values)) >= share
        values[easy] *= rng.uniform(0.2, 0.5)


@contextmanager
def by_cuts():
    """Treat a short history as a long one: two sample days, blocks of a few days, and few days that may join."""
    with (
        patch("pp_derplan.planning.prepared._FEW_DAYS", 0),
        patch("pp_derplan.planning.sample_days._MOST_DAYS", 2),
        patch("pp_derplan.model.recording._BLOCK_STEPS", 20),
        patch.multiple("pp_derplan.planning.whole_history", _PARTS=3, _JOINING=2, _JOINED=4),
    ):
        yield


def check(case, method, budgets, options):
    """Plan a study, assert that all that the plan claims is true, and return it."""
    cutting = options.get("by_cuts")
    with by_cuts() if cutting else nullcontext(), corrected_limits() as limits:
        plan = planned(case, method, threads=1, **budgets, **{k: v for k, v in options.items() if k != "by_cuts"})
    take_corrections(case, plan, limits)
    assert (plan.status == "optimal") == (plan.gap <= 1e-5), plan.status
    is_open = _is_loose(plan) or (options.get("enforce_ac") and _invites_waste(case))
    assert plan.status == "optimal" or budgets or cutting or is_open, "a stall without an adversary"
    assert not broken_by(case, plan), "an extra constraint is broken"
    case.added = tuple(case.dates.get_indexer(pd.to_datetime(plan.added_days)).tolist())
    if plan.holds_in_ac:
        for dispatch in _operated_history(case, plan) if method == "history" else [plan.dispatch]:
            check_in_ac(_as_built(case, plan), dispatch)
    if options.get("hold_to_history"):
        _check_held(case, plan)
    check_bounds(case, plan, budgets)
    return plan


def _as_built(case, plan):
    return upgraded(case, _chosen(case, plan))


def _chosen(case, plan):
    return [case.upgrades[int(name)] for name in plan.upgrades.name]


@contextmanager
def corrected_limits():
    """A plan lists each corrected limit once. This collects its values by step, for each table that is made."""
    made, table_of = [], outcome.correction_table

    def noted(system):
        made.append((table_of(system), system))
        return made[-1][0]

    with patch.object(outcome, "correction_table", noted):
        yield made


def take_corrections(case, plan, made):
    ratings = case.rating_mva / _as_built(case, plan).rating_mva.clip(1e-9)
    for row in plan.corrections.itertuples(index=False):
        # Margins that differ only in some steps give equal tables.
        system = next(system for table, system in made if table is plan.corrections)
        bus = {"bus": row.index, "line": row.index + 1, "trafo": 1, "ext_grid": 0}[row.element]
        by_step = np.atleast_2d(system.network.by_step[row.limit])[:, system.feeder.node_of_bus[bus]]
        case.corrected[row.limit, bus] = by_step * (ratings[bus] if row.limit.endswith("_mva") else 1)


def _is_loose(plan):
    """Whether it says that losses which do not exist keep its bounds apart."""
    return LOOSE in plan.notes


def check_bounds_in_ac(case, plan):
    """No linear programme states AC. So the bounds are held against other designs, as runpp accepts their operation."""
    rounding = ROUNDING * max(abs(plan.upper_bound), 1e6)
    assert abs(_investment(case, plan) - plan.investment_cost) <= rounding, f"false investment: {plan.investment_cost}"
    assert plan.capex <= case.options.get("max_capex", np.inf) + 1, "too much capital"
    if len(plan.unkept_limits):
        return
    # The plan's own lower bound is never above its cost, but that of the search would show it.
    lower = max(plan.lower_bound, plan.history.lower_bound.iloc[-1])
    assert lower <= plan.cost + rounding, f"false lower bound: {lower} for the plan's own {plan.cost}"
    if plan.method != "history" or case.constraints:
        return
    own = _cost_in_ac(case, plan, plan)
    # Under a demand charge, an evaluation finds its own peaks.
    most = plan.cost + rounding + (plan.upper_bound - plan.lower_bound) * (plan.options["storage_cycle"] == "history")
    assert own <= most, f"false cost: {plan.cost} for {own}"
    if len(plan.peaks) and plan.unserved_mwh:
        # The plan's peaks count shed load, and the meter does not.
        return
    assert lower - rounding <= own, f"false cost: {plan.cost} for {own}"
    lossless = planned(
        case, "history", threads=1, storage_cycle=plan.options["storage_cycle"], gap=0.01, time_limit_s=5
    )
    smaller = replace(plan, pv=plan.pv, storage=plan.storage.assign(max_e_mwh=0.98 * plan.storage.max_e_mwh))
    for rival in (replace(lossless, options=plan.options, unkept_limits=plan.unkept_limits), smaller):
        cost = _cost_in_ac(case, rival, plan)
        assert lower <= cost + rounding, f"false lower bound: {lower} for {cost}"


def _cost_in_ac(case, design, plan):
    """As it is evaluated under each growth, once runpp has accepted that operation; infinite if that breaks a limit."""
    net, uncertainty = inputs(case)
    cost = _investment(case, design)
    for percent, weight in history_oracle.growths(case).items():
        evaluation = dp.evaluate_plan(net, design, uncertainty.history, load_growth_percent=percent)
        if not evaluation.validation.ok:
            return np.inf
        if design is not plan and len(plan.peaks) and evaluation.unserved_mwh:
            return np.inf
        check_in_ac(_as_built(case, design), evaluation.dispatch)
        cost += weight * evaluation.operating_cost
    return cost


def check_long(case, options):
    """The same for a long history. It may stall only where charging and discharging at once would pay."""
    plan = planned(case, "history", threads=1, time_limit_s=None, **options)
    assert plan.status == ("optimal" if plan.gap <= options["gap"] else "stalled"), plan.status
    if options["enforce_ac"]:
        check_bounds_in_ac(case, plan)
        assert plan.gap <= 0.01 or _is_loose(plan) or _invites_waste(case), f"a stall at {plan.gap:.2%}"
        return plan
    optimum_of = partial(history_oracle.optimum, storage_cycle=options["storage_cycle"])
    if len(plan.unkept_limits):
        assert optimum_of(case).exclusive == np.inf, "a limit was given up that can be kept"
        return plan
    rounding, built, design = ROUNDING * max(abs(plan.upper_bound), 1e6), _as_built(case, plan), design_of(plan)
    assert abs(_investment(case, plan) - plan.investment_cost) <= rounding, f"false investment: {plan.investment_cost}"
    assert plan.capex <= case.options.get("max_capex", np.inf) + 1, "too much capital"
    # A day may go a little beyond a peak, at a penalty. So the cost is between the least bill and that under hard caps.
    own, of_upgrades = optimum_of(built, design=design | {"peaks": {}}), yearly_cost(case, _chosen(case, plan))
    capped = optimum_of(built, design=design) if design["peaks"] else own
    least, most = of_upgrades + own.relaxed, of_upgrades + capped.exclusive
    assert least <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for {least}"
    # Energy that runs through midnight is operated in windows, which promise the least cost only to the plan's gap.
    most += (plan.upper_bound - plan.lower_bound) * (options["storage_cycle"] == "history")
    assert least - rounding <= plan.cost <= most + rounding, f"false cost: {plan.cost} for {least} to {most}"
    # Only a design that is cheaper than the lower bound is of interest, unless a stall has to be explained.
    best = optimum_of(case, enough=plan.lower_bound - rounding if plan.status == "optimal" else np.inf)
    assert plan.lower_bound <= best.exclusive + rounding, f"false lower bound: {plan.lower_bound} for {best.exclusive}"
    waste_pays = any(each.exclusive > each.relaxed + rounding for each in (own, best))
    assert plan.status == "optimal" or waste_pays, f"a stall at {plan.gap:.2%}, where waste does not pay"
    return plan


def _invites_waste(case):
    """Whether a price, or a limit that more demand relieves, can make it pay to charge and discharge at once."""
    is_priced = case.price.min() < 0 or case.options.get("curtailment_price_per_mwh", 0) > 0
    return is_priced or case.max_export_mw < 0 or case.capacitor_mvar > 0 or case.sgen_q_per_p < 0


def check_bounds(case, plan, budgets):
    """A peak is a priced cap. The upper bound covers the bill of each case, and the lower one holds for a hard cap."""
    method = plan.method
    if plan.options["enforce_ac"] and (plan.added_days or not budgets):
        check_bounds_in_ac(case, plan)
        return
    points, modes = vertices(case, method, **budgets), "fixed" if plan.options["charge_modes"] == "fixed" else "free"
    if len(plan.unkept_limits):
        assert optimum(case, method, points, modes) == np.inf, "a limit was given up that can be kept"
        return
    rounding, design = ROUNDING * max(abs(plan.upper_bound), 1e6), design_of(plan)
    built, prices, investment = _as_built(case, plan), peak_prices(case, method), _investment(case, plan)
    assert abs(investment - plan.investment_cost) <= rounding, f"false investment: {plan.investment_cost}"
    assert plan.capex <= case.options.get("max_capex", np.inf) + 1, "too much capital"
    tried = _tried(case, points)
    costs = [operating_cost(built, design, horizons(case, method, point), "free", prices) for point in tried]
    worst = investment + sum(price * design["peaks"][key] for key, price in prices.items()) + max(costs)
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
    # A case that is not the dearest may go beyond the peak, for as long as its penalty keeps it the cheaper one.
    rounding += (max(costs) - min(costs)) / _PENALTY_FACTOR if prices else 0
    assert best <= plan.upper_bound + rounding, f"false upper bound: {plan.upper_bound} for an optimum of {best}"


def _investment(case, plan):
    return yearly_cost(case, _chosen(case, plan)) + plant_cost(case, design_of(plan))


def _check_held(case, plan):
    """A day sheds no load if a higher price for that leaves its cost as it is."""
    assert plan.held_to_history
    built, design = _as_built(case, plan), design_of(plan) | {"peaks": {}}
    dearer = replace(built, options=case.options | {"unserved_price_per_mwh": 4000})
    days = [(1, recorded(case, day)) for day in range(len(case.price)) if day not in case.added]
    if days and not plan.options["enforce_ac"]:
        cost, at_dearer = (operating_cost(one, design, days, "free") for one in (built, dearer))
        assert cost == np.inf or at_dearer <= cost + ROUNDING * max(abs(cost), 1e6), "a day outside sheds load"
    if plan.holds_in_ac:
        dispatch = next(_operated_history(case, plan))
        outside = dispatch[~dispatch.index.normalize().isin(case.dates[list(case.added)])]
        assert not outside.unserved_mw.any(), "a day outside sheds load"
        check_in_ac(built, outside)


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


def check_in_ac(case, dispatch, rounding=AC_ROUNDING):
    """Each step gets a copy of the feeder, so that one power flow solves them all; under a controller, for each tap."""
    if dispatch.empty:
        return
    if case.band:
        dispatch = dispatch.iloc[np.repeat(np.arange(len(dispatch)), len(TAPS))]
    net, n_steps = inputs(case)[0], len(dispatch)
    powers = {("load", "p_mw"): [dispatch.load_p_mw], ("load", "q_mvar"): [dispatch.load_q_mvar]}
    powers |= {("sgen", "p_mw"): [dispatch.sgen_p_mw], ("sgen", "q_mvar"): [dispatch.sgen_q_mvar]}
    for kind, sign in (("pv", -1), ("storage", 1)):
        if f"{kind}_p_mw" in dispatch:
            drawn = sign * dispatch[f"{kind}_p_mw"]
            pp.create_loads(net, net[f"{kind}_candidate"].bus[drawn.columns], p_mw=0.0)
            powers["load", "p_mw"].append(drawn)
            powers["load", "q_mvar"].append(sign * dispatch.get(f"{kind}_q_mvar", 0 * drawn))
    n_buses = len(net.bus)
    for name in ("bus", "ext_grid", "line", "trafo", "load", "sgen", "shunt", "ward"):
        size = len(net[name])
        net[name] = net[name].iloc[np.tile(np.arange(size), n_steps)].reset_index(drop=True)
        for column in net[name].columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "lv_bus"]):
            net[name][column] += n_buses * np.repeat(np.arange(n_steps), size)
    for (table, column), parts in powers.items():
        net[table][column] = np.hstack(parts).ravel()
    if case.band:
        net.trafo["tap_pos"] = np.resize(TAPS, n_steps).astype(float)
    pp.runpp(net, numba=False)
    rests = np.ones(n_steps, dtype=bool)
    if case.band:
        held, tap = net.res_bus.vm_pu.to_numpy()[1::n_buses], net.trafo.tap_pos.to_numpy()
        rests = ((held >= case.band[0]) | (tap == TAPS[0])) & ((held <= case.band[1]) | (tap == TAPS[-1]))
    tables = net.res_ext_grid, net.res_bus, net.res_line
    supply, buses, lines = (table[np.repeat(rests, len(table) // n_steps)] for table in tables)
    assert buses.vm_pu.between(case.min_vm_pu - rounding, case.max_vm_pu + rounding).all(), "AC voltage"
    assert lines.loading_percent.max() <= 100 * (1 + rounding), "AC loading"
    assert supply.p_mw.between(-case.max_export_mw - rounding, case.max_import_mw + rounding).all(), "AC import"
    assert supply.q_mvar.abs().max() <= case.max_q_mvar + rounding, "AC reactive power"


def _verdicts(check, study_of, seed):
    warnings.simplefilter("ignore")
    try:
        plan = check(*study_of(seed))
    except Exception as error:
        print(f"seed {seed}: {traceback.format_exception_only(error)[0].strip()[:200]}", flush=True)
        return ["FALSE" if isinstance(error, AssertionError) else "CRASHED"]
    if plan.gap > 0.01:
        print(f"seed {seed}: {plan.method} stalled at {plan.gap:.1%}", flush=True)
    found = {
        plan.status: True,
        "stalled above 1 %": plan.gap > 0.01,
        "says that its bound is loose in AC": _is_loose(plan),
        "gave up a limit": len(plan.unkept_limits),
        "added days": len(plan.added_days),
        "built an upgrade": len(plan.upgrades),
        "changed a setting": len(plan.settings),
        "gave Q": any(plan.dispatch[name].to_numpy().any() for name in _Q if name in plan.dispatch),
        "holds in AC": plan.holds_in_ac,
        "fails in AC, and says so": plan.holds_in_ac is False,
    }
    return [verdict for verdict, applies in found.items() if applies]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--histories", action="store_true", help="plan for up to 15 days, or hold plans to them")
    parser.add_argument("--long-histories", action="store_true", help="plan for 60 to 400 days")
    parser.add_argument(
        "--firm", action="store_true", help="try every choice of upgrades in runpp, with no curtailment"
    )
    parser.add_argument("--settings", action="store_true", help="with --firm, offer set points, taps and Q curves")
    parser.add_argument("--remedies", action="store_true", help="add Q, upgrades, tariffs and flexible load")
    parser.add_argument("--constraints", action="store_true", help="add extra constraints on what is built")
    arguments = parser.parse_args()
    if arguments.long_histories and (arguments.histories or arguments.constraints):
        parser.error("--long-histories goes with neither --histories nor --constraints")
    if arguments.settings and (arguments.constraints or not arguments.firm):
        parser.error("--settings goes with --firm, and not with --constraints")
    study_of = random_history if arguments.histories else random_study
    study_of, checked = (random_long_history, check_long) if arguments.long_histories else (study_of, check)
    study_of = partial(study_of, random_case=with_remedies) if arguments.remedies else study_of
    study_of, checked = (random_firm_study, check_firm) if arguments.firm else (study_of, checked)
    study_of, checked = (random_village, check_village) if arguments.settings else (study_of, checked)
    judge = partial(_verdicts, checked, partial(constrained, study_of) if arguments.constraints else study_of)
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.workers) as pool:
        tally = Counter(verdict for verdicts in pool.map(judge, seeds, chunksize=5) for verdict in verdicts)
    print(f"{len(seeds)} studies:", ", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()))
    return bool(tally["FALSE"] or tally["CRASHED"])


if __name__ == "__main__":
    sys.exit(main())
