"""Requests to one device, one at a time: these small servers take few connections."""

import asyncio
import json
import os
from typing import Any

import aiohttp

from controller.config.http import HttpAddress
from controller.devices.http.profile import HttpProfile
from controller.devices.transport import DeviceError

REPLY_S = 4.0
MAX_REPLY_BYTES = 256 * 1024


class Client:
    def __init__(self, name: str, profile: HttpProfile, address: HttpAddress) -> None:
        self.name = f"{name} at {address.url}"
        self._url, self._if_refused = address.url, profile.if_refused
        self._turn = asyncio.Lock()
        self._headers: dict[str, str] = {}
        if profile.token_header and address.token:
            self._headers[profile.token_header] = address.token.get_secret_value()
        password = address.password and address.password.get_secret_value()
        self._login = (aiohttp.DigestAuthMiddleware(profile.username, password),) if password else ()

    async def request(self, method: str, url: str, body: Any = None) -> Any:
        """The reply's JSON, which only a read must have. Raises `DeviceError`."""
        try:
            async with self._turn, asyncio.timeout(REPLY_S):
                status, raw = await self._exchange(method, url, body)
        except TimeoutError:
            raise DeviceError(f"{self.name} gives no answer in {REPLY_S:g} s") from None
        except (OSError, UnicodeError, aiohttp.InvalidURL) as error:
            number = getattr(error, "errno", None) or 0
            why = os.strerror(number).lower() if number > 0 else "no such host"
            raise DeviceError(f"cannot reach {self.name}: {why}") from None
        except aiohttp.ClientError:
            raise DeviceError(f"{self.name} breaks off, or does not speak HTTP on that port") from None
        if status in (401, 403):
            raise DeviceError(f"{self.name} refuses access; {self._if_refused}")
        if not 200 <= status < 300:
            hint = "; is that the right device?" if status == 404 else ""
            raise DeviceError(f"{self.name} answers {method} {url} with status {status}{hint}")
        try:
            return json.loads(raw)
        except (ValueError, RecursionError):
            return None

    async def read(self, url: str) -> Any:
        if (document := await self.request("GET", url)) is None:
            raise DeviceError(f"{self.name} answers {url} with no JSON; is that the right device?")
        return document

    async def _exchange(self, method: str, url: str, body: Any) -> tuple[int, bytes]:
        """On a connection of its own, as a device may drop an idle one unannounced."""
        async with (
            aiohttp.ClientSession(headers=self._headers, middlewares=self._login) as session,
            session.request(method, self._url + url, json=body, allow_redirects=False) as reply,
        ):
            raw = bytearray()
            async for chunk in reply.content.iter_any():
                raw += chunk
                if len(raw) > MAX_REPLY_BYTES:
                    raise DeviceError(
                        f"{self.name} answers {url} at too great a length; is that the right device?"
                    )
            return reply.status, bytes(raw)
