"""Several price sources, tried in order."""

import numpy as np
import pytest
from aiohttp import web

from controller.config.loading import load_config
from controller.errors import UserError
from controller.localtime import iso
from tests.support.sites import DEMO

FIRST_S = 1_767_999_600  # the start of the market's day 2026-01-10
HOUR_S = 3600


@pytest.fixture
def markets(home):
    """Three sources, each with its own price. `days` says how many each has published; 0 is an outage."""
    days = {"first": 0, "second": 2, "third": 2}

    def answer(request):
        name = request.path.strip("/")
        starts_s = [FIRST_S + HOUR_S * hour for hour in range(24 * days[name])]
        prices = [10 * (1 + list(days).index(name))] * len(starts_s)
        return {"unix_seconds": starts_s, "price": prices} if starts_s else web.Response(status=503)

    fallback = [{"source": "energy_charts", "url": f"{home.url}/{name}"} for name in ("second", "third")]
    settings = {"prices.source": "energy_charts", "prices.area": "DK1", "prices.url": f"{home.url}/first"}
    return days, answer, settings | {"prices.fallback": fallback}


def asked(home):
    return [request.path.strip("/") for request in home.requests]


def planned_on(home):
    """Today's price and tomorrow's, merged as the planner does."""
    merged = home.prices[0]
    for series in home.prices[1:]:
        merged = merged.updated(series)
    return list(merged.at(FIRST_S + np.array([12.0, 36.0]) * HOUR_S))


async def test_a_fallback_is_left_alone_while_the_first_source_works(home, markets):
    days, answer, settings = markets
    days["first"] = 2
    await home.fetch(settings, "2026-01-10T14:00+01:00", answer)
    await home.wait(4 * HOUR_S, every_s=600)
    assert (asked(home), home.feeds.warnings()) == (["first"], [])


async def test_fallbacks_are_tried_in_order_and_the_first_source_is_taken_back(home, markets):
    days, answer, settings = markets
    days["second"] = 0
    await home.fetch(settings, "2026-01-10T14:00+01:00", answer)
    assert (asked(home), planned_on(home)) == (["first", "second", "third"], [30, 30])
    assert home.requests[-1].query["bzn"] == "DK1"
    assert home.feeds.warnings()[-1] == "energy_charts stands in, with prices until 2026-01-11T23:00:00Z"
    days["first"] = 2
    await home.wait(600)
    assert (planned_on(home), home.feeds.warnings()) == ([10, 10], [])
    home.prices.clear()
    home.start(settings)
    assert planned_on(home) == [10, 10]


async def test_a_fallback_fills_in_tomorrow_and_leaves_today_as_it_was(home, markets):
    days, answer, settings = markets
    days["first"] = 1
    await home.fetch(settings, "2026-01-10T12:00+01:00", answer)
    await home.wait(2.9 * HOUR_S, every_s=360)
    assert set(asked(home)) == {"first"}
    await home.wait(720, every_s=360)
    assert (planned_on(home), "third" in asked(home)) == ([10, 20], False)


async def test_the_source_in_use_is_named(home, markets, tmp_path):
    days, answer, settings = markets
    path = tmp_path / "prices.csv"
    path.write_text(f"time,import_per_kwh\n{iso(FIRST_S + 13 * HOUR_S)},0.3\n")
    await home.fetch(
        settings | {"prices.fallback": [{"source": "file", "path": path}]}, "2026-01-10T12:30Z", answer
    )
    assert home.feeds.sources_in_use() == {"price_source": "file"}
    await home.wait(HOUR_S, every_s=600)
    assert home.feeds.sources_in_use() == {"price_source": None}
    days["first"] = 1
    await home.wait(HOUR_S, every_s=600)
    assert home.feeds.sources_in_use() == {"price_source": "energy_charts"}


async def test_a_check_asks_every_source(home, markets):
    days, answer, settings = markets
    days |= {"first": 2, "third": 0}
    home.set_clock("2026-01-10T14:00+01:00")
    home.serve(answer)
    home.start(settings)
    errors = {name: report.error for name, report in (await home.feeds.try_all()).items()}
    assert errors == {"prices": None, "prices fallback 1": None, "prices fallback 2": "HTTP 503"}


def test_a_market_may_be_given_by_name_alone():
    settings = ["prices.source=nord_pool", "prices.area=DK1", 'prices.fallback=["energy_charts"]']
    (fallback,) = load_config(DEMO, settings).prices.fallback
    assert (fallback.source, fallback.area) == ("energy_charts", "DK1")
    with pytest.raises(UserError, match="awattar has no area DK1"):
        load_config(DEMO, [*settings, "prices.fallback=awattar"])
    with pytest.raises(UserError, match="which mqtt is not"):
        load_config(DEMO, [*settings, "prices.fallback=mqtt"])
