"""A ring of five lines, whose open point is in the wrong place."""

import json

import pandapower as pp
import pandas as pd

import pp_derplan as dp
from tests.planning.planning_helpers import empty_net

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "c_nf_per_km": 200, "max_i_ka": 0.15}
LOADS_MW = [2, 2, 2, 0.5]
SHAPE = [1, 0.4, 0.6, 0.5]
PLACES = [(7.80, 48.40), (7.79, 48.41), (7.795, 48.42), (7.81, 48.42), (7.815, 48.41)]
#: Opens line 2 and closes line 3.
MOVE = {"switch": {2: False, 3: True}}
OPTIONS = {"discount_rate_percent": 0, "threads": 1}


def ring(*, meshed=False, located=False):
    """Line k runs from bus k to the next, and has switch k there. Line 3 is open, so line 0 has 6 MW for 5.2 MVA."""
    net = empty_net()
    pp.create_buses(net, 5, 20, name=[f"Station {letter}" for letter in "ABCDE"])
    pp.create_ext_grid(net, 0)
    for line in range(5):
        pp.create_line_from_parameters(net, line, (line + 1) % 5, 1, **CABLE)
        pp.create_switch(net, (line + 1) % 5, line, "l", closed=meshed or line != 3)
    pp.create_loads(net, [1, 2, 3, 4], LOADS_MW)
    if located:
        net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": place}) for place in PLACES]
    return net


def offer_shortcut(net, **values):
    """Candidate 0 runs from the substation to bus 2, for 30,000."""
    dp.create_line_candidates(net, [0], [2], **{"length_km": 1.5, "capex_per_km": 20_000, **CABLE, **values})


def history(scale=1):
    times = pd.date_range("2024-06-03", periods=4, freq="6h")
    return dp.Profiles({load: scale * p_mw * pd.Series(SHAPE, times) for load, p_mw in enumerate(LOADS_MW)})


def planned(net, scale=1, **options):
    return dp.run_plan(net, history(scale), "history", **OPTIONS, **options)
