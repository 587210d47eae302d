"""Hardware that speaks Cellward's own topics: the twin, the bridge, or a script of the owner's."""

import asyncio

from controller.config import Config
from controller.control.snapshot import Setpoint
from controller.devices.device import DeviceEvents
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode_setpoint, parse_measurement, topic


class NativeDevice:
    def __init__(self, config: Config, link: Link, events: DeviceEvents) -> None:
        self._link, self._events = link, events
        self._setpoint_topic = topic(config.site.id, "setpoint")
        link.subscribe(topic(config.site.id, "measurement"), self._on_measurement)

    def _on_measurement(self, message: Message) -> None:
        try:
            snapshot = parse_measurement(message)
        except Dropped as dropped:
            self._events.dropped(dropped)
        else:
            self._events.snapshot(snapshot)

    def send(self, setpoint: Setpoint) -> None:
        self._link.publish(self._setpoint_topic, encode_setpoint(setpoint))

    async def run(self) -> None:
        await asyncio.Event().wait()

    async def flush(self) -> None:
        await self._link.flush()
