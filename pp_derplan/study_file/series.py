"""The data files of ``[profiles]``, each read by ``read_profile`` with the arguments that stand beside it."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, checked_both, rewording
from pp_derplan.profiles.reading import read_profile
from pp_derplan.profiles.shapes import shape_tables
from pp_derplan.profiles.tariff import Tariff
from pp_derplan.study_file.labels import Labels
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.sources import Sources

_SET_HERE = ("path", "kind", "net", "element", "quiet")
READING_KEYS = tuple(name for name in inspect.signature(read_profile).parameters if name not in _SET_HERE)
_TARIFF_KEYS = tuple(inspect.signature(Tariff).parameters)


@dataclass(frozen=True)
class SeriesReader:
    """What cannot be read is left out of a result, and noted in the section's problems."""

    section: Section
    net: pandapowerNet | None
    sources: Sources

    def powers(self, element: str) -> list[pd.DataFrame]:
        """Tables in MW by element index, the most specific first: single files, wide tables, then the shape."""
        readers = {element: self._single, f"{element}_table": self._wide, f"{element}_shape": self._shape}
        tables = []
        for key, read in readers.items():
            seen: set[int] = set()
            for entry in self.section.tables(key):
                with entry.collect():
                    if (table := read(entry, element)) is None:
                        continue
                    if twice := seen.intersection(table.columns):
                        raise InputError(f"{element} {min(twice)} already has a profile. Give each {element} one.")
                    seen.update(table.columns)
                    tables.append(table)
        return tables

    def pv(self) -> dict[str, pd.Series]:
        """By the name that a candidate's ``profile`` gives."""
        entries, columns = self.section.tables("pv"), {}
        for entry in entries:
            with entry.collect():
                series = self.read(entry, "pv", ["name"])
                name = entry.text("name") if len(entries) > 1 or "name" in entry else "pv_pu"
                if name in columns:
                    raise InputError(f"The name {name!r} is taken. Give each PV profile its own.")
                columns[name] = series
        return columns

    def price(self, key: str) -> Tariff | pd.Series | float | None:
        given = self.section.values[key]
        if type(given) in (int, float):
            return given
        if not isinstance(given, str | dict):
            self.section.report(f"{key} is {given!r}. Give a number, one file, or a table with a tariff.")
            return None
        (entry,) = self.section.tables(key)
        with entry.collect():
            return self._tariff(entry) if entry.among(_TARIFF_KEYS) else self.read(entry, "price", _TARIFF_KEYS)
        return None

    def _tariff(self, entry: Section) -> Tariff:
        arguments = entry.among(_TARIFF_KEYS)
        if "file" in entry:
            entry.one_of("file", "energy_per_mwh")
            market, _ = checked_both(lambda: self.read(entry, "price", _TARIFF_KEYS), lambda: Tariff(**arguments))
            arguments["energy_per_mwh"] = market
        else:
            entry.allow(["file", *_TARIFF_KEYS], {"to [profiles]": ["timezone"]})
            if not entry.among(["energy_per_mwh", "time_of_use"]):
                raise InputError("The price of the energy itself is missing. Add file, energy_per_mwh or time_of_use.")
        tariff = Tariff(**arguments)
        self.sources.notes.append(f"{entry.name}: {tariff}")
        return tariff

    def _single(self, entry: Section, element: str) -> pd.DataFrame | None:
        series = self.read(entry, "load", ["index", "name"], element=element)
        label = entry.values[entry.one_of("index", "name")]
        return None if self.net is None else series.to_frame(Labels(self.net, element).find(label))

    def _wide(self, entry: Section, element: str) -> pd.DataFrame | None:
        if self.net is None:
            entry.allow(["file", *READING_KEYS])
            return None
        return self.read(entry, "load", net=self.net, element=element)

    def _shape(self, entry: Section, element: str) -> pd.DataFrame | None:
        if element != "load":
            return None
        shape = self._factors(entry) if entry.values.get("unit") == "pu" else self._normalised(entry)
        return None if self.net is None else shape_tables(self.net, shape)["load_p_mw"]

    def _factors(self, entry: Section) -> pd.Series:
        # Values in MW are the ones that read_profile leaves as they are.
        shape = self.read(entry, "load", unit="MW")
        self.sources.notes[-1] = (
            f"{entry.text('file')}: {len(shape):,} factors on each load's p_mw, {shape.index[0]:%Y-%m-%d %H:%M} to "
            f"{shape.index[-1]:%Y-%m-%d %H:%M}, from {shape.min():.4g} to {shape.max():.4g}."
        )
        return shape

    def _normalised(self, entry: Section) -> pd.Series:
        hint = " For factors on each load's p_mw, pass unit='pu'."
        with rewording(lambda problem: problem + hint * ("unit=" in problem)):
            series = self.read(entry, "load", ["p_mw_is"])
        basis = entry.choice("p_mw_is", ("peak", "mean")) if "p_mw_is" in entry else "peak"
        size_mw = series.max() if basis == "peak" else series.mean()
        if size_mw <= 0:
            raise InputError(f"The shape's {basis} is {size_mw:g} MW, so it cannot be scaled. Give a file of demand.")
        self.sources.notes[-1] += f" Each load follows this shape, with its p_mw as the {basis}."
        return series / size_mw

    def read(self, entry: Section, kind: str, own_keys: Iterable[str] = (), **arguments: Any) -> Any:
        entry.allow(["file", *own_keys, *READING_KEYS])
        path = self.sources.locate(entry.text("file"))
        profile = read_profile(path, kind, quiet=True, **(entry.among(READING_KEYS) | arguments))
        self.sources.notes.append(profile.attrs["summary"])
        return profile
