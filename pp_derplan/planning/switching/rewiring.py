"""The switching and the new lines on offer, and the net that each layout makes of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import warn
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.layouts import Layouts, RadialLayout
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.wiring import Element, Wiring, switched
from pp_derplan.model.investment import yearly_share
from pp_derplan.options import Options
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.plan_schema import HISTORY_COSTS
from pp_derplan.plan.works import Works
from pp_derplan.resources import new_lines, switching
from pp_derplan.resources.new_lines import switches_of, with_new_lines
from pp_derplan.resources.settings import LIFETIME_YEARS
from pp_derplan.resources.switching import STATE_OF, as_switching, states_of
from pp_derplan.resources.upgrades import as_upgrades

_SHUNTS = ["c_nf_per_km", "g_us_per_km"]


@dataclass(frozen=True)
class Rewiring:
    #: Without an applied plan.
    net: pandapowerNet
    #: The overnight cost of each change.
    offers: dict[Element, float]
    lines: pd.DataFrame
    options: Options

    @classmethod
    def of(cls, net: pandapowerNet, offers: dict[Element, float], lines: pd.DataFrame, options: Options) -> "Rewiring":
        """Says which offers are of no use."""
        wiring = Wiring(net, offers)
        supplied = [bus for bus, vertex in wiring.vertex_of_bus.items() if vertex in wiring.supplied]
        is_live = lines.from_bus.isin(supplied) & lines.to_bus.isin(supplied)
        if not is_live.all():
            warn(f"{name_rows(new_lines.TABLE, lines.index[~is_live])}: left out, because no slack supplies one end.")
        rewiring = cls(net, offers, lines[is_live], options)
        links = (link for corridor in rewiring.layouts.corridors for link in corridor.links)
        acting = {each for link in links for each in (*link.opened_by, *link.closed_switches)}
        for table in STATE_OF:
            if idle := [index for name, index in offers if name == table and (name, index) not in acting]:
                warn(
                    f"{switching.TABLE}: {name_rows(table, idle)} is left as it stands, because it cannot join or part "
                    "two supplied buses."
                )
        if len(rewiring.lines) and not (offers or options.n_minus_1):
            warn(
                f"{new_lines.TABLE}: a new line would close a loop, so it can only be left open. To let it carry load, "
                "call offer_switching; to let it cover outages, give n_minus_1=True."
            )
        return rewiring

    def __bool__(self) -> bool:
        return bool(self.offers) or len(self.lines) > 0

    @cached_property
    def whole(self) -> pandapowerNet:
        """With all new lines, open."""
        return with_new_lines(self.net, self.lines)

    @cached_property
    def _switches(self) -> list[Element]:
        """Those of the new lines. To close one is to build its line."""
        return [("switch", index) for index in switches_of(self.net, self.lines).tolist()] if len(self.lines) else []

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.whole, {*self.offers, *self._switches})

    @cached_property
    def layouts(self) -> Layouts:
        share = yearly_share(pd.DataFrame({"lifetime_years": [LIFETIME_YEARS], "om_percent": 0}), self.options)[0]
        yearly = {element: share * capex for element, capex in self.offers.items()}
        yearly |= zip(self._switches, (self.lines.capex * yearly_share(self.lines, self.options)).tolist(), strict=True)
        is_charged = self.whole.line.reindex(columns=_SHUNTS).fillna(0).any(axis=1)
        charged = {("line", index) for index in self.whole.line.index[is_charged].tolist()}
        return Layouts(self.wiring, yearly, charged | {("trafo", index) for index in self.net.trafo.index.tolist()})

    def works(self, layout: RadialLayout) -> Works:
        """Its switching, and the new lines that it closes."""
        changed = set(self.layouts.changed(layout))
        states = {
            (table, index): not self.net[table].at[index, STATE_OF[table]]
            for table, index in changed & set(self.offers)
        }
        closed = self.lines[[each in changed for each in self._switches] or slice(0)].assign(closed=True)
        return Works(switching=as_switching(states, self.offers), new_lines=closed)

    def optional_lines(self, layout: RadialLayout) -> pd.DataFrame:
        """The other new lines, where they can be of use when open: in an outage, or by their charging."""
        others = self.lines.drop(self.works(layout).new_lines.index)
        return others[others[_SHUNTS].any(axis=1) | self.options.n_minus_1]

    def net_of(self, layout: RadialLayout) -> pandapowerNet:
        """An optional line is in it without its shunts, so that it does nothing until its upgrade is built."""
        works, optional = self.works(layout), self.optional_lines(layout).assign(**dict.fromkeys(_SHUNTS, 0.0))
        lines = pd.concat([works.new_lines, optional]).sort_index()
        return with_new_lines(switched(self.net, states_of(works.switching)), lines)

    def upgrades_in(self, layout: RadialLayout, upgrades: pd.DataFrame, feeder: Feeder) -> pd.DataFrame:
        """Those of the table that can matter in a layout's feeder, and one for each optional line.

        The candidates of these are below 0, which no table has.
        """
        switchable = {link.element for each in self.layouts.corridors if each.opened for link in each.links}
        idle = set() if self.options.n_minus_1 else switchable - set(feeder.members.element)
        rows = [row for row in upgrades.to_dict("records") if (row["element"], row["element_index"]) not in idle]
        rows += [
            row | {"element": "line", "element_index": row["line"], "candidate": -1 - place, "parallel": 1}
            for place, row in enumerate(self.optional_lines(layout).to_dict("records"))
        ]
        return as_upgrades(rows)

    def completed(self, plan: Plan, layout: RadialLayout) -> Plan:
        """The plan of a layout's net, as one of the net that the user has."""
        works, yearly = self.works(layout), self.layouts.yearly_cost(layout)
        is_new_line = plan.upgrades.candidate < 0
        left_open = self.lines[self.lines.line.isin(plan.upgrades.element_index[is_new_line])]
        return replace(
            plan,
            upgrades=plan.upgrades[~is_new_line],
            switching=works.switching,
            new_lines=pd.concat([works.new_lines, left_open]).sort_index(),
            capex=plan.capex + float(works.costs.capex.sum()),
            investment_cost=plan.investment_cost + yearly,
            lower_bound=plan.lower_bound + yearly,
            upper_bound=plan.upper_bound + yearly,
            history_cost=None if plan.history_cost is None else plan.history_cost + yearly,
            history=plan.history.assign(**(plan.history[HISTORY_COSTS] + yearly)),
        )
