"""One MQTT connection that mends itself, with handlers by topic and a `publish` that never waits."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

import aiomqtt
from paho.mqtt.client import topic_matches_sub

from controller.config.connections import Mqtt
from controller.errors import UserError
from controller.mqtt.client import Client, DropsOldest

log = logging.getLogger(__name__)

KEEPALIVE_S = 10
REPLY_TIMEOUT_S = 5.0
FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 3.0
MAX_QUEUED = 1000
UNUSED_TOPIC = "cellward/round-trip"


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


Handler = Callable[[Message], None]
Outbox = asyncio.Queue[Message | asyncio.Event]  # an event asks for a round trip


class Link:
    """Register handlers first, then `run`. What is published while the broker is away is dropped."""

    def __init__(self, settings: Mqtt, will: Message | None = None) -> None:
        self._settings, self.will = settings, will
        self._tls = _tls_context(settings)
        self._handlers: list[tuple[str, Handler]] = []
        self._outbox: Outbox | None = None
        self.on_connect: list[Callable[[], None]] = []
        self.on_disconnect: list[Callable[[], None]] = []
        self.last_error = ""

    @property
    def address(self) -> str:
        return f"{self._settings.host}:{self._settings.port}"

    @property
    def is_connected(self) -> bool:
        return self._outbox is not None

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        self._handlers.append((topic_filter, handler))

    def outage(self) -> str:
        if self.is_connected:
            return ""
        return f"no connection to the device's broker at {self.address}: {self.last_error or 'no answer'}"

    def publish(self, topic: str, payload: bytes | str, retain: bool = False) -> None:
        self._queue(Message(topic, payload.encode() if isinstance(payload, str) else payload, retain))

    async def answers(self, within_s: float) -> bool:
        """Whether the broker answers on this connection, which also proves that it got all before."""
        if (outbox := self._outbox) is None:
            return False
        self._queue(answered := asyncio.Event())
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await answered.wait()
        return answered.is_set() and self._outbox is outbox

    def _queue(self, item: Message | asyncio.Event) -> None:
        if self._outbox is None:
            return
        if self._outbox.full():  # the newest may be a hand-back, so the oldest goes
            self._outbox.get_nowait()
            self._outbox.task_done()
        self._outbox.put_nowait(item)

    async def flush(self, timeout_s: float = 2.0) -> None:
        """Waits until what was published has been written to the socket."""
        if self._outbox is not None:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._outbox.join()

    async def wait_connected(self, timeout_s: float = REPLY_TIMEOUT_S) -> None:
        """For commands, which give up where the service keeps trying."""
        try:
            async with asyncio.timeout(timeout_s):
                while not self.is_connected:
                    await asyncio.sleep(0.02)
        except TimeoutError:
            raise UserError(
                f"cannot reach the MQTT broker at {self.address}: {self.last_error or 'no answer'}; "
                "check that it runs, and the [mqtt] section"
            ) from None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Runs the link for the length of the block, which starts once it is up."""
        connection = asyncio.create_task(self.run())
        try:
            await self.wait_connected()
            yield
        finally:
            connection.cancel()
            await asyncio.wait([connection])

    async def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            client = self._client()
            try:
                async with client:
                    retry_s = FIRST_RETRY_S
                    await self._serve(client)
            except (aiomqtt.MqttError, UnicodeError) as error:  # the second: a host that is no name
                if str(error) != self.last_error:
                    log.warning("no MQTT broker at %s: %s; retrying", self.address, error)
                self.last_error = str(error)
            finally:
                client.let_go()
            _honour_cancellation()
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _client(self) -> Client:
        settings, will = self._settings, self.will
        return Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            tls_context=self._tls,
            will=aiomqtt.Will(will.topic, will.payload, retain=will.retain) if will else None,
            keepalive=KEEPALIVE_S,
            timeout=REPLY_TIMEOUT_S,
            queue_type=DropsOldest,
            max_queued_incoming_messages=MAX_QUEUED,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _serve(self, client: Client) -> None:
        for topic_filter in dict(self._handlers):
            if any(getattr(code, "is_failure", False) for code in await client.subscribe(topic_filter)):
                log.error("the broker at %s refuses the subscription to %s", self.address, topic_filter)
        _honour_cancellation()
        log.info("connected to the MQTT broker at %s", self.address)
        self.last_error = ""
        self._outbox = outbox = Outbox(MAX_QUEUED)
        tasks = [asyncio.create_task(self._receive(client)), asyncio.create_task(_send(client, outbox))]
        try:
            _call_each(self.on_connect)
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._outbox = None
            for task in tasks:
                task.cancel()
            _call_each(self.on_disconnect)
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        raise next(outcome for outcome in outcomes if isinstance(outcome, Exception))

    async def _receive(self, client: Client) -> None:
        async for incoming in client.messages:
            message = Message(incoming.topic.value, incoming.payload, bool(incoming.retain))
            for topic_filter, handler in self._handlers:
                if _matches(topic_filter, message.topic):
                    try:
                        handler(message)
                    except Exception:  # one message must not cost the connection
                        log.exception("fault while handling a message on %r", message.topic)


def _call_each(callbacks: list[Callable[[], None]]) -> None:
    for callback in callbacks:
        try:
            callback()
        except Exception:  # an optional part must not cost the connection
            log.exception("fault while the MQTT connection came or went")


def _matches(topic_filter: str, topic: str) -> bool:
    if "+" in topic_filter or "#" in topic_filter:
        return topic_matches_sub(topic_filter, topic)
    return topic_filter == topic


async def _send(client: Client, outbox: Outbox) -> None:
    while True:
        item = await outbox.get()
        if isinstance(item, Message):
            await client.send(item.topic, item.payload, item.retain)
        else:
            await client.unsubscribe(
                UNUSED_TOPIC
            )  # every broker acknowledges this, whatever the login may do
            item.set()
        outbox.task_done()
        _honour_cancellation()


def _honour_cancellation() -> None:
    """aiomqtt can replace a cancellation with its own error, and on Python 3.11 swallow it."""
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError


def _tls_context(settings: Mqtt) -> ssl.SSLContext | None:
    if not settings.tls:
        return None
    trusted = settings.pinned_certificate or settings.ca_file
    try:
        context = ssl.create_default_context(cafile=trusted)
    except OSError as error:
        key = "pinned_certificate" if settings.pinned_certificate else "ca_file"
        raise UserError(f"mqtt.{key}: cannot use {trusted}: {error.strerror}") from None
    if trusted:
        # Python 3.13 asks for extensions that a CA made as mosquitto-tls(7) says does not have.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.pinned_certificate:
        # Only the holder of this certificate's key can answer, so its name adds nothing.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.check_hostname = False
    return context
