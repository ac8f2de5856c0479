"""The external grids and slack generators that feed the trees."""

from typing import NamedTuple

import numpy as np

from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table

#: The limits of what a slack delivers, each with its value where there is none.
SLACK_LIMITS = {"min_p_mw": -np.inf, "max_p_mw": np.inf, "min_q_mvar": -np.inf, "max_q_mvar": np.inf}
#: Set points that agree to so many decimals differ by rounding alone.
_SET_POINT_DIGITS = 9


class Slack(NamedTuple):
    element: tuple[str, int]
    bus: int
    vm_pu: float
    va_degree: float
    #: In the order of ``SLACK_LIMITS``.
    limits: np.ndarray

    @property
    def name(self) -> str:
        return "{} {}".format(*self.element)

    @property
    def set_point(self) -> tuple[float, float]:
        return round(self.vm_pu, _SET_POINT_DIGITS), round(self.va_degree % 360, _SET_POINT_DIGITS)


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
    return twins[0]._replace(limits=np.sum([slack.limits for slack in twins], axis=0))


def _read(source: Source, table: Table) -> list[Slack]:
    va_degree = table.numbers("va_degree", gap=0) * source.options.calculate_voltage_angles
    vm_pu, buses = table.numbers("vm_pu", above=0), source.bus(table)
    limits = np.column_stack([*_band(table, "p_mw"), *_band(table, "q_mvar")])
    rows = zip(table.index.tolist(), buses.tolist(), vm_pu.tolist(), va_degree.tolist(), limits, strict=True)
    return [Slack((table.name, index), *values) for index, *values in rows]


def _band(table: Table, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.fmax(table.limits(f"min_{quantity}"), -np.inf), np.fmin(table.limits(f"max_{quantity}"), np.inf)
    table.report(
        (low > high) | (low == np.inf) | (high == -np.inf),
        f"min_{quantity} is above max_{quantity}. Lower the first or raise the second.",
    )
    return low, high
