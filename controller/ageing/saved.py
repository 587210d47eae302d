"""The ageing state as the store keeps it. A key is rewritten whole, so what seldom changes has its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.ageing import capacity as columns
from controller.ageing.law import MOST_MEMBERS, Law
from controller.ageing.observer import AgeingState
from controller.ageing.swings import ANCHORED, SHORT
from controller.ageing.usage import CALENDAR, CYCLE, under_another_law
from controller.errors import UserError
from controller.plain import fill_from_plain, to_plain

FORMAT_VERSION = 2


def pack(state: AgeingState, law: Law) -> dict[str, Any]:
    plain = to_plain(state)
    del plain["rainflow"]["points"], plain["noise"]["waiting"], plain["capacity"]["periods"]
    return {
        "version": FORMAT_VERSION,
        "laws": [law.name_of(member) for member in law.members],
        "periods": state.capacity.periods[: state.capacity.size].tolist(),
        "binned_cycles": plain["usage"].pop("binned_cycles"),
        "balance_products": plain["balance"].pop("products"),
        "reversals": state.rainflow.points[: state.rainflow.size].tolist(),
        "waiting_cycles": state.noise.waiting[: state.noise.waiting_count].tolist(),
        "running": plain,
    }


def unpack(state: AgeingState, law: Law, saved: Mapping[str, Any]) -> None:
    """Fills a new state, whichever version saved it and whichever laws ran then."""
    version = saved.get("version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise UserError("the saved battery health is from a later Cellward; upgrade to open it")
    if version == 1 and "running" in saved:
        saved = _from_version_1(saved, law.capacity_kwh)
    fill_from_plain(state, saved.get("running", {}))
    for key, rows in (
        ("periods", state.capacity.periods),
        ("binned_cycles", state.usage.binned_cycles),
        ("balance_products", state.balance.products),
        ("reversals", state.rainflow.points),
        ("waiting_cycles", state.noise.waiting),
    ):
        if values := saved.get(key):
            rows[: len(values)] = values
    names = [law.name_of(member) for member in law.members]
    if saved.get("laws", names) != names:
        _change_laws(state, law, saved["laws"])


def _change_laws(state: AgeingState, law: Law, names_before: list[str]) -> None:
    """A law that ran before keeps its doses. The others get theirs from the means and the histogram."""
    before, rows = state.usage, state.capacity.periods
    state.usage, rows_before = under_another_law(before, law), rows.copy()
    doses = state.usage.doses
    for place, member in enumerate(law.members):
        was = 0
        if law.name_of(member) in names_before:
            was = names_before.index(law.name_of(member))
            doses[place] = before.doses[was]
        for first, kind in ((columns.CALENDAR_DOSES, CALENDAR), (columns.CYCLE_DOSES, CYCLE)):
            ratio = doses[place, kind] / (before.doses[was, kind] or 1.0)
            rows[:, first + place] = rows_before[:, first + was] * ratio


def _from_version_1(saved: Mapping[str, Any], capacity_kwh: float) -> dict[str, Any]:
    """Version 1 ran one law, and grouped its swings by that law's fade."""
    running = dict(saved["running"])
    usage = dict(running["usage"])
    doses = np.zeros((MOST_MEMBERS, 4))
    names = ("calendar_dose", "cycle_dose", "resistance_calendar_dose", "resistance_cycle_pct")
    doses[0] = [usage[name] for name in names]
    periods = []
    for kind, key in ((ANCHORED, "anchored_periods"), (SHORT, "short_periods")):
        for weight, xx, xy, _, calendar_dose, cycle_dose in saved.get(key, ()):
            if weight > 0:
                row = np.zeros(columns.COLUMNS)
                row[columns.SERIES] = kind + columns.WITH_FIXED_LOSSES
                row[columns.WEIGHT], row[columns.XX] = weight, xx
                row[columns.OUT_KWH] = xy / 100 * capacity_kwh
                row[columns.OBSERVED_S] = (
                    usage["observed_s"] * calendar_dose / (usage["calendar_dose"] or 1.0)
                )
                row[columns.NUMBER] = row[columns.OBSERVED_S] / weight // columns.PERIOD_S
                row[columns.CALENDAR_DOSES], row[columns.CYCLE_DOSES] = calendar_dose, cycle_dose
                periods.append(row.tolist())
    running |= {
        "soc_pct": running["jumps"]["soc_pct"],
        "unchanged_s": running["jumps"]["unchanged_s"],
        "trust": {
            "soc_pct": running["jumps"]["soc_pct"],
            "time_s": running["clock"]["time_s"],
            "changed_s": running["clock"]["time_s"],
        },
        "swing": running["swing"] | {"is_open": False},
        "usage": usage | {"doses": doses, "full_cycles": sum(usage["full_cycles_by_depth"])},
        "capacity": {"size": len(periods), "swings": running["capacity"]["swings"]},
    }
    return {**saved, "laws": [saved["model"]], "periods": periods, "running": running}
