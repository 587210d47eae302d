"""A device and the real control loop on a broker in memory, in simulated time."""

import asyncio
import json
import weakref
from collections import deque

from paho.mqtt.client import topic_matches_sub

from controller.control.cycle import Memory, assess
from controller.control.directive import SELF_CONSUMPTION
from controller.control.snapshot import Setpoint
from controller.devices.device import DeviceEvents, Role
from controller.devices.mqtt.driver import MqttDriver
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Command
from controller.service.closed_loop import close_the_loop
from tests.support.sites import site_config
from twin.hardware.site import Site
from twin.hardware.venus import VenusFace
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

EPOCH_S = 1_780_000_000.0
STEP_S = 0.2
PLAIN = {"soc_pct": {"topic": "soc"}, "grid_w": {"topic": "grid"}, "battery_w": {"topic": "battery"}}
STEADY = {"soc": 50, "grid": 200, "battery": 0}


def mapped(signals=None, **keys):
    changes = {"device.kind": "mqtt", "device.signals": PLAIN | (signals or {})}
    return changes | {f"device.{key}": value for key, value in keys.items()}


def profiles(*names, **variables):
    return {"device.kind": "mqtt", "device.profiles": list(names), "device.variables": variables}


class Bus:
    def __init__(self):
        self.time_s, self.links, self.log, self.retained, self._queue = 0.0, [], [], {}, deque()

    def clock(self):
        return self.time_s

    def publish(self, topic, payload, retain=False):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        self.log.append((topic, payload.decode(errors="replace")))
        if retain:
            self.retained[topic] = payload
        self._queue.append(Message(topic, payload))

    def deliver(self):
        while self._queue:
            message = self._queue.popleft()
            for link in self.links:
                link.receive(message)

    def sent(self, prefix):
        return [payload for topic, payload in self.log if topic.startswith(prefix)]


class BusLink:
    address, last_error, outage = "bus", "", Link.outage

    def __init__(self, bus):
        self.bus, self.is_connected = bus, False
        self.handlers, self.on_connect, self.on_disconnect, self._matching = [], [], [], {}
        bus.links.append(self)

    def subscribe(self, topic_filter, handler):
        self.handlers.append((topic_filter, handler))

    def publish(self, topic, payload, retain=False):
        if self.is_connected:
            self.bus.publish(topic, payload, retain)

    async def answers(self, within_s):
        return self.is_connected

    def receive(self, message):
        if message.topic not in self._matching:
            self._matching[message.topic] = [
                h for f, h in self.handlers if topic_matches_sub(f, message.topic)
            ]
        for handler in self._matching[message.topic] if self.is_connected else ():
            handler(message)

    def connect(self):
        self.is_connected = True
        for callback in self.on_connect:
            callback()
        for topic, payload in list(self.bus.retained.items()):
            self.receive(Message(topic, payload, retain=True))

    def disconnect(self):
        self.is_connected = False
        for callback in self.on_disconnect:
            callback()


class Rig:
    """`hardware` is called every step. `answer` replaces the control loop: snapshot -> battery power.

    The journal is kept in `folder`, which outlives a rig as the state folder outlives a process.
    """

    def __init__(self, changes, bus=None, role=Role.CONTROL, answer=None, folder=None):
        changes = changes | {"site.state_dir": folder or "unused"}
        changes |= {"device.monitor": True} if role is Role.MONITOR else {}
        self.config, self.bus = config, bus = site_config(changes), bus or Bus()
        self.link, self.answer = BusLink(bus), answer
        self.snapshots, self.losses, self.drops, self.hardware = [], [], [], lambda: None
        clocks = bus.clock, lambda: EPOCH_S + bus.time_s
        self.loop, self.device = close_the_loop(config, self.link, role is Role.DRY_RUN, *clocks)
        self.device._events = DeviceEvents(self._on_snapshot, self.drops.append, self._on_lost)
        self.actuator = self.device.actuator
        if folder is None:
            self.device.journal.path = None
        if isinstance(self.device.driver, MqttDriver):  # wills need a real broker, and are tested against one
            self.device.driver.arm = lambda: asyncio.sleep(0)
        self._event_loop = asyncio.new_event_loop()
        weakref.finalize(self, self._event_loop.close)
        self.link.connect()

    def _on_snapshot(self, snapshot):
        self.snapshots.append(snapshot)
        if self.answer is None:
            self.loop.on_snapshot(snapshot)
        elif (battery_w := self.answer(snapshot)) is not NotImplemented:
            seen = assess(Memory(), snapshot.reading(1.0), SELF_CONSUMPTION, self.loop.limits)
            setpoint = (
                battery_w if isinstance(battery_w, Setpoint) else Setpoint(snapshot.time, battery_w, 15.0)
            )
            self.device.send(setpoint, seen, False, self.loop.limits)

    def _on_lost(self, reason):
        self.losses.append(reason)
        self.loop.fail(reason)
        self.actuator.withdraw(reason)

    async def _tick(self):
        await self.device.tick()
        if self.device.may_write():
            await self.actuator.step()

    def order(self, battery_w):
        self.loop.on_command(Command(mode="manual", battery_w=float(battery_w)))

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.bus.time_s = round(self.bus.time_s + STEP_S, 1)
            self.hardware()
            self.bus.deliver()
            self.device.election.advance()
            if self.bus.time_s % 1 == 0:
                self._event_loop.run_until_complete(self._tick())
            self.bus.deliver()
        return self

    def feed(self, values, seconds=1):
        """Publishes these once a second."""
        for _ in range(seconds):
            for topic, payload in values.items():
                self.bus.publish(topic, payload)
            self.run(1)
        return self

    def value(self, name):
        return next(signal.value for signal in self.device.signals() if signal.name == name)


def twin_site(folder, rows, changes=None):
    """`rows` are load and PV in W, each lasting a minute."""
    path = folder / "site.csv"
    lines = [f"2026-06-01T12:{minute:02}:00Z,{load},{pv}" for minute, (load, pv) in enumerate(rows)]
    path.write_text("\n".join(["time,load_w,pv_w", *lines]))
    config = site_config(changes)
    inputs = open_inputs(config, [path])
    return Site(config, inputs, choose_span(inputs, config.site.zone, None, None, None, "200ms"))


class Gx:
    """The twin's GX on a bus."""

    def __init__(self, bus, site):
        self.site, self.link, self.battery_w = site, BusLink(bus), []
        self.face = VenusFace(site, self.link, bus.clock)
        self.link.connect()

    def step(self):
        self.face.steer()
        self.site.step()
        self.battery_w.append(self.site.state.battery_w)
