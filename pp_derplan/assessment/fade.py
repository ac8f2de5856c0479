"""What a design saves less as its plants age, found by operating the history again with the plants that are left."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.assessment.history import History
from pp_derplan.resources.kind import Kind, fade_percent
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import Sites

#: The years in which a kind has lost about these shares of the most that it ever loses are operated. The cost is
#: smooth and convex in a size, so straight lines between them overstate it a little.
_OPERATED_AT = (0.5, 1)


def fade_costs(history: History, ages: dict[Kind, np.ndarray]) -> pd.DataFrame:
    """By year and at the history's prices, what fade adds to the ``operating_cost`` and to its ``unserved_cost``.

    ``ages`` are those of the sites, [year, site], and the history has been operated. Each kind fades while the others
    stay new, and what that costs is added up.
    """
    sites, added = history.operator.sites, np.zeros((len(next(iter(ages.values()))), 2))
    for kind, rows in sites.items():
        new = rows[kind.main_size].to_numpy(float)
        left = new * (1 - fade_percent(rows) / 100) ** ages[kind]
        if not (lost := (new - left).sum(axis=1)).any():
            continue
        years = list(dict.fromkeys(abs(lost - share * lost.max()).argmin() for share in (0, *_OPERATED_AT)))
        costs = [_costs(_with_sizes(history, kind, left[year]) if lost[year] else history) for year in years]
        added += np.column_stack([np.interp(lost, lost[years], own - own[0]) for own in np.transpose(costs)])
    return pd.DataFrame(added, columns=["operating_cost", "unserved_cost"])


def _with_sizes(history: History, kind: Kind, sizes: np.ndarray) -> History:
    """The history, operated with other main sizes of one kind."""
    operator, faded = history.operator, copy.copy(history)
    rows, options = operator.sites[kind], operator.options
    if kind is PV and options.max_export_percent:
        # The feed-in cap goes by the nameplate, which does not fade.
        percent = options.max_export_percent * rows[kind.main_size].sum() / sizes.sum()
        options = replace(options, max_export_percent=percent)
    sites = Sites(operator.sites | {kind: rows.assign(**{kind.main_size: sizes})})
    faded.operator = replace(operator, sites=sites, options=options)
    faded.run()
    return faded


def _costs(history: History) -> tuple[float, float]:
    operation, price_per_mwh = history.operation, history.operator.options.unserved_price_per_mwh
    return operation.operating_cost, operation.energy_mwh("unserved_mw") * price_per_mwh
