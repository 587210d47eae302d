"""The two ways to post line protocol: `/write` on InfluxDB 1.x, and the official client on 2.x and 3.x."""

import asyncio
import base64
import gzip
import importlib
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple

import aiohttp

from controller.config.influxdb import InfluxDb

TIMEOUT_S = 10.0


class WriteReply(NamedTuple):
    status: int
    text: str = ""
    headers: Mapping[str, str] = {}


class EndpointV1:
    def __init__(self, settings: InfluxDb, tls: ssl.SSLContext) -> None:
        self._url, self._database = settings.url.rstrip("/"), settings.database or ""
        self._session = aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=TIMEOUT_S),
            headers=authorization(settings),
            connector=aiohttp.TCPConnector(ssl=tls),
        )
        self._version = ""

    async def write(self, lines: list[str]) -> WriteReply:
        body = await asyncio.to_thread(gzip.compress, "\n".join(lines).encode(), 1)
        return await self._post("/write", {"db": self._database, "precision": "ms"}, body)

    async def create_database(self) -> None:
        await self._post("/query", {"q": f'CREATE DATABASE "{self._database}"'}, None)

    async def version(self) -> str:
        return self._version

    async def close(self) -> None:
        await self._session.close()

    async def _post(self, path: str, query: dict[str, str], body: bytes | None) -> WriteReply:
        headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain; charset=utf-8"} if body else {}
        # A redirected POST comes back as a GET, which stores nothing.
        async with self._session.post(
            self._url + path, params=query, data=body, headers=headers, allow_redirects=False
        ) as reply:
            text = (await reply.content.read(4096)).decode(errors="replace")
        self._version = reply.headers.get("X-Influxdb-Version", "")
        return WriteReply(reply.status, text, reply.headers)


class EndpointV2:
    def __init__(self, settings: InfluxDb, tls: ssl.SSLContext) -> None:
        from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

        self._bucket = settings.bucket or ""
        # Without gzip, which the client would do on the control loop's thread.
        self._client: Any = InfluxDBClientAsync(
            settings.url.rstrip("/"),
            org=settings.org or "",
            timeout=round(1000 * TIMEOUT_S),
            ssl_context=tls,
            allow_redirects=False,
        )
        self._client.api_client.default_headers.update(authorization(settings))

    async def write(self, lines: list[str]) -> WriteReply:
        from influxdb_client.rest import ApiException

        try:
            is_stored = await self._client.write_api().write(
                self._bucket, record="\n".join(lines), write_precision="ms"
            )
        except ApiException as error:
            body = error.body or b""
            text = body.decode(errors="replace") if isinstance(body, bytes) else body
            return WriteReply(error.status or 0, text[:4096], error.headers or {})
        return WriteReply(204 if is_stored else 200)

    async def version(self) -> str:
        from influxdb_client.rest import ApiException

        try:
            return str(await self._client.version())
        except ApiException:
            return ""

    async def close(self) -> None:
        await self._client.close()


async def open_endpoint(settings: InfluxDb) -> EndpointV1 | EndpointV2:
    """What takes seconds on a Raspberry Pi is done on another thread."""
    tls = await asyncio.to_thread(_tls_context, settings)
    if settings.database is not None:
        return EndpointV1(settings, tls)
    await asyncio.to_thread(importlib.import_module, "influxdb_client.client.influxdb_client_async")
    return EndpointV2(settings, tls)


def _tls_context(settings: InfluxDb) -> ssl.SSLContext:
    if not settings.url.startswith("https"):
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # never used, so it need not load any certificate
    context = ssl.create_default_context(cafile=settings.ca_file)
    if settings.ca_file:  # from Python 3.13 on, the default refuses most home-made certificates
        context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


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
