"""The external grids and slack generators that feed the trees."""

from typing import NamedTuple

import numpy as np

from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table

#: Set points that agree to so many decimals differ by rounding alone.
_SET_POINT_DIGITS = 9


class Slack(NamedTuple):
    element: tuple[str, int]
    bus: int
    vm_pu: float
    va_degree: float
    min_p_mw: float
    max_p_mw: float
    min_q_mvar: float
    max_q_mvar: float

    @property
    def name(self) -> str:
        return "{} {}".format(*self.element)

    @property
    def set_point(self) -> tuple[float, float]:
        return round(self.vm_pu, _SET_POINT_DIGITS), round(self.va_degree % 360, _SET_POINT_DIGITS)

    @property
    def limits(self) -> tuple[float, ...]:
        return self.min_p_mw, self.max_p_mw, self.min_q_mvar, self.max_q_mvar


def read_slacks(source: Source) -> list[Slack]:
    """Those in service, at buses in service."""
    gens = source.table("gen").in_service()
    is_slack = gens.flags("slack", default=False, gap=False)
    tables = (source.table("ext_grid").in_service(), gens.where(is_slack))
    slacks = [slack for table in tables for slack in _read(source, table) if slack.bus in source.buses_in_service]
    if not slacks:
        source.problems.append("Nothing feeds the net. Put an ext_grid or a slack gen in service, at a bus in service.")
    return slacks


def as_one(twins: list[Slack]) -> Slack:
    """Slacks that are one source: the first, with the sums of their limits."""
    first = twins[0]
    sums = np.sum([slack.limits for slack in twins], axis=0).tolist()
    return Slack(first.element, first.bus, first.vm_pu, first.va_degree, *sums)


def _read(source: Source, table: Table) -> list[Slack]:
    va_degree = table.numbers("va_degree", gap=0) * source.options.calculate_voltage_angles
    set_points = table.numbers("vm_pu", above=0), va_degree
    columns = [source.bus(table), *set_points, *_band(table, "p_mw"), *_band(table, "q_mvar")]
    rows = zip(table.index.tolist(), *(column.tolist() for column in columns), strict=True)
    return [Slack((table.name, index), *values) for index, *values in rows]


def _band(table: Table, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.fmax(table.limits(f"min_{quantity}"), -np.inf), np.fmin(table.limits(f"max_{quantity}"), np.inf)
    table.report(
        (low > high) | (low == np.inf) | (high == -np.inf),
        f"min_{quantity} is above max_{quantity}. Lower the first or raise the second.",
    )
    return low, high
