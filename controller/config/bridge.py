"""The SunSpec device that `cellward bridge` links to MQTT."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config.section import Port, Section

UnitId = Annotated[int, Field(ge=1, le=255)]
MeterSign = Literal["import", "export"]

RENEWALS_PER_REVERT = 3


class Bridge(Section):
    host: str
    port: Port = 502
    unit_id: UnitId = 1
    meter_unit_id: UnitId | None = None
    meter_sign: MeterSign | None = None  # the direction that the meter shows as positive
    poll_s: Annotated[float, Field(ge=0.05, le=10)] = 1.0
    revert_s: Annotated[int, Field(ge=0, le=3600)] = 60  # 0 does without the device's timer

    @field_validator("host")
    @classmethod
    def _plain_host(cls, host: str) -> str:
        labels = host.removesuffix(".").split(".")
        is_name = all(
            0 < len(label) < 64 and label.replace("-", "a").replace("_", "a").isalnum() for label in labels
        )
        is_ipv6 = host.count(":") >= 2 and len(host) < 64 and not {"/", "[", ".", " "} & set(host)
        if not host.isascii() or not (is_name or is_ipv6):
            raise ValueError(
                "give a name or an address alone, such as 192.168.1.50; the port has its own key"
            )
        return host

    @model_validator(mode="after")
    def _renewable(self) -> Self:
        if 0 < self.revert_s < RENEWALS_PER_REVERT * self.poll_s:
            raise ValueError(f"revert_s must be at least {RENEWALS_PER_REVERT} times poll_s")
        return self
