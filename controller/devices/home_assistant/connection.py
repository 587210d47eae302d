"""A logged-in connection to Home Assistant's WebSocket API."""

import asyncio
import json
import os
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count
from typing import Any

import aiohttp

from controller.config.home_assistant import HomeAssistantDevice
from controller.devices.transport import DeviceError

LOGIN_S = 15.0
REPLY_S = 30.0  # an action returns only when its integration has talked to the inverter
PING_S = 15.0
MAX_MESSAGE_BYTES = 32 << 20  # all the states of a large home come as one message

OnEvent = Callable[[Any], None]


class ErrorReply(DeviceError):
    """Home Assistant answered with an error."""

    def __init__(self, error: Any) -> None:
        details = error if isinstance(error, dict) else {}
        self.code = str(details.get("code"))
        message = " ".join(str(details.get("message")).split())[:200]
        if self.code == "unauthorized":
            message = "the token must be that of an administrator"
        super().__init__(f"Home Assistant refuses: {message}")


class Connection:
    """Every method raises `DeviceError`."""

    def __init__(self, socket: aiohttp.ClientWebSocketResponse, url: str) -> None:
        self._socket, self._url = socket, url
        self._ids = count(1)
        self._replies: dict[int, asyncio.Future[Any]] = {}
        self._listeners: dict[int, OnEvent] = {}
        self.reader = asyncio.create_task(self._read())

    async def ask(self, kind: str, **fields: Any) -> Any:
        return await self._exchange(next(self._ids), kind, fields)

    async def subscribe(self, kind: str, on_event: OnEvent, **fields: Any) -> int:
        self._listeners[number := next(self._ids)] = on_event
        await self._exchange(number, kind, fields)
        return number

    async def first_event(self, kind: str, **fields: Any) -> Any:
        events: asyncio.Queue[Any] = asyncio.Queue()
        number = await self.subscribe(kind, events.put_nowait, **fields)
        try:
            event = await asyncio.wait_for(events.get(), REPLY_S)
        except TimeoutError:
            raise self._silent() from None
        finally:
            del self._listeners[number]
        await self.ask("unsubscribe_events", subscription=number)
        return event

    async def render(self, template: str) -> Any:
        return (await self.first_event("render_template", template=template)).get("result")

    def require_open(self) -> None:
        if self.reader.done():
            raise self._lost()

    def _silent(self) -> DeviceError:
        return DeviceError(f"Home Assistant at {self._url} gives no answer in {REPLY_S:g} s")

    def _lost(self) -> DeviceError:
        return DeviceError(f"lost the connection to Home Assistant at {self._url}")

    async def _exchange(self, number: int, kind: str, fields: dict[str, Any]) -> Any:
        self.require_open()
        reply = self._replies[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(REPLY_S):
                await self._socket.send_json({"id": number, "type": kind, **fields})
                message = await reply
        except TimeoutError:
            raise self._silent() from None
        except (OSError, aiohttp.ClientError):
            raise self._lost() from None
        finally:
            del self._replies[number]
        if message is None:
            raise self._lost()
        if not message.get("success"):
            raise ErrorReply(message.get("error"))
        return message.get("result")

    async def _read(self) -> None:
        try:
            async for frame in self._socket:
                if frame.type is not aiohttp.WSMsgType.TEXT:
                    return
                message = json.loads(frame.data)
                if message["type"] == "event":
                    if listener := self._listeners.get(message["id"]):
                        listener(message["event"])
                elif (reply := self._replies.get(message["id"])) and not reply.done():
                    reply.set_result(message)
        finally:
            for reply in self._replies.values():
                if not reply.done():
                    reply.set_result(None)


@asynccontextmanager
async def connect(settings: HomeAssistantDevice) -> AsyncIterator[Connection]:
    """Raises `DeviceError` with one line for a wrong address, certificate or token."""
    async with aiohttp.ClientSession() as session:
        connection = Connection(await _log_in(session, settings), settings.url)
        try:
            yield connection
        finally:
            connection.reader.cancel()
            await asyncio.gather(connection.reader, return_exceptions=True)


async def _log_in(
    session: aiohttp.ClientSession, settings: HomeAssistantDevice
) -> aiohttp.ClientWebSocketResponse:
    url = settings.url
    not_it = f"{url} does not answer as Home Assistant does; check device.home_assistant.url"
    try:
        async with asyncio.timeout(LOGIN_S):
            socket = await session.ws_connect(
                f"{url.rstrip('/')}/api/websocket",
                heartbeat=PING_S,
                max_msg_size=MAX_MESSAGE_BYTES,
                ssl=_trust(settings),
            )
            if (await socket.receive_json())["type"] != "auth_required":
                raise DeviceError(not_it)
            await socket.send_json({"type": "auth", "access_token": settings.token.get_secret_value()})
            is_accepted = (await socket.receive_json())["type"] == "auth_ok"
    except aiohttp.ClientConnectorCertificateError:
        raise DeviceError(
            f"the certificate of {url} is not trusted; use the name that it was made for, "
            "or set device.home_assistant.ca_file"
        ) from None
    except aiohttp.ClientSSLError:
        raise DeviceError(f"{url} does not speak TLS; try http:// in device.home_assistant.url") from None
    except (OSError, UnicodeError, aiohttp.InvalidURL) as error:
        number = getattr(error, "errno", None) or 0
        why = "no answer" if isinstance(error, TimeoutError) else "no such host"
        raise DeviceError(
            f"cannot reach Home Assistant at {url}: {os.strerror(number).lower() if number > 0 else why}"
        ) from None
    except aiohttp.WSServerHandshakeError as error:
        if error.status == 429 or error.status >= 500:  # from a proxy, as while Home Assistant restarts
            raise DeviceError(f"Home Assistant at {url} is busy or away (status {error.status})") from None
        raise DeviceError(not_it) from None
    except (aiohttp.ClientError, TypeError, ValueError, KeyError):
        raise DeviceError(not_it) from None
    if not is_accepted:
        raise DeviceError(
            f"Home Assistant at {url} refuses the token; "
            "make a long-lived access token on your profile's Security page"
        )
    return socket


def _trust(settings: HomeAssistantDevice) -> ssl.SSLContext | bool:
    if settings.ca_file is None:
        return True
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise DeviceError(f"device.home_assistant.ca_file: no certificate in {settings.ca_file}") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # which home-made authorities seldom meet
    return context
