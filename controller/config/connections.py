"""The broker and the status page."""

from typing import Annotated, Self

from pydantic import Field, SecretStr, model_validator

from controller.config.section import Port, RelativePath, Section


class Mqtt(Section):
    host: Annotated[str, Field(pattern=r"^[\w.:%-]+$")] = "localhost"
    port: Port = 1883
    username: str | None = None
    password: SecretStr | None = None
    tls: bool = False
    ca_file: RelativePath | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file needs tls = true")
        return self


class Web(Section):
    host: str = "127.0.0.1"
    port: Port = 8480

    @property
    def url(self) -> str:
        return (
            f"http://[{self.host}]:{self.port}/" if ":" in self.host else f"http://{self.host}:{self.port}/"
        )


class HomeAssistant(Section):
    discovery_prefix: Annotated[str, Field(pattern=r"^[\w/-]+$")] = "homeassistant"
    manual_duration_s: Annotated[float, Field(gt=0, le=86_400)] = 3600.0
