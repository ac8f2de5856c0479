"""The choice of a control, and the schedule that it gives the batteries and flexible loads through a history."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, suggestion
from pp_derplan.model.recording import Recording
from pp_derplan.operation.control.forecast import control_by_forecast
from pp_derplan.operation.control.peak_target import Peaks
from pp_derplan.operation.control.readings import Readings
from pp_derplan.operation.control.stores import Running, Steered
from pp_derplan.operation.operator import Operator, days_in_a_stretch
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.storage import KIND as BATTERY

CONTROLS = FORESIGHT, FORECAST, SELF_CONSUMPTION = "foresight", "forecast", "self_consumption"


def require_control(control: object) -> None:
    if not (isinstance(control, str) and control in CONTROLS):
        raise InputError(f"control is {control!r}. {suggestion(str(control), CONTROLS)}")


def require_steerable(sites: Sites, control: str) -> None:
    """Of the kinds of plant that store energy, the controllers know only batteries."""
    others = [kind.plural for kind, rows in sites.items() if kind.stored and kind is not BATTERY and len(rows)]
    if others and control != FORESIGHT:
        raise InputError(f"control={control!r} cannot steer {' or '.join(others)}. Use control='foresight'.")


@dataclass(frozen=True)
class Course:
    """What some stores do: the arrays of ``Running``, [step, unit]."""

    stores: Steered
    p_mw: np.ndarray
    levels_mwh: np.ndarray
    lost_mw: np.ndarray

    @classmethod
    def idle(cls, stores: Steered) -> "Course":
        return cls(stores, *np.zeros((3, *stores.most_mw.shape)))


@dataclass(frozen=True)
class Schedule:
    #: The flexible loads, with their places among the feeder's loads, and what they ask for [step, load].
    loads: Course
    places: np.ndarray
    asked_mw: np.ndarray
    batteries: Course
    peaks: Peaks

    @property
    def spent_mwh(self) -> float:
        """By how much the batteries end lower than they began, and the load that still waits."""
        return sum(float((own.stores.start_mwh - own.levels_mwh[-1]).sum()) for own in (self.loads, self.batteries))


def schedule_of(operator: Operator, recording: Recording, control: str, planned_peaks: pd.DataFrame) -> Schedule:
    """For a control without foresight. ``planned_peaks`` are like ``Plan.peaks``."""
    feeder, profiles = operator.feeder, recording.profiles
    system, n_days = operator.system([recording.extremes], profiles.step_hours), len(recording)
    width, places = days_in_a_stretch(feeder, profiles.steps_per_day), system.flexible
    stretches = np.split(np.arange(n_days), range(width, n_days, width))
    asked_mw = np.zeros((len(profiles.index), len(places)))
    if len(places):
        asked_mw = np.vstack([recording.steps(days).flexible_mw[:, places] for days in stretches])
    loads = Course.idle(Steered.of_loads(feeder, places, asked_mw, profiles.step_hours))
    if control == SELF_CONSUMPTION:
        # No load waits, so none needs room in the net.
        loads = replace(loads, stores=replace(loads.stores, least_mw=0 * asked_mw, most_mw=0 * asked_mw))
    batteries = Course.idle(Steered.of_batteries(operator.sites[BATTERY], len(profiles.index)))
    peaks = Peaks.of(recording, planned_peaks)
    steered = [own for own in ((loads, batteries) if control == FORECAST else (batteries,)) if len(own.stores)]
    if not steered:
        return Schedule(loads, places, asked_mw, batteries, peaks)
    readings = Readings.of(system, recording, stretches, [loads.stores, batteries.stores])
    for island in range(len(feeder.roots)):
        own, fleets = readings.of_island(island), []
        for course in steered:
            if len(units := np.flatnonzero(system.island[course.stores.node] == island)):
                fleets.append((course, units, _running(course.stores.select(units), own, control, profiles.step_hours)))
        if fleets and control == FORECAST:
            control_by_forecast([fleet for *_, fleet in fleets], own, profiles, operator.options, peaks, island)
        elif fleets:
            _consume_own(fleets[0][-1], own)
        for course, units, fleet in fleets:
            for name in ("p_mw", "levels_mwh", "lost_mw"):
                getattr(course, name)[:, units] = getattr(fleet, name)
    return Schedule(loads, places, asked_mw, batteries, peaks)


def _consume_own(batteries: Running, readings: Readings) -> None:
    """The controller of ``control="self_consumption"``: it tries to hold the meter at zero."""
    for step, net_mw in enumerate(readings.net_mw.tolist()):
        batteries.follow(step, -net_mw)


def _running(stores: Steered, readings: Readings, control: str, step_hours: float) -> Running:
    """No control breaks a limit by its own doing. Only that by forecast discharges to keep one."""
    most_share = readings.most_share if control == FORECAST else np.maximum(readings.most_share, 0)
    least_mw, most_mw = (stores.at_share(share[:, None]) for share in (np.minimum(readings.least_share, 0), most_share))
    return Running(stores, step_hours, (least_mw, most_mw))
