"""How a design runs through a number of days, as tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Operation:
    """The steps of some days, one row each, after the lossless model has operated a design through them."""

    #: Columns (quantity, element), as ``Plan.dispatch`` describes them.
    dispatch: pd.DataFrame
    step_hours: float
    #: The hours of a year that each row stands for; 0 for a case that is checked but not costed.
    hours_per_year: np.ndarray
    #: Per year.
    operating_cost: float
    #: MW + j Mvar consumed at each node of the feeder, [row, node], by everything but the shunt admittances.
    node_demand_mva: np.ndarray
    #: One row for each load and step with unserved power: case, step, element, index, unserved_mw, limit.
    shedding: pd.DataFrame
