"""Where history is logged."""

from typing import Annotated, Self

from pydantic import Field, SecretStr, model_validator

from controller.config.section import Positive, RelativePath, Section


class InfluxDb(Section):
    url: Annotated[str, Field(pattern=r"^https?://[^@\s]+$")]
    database: Annotated[str, Field(pattern=r"^[\w .-]+$")] | None = None
    username: str | None = None
    password: SecretStr | None = None
    bucket: str | None = None
    org: str | None = None
    token: SecretStr | None = None
    ca_file: RelativePath | None = None
    interval_s: Annotated[float, Field(gt=0, le=900)] = 5.0
    flush_s: Positive = 5.0
    spool_mb: Positive = 100.0

    @model_validator(mode="after")
    def _one_api(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("set either database (InfluxDB 1.x) or bucket (2.x and 3.x)")
        if self.ca_file and not self.url.startswith("https"):
            raise ValueError("ca_file needs a url that starts with https://")
        return self
