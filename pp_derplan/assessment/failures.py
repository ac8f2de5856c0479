"""Where a net fails with nothing built, and from which share of the planned growth."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.ac_check import AcCheck, worst_first
from pp_derplan.assessment.history import History
from pp_derplan.assessment.outages import check_outages
from pp_derplan.assessment.validation import Validation
from pp_derplan.model.recording import Recording
from pp_derplan.model.steps import unplanned_mva
from pp_derplan.notes import unsaid
from pp_derplan.plan.design import Design, with_options
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works
from pp_derplan.profiles import Profiles

#: The growth is tried in so many equal parts. A plan has no dates, so its report takes each part for a year.
N_PARTS = 10
#: Only the days on which most of the failures are at their worst are tried.
_MOST_DAYS = 8
_KEYS = ["element", "index", "kind"]


def failure_table(unbuilt: Validation) -> pd.DataFrame:
    """A row for each limit that is broken, the worst first: its worst violation, and the ``n_steps`` that have one."""
    broken = worst_first(unbuilt.violations)
    counted = broken.assign(n_steps=broken.groupby(_KEYS).step.transform("size"))
    return counted.drop_duplicates(_KEYS).reset_index(drop=True)


def has_grown(unbuilt: Validation) -> bool:
    return bool(unbuilt.load_growth_percent or unbuilt.generation_growth_percent)


def first_failing_parts(net: pandapowerNet, plan: Plan, unbuilt: Validation, profiles: Profiles) -> np.ndarray:
    """By row of ``failure_table``, the parts of the growth from which it fails: from 0, for today, to ``N_PARTS``.

    It is an estimate, since only the worst days are tried.
    """
    failures = failure_table(unbuilt)
    parts, keys = np.full(len(failures), N_PARTS), pd.MultiIndex.from_frame(failures[_KEYS])
    days, design = _worst_days(profiles, failures.time), with_options(_nothing(net, plan), plan.options)
    for part in range(N_PARTS):
        growth, generation = _part_of(unbuilt.load_growth_percent, part), unbuilt.generation_growth_percent
        factors = unbuilt.load_growth_factors
        with unsaid():
            history = History.checked(net, design, days, growth, generation_growth=_part_of(generation, part))
            feeder, sites = history.operator.feeder, history.operator.sites
            steps = Recording(feeder, sites, days, (growth,), (1,), factors).steps(np.arange(len(days.dates)))
            check = AcCheck(history.works.done_in(net), feeder)
            check.add(unplanned_mva(feeder, steps))
        broken = pd.MultiIndex.from_frame(check.violations(days.index.rename("time"))[_KEYS])
        parts[keys.isin(broken) & (parts > part)] = part
        if (parts <= part).all():
            break
    return parts


def unbuilt_outages(net: pandapowerNet, plan: Plan, profiles: Profiles, **grown: Any) -> pd.DataFrame:
    """The outage table with nothing built. ``grown`` are the growths of ``check_outages``."""
    with unsaid():
        factors = plan.uncertainty.load_growth_factors
        return check_outages(net, profiles, _nothing(net, plan), load_growth_factors=factors, **grown, **plan.options)


def first_uncovered_part(
    net: pandapowerNet, plan: Plan, unbuilt: Validation, profiles: Profiles, outages: pd.DataFrame
) -> int | None:
    """The parts of the growth from which any outage is not covered. ``outages`` are those at every planned growth.

    None if they fail only beyond the expected growth.
    """
    times = outages.loading_time[~outages.ok].dropna().map(lambda label: pd.Timestamp(str(label).partition(" at ")[0]))
    days = _worst_days(profiles, times if len(times) else pd.Series(profiles.index[:1]))

    def fails(part: int) -> bool:
        grown = {
            name: _part_of(getattr(unbuilt, name), part)
            for name in ("load_growth_percent", "generation_growth_percent")
        }
        return not unbuilt_outages(net, plan, days, **grown).ok.all()

    part = bisect_left(range(N_PARTS + 1), True, key=fails)
    return part if part <= N_PARTS else None


def _nothing(net: pandapowerNet, plan: Plan) -> Design:
    return Design(switching=Works.of(plan).needed_in(net).switching)


def _worst_days(profiles: Profiles, times: pd.Series) -> Profiles:
    days = pd.Series(profiles.index.get_indexer(times.tolist()) // profiles.steps_per_day)
    return profiles.select_days(profiles.dates[np.sort(days.value_counts().index[:_MOST_DAYS])])


def _part_of(growth: Any, part: int) -> Any:
    if isinstance(growth, Mapping):
        return {key: _part_of(percent, part) for key, percent in growth.items()}
    return growth * part / N_PARTS
