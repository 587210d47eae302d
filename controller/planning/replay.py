"""Plays directives against forecast load and generation. It shares no code with the optimiser."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from controller.control.directive import PV_OFF, Directive
from controller.planning.history import Powers
from controller.planning.outlook import Outlook
from controller.series import Floats


class Replay(NamedTuple):
    """Indexed by plan, scenario and slot."""

    soc_pct: Floats  # at each edge, so one longer
    grid_w: Floats


def _columns(plans: Sequence[Sequence[Directive]]) -> dict[str, Floats]:
    """Each field of the directives, indexed by plan and slot."""
    numbers = np.fromiter(chain.from_iterable(chain.from_iterable(plans)), np.float64)
    by_field = numbers.reshape(len(plans), -1, len(Directive._fields)).transpose(2, 0, 1)
    return dict(zip(Directive._fields, by_field, strict=True))


def replay(outlook: Outlook, plans: Sequence[Sequence[Directive]], powers: Powers) -> Replay:
    """What the control cycle would make of each plan in each scenario, a slot at a time."""
    limits, battery, slots = outlook.limits, outlook.battery, len(plans[0])
    told = {name: column[:, None] for name, column in _columns(plans).items()}
    generation_w = np.where(told["curtail_above_w"] == PV_OFF, 0.0, powers.generation_w[..., :slots])
    powers = Powers(powers.load_w[..., :slots], generation_w)
    net_w, most = powers.net_w, outlook.power_bounds(powers)

    # Charging is positive here. Each limit narrows the range that the one before left.
    low_w, high_w = np.broadcast_arrays(-most.discharge_w, most.charge_w, net_w)[:2]
    import_cap_w = np.minimum(told["import_cap_w"], told["quarter_import_cap_w"])
    export_cap_w = np.minimum(told["export_cap_w"], told["quarter_export_cap_w"])
    for export_w, import_w in ((most.export_w, limits.import_limit_w), (export_cap_w, import_cap_w)):
        low_w, high_w = np.clip(-net_w - export_w, low_w, high_w), np.clip(import_w - net_w, low_w, high_w)
    follow_w = np.clip((told["grid_target_w"] - net_w) * (told["smoothing_s"] == 0), low_w, high_w)

    pct_per_w = outlook.hours[:slots] / (10 * limits.capacity_kwh)

    def stored_share(charge_w: Floats) -> Floats:
        giving = 1 / battery.discharge_efficiency(charge_w)
        return np.where(charge_w > 0, battery.charge_efficiency(charge_w), giving)

    low, follow, high = (w * stored_share(w) * pct_per_w for w in (low_w, follow_w, high_w))
    charge_pct, export_pct = told["grid_charge_below_pct"], told["export_above_pct"]
    starts_s, (full_from_s, full_until_s) = outlook.edges_s[:slots], outlook.full_charge_s
    top_pct = np.where((full_from_s <= starts_s) & (starts_s < full_until_s), 100.0, limits.soc_max_pct)
    aim_pct = np.where(follow > 0, told["store_surplus_below_pct"], told["serve_load_above_pct"])
    drift_pct = battery.standby_w * pct_per_w
    window_pct = np.broadcast_arrays(outlook.floor_pct, top_pct, follow)[:2]
    thresholds_pct = (
        np.clip(aim_pct, *window_pct),
        np.minimum(charge_pct, window_pct[1]),
        np.maximum(export_pct, window_pct[0]),
    )
    reaches_pct = np.array((np.minimum(follow, 0), np.maximum(follow, 0), low, high)) - drift_pct
    soc_pct = _path_pct(outlook, reaches_pct, thresholds_pct, top_pct, pct_per_w)

    moved = np.diff(soc_pct) + drift_pct
    is_following = np.abs(moved) <= np.abs(follow) + 1e-9
    power_w = np.where(is_following & (moved * follow > 0), follow_w, np.where(moved > 0, high_w, low_w))
    grid_w = net_w + moved / pct_per_w / stored_share(power_w)
    return Replay(soc_pct, np.maximum(grid_w, -np.minimum(most.export_w, told["curtail_above_w"].clip(0))))


def _path_pct(
    outlook: Outlook,
    reaches_pct: Floats,
    thresholds_pct: Sequence[Floats],
    top_pct: Floats,
    pct_per_w: Floats,
) -> Floats:
    """The SoC at each edge. In a slot it goes toward its thresholds, as far as the powers reach."""
    battery, shape, slots = outlook.battery, reaches_pct.shape[1:-1], len(top_pct)
    tapers, drift_pct = battery.max_charge_w(100.0) < math.inf, battery.standby_w * pct_per_w
    # A cap can force a move past the thresholds, but not out of the SoC window.
    is_forced = ((reaches_pct[2] > 0) | (reaches_pct[3] < -drift_pct)).any(axis=(0, 1)).tolist()
    columns = [np.ascontiguousarray(rows.reshape(-1, slots).T) for rows in (*reaches_pct, *thresholds_pct)]
    # For a single path, plain numbers are far quicker than arrays of one.
    is_single = math.prod(shape) == 1
    by_slot: list[Any] = [column.ravel().tolist() if is_single else column for column in columns]
    least: Any = min if is_single else np.minimum
    most: Any = max if is_single else np.maximum
    path_pct: list[Any] = [outlook.soc_pct if is_single else np.full(math.prod(shape), outlook.soc_pct)]
    for slot, (serving, storing, lowest, highest, aim, charge, export) in enumerate(
        zip(*by_slot, strict=True)
    ):
        before = path_pct[-1]
        if tapers:
            highest = least(highest, battery.max_charge_w(before) * pct_per_w[slot] - drift_pct[slot])
        wanted = least(most(before + least(most(aim - before, serving), storing), charge), export)
        after = before + least(most(wanted - before, lowest), highest)
        if is_forced[slot]:
            idle = before - drift_pct[slot]
            after = least(most(after, least(idle, outlook.floor_pct)), most(idle, top_pct[slot]))
        path_pct.append(after)
    return np.asarray(np.maximum(np.array(path_pct).T.reshape(*shape, slots + 1), 0.0))
