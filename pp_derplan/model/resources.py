"""The operation of each kind of resource, stated once, for one unit over one horizon.

A statement fills a Pyomo block:

- its own variables are the decisions, one for each step;
- ``given`` holds its data and ``size`` its investment, as symbols, so that one statement serves every unit and day;
- ``p`` and ``q`` are what it draws from its node in each step, and ``cost`` sums price × power over the steps;
- ``preference`` ranks dispatches of equal cost, and ``dependence`` counts against autonomy;
- ``exclusive`` names two decisions that may not both be positive, and ``exclusive_relaxed`` is what a linear
  programme can say of that.

The adversary acts on ``given.available`` alone, which must be the upper bound of one decision in each step. A unit of
size zero must be able to do nothing, and only that. Powers and prices are in the problem's scaled units.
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


def demand(b: pyo.Block, step_hours: float) -> None:
    """A load, which may be shed at its power factor."""
    _follow_profile(b, direction=1)
    b.dependence = pyo.Expression(expr=-sum(b.used.values()))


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


def pv(b: pyo.Block, step_hours: float) -> None:
    """New PV, at unity power factor."""
    b.size.p = pyo.Var()
    b.given.available = pyo.Var(b.steps)
    b.given.op_cost = pyo.Var()
    b.output = pyo.Var(b.steps, within=pyo.NonNegativeReals)

    b.sun = pyo.Constraint(b.steps, rule=lambda b, t: b.output[t] <= b.given.available[t] * b.size.p)
    b.p = pyo.Expression(b.steps, rule=lambda b, t: -b.output[t])
    b.cost = pyo.Expression(expr=b.given.op_cost * sum(b.output.values()))
    b.preference = pyo.Expression(expr=-sum(b.output.values()))


def storage(b: pyo.Block, step_hours: float) -> None:
    """A new battery, at unity power factor. ``stored`` is the energy after each step; the horizon is a cycle."""
    b.size.e = pyo.Var()
    b.size.p = pyo.Var()
    b.given.stored_per_charged = pyo.Var()
    b.given.spent_per_discharged = pyo.Var()
    b.given.min_soc = pyo.Var(b.steps)
    b.given.max_soc = pyo.Var(b.steps)
    b.given.op_cost = pyo.Var()
    b.charge = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.discharge = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.stored = pyo.Var(b.steps)

    def energy_balance(b: pyo.Block, t: int) -> pyo.Expression:
        gained = b.given.stored_per_charged * b.charge[t] - b.given.spent_per_discharged * b.discharge[t]
        return b.stored[t] - b.stored[(t - 1) % len(b.steps)] - gained * step_hours == 0

    b.energy_balance = pyo.Constraint(b.steps, rule=energy_balance)
    b.floor = pyo.Constraint(b.steps, rule=lambda b, t: b.stored[t] >= b.given.min_soc[t] * b.size.e)
    b.ceiling = pyo.Constraint(b.steps, rule=lambda b, t: b.stored[t] <= b.given.max_soc[t] * b.size.e)
    b.charge_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.charge[t] <= b.size.p)
    b.discharge_limit = pyo.Constraint(b.steps, rule=lambda b, t: b.discharge[t] <= b.size.p)
    b.exclusive = ("charge", "discharge")
    b.exclusive_relaxed = pyo.Constraint(b.steps, rule=lambda b, t: b.charge[t] + b.discharge[t] <= b.size.p)
    b.p = pyo.Expression(b.steps, rule=lambda b, t: b.charge[t] - b.discharge[t])
    b.cost = pyo.Expression(expr=b.given.op_cost * sum(b.discharge.values()))
    # Outweighs the reward for using generation, so that the battery never cycles just to use some up.
    b.preference = pyo.Expression(expr=3 * sum(b.charge.values()))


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


def shortfall(b: pyo.Block, step_hours: float) -> None:
    """Autonomy that is missed, at a penalty, so that every design has a cost."""
    b.given.penalty = pyo.Var()
    b.missed = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.cost = pyo.Expression(expr=b.given.penalty * sum(b.missed.values()))
    b.dependence = pyo.Expression(expr=-sum(b.missed.values()))
