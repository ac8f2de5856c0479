"""Reactive power from an inverter, which is taken as large enough: it takes nothing from the active power."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyomo.environ as pyo

POWER_FACTOR = "min_power_factor"
BOUNDS = {POWER_FACTOR: {"above": 0, "at_most": 1}}


def has_inverter(rows: pd.DataFrame) -> np.ndarray:
    """For each site of any kind, whether its power factor lets it give reactive power."""
    return rows[POWER_FACTOR].to_numpy(float) < 1 if POWER_FACTOR in rows else np.zeros(len(rows), dtype=bool)


def q_per_p(rows: pd.DataFrame) -> np.ndarray:
    """The most that each site's Q may be for a unit of P, [site, 1]."""
    return np.tan(np.arccos(rows[POWER_FACTOR].to_numpy(float)))[:, None]


def add_inverter(b: pyo.Block, most: Callable[[int], pyo.Expression]) -> None:
    """``absorbed`` and ``supplied`` are in units of the P that allows them, and at most ``most(t)``:

    Q[t] = tan(arccos(min_power_factor)) × (absorbed[t] − supplied[t])
    """
    b.given.q_per_p = pyo.Var()
    b.absorbed = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.supplied = pyo.Var(b.steps, within=pyo.NonNegativeReals)

    b.absorbed_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.absorbed[t] <= most(t))
    b.supplied_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.supplied[t] <= most(t))
    b.q = pyo.Expression(b.steps, rule=lambda b, t: b.given.q_per_p * (b.absorbed[t] - b.supplied[t]))
    # The operation ranks this below all other preferences.
    b.preference.expr += 0.1 * b.given.q_per_p * (sum(b.absorbed.values()) + sum(b.supplied.values()))


def drawn_mvar(read: Callable[[str], np.ndarray], rows: pd.DataFrame) -> np.ndarray:
    """The reactive power that each site absorbs, less what it supplies, as [step, site]."""
    return (read("absorbed") - read("supplied")) * q_per_p(rows).T
