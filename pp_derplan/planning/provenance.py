"""What a plan was made with: the packages' versions, a digest of its inputs, and the sort of its limits."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, astuple
from importlib import metadata
from typing import Any

import numpy as np

from pp_derplan.options import INCIDENTAL_OPTIONS
from pp_derplan.planning.prepared import Prepared
from pp_derplan.resources.kind import FADE, fade_percent

_PACKAGES = ("pp_derplan", "pandapower", "pyomo", "highspy", "numpy", "pandas")
#: Options that cannot change the plan, or do so only through the feeder.
_INCIDENTAL = (*INCIDENTAL_OPTIONS, "run_control")
#: These count only where they are used, so that a study without them keeps its digest.
_ONLY_IF_GIVEN = ("extra_constraints", "demand_charges", "price_escalation_percent")


def provenance(prepared: Prepared) -> dict[str, Any]:
    versions, options = {name: _version(name) for name in _PACKAGES}, prepared.options
    limits = "AC" if options.plans_in_ac else "corrected" if options.enforce_ac else "lossless"
    if options.plans_in_ac and prepared.feeder.is_meshed:
        limits = "linearised"
    return {"versions": versions, "input_sha256": _digest(prepared), "limits": limits}


def joined_provenance(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """That of a net, from those of its islands."""
    digests = "".join(part["input_sha256"] for part in parts)
    # The bounds of the whole are no better founded than those of a meshed island.
    weakest = next((part for part in parts if part["limits"] == "linearised"), parts[0])
    return {**weakest, "input_sha256": hashlib.sha256(digests.encode()).hexdigest()}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _digest(prepared: Prepared) -> str:
    """Of all that the model sees: the feeder, the candidates, the days, the bands, the history and the options."""
    system, formulation = prepared.system, prepared.formulation
    feeder = system.feeder
    arrays = [feeder.parent, feeder.r_pu, feeder.x_pu, feeder.ratio, feeder.slack_vm_pu, feeder.shunt_mva]
    arrays += [feeder.fixed_mva, *astuple(feeder.limits), system.customers.node, formulation.weights]
    arrays += astuple(feeder.loops)
    for one in feeder.regulators:
        arrays += [np.array([one.node, one.bus_node, one.min_vm_pu, one.max_vm_pu, one.stepless]), one.gain, one.z_pu]
    arrays += [array for steps in formulation.span for array in vars(steps).values()]
    arrays += [
        np.nan_to_num(feeder.loads[name]) for name in ("max_delay_hours", "max_flexible_mw") if name in feeder.loads
    ]
    arrays += [own for own in [np.asarray(feeder.loads.get("min_flexible_mw", 0))] if own.any()]
    if prepared.may_add_days or prepared.options.method == "history":
        arrays += [table.to_numpy().sum(axis=1) for table in prepared.recording.profiles._tables().values()]
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<c16").tobytes())
    options = {name: value for name, value in asdict(prepared.options).items() if name not in _INCIDENTAL}
    options = {name: value for name, value in options.items() if value or name not in _ONLY_IF_GIVEN}
    tables = (
        rows if fade_percent(rows).any() else rows.drop(columns=FADE, errors="ignore") for rows in system.sites.values()
    )
    texts = [rows.to_csv(lineterminator="\n") for rows in tables]
    texts += [prepared.alternatives.rows.to_csv(lineterminator="\n")] * bool(len(prepared.alternatives))
    digest.update(repr([texts, list(formulation.days), options]).encode())
    return digest.hexdigest()
