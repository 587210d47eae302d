"""The control cycle: `assess` runs the guards, the states follow, and `act` answers from those states."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.control.directive import SELF_CONSUMPTION, Directive, retargeted
from controller.control.dispatch import dispatch, wanted_w
from controller.control.limits import Limits
from controller.control.meter import MeterMemory, settled_net_load_w, without_flicker_w
from controller.control.quarters import Quarters, book, guarded_caps_w
from controller.control.smoothing import Smoother, smoothing_w
from controller.control.snapshot import PowerRange, Reading, with_net_load
from controller.control.states import BatteryState, PowerBalance, next_battery_state, next_power_balance
from controller.control.trust import SocTrust, accept_soc
from controller.kernel import kernel


@dataclass(slots=True)
class Memory:
    """All that one tick leaves for the next."""

    battery_state: int = BatteryState.OPERATIONAL.value
    balance: int = PowerBalance.IMPORT.value
    battery_w: float = 0.0
    meter: MeterMemory = field(default_factory=MeterMemory)
    trust: SocTrust = field(default_factory=SocTrust)
    quarters: Quarters = field(default_factory=Quarters)
    smoother: Smoother = field(default_factory=Smoother)


class Assessment(NamedTuple):
    reading: Reading
    directive: Directive
    battery_state: int
    balance: int


@kernel
def assess(memory: Memory, reading: Reading, directive: Directive, limits: Limits) -> Assessment:
    if not math.isnan(reading.metered_battery_w):
        net_load_w = settled_net_load_w(
            memory.meter, reading.time_s, reading.net_load_w, reading.metered_battery_w, limits.meter_lag_s
        )
        reading = with_net_load(reading, net_load_w)
    if not reading.grid_available:
        directive = SELF_CONSUMPTION
    if directive.smoothing_s > 0:
        evening_out_w = smoothing_w(memory.smoother, reading, directive.smoothing_s, limits)
        target_w = directive.grid_target_w + reading.net_load_w - evening_out_w
        directive = retargeted(directive, target_w, directive.import_cap_w, directive.export_cap_w)
    if directive.quarter_import_cap_w < math.inf or directive.quarter_export_cap_w < math.inf:
        import_cap_w, export_cap_w = guarded_caps_w(memory.quarters, reading, directive)
        directive = retargeted(directive, directive.grid_target_w, import_cap_w, export_cap_w)
    battery_state = next_battery_state(memory.battery_state, memory.battery_w, reading, limits)
    balance = next_power_balance(memory.balance, battery_state, reading, directive, limits)
    is_trusted = accept_soc(memory.trust, reading, limits)
    if not is_trusted and balance >= PowerBalance.GRID_CHARGE and balance != memory.balance:
        balance = PowerBalance.IMPORT.value if reading.net_load_w >= 0 else PowerBalance.EXPORT.value
    return Assessment(reading, directive, battery_state, balance)


@kernel
def act(memory: Memory, assessment: Assessment, battery_state: int, balance: int, limits: Limits) -> float:
    reading, directive = assessment.reading, assessment.directive
    target_w = wanted_w(balance, reading, directive, limits)
    if not math.isnan(reading.metered_battery_w):
        target_w = without_flicker_w(target_w, memory.battery_w, limits.deadband_w)
    memory.battery_state, memory.balance = battery_state, balance
    memory.battery_w = dispatch(battery_state, target_w, reading, directive, limits)
    book(memory.quarters, reading, memory.battery_w)
    return memory.battery_w


@kernel
def power_range(memory: Memory, assessment: Assessment, limits: Limits) -> PowerRange:
    """The range around the power that `act` has just chosen."""
    return PowerRange(memory.battery_w, memory.battery_w, memory.battery_w, 0.0)


def act_manually(
    memory: Memory, assessment: Assessment, target_w: float | None, limits: Limits
) -> float | None:
    """The owner's power in place of the strategy's, inside the same limits. None is the device's own."""
    reading = assessment.reading
    memory.battery_state = assessment.battery_state
    if target_w is None:
        memory.battery_w = own_control_w(reading, limits)
    else:
        memory.battery_w = dispatch(memory.battery_state, target_w, reading, SELF_CONSUMPTION, limits)
    book(memory.quarters, reading, memory.battery_w)
    return None if target_w is None else memory.battery_w


@kernel
def own_control_w(reading: Reading, limits: Limits) -> float:
    """What an inverter does when nobody commands it: self-consumption."""
    return dispatch(BatteryState.OPERATIONAL.value, reading.net_load_w, reading, SELF_CONSUMPTION, limits)
