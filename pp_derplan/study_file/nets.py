"""The ``[net]`` table: a file, a built-in name or a SimBench code."""

from collections.abc import Callable
from functools import partial

import pandapower.networks as pn
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, suggestion
from pp_derplan.examples import ieee33_net
from pp_derplan.resources.sites import KINDS
from pp_derplan.study_file.labels import find_rows
from pp_derplan.study_file.net_file import read_net_file
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.sources import Sources

SOURCES = ("file", "builtin", "simbench")
KEYS = (*SOURCES, "open_switches")
#: Only these can be called. pandapower's Kerber nets are left out, since they draw their cables at random.
BUILTIN: dict[str, Callable[[], pandapowerNet]] = {
    "ieee33": ieee33_net,
    "ieee33_weak": partial(ieee33_net, weak=True),
    "case33bw": pn.case33bw,
    "cigre_mv": pn.create_cigre_network_mv,
    "cigre_lv": pn.create_cigre_network_lv,
    "mv_oberrhein": pn.mv_oberrhein,
    "lv_schutterwald": pn.lv_schutterwald,
    "ieee_european_lv_asymmetric": pn.ieee_european_lv_asymmetric,
    "simple_four_bus_system": pn.simple_four_bus_system,
    "simple_mv_open_ring_net": pn.simple_mv_open_ring_net,
}


def read_net(section: Section, sources: Sources) -> pandapowerNet | None:
    """None if it cannot be had; the section's problems then say why."""
    net = None
    with section.collect():
        source = section.one_of(*SOURCES)
        name = section.text(source)
        if source == "file":
            net = read_net_file(sources.locate(name))
        else:
            net = BUILTIN[section.choice(source, BUILTIN)]() if source == "builtin" else _simbench_net(name)
        sources.notes.append(f"Net {name}: {_contents(net)}.")
        if "open_switches" in section:
            net.switch.loc[find_rows(net, "switch", section.values["open_switches"]), "closed"] = False
    return net


def _simbench_net(code: str) -> pandapowerNet:
    try:
        import simbench
    except ImportError:
        raise InputError("SimBench grids need the package simbench. Run: pip install simbench") from None
    if code not in (codes := simbench.collect_all_simbench_codes()):
        examples = ["1-LV-rural1--0-sw", "1-MV-urban--2-sw"]
        raise InputError(f"{code!r} is no SimBench code. {suggestion(code, codes if '-' in code else examples)}")
    return simbench.get_simbench_net(code)


def _contents(net: pandapowerNet) -> str:
    tables = ("bus", "line", "trafo", "trafo3w", "load", "sgen", "storage", *(kind.table for kind in KINDS))
    counts = {name: len(net[name]) for name in tables if isinstance(net.get(name), pd.DataFrame)}
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count)
