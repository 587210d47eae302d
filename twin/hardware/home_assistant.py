"""The twin as an inverter inside a real Home Assistant, which finds it by MQTT discovery.

Its entities are shaped as the Sigenergy integration's are: powers in kW, the battery positive when charging,
a mode and two limits, and no timer. So the preset `ha_sigenergy` with `prefix = "twin"` commands it.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from controller.control.snapshot import Setpoint
from controller.mqtt.link import Link, Message
from controller.series import SAME_INSTANT_S
from twin.hardware.face import Face
from twin.hardware.site import Site

STATE, AVAILABILITY = "twin/inverter/state", "twin/inverter/availability"
SELF_CONSUMPTION, STANDBY = "Maximum Self Consumption", "Standby"
CHARGING, DISCHARGING = "Command Charging (PV First)", "Command Discharging (PV First)"
MODES = (STANDBY, SELF_CONSUMPTION, CHARGING, DISCHARGING)
MODE, CHARGE_LIMIT, DISCHARGE_LIMIT = (
    "remote_ems_control_mode",
    "ess_max_charging_limit",
    "ess_max_discharging_limit",
)
SENSORS = {"battery_state_of_charge": "%", "battery_power": "kW", "grid_active_power": "kW", "pv_power": "kW"}
REPORT_EVERY_S = 1.0


class HomeAssistantFace(Face):
    link: Link

    def __init__(self, site: Site, link: Link) -> None:
        self._site, self.link = site, link
        limits = site.plant.limits
        self._owners_limits_kw = {
            CHARGE_LIMIT: limits.max_charge_w / 1000,
            DISCHARGE_LIMIT: limits.max_discharge_w / 1000,
        }
        self.mode, self.limits_kw = SELF_CONSUMPTION, dict(self._owners_limits_kw)
        self.flash_writes = 0
        self._reported_s = -math.inf
        link.on_connect.append(self._announce)
        for name in (MODE, *self.limits_kw):
            link.subscribe(f"twin/inverter/{name}/set", partial(self._on_set, name))

    def steer(self) -> None:
        site, now = self._site, self._site.now
        charge_w, discharge_w = 1000 * self.limits_kw[CHARGE_LIMIT], 1000 * self.limits_kw[DISCHARGE_LIMIT]
        if self.mode != SELF_CONSUMPTION:
            forced_w = {CHARGING: -charge_w, DISCHARGING: discharge_w}.get(self.mode, 0.0)
            site.obey(Setpoint(now.time_s, forced_w, now.step_s))
        elif self.limits_kw == self._owners_limits_kw:
            site.obey(Setpoint(now.time_s, None, now.step_s))
        else:
            site.self_consume(-charge_w, discharge_w)
        if site.has_news and now.time_s - self._reported_s >= REPORT_EVERY_S - SAME_INSTANT_S:
            self._reported_s = now.time_s
            self._report()

    def forget_command(self) -> None:
        self.mode, self.limits_kw = SELF_CONSUMPTION, dict(self._owners_limits_kw)

    def inner_state(self) -> Mapping[str, float]:
        return {"flash_writes": self.flash_writes, **self.limits_kw}

    def _announce(self) -> None:
        entities: dict[str, dict[str, object]] = {
            name: {"platform": "sensor", "unit_of_measurement": unit, "force_update": True}
            for name, unit in SENSORS.items()
        }
        entities[MODE] = {"platform": "select", "options": MODES}
        for name in self.limits_kw:
            entities[name] = {"platform": "number", "unit_of_measurement": "kW", "max": 100, "step": 0.001}
        for name, entity in entities.items():
            entity |= {"name": name.replace("_", " "), "unique_id": f"twin_{name}"}
            entity["value_template"] = f"{{{{ value_json.{name} }}}}"
            if name not in SENSORS:
                entity["command_topic"] = f"twin/inverter/{name}/set"
        discovery = {
            "device": {"identifiers": ["cellward_twin"], "name": "Twin"},
            "origin": {"name": "cellward-twin"},
            "state_topic": STATE,
            "availability_topic": AVAILABILITY,
            "components": entities,
        }
        self.link.publish("homeassistant/device/cellward_twin/config", json.dumps(discovery), retain=True)
        self.link.publish(AVAILABILITY, "online", retain=True)

    def _report(self) -> None:
        gauges = self._site.gauges
        state = {
            "battery_state_of_charge": round(gauges.soc_pct, 1),
            "battery_power": round(-gauges.battery_w / 1000, 3),
            "grid_active_power": round(gauges.grid_w / 1000, 3),
            "pv_power": round((gauges.pv_w + gauges.wind_w) / 1000, 3),
            MODE: self.mode,
        }
        self.link.publish(STATE, json.dumps(state | self.limits_kw))

    def _on_set(self, name: str, message: Message) -> None:
        if message.retain or self._site.drops_command():
            return
        self.flash_writes += 1
        text = message.payload.decode(errors="replace")
        if name == MODE:
            self.mode = text if text in MODES else self.mode
        else:
            with suppress(ValueError):
                self.limits_kw[name] = min(100.0, max(0.0, float(text)))


def open_face(site: Site) -> HomeAssistantFace:
    return HomeAssistantFace(site, Link(site.config.mqtt, will=Message(AVAILABILITY, b"offline", True)))
