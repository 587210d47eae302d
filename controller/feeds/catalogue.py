"""Which source and schedule belong to each name in the configuration."""

import math
from collections.abc import Callable

from controller.config import Config
from controller.config.feeds import PriceSource
from controller.errors import UserError
from controller.feeds import amber, nord_pool, octopus
from controller.feeds.entsoe import Entsoe
from controller.feeds.feed import Feed, Identity
from controller.feeds.markets import Awattar, EnergiDataService, EnergyCharts
from controller.feeds.price_file import PriceFile
from controller.feeds.schedules import FileSchedule, ForecastSchedule, LiveSchedule, MarketSchedule
from controller.feeds.solar import ForecastSolar, OpenMeteo
from controller.feeds.solcast import Solcast
from controller.feeds.source import Quantities, Source
from controller.feeds.tibber import Tibber
from controller.planning.tariff import currency_per_eur

Deliver = Callable[[Quantities], None]

_EURO_MARKETS: dict[str, Callable[[PriceSource], Source]] = {
    "energi_data_service": EnergiDataService,
    "entsoe": Entsoe,
    "energy_charts": EnergyCharts,
    "awattar": Awattar,
}


def price_feed(name: str, config: Config, settings: PriceSource, deliver: Deliver) -> Feed:
    identity = Identity(name, settings.source, settings.url or "", settings.area or "", settings.token)
    if settings.source in _EURO_MARKETS:
        return Feed(identity, _EURO_MARKETS[settings.source](settings), MarketSchedule(), deliver)
    # What the other sources give depends on the currency, and on most of their keys.
    keys = settings.model_dump(mode="json", exclude={"token", "url", "fallback"}, exclude_defaults=True)
    identity = identity._replace(subject=f"{config.site.currency} {keys}")
    match settings.source:
        case "nord_pool":
            return Feed(identity, nord_pool.NordPool(config, settings), MarketSchedule(), deliver)
        case "tibber":
            return Feed(identity, Tibber(config, settings), MarketSchedule(), deliver)
        case "octopus":
            schedule = MarketSchedule(octopus.PUBLICATION_HOUR, octopus.OVERDUE_HOUR)
            return Feed(identity, octopus.Octopus(config, settings), schedule, deliver)
        case "amber":  # its cache is saved every few minutes, so it is kept short
            source = amber.Amber(config, settings)
            return Feed(identity, source, LiveSchedule(*amber.ASK_AT_S), deliver, history_days=1)
        case "home_assistant":
            from controller.feeds.home_assistant import HomeAssistantPrices

            return Feed(identity, HomeAssistantPrices(config, settings), LiveSchedule(10.0), deliver)
    assert settings.path is not None
    file = PriceFile(settings.path, config.site.zone, config.site.currency, settings.includes_fees)
    return Feed(identity, file, FileSchedule(file), deliver)


def require_exchange_rate(config: Config) -> None:
    """Without it a price in euros is of no use, and a fallback would fail only when it is needed.

    A first source that gives nothing but euros is left to the note of `check` and the service.
    """
    if not math.isnan(currency_per_eur(config)):
        return
    for settings in (config.prices, *config.prices.fallback):
        is_fallback_in_euros = settings is not config.prices and settings.source in _EURO_MARKETS
        is_unconverted = settings.source == "nord_pool" and config.site.currency not in nord_pool.CURRENCIES
        if is_fallback_in_euros or is_unconverted:
            raise UserError(
                f"the price source {settings.source} gives euros; "
                f"set tariff.currency_per_eur for {config.site.currency}"
            )


def forecast_feed(config: Config, deliver: Deliver) -> Feed:
    settings = config.forecast
    identity = Identity("forecast", settings.source, settings.url or "", "", settings.api_key)
    if settings.source == "home_assistant":
        from controller.feeds.home_assistant import HomeAssistantForecast

        identity = identity._replace(subject=" ".join(settings.entities))
        return Feed(identity, HomeAssistantForecast(config), ForecastSchedule(), deliver)
    kinds: dict[str, Callable[[Config], OpenMeteo | ForecastSolar | Solcast]]
    kinds = {"open_meteo": OpenMeteo, "forecast_solar": ForecastSolar, "solcast": Solcast}
    source = kinds[settings.source](config)
    schedule = ForecastSchedule(source.least_interval_s)
    return Feed(identity._replace(subject=source.subject), source, schedule, deliver)
