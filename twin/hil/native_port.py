"""The twin on Cellward's own topics, with a scenario's faults, checking each setpoint that comes back."""

from collections import deque
from typing import Any, NamedTuple

from controller.control.snapshot import PowerRange, Setpoint
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode, parse_setpoint, topic
from twin.hardware.face import Face
from twin.hardware.gauges import Gauges
from twin.hardware.native import measurement
from twin.hil.faulty_site import FaultySite
from twin.hil.limits import LimitWatch, battery_breach

REMEMBERED = 1000
SAME_STAMP_S = 0.002
LEASE_REPORTS = 2  # a lease must outlast the time between two reports, but not by more than this
GUARDS = ("temp_c", "max_charge_w", "max_discharge_w")


class Sent(NamedTuple):
    stamp_s: float  # by the device's clock, which may be wrong
    true_s: float
    gauges: Gauges


class NativePort(Face):
    link: Link

    def __init__(self, site: FaultySite, watch: LimitWatch, is_on_data_time: bool) -> None:
        self._site, self._watch, self._is_on_data_time = site, watch, is_on_data_time
        self._sent = deque[Sent](maxlen=REMEMBERED)
        self._payload: dict[str, Any] = {}
        self._under_way = deque[tuple[float, Setpoint]]()  # each with the time at which it arrives
        self.is_answered = False
        self.link = Link(site.config.mqtt)
        self.link.subscribe(topic(site.config.site.id, "setpoint"), self._on_setpoint)

    def steer(self) -> None:
        site, world = self._site, self._site.world
        while self._under_way and self._under_way[0][0] <= site.now.time_s:
            site.obey(self._under_way.popleft()[1])
        if world.measurements == "silent" or not site.has_news:
            return
        if world.measurements == "fresh":
            self._payload = self._measurement()
            self._sent.appendleft(Sent(self._payload["time"], site.now.time_s, site.gauges))
        self.link.publish(topic(site.config.site.id, "measurement"), encode(self._payload))

    def forget_command(self) -> None:
        self._site.obey(Setpoint(self._site.now.time_s, None, 0.0))

    def _measurement(self) -> dict[str, Any]:
        site, world = self._site, self._site.world
        payload = measurement(site) | {"time": site.now.time_s + world.clock_error_s, "ev_w": world.ev_w}
        if world.meter != "working":
            payload["grid_w"] = self._payload.get("grid_w") if world.meter == "frozen" else None
        if world.guards == "lost":
            payload |= dict.fromkeys(GUARDS)
        if world.announced_step_s:
            payload["step_s"] = world.announced_step_s
        return payload | ({"lockstep": True} if self._is_on_data_time else {})

    def _on_setpoint(self, message: Message) -> None:
        try:
            setpoint = parse_setpoint(message)
        except Dropped as dropped:
            self._watch.note("the message format", f"a setpoint ({dropped})")
            return
        sent = next((sent for sent in self._sent if abs(sent.stamp_s - setpoint.time) < SAME_STAMP_S), None)
        self.is_answered |= sent is not None
        if setpoint.power_range is None:
            self._obey(setpoint)
        elif sent is not None:
            self._check(setpoint, setpoint.power_range, sent.gauges)
            self._obey(setpoint._replace(time=sent.true_s))  # a device times its lease itself
        elif self.is_answered:  # before that, it may be for an earlier scenario
            self._watch.note(
                "the rule to answer only real measurements", f"a setpoint of {setpoint.battery_w:.0f} W"
            )

    def _check(self, setpoint: Setpoint, power: PowerRange, gauges: Gauges) -> None:
        """A device may use the whole range, so both of its ends must keep the limits."""
        config, report_every_s = self._site.config, self._site.plant.device.report_every_s
        for battery_w in (power.min_battery_w, power.max_battery_w):
            if limit := battery_breach(config, gauges, battery_w):
                self._watch.note(limit, f"a setpoint that allows {battery_w:.0f} W")
        if setpoint.valid_s > max(config.control.lease_s, LEASE_REPORTS * report_every_s):
            self._watch.note("the longest lease", f"a setpoint for {setpoint.valid_s:g} s")

    def _obey(self, setpoint: Setpoint) -> None:
        site = self._site
        if site.drops_command():
            return
        if site.world.answer_delay_s or self._under_way:
            self._under_way.append((site.now.time_s + site.world.answer_delay_s, setpoint))
        else:
            site.obey(setpoint)
