"""The tree of sites on masters of random cuts, against every choice of sites."""

import itertools

import numpy as np
import pytest

from pp_derplan.model.formulations import build_problem
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.master import Master
from pp_derplan.solve.site_tree import SiteTree
from tests.planning.planning_helpers import days, offer_pv, offer_storage, one_bus


def investment():
    net = one_bus()
    for site in range(5):
        offer_pv(net, max_p_mw=1 + site / 4, fixed_capex=2e5)
        offer_storage(net, max_p_mw=1, max_e_mwh=4, fixed_capex=1e5 * site)
    study = prepare(net, days(), {"method": "deterministic", "max_pv_sites": 2, "max_storage_sites": 1})
    return build_problem(study.system, study.formulation).investment


def least_of_all_choices(master):
    choices = itertools.product(
        [(), *itertools.combinations(range(5), 1), *itertools.combinations(range(5), 2)], range(6)
    )
    flags = [np.r_[np.isin(range(5), pv), np.arange(5) == storage] * 1.0 for pv, storage in choices]
    return min(master.solve(one, one)[1] for one in flags)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_sites_again_after_each_round_of_cuts_and_a_bound_holds_wherever_it_stops(seed):
    rng, offered, tree = np.random.default_rng(seed), investment(), None
    master = Master(offered, np.ones(1), Clock())
    for _ in range(3):
        for _ in range(6):
            master.add_cuts(0, [Cut(rng.uniform(8, 10), -(rng.exponential(size=offered.n_design) ** 2))])
        tree, least = tree or SiteTree(master, Clock()), least_of_all_choices(master)
        assert tree.solve(np.inf, nodes=2).bound <= least + 1e-7
        solution = tree.solve(np.inf, nodes=1000)
        flags = solution.values[offered.flags].round()
        assert (solution.bound, master.solve(flags, flags)[1]) == pytest.approx((least, least))
