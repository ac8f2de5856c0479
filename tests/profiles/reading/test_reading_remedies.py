"""A message advises only what has been seen to work on the file."""

import pandas as pd
import pytest

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits


@pytest.fixture
def message(read):
    def refused(*arguments, **keywords):
        with pytest.raises(InputError) as caught:
            read(*arguments, **keywords)
        return str(caught.value)

    return refused


def test_a_column_that_cannot_be_read_is_not_offered(message, day, monkeypatch):
    lines = day("time,A (kW),B (kW),C (kW)", "2024-01-15 {hour}:00,1,{value},3")
    lines[9] = "2024-01-15 8:00,1,broken,3"
    assert "name: 'A (kW)', 'C (kW)'." in message(lines)
    monkeypatch.setattr(size_limits, "MAX_ROWS_TRIED", 1)
    assert "name: 'A (kW)', 'B (kW)', 'C (kW)'." in message(lines)


def test_a_remedy_that_leads_to_another_question_is_offered(message, day):
    lines = day("time,A,B", "01/02/2024 {hour}:00,1,2")[:-3]
    assert "name: 'A', 'B'." in message(lines)


def test_where_nothing_works_the_obstacle_is_named(message, day):
    lines = day("time,value")
    lines[10] = "2024-01-15 09:07,10"
    text = message(lines)
    assert "unit=" not in text
    assert "Row 11: 2024-01-15 09:07 does not fit the step" in text


def test_columns_of_one_name_are_offered_by_position(message, day):
    lines = day("time,Usage (kW),Usage (kW)", "2024-01-15 {hour}:00,1,2")
    assert "2 (for 'Usage (kW)'), 3 (for 'Usage (kW)')" in message(lines)


def test_a_repeat_is_blamed_on_the_clock_only_if_a_zone_explains_it(message, read, day):
    lines = [*day("time,kW,type", "2024-01-15 {hour}:00,{value},interval"), "2024-01-15 0:00,300,reading"]
    text = message(lines)
    assert "timezone" not in text
    assert "pass rows= with it: 'interval'." in text
    assert read(lines, rows="interval").sum() == pytest.approx(0.3)
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
    lines = ["time,kW", *(f"{time:%Y-%m-%d %H:%M},{n}" for n, time in enumerate(times))]
    assert "pass timezone=, such as 'Europe/Berlin'." in message(lines, timezone="America/Denver")


def test_filling_is_not_advised_for_a_large_share(message):
    rows = [f"{time},1" for time in pd.date_range("2024-01-15", periods=72, freq="h")]
    assert "max_gap_hours=5" in message(["time,kW", *rows[:25], *rows[30:]])
    text = message(["time,kW", *rows[:25], *rows[47:]])
    assert "long_gaps='drop'" in text
    assert "max_gap_hours" not in text


def test_cumulative_is_not_advised_for_readings_that_fall(message):
    times = pd.date_range("2024-01-15", periods=48, freq="h")
    text = message(["time,kWh", *(f"{time},{9000 - n * n}" for n, time in enumerate(times))])
    assert "cumulative=False" in text
    assert "cumulative=True" not in text
