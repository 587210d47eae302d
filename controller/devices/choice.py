"""Turns a setpoint into the best command that a device can take, at the pace that it allows. No I/O."""

import math

from controller.control.directive import Directive
from controller.control.dispatch import EV_CHARGING_W
from controller.control.limits import Limits, export_limit_w
from controller.control.snapshot import PowerRange, Reading, Setpoint
from controller.devices.command import Action, Capabilities, Command

NEGLIGIBLE_W = 50.0
URGENT_DROP_W = 200.0  # a smaller one can wait for the device's pace
FLASH_STEP_W = 500.0  # a smaller change is not worth a write to flash
POWERS = (Action.POWER, Action.CHARGE, Action.DISCHARGE)


def within_capabilities(limits: Limits, can: Capabilities, may_curtail: bool) -> Limits:
    """The limits that keep control and plan to what the device can carry out."""

    def has(*actions: Action) -> bool:
        return not can.actions.isdisjoint({Action.WINDOW, Action.POWER, *actions})

    return limits._replace(
        can_hold=has(Action.HOLD, Action.IDLE),
        can_refuse_surplus=has(Action.NO_CHARGE, Action.IDLE),
        can_grid_charge=has(Action.CHARGE) and can.charges_from_grid,
        can_export=has(Action.DISCHARGE) and can.exports,
        can_curtail=may_curtail and can.curtails,
        can_turn_pv_off=may_curtail and can.turns_pv_off,
    )


def within_caps(limits: Limits, directive: Directive, can: Capabilities) -> Limits:
    """A device that runs at its own rate goes past the power that kept the caps and fuses, so add them."""
    if can.sets_rate:
        return limits
    import_w = min(limits.import_limit_w, directive.import_cap_w, directive.quarter_import_cap_w)
    export_w = min(limits.export_limit_w, directive.export_cap_w, directive.quarter_export_cap_w)
    return limits._replace(import_limit_w=import_w, export_limit_w=export_w)


def choose_command(setpoint: Setpoint, reading: Reading, limits: Limits, can: Capabilities) -> Command | None:
    """None leaves the battery to its own control, which is often the best way to do self-consumption."""
    if (power := setpoint.power_range) is None:
        return None
    curtail_w = setpoint.curtail_above_w if can.curtails else None
    action = _action(power, reading, limits, can)
    if action is None and curtail_w is not None and Action.POWER in can.actions and not can.wears_flash:
        action = Action.POWER  # a hand-back would end the curtailing
    if action is None:
        return None
    battery_w, low_w, high_w = (math.trunc(w / can.step_w) * can.step_w + 0.0 for w in power[:3])
    if action in (Action.CHARGE, Action.DISCHARGE) and not can.sets_rate:
        battery_w = _own_rate_w(battery_w, limits)
    if action in POWERS:
        low_w = high_w = battery_w
    elif action is not Action.WINDOW:
        low_w = -limits.max_charge_w if action in (Action.NORMAL, Action.HOLD) else 0.0
        high_w = limits.max_discharge_w if action in (Action.NORMAL, Action.NO_CHARGE) else 0.0
        battery_w = min(max(battery_w, low_w), high_w)
    if action in POWERS or power.min_battery_w == power.max_battery_w:
        grid_w = math.trunc(reading.net_load_w - reading.other_battery_w) - battery_w
    else:
        grid_w = power.grid_target_w if action is Action.WINDOW and can.window_has_target else 0.0
    pv_w = 0.0 if math.isnan(reading.pv_w) else reading.pv_w
    valid_s = setpoint.valid_s if can.timer_s is None else can.timer_s
    pv_off = setpoint.pv_off and can.turns_pv_off
    return Command(action, battery_w, low_w, high_w, grid_w, pv_w, valid_s, curtail_w, pv_off)


def _action(power: PowerRange, reading: Reading, limits: Limits, can: Capabilities) -> Action | None:
    best_w, low_w, high_w, target_w = power
    is_pinned = low_w == high_w
    follows = not is_pinned and low_w <= 0 <= high_w and abs(target_w) <= NEGLIGIBLE_W
    exact = _first(can, Action.CHARGE if best_w < 0 else Action.DISCHARGE) if best_w else None
    exact = _first(can, Action.POWER) or (
        exact if can.sets_rate or _may_run_flat_out(power, reading, limits) else None
    )
    if Action.WINDOW in can.actions and not (is_pinned and exact):
        if is_pinned or follows or can.window_has_target:
            return Action.WINDOW
        return exact or Action.WINDOW
    if not follows:
        return exact or _nearest_mode(best_w, reading, can)
    may_charge, may_discharge = low_w < 0, high_w > 0
    if reading.ev_w > EV_CHARGING_W and (can.wears_flash or not exact):
        may_discharge = False
    net_w = reading.net_load_w
    is_cut = 0 < high_w < min(net_w, limits.max_discharge_w) - NEGLIGIBLE_W or (
        0 > low_w > max(net_w, -limits.max_charge_w) + NEGLIGIBLE_W
    )
    if exact and (not can.follows_meter or (is_cut and not can.wears_flash)):
        return exact
    if may_charge and may_discharge:
        return _first(can, Action.NORMAL)
    if may_charge != may_discharge and (mode := _first(can, Action.HOLD if may_charge else Action.NO_CHARGE)):
        return mode
    if Action.POWER in can.actions and not can.wears_flash:
        return Action.POWER
    is_wanted = may_charge if net_w < 0 else may_discharge
    return _first(can, Action.NORMAL) if is_wanted else _first(can, Action.IDLE, Action.POWER)


def _own_rate_w(battery_w: float, limits: Limits) -> float:
    return -limits.max_charge_w if battery_w < 0 else limits.max_discharge_w


def _may_run_flat_out(power: PowerRange, reading: Reading, limits: Limits) -> bool:
    """Whether this is a trade with the grid that a device may make at its own rate, within every limit."""
    net_w, rate_w = reading.net_load_w, _own_rate_w(power.battery_w, limits)
    traded_w = (power.battery_w - net_w) * math.copysign(1, power.battery_w)
    is_trade = power.min_battery_w == power.max_battery_w and traded_w > NEGLIGIBLE_W
    is_within_grid = -export_limit_w(reading, limits) <= net_w - rate_w <= limits.import_limit_w
    return is_trade and is_within_grid


def _nearest_mode(battery_w: float, reading: Reading, can: Capabilities) -> Action | None:
    """For a power that the device cannot be given."""
    if battery_w > 0:
        return _first(can, Action.NO_CHARGE, Action.NORMAL)
    if battery_w < 0:
        return _first(can, Action.HOLD, Action.IDLE)
    return _first(can, Action.IDLE, Action.HOLD if reading.net_load_w >= 0 else Action.NO_CHARGE)


def _first(can: Capabilities, *actions: Action) -> Action | None:
    return next((action for action in actions if action in can.actions), None)


def paced(
    wanted: Command | None,
    standing: Command | None,
    changed_ago_s: float,
    reversed_ago_s: float,
    can: Capabilities,
) -> Command | None:
    """What may go out now. Clearly less power and a hand-back never wait; anything else keeps the pace.

    `reversed_ago_s` is the time since the last reversal if this would be another, and otherwise infinite.
    """
    if wanted is None:
        return None
    may_change = changed_ago_s >= can.min_interval_s
    if standing is None:
        return wanted if may_change else None
    turns_early = not (may_change or can.wears_flash) and wanted.battery_w * standing.battery_w < 0
    if wanted.action in POWERS and (turns_early or reversed_ago_s < can.mode_interval_s):
        wanted = _stopped(wanted, can)
    is_alike = (wanted.action, wanted[-2:]) == (standing.action, standing[-2:])
    moved_w = max(abs(new - old) for new, old in zip(wanted[2:4], standing[2:4], strict=True))
    if (
        can.wears_flash
        and is_alike
        and moved_w < FLASH_STEP_W
        and 0 not in set(wanted[2:4]) - set(standing[2:4])
    ):
        return standing
    return wanted if may_change or _takes_power_away(wanted, standing) else standing


def _stopped(command: Command, can: Capabilities) -> Command:
    action = _first(can, Action.POWER, Action.IDLE) or command.action
    grid_w = command.grid_w + command.battery_w
    return command._replace(action=action, battery_w=0.0, min_battery_w=0.0, max_battery_w=0.0, grid_w=grid_w)


def _takes_power_away(new: Command, old: Command) -> bool:
    """Whether the old command allows, or forces, clearly more in some direction than the new one."""
    for new_w, old_w in (
        (new.max_battery_w, old.max_battery_w),
        (-new.min_battery_w, -old.min_battery_w),
        (new.min_battery_w, old.min_battery_w),
        (-new.max_battery_w, -old.max_battery_w),
    ):
        if old_w > 0 and (new_w <= 0 or new_w < old_w - URGENT_DROP_W):
            return True
    return False
