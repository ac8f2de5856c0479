"""The history of a study: loads, sun and prices on one index of whole days."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from datetime import tzinfo
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.errors import InputError, Problems, checked_both, suggestion, warn
from pp_derplan.notes import noting
from pp_derplan.profiles.clock import day_grid, parse_date, parse_zone, resampled, steps_in_day
from pp_derplan.profiles.controllers import controller_tables, controllers_left_out, followed_controllers
from pp_derplan.profiles.given import ELEMENT_TABLES, PRICES, Price, Table, checked_inputs
from pp_derplan.profiles.lining_up import line_up
from pp_derplan.profiles.meter_calendar import MeterCalendar
from pp_derplan.profiles.plausibility import warn_about_price, warn_about_pv
from pp_derplan.profiles.series import DAY, HOURS_PER_YEAR, duration_text, listed
from pp_derplan.profiles.shapes import shape_tables
from pp_derplan.profiles.simbench_profiles import simbench_pv, simbench_tables
from pp_derplan.profiles.tariff import Tariff

# In order of precedence: the first that is a series gives the dates, and the first with a local zone gives the clock.
TABLES = (*ELEMENT_TABLES, *PRICES, "pv_pu")


class Profiles:
    """Loads, sun and prices, checked and lined up on one index of whole days in standard time.

    Every series has a ``DatetimeIndex`` of interval starts; years, zones and steps may differ. The loads give the
    dates, and the finest series the step. A profile replaces its element's ``p_mw``, as a ``ConstControl`` does, so
    the net's ``scaling`` still applies. An sgen whose type is PV and that has no profile follows the sun. Any other
    element without a profile stays constant. The lined-up series are attributes with the arguments' names.

    Args:
        load_p_mw: A column for each index of ``net.load``, or a mapping from index to Series. Other loads are
            named like ``"asymmetric_load 3"`` or ``"motor 0"``.
        pv_pu: Output per unit of installed power. Of several columns, a candidate's ``profile`` names one, and the
            first is the default. Without it there is no sun.
        price_per_mwh: The import price: a Series, a number or a ``Tariff``. Without it energy costs nothing, as for a
            grid operator.
        load_q_mvar: Reactive power of some or all of those loads. The others keep their power factor.
        sgen_p_mw: Existing generation, by index of ``net.sgen``, or named like ``"asymmetric_sgen 2"`` or ``"gen 1"``.
        storage_p_mw: Existing storage, by index of ``net.storage``; positive when charging.
        sgen_q_mvar, storage_q_mvar: Like ``load_q_mvar``.
        export_price_per_mwh: A Series, a number or a ``Tariff``. It may lie above the import price: in each step,
            a substation either imports or exports.
        timezone: The net's zone, by default that of the loads. Stamps without a zone are in its standard time.
            A time-of-use table and the months of a bill follow its clocks.

    Raises:
        InputError: With every problem found in the series.
    """

    load_p_mw: pd.DataFrame
    load_q_mvar: pd.DataFrame
    sgen_p_mw: pd.DataFrame
    sgen_q_mvar: pd.DataFrame
    storage_p_mw: pd.DataFrame
    storage_q_mvar: pd.DataFrame
    pv_pu: pd.DataFrame
    price_per_mwh: pd.Series
    export_price_per_mwh: pd.Series
    #: The warnings given while these were made. Planning repeats them, and keeps them in ``Plan.notes``.
    notes: tuple[str, ...] = ()
    #: The net's controllers whose data these hold, each by its index and kind.
    controllers: tuple[str, ...] = ()
    #: The names of the files from which ``read_profile`` gave any of the series.
    files: tuple[str, ...] = ()
    #: The clocks and the meter's step that a bill follows.
    _calendar: MeterCalendar = MeterCalendar()
    #: The same history at the meter's step, if ``make_uncertainty`` has averaged that to a longer one.
    _metered: "Profiles | None" = None

    def __init__(
        self,
        load_p_mw: Table | None,
        pv_pu: Table | float = 0,
        price_per_mwh: Price = 0,
        *,
        load_q_mvar: Table | None = None,
        sgen_p_mw: Table | None = None,
        sgen_q_mvar: Table | None = None,
        storage_p_mw: Table | None = None,
        storage_q_mvar: Table | None = None,
        export_price_per_mwh: Price = 0,
        timezone: str | tzinfo | None = None,
    ) -> None:
        powers = (load_p_mw, load_q_mvar, sgen_p_mw, sgen_q_mvar, storage_p_mw, storage_q_mvar)
        with noting() as notes:
            self._take(dict(zip(TABLES, (*powers, price_per_mwh, export_price_per_mwh, pv_pu), strict=True)), timezone)
        self.notes = tuple(notes)

    def _take(self, given: Mapping[str, object], timezone: str | tzinfo | None) -> None:
        inputs, zone = checked_both(
            lambda: checked_inputs(given), lambda: None if timezone is None else parse_zone(timezone)
        )
        tables, self._calendar = line_up(inputs, zone)
        self._set_tables(tables)
        self.files = tuple(dict.fromkeys(name for value in given.values() for name in _files(value)))

        if not isinstance(given["pv_pu"], Real):
            warn_about_pv(self.pv_pu, self.steps_per_day)
        for name in PRICES:
            warn_about_price(name, getattr(self, name))

    @classmethod
    def from_shapes(
        cls,
        net: pandapowerNet,
        load_pu: pd.Series | pd.DataFrame,
        pv_pu: Table | float = 0,
        price_per_mwh: Price = 0,
        **others: Any,
    ) -> Self:
        """Each load follows a shape, times its ``p_mw`` in the net.

        ``load_pu`` is one Series for all loads, asymmetric loads and motors, or a DataFrame with columns like those of
        ``load_p_mw``. Other keywords are those of ``Profiles``.
        """
        return cls._from_source(lambda: shape_tables(net, load_pu), pv_pu, price_per_mwh, others)

    @classmethod
    def from_simbench(
        cls, net: pandapowerNet, price_per_mwh: Price = 0, *, pv_pu: Table | float | str | None = None, **others: Any
    ) -> Self:
        """The year of loads, generation and storage that a SimBench net carries in ``net.profiles``.

        ``pv_pu`` is a series or the name of a SimBench profile. By default it is the profile behind most of the net's
        installed PV power, or ``"PV3"`` if the net has none. Other keywords are those of ``Profiles``.
        """
        if pv_pu is None or isinstance(pv_pu, str):
            pv_pu = simbench_pv(net, pv_pu)
        return cls._from_source(lambda: simbench_tables(net), pv_pu, price_per_mwh, others)

    @classmethod
    def from_controllers(
        cls,
        net: pandapowerNet,
        pv_pu: Table | float = 0,
        price_per_mwh: Price = 0,
        *,
        start: str | pd.Timestamp | None = None,
        step_hours: float | None = None,
        **others: Any,
    ) -> Self:
        """The powers that the net's controllers give loads, generation and storage in ``run_timeseries``.

        A ``ConstControl`` may drive a power or ``scaling``. A ``DERController`` gives its ``p_profile``, and its
        reactive power at a voltage of 1 pu. Data sources without a ``DatetimeIndex`` need ``start`` and ``step_hours``.
        Other keywords are those of ``Profiles``.
        """
        profiles = cls._from_source(lambda: controller_tables(net, start, step_hours), pv_pu, price_per_mwh, others)
        profiles.controllers = followed_controllers(net)
        for text in controllers_left_out(net, profiles.controllers):
            warn(text)
        return profiles

    @property
    def index(self) -> pd.DatetimeIndex:
        """The start of every step, in standard time."""
        return self.pv_pu.index

    @property
    def steps_per_day(self) -> int:
        return int(self.index.searchsorted(self.index[0] + DAY))

    @property
    def step_hours(self) -> float:
        return 24 / self.steps_per_day

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days of the history, without a time zone."""
        return self.index[:: self.steps_per_day].tz_localize(None).rename("date")

    def resample(self, step_hours: float) -> Self:
        """The same days at another step: averaged to a longer one, repeated to a shorter one.

        A longer step becomes the one that a demand charge is metered in.
        """
        steps_per_day = steps_in_day(step_hours)
        index = day_grid(self.dates, steps_per_day, self.index.tz)
        resampled_profiles = self._with_tables(
            {
                name: pd.DataFrame(resampled(table.to_numpy(), self.steps_per_day, steps_per_day), index, table.columns)
                for name, table in self._tables().items()
            }
        )
        resampled_profiles._calendar = self._calendar.averaged_to(DAY / steps_per_day)
        return resampled_profiles

    def select_days(self, dates: Iterable[object]) -> Self:
        """Only these days, each once and in date order."""
        chosen = np.repeat(self.dates.isin(self._known_dates(dates)), self.steps_per_day)
        return self._with_tables({name: table.loc[chosen] for name, table in self._tables().items()})

    def __repr__(self) -> str:
        clock = "no time zone" if self.index.tz is None else self.index.tz
        lines = [
            f"Profiles: {len(self.dates)} days from {self.dates[0].date()} to {self.dates[-1].date()}, "
            f"steps of {duration_text(DAY / self.steps_per_day)}, {clock}"
        ]
        for label, table in (("loads", self.load_p_mw), ("sgens", self.sgen_p_mw), ("storage", self.storage_p_mw)):
            if table.shape[1]:
                total_mw = table.sum(axis=1)
                lines.append(
                    f"  {label:<8}{table.shape[1]}, together {total_mw.min():.4g} to {total_mw.max():.4g} MW, "
                    f"{total_mw.mean() * HOURS_PER_YEAR:,.1f} MWh a year"
                )
        yields = listed(f"{mean_pu * HOURS_PER_YEAR:,.0f}" for mean_pu in self.pv_pu.mean())
        lines.append(f"  PV      {yields} MWh per MW and year")
        for label, price in (("import", self.price_per_mwh), ("export", self.export_price_per_mwh)):
            lines.append(f"  {label:<8}{price.min():,.2f} to {price.max():,.2f} per MWh, mean {price.mean():,.2f}")
        return "\n".join([*lines, *self._calendar.on_repeats(self.dates)])

    def _known_dates(self, dates: Iterable[object]) -> list[pd.Timestamp]:
        """These dates as timestamps, in the order given. Each must be a day of the history."""
        known, parsed, problems = self.dates, [], Problems()
        dates = list(dates) if pd.api.types.is_list_like(dates) else [dates]
        for date in dates:
            with problems.collect():
                parsed.append(parse_date(date, dates))
        missing = [date.date() for date in parsed if date not in known]
        if missing:
            problems.append(
                f"The history lacks {listed(missing)}. Choose among its days, {known[0].date()} to {known[-1].date()}."
            )
        problems.raise_if_any()
        if not parsed:
            raise InputError("No day was chosen. Give at least one date.")
        return parsed

    @classmethod
    def _from_source(
        cls, read_tables: Callable[[], Mapping[str, Any]], pv_pu: Table | float, price: Price, others: Mapping[str, Any]
    ) -> Self:
        """Build from tables that come out of the net. A table that the user gives takes the place of the net's."""
        arguments, known = {"pv_pu": pv_pu, "price_per_mwh": price, **others}, inspect.signature(cls).parameters
        Problems(
            f"There is no argument {name!r}. {suggestion(name, known)}" for name in others if name not in known
        ).raise_if_any()
        try:
            with noting() as notes:
                tables = dict(read_tables())
        except InputError as error:
            problems = Problems(error.problems)
            with problems.collect():
                checked_inputs({name: value for name, value in arguments.items() if name in TABLES})
            raise InputError(problems) from None
        for kind in ("sgen", "storage"):
            if f"{kind}_p_mw" in others:  # The net's reactive power belongs to the active power that is replaced.
                tables.pop(f"{kind}_q_mvar", None)
        profiles = cls(**{**tables, **arguments})
        profiles.notes = (*notes, *profiles.notes)
        return profiles

    @classmethod
    def _from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """Wrap tables that are already lined up, without checking or warning again."""
        profiles = cls.__new__(cls)
        profiles._set_tables(tables)
        return profiles

    def _with_tables(self, tables: Mapping[str, pd.DataFrame]) -> Self:
        profiles = self._from_tables(tables)
        profiles.notes, profiles.controllers, profiles.files = self.notes, self.controllers, self.files
        profiles._calendar = self._calendar
        return profiles

    def _set_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        for name, table in tables.items():
            setattr(self, name, table.iloc[:, 0].rename(name) if name in PRICES else table)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.DataFrame(getattr(self, name)) for name in TABLES}


def _files(given: object) -> list[str]:
    """pandas keeps a series' ``attrs`` through arithmetic with numbers."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return [str(given.attrs["file"])] if "file" in given.attrs else []
    parts = given.values() if isinstance(given, Mapping) else vars(given).values() if isinstance(given, Tariff) else ()
    return [name for part in parts for name in _files(part)]
