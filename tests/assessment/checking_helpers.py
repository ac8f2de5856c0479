"""Small nets and histories whose results can be worked out by hand."""

import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_derplan as dp

#: Night, morning, afternoon and evening: 6 MWh a day for each MW.
SUN = (0, 0.5, 0.5, 0)
#: A battery that loses nothing and can use all its energy.
IDEAL = {
    "charge_efficiency_percent": 100,
    "discharge_efficiency_percent": 100,
    "min_soc_percent": 0,
    "max_soc_percent": 100,
}


def line_net(r_ohm=4.0, x_ohm=2.0, max_i_ka=1.0):
    """1 MW at bus 1, behind one line at 20 kV."""
    return pickle.loads(_pickled_line_net(r_ohm, x_ohm, max_i_ka))


@cache
def _pickled_line_net(r_ohm, x_ohm, max_i_ka):
    """Unpickling is many times faster than creating or deep-copying a net."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, r_ohm, x_ohm, 0, max_i_ka)
    pp.create_load(net, 1, 1.0)
    return pickle.dumps(net)


def series(values):
    return pd.Series(values, pd.date_range("2024-06-01", periods=len(values), freq="6h"), dtype=float)


def history(load_mw=(1, 1, 1, 1), sun=SUN, price=100, load=0, **others):
    """Steps of six hours. The sun and a list of prices repeat for as long as the load lasts."""
    n_steps = len(load_mw)
    prices = price if np.isscalar(price) else series(np.resize(price, n_steps))
    return dp.Profiles({load: series(load_mw)}, series(np.resize(sun, n_steps)), prices, **others)


def site(**columns):
    return pd.DataFrame([{"bus": 1, **columns}])


def flow_at(net, p_mw, q_mvar=0.0):
    """The net after runpp, with its one load at this power."""
    net.load.loc[0, ["p_mw", "q_mvar"]] = p_mw, q_mvar
    pp.runpp(net, numba=False)
    return net


def replay(net, time_steps, *logged):
    """What run_timeseries logs, by "table.column"."""
    writer = OutputWriter(net, time_steps, output_path=None, log_variables=[("res_bus", "vm_pu"), *logged])
    run_timeseries(net, time_steps, verbose=False, numba=False)
    return writer.output
