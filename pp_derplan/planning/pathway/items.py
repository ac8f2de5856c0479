"""What a pathway builds or changes whole: upgrades, new lines, settings and the states of switches."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pp_derplan.model.alternatives import SETTING
from pp_derplan.model.investment import yearly_share
from pp_derplan.planning.pathway.stage_planner import StagePlanner
from pp_derplan.resources.settings import LIFETIME_YEARS

#: The kinds of item that stand for good once they are built.
UPGRADE, NEW_LINE = "upgrade", "new_line"
SWITCHING = "switching"


@dataclass(frozen=True)
class Item:
    kind: str
    #: Of the items of one element, at most one is in force.
    element: Hashable
    option: Hashable = None
    #: Its row of the upgrades, the new lines or the settings on offer.
    row: dict[str, Any] = field(default_factory=dict, compare=False)
    yearly_share: float = field(default=0, compare=False)

    def order(self) -> tuple:
        return self.kind, self.element, self.option

    @property
    def is_permanent(self) -> bool:
        return self.kind in (UPGRADE, NEW_LINE)

    @property
    def priced_as(self) -> str | None:
        """Its kind in ``capex_factors``."""
        return {UPGRADE: self.row.get("element"), NEW_LINE: "line"}.get(self.kind)


def items_of(planner: StagePlanner) -> dict[Item, int | None]:
    """Those that its design chooses, each with its column; and with None, those that its layout has."""
    prepared, found = planner.prepared, dict[Item, int | None]()
    if prepared.remedies is None:
        return found
    rewiring, rows, options = prepared.remedies.rewiring, prepared.alternatives.rows, prepared.options

    def priced(table: pd.DataFrame) -> Iterator[tuple[dict, float]]:
        return zip(table.to_dict("records"), yearly_share(table, options).tolist() if len(table) else [], strict=True)

    lines = {
        row["line"]: Item(NEW_LINE, ("new", row["line"]), None, row, share)
        for row, share in priced(rewiring.lines.assign(candidate=rewiring.lines.index))
    }
    for (row, share), column in zip(priced(rows), planner.investment.upgrades.tolist(), strict=True):
        if row["element"] == SETTING:
            changes = row["changes"]
            element = SETTING, changes[0]["element"], row["element_index"]
            found[Item(SETTING, element, changes[0]["new"], row, share)] = column
        elif row["candidate"] < 0:
            found[lines[row["element_index"]]] = column
        else:
            found[Item(UPGRADE, (row["element"], row["element_index"]), row["candidate"], row, share)] = column
    if planner.layout is not None:
        works = rewiring.works(planner.layout)
        found |= {lines[line]: None for line in works.new_lines.line.tolist()}
        for row, share in priced(works.switching.assign(lifetime_years=LIFETIME_YEARS, om_percent=0)):
            found[Item(SWITCHING, (SWITCHING, row["element"], row["element_index"]), None, row, share)] = None
    return found
