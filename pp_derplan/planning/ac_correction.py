"""Checks a design in AC. Under an adversary, it also finds the margins on the lossless model's limits to plan with."""

from functools import partial

import numpy as np

from pp_derplan.model.limits import Margins
from pp_derplan.model.steps import unplanned_mva
from pp_derplan.planning.outcome import Built
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.study import Correction
from pp_derplan.planning.tightening import Tightener
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.solver import Solver

#: Corrections converge in three or four rounds. Margins double, so these many end even a stubborn one.
_MAX_CORRECTIONS = 15
#: Limits are loosened at most so often, and each time may take so many corrections more.
_MAX_LOOSENINGS = _CORRECTIONS_AFTER_LOOSENING = 3
#: However small the gap, loosening must promise half this share of the cost. It voids the cuts, so it is slow.
_WORTH_LOOSENING = 0.0005


def first_margins(prepared: Prepared) -> Margins:
    """Those that let the net do what AC lets it do as it stands, so that nothing is built for the model's own error."""
    options, formulation = prepared.options, prepared.formulation
    if options.plans_in_ac or not options.enforce_ac:
        return {}
    cases = [*formulation.horizons, *formulation.days.values()]
    cases += [corner for steps in formulation.horizons for corner in formulation.moves.extremes(steps)]
    tightener = Tightener(prepared.system, formulation.span)
    return tightener.widened(tightener.compare(np.vstack([unplanned_mva(prepared.feeder, steps) for steps in cases])))


def checked_in_ac(built: Built, solver: Solver, clock: Clock) -> tuple[bool, Correction | None]:
    """Whether a design keeps the net's own limits in AC, and the correction to make, if one would help."""
    study = built.study
    tightener = Tightener(built.system, study.prepared.formulation.span)
    found = tightener.compare(built.checked_demand_mva())
    holds = found.holds and all(part.holds for part in built.recorded)
    correction = partial(Correction, design=built.trial.design, cost=built.estimated_cost)
    n_allowed = _MAX_CORRECTIONS + _CORRECTIONS_AFTER_LOOSENING * study.n_loosenings
    if study.prepared.options.plans_in_ac or study.n_corrections >= n_allowed:
        return holds, None
    if not found.holds:
        tighter = tightener.tightened(found, study.margins, study.failures, clock.is_last_correction)
        return False, None if tighter is None else correction(*tighter, looser=False)
    if not (clock.is_unhurried and study.n_loosenings < _MAX_LOOSENINGS):
        return holds, None
    # A limit that is too tight may have forced an upgrade or one more step of a size, and then binds no more.
    is_lumpy = len(built.chosen) > 0 or any((kind.steps(rows) > 0).any() for kind, rows in built.sites.items())
    looser = tightener.loosened(found, study.margins, slack_too=is_lumpy and not study.n_loosenings)
    worthwhile = max(study.prepared.options.gap, _WORTH_LOOSENING) * abs(built.cost) / 2
    if looser is None or _saving(built, solver, looser) <= worthwhile:
        return holds, None
    return holds, correction(looser, study.failures, looser=True)


def _saving(built: Built, solver: Solver, looser: Margins) -> float:
    """What looser margins promise a year: at the limits' prices, or as a share of what tightening them has cost."""
    study, before, after = built.study, built.system.network, built.system.within(looser).network
    priced = 0.0
    with solver.search.clock.suspended():
        outcomes = solver.adversary.evaluate(built.trial.design, built.trial.vertex).outcomes
    for weight, outcome in zip(solver.problem.weights, outcomes, strict=True):
        at = np.divmod(outcome.limits, outcome.tableau.n_steps)
        priced -= weight * outcome.limit_duals @ (after.caps(*at) - before.caps(*at))
    shares = [0.0]
    for limit, margin in study.margins.items():
        given = np.atleast_1d(margin - looser.get(limit, 0))
        if np.max(margin) > 0 and given.any():
            shares.append(min(given[given != 0].mean() / np.max(margin), 1))
    return max(priced * built.base_cost, study.correction_cost(built.estimated_cost) * max(shares))
