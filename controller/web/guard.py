"""Who may command the battery or set it up through a browser or the API."""

import asyncio
import hashlib
import hmac
import ipaddress
import math
import socket
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

from controller.config.connections import Web

FREE_GUESSES = 3
FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 60.0
LONGEST_HOLD_S = 2.0  # a shorter wait is sat out, and a longer one is refused
FORGET_AFTER_S = 3600.0
MOST_PEERS = 256
LOCAL_SUFFIXES = ("", ".local", ".lan", ".home.arpa", ".internal", ".fritz.box")


class Denied(Exception):
    """A request that is not carried out, with the HTTP status and a sentence for the person."""

    def __init__(self, status: int, text: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(text)
        self.status, self.headers = status, headers or {}


class Guesses(NamedTuple):
    wrong: int = 0
    next_s: float = -math.inf


def browser_key(token: str) -> str:
    """What a browser keeps in place of the token. A new token logs every browser out."""
    return hmac.new(token.encode(errors="replace"), b"cellward browser", hashlib.sha256).hexdigest()


class Guard:
    """No cookie is used: a login travels in a header, which a page of another origin cannot borrow."""

    def __init__(self, settings: Web, clock: Callable[[], float] = time.monotonic) -> None:
        self._ingress_from, self._clock = settings.ingress_from, clock
        self._given_names = {name.lower() for name in settings.host_names}
        machine = socket.gethostname().lower()
        self._names = {machine.partition(".")[0] + suffix for suffix in LOCAL_SUFFIXES}
        self._names |= {"localhost", machine, settings.host.lower(), *self._given_names}
        self._guesses: dict[str, Guesses] = {}

    @property
    def is_under_ingress(self) -> bool:
        return self._ingress_from is not None

    def check_peer(self, request: web.Request) -> None:
        """Under ingress only Home Assistant may connect. No header can stand in for its address."""
        if self._ingress_from is not None and _address(request.remote or "") != self._ingress_from:
            raise Denied(403, "Open this page through Home Assistant.")

    def check_origin(self, request: web.Request) -> None:
        """Refuses another site's page, and a host name that another site could point here (DNS rebinding)."""
        foreign = Denied(403, "A page of another site may not do this.")
        if request.headers.get("Sec-Fetch-Site", "same-origin") not in ("same-origin", "none"):
            raise foreign
        if self.is_under_ingress:
            # The host is Home Assistant's. A browser asks first before it sends JSON to another origin.
            if request.method != "GET" and request.content_type != "application/json":
                raise foreign
            return
        host = request.headers.get("Host", "").lower()
        name = _host_name(f"//{host}")
        if name not in self._names and _address(name) is None:
            raise Denied(403, "This host name is not known here. If it is yours, add it to web.host_names.")
        origin = request.headers.get("Origin", f"//{host}").lower()
        # A reverse proxy may put our own address into Host, and the owner's name then shows only in Origin.
        is_proxied = _host_name(origin) in self._given_names - {name}
        if origin.partition("//")[2] != host and not is_proxied:
            raise foreign

    async def check_secret(self, request: web.Request, secrets: Iterable[str], wrong: str) -> None:
        """The bearer token must be one of `secrets`. After a few wrong ones, each try must wait longer."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        challenge = {"WWW-Authenticate": "Bearer"}
        if scheme.lower() != "bearer" or not given.strip():
            raise Denied(401, "Log in first.", challenge)
        peer = self._peer(request.remote or "")
        while (wait_s := self._guesses.get(peer, Guesses()).next_s - self._clock()) > 0:
            if wait_s > LONGEST_HOLD_S:
                seconds = str(math.ceil(wait_s))
                raise Denied(429, f"Too many wrong tries. Wait {seconds} s.", {"Retry-After": seconds})
            await asyncio.sleep(wait_s)
        offered = given.strip().encode(errors="replace")
        if not any(hmac.compare_digest(offered, secret.encode(errors="replace")) for secret in secrets):
            count = self._guesses.get(peer, Guesses()).wrong + 1
            wait_s = FIRST_WAIT_S * 2 ** min(count - FREE_GUESSES, 10) if count >= FREE_GUESSES else 0.0
            self._guesses[peer] = Guesses(count, self._clock() + min(wait_s, LONGEST_WAIT_S))
            raise Denied(401, wrong, challenge)

    def _peer(self, address: str) -> str:
        """Whose guesses a request counts as. When there are too many addresses, new ones share one count."""
        recent_s = self._clock() - FORGET_AFTER_S
        self._guesses = {peer: one for peer, one in self._guesses.items() if one.next_s > recent_s}
        return address if address in self._guesses or len(self._guesses) < MOST_PEERS else "others"


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
