"""Reads signals from any MQTT topics, as profiles lay them out."""

from collections.abc import Callable
from functools import partial
from typing import Any

from controller.config import Config
from controller.config.device import Signal, SignalName
from controller.devices.mqtt.layout import Layout
from controller.devices.payloads import ABSENT, decoded, finite_number, pick
from controller.devices.sensors import GUARDS
from controller.devices.signals import Track
from controller.devices.transport import Context, Transport
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped

FLAG_WORDS = {"on": 1.0, "true": 1.0, "online": 1.0, "off": 0.0, "false": 0.0, "offline": 0.0}


def _flag(value: Any) -> float | None:
    return FLAG_WORDS.get(str(value).lower(), finite_number(value))


class MappedSignal:
    """A sum is as old as its oldest term."""

    def __init__(self, name: SignalName, signal: Signal, config: Config) -> None:
        self._signal = signal
        self.topics = list(dict.fromkeys(term.topic or "" for term in signal.sum))
        max_age_s = signal.max_age_s or config.control.stale_after_s
        self.track = Track(name, ", ".join(self.topics), max_age_s, config)
        self._terms: dict[int, tuple[float, float]] = {}  # value and time, by place in the sum
        self._has_retained = False

    def forget(self, why: str) -> None:
        self._terms.clear()
        self.track.forget(why)

    def on_value(self, message: Message, now_s: float) -> None:
        if message.retain and not self._signal.heartbeat:
            self.track.explain("only a retained value, of unknown age")
            return
        document, is_news = decoded(message.payload), False
        for place, term in enumerate(self._signal.sum):
            if term.topic != message.topic:
                continue
            if (found := pick(document, term.path)) is ABSENT:
                self.track.explain(f"its messages have no {term.path}")  # they may be partial, so no fault
                continue
            value = _flag(found) if self.track.name == "grid_available" else finite_number(found)
            if value is None:
                self._terms.pop(place, None)
                self.track.explain("not a number" + ("; set path" if isinstance(found, dict | list) else ""))
                self.track.stop_renewing()
                raise Dropped("junk", f"{self.track.name} on {message.topic} is not a number")
            self._terms[place], is_news = (value * term.scale, now_s), True
        if message.retain:
            self._has_retained = True
            self.track.explain("only a retained value, and no heartbeat yet")
        elif is_news:
            self._offer(now_s)

    def on_heartbeat(self, message: Message, now_s: float) -> None:
        if message.retain or message.payload.strip().lower() == b"offline":
            return
        if self._has_retained:
            self._offer(now_s)
        self.track.renew(now_s)

    def on_availability(self, message: Message, now_s: float) -> None:
        if _flag(decoded(message.payload)) == 0:
            self.forget("its source says that it is offline")

    def _offer(self, now_s: float) -> None:
        signal, terms = self._signal, self._terms
        self._has_retained = False
        if not signal.heartbeat:
            for place, (_, time_s) in list(terms.items()):
                if now_s - time_s > self.track.max_age_s:
                    del terms[place]
        if not terms or any(
            not term.optional and place not in terms for place, term in enumerate(signal.sum)
        ):
            self.track.explain("a part of its sum is missing")
            return
        times_s = [time_s for place, (_, time_s) in terms.items() if not signal.sum[place].optional]
        total = signal.scale * sum(value for value, _ in terms.values())
        if signal.invert:
            total = 1 - total if self.track.name == "grid_available" else -total
        self.track.offer(total + 0.0, now_s if signal.heartbeat else min(times_s, default=now_s))


class MappedTransport(Transport):
    def __init__(self, context: Context, layout: Layout, link: Link) -> None:
        super().__init__()
        self._context, self._link, config = context, link, context.config
        for name, signal in layout.signals.items():
            mapped = MappedSignal(name, signal, config)
            self.tracks[name] = mapped.track
            handlers = [(topic, mapped.on_value) for topic in mapped.topics]
            if signal.heartbeat:
                handlers.append((signal.heartbeat, mapped.on_heartbeat))
                # A change may be missed meanwhile, and the heartbeat would vouch for the old value.
                link.on_disconnect.append(
                    partial(mapped.forget, "nothing received since the broker was lost")
                )
            if signal.availability:
                handlers.append((signal.availability, mapped.on_availability))
            for topic, handler in handlers:
                link.subscribe(topic, partial(self._handle, name, handler))

    def _handle(self, name: SignalName, handler: Callable[[Message, float], None], message: Message) -> None:
        try:
            handler(message, self._context.clock())
        except Dropped as dropped:
            self._context.on_dropped(dropped)
        else:
            if name in ("grid_w", "load_w") or name in GUARDS:
                self._context.on_news()

    def problem(self) -> str:
        return self._link.outage()
