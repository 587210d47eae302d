"""Wires what the owner sees and orders: status topics, Home Assistant's entities, the page, notifications."""

import contextlib
import json
import logging
from collections.abc import Callable

from controller.app.parts import Parts
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import MAX_MESSAGE_BYTES, Command, Dropped, encode, parse_command, topic
from controller.setup.doubts import doubt_prices, doubts
from controller.setup.finding import Finding, Verdict
from controller.telemetry.home_assistant import HomeAssistantEntities
from controller.telemetry.topics import StatusTopics

log = logging.getLogger(__name__)


def add_owner_side(parts: Parts) -> None:
    """The page and notifications need aiohttp and are imported late, which saves memory without them."""
    config, loop, reports = parts.config, parts.loop, parts.reports
    after_order: list[Callable[[str], None]] = []  # each is given the refusal, or nothing

    def obey(command: Command) -> None:
        loop.on_command(command)
        parts.saver.save_soon()
        for callback in after_order:
            callback("")

    parts.saver.keep("savings", reports.savings)
    reports.savings.skip_unseen()
    loop.listeners.append(reports.savings)
    _add_doubts(parts)
    if parts.link is not None:
        _add_topics(parts, parts.link, obey, after_order)
    if config.web is not None:
        from controller.telemetry.archive import Archive
        from controller.web.server import StatusPage

        archive = Archive(reports, None if parts.dry_run else config.site.state_path)
        reports.warning_sources.append(archive.warnings)
        loop.listeners += [archive, StatusPage(reports, archive, config.web, obey)]
    if config.notify is not None and not parts.dry_run:
        from controller.telemetry.notifier import Notifier

        notifier = Notifier(config.notify, config.site.id, reports.problems, parts.saver.save_soon)
        parts.saver.keep("notifier", notifier)
        reports.warning_sources.append(notifier.warnings)
        loop.listeners.append(notifier)


def _add_doubts(parts: Parts) -> None:
    config, reports = parts.config, parts.reports
    sure = [doubt for doubt in doubts(config) if doubt.verdict is Verdict.FAIL]
    for doubt in sure:
        log.warning("%s: %s", doubt.name, doubt.detail)
    of_prices: list[Finding] = []

    def judge_prices() -> None:
        doubt = doubt_prices(config, [slot["import_price"] for slot in reports.plan()["slots"]])
        of_prices[:] = [doubt] if doubt else []

    reports.on_plan_report.append(judge_prices)
    reports.warning_sources.append(lambda: [f"{doubt.name}: {doubt.detail}" for doubt in sure + of_prices])


def _add_topics(
    parts: Parts, link: Link, obey: Callable[[Command], None], after_order: list[Callable[[str], None]]
) -> None:
    config, loop, reports = parts.config, parts.loop, parts.reports

    def on_command(message: Message) -> None:
        refusal = ""
        try:
            obey(parse_command(message))
        except Dropped as dropped:
            loop.on_dropped(dropped)
            refusal = dropped.detail or dropped.kind
            for callback in after_order:
                callback(refusal)
        if not message.retain and not reports.device.is_second:
            result = {"id": _id_of(message), "ok": not refusal, "error": refusal or None}
            payload = encode(result | {"orders": loop.orders.report()})
            link.publish(topic(config.site.id, "command_result"), payload)

    link.subscribe(topic(config.site.id, "command"), on_command)
    topics = StatusTopics(reports, link)
    loop.listeners.append(topics)
    if config.home_assistant is not None and not parts.dry_run:
        entities = HomeAssistantEntities(reports, topics, link, config.home_assistant)
        after_order.append(entities.on_order)
        loop.listeners.append(entities)


def _id_of(message: Message) -> str | None:
    """Read apart from the rest, so that a command that is refused can be answered too."""
    with contextlib.suppress(ValueError, RecursionError, LookupError, TypeError):
        return str(json.loads(message.payload[:MAX_MESSAGE_BYTES])["id"])[:64]
    return None
