"""The operation of what the net already has, stated once, for one unit over one horizon. Plants do the same.

A statement fills a Pyomo block:

- its own variables are the decisions, one for each step;
- ``given`` holds its data and ``size`` its investment, as symbols, so that one statement serves every unit and day;
- ``p`` and ``q`` are what it draws from its node in each step, and ``cost`` sums price × power over the steps;
- ``preference`` ranks dispatches of equal cost, and ``dependence`` counts against autonomy;
- ``metered`` and ``fed_in`` add up to at most zero in each island and step, where the tariff has such a row;
- ``exclusive`` names two decisions that may not both be positive, and ``exclusive_relaxed`` is what a linear
  programme can say of that.

The adversary acts on ``given.available`` alone, which must be the upper bound of one decision in each step. A unit of
size zero must be able to do nothing, and only that. All symbols are continuous, since the cuts and the proofs rest on
the prices of a linear programme. ``template.py`` refuses what it cannot take. Powers and prices are in the problem's
scaled units.
"""

import pyomo.environ as pyo


def substation(b: pyo.Block, step_hours: float) -> None:
    """Trade with the upstream grid. The import limit is a limit of the network."""
    b.given.price = pyo.Var(b.steps)
    b.given.export_price = pyo.Var(b.steps)
    b.given.min_import = pyo.Var(b.steps)
    b.given.max_export = pyo.Var(b.steps)
    b.bought = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.sold = pyo.Var(b.steps, within=pyo.NonNegativeReals)

    b.import_floor = pyo.Constraint(b.steps, rule=lambda b, t: b.bought[t] >= b.given.min_import[t])
    b.export_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.sold[t] <= b.given.max_export[t])
    b.p = pyo.Expression(b.steps, rule=lambda b, t: b.sold[t] - b.bought[t])
    b.cost = pyo.Expression(
        expr=sum(b.given.price[t] * b.bought[t] - b.given.export_price[t] * b.sold[t] for t in b.steps)
    )
    b.dependence = pyo.Expression(expr=sum(b.bought.values()))
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: b.bought[t])
    b.fed_in = pyo.Expression(b.steps, rule=lambda b, t: b.sold[t])


def demand(b: pyo.Block, step_hours: float) -> None:
    """A load, which may be shed at its power factor."""
    _follow_profile(b, direction=1)
    b.dependence = pyo.Expression(expr=-sum(b.used.values()))
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: -b.used[t])


def generation(b: pyo.Block, step_hours: float) -> None:
    """Existing generation, which may be curtailed at its power factor."""
    _follow_profile(b, direction=-1)


def _follow_profile(b: pyo.Block, direction: int) -> None:
    b.given.available = pyo.Var(b.steps)
    b.given.q_per_p = pyo.Var(b.steps)
    b.given.penalty = pyo.Var()
    b.used = pyo.Var(b.steps, within=pyo.NonNegativeReals)

    b.profile = pyo.Constraint(b.steps, rule=lambda b, t: b.used[t] <= b.given.available[t])
    b.p = pyo.Expression(b.steps, rule=lambda b, t: direction * b.used[t])
    b.q = pyo.Expression(b.steps, rule=lambda b, t: direction * b.given.q_per_p[t] * b.used[t])
    b.cost = pyo.Expression(expr=sum(b.given.penalty * (b.given.available[t] - b.used[t]) for t in b.steps))
    # Twice PV's weight: what is there already gives way last.
    b.preference = pyo.Expression(expr=-2 * sum(b.used.values()))


def overstep(b: pyo.Block, step_hours: float) -> None:
    """How far a limit that idling breaks is overstepped. Past an export limit that is power, which it ``draws``."""
    b.given.least = pyo.Var(b.steps)
    b.given.most = pyo.Var(b.steps)
    b.given.penalty = pyo.Var(b.steps)
    b.given.draws = pyo.Var()
    b.past = pyo.Var(b.steps)

    b.floor = pyo.Constraint(b.steps, rule=lambda b, t: b.past[t] >= b.given.least[t])
    b.ceiling = pyo.Constraint(b.steps, rule=lambda b, t: b.past[t] <= b.given.most[t])
    b.p = pyo.Expression(b.steps, rule=lambda b, t: b.given.draws * b.past[t])
    b.cost = pyo.Expression(expr=sum(b.given.penalty[t] * b.past[t] for t in b.steps))


def losses(b: pyo.Block, step_hours: float) -> None:
    """An island's losses, which rows of AC keep true. The substation ``buys`` them, or they have a price."""
    b.given.least = pyo.Var()
    b.given.most = pyo.Var()
    b.given.price = pyo.Var()
    b.given.buys = pyo.Var()
    b.mw = pyo.Var(b.steps)

    b.floor = pyo.Constraint(b.steps, rule=lambda b, t: b.mw[t] >= b.given.least)
    b.ceiling = pyo.Constraint(b.steps, rule=lambda b, t: b.mw[t] <= b.given.most)
    b.p = pyo.Expression(b.steps, rule=lambda b, t: b.given.buys * b.mw[t])
    b.cost = pyo.Expression(expr=b.given.price * sum(b.mw.values()))


def shortfall(b: pyo.Block, step_hours: float) -> None:
    """Autonomy that is missed, at a penalty, so that every design has a cost."""
    b.given.penalty = pyo.Var()
    b.missed = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.cost = pyo.Expression(expr=b.given.penalty * sum(b.missed.values()))
    b.dependence = pyo.Expression(expr=-sum(b.missed.values()))
