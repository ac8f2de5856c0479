"""The arguments of ``Profiles``: which forms each may take, and what its values must satisfy."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TypeAlias

import pandas as pd

from pp_derplan.errors import InputError, Problems, checked_each
from pp_derplan.profiles.elements import KINDS, element_of
from pp_derplan.profiles.series import TimeSeries, checked_series, element_index, listed
from pp_derplan.profiles.tariff import Tariff

Table: TypeAlias = pd.DataFrame | pd.Series | Mapping[Hashable, pd.Series]
Price: TypeAlias = pd.Series | float | Tariff

ELEMENT_TABLES = {f"{kind}_{power}": kind for kind in KINDS for power in ("p_mw", "q_mvar")}
PRICES = ("price_per_mwh", "export_price_per_mwh")


@dataclass
class Given:
    """By argument: the series, of which a mapping gives several, and the numbers that stand for constant series."""

    series: dict[str, list[TimeSeries]] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    #: The energy price of each is among the two above.
    tariffs: dict[str, Tariff] = field(default_factory=dict)

    def columns(self, argument: str) -> pd.Index:
        return pd.Index([label for series in self.series.get(argument, []) for label in series.table.columns])


def checked_inputs(arguments: Mapping[str, object]) -> Given:
    """Check every argument, and raise one ``InputError`` with the problems of all."""
    inputs, problems = Given(), Problems()
    for argument, value in arguments.items():
        if argument in PRICES and isinstance(value, Tariff):
            inputs.tariffs[argument], value = value, value.energy_per_mwh
        with problems.collect():
            if argument not in ELEMENT_TABLES and isinstance(value, Real):
                inputs.constants[argument] = _checked_constant(argument, float(value))
            else:
                inputs.series[argument] = _checked_parts(argument, value)
                _check_columns(argument, inputs.columns(argument))
    problems.extend(_negative_pv(arguments["pv_pu"]))
    problems.extend(_reactive_without_active(inputs))
    problems.raise_if_any()
    return inputs


def _checked_constant(argument: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"{argument} is {value}. Give a finite number or a Series.")
    return value


def _checked_parts(argument: str, value: object) -> list[TimeSeries]:
    is_blank = value is None or (isinstance(value, pd.DataFrame) and value.shape == (0, 0))
    if is_blank and argument in ELEMENT_TABLES:
        return []
    if not isinstance(value, Mapping):
        return [_labelled(argument, argument, value)]
    return checked_each(lambda label: _entry(argument, label, value[label]), value)


def _entry(argument: str, label: Hashable, series: object) -> TimeSeries:
    if not isinstance(series, pd.Series):
        raise InputError(f"{argument}[{label!r}] is of type {type(series).__name__}. Give a pandas Series.")
    return _labelled(argument, f"{argument}[{label!r}]", series.rename(label))


def _labelled(argument: str, name: str, data: object) -> TimeSeries:
    """The checked series, with columns that are element indices, or for PV and prices, names."""
    series = checked_series(name, data)
    labels = [data.name] if isinstance(data, pd.Series) else list(series.table.columns)
    if argument in ELEMENT_TABLES:
        labels = [element_index(label) for label in labels]
        if isinstance(data, pd.Series) and not isinstance(element_of(ELEMENT_TABLES[argument], labels[0])[1], int):
            raise InputError(
                f"{name} is a Series that does not say which {ELEMENT_TABLES[argument]} it belongs to. Give "
                f"{{index: series}}, with an index of net.{ELEMENT_TABLES[argument]}; "
                "Profiles.from_shapes gives one shape to all loads."
            )
    else:
        labels = [argument if label is None else label if isinstance(label, int) else str(label) for label in labels]
    # A shallow copy takes the labels, so that the user's table keeps its own and a large one is not duplicated.
    table = series.table.copy(deep=False)
    table.columns = pd.Index(labels)
    return replace(series, table=table)


def _check_columns(argument: str, columns: pd.Index) -> None:
    if argument in PRICES and len(columns) != 1:
        raise InputError(f"{argument} has {len(columns)} columns. Give one Series, or a number.")
    if argument == "pv_pu" and columns.empty:
        raise InputError(f"{argument} has no columns. Give the output per unit of installed power.")
    if columns.has_duplicates:
        raise InputError(f"{argument} repeats the columns {listed(columns[columns.duplicated()])}. Keep one of each.")


def _negative_pv(pv_pu: object) -> Iterator[str]:
    """Looks at the argument as given, so that the problem is listed beside any other that the series has."""
    for part in pv_pu.values() if isinstance(pv_pu, Mapping) else [pv_pu]:
        if isinstance(part, Real | pd.Series | pd.DataFrame):
            cells = [float(part)] if isinstance(part, Real) else part.to_numpy().ravel()
            values = pd.to_numeric(pd.Series(cells), errors="coerce").astype(float)
            if len(negative := values[values.between(-math.inf, 0, inclusive="neither")]):
                yield (
                    f"pv_pu has {len(negative)} negative values, down to {negative.min():g}. Generation is positive: "
                    "change the sign, or remove the inverter's standby demand with clip(lower=0)."
                )


def _reactive_without_active(inputs: Given) -> Iterator[str]:
    # The columns of an argument that was refused are not known.
    for kind in (kind for kind in KINDS if f"{kind}_p_mw" in inputs.series):
        active = inputs.columns(f"{kind}_p_mw")
        if extra := [label for label in inputs.columns(f"{kind}_q_mvar") if label not in active]:
            yield f"{kind}_q_mvar has columns that {kind}_p_mw lacks: {listed(extra)}. Give those an active power too."
