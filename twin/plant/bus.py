"""The AC bus, where generation, load, the batteries and the grid meet.

Battery power is positive when discharging, and grid power when importing.
"""

import math
from typing import NamedTuple

from controller.config import Config
from controller.control.directive import PV_OFF
from controller.control.limits import Limits, curtailed_w
from controller.control.snapshot import PowerRange
from controller.kernel import clamp, kernel
from controller.units import J_PER_KWH
from twin.plant.state import Conditions, PlantState

Shares = tuple[float, float, float]

UNMETERED: Shares = (math.nan, math.nan, math.nan)
OTHER_ONE_WAY_EFFICIENCY = 0.95
OTHER_MIN_PCT, OTHER_MAX_PCT = 5.0, 95.0


class Bus(NamedTuple):
    shared_inverter_w: float  # the AC rating of a hybrid; infinite where PV has an inverter of its own
    export_limit_w: float  # generation is throttled to keep to this, with no command
    own_export_limit_w: float  # the device's setting, which binds the battery too
    is_curtailable: bool  # by a command
    throttles: bool  # for any of these reasons
    reports_available_pv: bool
    load_shares: Shares  # by phase, and NaN where the meter gives only the total
    pv_shares: Shares
    battery_shares: Shares
    other_battery_j: float
    other_battery_max_w: float
    reports_other_battery: bool


def build_bus(config: Config, limits: Limits) -> Bus:
    twin, phases, other = config.twin, config.twin.phases, config.twin.other_battery
    throttles = config.curtailable or math.isfinite(limits.shared_inverter_w)
    own_export_kw = twin.device.max_export_kw if twin.device else None
    own_export_w = math.inf if own_export_kw is None else 1000 * own_export_kw
    battery_shares = (limits.l1_share, limits.l2_share, limits.l3_share)
    return Bus(
        limits.shared_inverter_w,
        min(limits.export_limit_w if throttles else math.inf, own_export_w),
        own_export_w,
        config.curtailable,
        throttles or own_export_kw is not None,
        twin.reports_available_pv,
        _shares(phases.load) if phases else UNMETERED,
        _shares(phases.pv) if phases and phases.pv else battery_shares,
        battery_shares,
        other.capacity_kwh * J_PER_KWH if other else 0.0,
        1000 * other.max_kw if other else 0.0,
        other is not None and other.is_reported,
    )


def _shares(weights: Shares) -> Shares:
    l1, l2, l3 = (weight / sum(weights) for weight in weights)
    return l1, l2, l3


@kernel
def most_export_w(bus: Bus, curtail_above_w: float) -> float:
    return min(bus.export_limit_w, curtail_above_w) if bus.is_curtailable else bus.export_limit_w


@kernel
def generation_w(
    bus: Bus, now: Conditions, battery_w: float, other_battery_w: float, export_w: float
) -> tuple[float, float]:
    """The PV and wind that are made: clipped at a hybrid's rating, then throttled to export `export_w`."""
    if not bus.throttles:
        return now.pv_w, now.wind_w
    pv_w = min(now.pv_w, max(bus.shared_inverter_w - battery_w, 0.0))
    offered_w = pv_w + now.wind_w
    cut_w = curtailed_w(now.load_w - offered_w - battery_w - other_battery_w, offered_w, export_w)
    if cut_w == 0:
        return pv_w, now.wind_w
    kept = 1 - cut_w / offered_w
    return pv_w * kept, now.wind_w * kept


@kernel
def followed_w(
    bus: Bus, now: Conditions, power: PowerRange, other_battery_w: float, export_w: float
) -> float:
    """What a battery that follows the meter inside a range aims for.

    It knows the sun that it would throttle or clip, and takes that too. On a hybrid, PV has the first claim
    to the AC rating.
    """
    if not bus.throttles:
        wanted_w = now.load_w - (now.pv_w + now.wind_w) - other_battery_w - power.grid_target_w
        return clamp(wanted_w, power.min_battery_w, power.max_battery_w)
    pv_w, wind_w, target_w = now.pv_w, now.wind_w, max(power.grid_target_w, -export_w)
    if export_w == PV_OFF:
        pv_w, wind_w, target_w = 0.0, 0.0, power.grid_target_w
    spare_w = bus.shared_inverter_w - pv_w
    net_load_w = now.load_w - (pv_w + wind_w) - other_battery_w
    wanted_w = clamp(min(net_load_w - target_w, spare_w), power.min_battery_w, power.max_battery_w)
    most_w = max(min(spare_w, net_load_w + bus.own_export_limit_w), 0.0)
    return clamp(wanted_w, -bus.shared_inverter_w - pv_w, most_w)


@kernel
def run_other_battery(state: PlantState, bus: Bus, now: Conditions, export_w: float) -> None:
    """It brings the meter to zero by itself, and cannot tell our battery from the house."""
    w_per_pct = bus.other_battery_j / (100 * now.step_s)
    room_w = max(OTHER_MAX_PCT - state.other_soc_pct, 0.0) * w_per_pct / OTHER_ONE_WAY_EFFICIENCY
    stock_w = max(state.other_soc_pct - OTHER_MIN_PCT, 0.0) * w_per_pct * OTHER_ONE_WAY_EFFICIENCY
    pv_w, wind_w = generation_w(bus, now, state.battery_w, state.other_battery_w, export_w)
    wanted_w = now.load_w - (pv_w + wind_w) - state.battery_w
    other_w = clamp(wanted_w, -min(bus.other_battery_max_w, room_w), min(bus.other_battery_max_w, stock_w))
    drawn_w = other_w / OTHER_ONE_WAY_EFFICIENCY if other_w > 0 else other_w * OTHER_ONE_WAY_EFFICIENCY
    state.other_battery_w = other_w
    state.other_soc_pct -= drawn_w / w_per_pct


@kernel
def phases_w(bus: Bus, load_w: float, pv_w: float, battery_w: float, balanced_w: float) -> Shares:
    """Grid power by phase. `balanced_w` is what wind and the second battery give, evenly on all three."""
    load, pv, battery, each_w = bus.load_shares, bus.pv_shares, bus.battery_shares, balanced_w * (1 / 3)
    return (
        load_w * load[0] - pv_w * pv[0] - battery_w * battery[0] - each_w,
        load_w * load[1] - pv_w * pv[1] - battery_w * battery[1] - each_w,
        load_w * load[2] - pv_w * pv[2] - battery_w * battery[2] - each_w,
    )
