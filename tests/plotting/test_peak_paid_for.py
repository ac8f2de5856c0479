import pandas as pd
import pytest

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS, tiny_net


@pytest.mark.parametrize(
    ("dates", "period", "paid_mw"),
    [
        (["2023-12-31", "2024-01-01"], "month", [2, 3]),
        (["2023-12-31", "2024-01-01"], "year", [3, 3]),
        (["2023-07-01", "2024-06-30", "2024-07-01"], "year", [3, 3, 4]),
    ],
)
def test_each_day_is_drawn_under_the_peak_of_its_own_period(dates, period, paid_mw):
    days = [pd.Series(2.0 + n, pd.date_range(date, periods=4, freq="6h")) for n, date in enumerate(dates)]
    profiles = dp.Profiles({0: pd.concat(days)}, 0.1, 100)
    plan = dp.run_plan(tiny_net(), profiles, "history", **OPTIONS, peak_price_per_mw=5000, peak_period=period)
    patches = [patch for axes in dp.plotting.plot_dispatch(plan, dates).axes for patch in axes.patches]
    (line,) = [patch for patch in patches if patch.get_label() == "Peak paid for"]
    assert line.get_data().values == pytest.approx(paid_mw)
