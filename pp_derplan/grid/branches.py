"""Lines and impedances as two-ports in per unit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table

#: Converters write 99999 kA for "no rating". Nothing real comes near a tenth of that.
PLACEHOLDER_KA, UNRATED_KA = 9999.0, 99999.0
#: The temperature that ``r_ohm_per_km`` holds for, and pandapower's coefficient where a net gives none.
REFERENCE_CELSIUS = 20.0
DEFAULT_ALPHA_PER_KELVIN = 0.004
#: The side of a winding that lies at the star point of a three-winding transformer, as ``res_trafo3w`` calls it.
STAR = "internal"


class End(NamedTuple):
    """One terminal of a two-port."""

    side: str
    bus: int
    #: Consumed at 1 pu of this terminal's voltage.
    shunt_mva: complex
    #: The power that loads the terminal to 100 % at nominal voltage.
    capacity_mva: float


@dataclass(frozen=True)
class TwoPort:
    """A shunt at the first end, an ideal transformer, a series impedance, and a shunt at the second end."""

    table: str
    index: int
    ends: tuple[End, End]
    z_pu: complex
    ratio: float = 1.0
    shift_degree: float = 0.0
    #: The net's own limit; NaN where it gives none.
    max_loading_percent: float = math.nan
    is_rated: bool = False

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    def reversed(self) -> "TwoPort":
        """The same element from its other end. The impedance moves across the ideal transformer."""
        z_pu, shift_degree = self.z_pu * self.ratio**2, -self.shift_degree
        return replace(self, ends=self.ends[::-1], z_pu=z_pu, ratio=1 / self.ratio, shift_degree=shift_degree)


def ends(side: str, bus: np.ndarray, shunt_mva: Any = 0j, capacity_mva: Any = math.inf) -> list[End]:
    return [End(side, *values) for values in _by_row(len(bus), bus, shunt_mva, capacity_mva)]


def two_ports(table: Table, first: list[End], second: list[End], **columns: Any) -> list[TwoPort]:
    """One for each row. ``columns`` holds the other fields, as arrays or as one value for all."""
    rows = zip(table.index.tolist(), first, second, _by_row(len(table), *columns.values()), strict=True)
    return [
        TwoPort(table.name, index, (one, other), **dict(zip(columns, values, strict=True)))
        for index, one, other, values in rows
    ]


def _by_row(n_rows: int, *columns: Any) -> Iterator[tuple[Any, ...]]:
    return zip(*(np.broadcast_to(column, n_rows).tolist() for column in columns), strict=True)


def own_loading_percent(table: Table) -> np.ndarray:
    """pandapower fills gaps in this column with 0."""
    percent = table.limits("max_loading_percent", at_least=0)
    return np.where(percent == 0, np.nan, percent)


def read_lines(source: Source) -> list[TwoPort]:
    lines = source.table("line").in_service()
    from_bus, to_bus = source.bus(lines, "from_bus"), source.bus(lines, "to_bus")
    length_km = lines.numbers("length_km", at_least=0)
    parallel = lines.numbers("parallel", default=1, above=0)
    base_ohm = source.vn_kv(from_bus) ** 2
    z_ohm_per_km = _r_ohm_per_km(source, lines) + 1j * lines.numbers("x_ohm_per_km")
    b_us_per_km = 2 * math.pi * _frequency_hz(source) * lines.numbers("c_nf_per_km") * 1e-3
    y_siemens = (lines.numbers("g_us_per_km", default=0) + 1j * b_us_per_km) * 1e-6 * length_km * parallel
    half_mva = y_siemens.conj() * base_ohm / 2
    max_i_ka = np.nan_to_num(lines.limits("max_i_ka", above=0), nan=np.inf, posinf=np.inf)
    mva_per_kv = math.sqrt(3) * max_i_ka * lines.numbers("df", default=1, above=0) * parallel
    return two_ports(
        lines,
        ends("from", from_bus, half_mva, mva_per_kv * source.vn_kv(from_bus)),
        ends("to", to_bus, half_mva, mva_per_kv * source.vn_kv(to_bus)),
        z_pu=z_ohm_per_km * length_km / parallel / base_ohm,
        max_loading_percent=own_loading_percent(lines),
        is_rated=max_i_ka < PLACEHOLDER_KA,
    )


def _r_ohm_per_km(source: Source, lines: Table) -> np.ndarray:
    r_ohm_per_km = lines.numbers("r_ohm_per_km", at_least=0)
    if not source.options.consider_line_temperature:
        return r_ohm_per_km
    warming_kelvin = lines.numbers("temperature_degree_celsius") - REFERENCE_CELSIUS
    return r_ohm_per_km * (1 + lines.numbers("alpha", default=DEFAULT_ALPHA_PER_KELVIN, gap=0) * warming_kelvin)


def _frequency_hz(source: Source) -> float:
    f_hz = source.net.get("f_hz")
    if isinstance(f_hz, Real) and 0 < float(f_hz) < math.inf:
        return float(f_hz)
    source.problems.append(f"net.f_hz is {f_hz!r}. Set it to the frequency, such as 50.")
    return math.nan


def read_impedances(source: Source) -> list[TwoPort]:
    table = source.table("impedance").in_service()
    sn_mva = table.numbers("sn_mva", above=0)
    forward, backward = (table.numbers(f"r{way}_pu") + 1j * table.numbers(f"x{way}_pu") for way in ("ft", "tf"))
    table.report(
        ~np.isclose(forward, backward, atol=0) & ~np.isnan(forward + backward),
        "an impedance that differs by direction cannot be modelled. Make rtf_pu and xtf_pu equal rft_pu and xft_pu.",
    )
    from_mva, to_mva = (
        (table.numbers(f"g{end}_pu", default=0) - 1j * table.numbers(f"b{end}_pu", default=0)) * sn_mva for end in "ft"
    )
    return two_ports(
        table,
        ends("from", source.bus(table, "from_bus"), from_mva),
        ends("to", source.bus(table, "to_bus"), to_mva),
        z_pu=forward / sn_mva,
    )
