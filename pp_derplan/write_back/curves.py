"""A plan's Q curves as pandapower's ``DERController``.

The curve is noted in the mark of its sgen, and the controllers are made from those marks. So they can be made again
after the net has been renumbered, or saved by ``to_json``, which loses a controller's curve.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.controller.DERController import (
    BaseArea,
    CosphiPCurve,
    DERController,
    PQArea4105,
    QModelCosphiPCurve,
    QModelQVCurve,
    QVCurve,
)

from pp_derplan.errors import InputError, warn
from pp_derplan.grid.marks import mark_added, marks_of, set_cells
from pp_derplan.grid.q_curves import AREA_4105, COS_PHI_POINTS, QCurve, read_curve
from pp_derplan.grid.replays import BEFORE_RUN, before_run
from pp_derplan.grid.sweep import Sweep
from pp_derplan.grid.table import name_rows
from pp_derplan.grid.tap_controls import tap_controllers
from pp_derplan.notes import unsaid
from pp_derplan.options import Options
from pp_derplan.plan.works import Works
from pp_derplan.profiles.elements import PLAN_COLUMN
from pp_derplan.resources.settings import curves_of
from pp_derplan.write_back.drivers import controllers_of
from pp_derplan.write_back.stamps import ZONE

#: A controller rests once Q is within this share of the rated power of its curve. The AC check cannot notice that.
_TOLERANCE = 1e-5
#: The default of ``run_control``.
_MAX_ITER = 30


class _Area4105(BaseArea):
    """The same as ``PQArea4105(2)``, which needs the optional package shapely."""

    def q_flexibility(self, p_pu: pd.Series, vm_pu: pd.Series | None = None) -> np.ndarray:
        return np.outer(AREA_4105 * p_pu * (p_pu <= 1), [-1, 1])


def write_curves(net: pandapowerNet, works: Works, options: Options) -> None:
    """The net has none of an earlier plan's."""
    if not (curves := curves_of(works.settings)):
        return
    with unsaid():
        feeder = works.feeder(net, options)
    sgens = [feeder.supply_element[node][1] for node in feeder.inverters.node]
    if idle := sorted(curves.keys() - sgens):
        warn(f"{name_rows('sgen', idle)}: the Q curve is not written, since the sgen is out of service or unsupplied.")
    if not sgens:
        return
    _stop_rivals(net, sgens)
    damping = Sweep(feeder).damping
    # Each iteration leaves up to 1 − 1 / damping of the way to the curve.
    if damping > 1 and (needed := math.log(_TOLERANCE) / math.log(1 - 1 / damping)) > _MAX_ITER:
        warn(
            f"The Q curves are steep for this net, so their controllers settle slowly. Give runpp or run_timeseries "
            f"max_iter={math.ceil(2 * needed)}."
        )
    rows = before_run(net, "sgen").loc[sgens]
    sn_mva = pd.to_numeric(rows.get("sn_mva", 0 * rows.p_mw))
    for_net = {index: {"q_mvar": q_mvar} for index, q_mvar in net.sgen.q_mvar[sgens].items()}
    for index in rows.index[~(sn_mva > 0)]:
        for_net[index]["sn_mva"] = float(rows.p_mw[index])
    # Q is marked as it stands, since the controller is going to overwrite it.
    set_cells(net, "sgen", for_net, {index: {"curve": curves[index].text, "damping": damping} for index in sgens})
    add_curve_controllers(net)


def sgens_with_curves(net: pandapowerNet) -> list[int]:
    return [index for index, mark in marks_of(net, "sgen").items() if "curve" in mark]


def is_curve_controller(controller: Any) -> bool:
    return isinstance(controller, DERController) and hasattr(controller, PLAN_COLUMN)


def drop_curve_controllers(net: pandapowerNet) -> None:
    net["controller"] = net.controller[~net.controller.object.map(is_curve_controller).astype(bool)].copy()


def add_curve_controllers(net: pandapowerNet) -> None:
    """One for each curve in the sgens' marks, in place of any present. They take P from a replay, if there is one."""
    drop_curve_controllers(net)
    groups = defaultdict(list)
    for index, mark in marks_of(net, "sgen").items():
        if "curve" in mark:
            feed = _feed(net, index)
            groups[mark["curve"], mark["damping"], feed].append(index)
    # A level is never run again, so curves have to settle together with the taps of each.
    levels = np.unique([each for index in tap_controllers(net) for each in np.ravel(net.controller.level[index])])
    for (text, damping, feed), sgens in groups.items():
        error_mva = _TOLERANCE * float(net.sgen.sn_mva[sgens].min()) / damping
        controller = DERController(
            net,
            sgens,
            damping_coef=damping,
            max_p_error=error_mva,
            max_q_error=error_mva,
            level=levels.tolist() if len(levels) > 1 else float(levels.sum()),
            **_models(read_curve(text)),
            **({} if feed is None else _profiles(net.controller.object[feed], sgens)),
            **{PLAN_COLUMN: True},
        )
        mark_added(net, "controller", [controller.index])


def warn_about_overwritten_power(net: pandapowerNet) -> None:
    """For a net without a replay."""
    sgens = set(sgens_with_curves(net))
    writing = {
        index: sgens.intersection(elements)
        for index, controller, elements in controllers_of(net, "sgen")
        if net.controller.in_service[index] and not is_curve_controller(controller)
        if getattr(controller, "variable", None) in ("p_mw", "q_mvar") and sgens.intersection(elements)
    }
    if writing:
        warn(
            f"{name_rows('controller', list(writing))}: in run_timeseries, the plan's DERController overwrites the P "
            f"and Q that this gives {name_rows('sgen', sorted(set().union(*writing.values())))}, and holds P constant. "
            "attach_operation feeds P through it.",
            stacklevel=3,
        )


def _models(curve: QCurve) -> dict[str, Any]:
    if not curve.vm_pu:
        p_pu, cos_phi = COS_PHI_POINTS
        # A negative cos φ absorbs.
        return {"q_model": QModelCosphiPCurve(CosphiPCurve(p_pu, [each if each == 1 else -each for each in cos_phi]))}
    return {"q_model": QModelQVCurve(QVCurve(curve.vm_pu, curve.q)), "pqv_area": _area() if curve.within_area else None}


def _area() -> BaseArea:
    try:
        return PQArea4105(2)
    except ImportError:
        return _Area4105()


def _feed(net: pandapowerNet, sgen: int) -> int | None:
    """The replay's controller of that sgen's P."""
    for index, controller, elements in controllers_of(net, "sgen"):
        if hasattr(controller, BEFORE_RUN) and controller.variable == "p_mw" and sgen in elements:
            return index
    return None


def _profiles(feed: Any, sgens: list[int]) -> dict[str, Any]:
    """That controller has already written the same P, so damping does not slow it."""
    column_of = dict(zip(feed.element_index, feed.profile_name, strict=True))
    zone = {ZONE: getattr(feed, ZONE)} if hasattr(feed, ZONE) else {}
    return {"data_source": feed.data_source, "p_profile": [column_of[index] for index in sgens], **zone}


def _stop_rivals(net: pandapowerNet, sgens: list[int]) -> None:
    """Two ``DERController``s on one sgen would never come to rest."""
    rivals = {
        index: elements
        for index, controller, elements in controllers_of(net, "sgen")
        if isinstance(controller, DERController) and net.controller.in_service[index] and {*elements} & {*sgens}
    }
    if shared := [index for index, elements in rivals.items() if not {*elements} <= {*sgens}]:
        raise InputError(
            f"{name_rows('controller', shared)}: it acts on sgens that get a Q curve, together with others. Give the "
            "others a DERController of their own."
        )
    if rivals:
        set_cells(net, "controller", {index: {"in_service": False} for index in rivals})
        warn(
            f"{name_rows('controller', list(rivals))}: taken out of service, with any profile that it has, since the "
            "plan's Q curve replaces it. attach_operation feeds P through the new one."
        )
