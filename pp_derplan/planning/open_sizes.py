"""Largest sizes such as 1e6 or 99999, which stand for "no limit".

A site's size is at most its largest times a 0 or 1. A solver takes a millionth for 0, so with such a limit it builds a
plant without paying the fixed cost, and the search stalls. The search therefore gets a limit that is far beyond any
use, and yet within the solver's reach. Afterwards the plan's cost either proves that nothing was lost, or a note says
what was assumed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.grid.table import name_rows
from pp_derplan.model.investment import Offer, offers
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.planning.prepared import Prepared
from pp_derplan.resources.kind import LARGEST, UNIT_NAMES
from pp_derplan.resources.sites import Sites

#: In MW, MWh or Mvar. No plant in a distribution net is this large, so smaller limits are taken as they are.
_NO_LIMIT = 999
#: The search's limit is this many times the peak of all loads and generation. A millionth of it is below any gap.
_TIMES_PEAK = 100
#: And at least this many times the ratings at the site, its least size, and the size that costs as much as its fixed
#: cost. That leaves room for upgrades, and for PV that is oversized and curtailed.
_TIMES_OTHERS = 10
#: A limit in MWh is that in MW for so many hours.
_HOURS = {"mw": 1, "mwh": 4, "mvar": 1}
#: A size above this share of the search's limit may have been held back by it.
_NEAR = 0.9


def within_useful_sizes(typed: Prepared, solve: Callable[[Prepared], Plan]) -> Plan:
    """Plan within sizes that can be of use, and again within the typed ones if the plan reaches those."""
    searched = bounded(typed)
    plan = solve(searched)
    if searched is typed:
        return plan
    if plan.status in ("optimal", "stalled") and _reaches_search_limit(plan, typed, searched):
        return solve(typed)
    return with_typed_limits(plan, typed, searched)


def bounded(prepared: Prepared) -> Prepared:
    """The study to search, which is the same object where every limit is a real one."""
    sites, typed = Sites(prepared.sites), prepared.sites
    if not any((typed.largest(kind) >= _NO_LIMIT).any() for kind in typed):
        return prepared
    useful_mw = np.maximum(_TIMES_PEAK * prepared.system.base_mw, _TIMES_OTHERS * _ratings_mw(prepared))
    for (kind, rows), offer in zip(typed.items(), offers(typed, prepared.options), strict=True):
        limit = np.outer(useful_mw[rows.node.to_numpy(int)], [_HOURS[unit] for unit in kind.sizes])
        least = np.where(offer.smallest < offer.largest, offer.smallest, 0)
        limit = np.maximum(limit, _TIMES_OTHERS * np.maximum(least, _bought_for(offer.fixed_capex[:, None], offer, 0)))
        affordable = _affordable(prepared, offer)
        limit = np.where(affordable < np.minimum(_NO_LIMIT, _TIMES_PEAK * limit), np.maximum(affordable, least), limit)
        largest = np.where(offer.largest >= _NO_LIMIT, np.minimum(limit, offer.largest), offer.largest)
        # A least size that equals the largest asks for just that size.
        largest = np.maximum(
            largest, rows.reindex(columns=[f"min_size_{u}" for u in kind.sizes], fill_value=0).to_numpy()
        )
        sites[kind] = rows.assign(**{LARGEST[unit]: largest[:, place] for place, unit in enumerate(kind.sizes)})
    return replace(prepared, sites=sites)


def _reaches_search_limit(plan: Plan, typed: Prepared, searched: Prepared) -> bool:
    """Whether a size that costs something has reached the search's limit, so that the user's own is what matters."""
    for (kind, rows), offer in zip(built(plan).items(), offers(searched.sites, typed.options), strict=True):
        places = searched.sites[kind].index.get_indexer(rows.index)
        is_assumed = (offer.largest < np.minimum(typed.sites.largest(kind), _affordable(typed, offer)))[places]
        if (is_assumed & (offer.capex[places] > 0) & (built(plan).sizes(kind) > _NEAR * offer.largest[places])).any():
            return True
    return False


def with_typed_limits(plan: Plan, typed: Prepared, searched: Prepared) -> Plan:
    """The plan with the user's limits in its candidates, and a note on each that its lower bound does not cover."""
    for kind, rows in chosen(plan).items():
        for column in map(LARGEST.__getitem__, kind.sizes):
            rows[column] = typed.sites[kind][column].reindex(rows.index)
    plan.notes = [*plan.notes, *_assumptions(plan, typed, searched)]
    return plan


def _assumptions(plan: Plan, typed: Prepared, searched: Prepared) -> Iterator[str]:
    """A sentence for each of the search's limits beyond which a cheaper design is not ruled out.

    Where nothing can be earned, no operation costs less than 0. A design beyond a limit then costs at least the yearly
    cost of that size, and the lower bound covers it if that is no less.
    """
    records = [each for each in (typed.uncertainty.days, typed.uncertainty.history) if each is not None]
    may_earn = any((each.export_price_per_mwh > 0).any() or (each.price_per_mwh < 0).any() for each in records)
    for (kind, rows), offer in zip(searched.sites.items(), offers(searched.sites, typed.options), strict=True):
        is_too_dear = offer.yearly_share[:, None] * offer.capex * offer.largest >= plan.lower_bound
        is_cut = offer.largest < np.minimum(typed.sites.largest(kind), _affordable(typed, offer))
        is_assumed = is_cut & ~(is_too_dear & (offer.capex > 0) & (not may_earn))
        for unit, assumed, limits in zip(kind.sizes, is_assumed.T, offer.largest.T, strict=True):
            if assumed.any():
                sizes = " to ".join(dict.fromkeys(f"{size:.3g}" for size in np.sort(limits[assumed])[[0, -1]]))
                yield (
                    f"{name_rows(kind.table, rows.index[assumed])}: {LARGEST[unit]} stands for no limit, and was taken "
                    f"as {sizes} {UNIT_NAMES[unit]} for the search. The bounds and the status "
                    f"hold for sizes up to that. To search further, give a limit below {_NO_LIMIT}."
                )


def _affordable(prepared: Prepared, offer: Offer) -> np.ndarray:
    """[site, size]: no larger size keeps ``max_capex``."""
    budget = prepared.options.max_capex
    return _bought_for(np.inf if budget is None else budget, offer, np.inf)


def _bought_for(money: float | np.ndarray, offer: Offer, if_free: float) -> np.ndarray:
    return np.divide(money, offer.capex, out=np.full(offer.capex.shape, float(if_free)), where=offer.capex > 0)


def _ratings_mw(prepared: Prepared) -> np.ndarray:
    """By node, the real limits of the branch above it and of its external grid; 0 where there are none."""
    limits = prepared.feeder.limits
    each = pd.DataFrame([limits.rating_mva, limits.min_p_mw, limits.max_p_mw]).abs()
    return each.where(each < _NO_LIMIT, 0).max().to_numpy()
