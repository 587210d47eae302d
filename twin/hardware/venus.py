"""The twin as a Victron GX on MQTT, with the habits that trip clients up.

It is silent without a keep-alive, sends only changes, retains only its serial number and never answers a
write. Its setpoint override is a grid target, which it follows inside the overridden charge and discharge
limits, the BMS's, its SoC floor and its feed-in limit. No override ever lapses.
"""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable, Mapping

from controller.control.snapshot import Setpoint
from controller.kernel import clamp
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES
from controller.series import SAME_INSTANT_S
from twin.hardware.face import Face, serve_face
from twin.hardware.site import Site
from twin.hardware.venus_values import Value, active_soc_limit_pct, readings

PORTAL_ID = "c0ffee000001"
KEEPALIVE_LASTS_S = 60.0
HEARTBEAT_EVERY_S = 3.0
RECOMPUTE_EVERY_S = 1.0
REPUBLISHES_PER_S = 3
RAMP_W_PER_S = 400.0

SERIAL = "system/0/Serial"
OVERRIDE = "hub4/0/Overrides/Setpoint"
MAX_CHARGE = "hub4/0/Overrides/MaxChargePower"
MAX_DISCHARGE = "hub4/0/Overrides/MaxDischargePower"
OVERRIDES = (OVERRIDE, MAX_CHARGE, MAX_DISCHARGE)  # in RAM; null releases each, and so does -1 a limit
ESS_MODE = "settings/0/Settings/CGwacs/Hub4Mode"
STORED_SETPOINT = "settings/0/Settings/CGwacs/AcPowerSetPoint"
BATTERY_LIFE = "settings/0/Settings/CGwacs/BatteryLife/State"
DYNAMIC_ESS = "settings/0/Settings/DynamicEss/Mode"
DC_FEED_IN = "settings/0/Settings/CGwacs/OvervoltageFeedIn"
NO_AC_FEED_IN = "settings/0/Settings/CGwacs/PreventFeedback"
MAX_FEED_IN = "settings/0/Settings/CGwacs/MaxFeedInPower"
ECHO = "full-publish-completed-echo"
EXTERNAL_CONTROL, KEEP_CHARGED = 3, 9
# Each setting's first value, lowest and highest.
SETTINGS = {
    ESS_MODE: (1, 1, 3),
    STORED_SETPOINT: (0, -32767, 32767),
    BATTERY_LIFE: (10, 0, 12),
    DYNAMIC_ESS: (0, 0, 4),
    DC_FEED_IN: (1, 0, 1),
    NO_AC_FEED_IN: (0, 0, 1),
    MAX_FEED_IN: (-1, -1, 1_000_000),
}
IDENTITY: dict[str, Value] = {SERIAL: PORTAL_ID, "platform/0/Firmware/Installed/Version": "v3.67"}


class VenusFace(Face):
    link: Link

    def __init__(self, site: Site, link: Link, clock: Callable[[], float] = time.monotonic) -> None:
        self._site, self.link, self._clock = site, link, clock
        self.writable: dict[str, float | None] = dict.fromkeys(OVERRIDES)
        self.writable |= {path: first for path, (first, _, _) in SETTINGS.items()}
        if (export_w := site.plant.bus.own_export_limit_w) == 0:
            self.writable |= {DC_FEED_IN: 0, NO_AC_FEED_IN: 1}
        elif math.isfinite(export_w):
            self.writable[MAX_FEED_IN] = round(export_w)
        self.flash_writes = 0
        self._told_w: float | None = None
        self._values: dict[str, Value] = {**IDENTITY, **self.writable, **readings(site)}
        self._alive_until_s = self._beat_s = -math.inf
        self._computed_s = site.now.time_s
        self._republished_s = deque([-math.inf] * REPUBLISHES_PER_S, maxlen=REPUBLISHES_PER_S)
        link.subscribe(f"R/{PORTAL_ID}/#", self._on_read)
        link.subscribe(f"W/{PORTAL_ID}/#", self._on_write)
        link.on_connect.append(lambda: self._publish(SERIAL))

    def steer(self) -> None:
        self._regulate()
        now_s, site_s = self._clock(), self._site.now.time_s
        if site_s - self._computed_s >= RECOMPUTE_EVERY_S - SAME_INSTANT_S:
            self._computed_s = site_s
            self._update({**IDENTITY, **self.writable, **readings(self._site)})
        if now_s < self._alive_until_s and now_s - self._beat_s >= HEARTBEAT_EVERY_S:
            self._beat_s = now_s
            self._send("heartbeat", {"value": int(time.time())})

    def forget_command(self) -> None:
        self.writable |= dict.fromkeys(OVERRIDES)

    def inner_state(self) -> Mapping[str, float]:
        return {"flash_writes": self.flash_writes}

    def _limit_w(self, path: str) -> float:
        limit_w = self.writable[path]
        return math.inf if limit_w is None or limit_w < 0 else limit_w

    def _regulate(self) -> None:
        site, now, settings = self._site, self._site.now, self.writable
        grid_w = settings[STORED_SETPOINT] or None
        if settings[OVERRIDE] is not None and not settings[DYNAMIC_ESS]:
            grid_w = settings[OVERRIDE]
        charge_w, discharge_w = self._limit_w(MAX_CHARGE), self._limit_w(MAX_DISCHARGE)
        is_optimised = settings[BATTERY_LIFE] != KEEP_CHARGED and settings[ESS_MODE] != EXTERNAL_CONTROL
        is_free = is_optimised and grid_w is None and min(charge_w, discharge_w) == math.inf
        if is_free or not site.reading.grid_available:
            self._told_w = None
            site.obey(Setpoint(now.time_s, None, now.step_s))
            return
        gauges = site.live_gauges
        feeds_in = settings[DC_FEED_IN] or not settings[NO_AC_FEED_IN]
        grid_w = max(grid_w or 0.0, -self._limit_w(MAX_FEED_IN) if feeds_in else 0.0)
        target_w = now.load_w - now.pv_w - now.wind_w - site.state.other_battery_w - grid_w
        if not is_optimised:
            target_w = 0.0 if settings[ESS_MODE] == EXTERNAL_CONTROL else -gauges.max_charge_w
        if gauges.soc_pct <= active_soc_limit_pct(site):
            discharge_w = 0.0
        # An inverter with a delay of its own is behind what it was told, so ramp from that.
        told_w = site.state.battery_w if self._told_w is None else self._told_w
        reach_w = RAMP_W_PER_S * now.step_s
        ramped_w = clamp(target_w, told_w - reach_w, told_w + reach_w)
        self._told_w = clamp(
            ramped_w, -min(charge_w, gauges.max_charge_w), min(discharge_w, gauges.max_discharge_w)
        )
        site.obey(Setpoint(now.time_s, self._told_w, 2 * now.step_s))

    def _update(self, values: dict[str, Value]) -> None:
        before, self._values = self._values, values
        if self._clock() >= self._alive_until_s:
            return
        for path in before.keys() - values.keys():
            self.link.publish(f"N/{PORTAL_ID}/{path}", b"")
        for path, value in values.items():
            if path not in before or before[path] != value:
                self._publish(path)

    def _on_read(self, message: Message) -> None:
        path = message.topic.removeprefix(f"R/{PORTAL_ID}/").rstrip("/")
        if path == "keepalive":
            self._keep_alive(_field(message, "keepalive-options"))
            return
        for known in self._values:
            if known == path or known.startswith(f"{path}/"):
                self._publish(known)

    def _keep_alive(self, options: object) -> None:
        now_s = self._clock()
        self._alive_until_s = now_s + KEEPALIVE_LASTS_S
        options = options if isinstance(options, list) else []
        if "suppress-republish" in options or now_s - self._republished_s[0] < 1:
            return
        self._republished_s.append(now_s)
        for path in self._values:
            self._publish(path)
        echo = next(({ECHO: o[ECHO]} for o in options if isinstance(o, dict) and ECHO in o), {})
        self._send("full_publish_completed", {"value": int(time.time()), **echo})

    def _on_write(self, message: Message) -> None:
        path, written = message.topic.removeprefix(f"W/{PORTAL_ID}/"), _field(message, "value")
        if self._site.drops_command():
            return
        value = _finite_number(written)
        if path in SETTINGS and value is not None and SETTINGS[path][1] <= value <= SETTINGS[path][2]:
            self.flash_writes += 1
        elif path not in OVERRIDES or (value is None and written is not None):
            return
        self.writable[path] = int(value) if value is not None and value.is_integer() else value
        self._update({**self._values, **self.writable})

    def _publish(self, path: str) -> None:
        bounds = {"min": SETTINGS[path][1], "max": SETTINGS[path][2]} if path in SETTINGS else {}
        self._send(path, {"value": self._values[path], **bounds})

    def _send(self, path: str, payload: object) -> None:
        self.link.publish(f"N/{PORTAL_ID}/{path}", json.dumps(payload), retain=path == SERIAL)


def _field(message: Message, key: str) -> object:
    """An empty text where the payload has no such key, as null has a meaning of its own."""
    try:
        document = json.loads(message.payload[:MAX_MESSAGE_BYTES])
    except (ValueError, RecursionError):
        return ""
    return document.get(key, "") if isinstance(document, dict) else ""


def _finite_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < 1e300 else None


def open_face(site: Site) -> Face:
    return VenusFace(site, Link(site.config.device.mqtt or site.config.mqtt))


async def serve_venus(site: Site, speed: float, stop: asyncio.Event) -> None:
    await serve_face(open_face(site), site, speed, stop)
