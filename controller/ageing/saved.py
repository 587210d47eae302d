"""The ageing state as the store keeps it. A key is rewritten whole, so what seldom changes has its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.ageing.observer import AgeingState
from controller.ageing.swings import ANCHORED, SHORT
from controller.plain import fill_from_plain, to_plain
from controller.series import Floats


def _in_use(rows: Floats) -> Any:
    return rows[: np.nonzero(rows)[0].max(initial=-1) + 1].tolist()


def pack(state: AgeingState) -> dict[str, Any]:
    plain = to_plain(state)
    del plain["rainflow"]["points"], plain["noise"]["waiting"], plain["capacity"]["periods"]
    return {
        "anchored_periods": _in_use(state.capacity.periods[ANCHORED]),
        "short_periods": _in_use(state.capacity.periods[SHORT]),
        "binned_cycles": plain["usage"].pop("binned_cycles"),
        "reversals": state.rainflow.points[: state.rainflow.size].tolist(),
        "waiting_cycles": state.noise.waiting[: state.noise.waiting_count].tolist(),
        "running": plain,
    }


def unpack(state: AgeingState, saved: Mapping[str, Any]) -> None:
    fill_from_plain(state, saved.get("running", {}))
    for key, rows in (
        ("anchored_periods", state.capacity.periods[ANCHORED]),
        ("short_periods", state.capacity.periods[SHORT]),
        ("binned_cycles", state.usage.binned_cycles),
        ("reversals", state.rainflow.points),
        ("waiting_cycles", state.noise.waiting),
    ):
        if values := saved.get(key):
            rows[: len(values)] = values
