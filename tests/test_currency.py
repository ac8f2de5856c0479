import re

import pytest

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS, tiny_days, tiny_net

#: Both a page and a picture could take it for markup.
SIGN = "<$b$>"


@pytest.fixture(scope="module")
def plan():
    return dp.run_plan(tiny_net(), tiny_days(), **OPTIONS, currency=SIGN)


def test_printouts_name_the_currency_with_money_alone(plan):
    assert f"{plan.cost:,.0f} {SIGN} a year" in repr(plan) and f"{plan.capex:,.0f} {SIGN}" in repr(plan)
    assert SIGN not in plan._repr_html_()
    evaluation = dp.evaluate_plan(tiny_net(), plan, tiny_days().history)
    assert f"{abs(evaluation.savings):,.0f} {SIGN} a year" in repr(evaluation)
    assert re.findall(rf"^(.*), {re.escape(SIGN)}", repr(evaluation), flags=re.MULTILINE) == [
        "Yearly cost",
        "Of operation, the bill",
        "Of operation, for unserved load",
        "Overnight cost",
        "Savings a year",
        "Net present value",
    ]


def test_a_picture_shows_it_as_text(plan):
    assert r"(<\$b\$> per 365 days)" in dp.plotting.plot_convergence(plan).axes[0].get_ylabel()


def test_a_new_currency_renames_a_batchs_results_without_planning_again(plan, tmp_path):
    def run(**options):
        return dp.run_plans([dp.Case("a", tiny_net(), tiny_days(), **OPTIONS, **options)], workers=1, out=tmp_path)

    assert "currency" not in run()
    row = run(currency="CHF").loc["a"]
    assert (row.reused, row.currency, row.plan.load().currency) == (True, "CHF", "CHF")
    assert row.plan.load().provenance == plan.provenance
    assert "currency" not in (again := run()) and again.reused.all()


@pytest.mark.parametrize("currency", ["", 5, "a\nb", "euros of the year 2020"])
def test_a_bad_currency_is_refused(currency):
    with pytest.raises(dp.InputError, match="such as 'EUR'"):
        dp.Design(currency=currency)
