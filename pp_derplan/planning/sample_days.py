"""The few days that a plan by method "history" starts from, and that it keeps as its dispatch."""

from dataclasses import replace

from pp_derplan.errors import InputError, warn
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty, make_uncertainty

_MOST_DAYS = 6
#: The numbers in a saved plan. Each takes up to 20 bytes.
_SAVED_VALUES = 230_000
#: Those that a step of the bands has for each load, and a step of a day for each column of the history and each site.
_IN_BANDS, _IN_DAY = 4, 2
_GROWTH = ("load_growth_percent", "growth_weights", "load_growth_factors", "generation_growth_percent")


def with_sample_days(data: Profiles | Uncertainty, n_sites: int, bills_peaks: bool) -> Uncertainty:
    """At the history's own step. Of an ``Uncertainty``, only the history and the growth count."""
    history = data if isinstance(data, Profiles) else data.history
    if history is None:
        raise InputError(
            "Method 'history' needs every recorded day, and the uncertainty of a saved plan has only a few. "
            "Give the Profiles, or make_uncertainty's result."
        )
    if bills_peaks and (metered := history._metered) is not None:
        warn(
            f"step_hours={history.step_hours:g} would hide the peaks that the demand charge bills, so the plan is made "
            f"in the meter's steps of {metered.step_hours:g} h. To bill longer means, resample the profiles."
        )
        history = metered
    growth = {} if isinstance(data, Profiles) else {name: getattr(data, name) for name in _GROWTH}
    powers = history.load_p_mw.shape[1], history.sgen_p_mw.shape[1], history.storage_p_mw.shape[1]
    room = _SAVED_VALUES // history.steps_per_day - 2 * _IN_BANDS * powers[0]
    n_days = min(max(room // (_IN_DAY * (2 * sum(powers) + n_sites + 5)), 1), _MOST_DAYS)
    sample = make_uncertainty(history, n_days, step_hours=history.step_hours, select="all", **growth)
    return replace(sample, history=history)
