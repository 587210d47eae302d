"""A signal's last believable value and its age."""

import math
from typing import NamedTuple, get_args

from controller.config import Config
from controller.config.device import SignalName
from controller.control.snapshot import MAX_POWER_W
from controller.devices.device import SignalView
from controller.units import HOUR_S

SIGNAL_NAMES: tuple[SignalName, ...] = get_args(SignalName)
POWERS: tuple[SignalName, ...] = (
    "grid_w",
    "battery_w",
    "load_w",
    "pv_w",
    "wind_w",
    "ev_w",
    "other_battery_w",
    "grid_l1_w",
    "grid_l2_w",
    "grid_l3_w",
)
# Above what a home connection carries, and below a small negative number misread as unsigned 16-bit.
HOME_LIMIT_W = 50_000.0
SAME_SAMPLE_S = 0.5  # a broker may deliver a message once for each subscription that it matches


class Plausible(NamedTuple):
    low: float
    high: float
    jump: float = math.inf  # a larger change must be seen twice
    drift_per_s: float = 0.0


def plausible(name: SignalName, config: Config) -> Plausible:
    """Limits and the grid flag have no jump: when they fall, they are obeyed at once."""
    if name in POWERS:
        battery, grid = config.battery, config.grid
        ratings_kw = (
            battery.max_charge_kw,
            battery.max_discharge_kw,
            grid.import_limit_kw,
            grid.export_limit_kw,
        )
        limit_w = min(max(HOME_LIMIT_W, *(2000 * (kw or 0.0) for kw in ratings_kw)), MAX_POWER_W)
        return Plausible(-limit_w, limit_w, jump=limit_w / 2)
    return {
        "soc_pct": Plausible(0.0, 100.0),  # its jumps are for `control.trust`
        "min_soc_pct": Plausible(0.0, 100.0),
        "temp_c": Plausible(-50.0, 120.0, jump=10.0, drift_per_s=30 / HOUR_S),
        "voltage_v": Plausible(1.0, 1500.0),
        "current_a": Plausible(-5000.0, 5000.0),
        "grid_available": Plausible(0.0, 1.0),
    }.get(name, Plausible(0.0, MAX_POWER_W))


class Track:
    """A value out of range is never believed, and a jump only once it persists. Neither renews the age."""

    def __init__(self, name: SignalName, source: str, max_age_s: float, config: Config) -> None:
        self.name, self.source, self.max_age_s = name, source, max_age_s
        self.is_optional = False  # a guard that the device may never give, so that nothing waits for it
        self._plausible = plausible(name, config)
        self.forget("nothing received")

    def forget(self, why: str) -> None:
        self._why_missing = why
        self._value: float | None = None
        self._latest: float | None = None
        self._suspect: float | None = None
        self.heard_s = self._latest_s = self._suspect_s = -math.inf

    def explain(self, why_missing: str) -> None:
        self._why_missing = why_missing

    def stop_renewing(self) -> None:
        """The source's last word was no value, so the one before it runs out."""
        self._latest = self._suspect = None

    def offer(self, value: float, time_s: float) -> None:
        self._latest, self._latest_s = value, time_s
        if not self._is_in_range(value):
            self._suspect = None
        elif self._is_jump(value, time_s) and not self._confirms(value):
            self._suspect, self._suspect_s = value, time_s
        elif self._is_jump(value, time_s) and time_s - self._suspect_s < SAME_SAMPLE_S:
            self._suspect = value
        else:
            self._value, self._suspect, self.heard_s = value, None, time_s

    def renew(self, time_s: float) -> None:
        """The source is alive and publishes only on change, so its last word still holds."""
        if self._latest is None or not self._is_in_range(self._latest):
            return
        if self._suspect is None:
            self.heard_s = time_s
        elif time_s - self._suspect_s >= self.max_age_s / 2:
            self.offer(self._suspect, time_s)

    def value(self, now_s: float) -> float | None:
        return self._value if now_s - self.heard_s <= self.max_age_s else None

    def problem(self, now_s: float) -> str:
        if self.value(now_s) is not None:
            return ""
        if self._latest is None:
            return self._why_missing
        if not self._is_in_range(self._latest):
            return f"outside {self._plausible.low:g} to {self._plausible.high:g}"
        if self._suspect is not None:
            return "jumped, and is not confirmed yet"
        return f"older than {self.max_age_s:g} s"

    def view(self, now_s: float) -> SignalView:
        age_s = None if self._latest is None else now_s - max(self.heard_s, self._latest_s)
        return SignalView(self.name, self._latest, age_s, self.source, self.problem(now_s))

    def _is_in_range(self, value: float) -> bool:
        return self._plausible.low <= value <= self._plausible.high

    def _is_jump(self, value: float, time_s: float) -> bool:
        if self._value is None:
            return self.name in POWERS and abs(value) > self._plausible.jump
        drift = self._plausible.drift_per_s * (time_s - self.heard_s)
        return abs(value - self._value) > self._plausible.jump + drift

    def _confirms(self, value: float) -> bool:
        if self._suspect is None:
            return False
        return self._value is None or abs(value - self._suspect) < abs(value - self._value)
