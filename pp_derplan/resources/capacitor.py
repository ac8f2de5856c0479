"""New switched capacitor banks."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet

from pp_derplan.resources.kind import Kind, Read, rounded_up
from pp_derplan.resources.table import Numbers, create, create_one


class Capacitor(Kind):
    name, title, noun, mass, plural = "capacitor", "Capacitors", "capacitor bank", "capacitors", "capacitor banks"
    colour, marker = "#882255", "^"
    numbers = {
        "max_q_mvar": None,
        "capex_per_mvar": None,
        "step_mvar": math.nan,
        "fixed_capex": 0,
        "lifetime_years": 20,
        "om_percent": 0,
    }
    sizes, element, is_admittance = {"mvar": "q_mvar"}, "shunt", True
    q_control = ("capacitor banks", "switches on")
    terms = {"capex_per_mvar": ("price of reactive power", "¤ per Mvar"), "step_mvar": ("size of a step", "Mvar")}

    @staticmethod
    def statement(b: pyo.Block, step_hours: float) -> None:
        """The part of a bank that is switched on, by what it supplies at 1 pu: 0 ≤ switched_on[t] ≤ size."""
        b.size.q = pyo.Var()
        b.switched_on = pyo.Var(b.steps, within=pyo.NonNegativeReals)

        b.installed = pyo.Constraint(b.steps, rule=lambda b, t: b.switched_on[t] <= b.size.q)
        b.q = pyo.Expression(b.steps, rule=lambda b, t: -b.switched_on[t])
        # It is off unless a limit needs it. Half an inverter's weight, so that it comes before those.
        b.preference = pyo.Expression(expr=0.05 * sum(b.switched_on.values()))

    def gives_q(self, rows: pd.DataFrame) -> np.ndarray:
        return np.ones(len(rows), dtype=bool)

    def switching_steps(self, rows: pd.DataFrame) -> np.ndarray:
        return rows.step_mvar.to_numpy(float)

    def drawn_mvar(self, read: Read, rows: pd.DataFrame) -> np.ndarray:
        """A bank in steps switches on the fewest that give what is needed. Its size is whole steps, so it has them."""
        return -rounded_up(read("switched_on"), self.switching_steps(rows))

    def write(self, net: pandapowerNet, site: Any) -> int:
        """With all its steps on."""
        return pp.create_shunt(
            net, site.bus, q_mvar=0.0, step=round(site.q_mvar / np.fmin(site.step_mvar, site.q_mvar))
        )

    def ratings(self, sites: pd.DataFrame) -> pd.DataFrame:
        """A shunt's ``q_mvar`` is what one step consumes."""
        return pd.DataFrame({"q_mvar": -_step_mvar(sites), "max_step": (sites.q_mvar / _step_mvar(sites)).round()})

    def replay(self, dispatch: pd.DataFrame, sites: pd.DataFrame) -> dict[str, pd.DataFrame]:
        position = dispatch[self.reactive].abs() / _step_mvar(sites)
        return {"step": position.where(np.broadcast_to(sites.step_mvar.isna(), position.shape), position.round())}

    def idealised(self, sites: pd.DataFrame) -> list[str]:
        notes = [
            "A capacitor bank's size is what it gives at 1 pu; the AC checks let that go with the square of the "
            "voltage. It is switched without delay, wear or a cap on how often. The losses that it saves count "
            "only with count_losses; without that, it is on only where a limit needs it."
        ]
        if sites.step_mvar.notna().any():
            notes.append(
                "The cost and its bounds take a bank in steps as bought in whole ones, but switched to any share. "
                "The dispatch rounds that up to whole steps, and those are what is checked in AC and replayed."
            )
        if sites.step_mvar.isna().any():
            notes.append("A bank whose step is not given is taken to switch to any share of its size.")
        return notes


KIND = Capacitor()


def _step_mvar(sites: pd.DataFrame) -> pd.Series:
    """A bank without steps is written as one step, of which any share may be on."""
    return sites.step_mvar.fillna(sites.q_mvar)


def create_capacitor_candidates(
    net: pandapowerNet,
    buses: Iterable[int],
    *,
    max_q_mvar: Numbers,
    capex_per_mvar: Numbers,
    step_mvar: float | Iterable[float | None] | None = None,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 20,
    om_percent: Numbers = 0,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.capacitor_candidate`` for each bus, and return the new indices.

    Each value is one for all buses, or one for each in the order of ``buses``. A switched bank has up to ``max_q_mvar``
    at 1 pu, and gives that times the square of its voltage. With ``step_mvar`` it is bought and switched in whole
    steps; without, it may have any size and switch any share of it. It costs ``fixed_capex`` plus ``capex_per_mvar``
    overnight, and ``om_percent`` of that each year. It keeps limits, and with ``count_losses`` lowers losses.

    ``plan.capacitor`` lists the banks, with ``bus`` and ``q_mvar``, and ``Design(capacitor={bus: q_mvar})`` takes them.
    ``apply_plan`` writes each as a ``shunt`` with all steps on, and ``attach_operation`` sets its ``step``.
    """
    return create(KIND, **locals())


def create_capacitor_candidate(
    net: pandapowerNet,
    bus: int,
    *,
    max_q_mvar: float,
    capex_per_mvar: float,
    step_mvar: float | None = None,
    fixed_capex: float = 0,
    lifetime_years: float = 20,
    om_percent: float = 0,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """``create_capacitor_candidates`` for one bus. Returns the new index."""
    return create_one(KIND, **locals())
