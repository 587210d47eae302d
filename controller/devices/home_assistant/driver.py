"""Commands a device by setting its entities and calling its integration's actions."""

from collections.abc import Sequence
from typing import Any, cast

from controller.config.home_assistant import CommandName, Step
from controller.devices.command import Action, Capabilities, Command
from controller.devices.device import Clock
from controller.devices.home_assistant.connection import Connection, ErrorReply
from controller.devices.home_assistant.presets import POWERS, EntityLayout, placeholders
from controller.devices.home_assistant.session import Session, until
from controller.devices.home_assistant.states import no_such
from controller.devices.home_assistant.watchdog import Watchdog
from controller.devices.home_assistant.writes import (
    CALLS,
    action_of,
    calls_of,
    check_step,
    owners_setting,
    render,
    restored_entities,
    setting_of,
    shows,
)
from controller.devices.transport import DeviceError, Driver, Settings, Write

HEARTBEAT = "heartbeat"  # its value is what hands back, or nothing once that has been done
READ_BACK_S = 35.0  # some integrations show a new value only after their next poll


class HomeAssistantDriver(Driver):
    def __init__(
        self, layout: EntityLayout, session: Session, site_id: str, hand_back_after_s: float, clock: Clock
    ) -> None:
        super().__init__()
        self._layout, self._session, self._clock = layout, session, clock
        self._renew_s = hand_back_after_s / 3
        self._read_back_s = min(READ_BACK_S, hand_back_after_s * 0.6)
        self._actions_checked_on: Connection | None = None
        self.watchdog = Watchdog(site_id, hand_back_after_s, clock, lambda: self.on_break())

    @property
    def capabilities(self) -> Capabilities:
        commands, settings = self._layout.commands, self._layout.settings
        forced = [steps for name, steps in commands.items() if name in ("charge", "discharge")]
        with_power = [step for step in self._layout.steps() if placeholders(step) & set(POWERS)]
        return Capabilities(
            actions=frozenset(Action(name) for name in commands if name != "hand_back"),
            sets_rate=all(placeholders(steps) & set(POWERS) for steps in forced),
            window_has_target="grid_w" in placeholders(commands.get("window", ())),
            wears_flash=any(step.flash for step in with_power or self._layout.steps()),
            guard="Home Assistant's hand-back automation",
            renew_s=self._renew_s,
            min_interval_s=settings.min_interval_s,
            step_w=settings.step_w,
        )

    @property
    def identity(self) -> str:
        """Not the address, which may change: each setting is kept under its entity's ID anyway."""
        return "home_assistant"

    async def read_settings(self) -> Settings:
        await self._session.connected()
        states = self._session.states
        return {entity: owners_setting(states[entity]) for entity in restored_entities(self._layout)}

    async def arm(self) -> None:
        connection = await self._session.connected()
        await self.check_commands(connection)
        await self.watchdog.prove(connection)

    async def check_commands(self, connection: Connection) -> None:
        """Raises `DeviceError` unless every entity, option, unit and action of every command exists."""
        steps = list(self._layout.steps())
        for step in steps:
            state = self._session.states[step.entity] if step.entity else None
            if state and step.value is not None:
                check_step(step, state)
        if "device_id" in placeholders(steps) and self._session.device_id is None:
            raise DeviceError("the commands need $device_id, but the entity of soc_pct belongs to no device")
        actions = [action_of(step) for step in steps if step.value is None]
        if actions and self._actions_checked_on is not connection:
            services = await connection.ask("get_services")
            existing = [f"{domain}.{name}" for domain, names in services.items() for name in names]
            for action in actions:
                if action not in existing:
                    raise DeviceError(no_such(action, existing, "action"))
            self._actions_checked_on = connection

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        """The heartbeat leads, so that no command stands unguarded. It stops when the control loop does."""
        powers = {name: int(getattr(command, name)) for name in POWERS}
        writes = self._render(self._layout.commands[cast(CommandName, command.action.value)], powers, owner)
        if repeat_s := self._layout.settings.repeat_s:
            turn = {"turn": self._clock() // repeat_s}
            writes = [w._replace(value=w.value | turn) if w.key == CALLS else w for w in writes]
        hand_back = [call for write in self._hand_back(owner) for call in calls_of(write)]
        return [Write(HEARTBEAT, hand_back), *writes]

    def release_writes(self, owner: Settings) -> list[Write]:
        return [*self._hand_back(owner), Write(HEARTBEAT, None)]

    async def write(self, writes: Sequence[Write]) -> None:
        """A hand-back goes on past a step that fails, and then leaves the watchdog to try again."""
        connection = await self._session.connected()
        is_hand_back = Write(HEARTBEAT, None) in writes
        failures: list[DeviceError] = []
        for write in writes:
            try:
                if write.key != HEARTBEAT:
                    await self._send(connection, write)
                elif not is_hand_back:
                    await self.watchdog.watch(connection, write.value)
            except DeviceError as error:
                if not is_hand_back:
                    raise
                failures.append(error)
        if failures:
            raise failures[0]
        await self._read_back([write for write in writes if write.key not in (HEARTBEAT, CALLS)])
        if is_hand_back:
            await self.watchdog.stand_down(connection)

    async def holds(self, write: Write) -> bool | None:
        return None if write.key in (HEARTBEAT, CALLS) else self._shows(write)

    def _shows(self, write: Write) -> bool | None:
        try:
            return shows(self._session.states[write.key], write.value) if self._session.connection else None
        except DeviceError:
            return None

    def _hand_back(self, owner: Settings) -> list[Write]:
        return self._render(self._layout.commands.get("hand_back", ()), {}, owner)

    def _render(self, steps: Sequence[Step], powers: dict[str, Any], owner: Settings) -> list[Write]:
        values = powers | {"device_id": self._session.device_id}
        return render(self._layout, steps, values, owner, self._session.states)

    async def _send(self, connection: Connection, write: Write) -> None:
        if write.key != CALLS:
            setting_of(self._session.states[write.key])  # an action on an unavailable entity "succeeds"
        for call in calls_of(write):
            domain, _, service = call["action"].partition(".")
            try:
                await connection.ask(
                    "call_service", domain=domain, service=service, service_data=call["data"]
                )
            except ErrorReply as error:
                raise DeviceError(f"{call['data'].get('entity_id', call['action'])}: {error}") from None

    async def _read_back(self, writes: Sequence[Write]) -> None:
        await until(lambda: all(map(self._shows, writes)) or not self._session.connection, self._read_back_s)
        for write in writes:
            if not self._shows(write):
                await self._session.connected()
                shown = self._session.states[write.key].text
                raise DeviceError(f"{write.key} was set to {write.value!r}, but shows {shown!r}")
