"""Units as files name them, and what one of each is worth."""

import re
from dataclasses import dataclass, field

from pp_derplan.errors import InputError

MEGA_PER_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "öre", "øre", "ore", "rp", "gr", "snt", "c€"}
EXAMPLES = {
    "load": "'kW' (mean power) or 'kWh' (energy in each interval); also W, MW, Wh and MWh",
    "pv": "'pu' (per unit of installed power), 'kW' (mean power) or 'kWh' (energy in each interval)",
    "price": "'EUR/MWh', 'EUR/kWh' or 'ct/kWh', with any currency",
}

LETTER = r"[^\W\d_]"
MONEY = r"[€$£¢]|eur|euro|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|aud|ct|cents?"
PRICE = re.compile(
    rf"(?:(?P<money>(?:{LETTER}|[€$£¢])*)\.?[ _]?(?:/|(?<!{LETTER})(?:per|pro|je)[ _])"
    rf"|(?<!{LETTER})(?P<code>{MONEY})[ _]) ?(?P<prefix>[km])wh(?!{LETTER})",
    re.I,
)
POWER = re.compile(
    rf"(?<!{LETTER})(?<!/)(?P<prefix>[kmg]?)w(?P<hours>[ ·]?h)?(?P<hourly>/h)?"
    rf"(?: ?(?:/|_per_| per ) ?(?P<size>[kmg]?)wp?)?(?!{LETTER})(?! ?/ ?m(?:\^?2|²))",
    re.I,
)
PER_UNIT = re.compile(rf"(?<!{LETTER})(?:p\.?u\.?|per[ _]unit|capacity[ _]factors?)(?!{LETTER})", re.I)


@dataclass(frozen=True)
class Unit:
    """``factor`` leads to MW, MWh, per unit or per MWh. ``relative`` is already divided by the installed size."""

    name: str = field(compare=False)
    factor: float
    energy: bool = False
    relative: bool = False
    price: bool = False

    def suits(self, kind: str) -> bool:
        return self.price == (kind == "price") and (kind == "pv" or not self.relative)


PERCENT = Unit("%", 0.01, relative=True)


def units_in(text: str) -> list[Unit]:
    """The different units that the text names. Those in brackets overrule the others."""
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*[)\]]", text))
    units = _units(bracketed) or _units(text)
    return [PERCENT] if "%" in text and PER_UNIT.search(text) else units


def without_unit(heading: str) -> str:
    """The name in a heading such as "Bakery (kW)", "Bakery [kW]" or "Bakery_kW"."""
    return re.sub(r"[ _]*[(\[ _](?:in )?[kmg]?wh?[)\]]?$", "", heading, flags=re.I)


def is_bare_unit(cell: str) -> bool:
    text = cell.strip("()[] ")
    return any(pattern.fullmatch(text) for pattern in (PRICE, POWER, PER_UNIT))


def unit_from_argument(text: str, kind: str) -> Unit:
    units = [PERCENT] if text == "%" else _units(f"({text})") if is_bare_unit(text) else []
    if not units or not units[0].suits(kind):
        raise InputError(f"unit={text!r} is no unit for kind={kind!r}. Give {EXAMPLES[kind]}.")
    return units[0]


def _units(text: str) -> list[Unit]:
    units = [_price(match) for match in PRICE.finditer(text)]
    if not units:
        units = [_power(match) for match in POWER.finditer(text) if not _is_word(match)]
    if not units and PER_UNIT.search(text):
        units = [Unit("per unit", 1.0, relative=True)]
    return list(dict.fromkeys(units))


def _is_word(match: re.Match[str]) -> bool:
    """A lone W among other words may be "west", a block of flats, or Polish for "in"."""
    before = match.string[: match.start()]
    return match[0] in "wW" and match.string != "W" and not before.endswith(("(", "[", "_", "in ", ": "))


def _price(match: re.Match[str]) -> Unit:
    money = (match["money"] or match["code"] or "").lower()
    in_hundredths = money in HUNDREDTHS or money.endswith(("cent", "cents"))
    factor = (0.01 if in_hundredths else 1) / MEGA_PER_PREFIX[match["prefix"].lower()]
    return Unit(match[0].strip(), factor, price=True)


def _power(match: re.Match[str]) -> Unit:
    factor = MEGA_PER_PREFIX[match["prefix"].lower()]
    relative = match["size"] is not None
    if relative:
        factor /= MEGA_PER_PREFIX[match["size"].lower()]
    return Unit(match[0], factor, energy=bool(match["hours"]) and not match["hourly"], relative=relative)
