"""The topics under `cellward/<site.id>/`, and their JSON."""

import json
import math
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller.config.loading import describe
from controller.config.strategy import StrategyName
from controller.control.snapshot import Power, Setpoint, Snapshot, Time
from controller.mqtt.link import Message
from controller.series import Series
from controller.units import DAY_S

Model = TypeVar("Model", bound=BaseModel)

MAX_MESSAGE_BYTES = 4096
MAX_SERIES_BYTES = 512 * 1024
MAX_INTERVALS = 4000


class Dropped(Exception):
    """A message that is not used. `kind` is what it is counted as."""

    def __init__(
        self, kind: Literal["junk", "oversized", "retained", "out_of_order"], detail: str = ""
    ) -> None:
        # The detail may quote the message, whose control characters must not reach the log.
        detail = "".join(c if c.isprintable() else repr(c)[1:-1] for c in detail[:200])
        super().__init__(f"{kind}: {detail}" if detail else kind)
        self.kind, self.detail = kind, detail


def topic(site_id: str, name: str) -> str:
    return f"cellward/{site_id}/{name}"


def encode(payload: object) -> bytes:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(payload), separators=(",", ":")).encode()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Payload(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


OrderName = Literal["mode", "goal", "away", "reserve", "strategy"]
Soc = Annotated[float, Field(ge=0, le=100)]
Moment = float | Annotated[str, Field(max_length=40)]  # see `controller.moments.moment_s`


class Command(_Payload):
    """The owner's orders, from MQTT, the page or the command line. `until` ends all that it gives."""

    model_config = ConfigDict(extra="forbid")

    # `manual` without `battery_w` leaves the battery to its own control, as `pause` does.
    mode: Literal["auto", "manual", "pause", "hold", "charge"] | None = None
    battery_w: Power | None = None
    ignore_caps: bool = False
    soc_pct: Soc | None = None  # where `charge` stops
    duration_s: Annotated[float, Field(gt=0, le=DAY_S)] = 3600.0  # of a mode that has no `until`
    goal_pct: Soc | None = None
    by: Moment | None = None
    away: bool | None = None
    strategy: StrategyName | None = None
    reserve_pct: Soc | None = None
    until: Moment | None = None
    cancel: OrderName | Literal["all"] | None = None
    id: Annotated[str, Field(max_length=64)] | None = None  # repeated in the answer on `command_result`

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mode not in (None, "manual") and self.battery_w is not None:
            raise ValueError("battery_w needs mode manual")
        if self.soc_pct is not None and self.mode != "charge":
            raise ValueError("soc_pct needs mode charge; for a level by some time, give goal_pct and by")
        if (self.goal_pct is None) != (self.by is None):
            raise ValueError("goal_pct and by go together")
        if self.away and self.until is None:
            raise ValueError("away needs until")
        if self.until is not None and "duration_s" in self.model_fields_set:
            raise ValueError("give until or duration_s, not both")
        return self


class _Setpoint(_Payload):
    time: Time
    battery_w: Power | None
    valid_s: Annotated[float, Field(ge=0)]
    curtail_above_w: Annotated[float, Field(ge=0)] | None = None
    min_battery_w: Power | None = None
    max_battery_w: Power | None = None
    grid_target_w: Power = 0.0
    pv_off: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        given = [w for w in (self.min_battery_w, self.battery_w, self.max_battery_w) if w is not None]
        if given != sorted(given):
            raise ValueError("battery_w must lie between min_battery_w and max_battery_w")
        return self


class _Interval(_Payload):
    start: Time
    end: Time
    price_eur_mwh: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    pv_w: Power | None = None


class _Intervals(_Payload):
    intervals: Annotated[list[_Interval], Field(min_length=1, max_length=MAX_INTERVALS)]


def _parse(model: type[Model], payload: bytes, max_bytes: int) -> Model:
    if len(payload) > max_bytes:
        raise Dropped("oversized", f"{len(payload)} bytes")
    try:
        return model.model_validate_json(payload)
    except ValidationError as error:
        raise Dropped("junk", describe(error)) from None


def _parse_live(model: type[Model], message: Message) -> Model:
    """A retained message is of unknown age, so it can neither be a measurement nor an order."""
    if message.retain:
        raise Dropped("retained")
    return _parse(model, message.payload, MAX_MESSAGE_BYTES)


def parse_measurement(message: Message) -> Snapshot:
    return _parse_live(Snapshot, message)


def parse_command(message: Message) -> Command:
    return _parse_live(Command, message)


def parse_setpoint(message: Message) -> Setpoint:
    return Setpoint(**dict(_parse_live(_Setpoint, message)))


def encode_setpoint(setpoint: Setpoint) -> bytes:
    usual = Setpoint._field_defaults
    payload = {key: value for key, value in setpoint._asdict().items() if usual.get(key, ...) != value}
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


def parse_series(message: Message, key: Literal["price_eur_mwh", "pv_w"]) -> Series:
    """`{"intervals": [{"start", "end", key}]}`, or the list alone. Being dated, it may be retained."""
    payload = message.payload
    if payload[:64].lstrip().startswith(b"["):
        payload = b'{"intervals":' + payload + b"}"
    intervals = _parse(_Intervals, payload, MAX_SERIES_BYTES).intervals
    known = [interval for interval in intervals if getattr(interval, key) is not None]
    if not known or any(not 0 < interval.end - interval.start <= 31 * DAY_S for interval in intervals):
        raise Dropped("junk", f"each interval needs {key} and an end after its start")
    return Series.from_intervals(
        [i.start for i in known], [i.end for i in known], [getattr(i, key) for i in known]
    )


def encode_series(series: Series, key: Literal["price_eur_mwh", "pv_w"]) -> bytes:
    edges_s = series.edges_s.tolist()
    rows = zip(edges_s, edges_s[1:], series.values.tolist(), strict=False)
    return encode({"intervals": [{"start": start, "end": end, key: value} for start, end, value in rows]})
