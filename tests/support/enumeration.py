"""The planning model written out a second time, sharing no code with the package, and solved by trying every vertex."""

import itertools
from collections import defaultdict

import numpy as np
from random_cases import DAYS, SERIES, TRAFO, VN_KV
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

KEPT, WEIGHTS = [0, 2], np.array(list(DAYS.values()))
INFEASIBLE = 2


class Recorded(tuple):
    """A day of the history. It has steps of its own, and no mode of it is fixed beforehand."""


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
    load, sgen, sun, price, export_price = day
    n_steps, hours, cost = len(price), 24 / len(price) if isinstance(day, Recorded) else case.step_hours, []
    p, q = ([[[] for _ in case.parent] for _ in price] for _ in range(2))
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
            p[t][bus] += [(1, power), (-sign, lost)]
            q[t][bus] += [(ratio, power), (-sign * ratio, lost)]
        for bus, size in design["pv"].items():
            output = model.variable()
            model.require(-np.inf, 0, (1, output), (-sun[t], size))
            cost.append((case.pv["op_cost_per_mwh"], output))
            p[t][bus].append((-1, output))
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
    for t in range(n_steps):
        bought, sold = model.variable(), model.variable()
        cost += [(price[t], bought), (-export_price[t], sold)]
        model.require(0, 0, (1, _limit_network(model, case, p[t], q[t])), (-1, bought), (1, sold))
    return Sum((8760 / n_steps, Sum(*cost)))


def _branches(case):
    """By the bus below: impedance and ratio. And by bus, the power that no decision changes."""
    z, ratio = (case.r_ohm + 1j * case.x_ohm) / VN_KV**2, np.ones(5)
    fixed = np.array([0, 0, 0, case.ward_mw, -1j * case.capacitor_mvar])
    if case.tap is not None:
        size, iron = TRAFO["sn_mva"], TRAFO["pfe_kw"] / 1000
        r, total = TRAFO["vkr_percent"] / 100 / size, TRAFO["vk_percent"] / 100 / size
        series = r + 1j * np.sqrt(total**2 - r**2)
        across = iron - 1j * np.sqrt((TRAFO["i0_percent"] / 100 * size) ** 2 - iron**2)
        # The T circuit as a Π, behind the tap.
        z[1], ratio[1] = series + series**2 * across / 4, 1 + case.tap * TRAFO["tap_step_percent"] / 100
        fixed[:2] += np.conj(across / (2 + series * across / 2)) / np.array([ratio[1] ** 2, 1])
    return z, ratio, fixed


def _limit_network(model, case, p, q):
    z, ratio, fixed = _branches(case)
    p = [Sum(*terms, (1, own)) for terms, own in zip(p, fixed.real, strict=True)]
    q = [Sum(*terms, (1, own)) for terms, own in zip(q, fixed.imag, strict=True)]
    for bus in range(len(p) - 1, 0, -1):
        for flow in (p, q):
            flow[case.parent[bus]] = Sum((1, flow[case.parent[bus]]), (1, flow[bus]))

    def limit(kind, bus, own):
        return case.corrected.get((kind, bus), own)

    model.require(limit("min_p_mw", 0, -case.max_export_mw), limit("max_p_mw", 0, case.max_import_mw), (1, p[0]))
    model.require(limit("min_q_mvar", 0, -case.max_q_mvar), limit("max_q_mvar", 0, case.max_q_mvar), (1, q[0]))
    squared, angle, most = [case.slack_vm_pu**2], [0], np.radians(case.options.get("max_va_degree", np.inf))
    for bus in range(1, len(p)):
        r, x = z[bus].real, z[bus].imag
        squared.append(Sum((ratio[bus] ** -2, squared[case.parent[bus]]), (-2 * r, p[bus]), (-2 * x, q[bus])))
        angle.append(Sum((1, angle[case.parent[bus]]), (-x, p[bus]), (r, q[bus])))
        lowest, highest = limit("min_vm_pu", bus, case.min_vm_pu), limit("max_vm_pu", bus, case.max_vm_pu)
        model.require(1e2 * lowest**2, 1e2 * highest**2, (1e2, squared[bus]))
        model.require(-1e2 * most, 1e2 * most, (1e2, angle[bus]))
        for side in itertools.pairwise(np.exp(2j * np.pi * np.arange(17) / 16)) if case.rating_mva[bus] < 30 else ():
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
        return [(w * share, recorded(case, day, percent)) for w, percent in growths for day in range(len(case.price))]
    own = [(weight * (1 - share * len(case.added)), day) for weight, day in _own_horizons(case, method, vertex)]
    return own + [(share, recorded(case, day)) for day in case.added]


def recorded(case, day, growth_percent=0):
    load, *others = (getattr(case.recorded or case, name)[day] for name in SERIES)
    return Recorded([load * (1 + growth_percent / 100), *others])


def _own_horizons(case, method, vertex):
    def moved(share, low, mean, high):
        return mean + np.where(share > 0, share * (high - mean), share * (mean - low))

    days = [getattr(case, name)[KEPT] for name in SERIES]
    if method == "tsso":
        return list(zip(WEIGHTS, zip(*days, strict=True), strict=True))
    if method == "perfect":
        return [(1, [np.concatenate(values) for values in days])]
    means = [np.tensordot(WEIGHTS, values, 1) for values in days]
    shares = (np.ones_like(vertex[0]), -np.ones_like(vertex[1])) if method == "sro" else vertex
    load = moved(shares[0], days[0].min(axis=0), means[0], days[0].max(axis=0))
    if method == "arso":
        return [(weight, (load, *day[1:])) for weight, day in zip(WEIGHTS, zip(*days, strict=True), strict=True)]
    mean, (low, high) = case.pv_pu.mean(axis=0), np.percentile(case.pv_pu, [15, 85], axis=0)
    return [(1, (load, means[1], moved(shares[1], np.minimum(low, mean), mean, np.maximum(high, mean)), *means[3:]))]


def operating_cost(case, design, days, modes=None):
    """``modes`` is None, "free", or each horizon's."""
    # Binaries are needed only where the relaxation charges and discharges at once.
    for tried in (None, "free") if modes == "free" else [modes]:
        model = Model()
        each = zip(days, tried if isinstance(tried, list) else [tried] * len(days), strict=True)
        cost, values = model.minimise(Sum(*[(w, operate(model, case, design, day, own)) for (w, day), own in each]))
        if values is None or all(values[pair].min() < 1e-9 for pair in model.rivals):
            break
    return cost


def design_of(plan):
    storage = plan.storage.set_index("bus")
    return {
        "pv": dict(plan.pv.set_index("bus").p_mw),
        "storage": {bus: (row.max_e_mwh, row.max_p_mw) for bus, row in storage.iterrows()},
    }


def _invest(model, case):
    design, cost = {"pv": {}, "storage": {}}, []
    for kind, table, years in (("pv", case.pv, 25), ("storage", case.storage, 15)):
        annuity, flags = 0.05 / (1 - 1.05**-years), []
        for bus in table["buses"]:
            built, power = model.variable(0, 1, True), model.variable()
            least = table.get("min_size_mw", 0 if table["capex_per_mw"] else table["max_p_mw"])
            model.require(-np.inf, 0, (1, power), (-table["max_p_mw"], built))
            model.require(0, np.inf, (1, power), (-least, built))
            cost += [(annuity * table["fixed_capex"], built), (annuity * table["capex_per_mw"], power)]
            flags.append((1, built))
            design[kind][bus] = power
            if kind == "storage":
                energy = model.variable()
                model.require(-np.inf, 0, (1, energy), (-table["max_e_mwh"], built))
                cost.append((annuity * table["capex_per_mwh"], energy))
                design[kind][bus] = energy, power
        model.require(0, case.options[f"max_{kind}_sites"], *flags)
    return design, Sum(*cost)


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

    The dearest point joins the programme until none is dearer than the programme says. Infinite if no design keeps
    the limits. Once the cost is known to be at least ``enough``, that lower bound is returned.
    """
    kind, fixed_modes = modes, modes == "fixed"
    held = [points[0]]
    while True:
        model = Model()
        design, investment = _invest(model, case)
        worst, days = model.variable(-np.inf), horizons(case, method, points[0])
        places = list(itertools.product(case.storage["buses"], range(len(days[0][1][3]))))
        modes = [kind] * len(days)
        if fixed_modes:
            modes = [
                "free" if isinstance(day, Recorded) else {place: model.variable(0, 1, True) for place in places}
                for _, day in days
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
