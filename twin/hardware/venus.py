"""The twin as a Victron GX on MQTT, with the habits that trip clients up.

It is silent without a keep-alive, sends only changes, retains only its serial number and never answers a
write. Its setpoint override is a grid target that never lapses.
"""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable

from controller.control.snapshot import Setpoint
from controller.devices.source import decoded, finite_number
from controller.kernel import clamp
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES, encode_series, topic
from controller.series import SAME_INSTANT_S, Series
from twin.hardware.pace import Pace
from twin.hardware.site import Site
from twin.hardware.venus_values import Value, readings

PORTAL_ID = "c0ffee000001"
KEEPALIVE_LASTS_S = 60.0
HEARTBEAT_EVERY_S = 3.0
RECOMPUTE_EVERY_S = 1.0
REPUBLISHES_PER_S = 3
RAMP_W_PER_S = 400.0

SERIAL = "system/0/Serial"
OVERRIDE = "hub4/0/Overrides/Setpoint"
ESS_MODE = "settings/0/Settings/CGwacs/Hub4Mode"
STORED_SETPOINT = "settings/0/Settings/CGwacs/AcPowerSetPoint"
BATTERY_LIFE = "settings/0/Settings/CGwacs/BatteryLife/State"
DYNAMIC_ESS = "settings/0/Settings/DynamicEss/Mode"
ECHO = "full-publish-completed-echo"
EXTERNAL_CONTROL, KEEP_CHARGED = 3, 9
# Each setting's first value, lowest and highest.
SETTINGS = {
    ESS_MODE: (1, 1, 3),
    STORED_SETPOINT: (0, -32767, 32767),
    BATTERY_LIFE: (10, 0, 12),
    DYNAMIC_ESS: (0, 0, 4),
}
IDENTITY: dict[str, Value] = {SERIAL: PORTAL_ID, "platform/0/Firmware/Installed/Version": "v3.67"}


class VenusFace:
    def __init__(self, site: Site, link: Link, clock: Callable[[], float] = time.monotonic) -> None:
        self._site, self._link, self._clock = site, link, clock
        self.writable: dict[str, float | None] = {OVERRIDE: None}
        self.writable |= {path: first for path, (first, _, _) in SETTINGS.items()}
        self.flash_writes = 0
        self._told_w: float | None = None
        self._values: dict[str, Value] = {**IDENTITY, **self.writable, **readings(site)}
        self._alive_until_s = self._beat_s = -math.inf
        self._computed_s = site.now.time_s
        self._republished_s = deque([-math.inf] * REPUBLISHES_PER_S, maxlen=REPUBLISHES_PER_S)
        link.subscribe(f"R/{PORTAL_ID}/#", self._on_read)
        link.subscribe(f"W/{PORTAL_ID}/#", self._on_write)
        link.on_connect.append(lambda: self._publish(SERIAL))

    def tend(self) -> None:
        """Call before each step of the site."""
        self._regulate()
        now_s, site_s = self._clock(), self._site.now.time_s
        if site_s - self._computed_s >= RECOMPUTE_EVERY_S - SAME_INSTANT_S:
            self._computed_s = site_s
            self._update({**IDENTITY, **self.writable, **readings(self._site)})
        if now_s < self._alive_until_s and now_s - self._beat_s >= HEARTBEAT_EVERY_S:
            self._beat_s = now_s
            self._send("heartbeat", {"value": int(time.time())})

    def _regulate(self) -> None:
        site, now, settings = self._site, self._site.now, self.writable
        grid_w = settings[STORED_SETPOINT] or None
        if settings[OVERRIDE] is not None and not settings[DYNAMIC_ESS]:
            grid_w = settings[OVERRIDE]
        target_w = None if grid_w is None else now.load_w - now.pv_w - now.wind_w - grid_w
        if settings[BATTERY_LIFE] == KEEP_CHARGED:
            target_w = -site.gauges.max_charge_w
        if settings[ESS_MODE] == EXTERNAL_CONTROL:
            target_w = 0.0
        if target_w is None or not site.reading.grid_available:
            self._told_w = None
            site.obey(Setpoint(now.time_s, None, now.step_s))
            return
        if site.reading.soc_pct <= site.config.battery.soc_min_pct:
            target_w = min(target_w, 0.0)
        # An inverter with a delay of its own is behind what it was told, so ramp from that.
        told_w = site.state.battery_w if self._told_w is None else self._told_w
        reach_w = RAMP_W_PER_S * now.step_s
        target_w = clamp(target_w, -site.gauges.max_charge_w, site.gauges.max_discharge_w)
        self._told_w = clamp(target_w, told_w - reach_w, told_w + reach_w)
        site.obey(Setpoint(now.time_s, self._told_w, 2 * now.step_s))

    def _update(self, values: dict[str, Value]) -> None:
        before, self._values = self._values, values
        if self._clock() >= self._alive_until_s:
            return
        for path in before.keys() - values.keys():
            self._link.publish(f"N/{PORTAL_ID}/{path}", b"")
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
        value = finite_number(written)
        if path in SETTINGS and value is not None and SETTINGS[path][1] <= value <= SETTINGS[path][2]:
            self.flash_writes += 1
        elif path != OVERRIDE or (value is None and written is not None):
            return
        self.writable[path] = int(value) if value is not None and value.is_integer() else value
        self._update({**self._values, **self.writable})

    def _publish(self, path: str) -> None:
        bounds = {"min": SETTINGS[path][1], "max": SETTINGS[path][2]} if path in SETTINGS else {}
        self._send(path, {"value": self._values[path], **bounds})

    def _send(self, path: str, payload: object) -> None:
        self._link.publish(f"N/{PORTAL_ID}/{path}", json.dumps(payload), retain=path == SERIAL)


def _field(message: Message, key: str) -> object:
    """An empty text where the payload has no such key, as null has a meaning of its own."""
    document = decoded(message.payload[:MAX_MESSAGE_BYTES])
    return document.get(key, "") if isinstance(document, dict) else ""


async def serve_venus(site: Site, speed: float, stop: asyncio.Event) -> None:
    """A GX waits for nobody, so there is no lock-step. Prices go to the site's own topic."""
    config = site.config
    site_link = Link(config.mqtt)
    gx_link = Link(config.device.mqtt) if config.device.mqtt else site_link
    face = VenusFace(site, gx_link)

    def publish_prices(prices: Series | None) -> None:
        if prices is not None:
            site_link.publish(
                topic(config.site.id, "prices"), encode_series(prices, "price_eur_mwh"), retain=True
            )

    site_link.on_connect.append(lambda: publish_prices(site.market.known(site.now.time_s)))
    connections = [asyncio.create_task(link.run()) for link in {site_link, gx_link}]
    try:
        await gx_link.wait_connected()
        pace = Pace(site.span.step_s, speed)
        while not (site.is_done or stop.is_set()):
            face.tend()
            publish_prices(site.market.news(site.now.time_s))
            await gx_link.flush()
            await asyncio.sleep(0)  # at full speed nothing else would yield
            await pace.wait(stop)
            site.step()
    finally:
        for connection in connections:
            connection.cancel()
        await asyncio.wait(connections)
