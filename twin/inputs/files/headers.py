"""What the text of a column header says: a name and a unit. The names are data, in vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

from twin.inputs.files.quantities import QUANTITIES

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}

_CURRENCIES = {"eur", "dkk", "sek", "nok", "gbp", "usd", "chf", "pln", "czk", "kr", "øre", "öre", "p"}
# Known only so that a column in one of them is refused, and not taken to be in watts or euros.
_UNREAD_UNITS = {
    "mw", "mwh", "va", "kva", "var", "kvar", "varh", "kvarh", "ah", "kj", "mj", "mj/m2", "m3",
}  # fmt: skip
_MONEY_UNITS = {currency + per for currency in _CURRENCIES for per in ("", "/kwh", "/mwh")} - {"p"}
_UNITS = _UNREAD_UNITS.union(_MONEY_UNITS, *(quantity.units for quantity in QUANTITIES.values()))
_SPELLINGS = {
    "watt": "w", "watts": "w", "wm2": "w/m2", "w/m/2": "w/m2", "kmh": "km/h", "kph": "km/h", "mps": "m/s",
    "m/s/1": "m/s", "mp/h": "mph", "knots": "kn", "degc": "c", "deg/c": "c", "celsius": "c", "degf": "f",
    "fahrenheit": "f", "pct": "%", "percent": "%", "fraction": "frac", "cent/kwh": "ct/kwh",
    "cents/kwh": "ct/kwh", "c/kwh": "ct/kwh", "euro/mwh": "eur/mwh", "euro/kwh": "eur/kwh",
    "eur/mwhe": "eur/mwh",
}  # fmt: skip
_MIXED_CASE = r"(?:[kKM]|\b[kK] )W[hH]?(?![a-zA-Z])|So ?C|\bm[AV]\b"
# What splitting into words would lose. The numbers are OBIS codes, whose last digit is the tariff.
_REWRITES = (
    (r" #\d+$", ""),  # what tells equal headers apart
    (r"(?i)kilowatt[- ]?hours?", "kWh"),
    (r"(?i)(?<=^kWh) (15|60)\b|(?<=A)/\d{5,}", ""),  # a step in minutes, or a meter's number
    (r"(?i)\b(?:in|en) (?=k?Wh?\b)(?<!battery in )(?<!grid in )", ""),
    (r"\bA\+|(?<!\w)\+A\b|(?:\b1-[01]:|\b)1\.(?:7|8|29)\.(?:0|(\d))\b(?:\*255)?", r" import \1 "),
    (r"\bA-(?!\w)|(?<!\w)-A\b|(?:\b1-[01]:|\b)2\.(?:7|8|29)\.(?:0|(\d))\b(?:\*255)?", r" export \1 "),
)


class Header(NamedTuple):
    words: tuple[str, ...]  # in lower case, without its unit and the fillers
    unit: str | None

    @property
    def name(self) -> str:
        return "".join(self.words)


class KnownExport(NamedTuple):
    name: str
    time_words: tuple[str, ...]
    means: dict[str, str]


@cache
def _data(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath(f"{name}.toml").read_text("utf-8"))


@cache
def pattern(entry: str) -> str:
    """An entry under [names] in the vocabulary, as one regular expression."""
    found = _data("vocabulary")["names"][entry]
    text = found if isinstance(found, str) else "|".join(found)
    names = "|".join(sorted(_data("vocabulary")["names"], key=len, reverse=True))
    return "(?:" + re.sub(rf"\$({names})", lambda other: pattern(other[1]), text) + ")"


def known_export(headers: Sequence[str]) -> KnownExport:
    for name, export in _data("exports").items():
        if all(any(re.fullmatch(wanted, header, re.I) for header in headers) for wanted in export["has"]):
            return KnownExport(name, tuple(export.get("time", "").split()), export.get("means", {}))
    return KnownExport("", (), {})


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).replace("€", " eur ").replace("%", " % ").replace("º", "°")
    for old, new in _REWRITES:
        text = re.sub(old, new, text)
    text = re.sub(_MIXED_CASE, lambda found: " " + found[0].lower().replace(" ", ""), text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return [word for word in re.findall(r"[^\W_]+|%", text) if word != "per"]


def plain(text: str) -> str:
    """For comparing names whatever their case, spaces and punctuation."""
    return "".join(words(text))


@lru_cache(maxsize=20_000)
def unit_of(text: str) -> str | None:
    """The unit, in its lower-case spelling, if that is all the text is."""
    spelled = "/".join(words(text.lower()))
    spelled = _SPELLINGS.get(spelled, spelled)
    return spelled if spelled in _UNITS else None


@lru_cache(maxsize=20_000)
def read_header(text: str) -> Header:
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", text):
        if unit := unit_of(bracket[1]):
            rest = text.replace(bracket[0], " ")
            said, other = read_header(rest)
            if other is None or (other in "acfkv" and other != unit):  # as in "Phase A (W)"
                return _header(words(rest), unit)
            if unit in "ac" and other != unit:  # as in "Energy Wh (A)"
                return Header((*said, unit), other)
            # A row of units can repeat the header's. Two that disagree make one that no quantity has.
            short, long = sorted((unit, other), key=len)
            return Header(said, long if short in (long, long.partition("/")[0]) else f"{other} and {unit}")
    parts = words(text)
    inside = next((part for part in parts if part in ("w", "kw", "wh", "kwh")), None)
    for count in (3, 2, 1):
        unit = unit_of(" ".join(parts[-count:])) if len(parts) >= count else None
        if unit and not (inside and unit in "ac"):
            return _header([part for part in parts[:-count] if part != unit], unit)
    return _header([part for part in parts if part != inside], inside)


def _header(parts: list[str], unit: str | None) -> Header:
    return Header(tuple(part for part in parts if part not in _data("vocabulary")["fillers"]), unit)


def without_parts(text: str, kind: str) -> tuple[str, ...]:
    """A header's words, less those that mark it as one tariff or one phase."""
    marks = _data("vocabulary")["parts"][kind]
    return tuple(word for word in read_header(text[:200]).words if not re.fullmatch(marks, word))


def names(text: str, entry: str, parts: str = "") -> bool:
    """Whether a header names this quantity or, given a kind of parts, one such part of it."""
    said = read_header(text[:200]).words
    kept = without_parts(text, parts) if parts else said
    return (not parts or len(kept) < len(said)) and re.fullmatch(pattern(entry), "".join(kept)) is not None


def names_any_part(text: str, entry: str) -> bool:
    """The whole quantity, a tariff or a phase."""
    return any(names(text, entry, kind) for kind in ("", "tariff", "phase"))


@lru_cache(maxsize=20_000)
def says(text: str, entry: str) -> bool:
    """Whether a header, up to any bracket, is that of a column which describes a row in this way."""
    return len(text) < 80 and re.fullmatch(pattern(entry), plain(re.sub(r"[(\[].*", "", text))) is not None


def rank(text: str, entry: str) -> int:
    """Of several headers that say the same, the one that the vocabulary lists first counts."""
    return pattern(entry).find(plain(re.sub(r"[(\[].*", "", text)))


def names_a_time(text: str) -> bool:
    return says(text, "time")


def names_an_end(text: str) -> bool:
    return any(says(word, "end") for word in words(text))


def names_area(text: str, area: str) -> bool:
    """Whether a text such as "BZN|DE-LU", "DK1 price" or "Belgien" is this area's, and no other's."""
    name = "".join(word for word in read_header(text.rpartition("|")[2]).words if word != "bzn")
    name = re.sub(f"^{pattern('price_eur_mwh')}|{pattern('price_eur_mwh')}$", "", name)
    known = {plain(code): spelled for code, spelled in _data("vocabulary")["areas"].items()}
    if name == plain(area) or re.fullmatch(known.get(plain(area), "(?!)"), name):
        return True
    # Neighbours' prices, and the zone that Germany and Austria once shared, hold other areas' codes.
    is_another = re.search("anrainer|neighbo|deatlu", name)
    return not is_another and f" {' '.join(words(area))} " in f" {' '.join(words(text))} "


def unit_in_titles(titles: str) -> str | None:
    """The one unit of power, energy or price that stands there by itself, and not with a number."""
    titles = re.sub(r"(?i)[(\[]k?wh?[)\]][:, ]+\d", " ", titles)
    found = re.findall(
        r"(?i)(\d ?)?(?<![^\W\d])((?:[^\W\d_]{2,4}|€) ?/ ?[km]wh|k?wh|kw|(?:(?<=[,(\[])|(?<=in ))w)\b(?!/)",
        titles,
    )
    units = {unit_of(text) for number, text in found if not number}
    return units.pop() if len(units) == 1 else None
