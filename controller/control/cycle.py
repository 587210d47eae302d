"""The control cycle: `assess` runs the guards, the states follow, and `act` answers from those states."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.control.delay import Delay, lasting_w, note_command, note_response
from controller.control.directive import PV_OFF, SELF_CONSUMPTION, Directive, retargeted
from controller.control.dispatch import dispatch, dispatch_range, wanted_range_w, wanted_w
from controller.control.guards import (
    Guards,
    guarded_limits_w,
    has_other_battery,
    is_grid_steady,
    other_battery_caps_w,
    phase_caps_w,
)
from controller.control.hidden_sun import Probe, is_at_export_cap, is_clipping, probe_w
from controller.control.limits import Limits, export_limit_w
from controller.control.meter import MeterMemory, lag_s, settle, without_flicker_w
from controller.control.quarters import Quarters, book, guarded_caps_w
from controller.control.smoothing import Smoother, note_losses, smoothing_w
from controller.control.snapshot import PowerRange, Reading, corrected
from controller.control.states import BatteryState, PowerBalance, next_battery_state, next_power_balance
from controller.control.trust import SocTrust, accept_soc
from controller.kernel import clamp, kernel


@dataclass(slots=True)
class Memory:
    """All that one tick leaves for the next."""

    battery_state: int = BatteryState.OPERATIONAL.value
    balance: int = PowerBalance.IMPORT.value
    battery_w: float = 0.0
    command_w: float = 0.0  # `battery_w` with the probe for hidden sun
    is_throttled: bool = False  # generation may be turned down
    meter: MeterMemory = field(default_factory=MeterMemory)
    delay: Delay = field(default_factory=Delay)
    guards: Guards = field(default_factory=Guards)
    probe: Probe = field(default_factory=Probe)
    trust: SocTrust = field(default_factory=SocTrust)
    quarters: Quarters = field(default_factory=Quarters)
    smoother: Smoother = field(default_factory=Smoother)


class Assessment(NamedTuple):
    raw: Reading
    reading: Reading  # with the net load settled and the guards applied
    directive: Directive
    battery_state: int
    balance: int
    wastes_sun: bool  # a limit of the connection or the inverter may be throttling PV


@kernel
def assess(memory: Memory, raw: Reading, directive: Directive, limits: Limits) -> Assessment:
    if not is_grid_steady(memory.guards, raw):
        directive = SELF_CONSUMPTION
    reading = _screened(memory, raw, directive, limits)
    battery_w = memory.command_w if math.isnan(raw.battery_w) else raw.battery_w
    if directive.smoothing_s > 0:
        note_losses(memory.smoother, reading, battery_w, directive.smoothing_s, limits)
    directive = _capped(memory, reading, directive, limits)
    wastes_sun = raw.grid_available and (
        is_at_export_cap(raw, battery_w, export_limit_w(raw, limits)) or is_clipping(raw, battery_w, limits)
    )
    is_curtailed = limits.can_curtail and is_at_export_cap(raw, battery_w, directive.curtail_above_w)
    # Within its range the device may have stored hidden sun that we never asked for.
    driven_w = min(memory.battery_w, battery_w) if memory.is_throttled else memory.battery_w
    memory.is_throttled = wastes_sun or is_curtailed
    battery_state = next_battery_state(memory.battery_state, driven_w, reading, limits)
    balance = next_power_balance(memory.balance, battery_state, reading, directive, limits)
    is_trusted = accept_soc(memory.trust, reading, limits)
    if not is_trusted and balance >= PowerBalance.GRID_CHARGE and balance != memory.balance:
        balance = PowerBalance.IMPORT.value if reading.net_load_w >= 0 else PowerBalance.EXPORT.value
    return Assessment(raw, reading, directive, battery_state, balance, wastes_sun)


@kernel
def _screened(memory: Memory, raw: Reading, directive: Directive, limits: Limits) -> Reading:
    net_load_w, generation_w = raw.net_load_w, raw.generation_w
    is_metered = not math.isnan(raw.metered_battery_w)
    note_response(memory.delay, raw)
    if is_metered or (limits.phase_limit_w < math.inf and not math.isnan(raw.battery_w)):
        settle(memory.meter, memory.delay, raw, memory.command_w, limits)
    if is_metered:
        net_load_w = memory.meter.net_load_w
    if directive.curtail_above_w == PV_OFF and limits.can_turn_pv_off:
        net_load_w, generation_w = net_load_w + generation_w, 0.0
    max_charge_w, max_discharge_w = guarded_limits_w(memory.guards, raw, limits)
    return corrected(raw, net_load_w, generation_w, max_charge_w, max_discharge_w)


@kernel
def _capped(memory: Memory, reading: Reading, directive: Directive, limits: Limits) -> Directive:
    """The directive with this tick's grid target and caps."""
    target_w, import_w, export_w = directive.grid_target_w, directive.import_cap_w, directive.export_cap_w
    if directive.smoothing_s > 0:
        target_w += reading.net_load_w - smoothing_w(memory.smoother, reading, directive.smoothing_s, limits)
    if directive.quarter_import_cap_w < math.inf or directive.quarter_export_cap_w < math.inf:
        import_w, export_w = guarded_caps_w(memory.quarters, reading, directive)
    other_import_w, other_export_w = other_battery_caps_w(memory.guards, reading)
    fuse_import_w, fuse_export_w = phase_caps_w(memory.meter, reading, limits)
    import_w = clamp(min(import_w, other_import_w), -fuse_export_w, fuse_import_w)
    export_w = clamp(min(export_w, other_export_w), -fuse_import_w, fuse_export_w)
    return retargeted(directive, target_w, import_w, export_w)


@kernel
def act(memory: Memory, assessment: Assessment, battery_state: int, balance: int, limits: Limits) -> float:
    """The battery power in W for this tick, positive when discharging."""
    reading, directive = assessment.reading, assessment.directive
    target_w = wanted_w(balance, reading, directive, limits)
    if balance < PowerBalance.GRID_CHARGE:
        target_w = lasting_w(memory.delay, reading.time_s, target_w)
    if not math.isnan(reading.metered_battery_w):
        target_w = without_flicker_w(target_w, memory.battery_w, limits.deadband_w)
    memory.battery_state, memory.balance = battery_state, balance
    memory.command_w = memory.battery_w = dispatch(battery_state, target_w, reading, directive, limits)
    book(memory.quarters, reading, memory.battery_w, memory.is_throttled)
    return memory.battery_w


@kernel
def power_range(memory: Memory, assessment: Assessment, limits: Limits) -> PowerRange:
    """The range around the power that `act` has just chosen. Its best power probes for hidden sun."""
    raw, reading, directive = assessment.raw, assessment.reading, assessment.directive
    wanted = wanted_range_w(memory.balance, reading, directive, limits)
    low_w, high_w, target_w = dispatch_range(
        memory.battery_state, wanted, assessment.wastes_sun, reading, directive, limits
    )
    low_w, high_w = min(low_w, memory.battery_w), max(high_w, memory.battery_w)
    if memory.is_throttled or memory.probe.power_w > 0:
        battery_w = memory.battery_w if math.isnan(raw.battery_w) else raw.battery_w
        answer_s = max(memory.delay.response_s + 2 * lag_s(memory.delay, limits), raw.step_s)
        may_find_sun = (
            memory.is_throttled and low_w < memory.battery_w and directive.curtail_above_w != PV_OFF
        )
        more_w = probe_w(memory.probe, raw.time_s, battery_w, may_find_sun, answer_s)
        memory.command_w = max(memory.battery_w - more_w, low_w)
    note_command(memory.delay, raw, memory.command_w)
    if has_other_battery(memory.guards, raw.time_s):  # two that follow one meter swing against each other
        return PowerRange(memory.command_w, memory.command_w, memory.command_w, 0.0)
    return PowerRange(memory.command_w, low_w + 0.0, high_w + 0.0, target_w + 0.0)


def act_manually(
    memory: Memory, assessment: Assessment, target_w: float | None, limits: Limits
) -> PowerRange | None:
    """The owner's power in place of the strategy's, within the same limits and caps. None hands back."""
    reading = assessment.reading
    memory.battery_state = assessment.battery_state
    if target_w is None:
        battery_w = own_control_w(reading, limits)
    else:
        # What a quiet quarter-hour has saved is for the house's peaks, and not for a burst of ours.
        directive, net_w = assessment.directive, reading.net_load_w
        low_w, high_w = net_w - directive.quarter_import_cap_w, net_w + directive.quarter_export_cap_w
        target_w = clamp(target_w, min(low_w, 0.0), max(high_w, 0.0))
        battery_w = dispatch(memory.battery_state, target_w, reading, directive, limits)
        note_command(memory.delay, assessment.raw, battery_w)
    memory.command_w = memory.battery_w = battery_w
    book(memory.quarters, reading, battery_w, memory.is_throttled)
    return None if target_w is None else PowerRange(battery_w, battery_w, battery_w, 0.0)


@kernel
def own_control_w(reading: Reading, limits: Limits) -> float:
    """What an inverter does when nobody commands it: self-consumption."""
    return dispatch(BatteryState.OPERATIONAL.value, reading.net_load_w, reading, SELF_CONSUMPTION, limits)
