"""Plays directives against forecast load and generation. It shares no code with the optimiser."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from controller.control.directive import PV_OFF, Directive
from controller.planning.history import Powers
from controller.planning.outlook import Outlook
from controller.series import Floats


class Replay(NamedTuple):
    """Indexed by plan, scenario and slot."""

    soc_pct: Floats  # at each edge, so one longer
    grid_w: Floats


def columns(plans: Sequence[Sequence[Directive]]) -> dict[str, Floats]:
    """Each field of the directives, indexed by plan and slot."""
    numbers = np.fromiter(chain.from_iterable(chain.from_iterable(plans)), np.float64)
    by_field = numbers.reshape(len(plans), -1, len(Directive._fields)).transpose(2, 0, 1)
    return dict(zip(Directive._fields, by_field, strict=True))


def replay(outlook: Outlook, plans: Sequence[Sequence[Directive]], powers: Powers) -> Replay:
    """What the control cycle would make of each plan in each scenario, a slot at a time."""
    limits, battery, slots = outlook.limits, outlook.battery, len(plans[0])
    told = {name: column[:, None] for name, column in columns(plans).items()}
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
    soc_pct = _path_pct(
        outlook,
        np.array((np.minimum(follow, 0), np.maximum(follow, 0), low, high, 0 * low)) - drift_pct,
        np.array(np.broadcast_arrays(aim_pct, charge_pct, export_pct, top_pct)),
        pct_per_w,
    )

    moved = np.diff(soc_pct) + drift_pct
    is_following = np.abs(moved) <= np.abs(follow) + 1e-9
    power_w = np.where(is_following & (moved * follow > 0), follow_w, np.where(moved > 0, high_w, low_w))
    grid_w = net_w + moved / pct_per_w / stored_share(power_w)
    return Replay(soc_pct, np.maximum(grid_w, -np.minimum(most.export_w, told["curtail_above_w"].clip(0))))


def _path_pct(outlook: Outlook, reaches_pct: Floats, thresholds_pct: Floats, pct_per_w: Floats) -> Floats:
    """The SoC at each edge. In a slot it goes toward its thresholds, as far as the powers reach."""
    battery, floor_pct = outlook.battery, outlook.floor_pct
    tapers = battery.max_charge_w(100.0) < math.inf
    path_pct = [np.full(reaches_pct.shape[1:-1], outlook.soc_pct)]
    by_slot = (np.ascontiguousarray(np.moveaxis(array, -1, 0)) for array in (reaches_pct, thresholds_pct))
    for reaches, (aim, charge, export, top), per_w in zip(*by_slot, pct_per_w.tolist(), strict=True):
        serving, storing, lowest, highest, idle = reaches + path_pct[-1]
        if tapers:
            highest = np.minimum(highest, idle + battery.max_charge_w(idle) * per_w)
        soc_pct = np.minimum(np.maximum(aim, serving), storing)
        soc_pct = np.minimum(np.maximum(soc_pct, charge), export)
        soc_pct = np.minimum(np.maximum(soc_pct, lowest), highest)
        path_pct.append(np.minimum(np.maximum(soc_pct, np.minimum(idle, floor_pct)), np.maximum(idle, top)))
    return np.maximum(np.moveaxis(np.array(path_pct), 0, -1), 0.0)
