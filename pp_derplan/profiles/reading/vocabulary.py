"""The words by which headings and labels are understood, in the languages of the usual exports."""

import re
import unicodedata


def folded(text: str) -> str:
    """Lower-case words without accents, set apart by single spaces: "StartDate_UTC" gives "start date utc"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    letters = "".join(sign for sign in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(sign))
    return " ".join(letters.casefold().replace("_", " ").split())


class Words:
    """Regular expressions, set apart by spaces, each of which must match a whole word of the folded text."""

    def __init__(self, patterns: str) -> None:
        self._pattern = re.compile(rf"(?<![^\W_])(?:{'|'.join(patterns.split())})(?![^\W_])")

    def within(self, text: str) -> bool:
        return self._pattern.search(folded(text)) is not None

    def removed_from(self, text: str) -> str:
        return " ".join(re.findall(r"[^\W_]+", self._pattern.sub(" ", folded(text))))


TIME = Words(
    r"\w*time\w* date\w* \w*datum\w* \w*zeit\w* stamp horodat\w* fecha data dato hora heure ora tijd\w* \w*tid "
    r"tidpunkt aika czas mtu period\w* interval\w* epoch unix ts day hour start end von bis from to"
)
START = Words(r"start\w* begin\w* from von ab anfang\w* \w+beginn debut van vanaf desde inicio inizio fra fran od")
END = Words(r"end ends ending ended endtime enddate endzeit\w* \w*ende to until bis fin tot eind\w* hasta fine til")
INTERVAL_NUMBER = Words(
    r"hour hr he hora heure ora uur \w*stunde godzina timme tunti \w*period\w* \w*interval\w* quarter qh kwartier "
    r"cuarto quart minutes?"
)
TOTAL = Words(r"\w*total\w* totaal \w*summe sum summa somme suma gesamt\w* average mean mittel\w* max\w* min\w*")
ZONE = Words(r"time.?zone zeitzone tijdzone fuseau tz times time\s?stamps zeitangaben (?:standard|market|nem).time")
STANDARD_TIME = Words(r"standard.time lst normalzeit winterzeit (?:no|without).(?:dst|daylight.saving\w*)")
SUMMER_TIME = Words(r"(?<!no.)(?<!without.)(?:daylight|dst) summer sommer\w* prevailing")
UNIT = Words(r"units? uom \w*einheit unite eenheid unidad unita unidade enhet enhed yksikko jednostka")
CURRENCY = Words(r"currency wahrung devise")
IDENTIFIER = Words(
    r"id no nr number \w*nummer serial mprn mpan nmi ean cups prm pod zahlpunkt\w* account status\w* quality "
    r"qualitat flag code index indice version year month day weekday week duration dauer"
)
METER = Words(r"meter\w* zahler\w* compteur contador device")
# 1.8.0, 1.29.0 and their like are the OBIS codes of active import; those that begin with 2 are export.
IMPORT = Words(
    r"import\w* consum\w* consomm\w* usage load demand delivered \w*verbrauch\w* \w*bezug\w* afname offtake verbruik "
    r"levering soutir\w* preliev\w* prelevata pobor pobrana forbrug forbruk\w* kulutus ae\skwh a\+ \+a "
    r"(?<![\d.])1\.(?:5|8|9|29)\.\d"
)
EXPORT = Words(
    r"export\w* generat\w* generacion produ[ck]\w* received feed.?in \w*einspeis\w* \w*erzeug\w* \w*ertrag yield "
    r"inje[ck]\w* teruglever\w* immess\w* immission\w* vertid\w* excedent\w* oddan\w* tuotanto pv solar as\skwh a- -a "
    r"(?<![\d.])2\.(?:5|8|9|29)\.\d"
)
REACTIVE = Words(r"[km]?varh? reacti\w* reattiva blind\w* inducti\w* capaciti[ev]\w* (?<![\d.])[3-8]\.(?:8|29)\.\d")
OTHER_QUANTITY = Words(
    r"temp temperat\w* irradia\w* humidity wind.speed voltage spannung kva kvah m2 m\^2 m3 cost\w* kosten"
)
ELECTRICITY = Words(r"ele[ck]\w* \w*strom\w* stroom\w* power (?:heat|water).?(?:pump|heater)s? \w*pumpe\w*")
# These are metered in kWh and priced per MWh too.
OTHER_CARRIER = Words(
    r"(?:erd|aard|natur|bio)?gas(?:ver\w+|bezug|preis|prijs|zahler|menge)? gaz heat thermal therms? \w*warme\w* "
    r"\w*warmte\w* \w*varme\w* chaleur calor steam dampf water wasser\w* oil fuel diesel hydrogen co2 carbon"
)
# Prices that stand beside that of the energy: of other markets, and the parts of a nodal price.
OTHER_PRICE = Words(
    r"imbalance\w* balancing \w*ausgleich\w* rebap onbalans\w* desvios? intra.?day reserves? regulat\w* "
    r"[am]?f[cr]r congestion loss(?:es)?"
)
SELLING = Words(r"export\w* feed.?in sell\w* sales? \w*einspeis\w* teruglever\w* inje[ck]\w*")
REGISTER = Words(r"readings? register\w* counter cumul\w* kumul\w* \w*stand index total today daily heute tages\w*")
COST = Words(r"cost\w* kosten")
DAY_AHEAD = Words(r"day.?ahead")
SPOT = Words(r"\w*spot\w* day.?ahead da dam epex")
PRICE = Words(r"\w*price\w* \w*preis\w* \w*prijs\w* \w*pris prix precio prezzo preco cena \w*hinta rrp lb?mp spp hoep")
# These name a price as well as the energy that is billed at it.
RATE = Words(r"rates? tarif\w* fees?")
AMOUNT = Words(
    r"\w*load\w* \w*demand\w* \w*generation \w*last \w*leistung volum\w* quantity menge capacity wind\w* flow "
    r"carga carico puissance potencia"
)
# What tells the parts of one whole apart: tariffs, registers, channels and phases.
PART = Words(
    r"[teflbp][1-6] (?:tarif+e?|tarief|rate|register|zone|strefa|fascia|phase).?[1-6abc] [hn]t h[pc] "
    r"(?:hoch|nieder)tarif (?:off|on|mid).?peak peak shoulder day night tag nacht dag dal piek normaal hoog laag "
    r"high low jour nuit pleines creuses punta llano valle controlled general (?<=[12]\.8\.)[1-6]"
)

# How each month's name begins in English, German, French, Spanish, Italian, Dutch, Portuguese and Swedish.
MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)


def parts_with(name: str, names: list[str]) -> list[str]:
    """The names, this one among them, that differ in their tariff or phase alone. Empty if there is no other."""
    parts = [other for other in names if PART.within(other) and PART.removed_from(other) == PART.removed_from(name)]
    return parts if name in parts and len(set(parts)) > 1 else []


def month_number(name: str) -> int:
    """1 to 12, or 0 for a word that is no month."""
    word = folded(name)
    return next((number for number, starts in enumerate(MONTHS, 1) if word.startswith(tuple(starts.split()))), 0)
