"""Fetches prices from markets and suppliers, and PV forecasts."""

from controller.feeds.feed import FeedReport
from controller.feeds.feeds import Feeds

__all__ = ["FeedReport", "Feeds"]
