"""InfluxDB line protocol. Every number is a float, so a field's type can never change."""

import math
from collections.abc import Mapping

_TEXT = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": " ", "\r": " "})


def line(name: str, tags: Mapping[str, str], fields: Mapping[str, float | str | None], time_s: float) -> str:
    """Names and tags are Cellward's own words and need no escaping. Unknown fields are left out."""
    pairs = [
        f'{key}="{value.translate(_TEXT)}"' if isinstance(value, str) else f"{key}={float(value):.10g}"
        for key, value in fields.items()
        if isinstance(value, str) or (value is not None and math.isfinite(value))
    ]
    series = ",".join([name, *(f"{key}={value}" for key, value in sorted(tags.items()))])
    return f"{series} {','.join(pairs)} {round(time_s * 1000)}"
