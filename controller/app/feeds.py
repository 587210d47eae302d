"""Wires prices and forecasts to the planner."""

from controller.app.parts import Parts


def add_feeds(parts: Parts) -> None:
    """They need aiohttp and are imported late, so that a site without them saves its memory."""
    config, planner = parts.config, parts.loop.planner
    if config.prices.source == "mqtt" and config.forecast.source == "mqtt":
        return
    from controller.feeds import Feeds

    feeds = Feeds(config, planner.add_prices, planner.add_pv_forecast, parts.saver.save)
    parts.saver.keep("feeds", feeds)
    parts.jobs.append(feeds.run)
    parts.reports.warning_sources.append(
        lambda: (
            f"overdue {name} from {feed.source}: {feed.error or 'nothing newer is published'}"
            for name, feed in feeds.report().items()
            if feed.overdue
        )
    )
