"""The broker, the page, Home Assistant's entities and notifications."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyAddress, SecretStr, field_validator, model_validator

from controller.config.section import NonNegative, Port, RelativePath, Section


class Mqtt(Section):
    host: Annotated[str, Field(pattern=r"^[\w.:%-]+$")] = "localhost"
    port: Port = 1883
    username: str | None = None
    password: SecretStr | None = None
    tls: bool = False
    ca_file: RelativePath | None = None
    pinned_certificate: RelativePath | None = None  # the broker's own, trusted whatever name it holds

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file needs tls = true")
        if self.pinned_certificate and (self.ca_file or not self.tls):
            raise ValueError("pinned_certificate needs tls = true, and takes the place of ca_file")
        return self


class Web(Section):
    host: str = "127.0.0.1"
    port: Port = 8480
    token: SecretStr | None = None  # without it the page is read-only
    host_names: tuple[Annotated[str, Field(pattern=r"^[\w.-]+$")], ...] = ()  # beside this machine's own
    ingress_from: IPvAnyAddress | None = None  # Home Assistant's proxy, which has logged its user in

    @field_validator("token")
    @classmethod
    def _empty_is_none(cls, token: SecretStr | None) -> SecretStr | None:
        return token or None

    @property
    def url(self) -> str:
        return (
            f"http://[{self.host}]:{self.port}/" if ":" in self.host else f"http://{self.host}:{self.port}/"
        )


class HomeAssistant(Section):
    discovery_prefix: Annotated[str, Field(pattern=r"^[\w/-]+$")] = "homeassistant"
    manual_duration_s: Annotated[float, Field(gt=0, le=86_400)] = 3600.0


class Notify(Section):
    url: SecretStr  # an ntfy topic or a webhook's address is as good as a password
    format: Literal["ntfy", "json"] = "ntfy"
    token: SecretStr | None = None
    after_s: NonNegative = 300.0

    @field_validator("url")
    @classmethod
    def _is_a_web_address(cls, url: SecretStr) -> SecretStr:
        if not re.fullmatch(r"https?://[^\s/?#@]+(/\S*)?", url.get_secret_value()):
            raise ValueError("use an address that starts with http:// or https://, and a login as token")
        return url
