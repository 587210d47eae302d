"""Two standards for meter data, each as a table with a row for each series and time."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from controller.errors import UserError
from twin.inputs.files.table import Table, batch_of, shown

MAX_READINGS = 3_000_000
# ESPI's codes for a unit, and for the direction of a flow.
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"1": "Import", "19": "Export", "4": "Net import", "": "Import", "0": "Import"}


def is_nem12(rows: Sequence[Sequence[str]]) -> bool:
    kinds = {row[0] for row in rows if len(row) > 8 and (row[0] != "200" or row[7].isalpha())}
    return {"200", "300"} <= kinds


def open_nem12(path: Path, records: Iterable[tuple[int, list[str]]]) -> Table:
    """Australia's format. Record 200 opens a series, 300 holds a day of it, and 400 grades that day."""
    rows: list[list[object]] = []
    series: list[str] = []
    clocks: list[str] = []
    for line, (kind, *cells) in ((line, [*cells, ""]) for line, cells in records):
        if kind == "200" and len(cells) > 7 and cells[7].lstrip("0") in ("1", "5", "10", "15", "30", "60"):
            series = [cells[0], cells[3], cells[6]]
            clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, int(cells[7]))]
        elif kind == "300" and series and len(cells) > len(clocks) + 1:
            day, *values, quality = cells[: len(clocks) + 2]
            if re.match(r"[-\d.]", quality) or re.match("[A-Z]", values[-1]):
                raise UserError(f"{path}, line {line}: a day of this series should have {len(clocks)} values")
            values = [""] * len(clocks) if quality.startswith("N") else values  # N says that there is no data
            rows += [[day, clock, *series, value, line] for clock, value in zip(clocks, values, strict=True)]
        elif kind == "400" and rows and len(cells) > 2 and cells[0].isdecimal() and cells[1].isdecimal():
            for row in rows[-len(clocks) :][int(cells[0][:9]) - 1 : int(cells[1][:9])]:
                row[-2] = "" if cells[2].startswith("N") else row[-2]
        elif kind in ("200", "300", "400") or (len(cells) > 24 and any(cells)):
            raise UserError(f"{path}, line {line}: this is no whole NEM12 record; export the file again")
        _check_size(path, rows)
    return _table(path, ["date", "time", "NMI", "series", "unit", "value"], rows)


def open_green_button(path: Path, file: IO[bytes]) -> Table:
    """North America's format, ESPI. Links lead from each block of readings to their unit and direction."""
    types: dict[str, Element] = {}
    related: dict[str, list[str]] = {}  # the links of each MeterReading
    blocks: list[tuple[str, int, list[list[str]]]] = []  # with its link, and the number of types above it
    readings: list[list[str]] = []
    try:
        for _, element in iterparse(file):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "IntervalReading":
                readings.append([_text(element, name) for name in ("start", "duration", "value")])
                _check_size(path, readings)
                element.clear()
            elif element.tag == "entry":
                links = [(link.get("rel"), link.get("href", "")) for link in element.iter("link")]
                own = dict(links).get("self") or dict(links).get("up") or f"#{len(types)}"
                if (kind := element.find(".//ReadingType")) is not None:
                    types[own] = kind
                elif element.find(".//MeterReading") is not None:
                    related[own] = [href for rel, href in links if rel == "related"]
                elif len(readings) > (done := sum(len(block[2]) for block in blocks)):
                    blocks.append((dict(links).get("up") or own, len(types), readings[done:]))
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise UserError(f"{path}: not XML that can be read ({str(error)[:80]}); export it again") from None
    rows: list[list[object]] = []
    for link, types_above, of_block in blocks if types else ():
        hrefs = [
            one for own, all_ in related.items() if link in all_ or link.startswith(own + "/") for one in all_
        ]
        linked = [types[href] for href in hrefs if href in types]
        if not linked and len(types) > 1 and (related or not types_above):
            raise UserError(f"{path}: no link says which of its ReadingTypes the readings have")
        kind = linked[0] if linked else list(types.values())[types_above - 1]
        unit, flow = _UNITS.get(_text(kind, "uom")), _FLOWS.get(_text(kind, "flowDirection"))
        if unit and flow and _text(kind, "commodity") in ("", "0", "1", "2"):  # and so not gas or water
            power = _text(kind, "powerOfTenMultiplier") or "0"
            for start, length, value in of_block:
                if not re.fullmatch(r"\d{9,10} \d{1,9} -?\d\d?", f"{start} {length} {power}"):
                    raise UserError(f"{path}: the reading at {shown(start)} has no whole time or multiplier")
                end, value = str(int(start) + int(length)), value and f"{value}e{power}"
                rows.append([start, end, flow, unit, value, len(rows) + 1])
    if not rows:
        raise UserError(f"{path}: of XML, only Green Button files with readings of electricity are read")
    return _table(path, ["start", "end", "series", "unit", "value"], rows)


def _text(element: Element, name: str) -> str:
    return (element.findtext(f".//{name}") or "").strip()


def _check_size(path: Path, rows: Sequence[object]) -> None:
    if len(rows) > MAX_READINGS:
        raise UserError(f"{path}: may hold at most {MAX_READINGS:,} readings; export a shorter period")


def _table(path: Path, headers: list[str], rows: list[list[object]]) -> Table:
    return Table(
        path, None, headers, "", True, partial(iter, [batch_of(rows, len(headers))]), len(headers) - 1
    )
