"""Reaches the running service from the command line: through its broker, or else through its page."""

import asyncio
import contextlib
import json
import secrets
import urllib.error
import urllib.request
from typing import Any

from controller.config import Config
from controller.errors import UserError
from controller.mqtt.link import Link, Message
from controller.mqtt.listening import hear_status
from controller.mqtt.messages import encode, topic

PATIENCE_S = 10.0
EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}


def read_status(config: Config) -> dict[str, Any]:
    if config.uses_broker:
        return asyncio.run(hear_status(config))
    return _ask_page(config, "api/status") | {"online": True}


def send_order(config: Config, command: dict[str, Any]) -> list[dict[str, Any]]:
    """The orders in force once the service has taken this one."""
    if config.uses_broker:
        result = asyncio.run(_order_by_broker(config, command))
    else:
        result = _ask_page(config, "api/command", command)
    if not result.get("ok"):
        raise UserError(f"the order was refused: {result.get('error')}")
    return list(result["orders"])


async def _order_by_broker(config: Config, command: dict[str, Any]) -> dict[str, Any]:
    link, own_id = Link(config.mqtt), secrets.token_hex(8)
    results: asyncio.Queue[dict[str, Any]] = asyncio.Queue()

    def note(message: Message) -> None:
        with contextlib.suppress(ValueError, RecursionError, AttributeError):
            if (result := json.loads(message.payload)).get("id") == own_id:
                results.put_nowait(result)

    link.subscribe(topic(config.site.id, "command_result"), note)
    async with link.connected():
        link.publish(topic(config.site.id, "command"), encode(command | {"id": own_id}))
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(results.get(), PATIENCE_S)
    raise UserError(f"site {config.site.id!r} does not answer on {link.address}; is `cellward run` up?")


def _ask_page(config: Config, route: str, body: object = None) -> dict[str, Any]:
    if config.web is None:
        raise UserError("this site has no broker and no page to reach it by; add a [web] section")
    web = config.web.model_copy(update={"host": EVERY_ADDRESS.get(config.web.host, config.web.host)})
    headers = {"Content-Type": "application/json"}
    if body is not None and web.token:
        headers["Authorization"] = f"Bearer {web.token.get_secret_value()}"
    request = urllib.request.Request(web.url + route, None if body is None else encode(body), headers)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # the token is not a proxy's to see
    try:
        try:
            with direct.open(request, timeout=PATIENCE_S) as reply:
                return dict(json.load(reply))
        except urllib.error.HTTPError as refusal:
            raise UserError(f"{web.url} refused: {json.load(refusal)['error']}") from None
    except (OSError, ValueError, LookupError, TypeError):
        raise UserError(f"Cellward does not answer at {web.url}; is `cellward run` up?") from None
