"""New PV."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet

from pp_derplan.resources import reactive
from pp_derplan.resources.kind import FADE, FADE_BOUNDS, Kind, Read, by_site
from pp_derplan.resources.table import Numbers, create, create_one

#: A difference below this share of the energy is the rounding of the LP that gave it.
_ROUNDING = 1e-7


class Pv(Kind):
    name, title, noun, mass, plural = "pv", "PV", "PV", "PV", "PV"
    colour, marker = "#E69F00", "o"
    is_always_listed = True
    numbers = {
        "max_p_mw": None,
        "capex_per_mw": None,
        "min_size_mw": 0,
        "fixed_capex": 0,
        "lifetime_years": 25,
        "om_percent": 0,
        "op_cost_per_mwh": 0,
        "min_power_factor": 1,
        FADE: 0,
    }
    switches, bounds = ("q_at_night",), {**Kind.bounds, **reactive.BOUNDS, **FADE_BOUNDS}
    ordered = (("min_size_mw", "max_p_mw"),)
    sizes, weathered = {"mw": "p_mw"}, "output"
    quantities, element = ("pv_p_mw", "pv_available_mw"), "sgen"
    labels = {"pv_mwh": "New PV produced, MWh a year", "pv_curtailed_mwh": "New PV curtailed, MWh a year"}

    @staticmethod
    def statement(b: pyo.Block, step_hours: float) -> None:
        """New PV, at unity power factor: 0 ≤ output[t] ≤ available[t] × size."""
        b.size.p = pyo.Var()
        b.given.available = pyo.Var(b.steps)
        b.given.op_cost = pyo.Var()
        b.output = pyo.Var(b.steps, within=pyo.NonNegativeReals)

        b.sun = pyo.Constraint(b.steps, rule=lambda b, t: b.output[t] <= b.given.available[t] * b.size.p)
        b.p = pyo.Expression(b.steps, rule=lambda b, t: -b.output[t])
        b.cost = pyo.Expression(expr=b.given.op_cost * sum(b.output.values()))
        b.preference = pyo.Expression(expr=-sum(b.output.values()))

    @staticmethod
    def with_inverter(b: pyo.Block, step_hours: float) -> None:
        """Q is in proportion to the output, or to the size."""
        Pv.statement(b, step_hours)
        b.given.at_least_sun = pyo.Var(b.steps)
        b.given.by_output = pyo.Var()
        b.given.by_size = pyo.Var()
        reactive.add_inverter(b, lambda t: b.given.at_least_sun[t] * b.size.p)

        def power_factor(b: pyo.Block, t: int) -> pyo.Expression:
            return b.absorbed[t] + b.supplied[t] <= b.given.by_output * b.output[t] + b.given.by_size * b.size.p

        b.power_factor = pyo.Constraint(b.steps, rule=power_factor)

    def statement_for(self, rows: pd.DataFrame) -> Callable[[pyo.Block, float], None]:
        return self.with_inverter if reactive.has_inverter(rows).any() else self.statement

    def given(self, rows: pd.DataFrame, n_steps: int, base_price: float) -> dict[str, np.ndarray]:
        at_night = by_site(rows.q_at_night) * reactive.has_inverter(rows)[:, None]
        inverter = {"q_per_p": reactive.q_per_p(rows), "by_output": 1 - at_night, "by_size": at_night}
        return {"op_cost": by_site(rows.op_cost_per_mwh) / base_price, **inverter}

    def dispatch(self, read: Read, available_mw: np.ndarray) -> tuple[np.ndarray, ...]:
        return read("output"), available_mw

    def write(self, net: pandapowerNet, site: Any) -> int:
        return pp.create_sgen(net, site.bus, site.p_mw, sn_mva=site.p_mw, type="PV")

    def figures(self, dispatch: pd.DataFrame, hours_per_year: np.ndarray, rows: pd.DataFrame) -> dict[str, float]:
        produced, available = (float(np.sum(hours_per_year @ dispatch[name].to_numpy())) for name in self.quantities)
        curtailed = available - produced
        return {"pv_mwh": produced, "pv_curtailed_mwh": curtailed if curtailed > _ROUNDING * available else 0.0}


KIND = PV = Pv()


def create_pv_candidates(
    net: pandapowerNet,
    buses: Iterable[int],
    *,
    max_p_mw: Numbers,
    capex_per_mw: Numbers,
    min_size_mw: Numbers = 0,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 25,
    om_percent: Numbers = 0,
    op_cost_per_mwh: Numbers = 0,
    fade_percent_per_year: Numbers = 0,
    min_power_factor: Numbers = 1,
    q_at_night: bool | Iterable[bool] = False,
    profile: str | Iterable[str | None] | None = None,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.pv_candidate`` for each bus, and return the new indices.

    Each value is one for all buses, or one for each in the order of ``buses``. A plant is either not built, or has
    between ``min_size_mw`` and ``max_p_mw``. It costs ``fixed_capex`` plus ``capex_per_mw`` overnight, ``om_percent``
    of that each year, and ``op_cost_per_mwh`` of what it produces. ``profile`` names a column of ``pv_pu``.
    It gives or absorbs reactive power within ``min_power_factor`` of its output, or with ``q_at_night`` of its size.
    Each year it yields ``fade_percent_per_year`` less than in the year before.
    """
    return create(KIND, **locals())


def create_pv_candidate(
    net: pandapowerNet,
    bus: int,
    *,
    max_p_mw: float,
    capex_per_mw: float,
    min_size_mw: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 25,
    om_percent: float = 0,
    op_cost_per_mwh: float = 0,
    fade_percent_per_year: float = 0,
    min_power_factor: float = 1,
    q_at_night: bool = False,
    profile: str | None = None,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """``create_pv_candidates`` for one bus. Returns the new index."""
    return create_one(KIND, **locals())
