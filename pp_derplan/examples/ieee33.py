"""The IEEE 33-bus planning case. The profiles derive from SimBench; ``data/README.md`` has the credit and licence."""

from importlib.resources import files
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.networks import case33bw

from pp_derplan.candidates import create_pv_candidates, create_storage_candidates
from pp_derplan.profiles import Profiles

WEAK_MIN_VM_PU = 0.93


def ieee33_net(weak: bool = False) -> pandapowerNet:
    """``case33bw`` with a PV and a storage candidate at every bus but the substation's.

    ``weak`` raises the lowest permitted voltage from 0.90 to 0.93 pu, so that voltage limits decide the sites.
    """
    net = case33bw()
    buses = net.bus.index.difference(net.ext_grid.bus)
    if weak:
        net.bus.loc[buses, "min_vm_pu"] = WEAK_MIN_VM_PU
    create_pv_candidates(
        net,
        buses,
        max_p_mw=2.5,
        capex_per_mw=900_000,
        fixed_capex=70_000,
        lifetime_years=25,
        om_percent=1,
        op_cost_per_mwh=1,
    )
    create_storage_candidates(
        net,
        buses,
        max_p_mw=1,
        max_e_mwh=4,
        capex_per_mwh=300_000,
        capex_per_mw=300_000,
        fixed_capex=55_000,
        lifetime_years=15,
        op_cost_per_mwh=5,
    )
    return net


def ieee33_profiles() -> Profiles:
    """The hours of 2016 for the 32 loads of ``case33bw``, with PV of 950 MWh per MW and year and a daily tariff."""
    pv_and_price = _read_table("pv_and_price.csv.gz")
    return Profiles(_read_table("load_p_mw.csv.gz"), pv_and_price["pv_pu"], pv_and_price["price_per_mwh"])


def ieee33_options() -> dict[str, Any]:
    """The case's options, for ``run_plan(net, profiles, **ieee33_options())``."""
    return {"max_pv_sites": 3, "max_storage_sites": 3, "unserved_price_per_mwh": 5000}


def _read_table(name: str) -> pd.DataFrame:
    with (files("pp_derplan.examples") / "data" / name).open("rb") as file:
        return pd.read_csv(file, compression="gzip", index_col="time", parse_dates=["time"], date_format="ISO8601")
