"""What upgrades, settings, switching, new lines and STATCOMs are called, in pictures and in the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.table import name_rows
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.reactive import POWER_FACTOR
from pp_derplan.resources.sites import Sites

SETTING_NOUNS = {"ext_grid": "set point", "controller": "set point", "trafo": "tap position", "sgen": "Q curve"}
_CURVE_NAMES = {"cos_phi_p": "cos φ(P)", "vde_4105": "Q(U) of VDE-AR-N 4105", "ieee_1547_b": "Q(U) of IEEE 1547 B"}


def equipment(element: str, values: Mapping[str, Any]) -> str:
    """A line or a transformer by its values: "2 × NAYY 4x150 SE", or "0.4 MVA, regulated to 0.98–1.02 pu"."""
    if element == "trafo":
        text = values["std_type"] or f"{values['sn_mva']:g} MVA"
    else:
        text = values["std_type"] or f"{values['r_ohm_per_km']:.4g} + j{values['x_ohm_per_km']:.4g} Ω/km"
    if values["parallel"] != 1:
        text = f"{values['parallel']:g} × {text}"
    if pd.notna(values.get("vm_lower_pu")):
        text += f", regulated to {values['vm_lower_pu']:g}–{values['vm_upper_pu']:g} pu"
    return str(text)


def upgraded(upgrades: pd.DataFrame) -> list[str]:
    """Such as "3 lines (1.2 km)" and "1 transformer (regulated)"."""
    lines, trafos = (upgrades[upgrades.element == element] for element in ("line", "trafo"))
    n_regulated = trafos.vm_lower_pu.count()
    regulated = " (regulated)" if n_regulated == len(trafos) else f" ({n_regulated} regulated)" if n_regulated else ""
    parts = (
        (len(lines), "line", f" ({_length(lines.length_km.sum())})"),
        (len(trafos), "transformer", regulated),
    )
    return [f"{count:,} {noun}{'' if count == 1 else 's'}{detail}" for count, noun, detail in parts if count]


def _length(length_km: float) -> str:
    return f"{1000 * length_km:.3g} m" if length_km < 0.1 else f"{length_km:,.{3 if length_km < 1000 else 6}g} km"


def laid(new_lines: pd.DataFrame) -> list[str]:
    """Such as "2 new lines (1.2 km)"."""
    count = len(new_lines)
    return [f"{count:,} new line{'s' * (count > 1)} ({_length(new_lines.length_km.sum())})"] * bool(count)


def switched_counts(switching: pd.DataFrame) -> list[str]:
    """Such as "the state of 2 switches and 1 line"."""
    counts = switching.element.value_counts(sort=False)
    parts = [f"{n:,} {noun}{'' if n == 1 else 'es' if noun == 'switch' else 's'}" for noun, n in counts.items()]
    return [f"the state of {' and '.join(parts)}"] * bool(parts)


def state_text(element: str, closed: bool) -> str:
    return ("open", "closed")[closed] if element == "switch" else ("out of service", "in service")[closed]


def on_opened_loops(opened: pd.DataFrame) -> list[str]:
    """For the switching of ``Works.needed_in``."""
    names = " and ".join(name_rows(str(table), own.tolist()) for table, own in opened.groupby("element").element_index)
    note = f'The net is meshed as it stands, so "nothing built" is the net with {names} opened, as in the plan.'
    return [note] * bool(names)


def changed(settings: pd.DataFrame) -> list[str]:
    """Such as "1 set point" and "8 Q curves"."""
    counts = settings.element.map(SETTING_NOUNS).value_counts(sort=False)
    return [f"{count:,} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items()]


def setting_text(element: str, value: Any) -> str:
    """Such as "1.01 pu", "position -1" or "Q(U) of VDE-AR-N 4105"."""
    if element == "sgen":
        return "no curve" if pd.isna(value) else _CURVE_NAMES.get(value, f"Q(U) through {value}")
    return f"position {value:g}" if element == "trafo" else f"{value:g} pu"


def setting_buses(net: pandapowerNet, settings: pd.DataFrame) -> list[int]:
    """Where each acts: at its element's bus, a transformer's low side, or the first bus that a controller holds."""

    def bus(table: str, index: int) -> int:
        if table == "controller":
            own = net.controller.object[index]
            return net[own.element].at[np.ravel(own.element_index)[0], f"{own.side}_bus"]
        return net[table].at[index, "lv_bus" if table == "trafo" else "bus"]

    pairs = list(zip(settings.element, settings.element_index, strict=True))
    Problems(
        f"The plan sets {table} {index}, which this net lacks. Give the net that the plan was made for."
        for table, index in pairs
        if index not in net[table].index
    ).raise_if_any()
    return [int(bus(*pair)) for pair in pairs]


def is_statcom(kind: Kind, rows: pd.DataFrame) -> np.ndarray:
    """By site that is built: whether it is a store without energy, and so gives nothing but reactive power."""
    return (rows[kind.main_size].to_numpy(float) == 0) & bool(kind.stored)


def with_reactive_power(plan: Plan) -> Sites:
    """The plan's sites, each with the most that it gives as ``q_mvar``."""
    sites = Sites()
    for kind, rows in built(plan).items():
        # A plan's sites can be edited, so that some have no candidate.
        factors = chosen(plan)[kind].filter([POWER_FACTOR]).reindex(rows.index, fill_value=1.0)
        sites[kind] = rows.assign(q_mvar=kind.most_mvar(rows.join(factors)))
    return sites


def plants_and_statcoms(plan: Plan) -> tuple[Sites, pd.DataFrame]:
    """The sites that are no STATCOMs, and the ``bus`` and ``q_mvar`` of those that are."""
    sites = with_reactive_power(plan)
    own = [rows.loc[is_statcom(kind, rows), ["bus", "q_mvar"]].astype(float) for kind, rows in sites.items()]
    plants = Sites({kind: rows[~is_statcom(kind, rows)] for kind, rows in sites.items()})
    return plants, pd.concat(own).astype({"bus": int})
