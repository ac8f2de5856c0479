"""A study with only some of its remedies on offer."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from pp_derplan.batch.case import Inputs
from pp_derplan.plan.works import WORK_OFFERS
from pp_derplan.resources.sites import KINDS
from pp_derplan.resources.storage import create_storage_candidate
from pp_derplan.resources.switching import TABLE as SWITCHING_OFFERS
from pp_derplan.resources.switching import needs_switching


def offering(inputs: Inputs, tables: Mapping[str, pd.DataFrame]) -> Inputs:
    """These tables, by their names in the net, take the place of all that it offers.

    With no tables it is the study of building nothing, which is free of any target and extra constraint. A meshed
    net keeps its offer of switching, without which it cannot be planned.
    """
    net = copy.copy(inputs.net)
    for name in (*(kind.table for kind in KINDS), *WORK_OFFERS):
        if name != SWITCHING_OFFERS or not needs_switching(inputs.net):
            net.pop(name, None)
    net.update(tables)
    if tables:
        return inputs.on(net)
    # A net without any candidate is refused, so it gets one without a size.
    slacks = pd.concat([net.ext_grid, net.gen[net.gen.slack.eq(True)]][: 1 + bool(len(net.gen))])
    for bus in slacks.bus[slacks.in_service.astype(bool)].unique():
        create_storage_candidate(net, int(bus), max_p_mw=0, max_e_mwh=0, capex_per_mwh=0)
    nothing = {"max_pv_sites": 0, "max_storage_sites": 0, "min_autonomy_percent": None, "extra_constraints": None}
    return replace(inputs, net=net, options={**inputs.options, **nothing})
