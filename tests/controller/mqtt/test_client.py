"""The client uses private parts of aiomqtt, which is why that is pinned. These must hold after an upgrade."""

import asyncio

import pytest

from controller.config.connections import Mqtt
from controller.mqtt.link import Link
from tests.support.probe import Probe
from tests.support.servers import wait_until


@pytest.mark.slow
async def test_messages_that_fill_the_socket_arrive_whole_and_in_order(mosquitto):
    payloads = [letter * size for letter, size in zip("abcd", (8_000_000, 1, 8_000_000, 2), strict=True)]
    link = Link(Mqtt(host="127.0.0.1", port=mosquitto.port))
    with Probe(mosquitto.port) as probe:
        async with link.connected():
            for payload in payloads:
                link.publish("cellward/test/big", payload)
            assert await link.answers(30)
            await asyncio.sleep(0)
            # A socket that is still watched for room would keep the event loop spinning.
            watched = asyncio.get_running_loop()._selector.get_map().values()
            assert [key for key in watched if key.data[1] is not None] == []
        wait_until(lambda: len(probe.seen["big"]) == len(payloads), "the messages")
    assert probe.seen["big"] == payloads
