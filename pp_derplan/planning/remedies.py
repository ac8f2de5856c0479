"""All that a net has on offer, read and checked."""

from dataclasses import dataclass

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import NotRadialError, Problems
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.notes import unsaid
from pp_derplan.operation.operator import feeder_for
from pp_derplan.options import Options
from pp_derplan.planning.offered_settings import without_curves
from pp_derplan.planning.switching.rewiring import Rewiring
from pp_derplan.resources.new_lines import no_new_lines, read_line_candidates
from pp_derplan.resources.setting_offers import read_setting_offers
from pp_derplan.resources.sites import Sites, read_candidates
from pp_derplan.resources.switching import read_switching_offers
from pp_derplan.resources.upgrades import read_upgrades


@dataclass(frozen=True)
class Remedies:
    candidates: Sites
    upgrades: pd.DataFrame
    settings: pd.DataFrame
    rewiring: Rewiring

    def net_of(self, layout: RadialLayout | None) -> pandapowerNet:
        """Without a layout, the net as it is switched."""
        return self.rewiring.net if layout is None else self.rewiring.net_of(layout)

    def feeder(self, layout: RadialLayout | None) -> Feeder:
        return feeder_for(
            self.net_of(layout), self.rewiring.options, without_curves(self.settings), radial=layout is not None
        )

    @property
    def first_layout(self) -> RadialLayout | None:
        return self.rewiring.layouts.cheapest() if self.rewiring else None


def read_remedies(net: pandapowerNet, options: Options) -> tuple[Remedies, Feeder]:
    """With the feeder of the first layout. Raises one ``InputError`` with every problem in the net and its tables."""
    problems, upgrades, settings, offers, lines = Problems(), None, None, None, None
    with problems.collect():
        upgrades = read_upgrades(net)
    with problems.collect():
        settings = read_setting_offers(net)
    with problems.collect():
        offers = read_switching_offers(net)
    with problems.collect():
        lines = read_line_candidates(net)
    with problems.collect():
        has_no_others = all(rows is not None and not len(rows) for rows in (upgrades, settings, offers, lines))
        candidates = read_candidates(net, required=has_no_others)
    curves = None if settings is None else without_curves(settings)
    has_lines = lines is not None and len(lines) > 0
    with problems.collect():
        try:
            # Open points and new lines are chosen among radial layouts.
            feeder = feeder_for(net, options, curves, radial=bool(offers) or has_lines)
        except NotRadialError as error:
            if not offers:
                for_lines = ["New lines are planned for a radial net. Let offer_switching open its loops."]
                raise NotRadialError(error.problems + for_lines * has_lines) from None
            feeder = None
    problems.raise_if_any()
    assert upgrades is not None and settings is not None and offers is not None and lines is not None
    before = before_upgrades(net)
    is_offered = offers or len(lines)
    rewiring = (
        Rewiring.of(before, offers, lines, options) if is_offered else Rewiring(before, {}, no_new_lines(), options)
    )
    remedies = Remedies(candidates, upgrades, settings, rewiring)
    if feeder is None:
        return remedies, remedies.feeder(remedies.first_layout)
    with unsaid():
        return remedies, remedies.feeder(remedies.first_layout) if len(rewiring.lines) else feeder
