"""What a device's own topics are boiled down to, whatever they look like."""

import json
import math
from collections.abc import Callable
from typing import Any, Protocol

from controller.config.device import Commands, SignalName
from controller.devices.signals import Track
from controller.mqtt.messages import Dropped

MAX_PAYLOAD_BYTES = 64 * 1024


class Source(Protocol):
    tracks: dict[SignalName, Track]
    is_the_broker: bool  # so that what reaches the broker has reached the device
    on_news: Callable[[], None]  # called when the power balance has changed

    @property
    def commands(self) -> Commands | None:
        """None while they are not known."""

    def needed(self) -> list[SignalName]:
        """The signals without which the battery must not be commanded, beyond SoC and the power balance."""

    def problem(self) -> str:
        """Why the device cannot be used now, whatever its signals say."""

    def tend(self, sent: list[str]) -> None:
        """Called about once a second, with the latest payloads if the device is being commanded."""


def decoded(payload: bytes) -> Any:
    """JSON if it is, and otherwise the text."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Dropped("oversized", f"{len(payload)} bytes")
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return payload.decode(errors="replace").strip()


def finite_number(value: Any) -> float | None:
    if not isinstance(value, str | int | float):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
