"""SimBench's helpers need every sgen and storage to name a column of ``net.profiles``."""

from contextlib import suppress

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.profiles.simbench_profiles import simbench_pv

#: A profile of zeros.
IDLE = "derplan_idle"


def name_profiles(net: pandapowerNet, sgens: pd.Series, storages: pd.Index) -> None:
    """Give new rows a profile. ``sgens`` holds the preferred one of each. Tables are replaced, never edited."""
    profiles = net.get("profiles")
    if not isinstance(profiles, dict) or "time" not in profiles.get("load", ()):
        return
    net["profiles"] = dict(profiles)
    if len(sgens) and _uses_profiles(net.sgen, sgens.index):
        net.sgen.loc[sgens.index, "profile"] = [_pv_profile(net, name) for name in sgens]
    if len(storages) and _uses_profiles(net.storage, storages):
        net.storage.loc[storages, "profile"] = _add(net, "storage", IDLE, 0.0)


def _uses_profiles(table: pd.DataFrame, new: pd.Index) -> bool:
    """A column that only the new rows fill would break the helpers for the others."""
    return "profile" in table or len(table) == len(new)


def _pv_profile(net: pandapowerNet, preferred: object) -> str:
    if str(preferred).startswith("PV") and preferred in net.profiles.get("renewables", ()):
        return str(preferred)
    with suppress(InputError):
        if len(sun := simbench_pv(net, None)) == len(net.profiles["load"]):
            return _add(net, "renewables", str(sun.name), sun.to_numpy())
    return _add(net, "renewables", IDLE, 0.0)


def _add(net: pandapowerNet, key: str, name: str, values: object) -> str:
    table = net.profiles.get(key)
    if table is None or not len(table):
        table = net.profiles["load"][["time"]]
    if name not in table:
        net.profiles[key] = table.assign(**{name: values})
    return name
