"""Decides how a table is read, from its headers, its first rows and the flags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from twin.inputs.files.headers import names_a_time, plain
from twin.inputs.files.mappings import TIME, Mapping, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.picks import Pick, choose_picks
from twin.inputs.files.survey import Survey, survey
from twin.inputs.files.table import LINE, Table, as_text, listed, shown
from twin.inputs.files.timing import Timing, find_timing

SAMPLE_ROWS = 5000
# load - pv - wind - battery - grid = 0
_BALANCE = {"load_w": 1, "pv_w": -1, "wind_w": -1, "battery_w": -1, "grid_w": -1}


@dataclass(frozen=True)
class Plan:
    table: Table
    timing: Timing
    survey: Survey
    picks: list[Pick]
    notes: list[str]


def make_plan(table: Table, mappings: Sequence[Mapping], area: str | None) -> Plan:
    sample = _sample(table)
    scopes = [str(table.path), table.path.name, *([table.sheet] if table.sheet else [])]
    time_matches = [
        match for one in mappings if one.name == TIME and (match := one.match(table.headers, scopes))
    ]
    timing = find_timing(table, sample, time_matches)
    found = survey(table, sample, timing, area)

    headers = [offer.header for offer in found.offers]
    if found.offers and found.offers[0].is_keyed:
        headers.append(table.headers[found.offers[0].column])
    matches = [
        (one.name, match) for one in mappings if one.name != TIME and (match := one.match(headers, scopes))
    ]
    picks = choose_picks(table, found.offers, matches, area)
    data = sample.filter(as_text(sample[str(timing.columns[0])]).str.contains(r"^\d"))
    picks, notes = _settle_signs(table, data, picks)

    renamed = [_reading(pick) for pick in picks if plain(pick.header) != plain(pick.name) or pick.scale != 1]
    used = {pick.header for pick in picks}
    unread = [
        offer.header
        for offer in found.offers
        if offer.header not in used
        and not names_a_time(offer.header)
        and as_text(data[str(offer.column)].head(200)).str.contains(r"^[-+]?\d").any()
    ]
    notes = [f"read {', '.join(renamed)}"] * bool(renamed) + notes
    if unread:
        notes.append(f"did not read {listed(unread)}; --column NAME=HEADER says what a column holds")
    return Plan(table, timing, found, picks, notes)


def _sample(table: Table) -> pl.DataFrame:
    for rows in table.batches():
        rows = rows.head(SAMPLE_ROWS)
        if any((as_text(cells.head(200)) != "").any() for cells in rows.drop(LINE)):
            return rows
    raise table.error("has a header but no rows")


def _reading(pick: Pick) -> str:
    scale = {1.0: "", -1.0: ", sign turned"}.get(pick.scale, f", times {pick.scale:g}")
    return f"{shown(pick.header)} as {pick.name} ({pick.unit.symbol}{scale})"


def _settle_signs(table: Table, rows: pl.DataFrame, picks: list[Pick]) -> tuple[list[Pick], list[str]]:
    """Makers disagree on the sign of "Grid" and "Battery". Unless the balance shows it, they stay unread."""
    open_picks = [pick for pick in picks if pick.sign_is_open]
    if not open_picks:
        return picks, []
    powers = [pick for pick in picks if pick.name in _BALANCE]
    signs: dict[Pick, float] = {}
    has_load = any(pick.name == "load_w" for pick in powers)
    if has_load and not any(pick.is_keyed or pick.unit.is_energy for pick in powers):
        reader = NumberReader(table)
        terms_w = {
            pick: reader.read(rows, pick) * pick.unit.factor * pick.scale * _BALANCE[pick.name]
            for pick in powers
        }
        misses_w = {}
        for choice in product((1.0, -1.0), repeat=len(open_picks)):
            tried = dict(zip(open_picks, choice, strict=True))
            misses_w[choice] = np.nansum(
                np.abs(sum(term * tried.get(pick, 1) for pick, term in terms_w.items()))
            )
        best = min(misses_w, key=misses_w.__getitem__)
        for at, pick in enumerate(open_picks):
            if 2 * misses_w[best] < misses_w[(*best[:at], -best[at], *best[at + 1 :])]:
                signs[pick] = best[at]
    notes = [
        f"nothing shows the sign of {shown(pick.header)}; if positive means "
        f"{'import' if pick.name == 'grid_w' else 'discharge'}, read it with "
        f"{suggest(pick.name, pick.header)}, and otherwise with a - before the header"
        for pick in open_picks
        if pick not in signs
    ]
    kept = [pick for pick in picks if pick in signs or not pick.sign_is_open]
    return [replace(pick, scale=signs.get(pick, pick.scale)) for pick in kept], notes
