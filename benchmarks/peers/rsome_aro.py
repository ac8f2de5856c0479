"""Method ``aro`` by RSOME's linear decision rules, which give an upper bound on the cost and no lower one.

It leaves out the network, so all candidates of a kind are alike and none is sited; load shedding; and the moves to less
load or more sun, which never cost more here. RSOME's default solver is SciPy's HiGHS, to which it passes no gap.

Each step's rules are affine in that step's total load and sun; rules over the whole day are far slower to solve.
A limit then spans two steps at most, so for budgets of two or more a box of the total load stands in for the set
exactly. That spares each limit a dual for every load and step.
"""

from typing import Any

import numpy as np
import pandapower as pp
from rsome import ro

import pp_derplan as dp
from peers import DAYS_PER_YEAR, yearly_share


def solve(net: pp.pandapowerNet, uncertainty: dp.Uncertainty, options: dict[str, Any], merged: bool) -> dict[str, Any]:
    """``merged`` operates all sites of a kind as one plant, and not each by rules of its own."""
    model, days = ro.Model(), uncertainty.days
    n_steps, hours = days.steps_per_day, days.step_hours
    load, sun = uncertainty.load_band, uncertainty.pv_band
    raised, extra_mw, dimmed = model.rvar(load.mean.shape), model.rvar(n_steps), model.rvar(n_steps)
    headroom_mw = (load.high - load.mean).to_numpy()
    sun_set = dimmed >= 0, dimmed <= 1, dimmed.sum() <= options["pv_budget"]
    by_load = raised >= 0, raised <= 1, raised.sum(axis=0) <= options["load_budget"]
    budgeted = *sun_set, *by_load, extra_mw == (headroom_mw * raised).sum(axis=1)
    box = *sun_set, extra_mw >= 0, extra_mw <= headroom_mw.sum(axis=1)
    sun_pu = sun.mean.to_numpy()[:, 0] - (sun.mean - sun.low).to_numpy()[:, 0] * dimmed

    def rule() -> Any:
        decision = model.ldr(n_steps)
        for step in range(n_steps):
            decision[step].adapt(extra_mw[step])
            decision[step].adapt(dimmed[step])
        return decision

    def plants(most: int) -> list[Any]:
        """How many sites each plant stands for."""
        counts = [model.dvar(vtype="I") for _ in range(1 if merged else most)]
        model.st(bound for count in counts for bound in (count >= 0, count <= (most if merged else 1)))
        return counts

    rows: list[Any] = []
    imported, investment, operation = load.mean.sum(axis=1).to_numpy() + extra_mw, 0, 0
    pv, share = net.pv_candidate.iloc[0], yearly_share(net.pv_candidate).iloc[0]
    for sites in plants(options["max_pv_sites"]):
        size_mw, output = model.dvar(), rule()
        model.st(size_mw <= pv.max_p_mw * sites)
        rows += [output >= 0, output <= sun_pu * size_mw]
        investment += share * (pv.fixed_capex * sites + pv.capex_per_mw * size_mw)
        operation += pv.op_cost_per_mwh * output.sum()
        imported = imported - output

    battery, share = net.storage_candidate.iloc[0], yearly_share(net.storage_candidate).iloc[0]
    gain_of_levels = (np.eye(n_steps) - np.roll(np.eye(n_steps), 1, axis=0)) / hours
    for sites in plants(options["max_storage_sites"]):
        size_mwh, size_mw, stored, discharge = model.dvar(), model.dvar(), rule(), rule()
        drawn = discharge * (100 / battery.discharge_efficiency_percent)
        charge = (gain_of_levels @ stored + drawn) * (100 / battery.charge_efficiency_percent)
        model.st(size_mwh <= battery.max_e_mwh * sites, size_mw <= battery.max_p_mw * sites)
        rows += [charge >= 0, discharge >= 0, charge + discharge <= size_mw]
        rows += [stored >= battery.min_soc_percent / 100 * size_mwh, stored <= battery.max_soc_percent / 100 * size_mwh]
        overnight = battery.fixed_capex * sites + battery.capex_per_mwh * size_mwh + battery.capex_per_mw * size_mw
        investment += share * overnight
        operation += battery.op_cost_per_mwh * discharge.sum()
        imported = imported + charge - discharge

    price = uncertainty.probabilities.to_numpy() @ days.price_per_mwh.to_numpy().reshape(-1, n_steps)
    model.minmax(investment + DAYS_PER_YEAR * hours * (operation + price @ imported), budgeted)
    rows += [imported >= net.ext_grid.min_p_mw.iloc[0], imported <= net.ext_grid.max_p_mw.iloc[0]]
    model.st(row.forall(box) for row in rows)
    model.solve(display=False)
    return {"cost": float(model.get()), "status": "upper bound", "note": "No network; linear decision rules"}
