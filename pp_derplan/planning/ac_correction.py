"""Checks a design in AC, and finds the margins on the lossless model's limits to plan with next."""

from functools import partial

import numpy as np

from pp_derplan.model.limits import Margins
from pp_derplan.operation.tightening import Tightener
from pp_derplan.planning.outcome import Built
from pp_derplan.planning.study import Correction
from pp_derplan.solve.clock import Clock

#: Corrections converge in three or four rounds. Margins double, so these many end even a stubborn one.
_MAX_CORRECTIONS = 15
#: Limits are loosened at most so often, and each time may take so many corrections more.
_MAX_LOOSENINGS = _CORRECTIONS_AFTER_LOOSENING = 3
#: However small the gap, loosening must promise half this share of the cost. It voids the cuts, so it is slow.
_WORTH_LOOSENING = 0.0005


def checked_in_ac(built: Built, may_loosen: bool, clock: Clock) -> tuple[bool, Correction | None]:
    """Whether a design keeps the net's own limits in AC, and the correction to make, if one would help."""
    study = built.study
    tightener = Tightener(built.system, study.prepared.formulation.span)
    found = tightener.compare(built.checked_demand_mva())
    correction = partial(Correction, design=built.trial.design, cost=built.estimated_cost)
    if study.n_corrections >= _MAX_CORRECTIONS + _CORRECTIONS_AFTER_LOOSENING * study.n_loosenings:
        return found.holds, None
    if not found.holds:
        tighter = tightener.tightened(found, study.margins, study.failures, clock.is_last_correction)
        return False, None if tighter is None else correction(*tighter, looser=False)
    if not (may_loosen and clock.is_unhurried and study.n_loosenings < _MAX_LOOSENINGS):
        return True, None
    # A limit that is too tight may have forced an upgrade or one more step of a size, and then binds no more.
    is_lumpy = len(built.upgrades) > 0 or any((kind.steps(rows) > 0).any() for kind, rows in built.sites.items())
    looser = tightener.loosened(found, study.margins, slack_too=is_lumpy and not study.n_loosenings)
    worthwhile = max(study.prepared.options.gap, _WORTH_LOOSENING) * abs(built.cost) / 2
    if looser is None or study.correction_cost(built.estimated_cost) * _given_back(study.margins, looser) <= worthwhile:
        return True, None
    return True, correction(looser, study.failures, looser=True)


def _given_back(margins: Margins, looser: Margins) -> float:
    """The largest share of any one margin."""
    return max(float(np.max(1 - looser.get(limit, 0) / margin)) for limit, margin in margins.items())
