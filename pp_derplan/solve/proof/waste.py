"""Makes a linear programme an upper bound for an operation in which rivals exclude each other.

Take any solution that charges and discharges at once, and lower both, in the proportion that leaves the stored energy
alone, until one is zero. That operation is exclusive, and differs only in that the battery draws less: by the energy
that the overlap wasted. Name one of each pair the *loser*. The overlap is no larger than the loser, so

    0 <= waste <= doubt × loser,

where the doubt is 1 − η for charging and 1 / η − 1 for discharging, with η the round trip's efficiency. The programme
is made to allow for the whole of that range: in every limit that a lower draw strains, in the caps on export, and in
the cost where exporting is paid for. Each of its solutions then yields an exclusive one that is feasible and no dearer,
in any case and whichever losers were named. It is exact where the losers idle, or a lower draw does no harm.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program, membership
from pp_derplan.solve.proof.subproblem import Subproblem


def doubts(part: Subproblem, losers: np.ndarray) -> np.ndarray:
    """For each column, the most waste that a unit of it can hide. ``losers`` is a mask of the columns."""
    tableau, rivals = part.tableau, part.tableau.rivals
    own = abs(tableau.matrix[np.flatnonzero((tableau.rows.unit >= 0) & ~tableau.rows.relaxing)]).sum(axis=0)
    # Raising each of a pair by the other's weight in their own rows leaves those rows alone.
    amounts = own[rivals[:, ::-1]]
    wasted = (amounts * tableau.columns.draw.real[rivals]).sum(axis=1, keepdims=True)
    doubt = np.zeros(len(losers))
    doubt[rivals] = np.maximum(wasted, 0) / amounts * (part.program.upper[rivals] > 0).all(axis=1, keepdims=True)
    return doubt * losers


def strained_by_waste(part: Subproblem, limits: sparse.csr_array, doubt: np.ndarray) -> sparse.csr_array:
    """The network's rows [limit, column], with the room that a lower draw may take."""
    per_draw = np.divide(doubt, part.tableau.columns.draw.real, out=np.zeros(len(doubt)), where=doubt > 0)
    return (limits + (limits @ sparse.diags_array(-per_draw)).maximum(0)).tocsr()


def trading_waste(part: Subproblem, doubt: np.ndarray) -> Program:
    """The part's programme, with the waste able to leave through the substation and paid for if that costs."""
    program, columns, n_balances = part.program, part.tableau.columns, part.tableau.n_balances
    draw = columns.draw.real
    by_balance = membership(columns.balance, n_balances)
    export_cost = by_balance @ np.where(part.traders & (draw > 0), np.maximum(program.cost, 0), 0)
    builder = Builder()
    decisions = builder.add_program(replace(program, cost=program.cost + doubt * export_cost[columns.balance]))
    most_sent = np.zeros(len(draw))
    most_sent[part.traders] = np.where(draw > 0, program.upper, -program.lower)[part.traders]
    room = by_balance @ most_sent
    capped = np.flatnonzero(np.isfinite(room) & (by_balance @ doubt > 0))
    sent = by_balance[capped] @ sparse.diags_array(doubt + draw * part.traders)
    builder.add_rows(-np.inf, room[capped], (sent, decisions))
    feed_in = part.tableau.matrix[part.tableau.tariff_rows]
    feed_in = feed_in[np.flatnonzero(feed_in @ (part.traders & (draw > 0)) > 0)]
    if feed_in.shape[0] and doubt.any():
        builder.add_rows(
            -np.inf,
            0,
            (feed_in + by_balance @ sparse.diags_array(doubt + np.minimum(draw, 0) * part.traders), decisions),
        )
    return builder.build()
