import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import CANDIDATES, NET, PROFILES, problems_of, write_series, write_study

SERIES = '[profiles]\nload_table = "loads.csv"\npv = "pv.csv"\ntimezone = "UTC+01:00"\n'
CHARGERS = '[[new_loads]]\nname = "Chargers"\nbuses = ["School", "Farm"]\ncount = [10, 20]\nfile = "charger.csv"\n'


def test_tariffs_for_import_and_export():
    write_series("market.csv", {"Price (EUR/MWh)": [40, 60, 20, 100]})
    tariffs = """
        price_per_mwh = { file = "market.csv", fees_per_mwh = { grid = 90, levies = 10 }, tax_percent = 10 }
        [profiles.export_price_per_mwh]
        holidays = [2021-06-02]
        time_of_use = [
            { weekdays = "Mon-Fri", hours = "9-18", price_per_mwh = 80 },
            { hours = "other", price_per_mwh = 20 },
        ]"""
    study = dp.read_study(write_study(NET, SERIES, tariffs, CANDIDATES))
    assert study.profiles.price_per_mwh.tolist() == pytest.approx([154, 176, 132, 220] * 2)
    assert study.profiles.export_price_per_mwh.tolist() == pytest.approx([20, 50, 80, 20] + [20] * 4)
    assert "a market series + fees of 100, with 10 % of tax" in repr(study)


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ("tax_percent = 19", "Add file, energy_per_mwh or time_of_use"),
        ("energy_per_mwh = 90, fee_per_mwh = 5", "Did you mean 'fees_per_mwh'?"),
        ("energy_per_mwh = 90, timezone = 'UTC'", "Move it to [profiles]"),
        ("energy_per_mwh = 90, file = 'market.csv'", "exactly one of"),
        ("time_of_use = [{ hours = '0-23', price_per_mwh = 90 }]", "no price for Jan-Dec, Mon-Sun, 23:00-24:00"),
    ],
)
def test_a_bad_tariff_is_named_by_its_place(tariff, words):
    (problem,) = problems_of(NET, SERIES, f"price_per_mwh = {{ {tariff} }}", CANDIDATES)
    assert problem.startswith("[profiles.price_per_mwh] ") and words in problem


def test_new_loads_with_a_growth_of_their_own():
    write_series("charger.csv", {"Power (kW)": [0, 0, 0, 10]})
    growth = "[uncertainty]\nload_growth_percent = 10\nload_growth_factors = { Chargers = 5, 0 = 0 }"
    study = dp.read_study(write_study(NET, PROFILES, CANDIDATES, CHARGERS, growth))
    assert study.net.load.bus.tolist() == [1, 1, 2]
    assert study.uncertainty.days.load_p_mw.iloc[3].tolist() == pytest.approx([1, 0.15, 0.3])
    assert "new loads 1, 2 at buses 1, 2, which peak at 0.3 MW" in repr(study)


def test_bad_growth_is_named_by_its_place():
    write_series("charger.csv", {"Power (kW)": [0, 0, 0, 10]})
    growth = "[uncertainty]\nload_growth_percent = 10\nload_growth_factors = { Chargers = 5 }"
    (loads,) = problems_of(NET, PROFILES, CANDIDATES, CHARGERS.replace("[10, 20]", "[10]"), growth)
    assert loads.startswith("[new_loads] count is [10].")
    (factors,) = problems_of(NET, PROFILES, CANDIDATES, CHARGERS, growth.replace("Chargers", "Charger"))
    assert factors.startswith("[uncertainty] load_growth_factors: ") and "Did you mean 'Chargers'?" in factors
