"""One request, bounded in time and size."""

import re
from collections.abc import Mapping
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from pydantic import SecretStr

from controller import __version__
from controller.feeds.source import FeedError

TIMEOUT_S = 30.0
MAX_REPLY_BYTES = 1 << 20
WAIT_WHEN_LIMITED_S = 3600.0

_MEANINGS = {
    401: "check the token or key",
    403: "check the token or key",
    404: "no data for this area and time, or a wrong code or url",
    422: "check the settings, such as the site's position and the PV planes",
    429: "too many requests",
}
# Where the services put their explanations.
_REASON = re.compile(r'<text>([^<]+)<|"(?:reason|text|message|detail)" *: *"([^"]+)"')


def endpoint(override: str | None, default: str) -> str:
    """An override that names only a server takes the service's usual path."""
    if override is None:
        return default
    return override if urlsplit(override).path.strip("/") else override.rstrip("/") + urlsplit(default).path


async def get(url: str, query: Mapping[str, str], now_s: float, bearer: SecretStr | None = None) -> bytes:
    """The reply's body, which is empty if the service answers "no content"."""
    return await _request("GET", url, now_s, bearer, params=query)


async def post(url: str, payload: object, now_s: float, bearer: SecretStr | None) -> bytes:
    return await _request("POST", url, now_s, bearer, json=payload)


async def _request(method: str, url: str, now_s: float, bearer: SecretStr | None, **content: Any) -> bytes:
    # Compression could unpack past the size limit, and a redirect could hand the token to another host.
    headers = {"User-Agent": f"cellward/{__version__}", "Accept-Encoding": "identity"}
    if bearer:
        headers["Authorization"] = f"Bearer {bearer.get_secret_value()}"
    body = bytearray()
    try:
        async with (
            aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(total=TIMEOUT_S), headers=headers, auto_decompress=False
            ) as session,
            session.request(method, url, allow_redirects=False, **content) as reply,
        ):
            async for piece in reply.content.iter_any():
                body += piece
                if len(body) > MAX_REPLY_BYTES:
                    break
    except TimeoutError:
        raise FeedError(f"no answer within {TIMEOUT_S:g} s") from None
    except aiohttp.ClientConnectorError as error:
        raise FeedError(f"cannot reach {error.host}: {error.os_error}") from None
    except (aiohttp.ClientError, ValueError) as error:  # their texts hold the address, and so the token
        raise FeedError(f"the request failed ({type(error).__name__})") from None
    if reply.status not in (200, 204):
        retry_after = reply.headers.get("Retry-After", "")
        if reply.status == 429:
            retry_after = retry_after or reply.headers.get("RateLimit-Reset", "")  # Amber, in seconds
        raise _refusal(reply.status, retry_after, body.decode(errors="replace"), now_s)
    if len(body) > MAX_REPLY_BYTES:
        raise FeedError(f"the reply is larger than {MAX_REPLY_BYTES // 1024} KiB")
    return bytes(body)


def _refusal(status: int, retry_after: str, text: str, now_s: float) -> FeedError:
    found = _REASON.search(text)
    details = [_MEANINGS.get(status), found and (found[1] or found[2])]
    if 300 <= status < 400:
        details = ["redirects are not followed; set url to the new address"]
    retry_at_s = _retry_at_s(retry_after.strip(), text, now_s)
    if status == 429 and retry_at_s <= now_s:
        retry_at_s = now_s + WAIT_WHEN_LIMITED_S
    return FeedError(": ".join([f"HTTP {status}", *filter(None, details)]), retry_at_s)


def _retry_at_s(retry_after: str, text: str, now_s: float) -> float:
    in_body = re.search(r'"retry-at" *: *"([^"]+)"', text)  # Forecast.Solar
    try:
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after):
            return now_s + float(retry_after)
        if retry_after:
            return parsedate_to_datetime(retry_after).timestamp()
        return datetime.fromisoformat(in_body[1]).timestamp() if in_body else 0.0
    except (ValueError, OverflowError):
        return 0.0
