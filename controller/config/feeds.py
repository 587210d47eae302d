"""Where prices and PV forecasts come from."""

from typing import Literal

from controller.config.section import Section


class Prices(Section):
    source: Literal["mqtt"] = "mqtt"


class Forecast(Section):
    source: Literal["mqtt"] = "mqtt"
