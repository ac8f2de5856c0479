"""What each existing generator offers and loses in an operation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.steps import customers
from pp_derplan.model.system import HOURS_PER_YEAR

CURTAILED_COLUMNS = ["element", "index", "bus", "offered_mwh", "curtailed_mwh", "curtailed_percent"]
#: The name of the figure that ``most_percent`` gives.
MOST_CURTAILED = "most_curtailed_percent"
#: In points of a percent. The rule itself is kept to a tenth of this.
_SAME_PERCENT = 1e-3


@dataclass(frozen=True)
class Curtailed:
    """By case. Powers are means over its steps, [case, customer]."""

    case: np.ndarray
    #: The first case of its situation, if that was operated and kept whole, and else the case itself.
    first: np.ndarray
    growth: np.ndarray
    #: The share of the year that it stands for, and its cost for each hour.
    weight: np.ndarray
    cost: np.ndarray
    offered_mw: np.ndarray
    lost_mw: np.ndarray

    @classmethod
    def of_all(cls, parts: Sequence["Curtailed"]) -> "Curtailed":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def for_share(self, share: float) -> "Curtailed":
        return replace(self, weight=share * self.weight)

    def by_growth_mwh(self, power_mw: np.ndarray) -> np.ndarray:
        """[growth, customer]: each growth's part of a year's energy."""
        return HOURS_PER_YEAR * ((np.arange(self.growth.max() + 1)[:, None] == self.growth) * self.weight) @ power_mw

    def table(self, feeder: Feeder) -> pd.DataFrame:
        """A row for each generator that loses anything. Its percent is that of the growth under which it loses most."""
        offered, lost = self.by_growth_mwh(self.offered_mw), self.by_growth_mwh(self.lost_mw)
        percent = 100 * np.divide(lost, offered, out=np.zeros(lost.shape), where=offered > 0).max(axis=0)
        rows = [
            (str(table), int(index), feeder.node_element[node][1], *figures)
            for ((table, index), node), *figures in zip(
                customers(feeder).node.items(), offered.sum(axis=0), lost.sum(axis=0), percent, strict=True
            )
            if figures[1] > 0
        ]
        return pd.DataFrame(rows, columns=CURTAILED_COLUMNS) if rows else nothing_curtailed()


def nothing_curtailed() -> pd.DataFrame:
    types = {"element": object, "index": int, "bus": int}
    columns: dict = {name: np.empty(0, types.get(name, float)) for name in CURTAILED_COLUMNS}
    return pd.DataFrame(columns, index=pd.Index([], dtype="int64"))


def most_percent(curtailment: pd.DataFrame) -> float:
    """What the generator of such a table loses that loses most."""
    return float(np.max(curtailment.curtailed_percent.to_numpy(float), initial=0))


def breaks_rule(percent: float, allowed_percent: float, curtailment: pd.DataFrame) -> bool:
    """Whether a generator that loses so much loses more than is allowed, and more than any in a plan's table."""
    return percent > max(allowed_percent, most_percent(curtailment)) + _SAME_PERCENT
