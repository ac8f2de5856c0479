"""Tells a column of ``pv_pu`` that is no sun, such as a wind turbine's, from a sun in the wrong time zone."""

import re

import pandas as pd

#: A longer step has some daylight in each of its parts, and shows no night.
_FEWEST_STEPS = 4
#: As a share of the mean day's peak. A sun's night lies far below it, in any zone, and wind never does.
_DARK = 0.05


def is_called_wind(label: object) -> bool:
    """Also by SimBench's names, such as "WP4"."""
    return re.search(r"wind(?!ow|sor)|^wp\d*$", str(label), re.IGNORECASE) is not None


def is_never_dark(output_pu: pd.Series) -> bool:
    """Whether the mean day varies and yet has no night. A constant is only a stand-in for the sun."""
    mean_day = output_pu.groupby(output_pu.index.time).mean()
    return len(mean_day) >= _FEWEST_STEPS and _DARK * mean_day.max() < mean_day.min() and output_pu.nunique() > 1
