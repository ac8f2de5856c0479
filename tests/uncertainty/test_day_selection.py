"""Which days are chosen where the sun is not enough, on histories whose kinds of day are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_derplan as dp
from pp_derplan.uncertainty.reduction import assign_to_kept, backward_reduction

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")
NOON, EVENING = np.array([0, 1, 1, 0]), np.array([1, 1, 1, 2])


def history(load, sun=0.0, price=100.0, generation=None):
    """Four steps a day. Each argument is a level for each day, or one for all."""
    index = pd.date_range("2021-01-01", periods=4 * len(load), freq="6h")

    def series(levels, shape):
        return pd.Series(np.outer(np.broadcast_to(levels, len(load)), shape).ravel(), index, dtype=float)

    sgens = None if generation is None else {0: series(generation, NOON)}
    return dp.Profiles({0: series(load, EVENING)}, series(sun, NOON), series(price, EVENING), sgen_p_mw=sgens)


def day_counts(profiles, *arguments, **keywords):
    """By the position of each representative day, the days that it stands for."""
    shares = dp.make_uncertainty(profiles, *arguments, **keywords).probabilities
    return dict(zip(profiles.dates.get_indexer(shares.index), (shares * len(profiles.dates)).round(9), strict=True))


NOISE = np.random.default_rng(0).uniform(-1, 1, 60)
KINDS = np.repeat([1.0, 2.0, 4.0], [30, 20, 10])


@pytest.mark.parametrize("sun", [0, 0.5, 0.5 + 1e-13 * NOISE])
@pytest.mark.parametrize("varied", ["load", "price", "generation"])
def test_without_a_telling_sun_the_other_series_tell_days_apart(sun, varied):
    levels = {"load": np.ones(60), "price": 100} | {varied: KINDS * (100 if varied == "price" else 1)}
    assert {KINDS[day]: count for day, count in day_counts(history(sun=sun, **levels), 3).items()} == {
        1: 30,
        2: 20,
        4: 10,
    }


def test_each_of_a_few_repeated_suns_keeps_its_share():
    sun = np.resize([0.2, 0.2, 0.21], 60)
    counts = day_counts(history(KINDS + NOISE / 10, sun), 6)
    assert sum(count for day, count in counts.items() if sun[day] == 0.21) == 20
    assert {KINDS[day] for day in counts} == {1, 2, 4}


def test_of_many_repeated_suns_the_typical_day_is_kept_and_not_the_last():
    profiles = history([1, 2, 3, 4, 9] * 2 + [5] * 2, sun=[0.1] * 5 + [0.8] * 5 + [0.11, 0.81])
    counts = day_counts(profiles, 2)
    assert list(counts.values()) == [6, 6]
    # The mean load is 4, and both days at 4 give it exactly.
    assert list(counts) == [3, 8]


def test_a_sun_with_a_few_equal_days_decides_alone():
    sun = np.concatenate([np.zeros(5), 0.7 + NOISE[5:] / 4])
    curves = np.outer(sun, NOON)
    kept = backward_reduction(curves, 4)
    expected = dict(zip(kept, np.bincount(assign_to_kept(curves, kept)[0]), strict=True))
    assert day_counts(history(np.arange(60.0), sun), 4) == expected
    assert expected[4] == 5


def test_the_extreme_days_stand_only_for_themselves():
    load, sun, price = 2 + NOISE / 2, 0.4 + np.roll(NOISE, 7) / 5, 100 + 20 * np.roll(NOISE, 19)
    load[3], price[11], sun[25], price[40] = 2.6, 900, 0.95, -30
    counts = day_counts(history(load, sun, price), select="all")
    assert len(counts) == 9
    assert [counts[day] for day in (3, 11, 25, 40)] == [1] * 4


def test_existing_generation_makes_a_surplus_day():
    generation = 1 + NOISE / 2
    generation[17] = 3
    assert day_counts(history(2 + np.roll(NOISE, 5) / 2, generation=generation), 4, select="all")[17] == 1


def test_one_day_is_a_typical_one():
    assert day_counts(history([1, 2, 3, 4, 5]), 1, select="all") == {2: 5}


def test_units_do_not_change_the_choice():
    load, sun, price = 2 + NOISE, 0.4 + np.roll(NOISE, 7) / 5, 100 + 50 * np.roll(NOISE, 19)
    assert day_counts(history(load / 1000, sun, price * 7), select="all") == day_counts(
        history(load, sun, price), select="all"
    )


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=14),
    st.integers(1, 9),
    st.sampled_from(["sun", "all"]),
)
def test_every_day_is_represented_once(days, n_days, select):
    load, sun, price = np.transpose(days)
    counts = day_counts(history(load, sun / 2, price * 100), n_days, select=select)
    assert len(counts) <= n_days and sum(counts.values()) == len(days)
    assert all(count >= 1 and count == round(count) for count in counts.values())
    if len(set(days)) <= n_days:
        stated = [days[day] for day, count in counts.items() for _ in range(round(count))]
        assert sorted(stated) == sorted(days)


@pytest.mark.parametrize("with_sun", [True, False])
def test_the_days_give_the_examples_year_and_its_peak(with_sun):
    example = dp.examples.ieee33_profiles()
    profiles = example if with_sun else dp.Profiles(example.load_p_mw, 0, 100)
    uncertainty = dp.make_uncertainty(profiles, select="all" if with_sun else "sun")
    days, weights = uncertainty.days, np.repeat(uncertainty.probabilities.to_numpy(), 24) / 24
    for chosen, recorded in ((days.load_p_mw, profiles.load_p_mw), (days.pv_pu, profiles.pv_pu)):
        assert weights @ chosen.sum(axis=1) == pytest.approx(recorded.sum(axis=1).mean(), rel=0.02)
    assert days.load_p_mw.sum(axis=1).max() == pytest.approx(profiles.load_p_mw.sum(axis=1).max())
    assert uncertainty.probabilities.max() < 0.3


@pytest.mark.parametrize("quantile", [0.95, 0.99])
def test_where_trade_earns_nothing_the_days_give_the_energy_above_a_limit(quantile):
    load_p_mw = dp.examples.ieee33_profiles().load_p_mw
    uncertainty = dp.make_uncertainty(dp.Profiles(load_p_mw, 0, 0))
    total_mw, chosen_mw = load_p_mw.sum(axis=1), uncertainty.days.load_p_mw.sum(axis=1)
    limit_mw, weights = total_mw.quantile(quantile), np.repeat(uncertainty.probabilities.to_numpy(), 24) / 24
    excess_mw = (total_mw - limit_mw).clip(lower=0).mean()
    assert weights @ (chosen_mw - limit_mw).clip(lower=0) == pytest.approx(excess_mw, rel=0.25)
