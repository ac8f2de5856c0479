"""All that the package needs to know about a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet

from pp_derplan.resources import reactive

#: By a size's unit: the candidates' column that caps it, and the unit as it is written.
LARGEST = {"mw": "max_p_mw", "mwh": "max_e_mwh", "mvar": "max_q_mvar"}
UNIT_NAMES = {"mw": "MW", "mwh": "MWh", "mvar": "Mvar"}
#: A number of steps this close to a whole one is that. It covers an LP's rounding, and 0.3 / 0.1 being below 3.
WHOLE = 1e-6
#: The column of a kind whose main size shrinks with age, by this share of what is left in each year; and its bounds.
FADE = "fade_percent_per_year"
FADE_BOUNDS = {FADE: {"at_least": 0, "at_most": 50}}

#: Gives a decision of the statement by its name, [step, site], in MW, MWh or Mvar.
Read = Callable[[str], np.ndarray]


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
    #: Whether printouts and result files have a place for it even in a study that does not offer it.
    is_always_listed: ClassVar[bool] = False

    #: The table's numbers with their defaults; None where the user must give a value. None may be negative.
    numbers: ClassVar[Mapping[str, float | None]]
    #: Further bounds on them, and pairs of which the first may not exceed the second.
    bounds: ClassVar[Mapping[str, Mapping[str, float]]] = {"lifetime_years": {"above": 0}}
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()
    #: The table's columns of True or False, all False by default.
    switches: ClassVar[tuple[str, ...]] = ()
    #: By unit, "mw", "mwh" or "mvar", the plan's column for each size. A site without an inverter is built only with
    #: its first size above zero. The table has ``capex_per_<unit>`` and the ``LARGEST`` for each. It may have
    #: ``min_size_<unit>``, and ``step_<unit>`` for a size that is bought in whole steps wherever that is not NaN.
    sizes: ClassVar[Mapping[str, str]]
    #: The decision that the weather limits, if any. The table's ``profile`` then names a column of ``pv_pu``.
    weathered: ClassVar[str | None] = None

    #: The dispatch's columns, of which the first is the active power, in the sign of the net's table ``element``.
    #: A kind without active power has none.
    quantities: ClassVar[tuple[str, ...]] = ()
    element: ClassVar[str]
    #: Whether its reactive power goes with the square of the voltage. The statement and the dispatch then have that
    #: at 1 pu, as the lossless model has the net's own shunts, and every AC power flow takes it as an admittance.
    is_admittance: ClassVar[bool] = False
    #: For the report: what has to be controlled where it gives reactive power, and what the control does.
    q_control: ClassVar[tuple[str, str]] = ("inverters", "gives or absorbs")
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

    def given(self, rows: pd.DataFrame, n_steps: int, base_price: float) -> dict[str, np.ndarray]:
        """The statement's data other than the weather, to be broadcast to [site, step]."""
        return {}

    def dispatch(self, read: Read, available_mw: np.ndarray) -> tuple[np.ndarray, ...]:
        """The ``quantities``, [step, site]."""
        return ()

    def gives_q(self, rows: pd.DataFrame) -> np.ndarray:
        """For each site, whether the dispatch has its reactive power. By default, those with an inverter."""
        return reactive.has_inverter(rows)

    def drawn_mvar(self, read: Read, rows: pd.DataFrame) -> np.ndarray:
        """The reactive power that each site absorbs, less what it supplies, as [step, site]."""
        return reactive.drawn_mvar(read, rows)

    def most_mvar(self, sites: pd.DataFrame) -> pd.Series:
        """The most reactive power of each site that is built."""
        if "mvar" in self.sizes:
            return sites[self.sizes["mvar"]]
        return sites[self.sizes["mw"]] * (reactive.q_per_p(sites)[:, 0] if reactive.POWER_FACTOR in sites else 0)

    @abstractmethod
    def write(self, net: pandapowerNet, site: Any) -> int:
        """Create the element for one row, and return its index. It then gets its ``ratings``."""

    def ratings(self, sites: pd.DataFrame) -> pd.DataFrame:
        """The element's cells that hold each site's size; NaN for none. They also tell if a plan is in the net."""
        most_mvar = self.most_mvar(sites)
        limit_mvar = most_mvar.where(reactive.has_inverter(sites))
        rating_mva = np.hypot(sites[self.sizes["mw"]] if "mw" in self.sizes else 0, most_mvar)
        return sites[self.typed[1:]].assign(sn_mva=rating_mva, min_q_mvar=-limit_mvar, max_q_mvar=limit_mvar)

    def replay(self, dispatch: pd.DataFrame, sites: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """By column of the element, the values [step, site] with which ``run_timeseries`` repeats a dispatch."""
        powers = {"p_mw": self.power, "q_mvar": self.reactive}
        return {column: dispatch[name] for column, name in powers.items() if name and name in dispatch}

    def idealised(self, sites: pd.DataFrame) -> list[str]:
        """What a plan that builds these candidates must tell the user about how they are modelled."""
        return []

    def steps(self, rows: pd.DataFrame) -> np.ndarray:
        """What each size is a whole multiple of, [site, size]; NaN where it may be any."""
        return rows.reindex(columns=[f"step_{unit}" for unit in self.sizes]).to_numpy(float)

    def switching_steps(self, rows: pd.DataFrame) -> np.ndarray:
        """By site, what the dispatch rounds an admittance up to a whole multiple of; NaN where it does not."""
        return np.full(len(rows), np.nan)

    def smallest(self, rows: pd.DataFrame) -> np.ndarray:
        """The least sizes of a site that is built, [site, size]. A first size in steps has at least one."""
        least = rows.reindex(columns=[f"min_size_{unit}" for unit in self.sizes], fill_value=0).to_numpy(float)
        steps = self.steps(rows)
        count = np.maximum(np.ceil(least / steps - WHOLE), np.arange(len(self.sizes)) == 0)
        return np.where(np.isnan(steps), least, count * steps)

    def useful_per_first(self, rows: pd.DataFrame, step_hours: float) -> np.ndarray:
        """[site, size]: no operation in such steps uses more of a size, for each unit of the first."""
        return np.full((len(rows), len(self.sizes)), np.inf)

    def largest(self, rows: pd.DataFrame) -> np.ndarray:
        """The most that can be built of each size, [site, size]."""
        most, steps = rows[[LARGEST[unit] for unit in self.sizes]].to_numpy(float), self.steps(rows)
        return np.where(np.isnan(steps), most, np.floor(most / steps + WHOLE) * steps)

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
    def power(self) -> str:
        """The dispatch's column for the active power, or "" for a kind that has none."""
        return self.quantities[0] if self.quantities else ""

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
        return [self.sizes[unit] for unit in LARGEST if unit in self.sizes]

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


def fade_percent(rows: pd.DataFrame) -> np.ndarray:
    """By row of any table of things to build. One without the column does not fade."""
    return rows[FADE].to_numpy(float) if FADE in rows else np.zeros(len(rows))


def rounded_up(values: np.ndarray, step: np.ndarray) -> np.ndarray:
    """To whole multiples of the step; as they are where that is NaN."""
    return np.where(np.isnan(step), values, np.ceil(values / step - WHOLE) * step)
