"""The oracle for long histories, against the enumeration and by hand."""

from dataclasses import replace

import enumeration
import numpy as np
import pytest
from campaign import with_remedies
from history_oracle import optimum
from random_cases import TRAITS, Flexible, random_case


@pytest.mark.parametrize("seed", range(4, 8))
def test_day_by_day_it_agrees_with_the_enumeration(seed):
    traits = np.random.default_rng(seed).choice(TRAITS, 3).tolist()
    case = (with_remedies if seed % 4 else random_case)(seed, traits, 2)
    case.growth_percent = (0, 0, 20 * (seed % 2))
    points = enumeration.vertices(case, "history")
    relaxed, exclusive = (enumeration.optimum(case, "history", points, modes) for modes in (None, "free"))
    found = optimum(case, "day")
    assert found.relaxed == pytest.approx(relaxed, rel=1e-6)
    assert found.exclusive >= exclusive - 1
    assert optimum(case, "day", exact=True)[:2] == pytest.approx([exclusive] * 2, rel=1e-6)


def cheap_and_dear_days(**changes):
    """1 MW in steps of 12 hours, at 100 on the first and third day and at 300 on the second and fourth."""
    case = random_case(0, n_steps=2, n_loads=1, n_days=4)
    price = np.repeat([100.0, 300, 100, 300], 2).reshape(4, 2)
    free = {"capex_per_mwh": 0, "capex_per_mw": 0, "fixed_capex": 0, "op_cost_per_mwh": 0, "soc_percent": np.nan}
    return replace(case, load_mw=np.ones((4, 2, 1)), price=price, storage=case.storage | free, **changes)


@pytest.mark.parametrize(
    ("storage_cycle", "missing", "soc_percent", "n_cycles"),
    [("day", (), np.nan, 0), ("history", (), np.nan, 2), ("history", (1,), np.nan, 1), ("history", (), 50, 0)],
)
def test_a_battery_carries_energy_to_the_next_day(storage_cycle, missing, soc_percent, n_cycles):
    case = cheap_and_dear_days(missing=missing)
    case.storage["soc_percent"] = soc_percent
    saved = n_cycles * 0.8 * 5 * (300 * 0.95 - 100 / 0.95)
    found = optimum(case, storage_cycle, {"pv": {}, "storage": {1: (5, 1)}})
    assert found[:2] == pytest.approx([8760 * 200 - saved * 365 / 4] * 2)


@pytest.mark.parametrize(("storage_cycle", "mean_price"), [("day", 200), ("history", 150)])
def test_the_last_evening_s_load_waits_for_the_first_morning(storage_cycle, mean_price):
    case = cheap_and_dear_days(flexible=Flexible(0, 1, 12, 2))
    assert optimum(case, storage_cycle, {"pv": {}, "storage": {}}).relaxed == pytest.approx(8760 * mean_price)
