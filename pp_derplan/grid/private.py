"""A copy of a net for pandapower's ``runpp``, so that the user's is not changed."""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
import pandapower as pp
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from scipy.sparse.linalg import MatrixRankWarning

from pp_derplan.errors import Problems
from pp_derplan.grid.injections import INJECTION_TABLES, existing
from pp_derplan.grid.joints import bridge_joints, soften
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.replays import before_run
from pp_derplan.grid.source import read_pf_options
from pp_derplan.grid.table import Table

#: The user's choice of solver is kept. Starting from earlier results is not: one diverged step would spoil the rest.
_SOLVER_OPTIONS = ("algorithm", "max_iteration", "tolerance_mva")


def private_copy(net: pandapowerNet, emptied: Iterable[str] = ()) -> pandapowerNet:
    """Without an applied plan or the rows of the tables ``emptied``, and solvable even with no impedance somewhere."""
    private = before_upgrades(net)
    for name in INJECTION_TABLES:
        private[name] = existing(Table(name, before_run(private, name), Problems())).rows
    # Time series and controllers play no part, and can be far larger than the net.
    private.pop("profiles", None)
    private.pop("output_writer", None)
    for table in (*emptied, "controller"):
        private[table] = net[table].iloc[:0]
    private = copy.deepcopy(private)
    given = net.get("user_pf_options") or {}
    solver = {name: given[name] for name in _SOLVER_OPTIONS if name in given}
    private.user_pf_options = asdict(read_pf_options(net, Problems())) | solver
    if private.user_pf_options["voltage_depend_loads"]:
        # As a default, runpp drops this where no load depends on the voltage. As a user's option it does not, and then
        # searches all loads for each bus: ten seconds for a power flow of 5,000 buses.
        del private.user_pf_options["voltage_depend_loads"]
    bridge_joints(private)
    soften(private)
    return private


def converges(net: pandapowerNet) -> bool:
    # Newton's iteration overflows, or meets a singular matrix, on a step that has no solution.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", MatrixRankWarning)
        try:
            pp.runpp(net, numba=False)
        except LoadflowNotConverged:
            return False
    return True
