"""The way through: files to tables, tables to plans, and the plans that belong together to a DataFile."""

import os
from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from twin.inputs.files.assembly import Log, assemble
from twin.inputs.files.datafile import DataFile
from twin.inputs.files.formats import explaining_failures, open_frame, open_tables
from twin.inputs.files.headers import names_any_part
from twin.inputs.files.mappings import TIME, Mapping, parse_mappings, suggest
from twin.inputs.files.picks import flows_in
from twin.inputs.files.plan import Plan
from twin.inputs.files.plans import make_plans
from twin.inputs.files.reshape import to_rows
from twin.inputs.files.table import Table, listed

_SHOW_THE_USE = ("load_w", "grid_w", "soc_pct")  # a log of SoC needs none


@np.errstate(over="ignore", invalid="ignore")  # a cell of 1e308 just ends up out of range
def read_files(
    sources: Sequence[object], zone: ZoneInfo, flags: Sequence[str], area: str | None
) -> list[DataFile]:
    mappings = parse_mappings(flags)
    tables: dict[Path, list[Table]] = {}
    for number, source in enumerate(sources, 1):
        is_path = isinstance(source, str | os.PathLike)
        path = Path(source if is_path else f"data frame {number}" if len(sources) > 1 else "data frame")  # type: ignore[arg-type]
        with explaining_failures(path):
            tables[path] = list(
                map(to_rows, open_tables(path) if is_path else [open_frame(source, path.name)])
            )
    plans = make_plans([table for of_file in tables.values() for table in of_file], mappings, area, zone)
    _check_all_used(mappings, plans)
    for path in tables:
        if not any(plan.picks for plan in plans if plan.table.path == path):
            raise _nothing_to_read(next(plan for plan in plans if plan.table.path == path))
    settled = {pick.name for plan in plans for pick in plan.picks} | {one.name for one in mappings}
    for plan in plans:  # or a run would take its PV and make up a load
        if (
            "import" in flows_in(plan.survey.offers)
            and "pv_w" in settled
            and settled.isdisjoint(_SHOW_THE_USE)
        ):
            raise plan.table.error(
                "has import but no export that could be found, so the home's use is unknown; name both with "
                "--column grid_w=IMPORT --column grid_w=-EXPORT, or leave the meter out with --column grid_w="
            )
    files = [assemble(logs, zone) for logs in _belonging_together([plan for plan in plans if plan.picks])]
    files[0].notes.extend(
        f"{plan.table.label}: {note}" for plan in plans if not plan.picks for note in plan.notes
    )
    return files


def _check_all_used(mappings: Sequence[Mapping], plans: Sequence[Plan]) -> None:
    for mapping in mappings:
        if plans and not mapping.was_used:
            offered = [offer.header for plan in plans for offer in plan.survey.offers]
            headers = (
                [one for plan in plans for one in plan.table.headers] if mapping.name == TIME else offered
            )
            raise UserError(
                f"{mapping.flag} names no column; there are {listed(list(dict.fromkeys(headers)))}"
            )


def _nothing_to_read(plan: Plan) -> UserError:
    offers = plan.unread or plan.survey.offers
    if offers and all(names_any_part(one.said, "export") for one in offers):
        return plan.table.error("holds only export; add the file that holds the import with another --data")
    unit = [] if any(offer.unit or offer.title_unit for offer in offers) else ["UNIT"]
    flag = suggest("NAME", offers[0].header if len(offers) == 1 else "HEADER", *unit)
    return plan.table.error(
        f"cannot tell what {listed([offer.header for offer in offers]) or 'it'} may hold; "
        f"say it with {flag}, where NAME is load_w for all that the home uses, pv_w, soc_pct or the like, "
        "or grid_w for a meter's import and, with a - before the header, again for its export"
    )


def _belonging_together(plans: Sequence[Plan]) -> list[list[Log]]:
    """Tables that are alike continue one log. Logs with other parts of one quantity go together."""
    logs: dict[Hashable, Log] = defaultdict(list)
    for plan in plans:
        picks = tuple(
            (one.name, one.part, one.unit, one.scale, one.is_counter, one.marks_end) for one in plan.picks
        )
        logs[picks, bool(plan.timing.marks_end), plan.timing.last_wins].append(plan)
    together: list[list[Log]] = []
    for log in logs.values():
        parts = {(pick.name, pick.part, pick.scale) for pick in log[0].picks}
        for others in together:
            theirs = {(pick.name, pick.part, pick.scale) for other in others for pick in other[0].picks}
            shared = {name for name, _, _ in parts} & {name for name, _, _ in theirs}
            is_in_parts = all(part for name, part, _ in parts | theirs if name in shared)
            if shared and is_in_parts and parts.isdisjoint(theirs):
                others.append(log)
                break
        else:
            together.append([log])
    return together
