"""The curves by which an inverter sets its reactive power, as pandapower's ``DERController`` follows them.

P and Q are shares of the rated power, and positive when the inverter gives them.
"""

import json
import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, suggestion

#: The Q for each unit of P at cos φ = 0.9, as pandapower's ``PQArea4105`` has it in variant 2.
AREA_4105 = 0.484322
#: By P, the cos φ of "cos_phi_p", which absorbs.
COS_PHI_POINTS = (0.0, 0.5, 1.0), (1.0, 1.0, 0.9)
#: A P this far above the rating is that of the rating, rounded.
AT_RATING = 1 + 1e-9
#: The step of a slope's difference quotient.
_STEP = 1e-7


@dataclass(frozen=True)
class QCurve:
    #: Its name, or its points as JSON.
    text: str
    #: Q by voltage, and constant beyond the ends. Without points, Q follows P.
    vm_pu: tuple[float, ...] = ()
    q: tuple[float, ...] = ()
    #: Whether Q keeps within ``PQArea4105``, which allows none above the rated power.
    within_area: bool = False

    def at(self, vm_pu: np.ndarray, p: np.ndarray) -> np.ndarray:
        p = np.maximum(p, 0)
        if not self.vm_pu:
            return -p * _tan_phi(p)
        q = np.interp(vm_pu, self.vm_pu, self.q)
        return np.clip(q, -AREA_4105 * p, AREA_4105 * p) * (p <= AT_RATING) if self.within_area else q

    def slopes(self, vm_pu: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By voltage and by P, each from below."""
        q = self.at(vm_pu, p)
        return (q - self.at(vm_pu - _STEP, p)) / _STEP, (q - self.at(vm_pu, p - _STEP)) / _STEP

    def range(self, vm_pu: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The least and the most Q, for ranges [2, ...] of the voltage and of P. Q never rises with the voltage."""
        at_corners = [self.at(vm, each) for vm in vm_pu for each in (*p, np.clip(1, *p))]
        return np.array([np.min(at_corners, axis=0), np.max(at_corners, axis=0)])

    def most_absorbed_per_p(self, most_p: np.ndarray) -> np.ndarray:
        """For any P up to that; infinite if it may absorb without any P."""
        if not self.vm_pu:
            return _tan_phi(most_p)
        return np.full(most_p.shape, AREA_4105 if self.within_area else np.inf)

    @property
    def steepest(self) -> float:
        """The most that Q falls for a unit of voltage."""
        return float(np.max(-np.diff(self.q) / np.diff(self.vm_pu), initial=0))


NAMED = {
    curve.text: curve
    for curve in (
        QCurve("cos_phi_p"),
        QCurve("vde_4105", (0.93, 0.97, 1.03, 1.07), (0.484, 0.0, 0.0, -0.484), within_area=True),
        QCurve("ieee_1547_b", (0.92, 0.98, 1.02, 1.08), (0.44, 0.0, 0.0, -0.44)),
    )
}


def _tan_phi(p: np.ndarray) -> np.ndarray:
    return np.tan(np.arccos(np.interp(p, *COS_PHI_POINTS)))


def read_curve(given: Any) -> QCurve:
    """From a name, from ``(vm_pu, q)`` points, or from those as JSON. Raises ``InputError``."""
    if isinstance(given, str) and given in NAMED:
        return NAMED[given]
    if isinstance(given, str) and not given.startswith("["):
        raise InputError(f"there is no curve {given!r}. {suggestion(given, NAMED)}")
    try:
        points = [tuple(point) for point in (json.loads(given) if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        points = []
    is_number = [isinstance(each, Real) and not pd.api.types.is_bool(each) for point in points for each in point]
    if len(points) < 2 or {*map(len, points)} != {2} or not all(is_number):
        raise InputError(
            f"the curve {given!r:.80} is neither a name nor points. Give one of {', '.join(NAMED)}, or points such as "
            "[(1.03, 0), (1.07, -0.3)]."
        )
    vm_pu, q = (tuple(map(float, values)) for values in zip(*points, strict=True))
    if not all(0 < low < high < 2 for low, high in pairwise(vm_pu)):
        raise InputError(f"the voltages of the curve {points} do not rise, or are not in pu. Give them in order.")
    if not all(1 >= first >= second >= -1 and math.isfinite(first) for first, second in pairwise(q)):
        raise InputError(
            f"Q of the curve {points} rises with the voltage, which is unstable, or exceeds the rated power. Give it "
            "as a share from 1 to -1, positive when giving."
        )
    return QCurve(json.dumps([list(point) for point in zip(vm_pu, q, strict=True)]), vm_pu, q)


@dataclass(frozen=True)
class Inverters:
    """The sgens that follow a curve. Each has a node of its own, whose demand is its P and whose Q the curve sets.

    Arrays of powers are [inverter, ...], in MW and Mvar that are drawn.
    """

    node: np.ndarray
    rated_mva: np.ndarray
    curves: tuple[QCurve, ...]

    @classmethod
    def none(cls) -> "Inverters":
        return cls(np.empty(0, dtype=int), np.empty(0), ())

    def __len__(self) -> int:
        return len(self.node)

    def within(self, nodes: slice) -> "Inverters":
        own = np.flatnonzero((self.node >= nodes.start) & (self.node < nodes.stop))
        return Inverters(self.node[own] - nodes.start, self.rated_mva[own], tuple(self.curves[k] for k in own))

    def _by_curve(self) -> list[tuple[QCurve, np.ndarray, np.ndarray]]:
        """Each with its inverters, and their ratings as a column."""
        places = {curve: np.flatnonzero([own is curve for own in self.curves]) for curve in set(self.curves)}
        return [(curve, own, self.rated_mva[own, None]) for curve, own in places.items()]

    def drawn_mvar(self, vm_pu: np.ndarray, drawn_mw: np.ndarray) -> np.ndarray:
        drawn = np.empty(vm_pu.shape)
        for curve, own, rated in self._by_curve():
            drawn[own] = -rated * curve.at(vm_pu[own], -drawn_mw[own] / rated)
        return drawn

    def slopes(self, vm_pu: np.ndarray, drawn_mw: np.ndarray) -> np.ndarray:
        """Of the Q that is drawn: [by the voltage or by the P that is drawn, inverter, ...]."""
        slopes = np.empty((2, *vm_pu.shape))
        for curve, own, rated in self._by_curve():
            by_vm, by_p = curve.slopes(vm_pu[own], -drawn_mw[own] / rated)
            slopes[:, own] = -rated * by_vm, by_p
        return slopes

    def range_mvar(self, vm_pu: np.ndarray, drawn_mw: np.ndarray) -> np.ndarray:
        """That of the Q that is drawn. Ranges are [least or most, inverter, ...]."""
        drawn = np.empty(vm_pu.shape)
        for curve, own, rated in self._by_curve():
            drawn[:, own] = -rated * curve.range(vm_pu[:, own], -drawn_mw[::-1, own] / rated)[::-1]
        return drawn

    def most_drawn_per_mw(self, least_drawn_mw: np.ndarray) -> np.ndarray:
        """The most Q that each draws for a unit of the P that it gives."""
        most = np.empty(least_drawn_mw.shape)
        for curve, own, rated in self._by_curve():
            most[own] = curve.most_absorbed_per_p(-least_drawn_mw[own] / rated)
        return most

    @property
    def steepest_mvar(self) -> np.ndarray:
        return self.rated_mva * [curve.steepest for curve in self.curves]
