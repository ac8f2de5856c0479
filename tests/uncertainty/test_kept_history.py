"""The history and the growth weights that an uncertainty keeps, and what of them is stored."""

import numpy as np
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.uncertainty.storage import from_dict, to_dict, values_of


def quarter_hours(n_days=3):
    index = pd.date_range("2021-06-01", periods=96 * n_days, freq="15min")
    return dp.Profiles({0: pd.Series(np.arange(96.0 * n_days), index)}, 0, 100)


def test_the_history_is_as_recorded_unless_a_step_is_given():
    profiles = quarter_hours()
    uncertainty = dp.make_uncertainty(profiles, 1, load_growth_percent=50)
    assert (uncertainty.step_hours, uncertainty.history.step_hours) == (1, 0.25)
    assert uncertainty.history.load_p_mw[0].tolist() == list(range(288))
    coarse = dp.make_uncertainty(profiles, 1, step_hours=24, load_growth_percent=50)
    assert coarse.history.load_p_mw[0].tolist() == [47.5, 143.5, 239.5]


def test_the_history_is_not_stored():
    short, long = (to_dict(dp.make_uncertainty(quarter_hours(n_days), 2)) for n_days in (3, 60))
    assert len(str(long)) < 1.5 * len(str(short))
    restored = from_dict(long)
    assert restored.history is None and restored.comparison is None
    assert "2 representative days" in repr(restored)


def test_growth_weights_and_the_selection_are_stored():
    restored = from_dict(to_dict(dp.make_uncertainty(quarter_hours(), select="all", growth_weights=[0.25, 0.75, 0])))
    assert (restored.growth_weights, restored.select) == ((0.25, 0.75, 0), "all")
    assert from_dict(to_dict(dp.make_uncertainty(quarter_hours()))).growth_weights == (0.3, 0.4, 0.3)
    with pytest.raises(dp.InputError, match="damaged"):
        from_dict(to_dict(restored) | {"growth_weights": [1, 1]})


def test_a_batch_tells_growth_weights_apart_and_keeps_the_first_releases_keys():
    default, own = (
        values_of(dp.make_uncertainty(quarter_hours(), **given)) for given in ({}, {"growth_weights": (0, 1, 0)})
    )
    assert own == default | {"growth_weights": [0, 1, 0]}
    assert set(default) == {
        *("dates", "steps_per_day", "utc_offset_s", "probabilities", "days", "load_band", "pv_band"),
        *("load_q_mean_mvar", "load_growth_percent", "reduction_error", "coverage_percent"),
    }


def test_the_days_are_compared_with_the_history():
    # The days' mean loads are 47.5, 143.5 and 239.5 MW.
    uncertainty = dp.make_uncertainty(quarter_hours(), days={"2021-06-01": 1}, load_growth_percent=50)
    assert uncertainty.comparison.loc["load", ""].tolist() == pytest.approx([47.5 * 8760, 143.5 * 8760])
    assert "Against the history: load -66.9%, mean price +0.0%\n" in repr(uncertainty)


def test_a_study_file_gives_the_selection_and_the_growth_weights(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'format_version = 1\n[net]\nbuiltin = "case33bw"\n[profiles]\nsource = "ieee33"\n'
        "[[pv_candidates]]\nbuses = [5]\nmax_p_mw = 1\ncapex_per_mw = 900_000\n"
        '[uncertainty]\nselect = "all"\ngrowth_weights = [0.25, 0.5, 0.25]\n'
    )
    uncertainty = dp.read_study(path).uncertainty
    assert (uncertainty.select, uncertainty.growth_weights) == ("all", (0.25, 0.5, 0.25))
