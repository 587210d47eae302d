"""Compares command with measurement, and names the likely cause when the battery does not follow. No I/O."""

import math
from dataclasses import dataclass

from controller.control.limits import Limits
from controller.control.snapshot import Reading
from controller.devices.command import Action, Command
from controller.kernel import clamp
from controller.units import HOUR_S

TOLERANCE_W, TOLERANCE_SHARE = 150.0, 0.15  # sensors differ, and one may be on the DC side
DERATED_SHARE = 0.2  # a device that delivers this much is limited, and not deaf
TAPERS_ABOVE_PCT = 90.0
COLD_BELOW_C = 10.0
OWN_FLOOR_BELOW_PCT = 30.0
OWN_FLOOR_LASTS_S = 6 * HOUR_S
SUN_W = 50.0


@dataclass(slots=True)
class Deviation:
    since_s: float
    low_w: float  # of all that was expected since, as a slow device may be following any of it
    high_w: float
    battery_w: float  # the readings when it began
    grid_w: float
    readings: int = 0


class Obedience:
    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self.reset()
        self._floor_pct, self._floor_until_s = 0.0, -math.inf

    def reset(self) -> None:
        self._deviation: Deviation | None = None
        self._before: Deviation | None = None  # what the last tick expected of this one
        self.followed_s = 0.0  # for how long it has followed without a break
        self._ended_w = 0.0  # the power of a trade that was ended, until the battery is seen to leave it
        self._stayed_since_s = math.inf
        self._unasked_w = 0.0  # the power of a trade that it made against the command
        self.seems_left_forced = False

    @property
    def watches_hand_back(self) -> bool:
        return self._ended_w != 0

    def note_hand_back(self, command: Command) -> None:
        is_pinned = command.min_battery_w == command.max_battery_w
        self._ended_w, self._stayed_since_s = self._unasked_w or (command.battery_w * is_pinned), math.inf

    def judge_hand_back(self, reading: Reading, now_s: float, age_s: float = 0.0) -> str:
        """A device may acknowledge a hand-back and go on trading. `age_s` is that of its `battery_w`."""
        if not (_is_close(reading.battery_w, self._ended_w) and _trades(reading)):
            self.reset()
        self._stayed_since_s = min(self._stayed_since_s, now_s)
        if not self._is_spent(now_s - self._stayed_since_s - 2 * reading.step_s, age_s):
            return ""
        self._stayed_since_s, self.seems_left_forced = math.inf, True
        return (
            f"the battery was handed back, but goes on to {_spoken(self._ended_w)}; "
            "unless a schedule of its own does that, end the command in its app"
        )

    def _is_spent(self, waited_s: float, age_s: float) -> bool:
        """A report from before a slow device could have answered proves nothing, however long it stands."""
        return waited_s >= self._patience_s and waited_s - age_s >= self._patience_s / 2

    def own_floor_pct(self, now_s: float) -> float | None:
        """The SoC at which the device lately refused to discharge, if it is low enough to be a floor."""
        return self._floor_pct if now_s < self._floor_until_s else None

    def judge(
        self,
        command: Command,
        reading: Reading,
        is_throttled: bool,
        limits: Limits,
        now_s: float,
        age_s: float = 0.0,
    ) -> str:
        """Takes each reading with the command that answers it. Says what is wrong, once patience is spent."""
        measured_w, grid_w = reading.battery_w, reading.net_load_w - reading.battery_w
        low_w, high_w = _expected_w(command, reading)
        if is_throttled and not reading.pv_w <= SUN_W:
            low_w = -math.inf  # a hybrid may store what it would otherwise throttle
        before, self._before = self._before, Deviation(now_s, low_w, high_w, measured_w, grid_w)
        if before is None:
            return ""
        deviation = self._deviation or before
        deviation.low_w, deviation.high_w = min(deviation.low_w, low_w), max(deviation.high_w, high_w)
        expected_w = clamp(measured_w, deviation.low_w, deviation.high_w)
        if (
            math.isnan(measured_w)
            or _is_close(measured_w, expected_w)
            or _is_excused(expected_w, reading, limits)
        ):
            self._deviation = None
            self.followed_s += now_s - before.since_s
            return ""
        self._deviation, self.followed_s = deviation, 0.0
        deviation.readings += 1
        # The meter has shown the step, and the battery's reading is an old one.
        is_stale = (
            measured_w == deviation.battery_w
            and (deviation.grid_w - grid_w) / (expected_w - measured_w) > 0.5
        )
        waited_s = now_s - deviation.since_s - (self._patience_s if is_stale else 0.0)
        if deviation.readings < 2 or not self._is_spent(waited_s, age_s):
            return ""
        self.reset()
        self._unasked_w = measured_w if _trades(reading) else 0.0
        if expected_w > 0 and abs(measured_w) < TOLERANCE_W and reading.soc_pct <= OWN_FLOOR_BELOW_PCT:
            self._floor_pct, self._floor_until_s = reading.soc_pct, now_s + OWN_FLOOR_LASTS_S
            return ""
        return (
            f"the battery was told to {_spoken(expected_w)} and for {now_s - deviation.since_s:.0f} s "
            f"did not: it shows {measured_w:.0f} W; {_likely_cause(expected_w, reading)}"
        )


def _expected_w(command: Command, reading: Reading) -> tuple[float, float]:
    """A device may take our best power, or follow its own meter inside the range."""
    demand_w = reading.net_load_w - reading.other_battery_w
    target_w = command.grid_w if command.action is Action.WINDOW else 0.0
    following_w = clamp(demand_w - target_w, command.min_battery_w, command.max_battery_w)
    low_w, high_w = min(following_w, command.battery_w), max(following_w, command.battery_w)
    if command.action is Action.HOLD and reading.pv_w > 0:  # some makes hold by giving the battery all PV
        low_w = min(low_w, -reading.pv_w)
    return low_w, high_w


def _is_close(measured_w: float, expected_w: float) -> bool:
    return abs(measured_w - expected_w) <= max(TOLERANCE_W, TOLERANCE_SHARE * abs(expected_w))


def _runs_itself(reading: Reading) -> bool:
    demand_w = reading.net_load_w - reading.other_battery_w
    return abs(reading.battery_w) > TOLERANCE_W and _is_close(reading.battery_w, demand_w)


def _trades(reading: Reading) -> bool:
    """Whether it charges from the grid or discharges into it, as self-consumption never does."""
    battery_w = reading.battery_w
    grid_w = reading.net_load_w - reading.other_battery_w - battery_w
    is_clear = min(abs(battery_w), abs(grid_w)) > 2 * TOLERANCE_W and not _runs_itself(reading)
    return is_clear and battery_w * grid_w < 0


def _is_excused(expected_w: float, reading: Reading, limits: Limits) -> bool:
    """Less than was asked, where a BMS or an inverter has reason to give less. More never is."""
    measured_w = reading.battery_w
    if abs(measured_w) > abs(expected_w) or measured_w * math.copysign(1, expected_w) < -TOLERANCE_W:
        return False
    if expected_w < 0 and (reading.soc_pct >= TAPERS_ABOVE_PCT or reading.temp_c < COLD_BELOW_C):
        return True
    allowed_w = reading.max_charge_w if expected_w < 0 else reading.max_discharge_w
    if abs(measured_w) >= allowed_w - TOLERANCE_W or reading.pv_w >= limits.shared_inverter_w - TOLERANCE_W:
        return True
    return measured_w / expected_w >= DERATED_SHARE and not _runs_itself(reading)


def _spoken(battery_w: float) -> str:
    if abs(battery_w) < 1:
        return "hold"
    return f"{'charge' if battery_w < 0 else 'discharge'} at {abs(battery_w):.0f} W"


def _likely_cause(expected_w: float, reading: Reading) -> str:
    measured_w = reading.battery_w
    if abs(expected_w) > TOLERANCE_W and _is_close(-measured_w, expected_w):
        return "the sign of battery_w, or of the command, is probably reversed"
    if _runs_itself(reading):
        return "it runs by itself, so remote control is probably off or the commands do not reach it"
    if abs(measured_w) > TOLERANCE_W:
        return "its app, a schedule or another controller probably overrides Cellward"
    if expected_w < 0:
        return "it may forbid charging from the grid, be in standby, or not get the commands"
    return "it may keep a reserve of its own, be in standby, or not get the commands"
