"""The time series that a SimBench net carries in ``net.profiles``."""

import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.arguments import require_net
from pp_derplan.errors import InputError, checked_each, suggestion
from pp_derplan.profiles.series import listed

ZONE = "Europe/Berlin"
TIME_FORMAT = "%d.%m.%Y %H:%M"
# For a grid with no PV of its own; the bundled example uses the same profile.
FALLBACK_PV_PROFILE = "PV3"


def simbench_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """The absolute profiles of loads, sgens and storage, by their argument of ``Profiles``."""
    loads = _relative(net, "load")
    sources = {
        "load_p_mw": (loads, "_pload"),
        "load_q_mvar": (loads, "_qload"),
        "sgen_p_mw": (_relative(net, "powerplants", "renewables"), ""),
        "storage_p_mw": (_relative(net, "storage"), ""),
    }
    return dict(checked_each(lambda argument: (argument, _absolute(net, argument, *sources[argument])), sources))


def simbench_pv(net: pandapowerNet, name: str | None) -> pd.Series:
    """The named PV profile; by default the one behind most of the net's installed PV power."""
    renewables = _relative(net, "renewables")
    name = name or _main_pv_profile(net.sgen, _pv_names(renewables))
    if name not in renewables:
        renewables = _all_renewables(name)
    if name not in renewables:
        raise InputError(f"pv_pu={name!r} is no SimBench profile. {suggestion(name, _pv_names(renewables))}")
    return renewables[name]


def _pv_names(renewables: pd.DataFrame) -> list[str]:
    return [name for name in renewables if str(name).startswith("PV")]


def _main_pv_profile(sgen: pd.DataFrame, pv_names: list[str]) -> str:
    installed_mw = {name: sgen.p_mw[sgen.profile == name].sum() if "profile" in sgen else 0 for name in pv_names}
    return max(installed_mw, key=installed_mw.__getitem__, default=FALLBACK_PV_PROFILE)


def _all_renewables(name: str) -> pd.DataFrame:
    try:
        import simbench
    except ImportError:
        raise InputError(f"net.profiles lacks the PV profile {name!r}. Pass pv_pu, or install simbench.") from None
    return _by_time(simbench.get_all_simbench_profiles(0)["renewables"])


def _relative(net: pandapowerNet, *keys: str) -> pd.DataFrame:
    """These tables of ``net.profiles`` side by side. A table that is absent adds no column."""
    require_net(net)
    profiles = net.get("profiles")
    if not isinstance(profiles, dict) or "time" not in profiles.get("load", ()):
        raise InputError(
            "The net has no SimBench profiles in net.profiles. Load it with simbench.get_simbench_net, "
            "or use Profiles.from_shapes."
        )
    tables = [profiles[key] for key in keys if "time" in profiles.get(key, ()) and len(profiles[key])]
    return pd.concat([_by_time(table) for table in tables or [profiles["load"][["time"]]]], axis=1)


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    try:
        stamps = pd.DatetimeIndex(pd.to_datetime(table["time"], format=TIME_FORMAT))
        stamps = stamps.tz_localize(ZONE, ambiguous="infer") if stamps.tz is None else stamps
    except Exception as error:  # The class of a clock change's error depends on pandas' time zone library.
        raise InputError(
            f"The time column of net.profiles is not SimBench's local time, written like 31.12.2016 23:45 ({error}). "
            "Restore it, or give the tables to Profiles directly."
        ) from error
    return table.drop(columns="time").set_axis(stamps)


def _absolute(net: pandapowerNet, argument: str, relative: pd.DataFrame, suffix: str) -> pd.DataFrame:
    """Each element's profile times its value in the net. Elements with no profile get no column."""
    element, column = argument.split("_", 1)
    names = net[element].get("profile", pd.Series(dtype=object)).dropna().astype(str)
    names = names[names != ""] + suffix
    missing = names[~names.isin(relative.columns)]
    if len(missing):
        raise InputError(
            f"net.{element} {listed(missing.index)}: net.profiles lacks {listed(missing.unique())}. "
            "Correct the profile column, or clear it to keep the element constant."
        )
    values = relative[list(names)].to_numpy(dtype=float) * net[element].loc[names.index, column].to_numpy(dtype=float)
    return pd.DataFrame(values, index=relative.index, columns=names.index)
