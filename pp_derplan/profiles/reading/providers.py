"""What the exports of well-known providers mean without saying it."""

import re
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import parse_zone
from pp_derplan.profiles.reading import omie
from pp_derplan.profiles.reading.number_text import TWO_READINGS
from pp_derplan.profiles.reading.remedies import either, refusal
from pp_derplan.profiles.reading.table import ParsedTable, comparable
from pp_derplan.profiles.reading.zone_text import fixed_zone, zones_named

NUMBER = r"(\d+(?:[.,]\d+)?)"


@dataclass(frozen=True)
class Provider:
    """Facts that stand in for arguments.

    ``zone`` is that of the stamps and ``local_zone`` that of the site. ``left_out`` are labels of rows to pass over.
    """

    name: str = ""
    only_pv: bool = False
    column: int | None = None
    time_column: int | None = None
    unit: str | None = None
    zone: tzinfo | None = None
    local_zone: tzinfo | None = None
    date_order: str | None = None
    side: str = "start"
    installed_kw: float | None = None
    longitude_degree: float | None = None
    samples_within_hour: bool = False
    left_out: list[str] = field(default_factory=list)


def recognise(table: ParsedTable, kind: str) -> Provider:
    """The provider of the file, or one without a name and without facts."""
    text = "\n".join(" ".join(filter(None, row)) for row in table.surroundings)
    columns = {comparable(table.name(column)): column for column in table.cells}
    for rule in (_pvgis, _pvwatts, _ninja, _entsoe, _smard, _energy_charts, _omie, _market_time):
        if provider := rule(table, columns, text):
            if provider.only_pv and kind != "pv":
                raise refusal(
                    f"This is PV output from {provider.name}, not a {kind}.",
                    either("kind", "pv"),
                    by_hand=f"For a {kind}, give another file.",
                )
            return provider
    return Provider(installed_kw=_peak_power_kw(text))


def _peak_power_kw(text: str) -> float | None:
    """The one size in kWp around the table. 1.250 may be either size, so then the user is asked."""
    sizes = {"".join(found) for found in re.findall(rf"(?<!/)\bkWp[)\]: ]+{NUMBER}$|{NUMBER} ?kWp\b", text, re.M)}
    if len(sizes) != 1 or TWO_READINGS.fullmatch(size := sizes.pop()):
        return None
    return float(size.replace(",", "."))


def _number_in(text: str, pattern: str) -> float | None:
    found = re.search(pattern, text, re.I)
    return float(found[1].replace(",", ".")) if found else None


def _starting(columns: dict[str, int], *starts: str) -> int | None:
    return next((column for name, column in columns.items() if name.startswith(starts)), None)


def _pvgis(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    is_signed = "Radiation database" in text or {"h_sun", "g(h)", "g(i)", "gb(i)"} & columns.keys()
    if not (is_signed and {"time", "time(utc)"} & columns.keys()):
        return None
    if "p" not in columns:
        product = "a typical meteorological year" if "g(h)" in columns else "irradiance alone"
        raise InputError(
            f"This PVGIS file holds {product}, without PV power (column P). Download 'Hourly data' with "
            "'PV power' ticked."
        )
    size_kw = _number_in(text, rf"nominal power.*\(kWp\)\W*{NUMBER}")
    return Provider("PVGIS", True, columns["p"], unit="W", zone=UTC, installed_kw=size_kw, samples_within_hour=True)


def _pvwatts(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    output = _starting(columns, "ac system output")
    if output is None or not table.typical_year:
        return None
    longitude = re.search(r"^long(?:itude)? \((?:deg )?(\w+)\)\W*? (-?\d+(?:[.,]\d+)?)", text, re.I | re.M)
    east = float(longitude[2].replace(",", ".")) * (-1 if longitude[1].upper() == "W" else 1) if longitude else None
    size_kw = _number_in(text, rf"DC system size \(kW\)\W*{NUMBER}")
    return Provider("PVWatts", True, output, installed_kw=size_kw, longitude_degree=east)


def _ninja(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    if "renewables.ninja" not in text.lower() and not {"time", "local_time", "electricity"} <= columns.keys():
        return None
    if product := re.search(r"renewables\.ninja (wind|weather)", text, re.I):
        raise InputError(f"This is renewables.ninja's {product[1].lower()} data. Download 'Solar PV' instead.")
    local = re.search(r"local_time\W+(?:in )?([\w/-]+)", text)
    # The files for whole countries hold capacity factors; those for a point hold kW.
    return Provider(
        "renewables.ninja",
        True,
        columns.get("electricity"),
        columns.get("time"),
        unit="kW" if "electricity" in columns else "pu",
        zone=UTC,
        local_zone=next(iter(zones_named(local[1])), None) if local else None,
        installed_kw=_number_in(text, r"\bcapacity\W+(\d+(?:\.\d+)?)"),
    )


def _entsoe(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    if _starting(columns, "mtu") is None:
        return None
    labels = table.cells[columns["sequence"]].unique() if "sequence" in columns else []
    # Sequence 1 is the coupled European auction. The later ones are local auctions for the same hours.
    later = [label for label in labels if re.search(r"sequence [2-9]", label, re.I)]
    return Provider(
        "ENTSO-E",
        time_column=_starting(columns, "mtu"),
        date_order="dmy",
        left_out=later if len(later) < len(labels) else [],
    )


def _smard(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    headings = " ".join(columns)
    german = re.search(r"(?:original|berechnete )auflösung|deutschland/luxemburg ?\[", headings)
    english = re.search(r"(?:original|calculated) resolution|germany/luxembourg ?\[", headings)
    return Provider("SMARD", zone=parse_zone("Europe/Berlin")) if german or english else None


def _energy_charts(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    has_date = any(re.fullmatch(r"dat(?:e|um) \((?:gmt|utc|me|ce|oe|ee).*\)", name) for name in columns)
    has_auction = _starting(columns, "day ahead au") is not None
    return Provider("Energy-Charts") if has_date and has_auction else None


def _omie(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    """Portugal's prices are on Spain's clock too."""
    return Provider("OMIE", zone=parse_zone("Europe/Madrid"), date_order="dmy") if omie.TITLE.search(text) else None


def _market_time(table: ParsedTable, columns: dict[str, int], text: str) -> Provider | None:
    """Markets that keep standard time all year, whatever the clocks of their regions do."""
    names = {re.sub(r"[ _]|\(.*", "", name) for name in columns}
    if "nem12channel" in names:
        return Provider("NEM12", column=columns["value"], zone=fixed_zone(10 * 60))
    of_aemo = {"rrp", "totaldemand", "scheduleddemand", "regionid", "duid", "nsw1", "qld1", "sa1", "tas1", "vic1"}
    if names & {"settlementdate", "intervaldatetime"} and (names | set(table.cells.iloc[0].str.lower())) & of_aemo:
        return Provider(
            "AEMO", time_column=_starting(columns, "settlement", "interval_date"), zone=fixed_zone(10 * 60), side="end"
        )
    if names & {"hoep", "ontariodemand"} and names & {"hour", "deliveryhour"}:
        return Provider("IESO", zone=fixed_zone(-5 * 60))
    return None
