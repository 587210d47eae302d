"""One write to InfluxDB, through the 1.x or the v2 API."""

import asyncio
import base64
import gzip
import logging
from http import HTTPStatus

import aiohttp

from controller.config.influxdb import InfluxDb

log = logging.getLogger(__name__)

TIMEOUT_S = 10.0
LONGEST_RETRY_AFTER_S = 600.0
# Sending these points again would get the same answer. InfluxDB keeps the good ones of the batch.
REJECTED = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


class Unavailable(Exception):
    """An outage, or something that the owner can mend, such as a password. The points are worth keeping."""

    def __init__(self, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


class InfluxApi:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._session: aiohttp.ClientSession | None = None
        self.rejected_batches = 0

    async def write(self, lines: list[str]) -> None:
        """Returns once the lines are stored, or rejected for good. Otherwise raises `Unavailable`."""
        settings = self._settings
        body = await asyncio.to_thread(gzip.compress, "\n".join(lines).encode(), 1)
        if settings.database is None:
            query = {"bucket": settings.bucket or "", "org": settings.org or "", "precision": "ms"}
            status, text = await self._post("/api/v2/write", query, body)
        else:
            query = {"db": settings.database, "precision": "ms"}
            status, text = await self._post("/write", query, body)
            if status == HTTPStatus.NOT_FOUND:
                await self._post("/query", {"q": f'CREATE DATABASE "{settings.database}"'}, None)
                status, text = await self._post("/write", query, body)
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(lines) > 1:
            await self.write(lines[: len(lines) // 2])
            await self.write(lines[len(lines) // 2 :])
        elif status in REJECTED:
            self.rejected_batches += 1
            log.warning("InfluxDB rejected points, which are dropped: %r", text)
        elif status >= HTTPStatus.MULTIPLE_CHOICES:
            raise Unavailable(f"it answered {status} {text!r}")

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def _post(self, path: str, query: dict[str, str], body: bytes | None) -> tuple[int, str]:
        if self._session is None:
            timeout = aiohttp.ClientTimeout(total=TIMEOUT_S)
            self._session = aiohttp.ClientSession(timeout=timeout, headers=authorization(self._settings))
        url = self._settings.url.rstrip("/") + path
        headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain; charset=utf-8"} if body else {}
        try:
            # A redirected POST comes back as a GET, whose 200 would pass for success.
            request = self._session.post(url, params=query, data=body, headers=headers, allow_redirects=False)
            async with request as reply:
                text = (await reply.content.read(4096)).decode(errors="replace")
        except (aiohttp.ClientError, TimeoutError) as error:
            raise Unavailable(self._without_secrets(str(error)) or "no answer") from None
        if reply.status >= HTTPStatus.TOO_MANY_REQUESTS and reply.headers.get("Retry-After", "").isdecimal():
            wait_s = min(float(reply.headers["Retry-After"]), LONGEST_RETRY_AFTER_S)
            raise Unavailable(f"it answered {reply.status}", wait_s)
        return reply.status, self._without_secrets(text)

    def _without_secrets(self, text: str) -> str:
        for secret in filter(None, (self._settings.token, self._settings.password)):
            text = text.replace(secret.get_secret_value(), "***")
        return text.strip()[:200]


def authorization(settings: InfluxDb) -> dict[str, str]:
    """In a header, because URLs end up in logs."""
    if settings.token:
        return {"Authorization": f"Token {settings.token.get_secret_value()}"}
    if settings.username:
        password = settings.password.get_secret_value() if settings.password else ""
        return {
            "Authorization": "Basic " + base64.b64encode(f"{settings.username}:{password}".encode()).decode()
        }
    return {}
