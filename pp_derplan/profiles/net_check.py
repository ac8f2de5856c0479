"""Whether profiles fit the net that they are used with."""

import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.errors import Problems, warn
from pp_derplan.profiles.elements import KINDS, own_p_mw
from pp_derplan.profiles.profiles import Profiles
from pp_derplan.profiles.series import listed

# A slip of unit is a factor of 1000, and a profile's peak is commonly within a factor of five of the net's p_mw.
SUSPECT_FACTOR = 200


def check_against_net(profiles: Profiles, net: pandapowerNet) -> None:
    """Refuse columns that are no element of the net, and warn about a likely slip of unit or sign."""
    problems = Problems()
    for element in KINDS:
        known = own_p_mw(net, element).index
        unknown = [repr(label) for label in getattr(profiles, f"{element}_p_mw").columns if label not in known]
        if unknown:
            problems.append(
                f"{element}_p_mw has columns that are no index of net.{element}: {listed(unknown)}. Name each column "
                f"by its element's index (the net has {listed(known) or 'none'}), or drop it."
            )
    problems.raise_if_any()
    _warn_about_load_units(profiles.load_p_mw, own_p_mw(net, "load"))
    for element in ("load", "sgen"):
        _warn_about_sign(element, getattr(profiles, f"{element}_p_mw"), own_p_mw(net, element))


def _warn_about_sign(element: str, p_mw: pd.DataFrame, nominal_mw: pd.Series) -> None:
    """A negative ``p_mw`` in the net shows that the sign is meant."""
    negative = p_mw.columns[(p_mw.max() <= 0) & (p_mw.min() < 0)]
    if suspects := [label for label in negative if label not in nominal_mw.index[nominal_mw < 0]]:
        warn(
            f"{element}_p_mw is negative throughout for {element} {listed(suspects)}, which thus only ever "
            f"{'feeds in' if element == 'load' else 'draws power'}. Change the sign of the series; or, if that is "
            f"meant, make net.{element}.p_mw negative too.",
            stacklevel=3,
        )


def _warn_about_load_units(load_p_mw: pd.DataFrame, nominal_mw: pd.Series) -> None:
    peak_mw = load_p_mw.abs().max()
    nominal_mw = nominal_mw[~nominal_mw.index.duplicated()].reindex(peak_mw.index).abs()
    ratio = (peak_mw / nominal_mw)[(peak_mw > 0) & (nominal_mw > 0)]
    for suspects, size, remedy in (
        (ratio[ratio > SUSPECT_FACTOR], "a thousand times", "If it is in kW, divide it by 1000."),
        (ratio[ratio < 1 / SUSPECT_FACTOR], "a thousandth of", "Check that both are in MW."),
    ):
        if len(suspects):
            warn(
                f"load_p_mw is about {size} net.load.p_mw for loads {listed(suspects.index)} "
                f"(peak / p_mw = {suspects.median():.3g}). {remedy}",
                stacklevel=3,
            )
