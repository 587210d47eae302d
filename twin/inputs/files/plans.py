"""Decides how each table is read, from its headers, its first rows and the flags."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.series import Floats
from controller.units import DAY_S, HOUR_S
from twin.inputs.files.counters import looks_like_a_counter
from twin.inputs.files.formats import explaining_failures
from twin.inputs.files.headers import known_export, names, names_a_time, plain, words
from twin.inputs.files.mappings import TIME, Mapping, Match, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.picks import Pick, choose_picks, flows_in
from twin.inputs.files.quantities import POWER, QUANTITIES
from twin.inputs.files.survey import Survey, survey
from twin.inputs.files.table import Table, as_text, listed, shown
from twin.inputs.files.times import TimeReader
from twin.inputs.files.timing import Timing, find_timing

SAMPLE_ROWS = 40_000
# load - pv - wind - battery - grid = 0
_BALANCE = {"load_w": 1, "pv_w": -1, "wind_w": -1, "battery_w": -1, "grid_w": -1}


@dataclass
class Plan:
    table: Table
    timing: Timing
    survey: Survey
    matches: list[tuple[str, Match]]
    picks: list[Pick] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def own_rows(self, rows: pl.DataFrame, pick: Pick) -> pl.Series | None:
        """Which rows are the pick's; None if all."""
        return None if pick.key is None else rows.select(self.survey.key == pick.key).to_series()


def make_plans(
    tables: Sequence[Table], mappings: Sequence[Mapping], area: str | None, zone: ZoneInfo
) -> list[Plan]:
    plans = []
    for table in tables:
        with explaining_failures(table.path):
            plans.append(_surveyed(table, mappings, area))
    flows = {name for plan in plans for name, match in plan.matches if match.header}
    for plan in plans:
        named = {match.header for _, match in plan.matches}
        flows |= flows_in([offer for offer in plan.survey.offers if offer.header not in named])
    for plan in plans:
        plan.picks = choose_picks(plan.table, plan.survey.offers, plan.matches, area, flows)
    ways = {(pick.name, pick.scale) for plan in plans for pick in plan.picks if pick.is_one_way}
    signs: dict[str, float] = {}  # one day's file may show what another's does not
    for plan in plans:
        plan.picks = [pick for pick in plan.picks if not pick.is_one_way or (pick.name, -pick.scale) in ways]
        with explaining_failures(plan.table.path):
            rows = plan.table.sample().head(SAMPLE_ROWS)
            rows = rows.filter(as_text(rows[str(plan.timing.columns[-1])]).str.contains(r"^\D{0,12}\d"))
            _look_at_values(plan, rows, signs, flows)
            _look_at_stamps(plan, rows, zone)
    for plan in plans:
        _finish(plan, signs)
    return plans


def _surveyed(table: Table, mappings: Sequence[Mapping], area: str | None) -> Plan:
    sample = table.sample()
    scopes = [str(table.path), table.path.name, *([table.sheet] if table.sheet else [])]
    times = [match for one in mappings if one.name == TIME and (match := one.match(table.headers, scopes))]
    timing = find_timing(table, sample, times)
    found = survey(table, sample, timing, area)
    headers = [offer.header for offer in found.offers]
    headers += {table.headers[offer.column] for offer in found.offers[:1]} - set(headers)
    matches = [
        (one.name, match) for one in mappings if one.name != TIME and (match := one.match(headers, scopes))
    ]
    return Plan(table, timing, found, matches)


def _look_at_values(plan: Plan, rows: pl.DataFrame, signs: dict[str, float], flows: set[str]) -> None:
    """Settles what a header cannot: which way a power runs, and what an empty cell means."""
    used = {pick.header for pick in plan.picks}
    plan.unread = [
        offer.header
        for offer in plan.survey.offers
        if offer.header not in used
        and offer.said
        and not names_a_time(offer.header)
        and as_text(rows[str(offer.column)].head(200)).str.contains(r"^[-+]?\d").any()
    ]
    powers = [pick for pick in plan.picks if QUANTITIES[pick.name].units is POWER and pick.key is None]
    if all(pick.is_ours and not pick.is_flagged for pick in powers):
        return
    if plan.survey.wanted_rows is not None:
        rows = rows.filter(plan.survey.wanted_rows)
    reader = NumberReader(plan.table)
    values = {pick: reader.read(rows, pick) for pick in powers}
    signs |= _signs(values)
    zeros = _blank_for_zero(rows, values)
    for pick, numbers in values.items():
        changed = replace(pick, blank_is_zero=pick in zeros)
        is_lone_load = pick.name == "load_w" and not (
            pick.is_flagged or pick.is_ours or pick.part or "pv_w" in flows
        )
        if is_lone_load and len(powers) == 1 and ("net" in words(pick.header) or _runs_both_ways(numbers)):
            changed = replace(changed, name="grid_w")
        plan.picks[plan.picks.index(pick)] = changed


def _runs_both_ways(values: Floats) -> bool:
    usual = np.median(values[values > 0]) if (values > 0).any() else 0.0
    return len(np.unique(values[values < -0.2 * usual])) >= 4 and float(np.mean(values > 0)) > 0.2


def _blank_for_zero(rows: pl.DataFrame, values: dict[Pick, Floats]) -> list[Pick]:
    """Some write nothing for zero. Then no cell holds a zero, and cells are often empty here and there."""
    if any((numbers == 0).any() for numbers in values.values()) or len(values) < 2:
        return []
    is_logged = ~np.all(np.isnan(list(values.values())), axis=0)
    blanks = {pick: (as_text(rows[str(pick.column)]) == "").to_numpy() & is_logged for pick in values}
    found = []
    for pick, numbers in values.items():
        known = np.flatnonzero(~np.isnan(numbers))
        has_a_longer_step = len(known) > 2 and np.diff(known).min() == np.diff(known).max() > 1
        is_counter = pick.unit.is_energy and len(known) > 1 and looks_like_a_counter(numbers[known], 1)
        can_be_zero = pick.name != "load_w" or sum(other.name == "load_w" for other in values) > 1
        if blanks[pick].any() and can_be_zero and not (has_a_longer_step or is_counter):
            found.append(pick)
    often = {blanks[pick].tobytes(): pick for pick in found if blanks[pick].mean() > 0.1}
    return found if len(often) > 1 else [pick for pick in often.values() if pick.name == "pv_w"]


def _signs(values: dict[Pick, Floats]) -> dict[str, float]:
    """Makers disagree on the sign of "Grid" and "Battery". The balance of the powers may show it."""
    open_picks = [pick for pick in values if pick.sign_is_open]
    is_like = len({pick.unit.is_energy for pick in values}) == 1
    if not is_like or all(pick.name != "load_w" for pick in values):
        return {}
    terms = {pick: one * pick.unit.factor * pick.scale * _BALANCE[pick.name] for pick, one in values.items()}
    misses = {}
    for choice in product((1.0, -1.0), repeat=len(open_picks)):
        tried = dict(zip(open_picks, choice, strict=True))
        misses[choice] = np.nansum(np.abs(sum(term * tried.get(pick, 1) for pick, term in terms.items())))
    best = min(misses, key=misses.__getitem__)
    return {
        pick.header: best[at]
        for at, pick in enumerate(open_picks)
        if 2 * misses[best] < misses[(*best[:at], -best[at], *best[at + 1 :])]
    }


def _look_at_stamps(plan: Plan, rows: pl.DataFrame, zone: ZoneInfo) -> None:
    """Rows from one step past midnight to midnight are whole days, each stamped with its end."""
    is_theirs = any(not pick.is_ours and QUANTITIES[pick.name].units is POWER for pick in plan.picks)
    if plan.timing.marks_end is not None or not is_theirs or rows.is_empty():
        return
    clock = TimeReader(plan.table, plan.timing, zone)
    first = clock.read(rows)
    distinct_s = np.unique(first.wall_s[~np.isnan(first.wall_s)])
    step_s = float(np.median(np.diff(distinct_s))) if len(distinct_s) > 8 else 0.0
    if not 60 <= step_s <= HOUR_S or not np.isnan(first.lengths_s).all():
        return
    # Stamps in UTC may be whole local days. With hours, that cannot be told from whole days of UTC.
    is_utc = step_s < HOUR_S and np.array_equal(first.wall_s, first.times_s, equal_nan=True)

    def shows(wall_s: float, of_day_s: float) -> bool:
        offset = datetime.fromtimestamp(wall_s, zone).utcoffset() if is_utc else None
        return of_day_s in (wall_s % DAY_S, (wall_s + (offset.total_seconds() if offset else 0)) % DAY_S)

    if shows(distinct_s[0], step_s) or shows(distinct_s[-1], 0):
        walls_s = [clock.read(batch).wall_s for batch in plan.table.batches() if len(batch)]
        if shows(min(np.fmin.reduce(one, initial=np.inf) for one in walls_s), step_s) and shows(
            max(np.fmax.reduce(one, initial=0) for one in walls_s), 0
        ):
            plan.timing.marks_end = True
            plan.notes.append(
                "its days run up to midnight from one step past it, so each time is taken as the end of its "
                f"interval; if not, give {suggest(TIME, '', 'start')}"
            )


def _finish(plan: Plan, signs: dict[str, float]) -> None:
    """Leaves out the powers whose sign nothing shows, and says what is read."""
    notes = []
    for pick in plan.picks:
        if pick.sign_is_open and pick.header not in signs:
            notes.append(
                f"nothing shows the sign of {shown(pick.header)}; if positive means "
                f"{'import' if pick.name == 'grid_w' else 'discharge'}, read it with "
                f"{suggest(pick.name, pick.header)}, and otherwise with a - before the header"
            )
        elif pick.name == "load_w" and any(names(pick.header, "export", kind) for kind in ("", "tariff")):
            notes.append(f"{shown(pick.header)} is read as load_w, though it is named like export")
    plan.picks = [
        replace(pick, scale=signs[pick.header]) if pick.sign_is_open else pick
        for pick in plan.picks
        if pick.header in signs or not pick.sign_is_open
    ]
    renamed = [
        _reading(pick) for pick in plan.picks if plain(pick.header) != plain(pick.name) or pick.scale != 1
    ]
    export = known_export(plan.table.headers).name
    notes = (
        [f"taken for an export of {export}"] * bool(export)
        + [f"read {', '.join(renamed)}"] * bool(renamed)
        + notes
    )
    if plan.unread:
        notes.append(f"did not read {listed(plan.unread)}; --column NAME=HEADER says what a column holds")
    plan.notes = notes + plan.notes


def _reading(pick: Pick) -> str:
    scale = {1.0: "", -1.0: ", sign turned"}.get(pick.scale, f", times {pick.scale:g}")
    return f"{shown(pick.header)} as {pick.name} ({pick.unit.symbol}{scale})"
