"""One site's settings. `controller.config.loading.load_config` reads them from a file."""

from pydantic import Field

from controller.config.ageing import Ageing
from controller.config.bridge import Bridge
from controller.config.connections import HomeAssistant, Mqtt, Notify, Web
from controller.config.device import Device
from controller.config.feeds import Forecast, Prices
from controller.config.generation import Pv, Wind
from controller.config.influxdb import InfluxDb
from controller.config.section import Section
from controller.config.site import Battery, Control, Grid, Site
from controller.config.strategy import Strategy
from controller.config.study import Study
from controller.config.tariff import Tariff
from controller.config.twin import Twin

FORMAT_VERSION = 1


class Config(Section):
    version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    site: Site = Site()
    battery: Battery
    grid: Grid = Grid()
    control: Control = Control()
    ageing: Ageing = Ageing()
    tariff: Tariff = Tariff()
    strategy: Strategy = Strategy()
    prices: Prices = Prices()
    forecast: Forecast = Forecast()
    mqtt: Mqtt = Mqtt()
    device: Device = Device()
    bridge: Bridge | None = None
    influxdb: InfluxDb | None = None
    web: Web | None = None
    notify: Notify | None = None
    home_assistant: HomeAssistant | None = None
    pv: Pv | None = None
    wind: Wind | None = None
    twin: Twin = Twin()
    study: Study = Study()

    @property
    def uses_broker(self) -> bool:
        """A site whose device is not on MQTT needs no broker, and uses one only if `[mqtt]` says so."""
        is_asked_for = (
            self.mqtt != Mqtt() or "mqtt" in self.model_fields_set or self.home_assistant is not None
        )
        return is_asked_for or self.device.kind in ("native", "mqtt", "victron")

    @property
    def curtailable(self) -> bool:
        """Whether generation can be turned down, on the real site or on the simulated one."""
        return self.grid.curtailable or self.twin.curtailable
