"""Tells the owner of a lasting problem through ntfy or a webhook: once, and again when it is over."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

import aiohttp

from controller.config.connections import Notify
from controller.service.listener import Listener

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0
RETRY_S = 60.0
TIMEOUT_S = 10.0
LONGEST_CALM_S = 120.0  # a problem that returns within this was never over, as after a restart
OVER = {
    "failsafe": "Cellward runs the battery again.",
    "actuator": "The device obeys again.",
    "prices": "Prices are known again.",
}


class Undelivered(Exception):
    """The message says why, and never holds the address, which may be a secret."""


async def deliver(settings: Notify, site_id: str, problem: str, is_over: bool, text: str) -> None:
    title = f"Cellward {site_id}"
    headers = {"Authorization": f"Bearer {settings.token.get_secret_value()}"} if settings.token else {}
    body: dict[str, Any]
    if settings.format == "ntfy":
        tags, priority = ("white_check_mark", "default") if is_over else ("warning", "high")
        headers |= {"Title": title, "Tags": tags, "Priority": priority}
        body = {"data": text}
    else:
        facts = {"site": site_id, "problem": problem, "over": is_over}
        body = {"json": facts | {"title": title, "message": text, "text": f"{title}: {text}"}}
    url, timeout = settings.url.get_secret_value(), aiohttp.ClientTimeout(total=TIMEOUT_S)
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout) as session,
            session.post(url, headers=headers, allow_redirects=False, **body) as reply,
        ):
            if reply.status >= 300:
                raise Undelivered(f"notify.url answered {reply.status}")
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        raise Undelivered(f"notify.url cannot be reached ({type(error).__name__})") from None


class Notifier(Listener):
    """What has been told is saved, so that a restart neither repeats it nor forgets its end."""

    def __init__(
        self,
        settings: Notify,
        site_id: str,
        problems: Callable[[], Mapping[str, str] | None],
        save_soon: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`problems` gives a sentence by name, or None while that cannot be known."""
        self._settings, self._site_id, self._problems, self._clock = settings, site_id, problems, clock
        self._save_soon = save_soon
        self._told: set[str] = set()
        self._differs_since_s: dict[str, float] = {}  # from what was told
        self._retry_s = 0.0
        self._error = ""

    def warnings(self) -> list[str]:
        return [f"a notification was not delivered: {self._error}"] if self._error else []

    async def run(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(LOOK_EVERY_S)

    async def look(self) -> None:
        problems, now_s = self._problems(), self._clock()
        if problems is None:
            return
        self._differs_since_s = {
            name: self._differs_since_s.get(name, now_s) for name in sorted(self._told ^ problems.keys())
        }
        for name, since_s in self._differs_since_s.items():
            is_over, after_s = name in self._told, self._settings.after_s
            if now_s < max(since_s + (min(after_s, LONGEST_CALM_S) if is_over else after_s), self._retry_s):
                continue
            try:
                text = OVER[name] if is_over else problems[name]
                await deliver(self._settings, self._site_id, name, is_over, text)
            except Undelivered as error:
                log.warning("a notification was not delivered: %s", error)
                self._error, self._retry_s = str(error), now_s + RETRY_S
            else:
                self._error = ""
                self._told ^= {name}
                self._save_soon()
                self._differs_since_s[name] = now_s

    def dump(self) -> dict[str, Any]:
        return {"version": 1, "told": sorted(self._told)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._told = set(saved.get("told", ())) & OVER.keys()
