"""One write to InfluxDB, and what its answer means for the points."""

import contextlib
import logging
import re
import ssl
from collections.abc import AsyncIterator
from http import HTTPStatus

import aiohttp

from controller.config.influxdb import InfluxDb
from controller.telemetry.influx_endpoints import EndpointV1, EndpointV2, WriteReply, open_endpoint

log = logging.getLogger(__name__)

LONGEST_RETRY_AFTER_S = 600.0

# The status cannot tell a bad point from a bad setting: a missing org is a 400 too. So a point is given up
# only on the words in which 1.x, 2.x and 3.x blame points, and never for a limit that the owner can raise.
_BLAMES_POINTS = re.compile(
    r"unable to parse '|parsing failed for|line protocol pars|pars(e|ing) (of )?line|partial write"
    r"|field type conflict|invalid column type|(beyond|outside( of)?( the)?) retention",
    re.IGNORECASE,
)
_BLAMES_A_LIMIT = re.compile(r"limit exceeded|exceed\w* (the )?(\w+ )?limit", re.IGNORECASE)
_WANTS_POINTS = re.compile(
    r"requires points|write was empty|empty (write|payload|body)|no data", re.IGNORECASE
)


class Unavailable(Exception):
    """An outage, or something that the owner can mend, such as a password. The points are worth keeping."""

    def __init__(self, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


class InfluxApi:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._endpoint: EndpointV1 | EndpointV2 | None = None
        self.server_version: str | None = None  # known after the first write; empty if it does not say
        self.rejected_batches = 0
        self.rejection: str | None = None  # why the last batch lost points, if it did

    async def write(self, lines: list[str]) -> None:
        """Returns once each line is stored, or rejected for good. Otherwise raises `Unavailable`."""
        async with self._connected() as endpoint:
            rejections = await self._write_good_lines(endpoint, lines)
            if self.server_version is None:
                self.server_version = await endpoint.version()
        before, self.rejection = self.rejection, rejections[0] if rejections else None
        self.rejected_batches += bool(rejections)
        if rejections and before is None:
            log.warning("InfluxDB rejected %d points, which are dropped: %s", len(rejections), self.rejection)

    async def try_write(self) -> str:
        """A write of no points proves the address, the login and the right to write. Returns a remark."""
        async with self._connected() as endpoint:
            reply = await endpoint.write([])
        if reply.status == HTTPStatus.NO_CONTENT:
            return ""
        if reply.status == HTTPStatus.BAD_REQUEST and _WANTS_POINTS.search(reply.text):
            return ""
        if self._lacks_database(reply):
            return f"has no database {self._settings.database}; the service creates it"
        raise self._refusal(reply)

    async def close(self) -> None:
        if self._endpoint is not None:
            await self._endpoint.close()
            self._endpoint = None

    @contextlib.asynccontextmanager
    async def _connected(self) -> AsyncIterator[EndpointV1 | EndpointV2]:
        try:
            self._endpoint = self._endpoint or await open_endpoint(self._settings)
        except OSError as error:
            raise Unavailable(f"cannot use ca_file {self._settings.ca_file}: {error.strerror}") from None
        try:
            yield self._endpoint
        except ssl.SSLCertVerificationError as error:
            why = getattr(error, "certificate_error", error).verify_message
            raise Unavailable(f"its certificate is not trusted ({why}); check influxdb.ca_file") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Unavailable(f"cannot reach it: {self._cleaned(str(error)) or 'no answer'}") from None

    async def _write_good_lines(self, endpoint: EndpointV1 | EndpointV2, lines: list[str]) -> list[str]:
        """The reason for each line that is rejected.

        2.x and 3.x keep nothing of a batch with a bad line, so it is halved until that line is alone.
        A point that is written twice is stored once.
        """
        reply = await endpoint.write(lines)
        if isinstance(endpoint, EndpointV1) and self._lacks_database(reply):
            await endpoint.create_database()
            reply = await endpoint.write(lines)
        if reply.status == HTTPStatus.NO_CONTENT:
            return []
        if _is_about_points(reply):
            if len(lines) == 1 or re.search(rf"dropped={len(lines)}\b", reply.text):
                return [self._cleaned(reply.text)] * len(lines)
        elif reply.status != HTTPStatus.REQUEST_ENTITY_TOO_LARGE or len(lines) == 1:
            raise self._refusal(reply)
        half = len(lines) // 2
        first = await self._write_good_lines(endpoint, lines[:half])
        return first + await self._write_good_lines(endpoint, lines[half:])

    def _lacks_database(self, reply: WriteReply) -> bool:
        is_missing = reply.status == HTTPStatus.NOT_FOUND and "database not found" in reply.text
        return is_missing and self._settings.database is not None

    def _refusal(self, reply: WriteReply) -> Unavailable:
        retry_after = reply.headers.get("Retry-After", "")
        wait_s = min(float(retry_after), LONGEST_RETRY_AFTER_S) if retry_after.isdecimal() else 0.0
        answer = f"it answered {reply.status} {self._cleaned(reply.text)}".strip()
        return Unavailable("; ".join(filter(None, [answer, self._advice(reply)])), wait_s)

    def _advice(self, reply: WriteReply) -> str:
        if reply.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return "check the login or token"
        if "HTTPS" in reply.text:
            return "influxdb.url must start with https://"
        if reply.status == HTTPStatus.BAD_REQUEST and self._settings.bucket and not self._settings.org:
            return "InfluxDB 2 needs influxdb.org"
        if reply.status <= HTTPStatus.NOT_FOUND and not _BLAMES_A_LIMIT.search(reply.text):
            return "check url, and bucket and org (1.x takes database)"
        return ""

    def _cleaned(self, text: str) -> str:
        """One short line without the secrets, which a server may quote back."""
        for secret in filter(None, (self._settings.token, self._settings.password)):
            text = text.replace(secret.get_secret_value(), "***")
        return "".join(letter if letter.isprintable() else " " for letter in text.strip()[:200])


def _is_about_points(reply: WriteReply) -> bool:
    is_refused = reply.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
    return is_refused and bool(_BLAMES_POINTS.search(reply.text)) and not _BLAMES_A_LIMIT.search(reply.text)


async def try_write(settings: InfluxDb) -> str:
    """For `cellward check`: a remark or "" if points would be taken, and otherwise raises `Unavailable`."""
    api = InfluxApi(settings)
    try:
        return await api.try_write()
    finally:
        await api.close()
