"""What a plan changes in the net itself, as opposed to the plants that it connects."""

from dataclasses import dataclass, field, fields

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.supply import Supply
from pp_derplan.grid.wiring import Element, switched
from pp_derplan.operation.operator import feeder_for
from pp_derplan.options import Options
from pp_derplan.resources.new_lines import no_new_lines, with_new_lines
from pp_derplan.resources.settings import LIFETIME_YEARS, curves_of, no_settings, with_settings
from pp_derplan.resources.switching import no_switching, states_of
from pp_derplan.resources.upgrades import no_upgrades, with_upgrades

#: The tables of a net that offer works.
WORK_OFFERS = ("line_upgrade", "trafo_upgrade", "setting_offer", "switching_offer", "line_candidate")
_COSTS = ["capex", "lifetime_years", "om_percent"]


@dataclass(frozen=True)
class Works:
    """Each table is like that of a plan."""

    upgrades: pd.DataFrame = field(default_factory=no_upgrades)
    settings: pd.DataFrame = field(default_factory=no_settings)
    switching: pd.DataFrame = field(default_factory=no_switching)
    new_lines: pd.DataFrame = field(default_factory=no_new_lines)

    @classmethod
    def of(cls, plan: object) -> "Works":
        """A plan's tables as they stand, unchecked."""
        return cls(*(getattr(plan, each.name) for each in fields(cls)))

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))

    @property
    def costs(self) -> pd.DataFrame:
        """A row for each that is paid for: ``capex``, ``lifetime_years`` and ``om_percent``."""
        defaults = {"lifetime_years": LIFETIME_YEARS, "om_percent": 0}
        rows = [defaults | row for table in vars(self).values() for row in table.filter(_COSTS).to_dict("records")]
        return pd.DataFrame(rows, columns=_COSTS, dtype=float)

    def done_in(self, net: pandapowerNet) -> pandapowerNet:
        """A net with these in place of an applied plan's. It shares the tables that stay with ``net``."""
        changed = with_settings(with_upgrades(net, self.upgrades), self.settings)
        return with_new_lines(switched(changed, states_of(self.switching)), self.new_lines)

    def needed_in(self, net: pandapowerNet) -> "Works":
        """What stands for "nothing built": none of these, unless the net is meshed.

        A plan that switches is radial, and is compared with a radial net: with those openings that cut off no bus.
        """
        if self.switching.empty or (today := Supply(net := before_upgrades(net))).is_radial:
            return Works()
        opened: dict[Element, bool] = {}
        for element, closed in (states := states_of(self.switching)).items():
            if not closed and Supply(switched(net, opened | {element: False})).buses == today.buses:
                opened[element] = False
        return Works(switching=self.switching[[element in opened for element in states]].assign(capex=0.0))

    def feeder(self, net: pandapowerNet, options: Options) -> Feeder:
        return feeder_for(self.done_in(net), options, curves_of(self.settings))
