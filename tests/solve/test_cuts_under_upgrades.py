"""A cut that is made at one choice of upgrades must hold at every other, and the network must be the upgraded net's."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest
from campaign import ROUNDING
from enumeration import choices, horizons, operating_cost
from pandapower.control import DiscreteTapControl
from random_cases import TRAFO, TRAITS, Upgrade, inputs, random_case, upgraded
from random_remedies import REMEDIES, UPGRADES, random_remedies

import pp_derplan as dp
from pp_derplan.model.formulations import build_problem
from pp_derplan.model.network import Network, limit_values
from pp_derplan.operation.operator import feeder_for
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Pricer
from tests.planning.planning_helpers import days, empty_net, series

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def random_design(rng, investment, built):
    """Some sites at any sizes, and any peak."""
    design = rng.random(investment.n_design) * investment.program.upper[: investment.n_design]
    design *= np.append(rng.random(len(investment.flags)) < 0.5, True)[investment.site]
    design[investment.upgrades] = built
    return investment.completed(design)


def check_cuts(case, seed, n_fractional=3):
    """Returns how many cuts had a limit with a price."""
    rng, study = np.random.default_rng(seed), prepare(*inputs(case), {"method": "deterministic", **case.options})
    problem = build_problem(study.system, study.formulation)
    investment, adversary, pricer = problem.investment, Adversary(problem, Clock()), Pricer(problem.tableaus[0])
    offered = [case.upgrades[int(name)] for name in study.alternatives.rows.name]
    whole = np.array([[one in chosen for one in offered] for chosen in choices(case)], dtype=float)
    mixed = rng.dirichlet(np.full(len(whole), 0.5), n_fractional) @ whole
    # The same sizes under each choice leave a cut the least room to hide an error.
    points = [(one, sizes) for sizes in (seed, seed + 1) for one in (*whole, *mixed)]
    designs = [random_design(np.random.default_rng(sizes), investment, one) for one, sizes in points]
    cuts, costs, n_priced = [], {}, 0
    for place, design in enumerate(designs):
        (outcome,) = adversary.evaluate(design, adversary.cases[0]).outcomes
        cuts.append(pricer.cut(outcome, design, outcome.tableau.columns.available, investment.program.upper))
        n_priced += len(outcome.limits) > 0
        if place % (len(whole) + len(mixed)) < len(whole):
            costs[place] = outcome.cost / problem.cost_floor, len(outcome.overstepped)
    for design in designs[: len(whole)]:
        for outcome in adversary.at(design).recourses[0].limit_by_limit(design):
            cuts.append(pricer.cut(outcome, design, outcome.tableau.columns.available, investment.program.upper))
    for place, (cost, oversteps) in costs.items():
        bounds = np.array([cut.constant + cut.slope @ designs[place] for cut in cuts]) / problem.cost_floor
        rounding = ROUNDING * max(abs(cost), 1e6)
        # A design that breaks a limit is no plan, so other choices' cuts may pass what it pays for that.
        assert oversteps or bounds.max() <= cost + rounding, (bounds.argmax(), place, bounds.max(), cost)
        assert bounds[place] >= cost - rounding, ("not tight", place, bounds[place], cost)
        if place < len(whole):
            true_cost = cost_by_enumeration(case, choices(case)[place], designs[place] * study.system.base_mw, study)
            # Only the planner lets a design that is too small pay for going past a limit or a peak.
            assert max(cost, bounds.max()) <= true_cost + rounding
            assert true_cost == np.inf or cost >= true_cost - rounding or len(study.system.meter.peaks)
    return n_priced


def cost_by_enumeration(case, chosen, sizes, study):
    design = {"pv": {2: sizes[0], 4: sizes[1]}, "storage": {1: sizes[2:4], 4: sizes[4:6]}}
    design["peaks"] = {(): sizes[-1]} if len(study.system.meter.peaks) else {}
    at_mean = np.zeros(case.load_mw.shape[1:]), np.zeros(case.price.shape[1])
    return operating_cost(upgraded(case, chosen), design, horizons(case, "deterministic", at_mean))


def random_offer(seed):
    rng = np.random.default_rng([seed, 5])
    traits = {*rng.choice(TRAITS, 3).tolist(), str(rng.choice(["voltage", "rating", "reverse"]))}
    remedies = [UPGRADES[seed % len(UPGRADES)], str(rng.choice(UPGRADES[:-1])), *rng.choice(REMEDIES, 3).tolist()]
    return random_remedies(seed, traits, remedies)


@pytest.mark.parametrize("first", range(0, 6, 3))
def test_every_cut_lies_below_the_cost_of_every_choice_and_design(first):
    assert sum(check_cuts(random_offer(seed), seed) for seed in range(first, first + 3)) > 10


def test_iron_losses_do_not_change_what_may_be_fed_in():
    case = random_case(1, ("transformer", "export", "generation"))
    case.ward_mw, case.max_export_mw, case.options["max_export_percent"] = -3, 50, 0
    case.upgrades = [Upgrade(1, 1e5, trafo=TRAFO | {"pfe_kw": kw, "i0_percent": 1}) for kw in (5, 300)]
    check_cuts(case, 1)


def test_a_cut_for_a_rating_holds_whatever_becomes_of_the_transformer_above():
    case = random_remedies(3, ("rating",), ("ratio", "regulated", "twins"))
    case.rating_mva[2:] /= 2
    assert check_cuts(case, 3) > 0


def test_many_weak_feeders_get_their_cheapest_cures_without_a_stall():
    """Each has five lines of 1 ohm per km, with 0.5 MW at each bus. They are independent, so each is enumerated."""
    net, length_km = empty_net(), np.random.default_rng(0).uniform(2.5, 4.5, (8, 5))
    pp.create_ext_grid(net, source := pp.create_bus(net, 20))
    for lengths in length_km:
        buses = pp.create_buses(net, 5, 20, min_vm_pu=0.96)
        pp.create_lines_from_parameters(net, [source, *buses[:-1]], buses, lengths, 1, 0.1, 0, 1)
        pp.create_loads(net, buses, 0.5)
    for parallel in (2, 3):
        dp.create_line_upgrades(net, net.line.index, parallel=parallel, capex_per_km=1e4 * (parallel - 1))
    plan = dp.run_plan(net, dp.Profiles.from_shapes(net, series([1] * 4)), "history", enforce_ac=False, gap=0.01)

    circuits = np.array(list(itertools.product((1, 2, 3), repeat=5)))
    drop = 2 / 20**2 * (length_km * 0.5 * np.arange(5, 0, -1)) @ (1 / circuits).T
    least = np.where(1 - drop >= 0.96**2, 1e4 * length_km @ (circuits - 1).T, np.inf).min(axis=1).sum()
    assert (plan.status, plan.capex) == ("optimal", pytest.approx(least, rel=0.01))


def regulated_net():
    """A line, a transformer with a controller, and then two lines side by side and a third."""
    net = empty_net()
    pp.create_buses(net, 5, [20, 20, 0.4, 0.4, 0.4], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_lines(net, [2, 2, 3], [3, 3, 4], [0.2, 0.3, 0.1], "NAYY 4x50 SE")
    pp.create_transformer(net, 1, 2, "0.25 MVA 20/0.4 kV", tap_changer_type="Ratio")
    DiscreteTapControl(net, 0, 0.98, 1.02)
    pp.create_load(net, 4, 0.05, 0.01)
    return net


#: What each upgrade of that net writes into its element's row.
CELLS = [
    ("line", 0, {"parallel": 2}),
    ("line", 1, {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "c_nf_per_km": 900, "max_i_ka": 0.27}),
    ("line", 2, {"parallel": 3}),
    ("line", 3, {"r_ohm_per_km": 0.3, "max_i_ka": 0.2}),
    ("trafo", 0, {"parallel": 2}),
]


@pytest.mark.parametrize("offered", [(0, 1, 3), (0, 1, 2, 3, 4)], ids=["numbers alone", "frames"])
def test_the_patched_network_is_that_of_the_upgraded_net(offered):
    net, rng, cells = regulated_net(), np.random.default_rng(0), [CELLS[place] for place in offered]
    for table, index, values in cells:
        cost = {"capex_per_km": 1} if table == "line" else {"capex": 1}
        getattr(dp, f"create_{table}_upgrades")(net, [index], **cost, **values)
    study = prepare(net, days(load=(0.05,) * 4), {"method": "deterministic", "max_va_degree": 3})
    system = study.system
    for built in (*np.eye(len(cells)), np.ones(len(cells)), rng.integers(0, 2, len(cells))):
        other, design = copy.deepcopy(net), np.zeros(system.choice.entries.max() + 1)
        design[system.choice.entries] = built
        for table, index, values in (cells[place] for place in np.flatnonzero(built)):
            other[table].loc[index, list(values)] = list(values.values())
        patched, feeder = system.upgraded(design), feeder_for(other, study.options)
        compiled = Network(feeder, limit_values(feeder, 3), system.base_mw)
        demand = rng.normal(size=(20, feeder.n_nodes)) + 1j * rng.normal(size=(20, feeder.n_nodes))
        assert patched.feeder.shunt_mva == pytest.approx(feeder.shunt_mva, abs=1e-12)
        assert patched.network.excess(demand) == pytest.approx(compiled.excess(demand), abs=1e-10)
        rows = np.arange(len(compiled))
        assert patched.network.sensitivity(rows) == pytest.approx(compiled.sensitivity(rows), abs=1e-10)
