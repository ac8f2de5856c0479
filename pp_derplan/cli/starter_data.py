"""The nets and the data files of the starter studies, made from pandapower's nets and the packaged year."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.networks import case33bw

from pp_derplan.examples import ieee33_profiles
from pp_derplan.profiles import Profiles

# The packaged loads that lend their shapes. examples/data/load_profiles.csv names their SimBench profiles.
_HOMES, _SCHOOL, _FARM, _BAKERY, _FACTORY = (9, 4, 15, 10), 8, 14, 17, 21
#: By street: its direction, its number of homes, and the customer at its end with its shape and its MWh a year.
_STREETS = {
    "Church Lane": ((-1.0, 0.0), 4, "School", _SCHOOL, 25),
    "Mill Road": ((0.8, 0.6), 6, "Dairy farm", _FARM, 45),
    "High Street": ((0.8, -0.6), 4, "Bakery", _BAKERY, 30),
}
_HOME_MWH = 4.5
_SPAN_KM = 0.06
_TAN_PHI = 0.3
_FACTORY_PEAK_KW = 400
_COMMERCIAL, _URBAN, _SUBURBAN, _RURAL = 5, 6, 22, 23
#: By feeder, its stations from the substation on: each with its place in km, its shape and its peak in MW.
_FEEDERS = {
    "North": {
        "Northgate": ((3.4, 1.8), _SUBURBAN, 2.2),
        "Orchard": ((5.8, 1.9), _RURAL, 1.6),
    },
    "Town": {
        "Market": ((3.8, 0.0), _URBAN, 1.5),
        "Hospital": ((5.2, 0.3), _URBAN, 1.3),
        "Harbour": ((5.9, -0.7), _COMMERCIAL, 1.4),
    },
    "South": {
        "Mill": ((4.2, -1.7), _RURAL, 1.6),
    },
}
#: The cables that close the two rings. Each is open at its second station.
_TIES = (("Hospital", "Orchard"), ("Mill", "Harbour"))
_MV_CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@dataclass(frozen=True)
class StarterData:
    net: pandapowerNet
    #: By the name of its file.
    series: dict[str, pd.DataFrame | pd.Series]


def ieee33() -> StarterData:
    year = ieee33_profiles()
    return StarterData(case33bw(), {"loads.csv": year.load_p_mw.add_suffix(" (MW)"), **_sun(year), **_price(year)})


def village() -> StarterData:
    year = ieee33_profiles()
    net, meters_kw = _village(year)
    return StarterData(net, {"meters.csv": meters_kw, **_sun(year), **_price(year)})


def factory() -> StarterData:
    year = ieee33_profiles()
    net = pp.create_empty_network(name="Factory")
    bus = pp.create_bus(net, 0.4, name="Main switchboard")
    pp.create_ext_grid(net, bus)
    peak_mw = _FACTORY_PEAK_KW / 1000
    pp.create_load(net, bus, peak_mw, _TAN_PHI * peak_mw, name="Factory")
    shape = year.load_p_mw[_FACTORY]
    meter_kw = (_FACTORY_PEAK_KW * shape / shape.max()).round(1).rename("Import (kW)")
    return StarterData(net, {"meter.csv": meter_kw, **_sun(year), **_price(year)})


def operator() -> StarterData:
    """An invented 20 kV net: three feeders from one substation, which form two rings that are run open."""
    year = ieee33_profiles()
    net = pp.create_empty_network(name="Eastfield")
    buses = {"Substation": pp.create_bus(net, 20, name="Substation", geodata=(0, 0))}
    pp.create_ext_grid(net, buses["Substation"], vm_pu=1.01)
    places_km, stations_mw = {"Substation": (0.0, 0.0)}, {}
    for feeder in _FEEDERS.values():
        for name, (places_km[name], shape, peak_mw) in feeder.items():
            buses[name] = pp.create_bus(net, 20, name=name, geodata=places_km[name])
            pp.create_load(net, buses[name], peak_mw, _TAN_PHI * peak_mw, name=name)
            stations_mw[f"{name} (MW)"] = (peak_mw * year.load_p_mw[shape] / year.load_p_mw[shape].max()).round(4)
    closed = [ends for feeder in _FEEDERS.values() for ends in pairwise(["Substation", *feeder])]
    for ends in (*closed, *_TIES):
        name, length_km = "-".join(ends), round(math.dist(*(places_km[end] for end in ends)), 1)
        line = pp.create_line(net, buses[ends[0]], buses[ends[1]], length_km, _MV_CABLE, name=name)
        pp.create_switch(net, buses[ends[1]], line, "l", closed=ends in closed, name=name)
    return StarterData(net, {"stations.csv": pd.DataFrame(stations_mw)})


def hosting() -> StarterData:
    """The village, with PV on two of its roofs already."""
    year = ieee33_profiles()
    net, meters_kw = _village(year)
    buses = net.load.set_index("name").bus
    for roof, p_mw in {"Dairy farm": 0.03, "School": 0.02}.items():
        pp.create_sgen(net, buses[roof], p_mw, type="PV", name=f"{roof} roof")
    return StarterData(net, {"meters.csv": meters_kw, **_sun(year)})


def _sun(year: Profiles) -> dict[str, pd.DataFrame | pd.Series]:
    return {"pv.csv": year.pv_pu.set_axis(["PV output (pu)"], axis=1)}


def _price(year: Profiles) -> dict[str, pd.DataFrame | pd.Series]:
    return {"price.csv": year.price_per_mwh.rename("Price (EUR/MWh)")}


def _village(year: Profiles) -> tuple[pandapowerNet, pd.DataFrame]:
    """An invented net of three streets below one transformer, and what each customer draws in kW."""
    net = pp.create_empty_network(name="Village")
    grid = pp.create_bus(net, 20, name="Grid", geodata=(-_SPAN_KM / 2, _SPAN_KM))
    station = pp.create_bus(net, 0.4, name="Station", geodata=(0, 0))
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, station, "0.25 MVA 20/0.4 kV", name="Station")
    meters_kw: dict[str, pd.Series] = {}
    for street, (direction, n_homes, last, last_shape, last_mwh) in _STREETS.items():
        for number in range(1, n_homes + 1):
            meters_kw[f"{street} {number}"] = _home_kw(year, len(meters_kw))
        meters_kw[last] = _with_energy_kw(year.load_p_mw[last_shape], last_mwh)
        previous = station
        for place, name in enumerate(list(meters_kw)[-n_homes - 1 :], start=1):
            bus = pp.create_bus(net, 0.4, name=name, geodata=tuple(round(place * _SPAN_KM * x, 3) for x in direction))
            pp.create_line(net, previous, bus, _SPAN_KM, "NAYY 4x120 SE", name=f"To {name}")
            peak_mw = meters_kw[name].max() / 1000
            pp.create_load(net, bus, peak_mw, _TAN_PHI * peak_mw, name=name)
            previous = bus
    return net, pd.DataFrame(meters_kw).add_suffix(" (kW)")


def _home_kw(year: Profiles, number: int) -> pd.Series:
    """Homes that share a shape have it moved by whole weeks, so that they do not all cook at the same moment."""
    weeks, which = divmod(number, len(_HOMES))
    shape = year.load_p_mw[_HOMES[which]]
    return _with_energy_kw(pd.Series(np.roll(shape, 7 * year.steps_per_day * weeks), shape.index), _HOME_MWH)


def _with_energy_kw(hourly_shape: pd.Series, energy_mwh: float) -> pd.Series:
    return (1000 * energy_mwh * hourly_shape / hourly_shape.sum()).round(3)
