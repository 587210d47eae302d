"""Numbers from a device's payloads, whatever those look like."""

import json
import math
from typing import Any

from controller.mqtt.messages import Dropped

MAX_PAYLOAD_BYTES = 64 * 1024
ABSENT = object()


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


def pick(document: Any, path: str | None) -> Any:
    """Follows keys and list positions that are joined by dots."""
    for key in path.split(".") if path else ():
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return ABSENT
    return document
