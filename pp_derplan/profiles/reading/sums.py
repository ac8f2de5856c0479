"""The tariffs or registers of a meter, lined up to be added."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.table import ParsedTable

# Tariffs take turns if this share of the rows with any value has just one. The rest straddle a change of tariff.
MIN_SHARE_ALONE = 0.8


def side_by_side(
    table: ParsedTable, values: np.ndarray, stamps: list[int], labels: int | None
) -> tuple[ParsedTable, np.ndarray]:
    """A row for each stamp, with the columns of ``values`` once for each label in the column ``labels``."""
    if labels is None:
        return table, values
    cells = table.cells.reset_index(drop=True)
    # The two passes of a repeated hour stay two rows.
    passes = cells.groupby([*stamps, labels], sort=False).cumcount()
    row = cells.groupby([*(cells[column] for column in stamps), passes], sort=False).ngroup().to_numpy()
    label, names = pd.factorize(cells[labels])
    wide = np.full((row.max() + 1, len(names), values.shape[1]), np.nan)
    wide[row, label] = values
    return replace(table, cells=table.cells.iloc[np.unique(row, return_index=True)[1]]), wide.reshape(len(wide), -1)


def with_idle_tariffs_at_zero(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Where the columns take turns, an empty cell is a tariff that is not in force. Elsewhere it is a gap."""
    known = ~np.isnan(values)
    n_known = known.sum(axis=1)
    alone = known[n_known == 1]
    if len(alone) < MIN_SHARE_ALONE * np.count_nonzero(n_known) or alone.any(axis=0).sum() < 2:
        return values
    reading.tell("The series take turns, so an empty cell beside a value counts as 0.")
    return np.where(n_known[:, None] > 0, np.nan_to_num(values), np.nan)
