"""Wires what the owner sees and orders: the status topics, Home Assistant's entities and the page."""

from controller.app.parts import Parts
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, parse_command, topic
from controller.telemetry.home_assistant import HomeAssistantEntities
from controller.telemetry.topics import StatusTopics


def add_owner_side(parts: Parts) -> None:
    if parts.link is not None:
        _add_topics(parts, parts.link)
    if parts.config.web is not None:
        from controller.web.server import StatusPage

        parts.loop.listeners.append(StatusPage(parts.reports, parts.config.web))


def _add_topics(parts: Parts, link: Link) -> None:
    config, loop = parts.config, parts.loop

    def on_command(message: Message) -> None:
        try:
            loop.on_command(parse_command(message))
        except Dropped as dropped:
            loop.on_dropped(dropped)
        else:
            parts.saver.save_soon()

    link.subscribe(topic(config.site.id, "command"), on_command)
    loop.listeners.append(StatusTopics(parts.reports, link))
    if config.home_assistant is not None and not parts.dry_run:
        loop.listeners.append(HomeAssistantEntities(parts.reports, link, config.home_assistant))
