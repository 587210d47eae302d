"""What the text of a column header says: a name and a unit."""

import re
import unicodedata
from typing import NamedTuple

from twin.inputs.files.quantities import QUANTITIES

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}

_CURRENCIES = {"eur", "dkk", "sek", "nok", "gbp", "usd", "chf", "pln", "czk", "kr", "øre", "öre", "p"}
# Known only so that a column in one of them is refused, and not taken to be in watts or euros.
_UNREAD_UNITS = {"mw", "mwh", "va", "kva", "var", "kvar", "kvarh", "ah", "kj", "mj", "mj/m2"} | {
    currency + per for currency in _CURRENCIES for per in ("", "/kwh", "/mwh")
} - {"p"}
_UNITS = _UNREAD_UNITS.union(*(quantity.units for quantity in QUANTITIES.values()))
_SPELLINGS = {
    "watt": "w", "watts": "w", "wm2": "w/m2", "w/m/2": "w/m2", "kmh": "km/h", "kph": "km/h", "mps": "m/s",
    "m/s/1": "m/s", "mp/h": "mph", "knots": "kn", "degc": "c", "deg/c": "c", "celsius": "c", "degf": "f",
    "fahrenheit": "f", "pct": "%", "percent": "%", "fraction": "frac", "cent/kwh": "ct/kwh",
    "cents/kwh": "ct/kwh", "c/kwh": "ct/kwh", "euro/mwh": "eur/mwh", "euro/kwh": "eur/kwh",
}  # fmt: skip
_MIXED_CASE = r"(?:[kKM]|\b[kK] )W[hH]?(?![a-zA-Z])|So ?C|\bm[AV]\b"
_FILLERS = {
    "power", "energy", "electricity", "leistung", "energie", "energi", "effekt", "active", "actual", "ac",
    "total", "net", "mean", "avg", "average", "value", "sensor", "meter", "counter", "cumulative",
}  # fmt: skip
_TIME_NAME = re.compile(
    r"(utc|gmt|local|unix|epoch|elapsed|test|interval|period|reading|start|end|from|to|fra|til)*"
    r"(time|timestamp|date|datetime|datum|dato|zeit|uhrzeit|zeitstempel|zeitpunkt|datumuhrzeit|tid|tidspunkt|"
    r"tijd|klokken|hour|mtu|ts|t|lastchanged|lastupdated|start|end|stop|from|to|von|bis|beginn|ende|fra|til|"
    r"unix|epoch|elapsed|utc|period|interval)"
    r"(utc|gmt|local|dk|cet|cest|start|end|ending|from|to|von|bis|seconds|ns|us|ms|s|min|h|d|\d)*"
)


class Header(NamedTuple):
    name: str  # in lower case, without its unit, filler words and spaces
    unit: str | None


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).replace("€", " eur ").replace("%", " % ").replace("º", "°")
    text = re.sub(r" #\d+$", "", text)  # what tells equal headers apart
    text = re.sub(_MIXED_CASE, lambda found: " " + found[0].lower().replace(" ", ""), text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return [word for word in re.findall(r"[^\W_]+|%", text) if word != "per"]


def unit_of(text: str) -> str | None:
    """The unit, in its lower-case spelling, if that is all the text is."""
    spelled = "/".join(words(text.lower()))
    spelled = _SPELLINGS.get(spelled, spelled)
    return spelled if spelled in _UNITS else None


def read_header(text: str) -> Header:
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", text):
        if unit := unit_of(bracket[1]):
            rest = text.replace(bracket[0], " ")
            name, other = read_header(rest)
            if other is None or (other in "acfkv" and other != unit):  # as in "Phase A (W)"
                return Header(_name(words(rest)), unit)
            # A row of units can repeat the header's. Two that disagree make one that no quantity has.
            short, long = sorted((unit, other), key=len)
            return Header(name, long if short in (long, long.partition("/")[0]) else f"{other} and {unit}")
    parts = words(text)
    for count in (3, 2, 1):
        if len(parts) >= count and (unit := unit_of(" ".join(parts[-count:]))):
            return Header(_name(parts[:-count]), unit)
    # Grafana and Chronograf put the unit first, as in kWh.first_value.
    if parts and parts[0] in ("w", "kw", "wh", "kwh"):
        return Header(parts[0], parts[0])
    return Header(_name(parts), None)


def _name(parts: list[str]) -> str:
    return "".join(part for part in parts if part not in _FILLERS)


def plain(text: str) -> str:
    """For comparing names whatever their case, spaces and punctuation."""
    return "".join(words(text))


def names_a_time(text: str) -> bool:
    return len(text) < 80 and _TIME_NAME.fullmatch(plain(re.sub(r"[(\[].*", "", text))) is not None


def names_an_end(text: str) -> bool:
    return not {"end", "ending", "stop", "to", "bis", "ende", "til"}.isdisjoint(words(text))
