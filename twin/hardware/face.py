"""A face is the twin as one kind of device: it shows the site's gauges, and passes commands on to it."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, nullcontext

from controller.errors import UserError
from controller.mqtt.link import Link
from controller.mqtt.messages import encode_series, topic
from controller.series import Series
from twin.hardware.pace import Pace
from twin.hardware.site import Site


class Face:
    link: Link | None = None  # of a device that speaks MQTT

    def listening(self) -> AbstractAsyncContextManager[None]:
        """The device is on the network inside this block. It keeps its state outside, and may come back."""
        return linked(self.link) if self.link else nullcontext()

    def steer(self) -> None:
        """Before each `site.step()`, on the network or not: reports, and hands the site its command."""
        raise NotImplementedError

    def forget_command(self) -> None:
        """Goes back to its own control without a word, as a restart of the device may make it do."""
        raise NotImplementedError

    def inner_state(self) -> Mapping[str, float]:
        """Settings and counts that a scenario may ask about."""
        return {}


@asynccontextmanager
async def linked(link: Link) -> AsyncIterator[None]:
    """Runs the link for the length of the block, which does not wait for the broker."""
    connection = asyncio.create_task(link.run())
    try:
        yield
    finally:
        connection.cancel()
        await asyncio.wait([connection])


class PriceFeed:
    """Publishes the site's prices as the market would, and again after each reconnection."""

    def __init__(self, site: Site, link: Link) -> None:
        self._site, self._link = site, link
        link.on_connect.append(lambda: self._publish(site.market.known(site.now.time_s)))

    def publish_news(self) -> None:
        self._publish(self._site.market.news(self._site.now.time_s))

    def _publish(self, prices: Series | None) -> None:
        if prices is not None:
            name = topic(self._site.config.site.id, "prices")
            self._link.publish(name, encode_series(prices, "price_eur_mwh"), retain=True)


async def serve_face(face: Face, site: Site, speed: float, stop: asyncio.Event) -> None:
    """Such a device waits for nobody, so there is no lock-step. Prices go to the site's broker, if any."""
    if math.isinf(speed) and not face.link:
        raise UserError("--speed max needs the native protocol: a device that is polled has no lock-step")
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(face.listening())
        prices = None
        if face.link or "mqtt" in site.config.model_fields_set:
            site_link = Link(site.config.mqtt)
            prices = PriceFeed(site, site_link)
            await stack.enter_async_context(linked(site_link))
        if face.link:
            await face.link.wait_connected()
        pace = Pace(site.span.step_s, speed)
        while not (site.is_done or stop.is_set()):
            face.steer()
            if prices:
                prices.publish_news()
            if face.link:
                await face.link.flush()
            await asyncio.sleep(0)  # a site that has fallen behind must still answer
            await pace.wait(stop)
            site.step()
