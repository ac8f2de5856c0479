"""The plan's file format: one JSON object with the plan's fields, its tables stored column by column."""

import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from pp_derplan.arguments import require_path
from pp_derplan.errors import InputError
from pp_derplan.files import write_atomically
from pp_derplan.options import NEUTRAL
from pp_derplan.plan import plan_schema
from pp_derplan.plan.tariff_words import has_named_charges
from pp_derplan.profiles.demand_charge import PEAK_PRICE
from pp_derplan.uncertainty import storage

FORMAT = "pp_derplan plan"
#: Version 3 adds the tables of ``plan_schema.LATER_TABLES``, and the min_p_mw of flexible loads.
#: A plan that has none of those is saved as version 2, which earlier releases know.
FORMAT_VERSION = 3
#: The options and the columns that a plan of that version lacks, as it was made.
_AS_IN_VERSION_1 = {"run_control": False, "hold_to_history": False, **NEUTRAL}
_ADDED_SINCE_VERSION_2: dict[str, Any] = {"currency": None, "storage_cycle": "day", "extra_constraints": None}
_ADDED_SINCE_VERSION_2 |= {"max_curtailment_percent": None, "count_losses": False}
_ADDED_SINCE_VERSION_2 |= {"n_minus_1": False, "outage_min_vm_pu": None, "outage_max_loading_percent": None}
_ADDED_SINCE_VERSION_2 |= {"demand_charges": None, "price_escalation_percent": 0}
#: Likewise the columns that a plan of any version may lack.
_ADDED_COLUMNS: dict[str, dict[str, Any]] = {"peaks": {"charge": PEAK_PRICE}, "flexible_loads": {"min_p_mw": 0.0}}
_COLUMNS_IN_VERSION_1: dict[str, dict[str, Any]] = {
    "pv_candidates": {"min_power_factor": 1.0, "q_at_night": False},
    "storage_candidates": {"min_power_factor": 1.0},
}
_NUMBER_TYPES = ("float64", "int64", "bool")
#: A file that is damaged throughout would otherwise list every column.
_FAULTS_SHOWN = 5

T = TypeVar("T")


def save(fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    write_atomically(path, json.dumps(as_content(fields), allow_nan=False, separators=(",", ":")))


def as_content(fields: Mapping[str, Any]) -> dict[str, Any]:
    fields = {name: value for name, value in fields.items() if name not in plan_schema.LATER_TABLES or len(value)}
    if not (dims := fields["flexible_loads"].min_p_mw.any()):
        fields["flexible_loads"] = fields["flexible_loads"].drop(columns="min_p_mw")
    version = FORMAT_VERSION if dims or fields.keys() & plan_schema.LATER_TABLES else 2
    if not has_named_charges(fields["peaks"]):
        fields["peaks"] = fields["peaks"].drop(columns="charge")
    content: dict[str, Any] = {"format": FORMAT, "format_version": version, "tables": {}, "values": {}}
    for name, value in fields.items():
        if name == "uncertainty":
            content[name] = storage.to_dict(value)
        elif isinstance(value, pd.DataFrame):
            content["tables"][name] = packed(value)
        else:
            content["values"][name] = value
    return content


def load(build: Callable[..., T], path: str | os.PathLike[str]) -> T:
    return from_content(build, read(path, "plan", FORMAT_VERSION), path)


def from_content(build: Callable[..., T], content: Mapping[str, Any], path: str | os.PathLike[str]) -> T:
    try:
        tables = {name: unpacked(each) for name, each in content["tables"].items()}
        if unknown := [name for name in tables.keys() - plan_schema.SITE_COLUMNS if f"{name}_candidates" in tables]:
            raise InputError(f"{path} builds {unknown[0]}, a kind that this release lacks. Upgrade pp_derplan.")
        fields = {**content["values"], **tables, "uncertainty": storage.from_dict(content["uncertainty"])}
        if content["format_version"] == 1 and isinstance(fields.get("options"), dict):
            fields["options"] = _AS_IN_VERSION_1 | fields["options"]
            for name, columns in _COLUMNS_IN_VERSION_1.items():
                if name in tables:
                    fields[name] = tables[name].assign(**columns)
        if isinstance(fields.get("options"), dict):
            fields["options"] |= {k: v for k, v in _ADDED_SINCE_VERSION_2.items() if k not in fields["options"]}
        for name in _ADDED_COLUMNS.keys() & tables.keys():
            fields[name] = fields[name].assign(
                **{k: v for k, v in _ADDED_COLUMNS[name].items() if k not in tables[name]}
            )
        if faults := plan_schema.faults(fields):
            raise _damaged(path, "; ".join(faults[:_FAULTS_SHOWN]))
        return build(**fields)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path, repr(error)) from error


def _damaged(path: str | os.PathLike[str], fault: str, noun: str = "plan") -> InputError:
    return InputError(f"{path} is a damaged {noun} ({fault}). Restore the file, or plan again.")


class IsAPathway(InputError):
    """A file that was opened as a plan."""


def read(path: str | os.PathLike[str], noun: str, latest: int) -> dict[str, Any]:
    require_path(path)
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a saved {noun}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). Give a file that {noun.title()}.to_json wrote.") from error
    if isinstance(content, dict) and noun != "pathway" and content.get("format") == "pp_derplan pathway":
        raise IsAPathway(f"{path} is a pathway, not a {noun}. Open it with Pathway.from_json.")
    if not isinstance(content, dict) or content.get("format") != f"pp_derplan {noun}":
        raise InputError(f"{path} is not a {noun}. Give a file that {noun.title()}.to_json wrote.")
    version = content.get("format_version")
    if type(version) is not int or version < 1:
        raise _damaged(path, f"its format version is {version!r}", noun)
    if version > latest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {latest}. Upgrade pp_derplan."
        )
    return content


def packed(table: pd.DataFrame) -> dict[str, Any]:
    columns = [column for _, column in table.items()]
    return {
        "index": _pack_axis(table.index),
        "columns": _pack_axis(table.columns),
        "types": [str(column.dtype) if str(column.dtype) in _NUMBER_TYPES else "object" for column in columns],
        "data": [[_plain(value) for value in column.tolist()] for column in columns],
    }


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    finite = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if finite else str(value)


def _pack_axis(axis: pd.Index) -> dict[str, list]:
    return {
        "names": list(axis.names),
        "levels": [axis.get_level_values(level).tolist() for level in range(axis.nlevels)],
    }


def unpacked(cells: Mapping[str, Any]) -> pd.DataFrame:
    index = _unpack_axis(cells["index"])
    types = [kind if kind in _NUMBER_TYPES else object for kind in cells["types"]]
    columns = [pd.Series(values, dtype=kind).to_numpy() for values, kind in zip(cells["data"], types, strict=True)]
    return pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(_unpack_axis(cells["columns"]), axis=1)


def _unpack_axis(packed: Mapping[str, list]) -> pd.Index:
    names, levels = packed["names"], packed["levels"]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0], dtype=None if levels[0] else "int64")
