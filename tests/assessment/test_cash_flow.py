import numpy as np
import pytest

from pp_derplan.assessment.finance import Assets


def assets(capex, lifetime_years, upkeep_per_year):
    return Assets(
        capex=np.array(capex), lifetime_years=np.array(lifetime_years), upkeep_per_year=np.array(upkeep_per_year)
    )


def test_what_wears_out_is_bought_again_and_what_is_left_of_it_is_credited():
    flow = assets([900.0, 200.0], [3.0, 2.0], [10.0, 0.0]).cash_flow(500, 10)
    # The second purchase has one of its two years left: that year's payment of 200 × 0.1 / (1 − 1.1⁻²), a year early.
    residual = 200 * 0.1 / (1 - 1.1**-2) / 1.1
    assert flow.investment.tolist() == [-1100, 0, -200, 0]
    assert flow.net.tolist() == pytest.approx([-1100, 490, 290, 490 + residual])
    assert flow.discounted.tolist() == pytest.approx([-1100, 490 / 1.1, 290 / 1.1**2, (490 + residual) / 1.1**3])


def test_a_last_year_that_is_only_begun_counts_by_its_share():
    assert assets([100.0], [2.5], [0.0]).cash_flow(60, 0).discounted.tolist() == pytest.approx([-100, 60, 60, 30])


@pytest.mark.parametrize("rate_percent", [0, 7])
def test_the_years_add_up_to_the_net_present_value(rate_percent):
    mixed = assets([900.0, 200.0, 50.0], [25.5, 15.0, 7.3], [9.0, 2.0, 0.0])
    assert mixed.cash_flow(130, rate_percent).discounted.sum() == pytest.approx(mixed.npv(130, rate_percent))


def test_the_rate_of_return_is_that_of_the_listed_years_and_agrees_with_the_present_value():
    random, n_rates = np.random.default_rng(0), 0
    for _ in range(60):
        capex = random.uniform(10, 1000, 3)
        mixed = assets(capex, random.integers(2, 41, 3).astype(float), capex * random.uniform(0, 0.03))
        benefit, rate_percent = random.uniform(0, 0.4) * capex.sum(), random.choice([0.0, 5.0, 12.0])
        net, irr_percent = mixed.cash_flow(benefit, rate_percent).net, mixed.irr_percent(benefit, rate_percent)
        assert (irr_percent > rate_percent) == (mixed.npv(benefit, rate_percent) > 0)
        if not np.isnan(irr_percent):
            worth = net / (1 + irr_percent / 100) ** net.index.to_numpy()
            assert abs(worth.sum()) < 1e-8 * worth.abs().sum()
            n_rates += 1
    assert n_rates > 40


@pytest.mark.parametrize(("benefit", "expected"), [(110, 10), (100, 0), (1e6, 999_900), (1, -99), (0, np.nan)])
def test_one_year_returns_what_it_earns(benefit, expected):
    assert assets([100.0], [1.0], [0.0]).irr_percent(benefit, 0) == pytest.approx(expected, nan_ok=True)
