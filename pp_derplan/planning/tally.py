"""A year's figures, added up from operations that are too many to keep."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_derplan.model.limits import Limit
from pp_derplan.operation.curtailed import Curtailed
from pp_derplan.operation.dispatch import Operation, autonomy_percent
from pp_derplan.operation.islands import stacked

_ENERGIES = ["demand_mw", "import_mw", "unserved_mw", "curtailed_mw"]
#: The rows of shedding that are kept: the largest.
SHEDDING_KEPT = 2000


@dataclass(frozen=True)
class Tally:
    cost: float
    #: By quantity of the dispatch.
    energy_mwh: pd.Series
    shedding: pd.DataFrame
    #: The rows of the dispatch in which new PV is curtailed, and the hours that each stands for.
    curtailing: list[tuple[pd.DataFrame, np.ndarray]]
    #: The firm generators that are curtailed.
    unkept: frozenset[Limit]
    curtailed: Curtailed

    @classmethod
    def of(cls, operation: Operation, share: float = 1) -> "Tally":
        dispatch, curtailing = operation.dispatch, []
        if "pv_p_mw" in dispatch:
            rows = (dispatch["pv_available_mw"] - dispatch["pv_p_mw"] > 1e-9).any(axis=1).to_numpy()
            curtailing = [(dispatch[rows], share * operation.hours_per_year[rows])] * bool(rows.any())
        energies = pd.Series({name: share * operation.energy_mwh(name) for name in _ENERGIES})
        unkept = frozenset(limit for limits in operation.unkept.values() for limit in limits)
        assert operation.curtailed is not None
        curtailed = operation.curtailed.for_share(share)
        return cls(share * operation.operating_cost, energies, operation.shedding, curtailing, unkept, curtailed)

    @classmethod
    def total(cls, parts: Sequence["Tally"]) -> "Tally":
        shedding = stacked([part.shedding for part in parts])
        if len(parts) > 1 and len(shedding) > SHEDDING_KEPT:
            shedding = shedding.nlargest(SHEDDING_KEPT, "unserved_mw").sort_index(ignore_index=True)
        return cls(
            sum(part.cost for part in parts),
            sum(part.energy_mwh for part in parts),
            shedding,
            [rows for part in parts for rows in part.curtailing],
            frozenset().union(*(part.unkept for part in parts)),
            Curtailed.of_all([part.curtailed for part in parts]),
        )

    @property
    def autonomy_percent(self) -> float:
        return autonomy_percent(self.energy_mwh.__getitem__)


@dataclass(frozen=True)
class PassPart:
    """What is kept of one design's operation through some recorded days."""

    tally: Tally
    #: Whether no step was found to break a limit in AC.
    holds: bool
    #: By day, in scaled units: the cost of each, and of those on which a limit may have raised it.
    costs: dict[int, float]
    limited: dict[int, float]
    #: The days that pay for overstepping a limit.
    overstepping: list[int]
    #: That of any sample days among them.
    dispatch: pd.DataFrame

    @classmethod
    def of(cls, operation: Operation, days: list[int], shown: Collection[str] = ()) -> "PassPart":
        costs = dict(zip(days, operation.costs.tolist(), strict=True))
        limited = {days[place]: costs[days[place]] for place in sorted(operation.limited)}
        overstepping = [days[place] for place in sorted(operation.overstepping)]
        dispatch = operation.dispatch[operation.dispatch.index.isin(shown, level="case")]
        return cls(Tally.of(operation), not operation.unmended, costs, limited, overstepping, dispatch)
