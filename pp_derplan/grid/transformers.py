"""Two- and three-winding transformers as two-ports in per unit, by the equations of ``runpp``."""

import math
from dataclasses import dataclass

import numpy as np

from pp_derplan.grid.branches import STAR, TwoPort, ends, own_loading_percent, two_ports
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table
from pp_derplan.grid.taps import Taps, refuse_shared_characteristics

WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Terminal:
    """One side of each transformer of a table."""

    side: str
    bus: np.ndarray
    rated_kv: np.ndarray
    tap_factor: np.ndarray
    #: The power that loads it to 100 % at its rated voltage.
    capacity_mva: np.ndarray | float


def read_transformers(source: Source) -> list[TwoPort]:
    ports = []
    for name in ("trafo", "trafo3w"):
        if len(trafos := source.table(name).in_service()):
            refuse_shared_characteristics(trafos)
            ports += _ports(source, trafos)
    return ports


def ports_at_positions(source: Source, trafo: Table, tap_pos: np.ndarray) -> list[TwoPort]:
    """The two-ports of one transformer, each at every position in turn."""
    rows = trafo.rows.iloc[np.zeros(len(tap_pos), dtype=int)].reset_index(drop=True).assign(tap_pos=tap_pos)
    return _ports(source, Table(trafo.name, rows, source.problems))


def _ports(source: Source, trafos: Table) -> list[TwoPort]:
    return _two_windings(source, trafos) if trafos.name == "trafo" else _three_windings(source, trafos)


def _two_windings(source: Source, trafos: Table) -> list[TwoPort]:
    taps = Taps(source, trafos)
    sn_mva, parallel = trafos.numbers("sn_mva", above=0), trafos.numbers("parallel", default=1, above=0)
    capacity_mva = sn_mva * parallel * trafos.numbers("df", default=1, above=0)
    hv, lv = (
        _Terminal(
            side,
            source.bus(trafos, f"{side}_bus"),
            trafos.numbers(f"vn_{side}_kv", above=0),
            taps.factor(side) * taps.factor(side, "tap2"),
            capacity_mva,
        )
        for side in ("hv", "lv")
    )
    z_pu = _short_circuit_pu(trafos, taps, "") / (sn_mva * parallel)
    magnetising_mva = _magnetising_mva(trafos, sn_mva) * parallel
    first_z_pu = _hv_leakage_pu(source, trafos, z_pu, magnetising_mva)
    pi = _as_pi(source, z_pu, first_z_pu, magnetising_mva)
    return _as_two_ports(source, trafos, (hv, lv), pi, trafos.numbers("shift_degree", default=0))


def _three_windings(source: Source, trafos: Table) -> list[TwoPort]:
    """Three windings for each, which meet at a star point on the voltage level of the HV bus."""
    taps = Taps(source, trafos)
    sn_mva = {side: trafos.numbers(f"sn_{side}_mva", above=0) for side in WINDINGS}
    z_pu = _star_impedances_pu(trafos, taps, sn_mva)
    loss_side = trafos.labels("loss_side") if "loss_side" in trafos.rows else source.options.trafo3w_losses
    windings = []
    for side in WINDINGS:
        outer, star = _winding_terminals(source, trafos, taps, side, sn_mva[side])
        magnetising_mva = np.where(loss_side == side, _magnetising_mva(trafos, sn_mva[side]), 0)
        pi = _as_pi(source, z_pu[side], z_pu[side] / 2, magnetising_mva)
        shift_degree = 0 if side == "hv" else trafos.numbers(f"shift_{side}_degree", default=0)
        windings += _as_two_ports(source, trafos, (outer, star) if side == "hv" else (star, outer), pi, shift_degree)
    return windings


def read_star_shunts(source: Source) -> dict[int, complex]:
    """The magnetising power at each star point, where the option ``trafo3w_losses`` puts it there."""
    if source.options.trafo3w_losses != "star":
        return {}
    trafos = source.table("trafo3w").in_service()
    to_rated = source.vn_kv(source.bus(trafos, "hv_bus")) / trafos.numbers("vn_hv_kv", above=0)
    shunt_mva = _magnetising_mva(trafos, trafos.numbers("sn_hv_mva", above=0)) * to_rated**2
    return dict(zip(trafos.index.tolist(), shunt_mva.tolist(), strict=True))


def _winding_terminals(
    source: Source, trafos: Table, taps: Taps, side: str, sn_mva: np.ndarray
) -> tuple[_Terminal, _Terminal]:
    factor = taps.factor(side)
    at_star = trafos.flags("tap_at_star_point", default=False)
    # runpp loses a stepped tap at the star point when its angle is left empty.
    is_lost = ~taps.is_tabular & np.isnan(trafos.numbers("tap_step_degree", default=math.nan))
    outer_factor, star_factor = np.where(at_star, 1, factor), np.where(at_star & ~is_lost, 1 / factor, 1)
    bus, rated_kv = source.bus(trafos, f"{side}_bus"), trafos.numbers(f"vn_{side}_kv", above=0)
    return (
        _Terminal(side, bus, rated_kv, outer_factor, sn_mva),
        _Terminal(STAR, source.bus(trafos, "hv_bus"), trafos.numbers("vn_hv_kv", above=0), star_factor, math.inf),
    )


def _star_impedances_pu(trafos: Table, taps: Taps, sn_mva: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each short-circuit voltage is measured from its winding to the next, on the smaller of their ratings."""
    hv_mv, mv_lv, lv_hv = (
        _short_circuit_pu(trafos, taps, f"_{one}") / np.minimum(sn_mva[one], sn_mva[other])
        for one, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    )
    half_sum = (hv_mv + mv_lv + lv_hv) / 2
    return {"hv": half_sum - mv_lv, "mv": half_sum - lv_hv, "lv": half_sum - hv_mv}


def _short_circuit_pu(trafos: Table, taps: Taps, infix: str) -> np.ndarray:
    vk, vkr = f"vk{infix}_percent", f"vkr{infix}_percent"
    z_percent, r_percent = taps.numbers(vk, above=0), taps.numbers(vkr, at_least=0)
    trafos.report(r_percent > z_percent, f"{vkr} is above {vk}, of which it is the real part. Lower it.")
    return (r_percent + 1j * np.sqrt(z_percent**2 - r_percent**2)) / 100


def _magnetising_mva(trafos: Table, sn_mva: np.ndarray) -> np.ndarray:
    iron_mw = trafos.numbers("pfe_kw", at_least=0) / 1000
    apparent_mva = trafos.numbers("i0_percent") / 100 * sn_mva
    return iron_mw + 1j * np.sqrt(np.maximum(apparent_mva**2 - iron_mw**2, 0))


def _hv_leakage_pu(source: Source, trafos: Table, z_pu: np.ndarray, magnetising_mva: np.ndarray) -> np.ndarray:
    """The split matters only around the magnetising branch of the T model, so it may be left empty elsewhere."""
    matters = (magnetising_mva != 0) & (source.options.trafo_model == "t")
    r_share, x_share = np.full((2, len(trafos)), 0.5)
    r_share[matters] = trafos.where(matters).numbers("leakage_resistance_ratio_hv", default=0.5)
    x_share[matters] = trafos.where(matters).numbers("leakage_reactance_ratio_hv", default=0.5)
    return z_pu.real * r_share + 1j * z_pu.imag * x_share


def _as_pi(source: Source, z_pu: np.ndarray, first_pu: np.ndarray, magnetising_mva: np.ndarray) -> list[np.ndarray]:
    """The series impedance, and the power that the shunt at each end consumes, on 1 MVA and either tapped voltage.

    ``first_pu`` is the part of ``z_pu`` on the first side of the magnetising branch.
    """
    if source.options.trafo_model == "pi":
        return [z_pu, magnetising_mva / 2, magnetising_mva / 2]
    y_pu, second_pu = magnetising_mva.conj(), z_pu - first_pu
    z_pu = z_pu + first_pu * second_pu * y_pu
    return [z_pu, (y_pu * second_pu / z_pu).conj(), (y_pu * first_pu / z_pu).conj()]


def _as_two_ports(
    source: Source,
    trafos: Table,
    terminals: tuple[_Terminal, _Terminal],
    pi: list[np.ndarray],
    shift_degree: np.ndarray | float,
) -> list[TwoPort]:
    (first, second), (z_pu, *shunts_mva) = terminals, pi
    tapped_pu, both_ends = [], []
    for terminal, shunt_mva in zip(terminals, shunts_mva, strict=True):
        rated_pu = terminal.rated_kv / source.vn_kv(terminal.bus)
        tapped_pu.append(rated_pu * abs(terminal.tap_factor))
        capacity_mva = terminal.capacity_mva / (rated_pu if source.options.trafo_loading == "current" else 1)
        both_ends.append(ends(terminal.side, terminal.bus, shunt_mva / tapped_pu[-1] ** 2, capacity_mva))
    fixed_degree = shift_degree if source.options.calculate_voltage_angles else 0
    return two_ports(
        trafos,
        *both_ends,
        z_pu=z_pu * tapped_pu[1] ** 2,
        ratio=tapped_pu[0] / tapped_pu[1],
        shift_degree=fixed_degree + np.angle(first.tap_factor / second.tap_factor, deg=True),
        max_loading_percent=own_loading_percent(trafos),
        is_rated=True,
    )
