"""Hardware that speaks Cellward's own topics: the twin, the bridge, or a script of the owner's.

Such a device ends a lease by itself, so it needs no last will.
"""

import math
from collections.abc import Callable

from controller.control.snapshot import Setpoint, Snapshot
from controller.devices.command import Action, Capabilities, Command
from controller.devices.device import SignalView
from controller.devices.payloads import decoded
from controller.devices.signals import SIGNAL_NAMES
from controller.devices.transport import Context, Driver, Settings, Transport, Write
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES, Dropped, encode_setpoint, parse_measurement, topic


class NativeDriver(Driver):
    """Each measurement is answered at once, which leaves nothing to write in between."""

    releases_at_start = True
    keeps_a_lease = True

    def __init__(self, link: Link, site_id: str, lease_s: float) -> None:
        super().__init__()
        self._link, self._topic = link, topic(site_id, "setpoint")
        self._capabilities = Capabilities(
            frozenset({Action.WINDOW}),
            window_has_target=True,
            curtails=True,
            turns_pv_off=True,
            timer_s=lease_s,
        )

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    @property
    def identity(self) -> str:
        return self._topic

    def answer(self, setpoint: Setpoint) -> None:
        self._link.publish(self._topic, encode_setpoint(setpoint))

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        return []

    def release_writes(self, owner: Settings) -> list[Write]:
        return []


class NativeTransport(Transport):
    """Its measurements are whole snapshots, so it has no tracks."""

    def __init__(self, context: Context, link: Link, on_snapshot: Callable[[Snapshot], None]) -> None:
        super().__init__()
        config = context.config
        self.driver = NativeDriver(link, config.site.id, config.control.lease_s)
        self._context, self._link, self._on_snapshot = context, link, on_snapshot
        self._topic = topic(config.site.id, "measurement")
        self._last: Snapshot | None = None
        self._heard_s = -math.inf
        self._bridge_trouble = ""
        link.subscribe(self._topic, self._on_measurement)
        if config.bridge is not None:
            link.subscribe(topic(config.site.id, "bridge"), self._on_bridge_status)

    def _on_bridge_status(self, message: Message) -> None:
        status = decoded(message.payload[:MAX_MESSAGE_BYTES])
        is_trouble = isinstance(status, dict) and status.get("state") in ("monitor", "unreachable")
        self._bridge_trouble = " ".join(str(status.get("reason")).split()) if is_trouble else ""

    def notes(self) -> list[str]:
        return [f"the bridge cannot command: {self._bridge_trouble}"] if self._bridge_trouble else []

    def _on_measurement(self, message: Message) -> None:
        try:
            self._last = parse_measurement(message)
        except Dropped as dropped:
            self._context.on_dropped(dropped)
        else:
            self._heard_s = self._context.clock()
            self._on_snapshot(self._last)

    def signals(self) -> list[SignalView]:
        age_s, problem = self._context.clock() - self._heard_s, "too old" if self.problem() else ""
        return [
            SignalView(name, float(value), age_s, self._topic, problem)
            for name in SIGNAL_NAMES
            if (value := getattr(self._last, name, None)) is not None
        ]

    def problem(self) -> str:
        is_silent = self._context.clock() - self._heard_s > self._context.config.control.stale_after_s
        return f"no valid measurement on {self._topic}" if is_silent else ""
