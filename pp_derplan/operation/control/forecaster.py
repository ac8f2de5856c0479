"""What a controller expects of the coming hours: the prices that are published, and days like today from the past."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_derplan.profiles import Profiles

#: At this hour on the user's clocks, tomorrow's prices are published.
PUBLISHED_HOUR = 13
#: The controller thinks ahead anew at these hours, each time until this long after the next.
_PLANNING_HOURS, _AHEAD_HOURS = (0, 5, 8, 10, PUBLISHED_HOUR, 15, 18), 18
#: It thinks through so many scenarios, and draws on the last eight weeks. Older days are of another season.
_N_SCENARIOS, _MEMORY_DAYS = 12, 56
#: A day of another sort, or one as old as the memory, counts as this much less alike, in mean differences.
_OTHER_SORT, _OLDEST = 3, 1.5
#: By weekday, the sort of day: a workday, Saturday or Sunday.
_SORTS = np.array([0, 0, 0, 0, 0, 1, 2])


@dataclass(frozen=True)
class _Likeness:
    """How past days are chosen for a series."""

    #: So many are taken, from so many last ones.
    n_days: int
    among_days: int
    #: They are compared with today over so many hours, and what they differ by fades over so many.
    compared_hours: float
    fading_hours: float


#: Load repeats itself, and a difference lasts. The sun does neither, so it gets more days and a short memory.
_LOAD, _SUN = _Likeness(4, _MEMORY_DAYS, 6, 8), _Likeness(_N_SCENARIOS, 28, 2, 1)


@dataclass(frozen=True)
class Scenarios:
    """Equally likely ways in which the coming steps may go. The arrays are [step, scenario]."""

    #: The steps that each repeats, none of them later than the present one.
    rows: np.ndarray
    #: What it adds to their net load.
    added_mw: np.ndarray
    #: The generation that the sum counts on.
    sun_mw: np.ndarray


class Forecaster:
    """For the steps to come, it names the rows of the history that stand in for them. Those are known by then."""

    def __init__(self, profiles: Profiles) -> None:
        self._per_day, self._step_hours, self._n_steps = (
            profiles.steps_per_day,
            profiles.step_hours,
            len(profiles.index),
        )
        zone = profiles._calendar.zone
        times = (profiles.index if zone is None else profiles.index.tz_convert(zone)).tz_localize(None)
        hour, dates = np.asarray(times.hour), times.normalize()
        last_known = dates + pd.to_timedelta((hour >= PUBLISHED_HOUR).astype(int), "D")
        self._last_priced = dates.searchsorted(last_known, "right") - 1
        self._weekday = np.asarray(times.weekday)
        turn = np.searchsorted(_PLANNING_HOURS, hour, "right")
        starts = np.flatnonzero(np.r_[True, (turn[1:] != turn[:-1]) | (dates[1:] != dates[:-1])]).tolist()
        #: The steps from one planning to the next.
        self.spells = list(map(range, starts, [*starts[1:], self._n_steps]))

    def horizon(self, spell: range) -> np.ndarray:
        """The steps that are planned for. They may reach beyond the history's end, which a site does not know of."""
        return np.arange(spell.start, spell.stop + round(_AHEAD_HOURS / self._step_hours))

    def priced(self, horizon: np.ndarray) -> np.ndarray:
        """For each step, the one whose price it is taken to have: itself, or the last at its hour that is published."""
        return self._latest(horizon, self._last_priced[horizon[0]])

    def in_history(self, horizon: np.ndarray) -> np.ndarray:
        """For what the calendar tells in advance: each step itself, or the history's last at its hour."""
        return self._latest(horizon, self._n_steps - 1)

    def _latest(self, rows: np.ndarray, last: int) -> np.ndarray:
        rows = rows + np.minimum((last - rows) // self._per_day, 0) * self._per_day
        return np.where(rows < 0, last, rows)

    def scenarios(self, horizon: np.ndarray, net_mw: np.ndarray, generation_mw: np.ndarray) -> Scenarios:
        """From the readings up to the horizon's first step. Each pairs the load of one past day with another's sun."""
        now, per_day = int(horizon[0]), self._per_day
        load_mw, sun_mw = net_mw[: now + 1] + generation_mw[: now + 1], generation_mw[: now + 1]
        ago = per_day * np.arange(min(now // per_day, 1), min(now // per_day, _MEMORY_DAYS) + 1)
        # Late in the day, the sort of tomorrow matters too.
        sorts = _SORTS[(self._weekday[np.r_[now, now - ago]] + np.array([[0], [1]])) % 7]
        other_sort = np.array([1, now % per_day / per_day]) @ (sorts[:, 1:] != sorts[:, :1])
        rows, loads_mw = self._alike(horizon, load_mw, ago, _OTHER_SORT * other_sort, _LOAD)
        suns_mw = np.maximum(self._alike(horizon, sun_mw, ago, np.zeros(len(ago)), _SUN)[1], 0)
        # On the first day the present step stands for all, and the sun is not counted on to last.
        suns_mw[1:] *= now >= per_day
        load, sun = (np.arange(_N_SCENARIOS) % own.shape[1] for own in (loads_mw, suns_mw))
        added_mw = loads_mw[:, load] - suns_mw[:, sun] - net_mw[rows[:, load]]
        return Scenarios(rows[:, load], added_mw, suns_mw[:, sun])

    def _alike(
        self, horizon: np.ndarray, past_mw: np.ndarray, ago: np.ndarray, unlike: np.ndarray, likeness: _Likeness
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the days so many steps ``ago``, those most like today: their rows, and their values as of today."""
        now, ago, unlike = int(horizon[0]), ago[: likeness.among_days], unlike[: likeness.among_days]
        recent = np.arange(now, now - max(round(likeness.compared_hours / self._step_hours), 1), -1)
        apart_mw = past_mw[np.maximum(recent, 0), None] - past_mw[np.maximum(recent[:, None] - ago, 0)]
        weight = np.arange(len(recent), 0, -1) / (len(recent) * (len(recent) + 1) / 2)
        distance = weight @ abs(apart_mw)
        distance = distance / (distance.mean() or 1) + _OLDEST * ago / self._per_day / _MEMORY_DAYS + unlike
        alike = np.argsort(distance, kind="stable")[: likeness.n_days]
        rows = self._latest(horizon[:, None] - ago[alike], now)
        fading = np.exp(-(horizon - now) * self._step_hours / likeness.fading_hours)
        return rows, past_mw[rows] + np.outer(fading, weight @ apart_mw[:, alike])
