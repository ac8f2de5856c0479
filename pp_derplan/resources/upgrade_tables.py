"""Offers upgrades of lines and transformers, as rows of ``net.line_upgrade`` and ``net.trafo_upgrade``."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of
from pp_derplan.errors import InputError, Problems
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.references import store
from pp_derplan.grid.table import Table, require_net
from pp_derplan.resources.table import Numbers, new_index, spread
from pp_derplan.resources.upgrade_rows import COSTS, checked_offers, resolved

Texts = str | Iterable[str | None] | None


def create_line_upgrades(
    net: pandapowerNet,
    lines: Iterable[int],
    *,
    capex_per_km: Numbers,
    std_type: Texts = None,
    parallel: Numbers | None = None,
    r_ohm_per_km: Numbers | None = None,
    x_ohm_per_km: Numbers | None = None,
    c_nf_per_km: Numbers | None = None,
    max_i_ka: Numbers | None = None,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 40,
    om_percent: Numbers = 0,
    name: Texts = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.line_upgrade`` for each line, and return the new indices.

    Each value is one for all lines, or one for each in the order of ``lines``. A row says what its line becomes: first
    the values of ``std_type``, then those given, and the others stay. So ``parallel=2`` lays a twin beside a single
    cable. Of the rows of one line at most one is built. It costs ``capex_per_km`` of the line's length plus
    ``fixed_capex`` overnight, and ``om_percent`` of that each year.
    """
    values = dict(locals())
    return _create(values.pop("net"), "line", values.pop("lines"), values)


def create_trafo_upgrades(
    net: pandapowerNet,
    trafos: Iterable[int],
    *,
    capex: Numbers,
    std_type: Texts = None,
    parallel: Numbers | None = None,
    vm_band_pu: tuple[float, float] | Iterable[tuple[float, float] | None] | None = None,
    tap_min: Numbers | None = None,
    tap_max: Numbers | None = None,
    tap_step_percent: Numbers | None = None,
    keep_ratio: bool | Iterable[bool | None] | None = None,
    lifetime_years: Numbers = 35,
    om_percent: Numbers = 0,
    name: Texts = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.trafo_upgrade`` for each two-winding transformer, and return the new indices.

    The rows work as those of ``create_line_upgrades`` do, and cost ``capex`` overnight. ``vm_band_pu=(low, high)``
    makes a regulated transformer: a ``DiscreteTapControl`` holds its low-voltage bus in that band, in place of any
    controller that it has. Its taps reach from ``tap_min`` to ``tap_max`` around 0, in steps of ``tap_step_percent``;
    by default from -4 to 4, and 2.5 %. The table has the band as ``vm_lower_pu`` and ``vm_upper_pu``.

    A new ``std_type`` keeps the transformer's phase shift and the effect of its tap. ``keep_ratio`` says whether it
    keeps the rated voltages too. By default it does if it is larger and has the ratio of the buses.
    """
    values = dict(locals())
    values |= band_edges(values.pop("vm_band_pu"))
    return _create(values.pop("net"), "trafo", values.pop("trafos"), values)


def band_edges(band: Any) -> dict[str, Any]:
    """The two columns for one ``vm_band_pu``, or for a list of them."""

    def pair(one: Any) -> list[Any]:
        if one is None:
            return [None, None]
        if not pd.api.types.is_list_like(one) or isinstance(one, Mapping | set) or len(edges := list(one)) != 2:
            raise InputError(f"trafo_upgrade: vm_band_pu is {one!r}. Give (low, high), such as (0.98, 1.02).")
        return edges

    if pd.api.types.is_list_like(band) and any(map(pd.api.types.is_list_like, band := list(band))):
        low, high = zip(*map(pair, band), strict=True)
    else:
        low, high = pair(band)
    return {"vm_lower_pu": low, "vm_upper_pu": high}


def _create(net: pandapowerNet, element: str, elements: Iterable[int], values: Mapping[str, Any]) -> np.ndarray:
    require_net(net)
    name, problems = f"{element}_upgrade", Problems()
    indices = indices_of(net, element, elements, f"{element}s")
    existing = Table.of(net, name, problems).rows
    index = new_index(existing, len(indices))
    columns = spread(name, {element: indices, **values}, len(index), (element, f"{element}s"))
    given = Table(name, pd.DataFrame(columns, index=index, dtype=object), problems)
    resolved(before_upgrades(net), element, given)
    problems.raise_if_any()
    rows = checked_offers(net, element, given)
    if len(existing):
        # A table typed by hand may lack optional columns, which joining it with full rows would fill with NaN.
        defaults = {key: float(value) for key, value in COSTS[element].items() if value is not None}
        lacking = {key: value for key, value in {**defaults, "in_service": True}.items() if key not in existing}
        rows = pd.concat([existing.assign(**lacking).dropna(axis=1, how="all"), rows])[
            list(dict.fromkeys([*rows, *existing]))
        ]
    store(net, name, rows)
    return index.to_numpy()
