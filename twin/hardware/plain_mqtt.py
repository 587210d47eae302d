"""The twin as a plain MQTT device, which the profile beside this file describes.

It takes only a power, answers no write, and has no timer: it holds the power until it is told `auto`.
"""

import contextlib
import json
import math
from pathlib import Path

from controller.control.snapshot import Setpoint
from controller.errors import UserError
from controller.mqtt.link import Link, Message
from controller.series import SAME_INSTANT_S
from twin.hardware.face import Face
from twin.hardware.site import Site

PROFILE = Path(__file__).with_suffix(".toml")
BATTERY_STATE, METER_STATE, SET = "twin/battery/state", "twin/meter/state", "twin/battery/set"
REPORT_EVERY_S = 1.0


class PlainMqttFace(Face):
    link: Link

    def __init__(self, site: Site, link: Link) -> None:
        self._site, self.link = site, link
        self.battery_w: float | None = None
        self._reported_s = -math.inf
        link.subscribe(SET, self._on_set)

    def steer(self) -> None:
        site, now = self._site, self._site.now
        site.obey(Setpoint(now.time_s, self.battery_w if site.reading.grid_available else None, now.step_s))
        if site.has_news and now.time_s - self._reported_s >= REPORT_EVERY_S - SAME_INSTANT_S:
            self._reported_s = now.time_s
            self._report()

    def forget_command(self) -> None:
        self.battery_w = None

    def _report(self) -> None:
        gauges = self._site.gauges
        battery = {
            "soc": round(gauges.soc_pct, 1),
            "charge_power": round(-gauges.battery_w),
            "temperature": round(gauges.temp_c, 1),
            "charge_limit": math.floor(gauges.max_charge_w),
            "discharge_limit": math.floor(gauges.max_discharge_w),
            "solar_power": round(gauges.pv_w + gauges.wind_w),
        }
        meter = {
            "power": round(gauges.grid_w) if gauges.grid_available else 0,
            "online": int(gauges.grid_available),
        }
        self.link.publish(BATTERY_STATE, json.dumps(battery))
        self.link.publish(METER_STATE, json.dumps(meter))

    def _on_set(self, message: Message) -> None:
        if self._site.drops_command():
            return
        if message.payload == b"auto":
            self.battery_w = None
        with contextlib.suppress(ValueError):
            if math.isfinite(battery_w := float(message.payload)):
                self.battery_w = battery_w


def open_face(site: Site) -> Face:
    config = site.config
    if PROFILE.stem not in (Path(profile).stem for profile in config.device.profiles):
        raise UserError(f'the twin has one MQTT device of its own; set device.profiles = ["{PROFILE}"]')
    return PlainMqttFace(site, Link(config.device.mqtt or config.mqtt))
