"""Refuses a saved net that would make pandapower do more than build data.

pandapower's decoder imports whichever module a file names before it checks the class, hands out any function, passes
a table's keys on to ``read_json``, and reads a table from another file if given a path. So each object is looked at
first, by the plain JSON parser, which meets them in the same order.
"""

import importlib
import json
import re
import sys
import warnings
from collections.abc import Sized
from contextlib import suppress
from enum import Enum
from typing import Any

from pandapower.io_utils import JSONSerializableClass

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits

_NET = ("pandapower.auxiliary", "pandapowerNet")
_TABLES = {
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
}
_TABLE_KEYS = re.compile(r"_module|_class|_object|orient|dtype|typ|is_multi(index|column)|(index|column)_names?")
#: The classes that only hold values, by module.
_VALUES = {
    "builtins": r"tuple|set|frozenset|complex",
    "numpy": r"array|bool_?|u?int(c|\d+)|float\d+",
    "pandas": r"(Range|Int64|Float64|Datetime)?Index",
    "networkx": r"MultiGraph",
    "shapely": r"Point|LineString|Polygon",
    "geopandas.geodataframe": r"GeoDataFrame",
}
#: Where pandapower keeps the controllers and devices that it saves. They are rebuilt without calling their code.
_HOMES = (
    "pandapower.control",
    "pandapower.timeseries",
    "pandapower.protection.protection_devices.fuse",
    "pandapower.protection.protection_devices.ocrelay",
)
#: pandas' parser may drop these from a key, and so see a key that the plain parser does not.
_UNSTABLE = re.compile("[\x00\ud800-\udfff]")


def check_json(text: str) -> Any:
    """The plain content of JSON text whose objects are all harmless. Raises ``JSONDecodeError`` for other text."""
    return json.loads(text, object_hook=_checked)


def check_text(text: object) -> None:
    """Check a value that pandapower may decode. It builds what comes before a syntax error, which is checked too."""
    if isinstance(text, str) and "{" in text:
        with suppress(json.JSONDecodeError):
            check_json(text)


def _checked(entry: dict[str, Any]) -> dict[str, Any]:
    if any(map(_UNSTABLE.search, entry)):
        raise _refusal("a key that is not valid text")
    if not _is_object(entry):
        return entry
    kind, content = (str(entry["_module"]), str(entry["_class"])), entry.get("_object")
    if _is_object(content) or "_state" in entry:
        raise _refusal("an object in a form that pandapower does not write")
    if kind in _TABLES:
        _check_table(entry)
    elif kind == _NET or _is_value(*kind) or _is_pandapowers(*kind):
        check_text(content)
    else:
        raise _refusal(f"the Python object {kind[0]}.{content if kind[1] == 'function' else kind[1]}")
    return entry


def _is_object(value: object) -> bool:
    return isinstance(value, dict) and "_module" in value and "_class" in value


def _is_value(module: str, name: str) -> bool:
    return module in _VALUES and re.fullmatch(_VALUES[module], name) is not None


def _is_pandapowers(module: str, name: str) -> bool:
    if not module.startswith("pandapower."):
        return False
    for home in _HOMES:
        # pandapower's protection devices turn all warnings off when they are imported.
        with warnings.catch_warnings():
            importlib.import_module(home)
    found = getattr(sys.modules.get(module), name, None)
    return isinstance(found, type) and issubclass(found, JSONSerializableClass | Enum)


def _check_table(entry: dict[str, Any]) -> None:
    if strange := [key for key in entry if not _TABLE_KEYS.fullmatch(key)]:
        raise _refusal(f"a table with the reading option {strange[0]!r}")
    try:
        content = check_json(str(entry.get("_object")))
    except json.JSONDecodeError:
        raise _refusal("a table that is damaged, or stands in another file") from None
    if entry["_class"] == "DataFrame" and (n_cells := _n_cells(content, entry.get("orient"))) > size_limits.MAX_CELLS:
        raise InputError(
            f"The net holds a table of {n_cells:,} cells, which is past the limit of {size_limits.MAX_CELLS:,}. "
            "Drop it in Python, and save the net with to_json."
        )


def _n_cells(content: Any, orient: object) -> int:
    """Of the rectangle that pandas fills, however few values the file gives for it."""
    index: Sized = ()
    columns: Sized = ()
    if orient == "split" and isinstance(content, dict):
        index, columns, content = (content.get(part) or [] for part in ("index", "columns", "data"))
    lines = list(content.values()) if isinstance(content, dict) else content if isinstance(content, list) else []
    labels = {label for line in lines if isinstance(line, dict) for label in line}
    longest = max((len(line) for line in lines if isinstance(line, list)), default=0)
    return max(len(index), len(lines)) * max(len(columns), len(labels), longest)


def _refusal(what: str) -> InputError:
    return InputError(
        f"The net holds {what}. Loading that could run code, which a study file never does. If you trust the file, "
        "open it in Python, drop that part (often in net.controller or net.output_writer), and save it with to_json."
    )
