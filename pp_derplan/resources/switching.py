"""Offers the normal state of switches and lines, as rows of ``net.switching_offer``."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of
from pp_derplan.errors import InputError, Problems
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.references import store
from pp_derplan.grid.supply import Supply
from pp_derplan.grid.table import Table, require_net
from pp_derplan.grid.wiring import Element, Link, States, Wiring
from pp_derplan.notes import unsaid
from pp_derplan.resources.table import Numbers, new_index, spread

TABLE = "switching_offer"
SWITCHING_COLUMNS = ["element", "element_index", "closed", "capex"]
#: For each table that can be switched, the column of its state.
STATE_OF = {"switch": "closed", "line": "in_service"}


def offer_switching(
    net: pandapowerNet,
    *,
    switches: Iterable[int] | None = None,
    lines: Iterable[int] | None = None,
    capex: Numbers = 0,
    name: str | None = None,
    in_service: bool = True,
) -> np.ndarray:
    """Let the plan choose the normal state of some ``switches``, and of ``lines`` by their ``in_service``.

    With neither given, that is every switch of a line and every open coupler. The net stays radial, and the same buses
    are supplied. Each change costs ``capex``, so moving an open point costs it twice: one value for all, or one for
    each switch and then each line. Returns the new indices of ``net.switching_offer``.
    """
    require_net(net)
    before, problems = before_upgrades(net), Problems()
    if switches is None and lines is None:
        table = before.switch
        switches = table.index[(table.et == "l") | ((table.et == "b") & ~table.closed.astype(bool))]
    elements = [
        (table, index)
        for table, argument, given in (("switch", "switches", switches), ("line", "lines", lines))
        for index in ([] if given is None else indices_of(before, table, given, argument))
    ]
    if not elements:
        raise InputError(f"{TABLE}: there is no switch to offer. Name switches, or lines to be switched by in_service.")
    present = Table.of(net, TABLE, problems).rows
    index = new_index(present, len(elements))
    cells = spread(TABLE, {"capex": capex, "name": name, "in_service": in_service}, len(index), ("one", "elements"))
    cells |= dict(zip(("element", "element_index"), map(list, zip(*elements, strict=True)), strict=True))
    records = [*present.to_dict("records"), *pd.DataFrame(cells, dtype=object).to_dict("records")]
    records = [{"capex": 0, "in_service": True} | record for record in records]
    given = pd.DataFrame(records, [*present.index, *index], dtype=object)
    rows = _checked(before, Table(TABLE, given, problems))
    problems.raise_if_any()
    store(net, TABLE, rows.join(present.drop(columns=rows.columns, errors="ignore")))
    return index.to_numpy()


def read_switching_offers(net: pandapowerNet) -> dict[Element, float]:
    """What a change of each costs."""
    net, problems = before_upgrades(net), Problems()
    rows = _checked(net, Table.of(net, TABLE, problems).in_service())
    problems.raise_if_any()
    return dict(zip(zip(rows.element, rows.element_index.tolist(), strict=True), rows.capex.tolist(), strict=True))


def open_points(net: pandapowerNet, also: Iterable[Element] = ()) -> list[Link]:
    """The lines, transformers and couplers that are open between two supplied buses.

    A line out of service counts only if it is on offer, or among ``also``. What is wrong with the offers is not
    reported here, but where they are planned with.
    """
    with unsaid():
        rows = checked_elements(net, Table.of(net, TABLE, Problems()).in_service())
    offered = [*zip(rows.element, rows.element_index.tolist(), strict=True), *also]
    wiring = Wiring(net, {element for element in offered if element[0] == "line"})
    return [link for link in wiring.live_links if not link.is_closed]


def needs_switching(net: pandapowerNet) -> bool:
    """Whether the net is meshed, and has an offer that may open it."""
    return isinstance(net.get(TABLE), pd.DataFrame) and not Supply(before_upgrades(net)).is_radial


def checked_elements(net: pandapowerNet, table: Table) -> pd.DataFrame:
    """The columns ``element`` and ``element_index``. The index is -1 where a problem has been reported."""
    element = table.labels("element")
    table.report(~np.isin(element.astype(str), list(STATE_OF)), "element is not 'switch' or 'line'. Correct it.")
    rows = pd.DataFrame({"element": element, "element_index": -1}, table.index)
    for name in STATE_OF:
        if len(own := table.where(element == name)):
            rows.loc[own.index, "element_index"] = own.references("element_index", net[name].index, name)
    return rows


def _checked(net: pandapowerNet, table: Table) -> pd.DataFrame:
    rows = checked_elements(net, table).assign(
        capex=table.numbers("capex", default=0, at_least=0),
        name=table.labels("name"),
        in_service=table.flags("in_service", default=True),
    )
    is_repeated = rows.duplicated(["element", "element_index", "in_service"]) & (rows.element_index >= 0)
    table.report((is_repeated & rows.in_service).to_numpy(), "that element is on offer already. Offer it once.")
    return rows


def as_switching(states: States, capex: Mapping[Element, float]) -> pd.DataFrame:
    """A table like ``Plan.switching``."""
    changed = sorted(states)
    columns = [name for name, _ in changed], [k for _, k in changed], [states[each] for each in changed]
    cells = zip(SWITCHING_COLUMNS, (*columns, [capex[each] for each in changed]), strict=True)
    return pd.DataFrame(dict(cells)).astype(dict(zip(SWITCHING_COLUMNS, (object, np.int64, bool, float), strict=True)))


def no_switching() -> pd.DataFrame:
    return as_switching({}, {})


def states_of(switching: pd.DataFrame) -> dict[Element, bool]:
    elements = zip(switching.element, switching.element_index.tolist(), strict=True)
    return dict(zip(elements, switching.closed.tolist(), strict=True))
