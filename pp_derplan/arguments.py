"""Checks of arguments that several public functions share."""

import os
from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError


def as_list(given: Any) -> list:
    """The items of anything like a list, or else the one value."""
    if isinstance(given, np.ndarray) and not given.ndim:
        return [given.item()]
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _is_mask(items: list) -> bool:
    return any(isinstance(item, bool | np.bool_) for item in items)


def indices_of(net: Mapping[str, Any], table: str, given: Any, name: str) -> list:
    """The argument ``name`` as a flat list. A mask over the table, such as ``net.bus.vn_kv < 1``, gives its indices.

    Whether the table has those indices is the caller's to check.
    """
    items, index = as_list(given), net[table].index
    remedy = f"Give indices of net.{table}, or a mask with True or False for each of its rows."
    if isinstance(given, pd.DataFrame) or not all(map(pd.api.types.is_scalar, items)):
        raise InputError(f"{name} is a {type(given).__name__} that is no flat list. {remedy}")
    if not _is_mask(items):
        return items
    labels = given.index if isinstance(given, pd.Series) else index
    is_whole = pd.api.types.is_list_like(given) and all(isinstance(item, bool | np.bool_) for item in items)
    if not is_whole or len(items) != len(index) or set(labels) != set(index):
        raise InputError(
            f"{name} holds True or False, but is no mask over the {len(index)} rows of net.{table}. {remedy}"
        )
    if not any(items):
        raise InputError(f"{name} is a mask that selects no row of net.{table}. Check its condition.")
    return labels[np.array(items)].tolist()


def is_among(value: object, choices: Collection) -> bool:
    """``in``, for a value that may be an array or a table."""
    return pd.api.types.is_scalar(value) and value is not pd.NA and value in choices


def require_flag(name: str, value: object) -> None:
    """0, 1 and None pass, as they do in an ``if``. A text such as "no" would count as true."""
    if not isinstance(value, Integral | np.bool_ | None):
        raise InputError(f"{name} is {value!r:.60}. Give True or False.")


def require_net(net: object) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net as the first argument.")


def require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of type {type(path).__name__}. Give the name of a file.")


def require_text(name: str, value: object) -> None:
    """A number, such as a year, passes as its text."""
    if not pd.api.types.is_scalar(value):
        raise InputError(f"{name} is a {type(value).__name__}. Give one text, or leave it out.")
