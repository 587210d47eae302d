"""Gathers the signals of all transports into snapshots."""

import math
from collections.abc import Mapping
from typing import Any

from controller.config.device import SignalName
from controller.control.limits import Limits
from controller.control.snapshot import Snapshot
from controller.devices.signals import Track
from controller.errors import UserError

# Signals that protect the battery, by the key of the snapshot that each goes into.
GUARDS: dict[SignalName, str] = {
    "temp_c": "temp_c",
    "max_charge_w": "max_charge_w",
    "max_discharge_w": "max_discharge_w",
    "max_charge_a": "max_charge_w",
    "max_discharge_a": "max_discharge_w",
    "grid_available": "grid_available",
}
PROMPT_S = 5.0  # an older reading of the meter is from before whatever the battery did since


class Sensors:
    def __init__(self, tracks: Mapping[SignalName, Track], limits: Limits) -> None:
        self.tracks = tracks
        self._shares: dict[SignalName, float] = {
            "grid_w": 1.0,
            "grid_l1_w": limits.l1_share,
            "grid_l2_w": limits.l2_share,
            "grid_l3_w": limits.l3_share,
        }
        self._metered_s, self._battery_then_w = -math.inf, math.nan
        self._is_metered = "grid_w" in tracks and "battery_w" in tracks
        self._given: set[SignalName] = set()

    def require_a_balance(self) -> None:
        tracks = self.tracks
        needed = ["soc_pct"] if "load_w" in tracks else ["soc_pct", "grid_w", "battery_w"]
        if "max_charge_a" in tracks or "max_discharge_a" in tracks:
            needed.append("voltage_v")
        if missing := [name for name in needed if name not in tracks]:
            raise UserError(
                f"device: nothing gives {' or '.join(missing)}; "
                f"add a profile that does, or [device.signals.{missing[0]}]"
            )

    def problem(self, now_s: float, is_commanded: bool) -> str:
        """Commanding waits for each guard's first value. `LostGuards` deals with one that is lost later."""
        balance: list[SignalName] = (
            ["grid_w", "battery_w"] if self._is_metered else ["load_w", "pv_w", "wind_w"]
        )
        needed: list[SignalName] = ["soc_pct", *balance]
        if is_commanded:
            awaited = [n for n in GUARDS if n in self.tracks and n not in self._given]
            needed += [name for name in awaited if not self.tracks[name].is_optional]
            needed += ["voltage_v"] if any(name.endswith("_a") for name in needed) else []
        for name in needed:
            if name in self.tracks and (problem := self.tracks[name].problem(now_s)):
                return f"{name} from {self.tracks[name].source}: {problem}"
        return ""

    def values(self, now_s: float, is_commanded: bool) -> dict[str, Any]:
        """By the keys of a snapshot. A guard that was given and is lost is None."""
        values: dict[str, Any] = {
            name: value for name, track in self.tracks.items() if (value := track.value(now_s)) is not None
        }
        if self._is_metered:
            values.pop("load_w", None)  # the device only derives it
        known = {name for name in GUARDS if name in values and (name[-2:] != "_a" or "voltage_v" in values)}
        self._given |= known
        for limit in ("max_charge", "max_discharge"):
            if (current_a := values.pop(f"{limit}_a", None)) is not None and "voltage_v" in values:
                values[f"{limit}_w"] = min(
                    values.get(f"{limit}_w", math.inf), current_a * values["voltage_v"]
                )
        if "grid_available" in values:
            values["grid_available"] = values["grid_available"] > 0
        return values | {GUARDS[name]: None for name in self._given - known if is_commanded}

    def snapshot(self, now_s: float, time_s: float, is_commanded: bool) -> Snapshot:
        values = self.values(now_s, is_commanded)
        if self._is_metered:
            self._carry_the_meter_on(values, now_s)
        return Snapshot(time=time_s, **values)

    def _carry_the_meter_on(self, values: dict[str, Any], now_s: float) -> None:
        """Between the reports of a rare meter, what the battery does would pass for a change of load."""
        if (metered_s := self.tracks["grid_w"].heard_s) != self._metered_s:
            is_paired = now_s - self.tracks["battery_w"].heard_s <= PROMPT_S
            self._metered_s, self._battery_then_w = metered_s, values["battery_w"] if is_paired else math.nan
        if now_s - metered_s <= PROMPT_S:
            return
        if abs(moved_w := values["battery_w"] - self._battery_then_w) > 0:
            for name, share in self._shares.items():
                if name in values and now_s - self.tracks[name].heard_s > PROMPT_S:
                    values[name] -= share * moved_w
