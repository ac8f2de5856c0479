"""A digest of a case's inputs that depends on their values alone, and so is the same in every process."""

import hashlib
from collections.abc import Iterator, Mapping, Set
from dataclasses import asdict, replace
from numbers import Real

import numpy as np
import pandas as pd

from pp_derplan.batch.case import Inputs
from pp_derplan.grid.references import without_tags
from pp_derplan.grid.tap_controls import tap_controllers
from pp_derplan.options import INCIDENTAL_OPTIONS, NEUTRAL, read_options
from pp_derplan.planning.pathway.stages import Stage, stages_of
from pp_derplan.planning.prepared import as_uncertainty
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.periods import Periods
from pp_derplan.uncertainty import storage

#: The columns that earlier releases lack in these tables, with the values that they took.
_WIDENED = ("pv_candidate", "storage_candidate", "flexible_load")
_AT_FIRST = {"min_power_factor": 1, "q_at_night": False, "min_p_mw": 0, "fade_percent_per_year": 0}
#: How the entries of a net begin that a power flow leaves behind.
_RESULTS = ("res_", "_", "converged", "OPF_converged")


def input_digest(inputs: Inputs) -> str:
    """Raises ``InputError`` for bad options."""
    if not inputs.pathway:
        return _digest_with(inputs, _options(inputs))
    stages = [_described(stage, inputs) for stage in stages_of(inputs.pathway)]
    return _digest_with(inputs, _options(inputs) | {"stages": stages})


def _described(stage: Stage, inputs: Inputs) -> list:
    outlook = stage.outlook
    own = outlook.profiles and _digest_with(
        replace(inputs, uncertainty=as_uncertainty(outlook.profiles)), _options(inputs)
    )
    return [replace(stage, before=None, outlook=replace(outlook, profiles=None)), own]


def former_digests(inputs: Inputs) -> Iterator[str]:
    """Those of results from releases that lacked an option. They stay valid unless it is asked for by name."""
    options, net = _options(inputs), inputs.net
    is_history = options["method"] == "history"
    has_levels = any(len(net.get(table, ())) for table in ("storage_candidate", "flexible_load"))
    if inputs.pathway:
        return
    if options.pop("storage_cycle") != "day" and ("storage_cycle" in inputs.options or (is_history and has_levels)):
        return
    yield _digest_with(inputs, options)
    del options["hold_to_history"]
    if not (inputs.options.get("hold_to_history") or is_history):
        yield _digest(inputs, storage.values_of(inputs.uncertainty), options)


def _digest_with(inputs: Inputs, options: Mapping) -> str:
    uncertainty = storage.values_of(inputs.uncertainty)
    if options["method"] == "history" or options["hold_to_history"]:
        history = inputs.uncertainty.history
        uncertainty["history"] = None if history is None else history._tables()
        if history is not None and options["method"] == "history" and options.get("peak_price_per_mw"):
            uncertainty |= _billed(history, options.get("peak_period", "year"))
        if history is not None and options["method"] == "history" and options.get("demand_charges"):
            metered = history._metered or history
            clock, step = metered._calendar.local_times(metered.index), metered._calendar.step
            uncertainty["charged"] = [metered._tables(), clock, str(step)]
    return _digest(inputs, uncertainty, options)


def _billed(history: Profiles, period: object) -> dict[str, object]:
    """What else a demand charge depends on. Results stay valid where that is single steps in calendar periods."""
    metered = history._metered or history
    of_step, window_steps = (
        Periods.of(metered, str(period)).of_step,
        metered._calendar.window_steps(metered.steps_per_day),
    )
    of_day = pd.factorize(metered.dates.to_period("Y" if period == "year" else "M"))[0]
    is_plain = metered is history and window_steps == 1 and (of_step == of_day[:, None]).all()
    return {} if is_plain else {"billed": [metered._tables(), of_step, window_steps]}


def _options(inputs: Inputs) -> dict[str, object]:
    options = {
        name: value for name, value in asdict(read_options(inputs.options)).items() if name not in INCIDENTAL_OPTIONS
    }
    # Stored results that know no run_control stay valid wherever no tap controller is run.
    if options.pop("run_control") and tap_controllers(inputs.net):
        options["run_control"] = True
    return {name: value for name, value in options.items() if name not in NEUTRAL or value != NEUTRAL[name]}


def _digest(inputs: Inputs, uncertainty: Mapping, options: Mapping) -> str:
    net = {name: entry for name, entry in without_tags(inputs.net).items() if not name.startswith(_RESULTS)}
    for table in (name for name in _WIDENED if isinstance(net.get(name), pd.DataFrame)):
        unused = [name for name, value in _AT_FIRST.items() if name in net[table] and (net[table][name] == value).all()]
        net[table] = net[table].drop(columns=unused)
    digest = hashlib.sha256()
    for piece in _pieces([net, uncertainty, options], ()):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: object, parents: tuple[int, ...]) -> Iterator[bytes]:
    """Pickles would not do: they differ with memory layout, with shared strings and with the order of sets."""
    if isinstance(value, Real):
        yield repr(float(value)).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from (repr(value.shape).encode(), value.astype("<f8").tobytes())
    elif id(value) in parents:
        yield b"cycle"
    elif (parts := _parts(value)) is None:
        yield repr(value).encode()
    else:
        yield f"{len(parts)} parts".encode()
        for part in parts:
            yield from _pieces(part, (*parents, id(value)))


def _parts(value: object) -> list | None:
    if isinstance(value, pd.DataFrame):
        return [value.index, {name: column.to_numpy() for name, column in value.items()}] if len(value) else []
    if isinstance(value, pd.Series):
        return [value.index, value.to_numpy()]
    if isinstance(value, pd.Index):
        return [value.astype("int64").to_numpy() if isinstance(value, pd.DatetimeIndex) else value.to_numpy()]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, Set):
        return sorted(value, key=str)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, list | tuple):
        return list(value)
    if hasattr(value, "__dict__") and value is not pd.NA and not isinstance(value, type):
        return [type(value).__name__, vars(value)]
    return None
