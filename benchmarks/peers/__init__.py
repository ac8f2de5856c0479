"""The 33-bus case in other tools. Each module's ``solve`` builds its model and solves it; both are timed."""

import pandas as pd

DISCOUNT_RATE = 0.05
DAYS_PER_YEAR = 365


def yearly_share(candidates: pd.DataFrame) -> pd.Series:
    """The share of each candidate's overnight cost that falls due each year."""
    return DISCOUNT_RATE / (1 - (1 + DISCOUNT_RATE) ** -candidates.lifetime_years) + candidates.om_percent / 100
