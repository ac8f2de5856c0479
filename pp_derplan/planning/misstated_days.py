"""The warning that the representative days misstate the history, in what the study and its method take from them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.steps import columns_of, sun_names
from pp_derplan.profiles import Profiles
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty import Uncertainty, misstatement
from pp_derplan.uncertainty.growth import multipliers

#: These methods take their sun from the days, and these their loads. The others take them from the bands.
_SUN_OF_DAYS, _LOADS_OF_DAYS = ("tsso", "arso", "perfect"), ("tsso", "perfect")
_OTHER_DAYS = {
    "sun": 'choose the days with select="all" (in make_uncertainty, or under [uncertainty] in a study file)',
    "all": "raise n_days",
    None: 'let select="all" choose the days, in place of giving them',
}


def misstated_days(feeder: Feeder, sites: Sites, uncertainty: Uncertainty, method: str) -> Iterator[str]:
    """At most one warning. There is none if no day was left out: unequal weights are then the user's own."""
    history, weights, comparison = uncertainty.history, uncertainty.probabilities, uncertainty.comparison
    if method == "history" or history is None or comparison is None or len(weights) >= len(history.dates):
        return
    steps_per_day, remedy = uncertainty.days.steps_per_day, _OTHER_DAYS.get(uncertainty.select, _OTHER_DAYS["sun"])
    if method == "perfect":
        weights, remedy = pd.Series(1 / len(weights), weights.index), 'method "tsso", which weights the days'
        comparison = misstatement.compare_days(history, weights, steps_per_day)
    figures = set(misstatement.UNITS)
    if method not in _LOADS_OF_DAYS and _band_has_energy(uncertainty, history):
        figures.remove(misstatement.LOAD)
    suns = _suns_in_use(feeder, sites, uncertainty) if method in _SUN_OF_DAYS else []
    found = [
        *misstatement.misstated_figures(comparison, figures, suns),
        *misstatement.overweighted_spikes(history, weights, steps_per_day),
    ]
    if found:
        counted = ", which method 'perfect' counts alike," if method == "perfect" else ""
        yield (
            f"The representative days{counted} misstate the history: {'; '.join(found)}. The plan is made for those "
            f'days, and may be a poor one for the year. Use method "history", which plans on every day, or {remedy}.'
        )


def _band_has_energy(uncertainty: Uncertainty, history: Profiles) -> bool:
    """Whether the load band's mean is the history's, as with ``load_band="history"``."""
    loads = history.load_p_mw
    growth = multipliers(uncertainty.load_growth_factors, loads.columns, uncertainty.load_growth_percent[1])
    return bool(np.isclose(uncertainty.load_band.mean.mean().sum(), loads.mean().to_numpy() @ growth))


def _suns_in_use(feeder: Feeder, sites: Sites, uncertainty: Uncertainty) -> list[str]:
    """Those of the candidates, and the first if existing PV follows it."""
    days = uncertainty.days
    followed = feeder.sgens.is_pv.to_numpy(bool) & (columns_of(feeder.sgens, "sgen", days.sgen_p_mw) < 0)
    return sun_names(days.pv_pu, sites) + ([str(days.pv_pu.columns[0])] if followed.any() else [])
