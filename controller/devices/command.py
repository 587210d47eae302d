"""What a device can be told, in terms that hold for every make."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Action(StrEnum):
    """Handing back is no action: it is the absence of a command."""

    WINDOW = "window"  # follow the meter between `min_battery_w` and `max_battery_w`
    POWER = "power"  # run at `battery_w`, which has either sign or is 0
    NORMAL = "normal"  # self-consumption, for a device that must be told so while it curtails
    HOLD = "hold"  # store surplus, and do not discharge
    NO_CHARGE = "no_charge"  # serve the load, and do not charge
    IDLE = "idle"  # neither charge nor discharge
    CHARGE = "charge"  # at `charge_w`, from the grid if need be
    DISCHARGE = "discharge"  # at `discharge_w`, into the grid if need be


class Command(NamedTuple):
    """Battery power is positive when discharging, and grid power when importing."""

    action: Action
    battery_w: float  # our best power, whatever the action
    min_battery_w: float
    max_battery_w: float
    grid_w: float  # what the meter should show: a window's target, or else the result of `battery_w`
    pv_w: float  # as last measured, for a hybrid whose command is its AC power
    valid_s: float  # for the device's own timer
    export_limit_w: float | None = None  # turn generation down beyond this; None is the owner's own limit
    pv_off: bool = False

    @property
    def charge_w(self) -> float:
        return max(-self.battery_w, 0.0)

    @property
    def discharge_w(self) -> float:
        return max(self.battery_w, 0.0)


@dataclass(frozen=True)
class Capabilities:
    actions: frozenset[Action]
    follows_meter: bool = True  # left to itself it does self-consumption, and does not just stop
    charges_from_grid: bool = True
    exports: bool = True  # from the battery
    sets_rate: bool = True  # False where `charge` and `discharge` run at the device's own rate
    window_has_target: bool = False  # True where a window follows `grid_w`, and not always 0 W
    wears_flash: bool = False  # each change of command is a write to flash, so power cannot follow the load
    curtails: bool = False  # takes `export_limit_w`
    turns_pv_off: bool = False
    timer_s: float | None = None  # the device ends a command by itself, this long after the last write
    timed_actions: frozenset[Action] | None = None  # those that the timer ends; None is all
    guard: str = ""  # what else hands back if Cellward dies, such as "the broker's last will"
    renew_s: float | None = None  # a standing command is written again this often
    min_interval_s: float = 0.0  # between two commands; less power, and a hand-back, never wait
    mode_interval_s: float = 0.0  # between charging and discharging
    step_w: float = 1.0  # powers are rounded towards zero to this

    def is_timed(self, action: Action) -> bool:
        return self.timer_s is not None and (self.timed_actions is None or action in self.timed_actions)
