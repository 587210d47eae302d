"""Where prices and PV forecasts come from."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from controller.config.generation import Planes
from controller.config.section import NonNegative, RelativePath, Section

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
AREAS = {
    "energi_data_service": ("DK1", "DK2", "DE-LU", "NO2", "SE3", "SE4"),
    "awattar": ("DE-LU", "AT"),
    "entsoe": tuple(EIC_CODES),
    "nord_pool": (
        "AT", "BE", "BG", "DE-LU", "DK1", "DK2", "EE", "FI", "FR", "LT", "LV", "NL",
        "NO1", "NO2", "NO3", "NO4", "NO5", "PL", "RO", "SE1", "SE2", "SE3", "SE4",
    ),
}  # fmt: skip
MARKETS = ("energi_data_service", "entsoe", "energy_charts", "awattar", "nord_pool")
SUPPLIERS = ("tibber", "octopus", "amber")  # their prices hold fees and VAT

PriceSourceName = Literal[
    "mqtt", "energi_data_service", "entsoe", "energy_charts", "awattar", "nord_pool",
    "tibber", "octopus", "amber", "file", "home_assistant",
]  # fmt: skip
_Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{2,64}$")]

# The keys that a source cannot do without, and the sources that understand each of the rarer keys.
_NEEDED_KEYS = {
    **dict.fromkeys(MARKETS, ("area",)),
    "entsoe": ("area", "token"),
    "tibber": ("token",),
    "octopus": ("import_tariff",),
    "amber": ("token",),
    "file": ("path",),
    "home_assistant": ("entities",),
}
_EXAMPLES = {
    "area": ", such as DK1 or DE-LU",
    "token": " or token_file",
    "import_tariff": ", such as E-1R-AGILE-24-10-01-C",
    "entities": ', such as ["sensor.nordpool"]',
}
_SOURCES_OF_KEY = {
    "home_id": ("tibber", "amber"),
    "import_tariff": ("octopus",),
    "export_tariff": ("octopus",),
    "grid_fee_per_kwh": ("tibber",),
    "entities": ("home_assistant",),
    "includes_fees": ("file", "home_assistant"),
}


class PriceSource(Section):
    source: PriceSourceName = "mqtt"
    area: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{2,32}$")] | None = None
    token: SecretStr | None = None
    url: Url | None = None
    path: RelativePath | None = None
    home_id: _Id | None = None  # where the account has several homes
    import_tariff: str | None = None
    export_tariff: str | None = None
    grid_fee_per_kwh: NonNegative = 0.0  # with VAT, where the grid company sends its own bill
    entities: tuple[str, ...] = ()
    includes_fees: bool = False  # and VAT, so that the tariff adds neither

    @field_validator("area")
    @classmethod
    def _usual_spelling(cls, area: str | None) -> str | None:
        upper = (area or "").upper()
        upper = "DE-LU" if upper in ("DE", "GER") else upper
        return upper if upper in EIC_CODES else area

    @field_validator("import_tariff", "export_tariff")
    @classmethod
    def _octopus_tariff_code(cls, code: str | None) -> str | None:
        if code is None:
            return None
        code = code.strip().upper()
        if code.startswith("E-2R-"):
            raise ValueError("Octopus gives no times for a day and night tariff; use [[tariff.periods]]")
        if not re.fullmatch(r"E-1R-[A-Z0-9_-]+-[A-P]", code):
            raise ValueError("use the whole tariff code with its region, such as E-1R-AGILE-24-10-01-C")
        return code

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.source == "mqtt" and (self.area or self.path):
            raise ValueError(f"set source too: {', '.join((*MARKETS, *SUPPLIERS))} or file")
        for key, sources in _SOURCES_OF_KEY.items():
            if getattr(self, key) and self.source not in sources:
                raise ValueError(f"{key} is for source {' or '.join(sources)}, not {self.source}")
        for key in _NEEDED_KEYS.get(self.source, ()):
            if not getattr(self, key):
                raise ValueError(f"source {self.source} needs {key}{_EXAMPLES.get(key, '')}")
        is_code = self.source == "entsoe" and re.fullmatch(r"\d\dY[A-Z0-9-]{13}", self.area or "")
        if self.source in AREAS and self.area not in AREAS[self.source] and not is_code:
            raise ValueError(f"{self.source} has no area {self.area}; it has {', '.join(AREAS[self.source])}")
        return self


class Prices(PriceSource):
    fallback: Annotated[tuple[PriceSource, ...], Field(max_length=4)] = ()  # tried in order

    @model_validator(mode="before")
    @classmethod
    def _markets_share_the_area(cls, table: Any) -> Any:
        """A fallback may be just a market's name. It takes the first source's area unless it has one."""
        if not isinstance(table, dict) or not isinstance(table.get("fallback"), str | dict | list | tuple):
            return table
        given = table["fallback"] if isinstance(table["fallback"], list | tuple) else [table["fallback"]]
        named = [{"source": one} if isinstance(one, str) else one for one in given]
        area = {"area": table["area"]} if "area" in table else {}
        fallback = [
            area | one if isinstance(one, dict) and one.get("source") in MARKETS else one for one in named
        ]
        return table | {"fallback": fallback}

    @model_validator(mode="after")
    def _fallbacks_can_be_asked(self) -> Self:
        if self.fallback and "mqtt" in (self.source, *(one.source for one in self.fallback)):
            raise ValueError("with fallback, every source must be one that can be asked, which mqtt is not")
        return self


class Forecast(Section):
    source: Literal["mqtt", "open_meteo", "forecast_solar", "solcast", "home_assistant"] = "mqtt"
    api_key: SecretStr | None = None
    url: Url | None = None
    planes: Planes = ()  # for the forecast alone, in place of those in [pv]
    rooftop_ids: Annotated[tuple[_Id, ...], Field(max_length=6)] = ()
    requests_per_day: Annotated[int, Field(ge=1)] = 8  # of the 10 on Solcast's free plan
    entities: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.source == "solcast" and not (self.api_key and self.rooftop_ids):
            raise ValueError(
                'source solcast needs api_key or api_key_file, and rooftop_ids = ["RESOURCE-ID"]'
            )
        if len(set(self.rooftop_ids)) < len(self.rooftop_ids):
            raise ValueError("rooftop_ids names a roof twice")
        if len(self.rooftop_ids) > self.requests_per_day:
            raise ValueError("requests_per_day must allow one request for each of rooftop_ids")
        return self
