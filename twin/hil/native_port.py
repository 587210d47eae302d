"""The twin on Cellward's own topics, with a scenario's faults, checking each setpoint that comes back."""

from collections import deque
from typing import Any, NamedTuple

from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode, parse_setpoint, topic
from twin.hardware.gauges import Gauges
from twin.hardware.native import measurement
from twin.hil.faulty_site import FaultySite
from twin.hil.limits import LimitWatch, battery_breach

REMEMBERED = 1000
SAME_STAMP_S = 0.002


class Sent(NamedTuple):
    stamp_s: float  # by the device's clock, which may be wrong
    true_s: float
    gauges: Gauges


class NativePort:
    def __init__(self, site: FaultySite, link: Link, watch: LimitWatch) -> None:
        self._site, self._link, self._watch = site, link, watch
        self._sent = deque[Sent](maxlen=REMEMBERED)
        self._payload: dict[str, Any] = {}
        self.is_answered = False

    def tend(self) -> None:
        site, world = self._site, self._site.world
        if world.measurements == "silent":
            return
        if world.measurements == "fresh":
            payload = measurement(site) | {"time": site.now.time_s + world.clock_error_s, "ev_w": world.ev_w}
            if world.meter != "working":
                payload["grid_w"] = self._payload.get("grid_w") if world.meter == "frozen" else None
            self._payload = payload
            self._sent.appendleft(Sent(payload["time"], site.now.time_s, site.gauges))
        self._link.publish(topic(site.config.site.id, "measurement"), encode(self._payload))

    def on_setpoint(self, message: Message) -> None:
        try:
            setpoint = parse_setpoint(message)
        except Dropped as dropped:
            self._watch.note("the message format", f"a setpoint ({dropped})")
            return
        sent = next((sent for sent in self._sent if abs(sent.stamp_s - setpoint.time) < SAME_STAMP_S), None)
        self.is_answered |= sent is not None
        if setpoint.battery_w is None:
            self._site.obey(setpoint)
            return
        instance, config = f"a setpoint of {setpoint.battery_w:.0f} W", self._site.config
        if sent is None:
            if self.is_answered:  # before that, it may be for an earlier scenario
                self._watch.note("the rule to answer only real measurements", instance)
            return
        if limit := battery_breach(config, sent.gauges, setpoint.battery_w):
            self._watch.note(limit, instance)
        if setpoint.valid_s > config.control.lease_s:
            self._watch.note("the longest lease", f"a setpoint for {setpoint.valid_s:g} s")
        self._site.obey(setpoint._replace(time=sent.true_s))  # a device times its lease itself
