"""Which of a table's series are read, as what quantity and in which unit."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from controller.errors import UserError
from twin.inputs.files.headers import names, names_area, plain, read_header, unit_of, without_parts, words
from twin.inputs.files.mappings import Match, suggest
from twin.inputs.files.quantities import DIRECTIONS, POWER, PRICE, QUANTITIES, Unit
from twin.inputs.files.survey import Offer
from twin.inputs.files.table import Table, listed, shown

# A run goes wrong without these, so doubt about them stops it. Any other column is only left out.
_ESSENTIAL = ("load_w", "pv_w", "wind_w", "wind_speed_m_s", "ghi_w_m2", "price_eur_mwh", "soc_pct")
_FLOWS = ("load_w", "pv_w", "import", "export", "discharge", "charge")
# Open-Meteo stamps these with the end of the interval that they are the mean of.
_STAMPED_AT_END = ("shortwave_radiation", "diffuse_radiation", "direct_normal_irradiance")


@dataclass(frozen=True)
class Pick:
    """Several picks of one name are added up."""

    name: str
    header: str
    column: int
    key: str | None  # the label of its rows
    unit: Unit
    scale: float = 1.0  # with the sign
    part: str = ""  # what tells it from the other picks of its name, in whichever file
    is_flagged: bool = False
    is_one_way: bool = False
    is_counter: bool | None = None  # of an energy; None leaves it to the values
    decimal: str | None = None
    marks_end: bool = False
    blank_is_zero: bool = False
    unit_is_assumed: bool = False
    unit_is_from_flag: bool = False
    sign_is_open: bool = False

    @property
    def is_ours(self) -> bool:
        """Whether its header is the quantity's own name, as in the files that Cellward writes."""
        return self.header.lower().startswith(self.name)

    @property
    def is_named_by_user(self) -> bool:
        return self.is_flagged or self.is_ours

    @property
    def is_power(self) -> bool:
        return QUANTITIES[self.name].units is POWER


def flows_in(offers: Sequence[Offer]) -> set[str]:
    flows = {flow for flow in _FLOWS if _named(_powers(offers), flow)}
    return flows | {"metered"} if _metered(offers) else flows


def choose_picks(
    table: Table,
    offers: Sequence[Offer],
    matches: Sequence[tuple[str, Match]],
    area: str | None,
    flows: Collection[str],
) -> list[Pick]:
    """`flows` is what all the tables of the run show or are said to, as import and export may be in two."""
    by_header = {offer.header: offer for offer in offers}
    keyed = [offer.header for offer in offers if offer.key is not None]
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
    flagged = {name for name, _ in matches}
    # One part of a known sum stays in it, though a flag makes it a part of another too.
    sums = Counter(offer.said for offer in offers if offer.is_known)
    taken = {pick.header for pick in picks}
    free = [offer for offer in offers if offer.said and (offer.header not in taken or sums[offer.said] > 1)]
    for name in (*DIRECTIONS, *(name for name in QUANTITIES if name not in DIRECTIONS)):
        if name not in flagged:
            found = _recognised(table, name, free, area) or _directed(table, name, free, flows)
            found = found or (_lone_import(free, flows) if name == "load_w" else [])
            free = [offer for offer in free if all(offer.header != pick.header for pick in found)]
            picks += found
    guessed = [pick for pick in picks if not (pick.is_flagged or by_header[pick.header].is_known)]
    _check_no_tariff_is_left(table, guessed, free)
    return sorted(picks, key=lambda pick: (not pick.is_flagged, list(QUANTITIES).index(pick.name)))


def unit_advice(name: str, headers: Sequence[str]) -> str:
    """Names no unit as the likely one, since the file shows none."""
    flags = " ".join(suggest(name, header, "UNIT") for header in headers)
    return f"look up its unit and give it with {flags}, where UNIT is one of {_symbols(name)}"


def _check_no_tariff_is_left(table: Table, picks: Sequence[Pick], unread: Sequence[Offer]) -> None:
    """Beside "Import peak", an "Import saver" in the same unit is no column to leave out with a note."""
    used = "load_w" if any(pick.name == "load_w" for pick in picks) else "grid_w"
    for pick in (pick for pick in picks if pick.name == used):
        stem = without_parts(pick.header, "tariff")
        alike = [
            one
            for one in unread
            if _unit(used, one) == pick.unit and (not one.key or one.column == pick.column)
        ]
        if 0 < len(stem) < len(read_header(pick.header).words):
            unknown = [one for one in alike if not flows_in([one]) - {"metered"}]
            doubted = [one for one in unknown if one.key or set(stem) < set(read_header(one.header).words)]
        else:  # several tariffs beside a whole are its parts, but a single one may have a meter of its own
            tariffs = [one for one in alike if without_parts(one.header, "tariff") == stem]
            doubted = tariffs if len(tariffs) == 1 and pick.is_one_way and pick.unit.is_energy else []
        if doubted:
            raise table.error(
                f"{shown(doubted[0].header)} may be another part of the same flow as {shown(pick.header)}; "
                f"name each part with {suggest(used, 'HEADER')}, and put a - before the header of any export"
            )


def _powers(offers: Sequence[Offer]) -> list[Offer]:
    return [offer for offer in offers if offer.said and (offer.unit is None or offer.unit in POWER)]


def _named(offers: Sequence[Offer], entry: str, fewest_parts: int = 1) -> list[Offer]:
    """Those that are the whole of a quantity or, failing that, its parts of one kind."""
    for parts in ("", "tariff", "phase"):
        found = [offer for offer in offers if names(offer.said, entry, parts)]
        if len(found) >= (fewest_parts if parts else 1):
            return found
    return []


def _add_up(offers: Sequence[Offer], entry: str) -> bool:
    """Whether they are the parts of one quantity, and not rivals for it."""
    parts = {read_header(one.said).name for one in offers if not names(one.said, entry)}
    return all(one.is_known for one in offers) or len(parts) == len(offers) or len(offers) == 1


def _recognised(table: Table, name: str, offers: Sequence[Offer], area: str | None) -> list[Pick]:
    quantity = QUANTITIES[name]
    exact = [offer for offer in offers if plain(offer.header) == plain(name)]
    alike = [offer for offer in offers if names(offer.said, name)]
    if quantity.units is PRICE:
        alike = _prices(table, offers, alike, area)
    elif name in ("load_w", "pv_w"):
        alike = alike or _named(_powers(offers), name, fewest_parts=2)
    found = [offer for offer in exact or alike if _unit(name, offer) is not None]
    if found and (len(found) == 1 or (quantity.units is POWER and _add_up(found, name))):
        picks = [pick_of(name, offer, part=offer.header if len(found) > 1 else "") for offer in found]
        # "Grid (W)" is someone else's, with their sign.
        return [replace(pick, sign_is_open=name in DIRECTIONS and not pick.is_ours) for pick in picks]
    if found and (name in _ESSENTIAL or any(offer.header.lower() == name for offer in found)):
        raise table.error(
            f"{listed([offer.header for offer in found])} could each be {name}; "
            f"choose with {suggest(name, 'HEADER')}, once for each if they are parts of it"
        )
    # "Wind" and "Battery" name two quantities each, which only a unit tells apart.
    unclear = [offer for offer in alike if read_header(offer.said).name != "wind" or offer.unit is None]
    if unclear and name in _ESSENTIAL and not quantity.unit_is_plain:
        raise _unit_error(table, name, unclear if _add_up(unclear, name) else unclear[:1])
    return []


def _prices(table: Table, offers: Sequence[Offer], alike: list[Offer], area: str | None) -> list[Offer]:
    priced = [offer for offer in offers if (offer.unit or offer.title_unit) in PRICE]
    found = [offer for offer in priced if area is not None and names_area(offer.header, area)]
    if not found and not alike and len(priced) > 1 and (area is not None or len(priced) == len(offers)):
        raise table.error(
            f"holds the prices {listed([one.header for one in priced])}; "
            f"choose one with --area, or with {suggest('price_eur_mwh', 'HEADER')}"
        )
    return found or alike or (priced if len(offers) == 1 else [])


def _directed(table: Table, name: str, offers: Sequence[Offer], flows: Collection[str]) -> list[Pick]:
    """Columns for each direction, or one net column that is named after its positive direction."""
    if name not in DIRECTIONS:
        return []
    inward, outward = DIRECTIONS[name]
    sides = [_one_reading(_powers(offers), flow) for flow in (inward, outward)]
    if name == "grid_w" and "import" not in flows and "export" in flows:
        inward, sides[0] = "metered", _metered(offers)
    found = [(sign, one) for sign, side in zip((1, -1), sides, strict=True) for one in side]
    if len(found) == 1 and "net" in words(found[0][1].header) and _unit(name, found[0][1]):
        return [replace(pick_of(name, found[0][1]), scale=found[0][0])]
    if inward not in flows or outward not in flows:
        return []
    if any(_unit(name, one) is None for _, one in found):
        if name == "grid_w" and (inward == "metered" or "load_w" not in flows):
            signed = [one._replace(header="-" * (sign < 0) + one.header) for sign, one in found]
            raise _unit_error(table, name, signed)
        return []
    return [replace(pick_of(name, one, part=_part(one)), scale=sign, is_one_way=True) for sign, one in found]


def _metered(offers: Sequence[Offer]) -> list[Offer]:
    """A meter that counts export, and sees no PV, calls its import consumption or just energy."""
    powers = [one for one in _powers(offers) if not re.match("load_w|total$|net", one.header.lower())]
    if _named(powers, "pv_w"):
        return []
    return _one_reading(powers, "load_w") or _one_reading([one for one in powers if one.unit], "metered")


def _lone_import(offers: Sequence[Offer], flows: Collection[str]) -> list[Pick]:
    """With no export a meter sees all that the home uses. Any other power might be that export."""
    found = _one_reading(_powers(offers), "import")
    is_sure = all(one.is_known for one in found) or found == [one for one in offers if _unit("load_w", one)]
    if set(flows) - {"price_eur_mwh", "temp_c"} != {"import"} or not is_sure or _named(offers, "export"):
        return []
    return [
        pick_of("load_w", one, part=_part(one) * (len(found) > 1)) for one in found if _unit("load_w", one)
    ]


def _part(offer: Offer) -> str:
    return offer.header if offer.is_known else read_header(offer.said).name or "import"


def _one_reading(offers: Sequence[Offer], entry: str) -> list[Offer]:
    """A meter may give a flow as energy and as power. The energy is what is billed."""
    energies = [one for one in offers if (unit := _unit("grid_w", one)) and unit.is_energy]
    found = (
        _named(energies, entry) or _named([one for one in offers if one.unit], entry) or _named(offers, entry)
    )
    return found if _add_up(found, entry) else []


def _unit(name: str, offer: Offer) -> Unit | None:
    quantity = QUANTITIES[name]
    if offer.unit is None:
        is_bare_battery = name == "soc_pct" and not re.search("soc|charge|stand|level", plain(offer.header))
        own = quantity.unit if quantity.unit_is_plain and not is_bare_battery else None
        return quantity.units.get(offer.title_unit or "", own)
    return None if offer.other_unit else quantity.units.get(offer.unit)


def pick_of(name: str, offer: Offer, unit: Unit | None = None, part: str = "") -> Pick:
    is_counter = re.search("counter|cumulative|zählerstand|målerstand|meterstand", plain(offer.header))
    return Pick(
        name,
        offer.header,
        offer.column,
        offer.key,
        unit or _unit(name, offer) or QUANTITIES[name].unit,
        part=part,
        is_counter=True if is_counter else None,
        marks_end=offer.header.partition(" ")[0] in _STAMPED_AT_END,
        unit_is_assumed=not (unit or offer.unit or offer.title_unit in QUANTITIES[name].units),
        unit_is_from_flag=unit is not None,
    )


def _from_flag(table: Table, name: str, offer: Offer, match: Match) -> Pick:
    units = QUANTITIES[name].units
    stated = {word: units[unit] for word in match.words if (unit := unit_of(word) or "") in units}
    pick = replace(
        pick_of(name, offer, next(iter(stated.values()), None), offer.header),
        scale=match.sign,
        is_flagged=True,
    )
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
    if offer.unit is None and units is PRICE and "/" in (offer.title_unit or ""):
        offer = offer._replace(unit=offer.title_unit)  # which may be another currency
    has_foreign_unit = offer.unit is not None and _unit(name, offer) is None
    needs_energy = not {"counter", "interval"}.isdisjoint(match.words)
    if (has_foreign_unit and not stated) or (needs_energy and not pick.unit.is_energy):
        raise _unit_error(table, name, [offer._replace(header="-" * (match.sign < 0) + offer.header)])
    return pick


def _symbols(name: str) -> str:
    return ", ".join(unit.symbol for unit in QUANTITIES[name].units.values())


def _unit_error(table: Table, name: str, offers: Sequence[Offer]) -> UserError:
    units = " and ".join(unit.upper() for unit in (offers[0].unit, offers[0].other_unit) if unit)
    factor = ", with any factor that converts it written like x1.5" if units else ""
    advice = unit_advice(name, [offer.header for offer in offers])
    return table.error(
        f"{shown(offers[0].header.lstrip('-'))} {f'is in {units}' if units else 'states no unit'}; "
        f"{advice}{factor}, or leave it out with --column {name}="
    )
