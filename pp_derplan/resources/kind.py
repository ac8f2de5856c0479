"""All that the package needs to know about a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet

#: The candidates' column that caps a size, by the size's unit.
LARGEST = {"mw": "max_p_mw", "mwh": "max_e_mwh"}


class Kind(ABC):
    """``rows`` are those of a candidate table. Where they are built, they also have the columns of ``sizes``."""

    #: Names the net's table ``<name>_candidate``, the plan's tables, the study file's key and the dispatch's columns.
    name: ClassVar[str]
    #: As in the heading "Storage", "a new battery", "2 MWh of storage" and "2 MWh of batteries".
    title: ClassVar[str]
    noun: ClassVar[str]
    mass: ClassVar[str]
    plural: ClassVar[str]
    colour: ClassVar[str]
    marker: ClassVar[str]

    #: The table's numbers with their defaults; None where the user must give a value. None may be negative.
    numbers: ClassVar[Mapping[str, float | None]]
    #: Further bounds on them, and pairs of which the first may not exceed the second.
    bounds: ClassVar[Mapping[str, Mapping[str, float]]] = {"lifetime_years": {"above": 0}}
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()
    #: The table's columns of True or False, all False by default.
    switches: ClassVar[tuple[str, ...]] = ()
    #: By unit, "mw" or "mwh", the plan's column for each size. A site that gives no reactive power is
    #: built only with its first size above zero. The table has ``capex_per_<unit>`` and the ``LARGEST`` for each, and
    #: may have ``min_size_<unit>``.
    sizes: ClassVar[Mapping[str, str]]
    #: The decision that the weather limits, if any. The table's ``profile`` then names a column of ``pv_pu``.
    weathered: ClassVar[str | None] = None

    #: The dispatch's columns, of which the first is the power, in the sign of the net's table ``element``.
    quantities: ClassVar[tuple[str, ...]]
    element: ClassVar[str]
    #: The quantity that holds the stored energy, if any.
    stored: ClassVar[str | None] = None
    #: The rows that the kind adds to an evaluation, with their labels.
    labels: ClassVar[Mapping[str, str]] = {}
    #: For the report, the name and the unit of each column that is the kind's own. ¤ stands for the currency.
    terms: ClassVar[Mapping[str, tuple[str, str]]] = {}

    @staticmethod
    @abstractmethod
    def statement(b: pyo.Block, step_hours: float) -> None:
        """One unit's operation, by the conventions of ``model/statements.py``. It has the sizes in their order."""

    def statement_for(self, rows: pd.DataFrame) -> Callable[[pyo.Block, float], None]:
        """A kind that has ``min_power_factor`` states its inverter only where some site needs that."""
        return self.statement

    @abstractmethod
    def given(self, rows: pd.DataFrame, n_steps: int, base_price: float) -> dict[str, np.ndarray]:
        """The statement's data other than the weather, to be broadcast to [site, step]."""

    @abstractmethod
    def dispatch(self, read: Callable[[str], np.ndarray], available_mw: np.ndarray) -> tuple[np.ndarray, ...]:
        """The ``quantities``, [step, site], from the decisions that ``read`` gives by name."""

    @abstractmethod
    def write(self, net: pandapowerNet, site: Any) -> int:
        """Create the element for one row, with its power as ``sn_mva``, and return its index."""

    def smallest(self, rows: pd.DataFrame) -> np.ndarray:
        """The least sizes of a site that is built, [site, size]."""
        return rows.reindex(columns=[f"min_size_{unit}" for unit in self.sizes], fill_value=0).to_numpy(float)

    def figures(self, dispatch: pd.DataFrame, hours_per_year: np.ndarray, rows: pd.DataFrame) -> dict[str, float]:
        """The values for ``labels``, where some sites are built."""
        return {}

    def layers(self, supply_mw: np.ndarray) -> list[tuple[str, np.ndarray, str]]:
        """What a picture of the power balance shows of the sites' total supply: labels, powers and colours."""
        return [(f"New {self.noun}", supply_mw, self.colour)]

    @property
    def table(self) -> str:
        return f"{self.name}_candidate"

    @property
    def reactive(self) -> str:
        """The dispatch's column for the sites that give reactive power, in the same sign."""
        return f"{self.name}_q_mvar"

    @property
    def texts(self) -> tuple[str, ...]:
        return ("profile", "name") if self.weathered else ("name",)

    @property
    def plant(self) -> str:
        return self.noun[0].upper() + self.noun[1:]

    @property
    def typed(self) -> list[str]:
        """The sizes' columns in the order in which people give them: power first."""
        return [self.sizes[unit] for unit in sorted(self.sizes)]

    @property
    def main_unit(self) -> str:
        return next(iter(self.sizes))

    @property
    def main_size(self) -> str:
        return self.sizes[self.main_unit]

    @property
    def main_cost(self) -> str:
        """The cost that has no default."""
        return f"capex_per_{self.main_unit}"

    @property
    def sign(self) -> int:
        """What turns the power into demand."""
        return -1 if self.element == "sgen" else 1


def by_site(values: pd.Series) -> np.ndarray:
    """A column of the table as [site, 1]."""
    return values.to_numpy(float)[:, None]
