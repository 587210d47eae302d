"""Wires prices and forecasts to the planner."""

from controller.app.parts import Parts


def add_feeds(parts: Parts) -> None:
    """They need aiohttp and are imported late, so that a site without them saves its memory."""
    config, planner = parts.config, parts.loop.planner
    if config.prices.source == "mqtt" and config.forecast.source == "mqtt":
        return
    from controller.feeds import Feeds

    feeds = Feeds(
        config,
        planner.add_prices,
        planner.add_pv_forecast,
        parts.saver.save,
        on_site_prices=lambda prices: planner.add_site_prices(
            prices.get("market_per_kwh"), prices.get("import_per_kwh"), prices.get("export_per_kwh")
        ),
    )
    parts.saver.keep("feeds", feeds)
    parts.jobs.append(feeds.run)
    parts.reports.warning_sources.append(feeds.warnings)
    parts.reports.status_sources.append(feeds.sources_in_use)
