"""How to reach a Modbus device. What is left out comes from the make's profile."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.section import Port, Section


def plain_host(host: str) -> str:
    labels = host.removesuffix(".").split(".")
    is_name = all(
        0 < len(label) < 64 and label.replace("-", "a").replace("_", "a").isalnum() for label in labels
    )
    is_ipv6 = host.count(":") >= 2 and len(host) < 64 and not {"/", "[", ".", " "} & set(host)
    if not host.isascii() or not (is_name or is_ipv6):
        raise ValueError("give a name or an address alone, such as 192.168.1.50; the port has its own key")
    return host


def _device_path(path: str) -> str:
    if not (path.startswith("/") and path.isprintable()):
        raise ValueError("give the adapter's whole path, such as /dev/ttyUSB0")
    return path


Host = Annotated[str, AfterValidator(plain_host)]
Unit = Annotated[int, Field(ge=0, le=255)]
Baud = Annotated[int, Field(ge=1200, le=921_600)]
PollSeconds = Annotated[float, Field(ge=0.05, le=60)]
TimeoutSeconds = Annotated[float, Field(ge=0.05, le=30)]
PauseSeconds = Annotated[float, Field(ge=0, le=10)]


class Modbus(Section):
    """`host` is for TCP and for RTU over TCP, and `serial_port` for RTU on an RS-485 adapter."""

    host: Host | None = None
    port: Port | None = None
    unit: Unit | None = None
    framing: Literal["tcp", "rtu"] | None = None  # "rtu" with a host is RTU over TCP
    serial_port: Annotated[str, AfterValidator(_device_path)] | None = None
    baud: Baud | None = None
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    poll_s: PollSeconds | None = None
    timeout_s: TimeoutSeconds | None = None
    pause_s: PauseSeconds | None = None  # between two requests

    @model_validator(mode="after")
    def _one_line(self) -> Self:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError(
                'give either host, such as "192.168.1.50", or serial_port, such as "/dev/ttyUSB0"'
            )
        if self.serial_port and (self.port or self.framing == "tcp"):
            raise ValueError('port and framing = "tcp" go with host, not with serial_port')
        if self.host and (self.baud or self.parity != "none" or self.stop_bits != 1):
            raise ValueError(
                "baud, parity and stop_bits go with serial_port; an adapter on the network has its own"
            )
        if self.unit == 0 and self.is_rtu:
            raise ValueError("unit 0 is a broadcast on RTU, which every device on the line would obey")
        return self

    @property
    def is_rtu(self) -> bool:
        return self.serial_port is not None or self.framing == "rtu"
