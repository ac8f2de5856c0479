import pytest

from pp_derplan import read_profile


@pytest.fixture
def read(tmp_path):
    """Save lines of text, or bytes, and read them."""

    def save_and_read(content, kind="load", **arguments):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return read_profile(path, kind, **{"quiet": True} | arguments)

    return save_and_read


@pytest.fixture
def day():
    """A header, and the hours of 15 January 2024 with the values 1 to 24."""

    def lines(header="time,load (kW)", row="2024-01-15 {hour:02}:00,{value}"):
        return [header, *(row.format(hour=hour, end=hour + 1, value=hour + 1) for hour in range(24))]

    return lines
