"""What planning and its checks leave out or guess when they join a net to its profiles."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import AT_RATING
from pp_derplan.grid.table import name_rows
from pp_derplan.model.steps import ZERO_MW, bands, columns_of, representative_days
from pp_derplan.operation.waiting import unable_to_wait
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.controllers import controllers_left_out
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty import Uncertainty

#: Up to this multiple of an element's own p_mw, its power factor is taken as meant, however low it is.
MAX_MULTIPLE_AT_LOW_POWER_FACTOR = 2


def warn_about_omissions(net: pandapowerNet, feeder: Feeder, profiles: Profiles) -> None:
    left_out = *controllers_left_out(net, profiles.controllers), *unable_to_wait(net, feeder, profiles)
    for text in (
        *left_out,
        *_held_constant(feeder, profiles),
        *_inflated_q(feeder, profiles),
        *above_rating(feeder, profiles),
    ):
        warnings.warn(text, PlanningWarning, stacklevel=4)


def guesses(feeder: Feeder, profiles: Profiles) -> list[str]:
    """What is worth a note, but no warning."""
    plants = _without_profile(feeder.sgens, "sgen", profiles.sgen_p_mw)
    is_free = not profiles.price_per_mwh.any() and not profiles.export_price_per_mwh.any()
    free = ["Energy has no price, so plants earn nothing by trade. If they should, give price_per_mwh."] * is_free
    if (plants := plants[plants.is_pv]).empty:
        return free
    return [
        *free,
        f"{_names(plants)}: existing PV without a profile follows the sun of pv_pu, with p_mw × scaling as its "
        f"installed power, {_total_mw(plants)} in all.",
    ]


def warn_about_supply(feeder: Feeder, uncertainty: Uncertainty) -> None:
    """OPF cases carry limits at their slack that are easily overlooked. Planning takes them at their word."""
    limits = feeder.limits
    if np.isinf([limits.max_p_mw, limits.max_q_mvar]).all():
        return
    cases = representative_days(feeder, uncertainty, Sites()), bands(feeder, uncertainty, Sites()).corner(high=True)
    drawn_mva = np.vstack([np.hstack([steps.customer_mva, steps.existing_storage_mva]) for steps in cases])
    nodes = np.concatenate([feeder.loads.node, feeder.sgens.node, feeder.storages.node])
    for root, stop in zip(feeder.roots, [*feeder.roots[1:], feeder.n_nodes], strict=True):
        load_mva = drawn_mva[:, (nodes >= root) & (nodes < stop)].sum(axis=1)
        load_mva += (feeder.fixed_mva + feeder.shunt_mva)[root:stop].sum()
        for column, peak, unit in (
            ("max_p_mw", load_mva.real.max(), "MW"),
            ("max_q_mvar", load_mva.imag.max(), "Mvar"),
        ):
            if peak > (limit := getattr(limits, column)[root]) + ZERO_MW:
                warnings.warn(
                    "{} {}: ".format(*feeder.supply_element[root])
                    + f"its {column} ({limit:.4g}) lies below the load, which reaches {peak:.4g} {unit}. The plan must "
                    "build or shed load to keep that limit. If it is left over from an OPF case, clear it.",
                    PlanningWarning,
                    stacklevel=4,
                )


def above_rating(feeder: Feeder, profiles: Profiles) -> Iterator[str]:
    """Of the sgens whose curve gives no Q above their rated power."""
    inverters, given = feeder.inverters, profiles.sgen_p_mw
    own = [place for place, curve in enumerate(inverters.curves) if curve.within_area]
    if not own:
        return
    plants = feeder.sgens.loc[[feeder.supply_element[node] for node in inverters.node[own]]]
    place, peaks_mw = columns_of(plants, "sgen", given), np.append(given.max().to_numpy(float), 0)
    without_mw = plants.p_mw * np.where(plants.is_pv, profiles.pv_pu.iloc[:, 0].max(), 1)
    peak_mw = np.where(place < 0, without_mw, peaks_mw[place]) * plants.scaling.to_numpy()
    if len(above := plants[peak_mw > AT_RATING * inverters.rated_mva[own]]):
        yield (
            f"{_names(above)}: the profile exceeds the rated power, above which the curve 'vde_4105' gives no reactive "
            "power, as in pandapower's PQArea4105. Set sn_mva to at least the peak."
        )


def _held_constant(feeder: Feeder, profiles: Profiles) -> Iterator[str]:
    plants = _without_profile(feeder.sgens, "sgen", profiles.sgen_p_mw)
    if len(dark := _running(plants[plants.is_pv])) and not profiles.pv_pu.iloc[:, 0].any():
        yield (
            f"{_names(dark)}: existing PV of {_total_mw(dark)} follows pv_pu, which is 0 throughout, so it generates "
            "nothing. Give the sun as pv_pu, or a profile in sgen_p_mw."
        )
    if len(plants := _running(plants[~plants.is_pv])):
        yield (
            f"{_names(plants)}: generation without a profile is held constant, at {_total_mw(plants)} in all, day and "
            "night. Give a profile in sgen_p_mw, or for PV set its type to 'PV'."
        )
    if len(storages := _running(_without_profile(feeder.storages, "storage", profiles.storage_p_mw))):
        yield (
            f"{_names(storages)}: existing storage without a profile is held constant, at {_total_mw(storages)} of "
            "charging in all, and is never full or empty. Give a profile in storage_p_mw, or set its p_mw to 0."
        )
    loads = _running(_without_profile(feeder.loads, "load", profiles.load_p_mw))
    if len(loads := loads[loads.index.get_level_values("table") != "load"]):
        yield (
            f"{_names(loads)}: demand without a profile is held constant, at {_total_mw(loads)} in all. Give one shape "
            "for all loads, or a column of load_p_mw named like '{} {}'.".format(*loads.index[0])
        )


def _inflated_q(feeder: Feeder, profiles: Profiles) -> Iterator[str]:
    """A p_mw that only holds a place gives a ratio of Q to P that nobody meant."""
    for kind, elements in (("load", feeder.loads), ("sgen", feeder.sgens), ("storage", feeder.storages)):
        p_mw, q_mvar = getattr(profiles, f"{kind}_p_mw"), getattr(profiles, f"{kind}_q_mvar")
        elements = elements if q_mvar is None else _without_profile(elements, kind, q_mvar)
        # The appended 0 is the peak of an element without a column.
        peak_mw = np.append(p_mw.abs().max().to_numpy(float), 0)[columns_of(elements, kind, p_mw)]
        own_mw, own_mvar = elements.p_mw.abs(), elements.q_mvar.abs()
        inflated = (own_mw > ZERO_MW) & (own_mvar > own_mw) & (peak_mw > MAX_MULTIPLE_AT_LOW_POWER_FACTOR * own_mw)
        if (inflated := inflated & (elements.scaling != 0)).any():
            peak_mvar = (peak_mw * own_mvar / own_mw * elements.scaling.abs())[inflated].max()
            yield (
                f"{_names(elements[inflated])}: q_mvar exceeds p_mw in the net, and the profile is far above that "
                f"p_mw. At the same power factor, reactive power reaches {peak_mvar:.4g} Mvar. Give a profile in "
                f"{kind}_q_mvar, set p_mw to a typical value, or set it to 0 to hold q_mvar constant."
            )


def _without_profile(elements: pd.DataFrame, kind: str, profile: pd.DataFrame) -> pd.DataFrame:
    return elements[columns_of(elements, kind, profile) < 0]


def _running(elements: pd.DataFrame) -> pd.DataFrame:
    return elements[(elements.p_mw * elements.scaling).abs() > ZERO_MW]


def _names(elements: pd.DataFrame) -> str:
    tables = elements.groupby(level="table", sort=False)
    return "; ".join(name_rows(str(table), rows.index.get_level_values("index")) for table, rows in tables)


def _total_mw(elements: pd.DataFrame) -> str:
    return f"{(elements.p_mw * elements.scaling).sum():.4g} MW"
