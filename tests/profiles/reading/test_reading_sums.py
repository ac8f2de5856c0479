"""Tariffs, registers and channels, added up."""

import numpy as np
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

KW = np.arange(1, 25)


def test_two_registers_that_count_up(read):
    low, high = 700 + np.cumsum([0, *KW * (KW <= 7)]), 300 + np.cumsum([0, *KW * (KW > 7)])
    times = pd.date_range("2024-01-15", periods=25, freq="h")
    lines = ["time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh"]
    lines += [f"{time},{one},{two},4,5" for time, one, two in zip(times, low, high, strict=True)]
    assert read(lines, column=["Import T1", "Import T2"], cumulative=True).to_numpy() * 1000 == pytest.approx(KW)
    with pytest.raises(InputError, match=r"add them up, pass column=\['Import T1 kWh', 'Import T2 kWh'\]"):
        read(lines, cumulative=True)
    with pytest.warns(PlanningWarning, match="one tariff or phase of several"):
        read(lines, column="Import T1", cumulative=True)
    assert read(lines, column=["Import T1"], cumulative=True).sum() == pytest.approx(0.028)


@pytest.mark.parametrize(
    "names", [("Bezug HT", "Bezug NT"), ("Peak", "Off-peak"), ("1.8.1", "1.8.2"), ("Verbruik dal", "Verbruik normaal")]
)
def test_tariffs_that_take_turns(read, names):
    lines = ["time;{} (kWh);{} (kWh)".format(*names)]
    lines += [f"2024-01-15 {n - 1}:00;{f'{n};' if 7 < n < 22 else f';{n}'}" for n in KW]
    with pytest.raises(InputError, match="add them up") as caught:
        read(lines)
    assert "one of these" not in str(caught.value)
    assert read(lines, column=[2, 3]).to_numpy() * 1000 == pytest.approx(KW)


def test_each_column_has_its_unit_and_an_empty_cell_is_a_gap(read, day):
    lines = day("time,House (kW),Barn (W)", "2024-01-15 {hour}:00,{value},500")
    lines[5] = lines[5].removesuffix("500")
    with pytest.warns(PlanningWarning, match="1 missing value"):
        assert read(lines, column=["House", "Barn"]).to_numpy() * 1000 == pytest.approx(KW + 0.5)
    with pytest.raises(InputError, match="names a column twice"):
        read(lines, column=["House", 2])


def test_inverters_are_added_but_not_their_values_per_unit(read, day):
    row = "2024-01-15 {hour}:00,0.2,0.4"
    assert read(day("time,A (kW),B (kW)", row), "pv", column=[2, 3], installed_kw=2).iloc[0] == pytest.approx(0.3)
    with pytest.raises(InputError, match="cannot be added up"):
        read(day("time,A (pu),B (pu)", row), "pv", column=[2, 3])


def test_registers_in_the_rows_through_a_repeated_hour(read):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
    lines = ["time,register,kWh"]
    for name, size in (("1.8.1", 1), ("1.8.2", 100), ("2.8.1", 7)):
        lines += [f"{time:%Y-%m-%d %H:%M},{name},{n * size}" for n, time in enumerate(times)]
    with pytest.raises(InputError, match=r"add them up, pass rows=\['1.8.1', '1.8.2'\]"):
        read(lines)
    series = read(lines, rows=["1.8.1", "1.8.2"])
    assert list(series.index) == list(times)
    assert series.to_numpy() * 1000 == pytest.approx(101 * np.arange(25))
    with pytest.warns(PlanningWarning, match="one tariff or channel of several"):
        read(lines, rows="1.8.2")


def test_the_prices_of_two_areas_are_not_added(read, day):
    lines = day("time,area,EUR/MWh", "2024-01-15 {hour}:00,DK1,50\n2024-01-15 {hour}:00,DK2,60")
    with pytest.raises(InputError, match="several series"):
        read(lines, "price", rows=["DK1", "DK2"])
