"""The zone of a typical year that gives its longitude, from when the sun shines in it."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.profiles.reading.zone_text import fixed_zone

# Solar noon wanders by a quarter of an hour through the seasons, and averages out only over a whole year.
MIN_DAYS = 360
# The estimate is good to about a tenth of an hour; further from any half hour than this, it names no zone.
MAX_ERROR_HOURS = 0.2
DEGREES_PER_HOUR = 15
# No zone is further than this from the solar time of a place within it.
MAX_NOON_SHIFT_HOURS = 3.5


def zone_from_daylight(starts: pd.DatetimeIndex, output: np.ndarray, longitude_degree: float) -> tzinfo | None:
    """For hourly output. The middle of the lit hours is solar noon, whichever way the modules face."""
    lit = starts[output > 0]
    if starts.normalize().nunique() < MIN_DAYS or lit.empty:
        return None
    noon_shift_hours = float(np.mean(lit.hour + 0.5)) - 12
    offset_hours = noon_shift_hours + longitude_degree / DEGREES_PER_HOUR
    nearest = round(offset_hours * 2) / 2
    plausible = abs(noon_shift_hours) < MAX_NOON_SHIFT_HOURS and abs(longitude_degree) <= 180
    return fixed_zone(nearest * 60) if plausible and abs(offset_hours - nearest) < MAX_ERROR_HOURS else None
