"""What the owner has ordered over MQTT, on top of the configuration."""

import math
import time
from collections.abc import Mapping
from typing import Any

from controller.config import Config
from controller.mqtt.messages import Command
from controller.planning.strategies import STRATEGIES


class Orders:
    """Strategy and reserve outlast a restart, until the file's value is edited. Manual power does not."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.strategy: str = config.strategy.name
        self.reserve_pct = config.battery.reserve_pct
        self.manual_w: float | None = None
        self._manual_until_clock_s = self._manual_until_data_s = -math.inf
        self._manual_duration_s = 0.0

    def obey(self, command: Command) -> None:
        if command.strategy is not None:
            self.strategy = command.strategy
        if command.reserve_pct is not None:
            self.reserve_pct = min(command.reserve_pct, self._config.battery.soc_max_pct)
        if command.mode == "auto":
            self._manual_until_clock_s = self._manual_until_data_s = -math.inf
        elif command.mode == "manual" or command.battery_w is not None:
            self.manual_w, self._manual_duration_s = command.battery_w, command.duration_s
            self._manual_until_clock_s = time.monotonic() + command.duration_s
            self._manual_until_data_s = math.inf

    def manual_left_s(self, time_s: float) -> float:
        """It ends by this machine's clock or by the measurements', whichever is first."""
        if self._manual_until_data_s == math.inf and math.isfinite(time_s):
            self._manual_until_data_s = time_s + self._manual_duration_s
        left_s = min(self._manual_until_clock_s - time.monotonic(), self._manual_until_data_s - time_s)
        return left_s if left_s > 0 else 0.0

    def dump(self) -> dict[str, Any]:
        return {
            "strategy": {"ordered": self.strategy, "configured": self._config.strategy.name},
            "reserve_pct": {"ordered": self.reserve_pct, "configured": self._config.battery.reserve_pct},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        strategy, reserve = saved.get("strategy", {}), saved.get("reserve_pct", {})
        if strategy.get("configured") == self._config.strategy.name and strategy["ordered"] in STRATEGIES:
            self.strategy = strategy["ordered"]
        if reserve.get("configured") == self._config.battery.reserve_pct:
            self.reserve_pct = min(reserve["ordered"], self._config.battery.soc_max_pct)
