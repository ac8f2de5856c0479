"""Units as files name them, and what one of each is worth."""

import math
import re
from dataclasses import dataclass, field, replace

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary

MEGA_PER_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
HUNDREDTHS = re.compile(
    r"(?:[€$]|eur|euro|us|e)?[ -]?(?:c|cts?|¢|cents?|centimes?|c[eé]ntimos?|centesimi|centavos?)(?:[€$]|eur)?"
    r"|p|pence|gbx|(?-i:GBp)|öre|øre|ore|rp|rappen|gr|grosz[ey]?|snt|senttiä?|bani|paise|fill[eé]r",
    re.I,
)
CURRENCIES = re.compile(
    r"[a-z]{0,2}\$|[€£¥₹₩₺₪₴₽円元]|currency|euros?|dollars?|pounds?|francs?|franken|s?fr|[dns]?kr|kron(?:er|or)|z[lł]|k[cč]"
    r"|ft|lei|yen|yuan|rmb|rs|tl|aed|ars|aud|bam|bdt|bgn|brl|cad|chf|clp|cny|cop|czk|dkk|egp|eur|gbp|gel|ghs|hkd|hrk|huf"
    r"|idr|ils|inr|isk|jpy|kes|krw|kzt|lkr|mad|mdl|mkd|mxn|myr|ngn|nok|nzd|pen|php|pkr|pln|qar|ron|rsd|rub|sar|sek|sgd|thb"
    r"|tnd|try|twd|tzs|uah|ugx|usd|uyu|vnd|xaf|xof|zar|zmw|rand|rupees?|rupiah|pesos?|reais|baht|ringgit|naira|lira|forint"
    r"|kron(?:[ae]|en)|z[lł]oty|(?-i:AFN|ALL|AMD|AOA|AZN|BBD|BHD|BIF|BMD|BND|BOB|BSD|BTN|BWP|BYN|BZD|CDF|CRC|CUP|CVE|DJF"
    r"|DOP|DZD|ERN|ETB|FJD|GMD|GNF|GTQ|GYD|HNL|HTG|IQD|IRR|JMD|JOD|KGS|KHR|KMF|KWD|KYD|LAK|LBP|LRD|LSL|LYD|MGA|MMK|MNT"
    r"|MOP|MRU|MUR|MVR|MWK|MZN|NAD|NIO|NPR|OMR|PAB|PGK|PYG|RWF|SBD|SCR|SDG|SLE|SOS|SRD|SSP|SYP|SZL|TJS|TMT|TTD|UZS|VES"
    r"|VUV|WST|XCD|XPF|YER)",
    re.I,
)
EXAMPLES = {
    "load": "'kW' (mean power) or 'kWh' (energy in each interval); also W, MW, Wh and MWh",
    "pv": "'pu' (per unit of installed power), 'kW' (mean power) or 'kWh' (energy in each interval)",
    "price": "'EUR/MWh', 'EUR/kWh' or 'ct/kWh', with any currency's code",
}

LETTER = r"[^\W\d_]"
MONEY_WORD = rf"(?:{LETTER}|[€$£¢¥₹₩₺₪₴₽])+"
MONEY = r"[€$£¢]|eur|euro|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|aud|ct|cents?"
RATED = r"(?:rated|inst(?:all\w+|\.)?|nominal|nameplate|peak|[ad]c)"
PRICE = re.compile(
    rf"(?:(?P<money>(?:{MONEY_WORD})?)\.?[ _]?(?:/|(?<!{LETTER})(?:per|pro|je)[ _])"
    rf"|(?<!{LETTER})(?P<code>{MONEY})[ _]) ?(?P<prefix>[km])w[ -]?h(?:rs?|ours?)?(?!{LETTER})",
    re.I,
)
POWER = re.compile(
    rf"(?<!{LETTER})(?<!/)(?:(?P<apart>[kmg]|kilo|mega|giga)[ ._-](?=w)|(?P<prefix>[kmg]?))w"
    r"(?P<hours>[ ·.*_-]?h(?:rs?|ours?)?)?(?P<hourly>/h)?"
    rf"(?:(?: ?/ ?|[ _](?:per|pro|je)[ _])(?:{RATED}[ _])*(?P<size>[kmg]?)w(?:p|{RATED})?)?"
    rf"(?!{LETTER})(?! ?/ ?m(?:\^?2|²))",
    re.I,
)
SPELLED_OUT = re.compile(
    rf"(?<!{LETTER})(?:(kilo|mega|giga)[ -]?)?watts?(?:[ _-]?(h|hours?|stunden?|heures?))?(?!{LETTER})", re.I
)
# A multiplier, or a longer time than the interval, changes what the unit beside it is worth.
SCALED = re.compile(
    r"\b(?:thousands?|tausend|tsd|millions?|mio|milli)\b|(?:\bx|[×*]) ?(?:10+|0[.,]0*1)\b|/ ?10+(?![\d ]*min)\b|'000"
    r"|(?<![\w.,])(?:1[ .,]?000|0[.,]0*1|10\^-?\d|(?<=[(\[])10+)(?: ?[kmg]?wh?\b| ?(?:€|[a-z]{3})/)"
    r"|[(\[]k kw|\b[kt] ?(?:[€$]|eur|usd)/|\bk[(\[]w|[(\[](?![kmg] |[ie]n|[ad]c)[a-z]{1,2} wh\b"
    r"|wh ?/ ?(?:d|day|tag|a|yr?|year|jahr|month|monat)\b",
    re.I,
)
PER_UNIT = re.compile(rf"(?<!{LETTER})(?:p\.?u\.?|per[ _]unit|capacity[ _]factors?)(?!{LETTER})", re.I)


@dataclass(frozen=True)
class Unit:
    """``factor`` leads to MW, MWh, per unit or per MWh, and is NaN where the words leave it open.

    ``relative`` is already divided by the installed size. ``unnamed_money`` is a price per kWh that names no money.
    """

    name: str = field(compare=False)
    factor: float
    energy: bool = False
    relative: bool = False
    price: bool = False
    unnamed_money: bool = False

    @property
    def is_clear(self) -> bool:
        return not math.isnan(self.factor)

    def suits(self, kind: str) -> bool:
        return self.price == (kind == "price") and (kind == "pv" or not self.relative)


PERCENT = Unit("%", 0.01, relative=True)


def units_in(text: str) -> list[Unit]:
    """The different units that the text names. Those in brackets overrule the others."""
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*[)\]]", text))
    units = _units(bracketed) or _units(text)
    if SCALED.search(text):
        units = [replace(unit, name=text, factor=math.nan, unnamed_money=False) for unit in units]
    return [PERCENT] if "%" in text and PER_UNIT.search(text) else units


def without_unit(heading: str) -> str:
    """The name in a heading such as "Bakery (kW)", "Bakery [kW]" or "Bakery_kW"."""
    return re.sub(r"[ _]*[(\[ _](?:in )?[kmg]?wh?[)\]]?$", "", heading, flags=re.I)


def is_bare_unit(cell: str) -> bool:
    text = _abbreviated(cell.strip("()[] ."))
    return any(pattern.fullmatch(text) for pattern in (PRICE, POWER, PER_UNIT))


def unit_from_argument(text: str, kind: str) -> Unit:
    units = [PERCENT] if text == "%" else _units(f"({text.replace('mW', 'MW')})") if is_bare_unit(text) else []
    if units and units[0].unnamed_money:
        units = _units("currency/kWh")
    if not units or not units[0].suits(kind) or not units[0].is_clear:
        raise InputError(f"unit={text!r} is no unit for kind={kind!r}. Give {EXAMPLES[kind]}.")
    return units[0]


def _abbreviated(text: str) -> str:
    prefixes = {"": "", "kilo": "k", "mega": "M", "giga": "G"}
    return SPELLED_OUT.sub(lambda words: f"{prefixes[(words[1] or '').lower()]}W{'h' if words[2] else ''}", text)


def _units(text: str) -> list[Unit]:
    text = _abbreviated(text)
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
    """Prices per kWh are quoted in whole units and in hundredths alike, so the money must be named beyond doubt."""
    money = _worth(match["money"] or match["code"] or "")
    around = f"{match.string[: match.start()]} {match.string[match.end() :]}"
    if match["prefix"].lower() == "m":
        return Unit(match[0].strip(), money or 1.0, price=True)
    if money is None:
        # As in "Price per kWh (EUR)".
        money = next(map(_worth, re.findall(rf"[(\[](?:in )?({MONEY_WORD})[)\]]", around)), None)
    elif money == 1 and any(map(HUNDREDTHS.fullmatch, re.findall(MONEY_WORD, around))):
        money = None
    if money is None and not any(map(HUNDREDTHS.fullmatch, re.findall(MONEY_WORD, match.string))):
        word = match["money"] or "price"
        if vocabulary.PRICE.within(word) or vocabulary.RATE.within(word) or word.lower() == "cost":
            return Unit(match[0].strip(), math.nan, price=True, unnamed_money=True)
    return Unit(match[0].strip(), money * 1000 if money else math.nan, price=True)


def _worth(money: str) -> float | None:
    return 0.01 if HUNDREDTHS.fullmatch(money) else 1.0 if CURRENCIES.fullmatch(money) else None


def _power(match: re.Match[str]) -> Unit:
    factor = MEGA_PER_PREFIX[(match["apart"] or match["prefix"])[:1].lower()]
    relative = match["size"] is not None
    if relative:
        factor /= MEGA_PER_PREFIX[match["size"].lower()]
    # The K of "Block K Wh" may be a name, mW may be milliwatts, and kW/h is written for both kW and kWh.
    may_be_name = len(match["apart"] or "") == 1 and match.string[: match.start()][-1:] not in ("", "(", "[")
    if may_be_name or match[0].startswith("mW") or (match["hourly"] and not match["hours"]):
        factor = math.nan
    return Unit(match[0], factor, energy=bool(match["hours"]) and not match["hourly"], relative=relative)
