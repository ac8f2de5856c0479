"""A plan's sites, upgrades, settings, switching and new lines as GeoJSON (RFC 7946), for a GIS."""

import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.files import write_atomically
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.plan.open_points import OPEN, open_point_table, rewired
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.pathway_words import planned_stages
from pp_derplan.plan.plan import Plan, chosen
from pp_derplan.plan.remedy_words import (
    equipment,
    is_statcom,
    setting_buses,
    setting_text,
    state_text,
    with_reactive_power,
)
from pp_derplan.plan.works import Works
from pp_derplan.plotting.geodata import bus_points, coordinates, in_degrees
from pp_derplan.report.evidence import require_subject
from pp_derplan.resources.kind import LARGEST
from pp_derplan.resources.switching import SWITCHING_COLUMNS
from pp_derplan.resources.upgrade_rows import present_values

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("lv_bus", "hv_bus"), "switch": ("bus",)}


def write_geojson(path: str | os.PathLike[str], net: pandapowerNet, plan: Plan | Pathway) -> None:
    """Write a feature for each site, upgrade, setting, switch and new line: a line's route, and else a point.

    Where the plan switches or lays lines, each of its open points is a feature too. A ``Pathway`` has the features
    of what stands in each stage, with its ``year``, ``last_year`` and ``future``, and whether each ``is_new`` there.
    The net's coordinates must be longitude and latitude, as GeoJSON's are. What has none gets no geometry, with a
    warning.
    """
    require_subject(path, net, plan)
    if reason := why_not_on_earth(net):
        raise InputError(reason)
    features = list(_of_stages(net, plan)) if isinstance(plan, Pathway) else _of_plan(net, plan)
    if lost := [feature["id"] for feature in features if feature["geometry"] is None]:
        warn(f"The net has no coordinates for {', '.join(lost)}. In the GeoJSON, these have no geometry.")
    collection = {"type": "FeatureCollection", "features": features}
    write_atomically(path, json.dumps(collection, ensure_ascii=False, allow_nan=False, indent=1))


def _of_plan(net: pandapowerNet, plan: Plan) -> list[dict[str, Any]]:
    _require_elements(net, plan)
    return [*_sites(net, plan), *_upgrades(net, plan), *_settings(net, plan), *_rewiring(net, plan)]


def _of_stages(net: pandapowerNet, pathway: Pathway) -> Iterator[dict[str, Any]]:
    standing: dict[str | None, list[dict[str, Any]]] = {None: []}
    for stage in planned_stages(pathway):
        before, features = standing.get(stage.future, standing[None]), _of_plan(net, stage.plan)
        for feature in features:
            # What is open today is listed as soon as a stage rewires anything.
            is_old = feature in before or (feature["properties"]["kind"], feature["properties"].get("today")) == (
                "open point",
                OPEN,
            )
            dates = {"year": stage.year, "last_year": stage.last_year, "future": stage.future, "is_new": not is_old}
            yield feature | {"id": f"{stage.label}: {feature['id']}", "properties": feature["properties"] | dates}
        standing[stage.future] = features


def why_not_on_earth(net: pandapowerNet) -> str | None:
    """What keeps the net from GeoJSON, if anything does."""
    if not len(points := bus_points(net)):
        return "net.bus.geo has no coordinates. For GeoJSON, give each bus its longitude and latitude there."
    if in_degrees(net, points):
        return None
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return (
        f"GeoJSON needs longitude and latitude, and net.bus.geo does not look like them: x runs from {west:.7g} to "
        f"{east:.7g}, and y from {south:.7g} to {north:.7g}. If they are projected, convert them with "
        "pandapower.plotting.geo.convert_crs(net, epsg_in=..., epsg_out=4326)."
    )


def _require_elements(net: pandapowerNet, plan: Plan) -> None:
    named = [("bus", bus) for bus in with_reactive_power(plan).column("bus")]
    named += zip(plan.upgrades.element, plan.upgrades.element_index, strict=True)
    Problems(
        f"The plan names {table} {index}, which this net lacks. Give the net that the plan was made for."
        for table, index in dict.fromkeys(named)
        if index not in net[table].index
    ).raise_if_any()


def _sites(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    for kind, rows in with_reactive_power(plan).items():
        names = chosen(plan)[kind]["name"]
        for (candidate, site), statcom in zip(rows.iterrows(), is_statcom(kind, rows), strict=True):
            bus = int(site.bus)
            properties = {
                "kind": "statcom" if statcom else kind.name,
                "name": names.get(candidate),
                "bus": bus,
                "bus_name": net.bus["name"][bus],
                **{LARGEST[unit].removeprefix("max_"): site[column] for unit, column in kind.sizes.items()},
                "q_mvar": site.q_mvar,
            }
            yield _feature(f"{kind.name} {candidate}", coordinates(net.bus, bus), properties)


def _upgrades(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    before = before_upgrades(net)
    for row in plan.upgrades.to_dict("records"):
        table, index = row["element"], row["element_index"]
        properties = {
            "kind": table,
            "name": row["name"],
            "element_index": index,
            "element_name": net[table]["name"][index],
            "today": equipment(table, present_values(before, table, np.array([index]))[index]),
            "becomes": equipment(table, row),
            "length_km": row["length_km"] if table == "line" else None,
            "capex": row["capex"],
            "currency": plan.currency,
        }
        yield _feature(f"{table} {index}", _place(net, table, index), properties)


def _settings(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    for row, bus in zip(plan.settings.itertuples(), setting_buses(net, plan.settings), strict=True):
        properties = {"kind": "setting", "element": row.element, "element_index": row.element_index, "bus": bus}
        properties |= {"today": setting_text(row.element, row.old), "becomes": setting_text(row.element, row.new)}
        properties |= {"capex": row.capex, "currency": plan.currency}
        yield _feature(f"{row.setting} of {row.element} {row.element_index}", coordinates(net.bus, bus), properties)


def _rewiring(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    planned, costs = rewired(net, Works.of(plan)), {"currency": plan.currency}
    for row in plan.new_lines.to_dict("records"):
        properties = {
            "kind": "new line",
            "element_index": row["line"],
            "becomes": equipment("line", row | {"parallel": 1}),
        }
        properties |= {key: row[key] for key in ("name", "from_bus", "to_bus", "closed", "length_km", "capex")}
        yield _feature(f"new line {row['line']}", _place(planned, "line", row["line"]), properties | costs)
    for table, index, closed, capex in plan.switching[SWITCHING_COLUMNS].itertuples(index=False):
        properties = {"kind": "switching", **_named(planned, table, index), "today": state_text(table, not closed)}
        properties |= {"becomes": state_text(table, closed), "capex": capex}
        yield _feature(f"state of {table} {index}", _place(planned, table, index), properties | costs)
    points = open_point_table(net, Works.of(plan))
    for row in points[points.with_plan == OPEN].itertuples():
        table, index = row.element, row.element_index
        properties = {"kind": "open point", **_named(planned, table, index), "today": row.today}
        yield _feature(f"open {table} {index}", _place(planned, table, index), properties)


def _named(net: pandapowerNet, table: str, index: int) -> dict[str, Any]:
    return {"element": table, "element_index": index, "element_name": net[table]["name"][index]}


def _place(net: pandapowerNet, table: str, index: int) -> np.ndarray | None:
    """A line without a route runs straight between its buses, and anything else stands at one of its own."""
    found = (coordinates(net.bus, net[table].at[index, end]) for end in _ENDS[table])
    ends = [points[:1] for points in found if points is not None]
    if table != "line":
        return ends[0] if ends else None
    if (route := coordinates(net.line, index)) is not None and len(route) > 1 and in_degrees(net, route):
        return route
    return np.vstack(ends) if len(ends) == len(_ENDS[table]) else None


def _feature(name: str, points: np.ndarray | None, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = None
    if points is not None:
        shape, where = ("Point", points[0]) if len(points) == 1 else ("LineString", points)
        geometry = {"type": shape, "coordinates": where.tolist()}
    return {
        "type": "Feature",
        "id": name,
        "geometry": geometry,
        "properties": {k: _plain(v) for k, v in properties.items()},
    }


def _plain(value: Any) -> Any:
    """As JSON knows it. A net's names can be of any type."""
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)
