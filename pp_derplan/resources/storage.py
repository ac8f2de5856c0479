"""New batteries."""

import math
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


class Storage(Kind):
    name, title, noun, mass, plural = "storage", "Storage", "battery", "storage", "batteries"
    colour, marker = "#0072B2", "s"
    is_always_listed = True
    numbers = {
        "max_p_mw": None,
        "max_e_mwh": None,
        "capex_per_mwh": None,
        "capex_per_mw": 0,
        "min_size_mwh": 0,
        "fixed_capex": 0,
        "lifetime_years": 15,
        "om_percent": 0,
        "op_cost_per_mwh": 0,
        "charge_efficiency_percent": 95,
        "discharge_efficiency_percent": 95,
        "min_soc_percent": 10,
        "max_soc_percent": 90,
        "soc_percent": math.nan,
        "min_power_factor": 1,
        FADE: 0,
    }
    bounds = {
        **Kind.bounds,
        **reactive.BOUNDS,
        **FADE_BOUNDS,
        **{f"{way}_efficiency_percent": {"above": 0, "at_most": 100} for way in ("charge", "discharge")},
        **{f"{end}_soc_percent": {"at_least": 0, "at_most": 100} for end in ("min", "max")},
    }
    ordered = (
        ("min_size_mwh", "max_e_mwh"),
        ("min_soc_percent", "max_soc_percent"),
        ("min_soc_percent", "soc_percent"),
        ("soc_percent", "max_soc_percent"),
    )
    sizes = {"mwh": "max_e_mwh", "mw": "max_p_mw"}
    quantities, element, stored = ("storage_p_mw", "storage_e_mwh"), "storage", "storage_e_mwh"
    labels = {"battery_cycles": "Battery cycles a year"}
    terms = {
        "max_e_mwh": ("largest capacity", "MWh"),
        "min_size_mwh": ("smallest size", "MWh"),
        "capex_per_mwh": ("price of capacity", "¤ per MWh"),
        "charge_efficiency_percent": ("charging efficiency", "%"),
        "discharge_efficiency_percent": ("discharging efficiency", "%"),
        "min_soc_percent": ("lowest state of charge", "%"),
        "max_soc_percent": ("highest state of charge", "%"),
        "soc_percent": ("state of charge at each day's start", "%"),
    }

    @staticmethod
    def statement(b: pyo.Block, step_hours: float) -> None:
        """A new battery, at unity power factor. ``stored`` is the energy after each step; the horizon is a cycle:

        stored[t] = stored[t − 1] + (charge[t] × charge efficiency − discharge[t] / discharge efficiency) × step_hours
        """
        b.size.e = pyo.Var()
        b.size.p = pyo.Var()
        b.given.stored_per_charged = pyo.Var()
        b.given.spent_per_discharged = pyo.Var()
        b.given.min_soc = pyo.Var(b.steps)
        b.given.max_soc = pyo.Var(b.steps)
        b.given.op_cost = pyo.Var()
        b.charge = pyo.Var(b.steps, within=pyo.NonNegativeReals)
        b.discharge = pyo.Var(b.steps, within=pyo.NonNegativeReals)
        b.stored = pyo.Var(b.steps)

        def energy_balance(b: pyo.Block, t: int) -> pyo.Expression:
            gained = b.given.stored_per_charged * b.charge[t] - b.given.spent_per_discharged * b.discharge[t]
            return b.stored[t] - b.stored[(t - 1) % len(b.steps)] - gained * step_hours == 0

        b.energy_balance = pyo.Constraint(b.steps, rule=energy_balance)
        b.floor = pyo.Constraint(b.steps, rule=lambda b, t: b.stored[t] >= b.given.min_soc[t] * b.size.e)
        b.ceiling = pyo.Constraint(b.steps, rule=lambda b, t: b.stored[t] <= b.given.max_soc[t] * b.size.e)
        b.charge_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.charge[t] <= b.size.p)
        b.discharge_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.discharge[t] <= b.size.p)
        b.exclusive = ("charge", "discharge")
        b.exclusive_relaxed = pyo.Constraint(b.steps, rule=lambda b, t: b.charge[t] + b.discharge[t] <= b.size.p)
        b.p = pyo.Expression(b.steps, rule=lambda b, t: b.charge[t] - b.discharge[t])
        b.cost = pyo.Expression(expr=b.given.op_cost * sum(b.discharge.values()))
        # Outweighs the reward for using generation, so that the battery never cycles just to use some up.
        b.preference = pyo.Expression(expr=3 * sum(b.charge.values()))

    @staticmethod
    def with_inverter(b: pyo.Block, step_hours: float) -> None:
        """Q is in proportion to the battery's power, also while it idles."""
        Storage.statement(b, step_hours)
        reactive.add_inverter(b, lambda _: b.size.p)

    def statement_for(self, rows: pd.DataFrame) -> Callable[[pyo.Block, float], None]:
        return self.with_inverter if reactive.has_inverter(rows).any() else self.statement

    def given(self, rows: pd.DataFrame, n_steps: int, base_price: float) -> dict[str, np.ndarray]:
        band = {}
        for name in ("min_soc", "max_soc"):
            band[name] = np.tile(by_site(rows[f"{name}_percent"]) / 100, n_steps)
            band[name][:, -1] = rows.soc_percent.fillna(rows[f"{name}_percent"]) / 100
        return band | {
            "stored_per_charged": by_site(rows.charge_efficiency_percent) / 100,
            "spent_per_discharged": 100 / by_site(rows.discharge_efficiency_percent),
            "op_cost": by_site(rows.op_cost_per_mwh) / base_price,
            "q_per_p": reactive.q_per_p(rows),
        }

    def levels_mwh(self, rows: pd.DataFrame) -> np.ndarray:
        """Of built sites, [3, site]: the lowest energy, that at which one starts without foresight, and the highest."""
        start_percent = rows.soc_percent.fillna((rows.min_soc_percent + rows.max_soc_percent) / 2)
        percent = np.array([rows.min_soc_percent, start_percent, rows.max_soc_percent], dtype=float)
        return percent / 100 * rows.max_e_mwh.to_numpy(float)

    def smallest(self, rows: pd.DataFrame) -> np.ndarray:
        """Power that costs nothing is the paper's fixed power limit."""
        return np.column_stack([rows.min_size_mwh, rows.max_p_mw.where(rows.capex_per_mw == 0, 0)]).astype(float)

    def useful_per_first(self, rows: pd.DataFrame, step_hours: float) -> np.ndarray:
        """More power than fills it in one step could only charge and discharge at once, unless it gives Q."""
        filling = (rows.max_soc_percent - rows.min_soc_percent) / rows.charge_efficiency_percent / step_hours
        is_free = reactive.has_inverter(rows) | (rows.capex_per_mw == 0)
        return np.column_stack([np.full(len(rows), np.inf), np.where(is_free, np.inf, filling.to_numpy(float))])

    def dispatch(self, read: Read, available_mw: np.ndarray) -> tuple[np.ndarray, ...]:
        return read("charge") - read("discharge"), read("stored")

    def write(self, net: pandapowerNet, site: Any) -> int:
        level = site.min_soc_percent if np.isnan(site.soc_percent) else site.soc_percent
        energy = {"max_e_mwh": site.max_e_mwh, "min_e_mwh": site.max_e_mwh * site.min_soc_percent / 100}
        power = {"sn_mva": site.max_p_mw, "max_p_mw": site.max_p_mw, "min_p_mw": -site.max_p_mw}
        return pp.create_storage(net, site.bus, p_mw=0.0, soc_percent=level, type="battery", **energy, **power)

    def figures(self, dispatch: pd.DataFrame, hours_per_year: np.ndarray, rows: pd.DataFrame) -> dict[str, float]:
        discharge_mw = np.maximum(-dispatch["storage_p_mw"][rows.index].to_numpy(), 0)
        drawn_mwh = hours_per_year @ discharge_mw * 100 / rows.discharge_efficiency_percent.to_numpy()
        return {"battery_cycles": float(drawn_mwh.sum() / rows.max_e_mwh.sum()) if rows.max_e_mwh.any() else 0.0}

    def layers(self, supply_mw: np.ndarray) -> list[tuple[str, np.ndarray, str]]:
        return [
            ("Discharging", np.maximum(supply_mw, 0), self.colour),
            ("Charging", np.minimum(supply_mw, 0), "#56B4E9"),
        ]


KIND = Storage()


def create_storage_candidates(
    net: pandapowerNet,
    buses: Iterable[int],
    *,
    max_p_mw: Numbers,
    max_e_mwh: Numbers,
    capex_per_mwh: Numbers,
    capex_per_mw: Numbers = 0,
    min_size_mwh: Numbers = 0,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 15,
    om_percent: Numbers = 0,
    op_cost_per_mwh: Numbers = 0,
    charge_efficiency_percent: Numbers = 95,
    discharge_efficiency_percent: Numbers = 95,
    min_soc_percent: Numbers = 10,
    max_soc_percent: Numbers = 90,
    soc_percent: Numbers = math.nan,
    fade_percent_per_year: Numbers = 0,
    min_power_factor: Numbers = 1,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.storage_candidate`` for each bus, and return the new indices.

    Each value is one for all buses, or one for each in the order of ``buses``. A battery is either not built, or has
    between ``min_size_mwh`` and ``max_e_mwh``, and up to ``max_p_mw``. It costs ``fixed_capex`` plus ``capex_per_mwh``
    and ``capex_per_mw`` overnight, ``om_percent`` of that each year, and ``op_cost_per_mwh`` of what it discharges.
    Its charge stays between ``min_soc_percent`` and ``max_soc_percent``, and ends each cycle where it began. With
    ``soc_percent`` it stands at that level at every midnight. It gives or absorbs reactive power within
    ``min_power_factor`` of its power, also while it idles; built without energy, it is a STATCOM. Each year it
    holds ``fade_percent_per_year`` less energy than in the year before.
    """
    return create(KIND, **locals())


def create_storage_candidate(
    net: pandapowerNet,
    bus: int,
    *,
    max_p_mw: float,
    max_e_mwh: float,
    capex_per_mwh: float,
    capex_per_mw: float = 0,
    min_size_mwh: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 15,
    om_percent: float = 0,
    op_cost_per_mwh: float = 0,
    charge_efficiency_percent: float = 95,
    discharge_efficiency_percent: float = 95,
    min_soc_percent: float = 10,
    max_soc_percent: float = 90,
    soc_percent: float = math.nan,
    fade_percent_per_year: float = 0,
    min_power_factor: float = 1,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """``create_storage_candidates`` for one bus. Returns the new index."""
    return create_one(KIND, **locals())
