"""What values show that headers do not: a meter, a sign, blanks for zero, stamps at the end."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from controller.errors import UserError
from controller.series import Floats
from controller.units import DAY_S, HOUR_S
from twin.inputs.files.counters import looks_like_a_counter
from twin.inputs.files.headers import names_any_part, words
from twin.inputs.files.mappings import TIME, suggest
from twin.inputs.files.numbers import NumberReader
from twin.inputs.files.picks import Pick, pick_of
from twin.inputs.files.plan import Plan
from twin.inputs.files.quantities import POWER
from twin.inputs.files.table import as_text, shown
from twin.inputs.files.times import TimeReader

# load - pv - wind - battery - grid = 0
_BALANCE = {"load_w": 1, "pv_w": -1, "wind_w": -1, "battery_w": -1, "grid_w": -1}
# In how many of the rows where another column counts the use is zero. Beside PV itself, a meter's import
# goes on at dawn and dusk, so only export reaches the higher share.
RESTS_OFTEN, RESTS_ALWAYS = 0.3, 0.98


def look_for_a_meter(plans: Sequence[Plan]) -> None:
    """A home's use never stops. One that stops whenever another column counts is import, or one tariff."""
    picks = [(plan, pick) for plan in plans for pick in plan.picks]
    uses, pvs = ([one for one in picks if one[1].name == name] for name in ("load_w", "pv_w"))
    if not uses or any(pick.is_named_by_user or pick.name == "grid_w" for _, pick in picks if pick.is_power):
        return
    # A meter may call its export production. What is called PV was measured at the panels.
    may_be_export = pvs and not any(names_any_part(pick.header, "panels") for _, pick in pvs)
    if may_be_export and _share_at_rest(uses, pvs) >= RESTS_ALWAYS:
        for plan, pick in uses + pvs:
            sign = 1.0 if pick.name == "load_w" else -1.0
            way = replace(pick, name="grid_w", scale=sign, part=pick.header, is_one_way=True)
            plan.picks[plan.picks.index(pick)] = way
        pvs[0][0].notes.append("use and production take turns, so they are a meter's import and export")
        return
    unread = [(plan, offer) for plan in plans for offer in plan.unread]
    for plan, offer in unread:
        is_power = (offer.unit or offer.title_unit) in POWER
        if is_power and _share_at_rest(uses, [(plan, pick_of("load_w", offer))]) >= RESTS_OFTEN:
            headers = [*dict.fromkeys(pick.header for _, pick in uses), "-" + offer.header]
            flags = " ".join(suggest("grid_w", header) for header in headers)
            raise plan.table.error(
                f"{shown(headers[0])} is often zero while {shown(offer.header)} is not, so it is not all "
                f"that the home uses; if that is a meter's export, give {flags}; "
                f"if it is another tariff, give {suggest('load_w', 'HEADER')} for each"
            )


def _share_at_rest(uses: Sequence[tuple[Plan, Pick]], others: Sequence[tuple[Plan, Pick]]) -> float:
    """Of the times when the others count, the share with no use. Zero unless use goes on at the rest."""
    both = _counts(uses).join(_counts(others), on="time", suffix="_other")
    beside, alone = (both.filter(counts_other=flag)["counts"].to_numpy() for flag in (True, False))
    return 1 - float(beside.mean()) if min(len(beside), len(alone)) >= 4 and alone.mean() > 0.9 else 0.0


def _counts(picks: Sequence[tuple[Plan, Pick]]) -> pl.DataFrame:
    """For each time as it is written, whether any of these columns counts energy."""
    found = [pl.DataFrame(schema={"time": pl.String, "counts": pl.Boolean})]
    for plan, pick in picks:
        rows = plan.rows_of(pick, plan.first_rows)
        with suppress(UserError):  # reading says so later, if the column is one that is read
            values = NumberReader(plan.table).read(rows, pick)
            if _is_counter(pick, values):
                rows, values = rows.head(-1), np.diff(values)
            time = pl.concat_str(pl.col(str(at)).cast(pl.String) for at in plan.timing.columns)
            found.append(rows.select(time=time, counts=np.nan_to_num(values) != 0))
    return pl.concat(found).group_by("time").agg(pl.col("counts").any())


def _is_counter(pick: Pick, values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return pick.unit.is_energy and len(known) > 1 and bool(looks_like_a_counter(known, 1))


def look_at_values(plan: Plan, has_pv: bool) -> dict[str, float]:
    """Settles what an empty cell means, and whether a lone use is a net flow. Returns the signs it finds."""
    powers = [pick for pick in plan.picks if pick.is_power and pick.key is None]
    if all(pick.is_ours and not pick.is_flagged for pick in powers):
        return {}
    reader = NumberReader(plan.table)
    values = {pick: reader.read(plan.first_rows, pick) for pick in powers}
    zeros = _blank_for_zero(plan.first_rows, values)
    for pick, numbers in values.items():
        changed = replace(pick, blank_is_zero=pick in zeros)
        is_lone_load = pick.name == "load_w" and not (pick.is_named_by_user or pick.part or has_pv)
        if is_lone_load and len(powers) == 1 and ("net" in words(pick.header) or _runs_both_ways(numbers)):
            changed = replace(changed, name="grid_w")
        plan.picks[plan.picks.index(pick)] = changed
    return _signs(values)


def _runs_both_ways(values: Floats) -> bool:
    usual = np.median(values[values > 0]) if (values > 0).any() else 0.0
    return len(np.unique(values[values < -0.2 * usual])) >= 4 and float(np.mean(values > 0)) > 0.2


def _blank_for_zero(rows: pl.DataFrame, values: dict[Pick, Floats]) -> list[Pick]:
    """Some write nothing for zero. Then no cell holds a zero, and cells are often empty here and there."""
    if len(values) < 2:
        return []
    is_logged = ~np.all(np.isnan(list(values.values())), axis=0)
    blanks = {pick: (as_text(rows[str(pick.column)]) == "").to_numpy() & is_logged for pick in values}
    found = []
    for pick, numbers in values.items():
        known = np.flatnonzero(~np.isnan(numbers))
        has_a_longer_step = len(known) > 2 and np.diff(known).min() == np.diff(known).max() > 1
        can_be_zero = pick.name != "load_w" or sum(other.name == "load_w" for other in values) > 1
        is_terse = blanks[pick].any() and not (numbers == 0).any()
        if is_terse and can_be_zero and not (has_a_longer_step or _is_counter(pick, numbers)):
            found.append(pick)
    often = {blanks[pick].tobytes(): pick for pick in found if blanks[pick].mean() > 0.1}
    has_zeros = any((numbers == 0).any() for numbers in values.values())
    if len(often) > 1 and not has_zeros:
        return found
    # Otherwise only what rests all night may be: one direction beside the other, or PV.
    ways = Counter((pick.name, pick.scale) for pick in values)
    return [
        pick
        for pick in often.values()
        if ways[pick.name, pick.scale] == ways[pick.name, -pick.scale] == 1
        or (pick.name == "pv_w" and not has_zeros)
    ]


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


def look_at_stamps(plan: Plan, zone: ZoneInfo) -> None:
    """Rows from one step past midnight to midnight are whole days, each stamped with its end."""
    is_theirs = any(not pick.is_ours and pick.is_power for pick in plan.picks)
    if plan.timing.marks_end is not None or not is_theirs or plan.first_rows.is_empty():
        return
    clock = TimeReader(plan.table, plan.timing, zone)
    first = clock.read(plan.first_rows)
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
