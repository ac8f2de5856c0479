"""Representative days and bands of a four-day history, worked out by hand."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan import Profiles, make_uncertainty
from pp_derplan.errors import InputError
from pp_derplan.uncertainty.storage import from_dict, to_dict

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")


def history(zone=None, load=(1, 10, 2, 20, 3, 30, 6, 60)):
    """Two steps a day. Reduced to two days, 1 June and then 3 June go, and both are nearest to 2 June."""
    index = pd.date_range("2021-06-01", periods=8, freq="12h", tz=zone)
    load_p_mw = pd.DataFrame({4: load}, index=index)
    pv_pu = pd.DataFrame({"south": [0, 0.1, 0, 0.2, 0, 0.4, 0, 0.9]}, index=index)
    price = pd.Series(100.0 + np.arange(8), index=index)
    return Profiles(load_p_mw, pv_pu, price, load_q_mvar=load_p_mw / 2, sgen_p_mw={1: price / 100})


def lines(band):
    return np.array([line.iloc[:, 0] for line in (band.low, band.mean, band.high)])


def test_days_probabilities_and_bands():
    uncertainty = make_uncertainty(history(), 2)
    assert uncertainty.probabilities.to_dict() == {pd.Timestamp("2021-06-02"): 0.75, pd.Timestamp("2021-06-04"): 0.25}
    assert uncertainty.days.price_per_mwh.tolist() == [102, 103, 106, 107]
    assert uncertainty.step_hours == 12
    assert uncertainty.reduction_error == pytest.approx((0.1 + 0.2) / 4)
    assert lines(uncertainty.load_band).tolist() == [[2, 20], [3, 30], [6, 60]]
    assert uncertainty.load_q_mean_mvar[4].tolist() == [1.5, 15]
    assert uncertainty.coverage_percent == 75
    # The 15th percentile of four values lies 0.45 of the way from the first to the second.
    np.testing.assert_allclose(lines(uncertainty.pv_band), [[0, 0.145], [0, 0.4], [0, 0.675]])
    assert "2021-06-02   75.0%" in repr(uncertainty)
    assert "264 / 396 / 792 MWh a day, covering 75.0%" in repr(uncertainty)


def test_the_load_band_of_the_whole_history():
    uncertainty = make_uncertainty(history(), 1, load_band="history")
    assert lines(uncertainty.load_band).tolist() == [[1, 10], [3, 30], [6, 60]]
    assert uncertainty.load_q_mean_mvar[4].tolist() == [1.5, 15]
    assert uncertainty.coverage_percent == 100


def test_a_pv_edge_on_the_wrong_side_is_widened_to_the_mean():
    band = make_uncertainty(history(), pv_percentiles=(0, 50)).pv_band
    assert lines(band)[:, 1] == pytest.approx([0.1, 0.4, 0.4])


@pytest.mark.parametrize("n_days", [None, 4, 9])
def test_all_days_are_kept_when_there_are_no_more(n_days):
    uncertainty = make_uncertainty(history(), n_days)
    assert uncertainty.probabilities.tolist() == [0.25] * 4
    assert uncertainty.reduction_error == 0


def test_given_days_replace_the_reduction():
    uncertainty = make_uncertainty(history("UTC+01:00"), days={"2021-06-03": 0.75, "2021-06-01": 0.25})
    assert uncertainty.probabilities.tolist() == [0.25, 0.75]
    assert uncertainty.probabilities.index.equals(uncertainty.days.dates)
    assert lines(uncertainty.load_band).tolist() == [[1, 10], [2.5, 25], [3, 30]]
    assert uncertainty.reduction_error == pytest.approx((0.1 + 0.5) / 4)


def test_growth_scales_loads_only():
    profiles = history()
    uncertainty = make_uncertainty(profiles, 2, load_growth_percent=(-50, 50, 100))
    assert lines(uncertainty.load_band).tolist() == [[1, 10], [4.5, 45], [12, 120]]
    assert uncertainty.days.load_p_mw[4].tolist() == [3, 30, 9, 90]
    assert uncertainty.days.load_q_mvar[4].tolist() == [1.5, 15, 4.5, 45]
    assert uncertainty.load_q_mean_mvar[4].tolist() == [2.25, 22.5]
    assert uncertainty.days.sgen_p_mw[1].tolist() == [1.02, 1.03, 1.06, 1.07]
    assert profiles.load_p_mw[4].iloc[2] == 2
    assert make_uncertainty(profiles, load_growth_percent=20).load_growth_percent == (20, 20, 20)


def test_a_negative_load_is_lowest_when_it_grows_most():
    band = make_uncertainty(history(load=[-2] * 8), load_growth_percent=(0, 50, 100)).load_band
    assert lines(band).tolist() == [[-4, -4], [-3, -3], [-2, -2]]


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(
    st.lists(st.floats(-10, 10), min_size=8, max_size=8),
    st.lists(st.floats(-90, 200), min_size=3, max_size=3).map(sorted),
    st.integers(1, 4),
)
def test_the_band_holds_its_mean_and_every_representative_day(load, growth, n_days):
    uncertainty = make_uncertainty(history(load=load), n_days, load_growth_percent=growth)
    low, mean, high = lines(uncertainty.load_band)
    inside = np.vstack([mean, uncertainty.days.load_p_mw.to_numpy().reshape(-1, 2)])
    assert ((low <= inside) & (inside <= high)).all()


def test_fine_data_is_averaged_to_hours_unless_told_otherwise():
    index = pd.date_range("2021-06-01", periods=96, freq="15min")
    profiles = Profiles(pd.DataFrame({0: np.arange(96.0)}, index=index), 0, 100)
    assert make_uncertainty(profiles).load_band.mean[0].tolist() == [1.5 + 4 * hour for hour in range(24)]
    assert make_uncertainty(profiles, step_hours=0.25).load_band.mean[0].tolist() == list(range(96))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_days": 0}, "n_days=0"),
        ({"n_days": 2.5}, "n_days=2.5"),
        ({"days": ["2021-06-01"]}, "map dates to weights"),
        ({"days": {}}, "at least one date"),
        ({"days": {"2021-06-01": 0.5, "2021-06-02": 0.4}}, "add up to 0.9"),
        ({"days": {"2021-06-01": 1.5, "2021-06-02": -0.5}}, "2021-06-02 is not a positive number"),
        ({"days": {"2021-06-01": np.nan}}, "not a positive number"),
        ({"days": {"2020-06-01": 1}}, "lacks 2020-06-01"),
        ({"days": {3: 1}}, "3 is not a date"),
        ({"days": {"2021-06-01": 0.5, pd.Timestamp("2021-06-01"): 0.5}}, "twice"),
        ({"step_hours": 5}, "does not divide a day"),
        ({"pv_percentiles": (85, 15)}, "pv_percentiles"),
        ({"pv_percentiles": (15, 101)}, "pv_percentiles"),
        ({"pv_percentiles": 15}, "pv_percentiles"),
        ({"select": "al"}, "Did you mean 'all'"),
        ({"select": "all", "days": {"2021-06-01": 1}}, "Leave out one of the two"),
        ({"growth_weights": (0.5, 0.5)}, "growth_weights"),
        ({"growth_weights": (30, 40, 30)}, "add up to 1"),
        ({"growth_weights": (-0.5, 1, 0.5)}, "growth_weights"),
        ({"growth_weights": (np.nan, 0.5, 0.5)}, "growth_weights"),
        ({"load_band": "histroy"}, "Did you mean 'history'"),
        ({"load_growth_percent": -100}, "load_growth_percent"),
        ({"load_growth_percent": np.inf}, "load_growth_percent"),
        ({"load_growth_percent": (10, 5, 20)}, "load_growth_percent"),
        ({"load_growth_percent": (5, 10)}, "load_growth_percent"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make_uncertainty(history(), **arguments)


def test_all_bad_arguments_come_in_one_error():
    with pytest.raises(InputError) as caught:
        make_uncertainty(None, -1, step_hours=7, pv_percentiles="ab", load_band=None, load_growth_percent="5")
    assert len(caught.value.problems) == 6


@pytest.mark.parametrize("zone", [None, "UTC", "UTC-03:30"])
@pytest.mark.parametrize("with_loads", [True, False])
def test_json_and_pickle_give_back_the_same(zone, with_loads):
    profiles = history(zone) if with_loads else Profiles(None, history(zone).pv_pu, 100 / 3)
    original = make_uncertainty(profiles, 3, load_growth_percent=(0, 100 / 7, 20))
    assert_same(pickle.loads(pickle.dumps(original)), original)
    restored = from_dict(json.loads(json.dumps(to_dict(original), allow_nan=False)))
    assert_same(restored, replace(original, history=None, _choices={}))


def assert_same(restored, original):
    if isinstance(original, pd.DataFrame | pd.Series):
        pd.testing.assert_frame_equal(pd.DataFrame(restored), pd.DataFrame(original), check_exact=True)
    elif hasattr(original, "__dict__"):
        for name, value in vars(original).items():
            assert_same(getattr(restored, name), value)
    else:
        assert restored == original


def test_a_damaged_copy_is_refused():
    data = to_dict(make_uncertainty(history()))
    data["dates"].pop()
    with pytest.raises(InputError, match="damaged"):
        from_dict(data)
