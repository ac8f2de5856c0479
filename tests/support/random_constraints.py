"""Random linear constraints on what a random feeder builds. They are drawn around a design, so one keeps them."""

import numpy as np

#: In MW or MWh: the solvers' tolerance, and the token sizes of sites that are built in name only.
_ROUNDING = 1e-5


def random_constraints(seed, case):
    """Caps, floors, equations and ties, on sizes and flags. Most forbid building nothing."""
    rng = np.random.default_rng([seed, 5])
    design = _random_design(case, rng)
    keys, found = list(design), []
    for _ in range(rng.integers(1, 4)):
        places = rng.permutation(len(keys))[: rng.integers(1, 5)]
        factors = {keys[place]: float(rng.choice([1, 1, 1, -1, 0.5, 2])) for place in places}
        value = sum(factor * design[key] for key, factor in factors.items())
        found.append([(value, np.inf, factors), (-np.inf, value, factors), (value, value, factors)][rng.integers(3)])
    return found


def _random_design(case, rng):
    """One site of each kind and one upgrade at most, and nothing where capital is limited."""
    design, may_build = {}, "max_capex" not in case.options
    pv, storage, upgrade = rng.integers(2), rng.integers(3), rng.integers(len(case.upgrades) + 1)
    for place in range(2):
        built = float(may_build and place == pv)
        design |= {("pv", place, "built"): built, ("pv", place, "p_mw"): built * rng.uniform(1, 3)}
        built, power = float(may_build and place == storage), rng.uniform(0.2, 1) if case.storage["capex_per_mw"] else 1
        design |= {("storage", place, "built"): built, ("storage", place, "max_p_mw"): built * power}
        design["storage", place, "max_e_mwh"] = built * rng.uniform(0.5, 4)
    return design | {("upgrade", at, "built"): float(may_build and at == upgrade) for at in range(len(case.upgrades))}


def broken_by(case, plan):
    """The constraints that the plan's tables do not keep."""

    def value(kind, place, quantity):
        if kind == "upgrade":
            return str(place) in plan.upgrades.name.tolist()
        table = getattr(plan, kind)
        return place in table.index if quantity == "built" else table[quantity].get(place, 0)

    return [
        (low, high, factors)
        for low, high, factors in case.constraints
        if not low - _ROUNDING <= sum(factor * value(*key) for key, factor in factors.items()) <= high + _ROUNDING
    ]
