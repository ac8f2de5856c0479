"""The planning model written out a second time, sharing no code with the package, and solved by trying every vertex."""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from random_cases import DAYS, SERIES, TAP_STEP, TAPS, VN_KV, upgraded
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

KEPT, WEIGHTS = list(DAYS), np.array(list(DAYS.values()))
INFEASIBLE = 2
#: A peak that one solve has found must do for the next.
_ROUNDING_MW = 1e-7
#: More than any random case can import or export.
_MOST_TRADED_MW = 50


class Day(NamedTuple):
    """A horizon."""

    load: np.ndarray
    sgen: np.ndarray
    sun: np.ndarray
    price: np.ndarray
    export_price: np.ndarray
    #: The profile of which a flexible load's share is taken, if that is not ``load``; and the loads' growth.
    unmoved: np.ndarray | None = None
    growth: float = 1
    #: A day of the history has steps of its own, and no mode of it is fixed beforehand.
    recorded: bool = False
    #: The peak that it counts towards.
    peak: tuple = ()


class Sum(defaultdict):
    """A linear expression: coefficients by column, and the constant under None."""

    def __init__(self, *terms):
        super().__init__(float)
        for factor, term in terms:
            for column, value in term.items() if isinstance(term, dict) else [(None, term)]:
                self[column] += factor * value


class Model:
    def __init__(self):
        self.columns, self.rows, self.rivals = [], [], []

    def variable(self, low=0, high=np.inf, whole=False):
        self.columns.append((low, high, whole))
        return {len(self.columns) - 1: 1}

    def require(self, low, high, *terms):
        self.rows.append((low, high, Sum(*terms)))

    def minimise(self, cost):
        table = lil_array((len(self.rows) + 1, len(self.columns)))
        sums = [row[2] for row in self.rows] + [cost]
        for line, terms in enumerate(sums):
            table.rows[line] = sorted(terms.keys() - {None})
            table.data[line] = [terms[column] for column in table.rows[line]]
        table, constants = table.tocsr(), np.array([terms.get(None, 0) for terms in sums])
        low, high = (np.array([row[side] for row in self.rows]) - constants[:-1] for side in (0, 1))
        lower, upper, whole = np.array(self.columns, dtype=float).T
        rows = LinearConstraint(table[:-1], low, high)
        result = milp(
            table[[-1]].toarray()[0],
            constraints=rows,
            bounds=Bounds(lower, upper),
            integrality=whole,
            options={"mip_rel_gap": 1e-9},
        )
        if result.status == INFEASIBLE:
            return np.inf, None
        assert result.status == 0, result.message
        return result.fun + constants[-1], result.x


def operate(model, case, design, day, modes=None):
    """Add one horizon's operation and return its yearly cost. ``modes`` is None for the relaxation, or "free"."""
    _, sgen, sun, price, export_price = day[:5]
    n_steps, hours, cost = len(price), 24 / len(price) if day.recorded else case.step_hours, []
    p, q = ([[[] for _ in case.parent] for _ in price] for _ in range(2))
    load, shed = _wait(model, case, day, hours, p, q)
    cost += [(case.options["unserved_price_per_mwh"], lost) for terms in shed for _, lost in terms]
    for t in range(n_steps):
        for bus, ratio, power in [
            *zip(case.load_buses, case.q_per_p, load[t], strict=True),
            (case.sgen_bus, case.sgen_q_per_p, -sgen[t]),
        ]:
            lost, sign = model.variable(0, abs(power)), np.sign(power)
            penalty = (
                case.options["unserved_price_per_mwh"]
                if power > 0
                else case.options.get("curtailment_price_per_mwh", 0)
            )
            cost.append((penalty, lost))
            shed[t] += [(1, lost)] if power > 0 else []
            p[t][bus] += [(1, power), (-sign, lost)]
            q[t][bus] += [(ratio, power), (-sign * ratio, lost)]
        for bus, size in design["pv"].items():
            output = model.variable()
            model.require(-np.inf, 0, (1, output), (-sun[t], size))
            cost.append((case.pv["op_cost_per_mwh"], output))
            p[t][bus].append((-1, output))
            q[t][bus] += _reactive(model, case.pv, size if case.pv.get("q_at_night") else output)
    for bus, (energy, power) in design["storage"].items():
        level = [model.variable() for _ in price]
        if not np.isnan(case.storage["soc_percent"]):
            model.require(0, 0, (1, level[0]), (-case.storage["soc_percent"] / 100, energy))
        for t in range(n_steps):
            charge, discharge = model.variable(), model.variable()
            model.require(-np.inf, 0, (1, charge), (1, discharge), (-1, power))
            model.require(
                0, 0, (1, level[(t + 1) % n_steps]), (-1, level[t]), (-0.95 * hours, charge), (hours / 0.95, discharge)
            )
            model.require(0, np.inf, (1, level[t]), (-0.1, energy))
            model.require(-np.inf, 0, (1, level[t]), (-0.9, energy))
            model.rivals.append([*charge, *discharge])
            if modes is not None:
                charging, most = (
                    model.variable(0, 1, True) if modes == "free" else modes[bus, t],
                    case.storage["max_p_mw"],
                )
                model.require(-np.inf, 0, (1, charge), (-most, charging))
                model.require(-np.inf, most, (1, discharge), (most, charging))
            cost.append((case.storage["op_cost_per_mwh"], discharge))
            p[t][bus] += [(1, charge), (-1, discharge)]
            q[t][bus] += _reactive(model, case.storage, power)
    for t in range(n_steps):
        bought, sold = model.variable(), model.variable()
        cost += [(price[t], bought), (-export_price[t], sold)]
        if export_price[t] > price[t]:
            sells = model.variable(0, 1, True)
            model.require(-np.inf, 0, (1, sold), (-_MOST_TRADED_MW, sells))
            model.require(-np.inf, _MOST_TRADED_MW, (1, bought), (_MOST_TRADED_MW, sells))
        model.require(0, 0, (1, _limit_network(model, case, p[t], q[t], t)), (-1, bought), (1, sold))
        if day.peak in design.get("peaks", {}):
            model.require(-np.inf, 0, (1, bought), *shed[t], (-1, design["peaks"][day.peak]))
        if (percent := case.options.get("max_export_percent")) is not None:
            offered = np.maximum([sgen[t], *-load[t], -case.ward_mw], 0).sum()
            model.require(-np.inf, offered, (1, sold), *[(-percent / 100, size) for size in design["pv"].values()])
    return Sum((8760 / n_steps, Sum(*cost)))


def _reactive(model, table, allowing):
    """The terms of an inverter's Q."""
    if "min_power_factor" not in table:
        return []
    q, most = model.variable(-np.inf), np.sqrt(1 / table["min_power_factor"] ** 2 - 1)
    for sign in (1, -1):
        model.require(-np.inf, 0, (sign, q), (-most, allowing))
    return [(1, q)]


def _wait(model, case, day, hours, p, q):
    """Add the flexible share to the demands. Returns the ordinary loads, and by step the terms of what is lost."""
    n_steps, load = len(day.price), np.array(day.load)
    shed = [[] for _ in day.price]
    if not case.flexible or not (delay := int(min(case.flexible.delay_hours, 24) // hours)):
        return load, shed
    which, share, _, most_mw = case.flexible
    whole = (load if day.unmoved is None else day.unmoved)[:, which]
    asked = share * np.maximum(whole, 0)
    load[:, which] *= 1 - share * (whole > 0)
    if np.isnan(most_mw):
        most_mw = share * day.growth * max((case.recorded or case).load_mw[:, :, which].max(), 0)
    backlog = [model.variable(0, hours * asked[np.arange(t - delay + 1, t + 1)].sum()) for t in range(n_steps)]
    for t in range(n_steps):
        drawn, lost, bus = model.variable(0, most_mw), model.variable(0, asked[t]), case.load_buses[which]
        model.require(
            0, 0, (1 / hours, backlog[t - 1]), (1, asked[t]), (-1, lost), (-1, drawn), (-1 / hours, backlog[t])
        )
        p[t][bus].append((1, drawn))
        q[t][bus].append((case.q_per_p[which], drawn))
        shed[t].append((1, lost))
    return load, shed


def peak_prices(case, method):
    """By peak, what a MW of it costs in a year."""
    if not (price := case.options.get("peak_price_per_mw")):
        return {}
    monthly = case.options["peak_period"] == "month"
    if method != "history":
        return {(): price * (12 if monthly else 1)}
    shares = defaultdict(float)
    for date in case.dates:
        shares[_period(case, date)] += 1 / date.days_in_month if monthly else 1
    price *= (12 if monthly else 1) / sum(shares.values())
    prices = defaultdict(float)
    for percent, weight in zip(case.growth_percent, case.growth_weights, strict=True):
        for period, share in shares.items() if weight else ():
            prices[percent, period] += price * weight * share
    return dict(prices)


def _period(case, date):
    return f"{date:%Y-%m}" if case.options.get("peak_period") == "month" else f"{date:%Y}"


def branches(case):
    """By the bus below: impedance and ratio. And by bus, the power that no decision changes."""
    z, ratio = (case.r_ohm + 1j * case.x_ohm) / VN_KV**2, np.ones(5)
    fixed = np.array([0, 0, 0, case.ward_mw, -1j * case.capacitor_mvar])
    for bus in range(1, 5):
        fixed[[case.parent[bus], bus]] -= 0.5j * case.charging_mvar[bus]
    if case.tap is not None:
        trafo, raised = case.trafo, case.trafo["vn_lv_kv"] / VN_KV
        size, iron = trafo["sn_mva"], trafo["pfe_kw"] / 1000
        r, total = trafo["vkr_percent"] / 100 / size, trafo["vk_percent"] / 100 / size
        series = (r + 1j * np.sqrt(total**2 - r**2)) * raised**2
        across = (iron - 1j * np.sqrt((trafo["i0_percent"] / 100 * size) ** 2 - iron**2)) / raised**2
        # The T circuit as a Π, behind the tap.
        z[1], ratio[1] = series + series**2 * across / 4, (1 + case.tap * trafo["tap_step_percent"] / 100) / raised
        fixed[:2] += np.conj(across / (2 + series * across / 2)) / np.array([ratio[1] ** 2, 1])
    return z, ratio, fixed


def _limit_network(model, case, p, q, step):
    z, ratio, fixed = branches(case)
    p = [Sum(*terms, (1, own)) for terms, own in zip(p, fixed.real, strict=True)]
    q = [Sum(*terms, (1, own)) for terms, own in zip(q, fixed.imag, strict=True)]
    for bus in range(len(p) - 1, 0, -1):
        for flow in (p, q):
            flow[case.parent[bus]] = Sum((1, flow[case.parent[bus]]), (1, flow[bus]))

    def limit(kind, bus, own):
        return np.take(case.corrected.get((kind, bus), own), step, mode="wrap")

    model.require(limit("min_p_mw", 0, -case.max_export_mw), limit("max_p_mw", 0, case.max_import_mw), (1, p[0]))
    model.require(limit("min_q_mvar", 0, -case.max_q_mvar), limit("max_q_mvar", 0, case.max_q_mvar), (1, q[0]))
    squared, angle, most = [case.slack_vm_pu**2], [0], np.radians(case.options.get("max_va_degree", np.inf))
    for bus in range(1, len(p)):
        r, x = z[bus].real, z[bus].imag
        squared.append(Sum((ratio[bus] ** -2, squared[case.parent[bus]]), (-2 * r, p[bus]), (-2 * x, q[bus])))
        angle.append(Sum((1, angle[case.parent[bus]]), (-x, p[bus]), (r, q[bus])))
        lowest, highest = limit("min_vm_pu", bus, case.min_vm_pu), limit("max_vm_pu", bus, case.max_vm_pu)
        if case.band is None:
            model.require(1e2 * lowest**2, 1e2 * highest**2, (1e2, squared[bus]))
        else:
            # Bus 1 rests within the band, or else at an end of the taps. The others follow it.
            raised, lowered = (squared[0] / (ratio[1] * (1 + TAPS[end] * TAP_STEP / 100)) ** 2 for end in (0, -1))
            follows = Sum((1, squared[bus]), (-(ratio[1] ** -2), squared[0]))
            model.require(1e2 * (lowest**2 - raised), 1e2 * (highest**2 - lowered), (1e2, follows))
            if bus > 1:
                low, high = 1e2 * (np.square([lowest, highest]) - np.square(case.band))
                model.require(low, np.inf, (1e2, squared[bus]), (-1e2, squared[1]))
                model.require(-np.inf, high, (1e2, squared[bus]), (-1e2, squared[1]))
        model.require(-1e2 * most, 1e2 * most, (1e2, angle[bus]))
        for side in itertools.pairwise(np.exp(2j * np.pi * np.arange(17) / 16)) if case.rating_mva[bus] < 20 else ():
            rating = limit("forward_mva" if sum(side).real > 0 else "reverse_mva", bus, case.rating_mva[bus])
            # The flow lies to the left of the edge from one corner to the next.
            one, edge = rating * side[0], side[1] - side[0]
            model.require((edge.conjugate() * one).imag, np.inf, (edge.real, q[bus]), (-edge.imag, p[bus]))
    return p[0]


def _moves(n_values, budget):
    for count in range(min(budget, n_values) + 1):
        for places in itertools.combinations(range(n_values), count):
            for signs in itertools.product((-1, 1), repeat=count):
                move = np.zeros(n_values)
                move[list(places)] = signs
                yield move


def vertices(case, method, load_budget=0, pv_budget=0, joint_budget=None, budget_scope="load"):
    """Pairs of moves between -1 and 1: the loads' [step, load] and the sun's [step]."""
    _, n_steps, n_loads = case.load_mw.shape
    movers = 1 if budget_scope == "system" else n_loads
    sunny = np.flatnonzero(case.pv_pu.any(axis=0)) if method == "aro" else []
    if joint_budget is None:
        budgets = [_moves(n_steps, load_budget) for _ in range(movers)] + [_moves(len(sunny), pv_budget)]
        moves = [np.concatenate(parts) for parts in itertools.product(*budgets)]
    else:
        moves = _moves(movers * n_steps + len(sunny), joint_budget)
    found = []
    for move in moves:
        sun = np.zeros(n_steps)
        sun[sunny] = move[movers * n_steps :]
        found.append((np.broadcast_to(move[: movers * n_steps].reshape(movers, n_steps).T, (n_steps, n_loads)), sun))
    return found


def horizons(case, method, vertex):
    """The weighted horizons that a method operates at a point of the set."""
    share = 1 / len(case.price)
    if method == "history":
        growths = [pair for pair in zip(case.growth_weights, case.growth_percent, strict=True) if pair[0]]
        return [
            (weight * share, recorded(case, day, percent)._replace(peak=(percent, _period(case, date))))
            for weight, percent in growths
            for day, date in enumerate(case.dates)
        ]
    own = [(weight * (1 - share * len(case.added)), day) for weight, day in _own_horizons(case, method, vertex)]
    return own + [(share, recorded(case, day)) for day in case.added]


def recorded(case, day, growth_percent=0):
    load, *others = (getattr(case.recorded or case, name)[day] for name in SERIES)
    growth = 1 + growth_percent / 100
    return Day(load * growth, *others, growth=growth, recorded=True)


def _own_horizons(case, method, vertex):
    def moved(share, low, mean, high):
        return mean + np.where(share > 0, share * (high - mean), share * (mean - low))

    days = [getattr(case, name)[KEPT] for name in SERIES]
    if method == "tsso":
        return list(zip(WEIGHTS, map(Day, *days), strict=True))
    if method == "perfect":
        return [(1, Day(*map(np.concatenate, days)))]
    means = [np.tensordot(WEIGHTS, values, 1) for values in days]
    shares = (np.ones_like(vertex[0]), -np.ones_like(vertex[1])) if method == "sro" else vertex
    load = moved(shares[0], days[0].min(axis=0), means[0], days[0].max(axis=0))
    if method == "arso":
        return [(weight, Day(load, *day, means[0])) for weight, *day in zip(WEIGHTS, *days[1:], strict=True)]
    mean, (low, high) = case.pv_pu.mean(axis=0), np.percentile(case.pv_pu, [15, 85], axis=0)
    sun = moved(shares[1], np.minimum(low, mean), mean, np.maximum(high, mean))
    return [(1, Day(load, means[1], sun, *means[3:], means[0]))]


def operating_cost(case, design, days, modes=None, beyond=None):
    """``modes`` is None, "free", or each horizon's. The design's peaks are paid for elsewhere.

    They are hard caps, unless ``beyond`` gives the price of raising each.
    """
    # Binaries are needed only where the relaxation charges and discharges at once.
    for tried in (None, "free") if modes == "free" else [modes]:
        model = Model()
        each = zip(days, tried if isinstance(tried, list) else [tried] * len(days), strict=True)
        raised = {key: model.variable(0, np.inf if beyond else _ROUNDING_MW) for key in design.get("peaks", {})}
        sizes = design | {"peaks": {key: Sum((1, design["peaks"][key]), (1, more)) for key, more in raised.items()}}
        terms = [(weight, operate(model, case, sizes, day, own)) for (weight, day), own in each]
        cost, values = model.minimise(Sum(*terms, *[(price, raised[key]) for key, price in (beyond or {}).items()]))
        if values is None or all(values[pair].min() < 1e-9 for pair in model.rivals):
            break
    return cost


def design_of(plan):
    storage, peaks = plan.storage.set_index("bus"), defaultdict(float)
    for row in plan.peaks.itertuples():
        key = (row.growth_percent, row.period) if plan.method == "history" else ()
        peaks[key] = max(peaks[key], row.peak_mw)
    return {
        "peaks": dict(peaks),
        "pv": dict(plan.pv.set_index("bus").p_mw),
        "storage": {bus: (row.max_e_mwh, row.max_p_mw) for bus, row in storage.iterrows()},
    }


def annuity(years):
    return 0.05 / (1 - 1.05**-years)


def _invest(model, case, method):
    prices, overnight, named = peak_prices(case, method), [], {}
    design = {"pv": {}, "storage": {}, "peaks": {key: model.variable() for key in prices}}
    yearly = [(price, design["peaks"][key]) for key, price in prices.items()]
    for kind, table, years in (("pv", case.pv, 25), ("storage", case.storage, 15)):
        cost, flags = [], []
        for place, bus in enumerate(table["buses"]):
            built, power = model.variable(0, 1, True), model.variable()
            least = table.get("min_size_mw", 0 if table["capex_per_mw"] else table["max_p_mw"])
            model.require(-np.inf, 0, (1, power), (-table["max_p_mw"], built))
            model.require(0, np.inf, (1, power), (-least, built))
            cost += [(table["fixed_capex"], built), (table["capex_per_mw"], power)]
            flags.append((1, built))
            design[kind][bus] = power
            named |= {(kind, place, "built"): built, (kind, place, "p_mw" if kind == "pv" else "max_p_mw"): power}
            if kind == "storage":
                energy = model.variable()
                model.require(-np.inf, 0, (1, energy), (-table["max_e_mwh"], built))
                cost.append((table["capex_per_mwh"], energy))
                design[kind][bus], named[kind, place, "max_e_mwh"] = (energy, power), energy
        model.require(0, case.options[f"max_{kind}_sites"], *flags)
        yearly.append((annuity(years), Sum(*cost)))
        overnight.append((1e-6, Sum(*cost)))
    if "max_capex" in case.options:
        model.require(-np.inf, 1e-6 * case.options["max_capex"], *overnight)
    for low, high, factors in case.constraints:
        model.require(low, high, *[(factor, named[key]) for key, factor in factors.items()])
    return design, Sum(*yearly)


def choices(case):
    """Each set of upgrades that can be built."""
    by_bus = [[None, *(one for one in case.upgrades if one.bus == bus)] for bus in range(1, 5)]
    return [[one for one in chosen if one] for chosen in itertools.product(*by_bus)]


def plant_cost(case, design):
    pv, storage = case.pv, case.storage
    panels = sum(pv["fixed_capex"] + pv["capex_per_mw"] * power for power in design["pv"].values())
    per_size = storage["capex_per_mwh"], storage["capex_per_mw"]
    batteries = sum(storage["fixed_capex"] + np.dot(per_size, sizes) for sizes in design["storage"].values())
    return annuity(25) * panels + annuity(15) * batteries


def yearly_cost(case, upgrades):
    return sum(one.capex * annuity(35 if one.bus == 1 and case.tap is not None else 40) for one in upgrades)


def _values(symbols, solution):
    if isinstance(symbols, str):
        return symbols
    if isinstance(symbols, list | tuple):
        return [_values(symbol, solution) for symbol in symbols]
    if all(isinstance(value, int) for value in symbols.values()) and len(symbols) == 1:
        return max(solution[next(iter(symbols))], 0)
    return {key: _values(symbol, solution) for key, symbol in symbols.items()}


def optimum(case, method, points, modes, enough=np.inf):
    """The least yearly cost, with modes that are "fixed", "free" in each case, or None for the relaxation.

    Infinite if no design keeps the limits. Once the cost is known to be at least ``enough``, that lower bound is
    returned.
    """
    best = np.inf
    for chosen in choices(case):
        built, cost = upgraded(case, chosen), yearly_cost(case, chosen)
        built = replace(built, constraints=[_with_upgrades(case, chosen, *one) for one in case.constraints])
        if "max_capex" in case.options:
            left = case.options["max_capex"] - sum(one.capex for one in chosen)
            built = replace(built, options=case.options | {"max_capex": left})
        wanted = min(enough, best) - cost
        # The relaxation is much quicker, and mostly shows that a choice is too dear.
        bound = _optimum(built, method, points[:1], None, wanted) if case.upgrades else -np.inf
        best = min(best, cost + (bound if bound >= wanted else _optimum(built, method, points, modes, wanted)))
    return best


def _with_upgrades(case, chosen, low, high, factors):
    """A constraint on the plants alone."""
    places = [place for place, one in enumerate(case.upgrades) if any(one is other for other in chosen)]
    built = sum(factors.get(("upgrade", place, "built"), 0) for place in places)
    return low - built, high - built, {key: factor for key, factor in factors.items() if key[0] != "upgrade"}


def _optimum(case, method, points, modes, enough):
    """The dearest point joins the programme until none is dearer than the programme says."""
    kind, fixed_modes = modes, modes == "fixed"
    held = [points[0]]
    while True:
        model = Model()
        design, investment = _invest(model, case, method)
        worst, days = model.variable(-np.inf), horizons(case, method, points[0])
        places = list(itertools.product(case.storage["buses"], range(len(days[0][1].price))))
        modes = [kind] * len(days)
        if fixed_modes:
            modes = [
                "free" if day.recorded else {place: model.variable(0, 1, True) for place in places} for _, day in days
            ]
        for point in held:
            pairs = zip(horizons(case, method, point), modes, strict=True)
            model.require(
                0, np.inf, (1, worst), *[(-w / 1e6, operate(model, case, design, day, own)) for (w, day), own in pairs]
            )
        bound, solution = model.minimise(Sum((1e-6, investment), (1, worst)))
        if solution is None or len(points) == 1 or 1e6 * bound >= enough:
            return 1e6 * bound
        chosen = _values(design, solution), _values(modes, solution.round()) if fixed_modes else kind
        costs = [operating_cost(case, chosen[0], horizons(case, method, point), chosen[1]) for point in points]
        if max(costs) <= 1e6 * solution[next(iter(worst))] + 2 or any(
            points[np.argmax(costs)] is point for point in held
        ):
            return 1e6 * bound
        held.append(points[np.argmax(costs)])
