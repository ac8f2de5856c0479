"""MW or kW, whichever suits the size of what is shown."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pp_derplan.resources.kind import UNIT_NAMES
from pp_derplan.resources.sites import Sites

#: Below this, figures in MW start with zeros that are easily miscounted.
_SMALLEST_MW = 0.5
#: Below this, energies in MWh with one decimal have too few digits.
_SMALLEST_MWH = 10


@dataclass(frozen=True)
class DisplayUnit:
    """``power`` is "MW" or "kW", and ``factor`` converts to it from MW. Energies take the same prefix."""

    power: str
    factor: float

    @classmethod
    def suiting(cls, *values_mw: ArrayLike) -> "DisplayUnit":
        largest = max(np.nanmax(np.abs(np.asarray(values, dtype=float)), initial=0) for values in values_mw)
        return cls("kW", 1000) if 0 < largest < _SMALLEST_MW else cls("MW", 1)

    @classmethod
    def for_energies(cls, values_mwh: ArrayLike) -> "DisplayUnit":
        """For a table or an axis that has one decimal at most."""
        return cls.suiting(np.multiply(values_mwh, _SMALLEST_MW / _SMALLEST_MWH))

    @classmethod
    def of(cls, sites: Sites) -> "DisplayUnit":
        return cls.suiting(*(rows[kind.typed[0]] for kind, rows in sites.items()))

    @property
    def reactive(self) -> str:
        return f"{self.power[0]}var"

    def reactive_text(self, q_mvar: float) -> str:
        return f"{rounded(q_mvar * self.factor)} {self.reactive}"

    def size_text(self, size: float, unit: str) -> str:
        """Of a size in "mw", "mwh" or "mvar"."""
        return self.power_text(size).removesuffix("W") + UNIT_NAMES[unit].removeprefix("M")

    def power_text(self, p_mw: float) -> str:
        return f"{rounded(p_mw * self.factor)} {self.power}"

    def energy_text(self, e_mwh: float) -> str:
        return f"{self.power_text(e_mwh)}h"


def rounded(value: float) -> str:
    """Three significant digits, but all those before the point, and never an exponent."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value + 0.0, precision=3, fractional=False, trim="-")
