"""Flexible load: a share of a load that may wait. Nothing is built for it, so it is a property of the net's loads."""

import math
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of
from pp_derplan.errors import Problems
from pp_derplan.grid.references import store
from pp_derplan.grid.table import Table, require_net
from pp_derplan.resources.table import Numbers, new_index, spread

TABLE = "flexible_load"
#: The dispatch's columns, by index of ``net.load``: what the flexible share draws, and what waits after the step.
QUANTITIES = ("flexible_p_mw", "flexible_backlog_mwh")
_DEFAULTS = {"share_percent": 100.0, "max_p_mw": math.nan, "min_p_mw": 0.0, "in_service": True}
#: In steps. Keeps 0.3 h / 0.1 h, which floats put just below 3, from being rounded down to 2.
_STEP_ROUNDING = 1e-9


def statement(b: pyo.Block, step_hours: float) -> None:
    """What is ``kept`` of the profile is drawn now or later, and the rest is lost. The horizon is a cycle:

    backlog[t] = backlog[t − 1] + (kept[t] − drawn[t]) × step_hours
    """
    b.given.available = pyo.Var(b.steps)
    b.given.q_per_p = pyo.Var(b.steps)
    b.given.most_drawn = pyo.Var(b.steps)
    b.given.most_waiting = pyo.Var(b.steps)
    b.given.penalty = pyo.Var()
    b.kept = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.drawn = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.backlog = pyo.Var(b.steps, within=pyo.NonNegativeReals)

    def waiting(b: pyo.Block, t: int) -> pyo.Expression:
        return (b.kept[t] - b.drawn[t]) * step_hours + b.backlog[(t - 1) % len(b.steps)] - b.backlog[t] == 0

    b.waiting = pyo.Constraint(b.steps, rule=waiting)
    b.profile = pyo.Constraint(b.steps, rule=lambda b, t: b.kept[t] <= b.given.available[t])
    b.power_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.drawn[t] <= b.given.most_drawn[t])
    b.patience = pyo.Constraint(b.steps, rule=lambda b, t: b.backlog[t] <= b.given.most_waiting[t])
    b.p = pyo.Expression(b.steps, rule=lambda b, t: b.drawn[t])
    b.q = pyo.Expression(b.steps, rule=lambda b, t: b.given.q_per_p[t] * b.drawn[t])
    b.cost = pyo.Expression(expr=sum(b.given.penalty * (b.given.available[t] - b.kept[t]) for t in b.steps))
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: -b.kept[t])
    b.dependence = pyo.Expression(expr=-sum(b.kept.values()))
    # Waiting for a whole day still weighs less than the other preferences.
    b.preference = pyo.Expression(expr=-2 * sum(b.kept.values()) + 0.04 * sum(b.backlog.values()))


def dimmable(b: pyo.Block, step_hours: float) -> None:
    """The same for a load that may be dimmed, but not switched off. In each step only so much of it may be put off."""
    statement(b, step_hours)
    b.given.most_put_off = pyo.Var(b.steps)
    b.dimming = pyo.Constraint(b.steps, rule=lambda b, t: b.kept[t] - b.drawn[t] <= b.given.most_put_off[t])


def statement_for(given: Collection[str]) -> Callable[[pyo.Block, float], None]:
    return dimmable if "most_put_off" in given else statement


def delay_steps(max_delay_hours: np.ndarray, step_hours: float) -> np.ndarray:
    return np.floor(np.minimum(max_delay_hours, 24) / step_hours + _STEP_ROUNDING).astype(int)


def most_waiting(power: np.ndarray, delay: np.ndarray, step_hours: float) -> np.ndarray:
    """[unit, step]: the energy that was asked for in each unit's last ``delay`` steps of a cycle."""
    waiting = np.zeros(power.shape)
    for back in range(delay.max(initial=0)):
        waiting += np.roll(power, back, axis=1) * (delay > back)[:, None]
    return waiting * step_hours


def create_flexible_loads(
    net: pandapowerNet,
    loads: Iterable[int],
    *,
    max_delay_hours: Numbers,
    share_percent: Numbers = 100,
    max_p_mw: Numbers | None = None,
    min_p_mw: Numbers = 0,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.flexible_load`` for each index of ``net.load``, and return the new indices.

    Each value is one for all loads, or one for each in the order of ``loads``. ``share_percent`` of a load's profile
    may wait for up to ``max_delay_hours``, and is then drawn at up to ``max_p_mw``. That is by default the
    share's peak in the history, and then grows with the load. It may be dimmed to ``min_p_mw``, and no further: in
    each step it draws that much, or all that the share asks for if that is less.
    """
    values, problems = {key: value for key, value in locals().items() if key not in ("net", "loads")}, Problems()
    require_net(net)
    indices = indices_of(net, "load", loads, "loads")
    existing = Table.of(net, TABLE, problems).rows
    index = new_index(existing, len(indices))
    given = pd.DataFrame(spread(TABLE, {"load": indices, **values}, len(index), ("load", "loads")), index, dtype=object)
    rows = _checked(net, Table(TABLE, given, problems))
    if len(existing):
        rows = pd.concat(
            [existing.assign(**{key: value for key, value in _DEFAULTS.items() if key not in existing}), rows]
        )
    _require_one_each(Table(TABLE, rows, problems).in_service())
    problems.raise_if_any()
    store(net, TABLE, rows)
    return index.to_numpy()


def read_flexible_loads(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows in service."""
    problems = Problems()
    table = Table.of(net, TABLE, problems).in_service()
    rows = _checked(net, table)
    _require_one_each(table)
    problems.raise_if_any()
    return rows


def _checked(net: pandapowerNet, table: Table) -> pd.DataFrame:
    columns = {
        "load": table.references("load", net.load.index, "load"),
        "max_delay_hours": table.numbers("max_delay_hours", at_least=0),
        "share_percent": table.numbers("share_percent", default=100, at_least=0, at_most=100),
        "max_p_mw": table.numbers("max_p_mw", default=math.nan, above=0),
        "min_p_mw": table.numbers("min_p_mw", default=0, gap=0, at_least=0),
        "name": table.labels("name"),
        "in_service": table.flags("in_service", default=True),
    }
    table.report(
        columns["min_p_mw"] > columns["max_p_mw"], "min_p_mw is above max_p_mw. Lower the first or raise the second."
    )
    return pd.DataFrame(columns, index=table.index)


def _require_one_each(table: Table) -> None:
    load = pd.Series(table.labels("load"))
    twice = (load.duplicated(keep=False) & load.notna() & (load != -1)).to_numpy()
    table.report(twice, "one load has several rows in service. Keep one, or split the load.")
