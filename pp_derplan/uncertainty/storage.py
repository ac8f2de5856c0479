"""An ``Uncertainty`` as plain JSON types, for a saved plan. JSON keeps every digit of a float, so nothing changes."""

from collections.abc import Mapping
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import day_grid
from pp_derplan.profiles.profiles import TABLES, Profiles
from pp_derplan.uncertainty.arguments import checked_growth_weights
from pp_derplan.uncertainty.bands import Band
from pp_derplan.uncertainty.generation import checked_generation_growth
from pp_derplan.uncertainty.growth import checked_factors
from pp_derplan.uncertainty.uncertainty import SWANSON, Uncertainty

#: Format version 1 lacks the last.
BANDS = ("load_band", "pv_band", "load_q_band")
BAND_LINES = ("low", "mean", "high")
#: Stored only if they have columns, so that the digest of a batch's case does not depend on them.
_OPTIONAL_TABLES = ("sgen_q_mvar", "storage_q_mvar")
_NO_COLUMNS: dict[str, list[Any]] = {"columns": [], "values": []}


def to_dict(uncertainty: Uncertainty) -> dict[str, Any]:
    """Dicts, lists, text and numbers only. The history is left out."""
    days, q_band = uncertainty.days, uncertainty.load_q_band
    extras: dict[str, Any] = {"notes": list(days.notes), "controllers": list(days.controllers)}
    extras["select"] = uncertainty.select
    return values_of(uncertainty) | extras | ({"load_q_band": _pack_band(q_band)} if q_band else {})


def values_of(uncertainty: Uncertainty) -> dict[str, Any]:
    """What a batch tells its cases apart by. The time stamps are stored as dates, a step and an offset."""
    days = uncertainty.days
    offset = days.index[0].utcoffset()
    # Defaults are left out, so that results stored by a release without these arguments keep their digest.
    growth: dict[str, Any] = {}
    if uncertainty.growth_weights != SWANSON:
        growth["growth_weights"] = list(uncertainty.growth_weights)
    if factors := uncertainty.load_growth_factors:
        growth["load_growth_factors"] = {str(label): factor for label, factor in factors.items()}
    if generation := uncertainty.generation_growth_percent:
        by_label = isinstance(generation, Mapping) and {str(label): each for label, each in generation.items()}
        growth["generation_growth_percent"] = by_label or generation
    return growth | {
        "dates": days.dates.strftime("%Y-%m-%d").tolist(),
        "steps_per_day": days.steps_per_day,
        "utc_offset_s": None if offset is None else offset.total_seconds(),
        "probabilities": uncertainty.probabilities.tolist(),
        "days": {
            name: _pack(table)
            for name, table in days._tables().items()
            if table.shape[1] or name not in _OPTIONAL_TABLES
        },
        "load_band": _pack_band(uncertainty.load_band),
        "pv_band": _pack_band(uncertainty.pv_band),
        "load_q_mean_mvar": _pack(uncertainty.load_q_mean_mvar),
        "load_growth_percent": list(uncertainty.load_growth_percent),
        "reduction_error": uncertainty.reduction_error,
        "coverage_percent": uncertainty.coverage_percent,
    }


def from_dict(data: dict[str, Any]) -> Uncertainty:
    """The inverse of ``to_dict``."""
    try:
        return _unpack_uncertainty(data)
    except (ArithmeticError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The saved uncertainty is damaged ({error!r}). Restore the file, or plan again.") from error


def _unpack_uncertainty(data: dict[str, Any]) -> Uncertainty:
    dates = pd.DatetimeIndex(data["dates"], name="date").as_unit("ns")
    clock = None if data["utc_offset_s"] is None else timezone(timedelta(seconds=data["utc_offset_s"]))
    index = day_grid(dates, data["steps_per_day"], clock)
    steps = pd.RangeIndex(data["steps_per_day"], name="step")
    low, expected, high = data["load_growth_percent"]
    tables = dict.fromkeys(_OPTIONAL_TABLES, _NO_COLUMNS) | data["days"]
    days = Profiles._from_tables({name: _unpack(tables[name], index) for name in TABLES})
    days.notes, days.controllers = (tuple(map(str, data.get(name, ()))) for name in ("notes", "controllers"))
    bands = {name: Band(*(_unpack(data[name][line], steps) for line in BAND_LINES)) for name in BANDS if name in data}
    checked_growth_weights(growth_weights := data.get("growth_weights", SWANSON))
    return Uncertainty(
        days=days,
        probabilities=pd.Series(data["probabilities"], index=dates, name="probability", dtype=float),
        load_band=bands["load_band"],
        pv_band=bands["pv_band"],
        load_q_band=bands.get("load_q_band"),
        load_q_mean_mvar=_unpack(data["load_q_mean_mvar"], steps),
        load_growth_percent=(low, expected, high),
        growth_weights=tuple(growth_weights),
        load_growth_factors=checked_factors(data.get("load_growth_factors"), ()),
        generation_growth_percent=checked_generation_growth(data.get("generation_growth_percent", 0)),
        select=data.get("select", "sun"),
        reduction_error=data["reduction_error"],
        coverage_percent=data["coverage_percent"],
    )


def _pack_band(band: Band) -> dict[str, Any]:
    return {line: _pack(getattr(band, line)) for line in BAND_LINES}


def _pack(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A list of values for each column; a constant column is stored as one value."""
    columns = table.to_numpy().T
    return {
        "columns": table.columns.tolist(),
        "values": [(column if np.ptp(column) else column[0]).tolist() for column in columns],
    }


def _unpack(packed: dict[str, list[Any]], index: pd.Index) -> pd.DataFrame:
    values = np.empty((len(index), len(packed["values"])))
    for position, column in enumerate(packed["values"]):
        values[:, position] = column
    return pd.DataFrame(values, index=index, columns=pd.Index(packed["columns"]))
