"""Adds reactive power, upgrades, a tariff and flexible load to a random feeder."""

import numpy as np
from random_cases import TRAFO, Flexible, Upgrade, random_case

#: Q is tied to PV's output, or to its size, or comes from a battery; that may be too dear to have any energy.
REACTIVE = ("tied", "night", "inverter", "statcom")
#: Twins and cables are upgrades of lines. A transformer gets other losses, another ratio or a controller.
#: A net that is broken breaks a limit while it idles.
UPGRADES = ("twins", "cables", "losses", "ratio", "regulated", "broken")
TARIFFS = ("yearly", "monthly", "feed-in")
REMEDIES = (*REACTIVE, *UPGRADES, *TARIFFS, "flexible", "capital")
_ON_TRAFO = {"losses", "ratio", "regulated"}
#: The enumeration tries every choice among them.
_MOST_UPGRADES = 3


def random_remedies(seed, traits, remedies, n_steps=3, n_loads=2, n_days=3):
    rng, remedies, traits = np.random.default_rng([seed, 3]), set(remedies), set(traits)
    traits |= {"transformer"} if remedies & _ON_TRAFO else {"capacitor"} if "broken" in remedies else set()
    traits |= {"export"} if "feed-in" in remedies else set()
    case = random_case(seed, traits, n_steps, n_loads, n_days)
    _give_q(case, remedies, rng)
    if "broken" in remedies and remedies & _ON_TRAFO:
        case.tap, case.max_vm_pu = -4, case.slack_vm_pu + rng.uniform(0.012, 0.019)
    offers = [*_of_lines(case, remedies, rng), *_of_trafo(case, remedies, rng)]
    case.upgrades = [offers[index] for index in np.sort(rng.permutation(len(offers))[:_MOST_UPGRADES])]
    if remedies & {"yearly", "monthly"}:
        period, periods = ("month", 12) if "monthly" in remedies else ("year", 1)
        case.options |= {"peak_price_per_mw": rng.uniform(5e4, 6e5) / periods, "peak_period": period}
        case.start = "2021-06-29"
    if "feed-in" in remedies:
        case.options["max_export_percent"] = float(rng.choice([0, 3, 10, 25]))
        case.pv["capex_per_mw"] /= 2
    if "flexible" in remedies:
        load, share = int(rng.integers(n_loads)), float(rng.choice([0.3, 0.6, 1]))
        most_mw = float(rng.choice([np.nan, share * rng.uniform(0.7, 2.5)]))
        case.flexible = Flexible(load, share, float(rng.choice([8, 12, 24, 48])), most_mw)
    if "capital" in remedies:
        case.options["max_capex"] = rng.uniform(3e5, 4e6)
    return case


def _give_q(case, remedies, rng):
    if remedies & {"tied", "night"}:
        case.pv |= {"min_power_factor": rng.uniform(0.6, 0.95), "q_at_night": "night" in remedies}
    if remedies & {"inverter", "statcom"}:
        case.storage["min_power_factor"] = rng.uniform(0.5, 0.95)
    if "statcom" in remedies:
        case.storage |= {"capex_per_mwh": 5e6, "capex_per_mw": rng.uniform(3e4, 3e5)}


def _capex(rng):
    return 10 ** rng.uniform(4.7, 6.7)


def _of_lines(case, remedies, rng):
    """The two kinds meet on the first of the lines."""
    buses = rng.permutation(np.arange(1 if case.tap is None else 2, 5))[:2].tolist()
    if "cables" in remedies:
        case.charging_mvar = rng.uniform(0, 0.1, 5) * (np.arange(5) >= (1 if case.tap is None else 2))
        for bus in buses[: rng.integers(1, 3)]:
            # A cable may be worse in one respect.
            factors = rng.uniform([0.2, 0.3, 0.9, 0], [0.9, 1.2, 2, 6]).tolist()
            yield Upgrade(bus, _capex(rng), line=dict(zip(("r", "x", "rating", "charging"), factors, strict=True)))
    if remedies & {"twins", "broken"}:
        yield from (Upgrade(bus, _capex(rng), parallel=2) for bus in buses)


def _of_trafo(case, remedies, rng):
    def other_type():
        factor = rng.uniform(0.3, 1.1)
        losses = {"pfe_kw": rng.uniform(5, 70), "i0_percent": rng.uniform(0.2, 0.6)}
        return TRAFO | losses | {name: factor * TRAFO[name] for name in ("vk_percent", "vkr_percent")}

    if "losses" in remedies:
        yield Upgrade(1, _capex(rng), trafo=other_type())
        yield from [Upgrade(1, _capex(rng), parallel=2)] * int(rng.random() < 0.4)
    if "ratio" in remedies:
        change = rng.uniform(-0.02, -0.005) if "broken" in remedies else rng.uniform(-0.015, 0.025)
        yield Upgrade(1, _capex(rng), trafo=other_type() | {"vn_lv_kv": TRAFO["vn_lv_kv"] * (1 + change)})
    if "regulated" in remedies:
        top = min(case.max_vm_pu, 1.04) - rng.uniform(0.001, 0.004)
        band = max(top - 0.03, case.min_vm_pu), top
        yield Upgrade(1, _capex(rng), trafo=other_type() if rng.random() < 0.5 else None, band=band)
