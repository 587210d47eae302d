"""Hardware that speaks Cellward's own topics: the twin, the bridge, or a script of the owner's.

Such a device ends a lease by itself, so it needs no last will.
"""

import logging
import math
import time

from controller.config import Config
from controller.control.snapshot import Setpoint, Snapshot
from controller.devices.device import DeviceEvents, Role, SignalView
from controller.devices.seat import Seat, Seated
from controller.devices.signals import SIGNAL_NAMES
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode_setpoint, parse_measurement, topic

log = logging.getLogger(__name__)

WORTH_LOGGING_W = 50.0


class NativeDevice(Seated):
    def __init__(self, config: Config, link: Link, events: DeviceEvents, seat: Seat) -> None:
        self._link, self._events, self._seat = link, events, seat
        self._stale_after_s = config.control.stale_after_s
        self._setpoint_topic = topic(config.site.id, "setpoint")
        self._measurement_topic = topic(config.site.id, "measurement")
        self._last: Snapshot | None = None
        self._heard_s = -math.inf
        self._logged_step: float | None = math.nan
        link.subscribe(self._measurement_topic, self._on_measurement)

    def _on_measurement(self, message: Message) -> None:
        try:
            snapshot = parse_measurement(message)
        except Dropped as dropped:
            self._events.dropped(dropped)
            return
        self._last, self._heard_s = snapshot, time.monotonic()
        if self.role is Role.STANDBY:
            self._events.lost(self._seat.standby_reason)
        else:
            self._events.snapshot(snapshot)

    def send(self, setpoint: Setpoint) -> None:
        if self.role is Role.CONTROL:
            self._link.publish(self._setpoint_topic, encode_setpoint(setpoint))
        elif self.role is Role.DRY_RUN:
            step = None if setpoint.battery_w is None else round(setpoint.battery_w / WORTH_LOGGING_W)
            if step != self._logged_step:
                log.info(
                    "dry run: would send %s to %s", encode_setpoint(setpoint).decode(), self._setpoint_topic
                )
            self._logged_step = step

    async def run(self) -> None:
        await self._seat.run()

    async def flush(self) -> None:
        self._seat.leave()
        await self._link.flush()

    def signals(self) -> list[SignalView]:
        age_s = time.monotonic() - self._heard_s
        problem = "too old" if age_s > self._stale_after_s else ""
        return [
            SignalView(name, float(value), age_s, self._measurement_topic, problem)
            for name in SIGNAL_NAMES
            if (value := getattr(self._last, name, None)) is not None
        ]

    def problem(self) -> str:
        is_silent = time.monotonic() - self._heard_s > self._stale_after_s
        return f"no valid measurement on {self._measurement_topic}" if is_silent else ""
