"""Reads signals from entities, and keeps the connection up."""

import asyncio
import json
import math
from contextlib import suppress
from typing import Any

from controller.config.device import SignalName
from controller.config.home_assistant import HomeAssistantDevice
from controller.devices.home_assistant.connection import REPLY_S, Connection, connect
from controller.devices.home_assistant.driver import HomeAssistantDriver
from controller.devices.home_assistant.presets import EntityLayout, lay_out, placeholders, read_preset
from controller.devices.home_assistant.session import Session, until
from controller.devices.home_assistant.states import no_such
from controller.devices.signals import Track
from controller.devices.transport import Context, DeviceError, Transport
from controller.errors import UserError

# An idle battery's entities may be silent for hours, so they hold while Home Assistant calls them available.
# A meter's reading moves all the time, so one that is no longer reported has frozen.
MUST_BE_REPORTED: tuple[SignalName, ...] = ("grid_w", "load_w")
REFRESH_S = 2.0
GATHER_S = 0.2  # the entities of one poll arrive one by one
CHECK_EVERY_S = 60.0
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 15.0


def open_transport(context: Context) -> Transport:
    settings = context.config.device.home_assistant
    if settings is None:
        raise UserError("a device in Home Assistant needs [device.home_assistant] with url and token")
    layout = lay_out([*map(read_preset, context.profiles), settings])
    if not layout.signals:
        raise UserError("device.home_assistant needs signals, or a preset in device.profiles")
    return HomeAssistantTransport(context, settings, layout)


class HomeAssistantTransport(Transport):
    def __init__(self, context: Context, settings: HomeAssistantDevice, layout: EntityLayout) -> None:
        super().__init__()
        self._context, self._settings, self._layout = context, settings, layout
        self._session = Session(settings.url)
        self._news = asyncio.Event()
        self._offered: dict[SignalName, float] = {}
        self._reported_s = {
            entity: -math.inf for name in MUST_BE_REPORTED for entity in layout.signals.get(name, ())
        }
        self._command_problem = self._watchdog_problem = ""
        for name, terms in layout.signals.items():
            self.tracks[name] = Track(name, ", ".join(terms), layout.settings.max_age_s, context.config)
        self._driver: HomeAssistantDriver | None = None
        if layout.commands:
            self.driver = self._driver = HomeAssistantDriver(
                layout, self._session, context.config.site.id, settings.hand_back_after_s, context.clock
            )

    def problem(self) -> str:
        return "" if self._session.connection else self._session.why_down

    def notes(self) -> list[str]:
        return [problem for problem in (self._command_problem, self._watchdog_problem) if problem]

    async def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            try:
                async with connect(self._settings) as connection:
                    await self._subscribe(connection)
                    self._session.connection, retry_s = connection, FIRST_RETRY_S
                    looking = asyncio.create_task(self._look_for_watchdog(connection))
                    try:
                        await self._follow(connection)
                    finally:
                        looking.cancel()
            except DeviceError as error:
                self._on_lost(str(error))
            finally:
                self._session.connection = None
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _on_lost(self, why: str) -> None:
        self._session.why_down = why
        self._offered.clear()
        for track in self.tracks.values():
            track.forget("no connection to Home Assistant")
        if self._driver and self._session.connection:
            self._driver.on_break()

    async def _subscribe(self, connection: Connection) -> None:
        has_states = False

        def on_states(event: Any) -> None:
            nonlocal has_states
            if not has_states:
                self._session.states.clear()
            has_states = True
            self._session.states.update(event)
            for entity, change in event.get("c", {}).items():
                if entity in self._reported_s and "s" in change.get("+", ()):
                    self._reported_s[entity] = self._context.clock()
            self._news.set()

        await connection.subscribe("subscribe_entities", on_states, entity_ids=self._layout.entities())
        if not await until(lambda: has_states, REPLY_S):
            raise DeviceError(f"Home Assistant at {self._settings.url} sends no states")
        if self._driver:
            await self._driver.watchdog.listen(connection)
        await self._check(connection)

    async def _follow(self, connection: Connection) -> None:
        clock = self._context.clock
        asked_s, checked_s = -math.inf, clock()
        while True:
            self._news.clear()
            if clock() - asked_s >= self._layout.settings.max_age_s / 6:
                await self._ask_when_reported(connection)
                asked_s = clock()
            if clock() - checked_s >= CHECK_EVERY_S:
                await self._check(connection)
                checked_s = clock()
            connection.require_open()
            for name in self.tracks:
                self._refresh(name)
            self._context.on_news()
            with suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_S):
                    await self._news.wait()
            await asyncio.sleep(GATHER_S)

    async def _look_for_watchdog(self, connection: Connection) -> None:
        """So that the owner hears of it today, and not at the first cheap hour of the night."""
        while self._driver and not self._context.config.device.monitor:
            try:
                await self._driver.watchdog.prove(connection)
                self._watchdog_problem = ""
                return
            except DeviceError as error:
                self._watchdog_problem = str(error)
            await asyncio.sleep(CHECK_EVERY_S)

    async def _ask_when_reported(self, connection: Connection) -> None:
        """A value that is reported again sends no event. Ages are taken on Home Assistant's own clock."""
        ages_s = await connection.render(
            f"[{{% for id in {json.dumps(list(self._reported_s))} %}}"
            "{{ (now() - states[id].last_reported).total_seconds() if states[id] else none }},{% endfor %}]"
        )
        for entity, age_s in zip(self._reported_s, ages_s, strict=True):
            if age_s is not None:
                reported_s = self._context.clock() - max(age_s, 0.0)
                self._reported_s[entity] = max(self._reported_s[entity], reported_s)

    async def _check(self, connection: Connection) -> None:
        """Finds what would stop a command long before one is due. Integrations may load after we connect."""
        session = self._session
        missing = [entity for entity in self._layout.entities() if entity not in session.states]
        if any(entity not in session.states.why_missing for entity in missing):
            existing = [state["entity_id"] for state in await connection.ask("get_states")]
            session.states.why_missing = {entity: no_such(entity, existing) for entity in missing}
        if self._driver is None:
            return
        if "device_id" in placeholders(list(self._layout.steps())):
            entity = next(iter(self._layout.signals.get("soc_pct", ())), "")
            session.device_id = (await connection.render(f"{{{{ [device_id('{entity}')] }}}}"))[0]
        try:
            await self._driver.check_commands(connection)
            self._command_problem = ""
        except DeviceError as error:
            self._command_problem = f"the battery cannot be commanded: {error}"

    def _refresh(self, name: SignalName) -> None:
        track, terms = self.tracks[name], self._layout.signals[name]
        try:
            value = sum(sign * self._session.states[entity].value(name) for entity, sign in terms.items())
        except DeviceError as error:
            self._offered.pop(name, None)
            track.explain(str(error))
            track.stop_renewing()
            return
        if name == "grid_available" and min(terms.values()) < 0:
            value += 1
        time_s = self._context.clock()
        if name in MUST_BE_REPORTED:
            time_s = max(self._reported_s[entity] for entity in terms)  # export rests at 0 W all night
        if not math.isfinite(time_s):
            return
        # Offering the same sample twice would confirm a glitch.
        if self._offered.get(name) == value:
            track.renew(time_s)
        else:
            track.offer(value + 0.0, time_s)
            self._offered[name] = value
