import numpy as np
import pandas as pd
import pytest

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS
from tests.report.report_helpers import lossless_net, operators_study


@pytest.fixture(scope="module")
def evaluation():
    """1 MW of PV beside 2 MW of load, which is 3 MW on 27 January. The sun is full from 3 February, and half before."""
    index = pd.date_range("2024-01-22", periods=4 * 20, freq="6h", tz="Etc/GMT-1")
    load = pd.Series(np.where(index.day == 27, 3.0, 2.0), index)
    sun = pd.Series(np.tile([0, 1, 1, 0], 20) * np.where((index.day >= 3) & (index.day < 10), 1, 0.5), index)
    net, profiles = lossless_net(100_000), dp.Profiles({0: load}, sun, 100)
    net.pv_candidate["max_p_mw"] = 1.0
    return dp.evaluate_plan(net, dp.run_plan(net, profiles, "history", **OPTIONS), profiles)


def steps_of(axes, label):
    (stairs,) = (patch for patch in axes.patches if patch.get_label() == label)
    return stairs.get_data().values.tolist()


def bars_of(axes):
    return {bars.get_label(): [bar.get_height() for bar in bars] for bars in axes.containers}


@pytest.mark.parametrize(
    ("week", "first"), [("hardest", "Wed 2024-01-24"), ("sunniest", "Sat 2024-02-03"), ("2024-02-09", "Sun 2024-02-04")]
)
def test_a_week_is_seven_recorded_days(evaluation, week, first):
    labels = [label.get_text() for label in dp.plotting.plot_week(evaluation, week).axes[-1].get_xticklabels()]
    assert (labels[0], len(labels)) == (first, 7)


def test_a_week_shows_the_import_with_and_without_the_plan(evaluation):
    _, imports = dp.plotting.plot_week(evaluation, "sunniest").axes
    assert steps_of(imports, "Nothing built") == pytest.approx([2] * 28)
    assert steps_of(imports, "With the plan") == pytest.approx([2, 1, 1, 2] * 7)


def test_a_price_has_its_currency():
    index = pd.date_range("2024-06-01", periods=2, freq="12h")
    net, profiles = lossless_net(), dp.Profiles({0: pd.Series(1.0, index)}, 0.5, pd.Series([10, 30], index))
    plan = dp.run_plan(net, profiles, "history", **OPTIONS, currency="CHF")
    for figure in dp.plotting.plot_week(dp.evaluate_plan(net, plan, profiles)), dp.plotting.plot_dispatch(plan):
        assert figure.axes[-1].get_ylabel() == "Price (CHF\nper MWh)"


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
def test_a_week_shows_the_limit_that_binds():
    loading = dp.plotting.plot_week(operators_study()[2]).axes[-1]
    assert steps_of(loading, "Nothing built")[:2] == pytest.approx([2.887, 0.577], abs=0.001)
    assert list(loading.lines[0].get_ydata()) == [2, 2]


def test_the_months_have_what_their_recorded_days_have(evaluation):
    energy, bill, peak = map(bars_of, dp.plotting.plot_months(evaluation).axes)
    # Ten days each. January has 24 MWh more load, and February seven days with 12 MWh of sun in place of 6.
    assert energy == {"New PV": pytest.approx([60, 102]), "Import": pytest.approx([444, 378])}
    assert bill == {"Nothing built": pytest.approx([50_400, 48_000]), "With the plan": pytest.approx([44_400, 37_800])}
    assert peak["With the plan"] == pytest.approx([3, 2])


def test_the_cash_flow_ends_at_the_net_present_value(evaluation):
    axes = dp.plotting.plot_cash_flow(evaluation).axes[0]
    saved = 162 * 100 * 365 / 20
    assert bars_of(axes) == {"Investment": pytest.approx([-100_000, 0]), "Savings": pytest.approx([0, saved])}
    assert axes.lines[-1].get_ydata()[-1] == pytest.approx(saved - 100_000)


def test_bad_arguments_are_named(evaluation):
    with pytest.raises(dp.InputError, match="a date from 2024-01-22 to 2024-02-10"):
        dp.plotting.plot_week(evaluation, "worst")
    with pytest.raises(dp.InputError, match="evaluation is of type Validation"):
        dp.plotting.plot_months(evaluation.validation)
