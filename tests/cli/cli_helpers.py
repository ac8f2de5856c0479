"""A study small enough to work out by hand: one load behind one short line, two days in steps of six hours."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from typer.testing import CliRunner

import pp_derplan as dp
from pp_derplan.cli.app import app

NET = '[net]\nfile = "net.json"\n'
PROFILES = '[profiles]\nload_table = "loads.csv"\npv = "pv.csv"\nprice_per_mwh = 100\n'
CANDIDATES = "[[pv_candidates]]\nbuses = [1]\nmax_p_mw = 5\ncapex_per_mw = 1_000_000\nlifetime_years = 20\n"
PLAN = '[plan]\nmethod = "tsso"\ndiscount_rate_percent = 0\n'
# A MW of PV costs 50,000 a year, and saves 0.5 × 12 h × 365 × 100 = 219,000 until 2 MW cover the day's 1 MW.
# The other 12 hours of each day are bought.
PV_MW, COST = 2, 2 * 50_000 + 12 * 365 * 100


def tiny_net():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20, name=name) for name in ("Substation", "School", "Farm")]
    pp.create_ext_grid(net, buses[0])
    for bus in buses[1:]:
        pp.create_line_from_parameters(net, buses[0], bus, 1, 0.1, 0.1, 0, max_i_ka=1)
    pp.create_load(net, buses[1], p_mw=1, name="School")
    return net


def write_series(path, columns, start="2021-06-01"):
    """Each column's four values are repeated for two days."""
    index = pd.date_range(start, periods=8, freq="6h", name="Start time")
    pd.DataFrame({heading: values * 2 for heading, values in columns.items()}, index).to_csv(path)


def write_study(*tables, name="study.toml"):
    path = Path(name)
    path.write_text("\n".join(["format_version = 1", *(tables or (NET, PROFILES, CANDIDATES, PLAN))]), encoding="utf-8")
    return path


def problems_of(*tables):
    with pytest.raises(dp.InputError) as caught:
        dp.read_study(write_study(*tables))
    return caught.value.problems


def cli(*arguments):
    """An exception other than an exit fails the test, as it would be a traceback."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
