"""Joins time series to a feeder's elements: arrays by step, in MW and currency."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_derplan.errors import Problems, suggestion
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.program import membership
from pp_derplan.profiles.elements import element_of
from pp_derplan.profiles.profiles import Profiles
from pp_derplan.resources.flexible import delay_steps
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty.bands import Band
from pp_derplan.uncertainty.growth import load_multipliers
from pp_derplan.uncertainty.uncertainty import Uncertainty

#: Below a milliwatt a power counts as zero, and its reactive power stays fixed rather than follow a huge ratio.
ZERO_MW = 1e-9
#: A range [least or most, step, load] that restricts nothing.
_ANY = np.array([-np.inf, np.inf]).reshape(2, 1, 1)


@dataclass(frozen=True)
class Steps:
    """Time series whose first axis is the step."""

    #: MW + j Mvar that each customer would consume. The customers are the feeder's loads, then its sgens.
    customer_mva: np.ndarray
    #: The reactive power of each MW of a customer, which goes with what is shed, curtailed or put off. Where its P is
    #: zero, its Q is fixed, and this is for the load that has waited until then.
    q_per_p: np.ndarray
    existing_storage_mva: np.ndarray
    #: For each site that the weather limits.
    pv_pu: np.ndarray
    price_per_mwh: np.ndarray
    export_price_per_mwh: np.ndarray
    #: The part of each customer's power that may wait, and the most that this part may draw where no limit is given.
    #: Without flexible loads, these have no columns.
    flexible_mw: np.ndarray
    flexible_peak_mw: np.ndarray
    #: [step, register of the meter]: the peak that the step counts towards.
    billing: np.ndarray
    #: [step, island], or one column for all: where there is a premium, whether the step is taken to export.
    sells: np.ndarray
    #: Whether the step is the last of a recorded day.
    ends_day: np.ndarray

    @property
    def premium_per_mwh(self) -> np.ndarray:
        """By how much export pays more than import costs, or 0.

        The bill of such a step is the lower of two lines: all at the import price, or all at the export price. A linear
        programme is given the one that ``sells`` names, which never understates it.
        """
        return np.maximum(self.export_price_per_mwh - self.price_per_mwh, 0)

    @property
    def has_negative_price(self) -> bool:
        return bool(min(self.price_per_mwh.min(), self.export_price_per_mwh.min()) < 0)

    def overstated_per_hour(self, import_mw: np.ndarray) -> np.ndarray:
        """By step, what that line adds to the bill of an import [step, island], in which export is negative."""
        return self.premium_per_mwh * np.maximum(np.where(self.sells, import_mw, -import_mw), 0).sum(axis=1)

    def __len__(self) -> int:
        return len(self.price_per_mwh)

    def __getitem__(self, steps: slice | np.ndarray) -> "Steps":
        return Steps(*(getattr(self, field.name)[steps] for field in fields(self)))

    @property
    def day_steps(self) -> int:
        """The steps after which a store with a set level is back at it: a recorded day's, or else all."""
        return int(self.ends_day.argmax()) + 1 if self.ends_day.any() else len(self)

    def days(self, steps_per_day: int) -> list["Steps"]:
        return [self[start : start + steps_per_day] for start in range(0, len(self), steps_per_day)]

    def with_loads_of(self, other: "Steps", n_loads: int) -> "Steps":
        names = ("customer_mva", "q_per_p", "flexible_mw")
        mixed = {
            name: np.hstack([getattr(other, name)[:, :n_loads], getattr(self, name)[:, n_loads:]]) for name in names
        }
        return replace(self, **mixed)

    def grown(self, factors: np.ndarray) -> "Steps":
        """By factors that broadcast to [step, customer]."""
        return replace(self, **{name: getattr(self, name) * factors for name in self._customer_powers})

    def of_customers(self, which: np.ndarray) -> "Steps":
        return replace(self, **{name: getattr(self, name)[:, which] for name in (*self._customer_powers, "q_per_p")})

    @property
    def _customer_powers(self) -> tuple[str, ...]:
        """The names of the powers that have a column for each customer."""
        return ("customer_mva", "flexible_mw", "flexible_peak_mw") if self.flexible_mw.shape[1] else ("customer_mva",)

    def with_loads(self, load_mva: np.ndarray) -> "Steps":
        """The loads at other powers [step, load], each at its own power factor."""
        customer_mva = np.hstack([load_mva, self.customer_mva[:, load_mva.shape[1] :]])
        return replace(self, customer_mva=customer_mva, q_per_p=_ratio(customer_mva, self.q_per_p))


@dataclass(frozen=True)
class Selling:
    """``Steps.sells`` for a study's horizons and for its recorded days, each [horizon, step, island]. None is never."""

    horizons: np.ndarray | None = None
    days: np.ndarray | None = None

    def on(self, horizons: list[Steps]) -> list[Steps]:
        if self.horizons is None:
            return horizons
        return [replace(steps, sells=sells) for steps, sells in zip(horizons, self.horizons, strict=True)]


@dataclass(frozen=True)
class Bands:
    """The expected day, and the edges of what the adversary may move: the loads, [step, load], and the sun."""

    mean: Steps
    low_mw: np.ndarray
    high_mw: np.ndarray
    low_pv_pu: np.ndarray
    high_pv_pu: np.ndarray
    #: [least or most, step, load]: the Q that the history records, for loads with a reactive profile of their own.
    recorded_mvar: np.ndarray

    @property
    def n_loads(self) -> int:
        return self.low_mw.shape[1]

    def corner(self, high: bool) -> Steps:
        """Every load high and the sun low, or the other way round.

        Q follows P from the mean at the mean's ratio, which is lessened until Q at both edges is on record.
        """
        mean_mva = self.mean.customer_mva[:, : self.n_loads]
        wanted = (np.array([self.low_mw, self.high_mw]) - mean_mva.real) * self.mean.q_per_p[:, : self.n_loads]
        allowed = np.clip(wanted, *(self.recorded_mvar - mean_mva.imag))
        share = np.divide(allowed, wanted, out=np.ones(wanted.shape), where=abs(wanted - allowed) > ZERO_MW).min(axis=0)
        edge_mva = (self.high_mw if high else self.low_mw) + 1j * (mean_mva.imag + share * wanted[int(high)])
        return replace(self.mean.with_loads(edge_mva), pv_pu=self.low_pv_pu if high else self.high_pv_pu)

    @cached_property
    def q_per_p(self) -> tuple[np.ndarray, np.ndarray]:
        """[step, load]: the ratio of a load that an adversary moves, while it consumes and while it generates.

        A move may change only the bounds of the operation, or the worst case need not be at a vertex. So a load that
        draws no Q when it is shed has one ratio throughout its band, on each side of zero.
        """
        consuming = self._ratio_on_record(self.high_mw, self.low_mw, self.high_mw > ZERO_MW)
        generating = self._ratio_on_record(self.low_mw, self.high_mw, self.low_mw < -ZERO_MW)
        if not self.mean.flexible_mw.shape[1]:
            return consuming, generating
        # What has waited is drawn on either side of zero, so its load has one ratio: that of the side that is larger.
        waits = self.mean.flexible_mw[:, : self.n_loads].any(axis=0)
        one = np.where(self.high_mw >= -self.low_mw, consuming, generating)
        return np.where(waits, one, consuming), np.where(waits, one, generating)

    def _ratio_on_record(self, outer_mw: np.ndarray, inner_mw: np.ndarray, is_reached: np.ndarray) -> np.ndarray:
        """The ratio nearest to the mean's that has Q on record at the outer edge, and if it can at the inner one."""

        def allowed(edge_mw: np.ndarray, counts: np.ndarray) -> np.ndarray:
            """[least or most, step, load]"""
            ends = np.sort(self.recorded_mvar / np.where(counts, edge_mw, 1), axis=0)
            return np.where(counts, ends, _ANY)

        outer = allowed(outer_mw, is_reached)
        inner = allowed(inner_mw, is_reached & (inner_mw * np.sign(outer_mw) > ZERO_MW))
        least, most = np.maximum(outer[0], inner[0]), np.minimum(outer[1], inner[1])
        return np.clip(self.mean.q_per_p[:, : self.n_loads], *np.where(least <= most, [least, most], outer))

    def moved(self, steps: Steps, load_mw: np.ndarray) -> Steps:
        """With the loads where an adversary has put them in their bands, [step, load]."""
        ratio = np.where(load_mw < -ZERO_MW, self.q_per_p[1], self.q_per_p[0])
        q_mvar = np.where(self.high_mw > self.low_mw, ratio * load_mw, steps.customer_mva.imag[:, : self.n_loads])
        others = np.s_[:, self.n_loads :]
        customer_mva = np.hstack([load_mw + 1j * q_mvar, steps.customer_mva[others]])
        return replace(steps, customer_mva=customer_mva, q_per_p=np.hstack([ratio, steps.q_per_p[others]]))


def joined(horizons: Sequence[Steps]) -> Steps:
    return Steps(*(np.concatenate([getattr(steps, field.name) for steps in horizons]) for field in fields(Steps)))


def customers(feeder: Feeder) -> pd.DataFrame:
    """Loads and sgens by (table, index), with their ``node`` and the ``sign`` that turns their power into demand."""
    index = pd.MultiIndex.from_tuples([*feeder.loads.index, *feeder.sgens.index], names=["table", "index"])
    node = np.concatenate([feeder.loads.node, feeder.sgens.node]).astype(int)
    return pd.DataFrame({"node": node, "sign": np.repeat([1, -1], [len(feeder.loads), len(feeder.sgens)])}, index=index)


def unplanned_mva(feeder: Feeder, steps: Steps) -> np.ndarray:
    """What each node draws, besides its shunts, when nothing is built, shed or curtailed; [step, node]."""
    node = np.concatenate([feeder.loads.node, feeder.sgens.node, feeder.storages.node]).astype(int)
    drawn_mva = np.hstack([steps.customer_mva, steps.existing_storage_mva])
    return feeder.fixed_mva + (membership(node, feeder.n_nodes) @ drawn_mva.T).T


def bind(feeder: Feeder, profiles: Profiles, sites: Sites, constant_load_factor: float | np.ndarray = 1) -> Steps:
    """The profiles on the feeder. Without a profile, existing PV follows the sun and any other element is constant.

    A constant load takes the factor.
    """
    loads = _powers(feeder.loads, "load", profiles.load_p_mw, profiles.load_q_mvar, constant_load_factor)
    sgens = _powers(feeder.sgens, "sgen", profiles.sgen_p_mw, profiles.sgen_q_mvar)
    sunlit = feeder.sgens.is_pv.to_numpy(bool) & (columns_of(feeder.sgens, "sgen", profiles.sgen_p_mw) < 0)
    sgens[:, sunlit & (abs(sgens.real[0]) > ZERO_MW)] *= profiles.pv_pu.to_numpy(float)[:, :1]
    customer_mva = np.hstack([loads, -sgens])
    return Steps(
        customer_mva,
        _ratio(customer_mva, _own_ratios(feeder)),
        _powers(feeder.storages, "storage", profiles.storage_p_mw, profiles.storage_q_mvar),
        sun_of(profiles.pv_pu, sites),
        profiles.price_per_mwh.to_numpy(float),
        profiles.export_price_per_mwh.to_numpy(float),
        _flexible_mw(feeder, customer_mva, profiles.step_hours),
        np.tile(_by_customer(feeder, feeder.loads.get("flexible_peak_mw", 0) * constant_load_factor), (len(loads), 1)),
        np.zeros((len(loads), 1), dtype=int),
        np.zeros((len(loads), 1), dtype=bool),
        np.zeros(len(loads), dtype=bool),
    )


def with_flexible_loads(
    feeder: Feeder, rows: pd.DataFrame, history: Profiles, factor: float | np.ndarray = 1
) -> Feeder:
    """With the rows of ``net.flexible_load`` among its loads' columns. The history has grown by each load's factor."""
    index = pd.MultiIndex.from_arrays([["load"] * len(rows), rows.load])
    own = rows.set_axis(index).reindex(feeder.loads.index)
    if not (flexible := own.share_percent.to_numpy() > 0).any():
        return feeder
    share, peak_mw = own.share_percent.fillna(0) / 100, np.zeros(len(own))
    factor = np.broadcast_to(factor, len(own))[flexible]
    peak_mw[flexible] = (
        _powers(feeder.loads[flexible], "load", history.load_p_mw, None, factor).real.max(axis=0) / factor
    )
    columns = {
        "flexible_share": share,
        "max_delay_hours": own.max_delay_hours.fillna(0),
        "max_flexible_mw": own.max_p_mw,
        "min_flexible_mw": own.min_p_mw.fillna(0),
    }
    return replace(feeder, loads=feeder.loads.assign(**columns, flexible_peak_mw=share * np.maximum(peak_mw, 0)))


def flexible_shares(feeder: Feeder, step_hours: float) -> np.ndarray:
    """By load. One that cannot wait for a whole step has none."""
    if "flexible_share" not in feeder.loads:
        return np.zeros(len(feeder.loads))
    loads = feeder.loads
    return loads.flexible_share.to_numpy() * (delay_steps(loads.max_delay_hours.to_numpy(), step_hours) > 0)


def _flexible_mw(feeder: Feeder, customer_mva: np.ndarray, step_hours: float) -> np.ndarray:
    shares = _by_customer(feeder, flexible_shares(feeder, step_hours))
    return shares * np.maximum(customer_mva.real[:, : len(shares)], 0)


def _by_customer(feeder: Feeder, by_load: np.ndarray) -> np.ndarray:
    return np.pad(by_load, (0, len(feeder.sgens))) if "flexible_share" in feeder.loads else np.empty(0)


def representative_days(feeder: Feeder, uncertainty: Uncertainty, sites: Sites) -> Steps:
    growth = load_multipliers(uncertainty.load_growth_factors, feeder.loads, uncertainty.load_growth_percent[1])
    return bind(feeder, uncertainty.days, sites, growth)


def bands(feeder: Feeder, uncertainty: Uncertainty, sites: Sites) -> Bands:
    days = representative_days(feeder, uncertainty, sites).days(uncertainty.days.steps_per_day)
    mean = _weighted_mean(days, uncertainty.probabilities.to_numpy())
    load, sun = uncertainty.load_band, uncertainty.pv_band
    lines = []
    for line, growth_percent in zip((load.low, load.mean, load.high), uncertainty.load_growth_percent, strict=True):
        growth = load_multipliers(uncertainty.load_growth_factors, feeder.loads, growth_percent)
        loads = _powers(feeder.loads, "load", line, uncertainty.load_q_mean_mvar, growth)
        lines.append(np.hstack([loads, mean.customer_mva[:, len(feeder.loads) :]]))
    powers = np.real(lines)[:, :, : len(feeder.loads)]
    q_per_p = _ratio(lines[1], _own_ratios(feeder))
    expected = replace(mean, customer_mva=lines[1], q_per_p=q_per_p, pv_pu=sun_of(sun.mean, sites))
    expected = replace(
        expected, flexible_mw=_flexible_mw(feeder, lines[1], uncertainty.step_hours), billing=days[0].billing
    )
    edges_mw = np.array([powers.min(axis=0), powers.max(axis=0)])
    # No move changes the share that may wait.
    edges_mw -= flexible_shares(feeder, uncertainty.step_hours) * (powers[1] > 0) * (edges_mw - powers[1])
    recorded_mvar = _recorded_mvar(feeder.loads, uncertainty.load_q_band, lines[1].imag[:, : len(feeder.loads)])
    return Bands(expected, edges_mw[0], edges_mw[1], sun_of(sun.low, sites), sun_of(sun.high, sites), recorded_mvar)


def _recorded_mvar(loads: pd.DataFrame, recorded: Band | None, mean_mvar: np.ndarray) -> np.ndarray:
    """A load without a reactive profile needs no range, since its Q is on record at the mean's ratio."""
    ends = _ANY + np.zeros(mean_mvar.shape)
    if recorded is not None:
        (profiled, low), (_, high) = (_profiled(loads, "load", line) for line in (recorded.low, recorded.high))
        values = [*np.array([low, high]) * loads.scaling.to_numpy(float)[profiled], mean_mvar[:, profiled]]
        ends[:, :, profiled] = np.min(values, axis=0), np.max(values, axis=0)
    return ends


def _weighted_mean(days: Sequence[Steps], weights: np.ndarray) -> Steps:
    return Steps(*(np.tensordot(weights, [getattr(day, field.name) for day in days], 1) for field in fields(Steps)))


def _ratio(power_mva: np.ndarray, without_p: float | np.ndarray = 0) -> np.ndarray:
    ratio = np.full(power_mva.shape, without_p, dtype=float)
    return np.divide(power_mva.imag, power_mva.real, out=ratio, where=abs(power_mva.real) > ZERO_MW)


def _own_ratios(feeder: Feeder) -> np.ndarray:
    """Q per P of each customer as the net has it."""
    tables = feeder.loads, feeder.sgens
    return _ratio(np.concatenate([own.p_mw.to_numpy(float) + 1j * own.q_mvar.to_numpy(float) for own in tables]))


def _powers(
    elements: pd.DataFrame,
    table: str,
    p_mw: pd.DataFrame,
    q_mvar: pd.DataFrame | None = None,
    constant_factor: float | np.ndarray = 1,
) -> np.ndarray:
    """Complex [step, element], scaled."""
    own = elements.p_mw.to_numpy(float) + 1j * elements.q_mvar.to_numpy(float)
    power = np.tile(own * constant_factor, (len(p_mw), 1))
    profiled, values = _profiled(elements, table, p_mw)
    fixed_q = np.where(abs(own.real) > ZERO_MW, 0, own.imag)
    power[:, profiled] = values * (1 + 1j * _ratio(own)[profiled]) + 1j * fixed_q[profiled]
    if q_mvar is not None:
        profiled, values = _profiled(elements, table, q_mvar)
        power.imag[:, profiled] = values
    return power * elements.scaling.to_numpy(float)


def columns_of(elements: pd.DataFrame, table: str, profile: pd.DataFrame) -> np.ndarray:
    """The position of each element's column in a profile of loads, sgens or storage; -1 if it has none."""
    column_of = {element_of(table, label): column for column, label in enumerate(profile.columns)}
    return np.array([column_of.get(element, -1) for element in elements.index], dtype=int)


def _profiled(elements: pd.DataFrame, table: str, profile: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    column = columns_of(elements, table, profile)
    return column >= 0, profile.to_numpy(float)[:, column[column >= 0]]


def sun_names(pv_pu: pd.DataFrame, sites: Sites) -> list[str]:
    """For each site that the weather limits, its column of the profiles."""
    names = [str(column) for column in pv_pu.columns]
    wanted = {
        f"{kind.table} {index}": names[0] if pd.isna(name) else str(name)
        for kind, rows in sites.items()
        for index, name in (rows.profile.items() if kind.weathered else ())
    }
    Problems(
        f"{site}: its profile {name!r} is no column of pv_pu. {suggestion(name, names)}"
        for site, name in wanted.items()
        if name not in names
    ).raise_if_any()
    return list(wanted.values())


def sun_of(pv_pu: pd.DataFrame, sites: Sites) -> np.ndarray:
    return pv_pu.to_numpy(float)[:, pv_pu.columns.astype(str).get_indexer(sun_names(pv_pu, sites))]
