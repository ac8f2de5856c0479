"""Tap changers, as the complex factor by which each multiplies its winding's rated voltage."""

import math

import numpy as np
import pandas as pd

from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table


class Taps:
    """The tap changers of one transformer table, at their present positions."""

    def __init__(self, source: Source, trafos: Table) -> None:
        self._trafos = trafos
        self.is_tabular = trafos.flags("tap_dependency_table", default=False, gap=False)
        tabular = trafos.where(self.is_tabular)
        self._points = source.characteristic(tabular, "trafo_characteristic_table", "tap_pos")
        _refuse_old_format(trafos)

    def numbers(self, column: str, **bounds: float) -> np.ndarray:
        """A column of short-circuit voltages, which a tap table overrides."""
        values = np.empty(len(self._trafos))
        values[~self.is_tabular] = self._trafos.where(~self.is_tabular).numbers(column, **bounds)
        values[self.is_tabular] = self._tabulated(column, **bounds)
        return values

    def factor(self, side: str, changer: str = "tap") -> np.ndarray:
        """The factor of the changer ``tap`` or ``tap2``; 1 where it is absent or on another side."""
        factor = _stepped_factor(self._trafos, changer)
        if changer == "tap":
            angle = np.radians(self._tabulated("angle_deg", gap=0))
            factor[self.is_tabular] = self._tabulated("voltage_ratio", above=0) * np.exp(1j * angle)
        return np.where(self._trafos.labels(f"{changer}_side") == side, factor, 1)

    def _tabulated(self, column: str, **bounds: float) -> np.ndarray:
        values = pd.Series(self._points.numbers(column, **bounds), self._points.index)
        return values.reindex(self._trafos.index[self.is_tabular]).to_numpy()


def _stepped_factor(trafos: Table, changer: str) -> np.ndarray:
    """As in ``runpp``, a changer does nothing unless its type, position, neutral position and step are all set."""
    position, neutral, step_percent, step_degree = (
        trafos.numbers(f"{changer}_{column}", default=math.nan)
        for column in ("pos", "neutral", "step_percent", "step_degree")
    )
    steps = np.nan_to_num(position - neutral)
    change, angle = steps * np.nan_to_num(step_percent) / 100, np.radians(np.nan_to_num(step_degree))
    kind = trafos.labels(f"{changer}_changer_type")
    is_ideal, changes_ratio = kind == "Ideal", (kind == "Ratio") | (kind == "Symmetrical")
    trafos.report(
        is_ideal & (np.nan_to_num(step_percent) != 0) & (angle != 0),
        f"an ideal phase shifter has both {changer}_step_percent and {changer}_step_degree. Keep one.",
    )
    shifted = np.exp(1j * np.where(angle != 0, steps * angle, 2 * np.arcsin(change / 2)))
    factor = np.select([is_ideal, changes_ratio], [shifted, 1 + change * np.exp(1j * angle)], 1)
    impossible = (changes_ratio & (factor.real <= 0)) | np.isnan(factor)
    trafos.report(impossible, f"{changer}_pos is too far from {changer}_neutral for the size of a step. Correct it.")
    return np.where(impossible, np.nan, factor)


def refuse_shared_characteristics(trafos: Table) -> None:
    """``runpp`` looks up one row for each characteristic, so it would judge a different net from the one planned."""
    tabular = trafos.where(trafos.flags("tap_dependency_table", default=False, gap=False))
    positions = pd.Series(tabular.numbers("tap_pos"))
    n_positions = positions.groupby(tabular.numbers("id_characteristic_table")).transform("nunique")
    tabular.report(
        (n_positions > 1).to_numpy(),
        "they share a tap table at different positions, which runpp mixes up. "
        "Give each its own id_characteristic_table.",
    )


def _refuse_old_format(trafos: Table) -> None:
    """``runpp`` falls back on the columns of pandapower 2 only where their successors are absent."""
    if "tap_dependency_table" not in trafos.rows:
        trafos.report(
            trafos.flags("tap_dependent_impedance", default=False, gap=False),
            "tap_dependent_impedance with spline characteristics cannot be modelled. "
            "Use tap_dependency_table and net.trafo_characteristic_table.",
        )
    for changer in ("tap", "tap2"):
        if f"{changer}_phase_shifter" in trafos.rows and f"{changer}_changer_type" not in trafos.rows:
            trafos.report(
                ~np.isnan(trafos.numbers(f"{changer}_pos", default=math.nan)),
                f"{changer}_phase_shifter is a column of pandapower 2. Set {changer}_changer_type in its place.",
            )
