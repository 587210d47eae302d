"""The twin on Cellward's own MQTT topics."""

import asyncio
import contextlib
import logging
import math
import time
from typing import Any

from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode, parse_setpoint, topic
from controller.series import SAME_INSTANT_S
from twin.hardware.face import PriceFeed, linked
from twin.hardware.pace import Pace
from twin.hardware.site import Site

log = logging.getLogger(__name__)

ANSWER_TIMEOUT_S = 2.0
LIVE_WITHIN_S = 60.0  # a run that starts this near to now is on the machine's time, like real hardware


def measurement(site: Site) -> dict[str, Any]:
    reading, gauges, plant = site.reading, site.live_gauges, site.plant
    payload = {"time": reading.time_s, "step_s": reading.step_s, "soc_pct": reading.soc_pct}
    payload |= {"pv_w": gauges.pv_w, "wind_w": gauges.wind_w}
    if math.isnan(reading.metered_battery_w):
        payload["load_w"] = gauges.load_w
    else:
        payload["grid_w"] = gauges.grid_w
    # The ideal battery on a plain site does exactly as it is told, so its last step's power is no news.
    twin = site.config.twin
    if plant.equipment or plant.bus.throttles or twin.device or twin.phases or twin.other_battery:
        payload["battery_w"] = gauges.battery_w
    if plant.equipment and plant.equipment.has_cells:
        payload |= {"voltage_v": gauges.voltage_v, "current_a": gauges.current_a}
    if plant.bus.reports_other_battery:
        payload["other_battery_w"] = gauges.other_battery_w
    if gauges.min_soc_pct:
        payload["min_soc_pct"] = gauges.min_soc_pct
    if not reading.grid_available:
        payload["grid_available"] = False
    if site.plant.keeps_capacity:
        payload["capacity_kwh"] = site.plant.limits.capacity_kwh
    optional = (
        "temp_c",
        "max_charge_w",
        "max_discharge_w",
        "max_export_w",
        "grid_l1_w",
        "grid_l2_w",
        "grid_l3_w",
    )
    return payload | {key: getattr(reading, key) for key in optional if math.isfinite(getattr(reading, key))}


class NativeFace:
    def __init__(self, site: Site, link: Link) -> None:
        self._site, self._link = site, link
        self._answered = asyncio.Event()
        link.subscribe(self._topic("setpoint"), self._on_setpoint)
        self._prices = PriceFeed(site, link)

    def publish(self, lockstep: bool = False) -> None:
        self._prices.publish_news()
        payload = measurement(self._site) | ({"lockstep": True} if lockstep else {})
        self._link.publish(self._topic("measurement"), encode(payload))

    async def exchange(self) -> bool:
        """Publishes the measurement and says whether it was answered in time."""
        self._answered.clear()
        self.publish(lockstep=True)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                await self._answered.wait()
        return self._answered.is_set()

    def _on_setpoint(self, message: Message) -> None:
        try:
            setpoint = parse_setpoint(message)
        except Dropped as dropped:
            log.warning("dropped a setpoint: %s", dropped)
            return
        if not self._site.drops_command():
            self._site.obey(setpoint)
        if abs(setpoint.time - self._site.now.time_s) < 10 * SAME_INSTANT_S:
            self._answered.set()

    def _topic(self, name: str) -> str:
        return topic(self._site.config.site.id, name)


async def serve_native(site: Site, speed: float, stop: asyncio.Event) -> None:
    """Real time at speed 1. Otherwise each step waits for its answer, and the first until there is one."""
    link = Link(site.config.mqtt)
    face = NativeFace(site, link)
    is_on_data_time = abs(site.now.time_s - time.time()) > LIVE_WITHIN_S
    async with linked(link):
        await link.wait_connected()
        pace = Pace(site.span.step_s, speed)
        while not (site.is_done or stop.is_set()):
            if site.has_news and speed == 1:
                face.publish(lockstep=is_on_data_time)
            elif site.has_news and not await face.exchange():
                log.warning("the controller does not answer; is `cellward run` up for this site?")
                if site.steps_done == 0:
                    continue
            await pace.wait(stop)
            site.step()
