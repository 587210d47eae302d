"""Where prices and PV forecasts come from."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from controller.config.generation import Planes
from controller.config.section import RelativePath, Section

Url = Annotated[str, Field(pattern=r"^https?://[^@\s?#/][^@\s?#]*$")]

# Bidding zones, and the codes by which ENTSO-E knows them.
EIC_CODES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R", "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H", "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M", "EE": "10Y1001A1001A39I", "ES": "10YES-REE------0", "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C", "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U",
    "LT": "10YLT-1001A0008Q", "LV": "10YLV-1001A00074", "NL": "10YNL----------L", "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T", "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H", "PL": "10YPL-AREA-----S", "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P", "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J", "SI": "10YSI-ELES-----O", "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_AREAS = {
    "energi_data_service": ("DK1", "DK2", "DE-LU", "NO2", "SE3", "SE4"),
    "awattar": ("DE-LU", "AT"),
    "entsoe": tuple(EIC_CODES),
}


class Prices(Section):
    source: Literal["mqtt", "energi_data_service", "entsoe", "energy_charts", "awattar", "file"] = "mqtt"
    area: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{2,32}$")] | None = None
    token: SecretStr | None = None
    url: Url | None = None
    path: RelativePath | None = None

    @field_validator("area")
    @classmethod
    def _usual_spelling(cls, area: str | None) -> str | None:
        upper = "DE-LU" if (area or "").upper() == "DE" else (area or "").upper()
        return upper if upper in EIC_CODES else area

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.source == "mqtt" and (self.area or self.path):
            raise ValueError("set source too: energi_data_service, entsoe, energy_charts, awattar or file")
        if self.source == "file" and self.path is None:
            raise ValueError("source file needs path")
        if self.source in ("mqtt", "file"):
            return self
        if self.area is None:
            raise ValueError(f"source {self.source} needs area, such as DK1 or DE-LU")
        is_code = self.source == "entsoe" and re.fullmatch(r"\d\dY[A-Z0-9-]{13}", self.area)
        if self.source in _AREAS and self.area not in _AREAS[self.source] and not is_code:
            raise ValueError(
                f"{self.source} has no area {self.area}; it has {', '.join(_AREAS[self.source])}"
            )
        if self.source == "entsoe" and not self.token:
            raise ValueError("source entsoe needs token or token_file")
        return self


class Forecast(Section):
    source: Literal["mqtt", "open_meteo", "forecast_solar"] = "mqtt"
    api_key: SecretStr | None = None
    url: Url | None = None
    planes: Planes = ()  # for the forecast alone, in place of those in [pv]
