"""Which of a table's series are read, as what quantity and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.errors import UserError
from twin.inputs.files.headers import plain, read_header, unit_of, words
from twin.inputs.files.mappings import Match, suggest
from twin.inputs.files.quantities import DIRECTIONS, POWER, PRICE, QUANTITIES, Unit
from twin.inputs.files.survey import Offer, names_area
from twin.inputs.files.table import Table, listed, shown

# A run goes wrong without these, so doubt about them stops it. Any other column is only left out.
_ESSENTIAL = ("load_w", "pv_w", "wind_w", "wind_speed_m_s", "ghi_w_m2", "price_eur_mwh", "soc_pct")
# Open-Meteo stamps these with the end of the interval that they are the mean of.
_STAMPED_AT_END = ("shortwave_radiation", "diffuse_radiation", "direct_normal_irradiance")


@dataclass(frozen=True)
class Pick:
    """Several picks of one name are added up."""

    name: str
    header: str
    column: int
    is_keyed: bool
    unit: Unit
    scale: float = 1.0  # with the sign
    is_counter: bool | None = None  # of an energy; None leaves it to the values
    decimal: str | None = None
    marks_end: bool = False
    unit_is_assumed: bool = False
    unit_is_from_flag: bool = False
    sign_is_open: bool = False


def choose_picks(
    table: Table, offers: Sequence[Offer], matches: Sequence[tuple[str, Match]], area: str | None
) -> list[Pick]:
    by_header = {offer.header: offer for offer in offers}
    keyed = [offer.header for offer in offers if offer.is_keyed]
    picks = []
    for name, match in matches:
        if match.header is None:
            continue
        offer = by_header.get(match.header)
        if offer is None and len(keyed) > 1:  # the flag named the one value column of a long table
            raise table.error(
                f"{shown(match.header)} holds several series; name one of {listed(keyed)} instead"
            )
        picks.append(_from_flag(table, name, offer or offers[0], match))
    named = {pick.header for pick in picks}
    free = [offer for offer in offers if offer.header not in named]
    for name in QUANTITIES:
        if all(name != flagged for flagged, _ in matches):
            picks += _recognised(table, name, free, area) or _directed(name, free)
    return picks


def _recognised(table: Table, name: str, offers: Sequence[Offer], area: str | None) -> list[Pick]:
    quantity = QUANTITIES[name]
    exact = [offer for offer in offers if plain(offer.header) == plain(name)]
    alike = [one for one in offers if re.fullmatch(quantity.names, read_header(one.header).name)]
    if quantity.units is PRICE:
        alike = _prices(table, offers, alike, area)
    found = [offer for offer in exact or alike if _unit(name, offer) is not None]
    if len(found) > 1 and (exact or name in _ESSENTIAL):
        raise table.error(
            f"{listed([offer.header for offer in found])} could each be {name}; "
            f"choose with {suggest(name, found[0].header)}"
        )
    if len(found) == 1:
        is_ours = found[0].header.lower().startswith(name)  # "Grid (W)" is someone else's, with their sign
        return [replace(_pick(name, found[0]), sign_is_open=name in DIRECTIONS and not is_ours)]
    # "Wind" and "Battery" name two quantities each, which only a unit tells apart.
    unclear = [offer for offer in alike if read_header(offer.header).name != "wind" or offer.unit is None]
    if unclear and name in _ESSENTIAL and not quantity.unit_is_plain:
        raise _unit_error(table, name, unclear[0])
    return []


def _prices(table: Table, offers: Sequence[Offer], alike: list[Offer], area: str | None) -> list[Offer]:
    # Energi Data Service leaves out "per MWh".
    alike = [
        offer._replace(unit="eur/mwh")
        if plain(offer.header) in ("spotpriceeur", "dayaheadpriceeur")
        else offer
        for offer in alike
    ]
    priced = [offer for offer in offers if offer.unit in PRICE]
    if area is not None:
        return [offer for offer in priced if names_area(offer.header, area)] or alike
    if not alike and len(priced) > 1 and len(priced) == len(offers):
        raise table.error(
            f"holds the prices {listed([one.header for one in priced])}; choose one with --area"
        )
    return alike or (priced if len(offers) == 1 else [])


def _directed(name: str, offers: Sequence[Offer]) -> list[Pick]:
    """A column for each direction, or one net column that is named after its positive direction."""
    powers = [(offer, read_header(offer.header).name) for offer in offers if offer.unit in POWER]
    sides = [[one for one, said in powers if re.fullmatch(names, said)] for names in DIRECTIONS.get(name, ())]
    picks = [
        replace(_pick(name, one), scale=sign)
        for sign, side in zip((1, -1), sides, strict=False)
        for one in side
    ]
    is_pair = [len(side) for side in sides] == [1, 1]
    return picks if is_pair or (len(picks) == 1 and "net" in words(picks[0].header)) else []


def _unit(name: str, offer: Offer) -> Unit | None:
    quantity = QUANTITIES[name]
    if offer.unit is None:
        is_bare_battery = name == "soc_pct" and not re.search("soc|charge|stand|level", plain(offer.header))
        return quantity.unit if quantity.unit_is_plain and not is_bare_battery else None
    return None if offer.other_unit else quantity.units.get(offer.unit)


def _pick(name: str, offer: Offer, unit: Unit | None = None) -> Pick:
    return Pick(
        name,
        offer.header,
        offer.column,
        offer.is_keyed,
        unit or _unit(name, offer) or QUANTITIES[name].unit,
        is_counter=True
        if re.search("counter|cumulative|zählerstand|målerstand", plain(offer.header))
        else None,
        marks_end=offer.header.partition(" ")[0] in _STAMPED_AT_END,
        unit_is_assumed=unit is None and offer.unit is None,
        unit_is_from_flag=unit is not None,
    )


def _from_flag(table: Table, name: str, offer: Offer, match: Match) -> Pick:
    units = QUANTITIES[name].units
    stated = {word: units[unit] for word in match.words if (unit := unit_of(word) or "") in units}
    pick = replace(_pick(name, offer, next(iter(stated.values()), None)), scale=match.sign)
    for word in match.words:
        if word in ("counter", "interval"):
            pick = replace(pick, is_counter=word == "counter")
        elif word in ("decimal-point", "decimal-comma"):
            pick = replace(pick, decimal="." if word == "decimal-point" else ",")
        elif re.fullmatch(r"x\d{1,9}(\.\d+)?", word):
            pick = replace(pick, scale=pick.scale * float(word[1:]))
        elif word not in stated:
            raise UserError(
                f"--column {name} does not know {shown(word)}; it takes {_symbols(name)}, counter, interval, "
                "decimal-comma, decimal-point or a factor such as x1.5"
            )
    has_foreign_unit = offer.unit is not None and _unit(name, offer) is None
    needs_energy = not {"counter", "interval"}.isdisjoint(match.words)
    if (has_foreign_unit and not stated) or (needs_energy and not pick.unit.is_energy):
        raise _unit_error(table, name, offer)
    return pick


def _symbols(name: str) -> str:
    return ", ".join(unit.symbol for unit in QUANTITIES[name].units.values())


def _unit_error(table: Table, name: str, offer: Offer) -> UserError:
    units = " and ".join(unit.upper() for unit in (offer.unit, offer.other_unit) if unit)
    factor = ", add a factor such as x0.134 to convert it" if units else ""
    return table.error(
        f"{shown(offer.header)} {f'is in {units}' if units else 'states no unit'}; give one of "
        f"{_symbols(name)} as in {suggest(name, offer.header, QUANTITIES[name].unit.symbol)}{factor}, "
        f"or leave it out with --column {name}="
    )
