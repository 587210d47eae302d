"""Decides how each table is read, from its headers, its first rows and the flags."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from twin.inputs.files.evidence import look_at_stamps, look_at_values, look_for_a_meter
from twin.inputs.files.formats import explaining_failures
from twin.inputs.files.headers import known_export, names_any_part, plain
from twin.inputs.files.mappings import TIME, Mapping, suggest
from twin.inputs.files.picks import Pick, choose_picks, flows_in
from twin.inputs.files.plan import Plan
from twin.inputs.files.survey import survey
from twin.inputs.files.table import Table, as_text, listed, shown
from twin.inputs.files.timing import find_timing

SAMPLE_ROWS = 40_000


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
    for plan in plans:
        plan.picks = [pick for pick in plan.picks if not pick.is_one_way or (pick.name, -pick.scale) in ways]
    look_for_a_meter(plans)
    signs: dict[str, float] = {}  # one day's file may show what another's does not
    for plan in plans:
        with explaining_failures(plan.table.path):
            signs |= look_at_values(plan, has_pv="pv_w" in flows)
            look_at_stamps(plan, zone)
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
    rows = sample.head(SAMPLE_ROWS)
    rows = rows.filter(as_text(rows[str(timing.columns[-1])]).str.contains(r"^\D{0,12}\d"), found.is_wanted)
    return Plan(table, timing, found, matches, rows)


def _finish(plan: Plan, signs: dict[str, float]) -> None:
    """Leaves out the powers whose sign nothing shows, and says what is read."""
    notes, unread = [], [offer.header for offer in plan.unread]
    for pick in plan.picks:
        if pick.sign_is_open and pick.header not in signs:
            notes.append(
                f"nothing shows the sign of {shown(pick.header)}; if positive means "
                f"{'import' if pick.name == 'grid_w' else 'discharge'}, read it with "
                f"{suggest(pick.name, pick.header)}, and otherwise with a - before the header"
            )
        elif pick.name == "load_w" and names_any_part(pick.header, "export"):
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
    if unread:
        notes.append(f"did not read {listed(unread)}; --column NAME=HEADER says what a column holds")
    plan.notes = notes + plan.notes


def _reading(pick: Pick) -> str:
    scale = {1.0: "", -1.0: ", sign turned"}.get(pick.scale, f", times {pick.scale:g}")
    return f"{shown(pick.header)} as {pick.name} ({pick.unit.symbol}{scale})"
