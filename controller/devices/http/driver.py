"""Commands a device by the requests that its profile lists."""

import asyncio
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, cast
from urllib.parse import quote

from controller.devices.command import Action, Capabilities, Command
from controller.devices.http.client import Client
from controller.devices.http.profile import CommandName, HttpProfile, Request, Value
from controller.devices.payloads import ABSENT, pick
from controller.devices.transport import DeviceError, Driver, Refusal, Settings, Write

READ_BACK_WAITS_S = (0.0, 0.3, 0.7, 1.0, 2.0)


class HttpDriver(Driver):
    def __init__(self, name: str, profile: HttpProfile, client: Client) -> None:
        super().__init__()
        self._name, self._profile, self._client = name, profile, client
        self._serial: str | None = None
        self._sent: set[str] = set()  # since a mode last changed, which may have reset them

    @property
    def capabilities(self) -> Capabilities:
        profile = self._profile
        forced = [values for name, values in profile.commands.items() if name in ("charge", "discharge")]
        sets_rate = all(any("$" in str(value) for value in values.values()) for values in forced)
        actions = {Action(name) for name in profile.commands if name != "hand_back"}
        wears_flash = any(setting.flash for setting in profile.settings.values() if not setting.restore)
        if sets_rate and actions >= {Action.CHARGE, Action.DISCHARGE, Action.IDLE} and not wears_flash:
            actions.add(Action.POWER)
        return Capabilities(
            actions=frozenset(actions),
            sets_rate=sets_rate,
            wears_flash=wears_flash,
            follows_meter=profile.follows_meter,
            min_interval_s=profile.min_interval_s,
            mode_interval_s=profile.mode_interval_s,
            step_w=profile.step_w,
        )

    @property
    def identity(self) -> str:
        """Not the address, which the router may change while the device holds our command."""
        return f"http {self._name}"

    def on_reading(self, document: Any) -> None:
        if self._profile.identity and isinstance(serial := pick(document, self._profile.identity), str | int):
            self._serial = str(serial)

    async def read_settings(self) -> Settings:
        names = [name for name, setting in self._profile.settings.items() if setting.restore]
        owner = await self._read(names)
        for name, value in owner.items():
            if not isinstance(value, str | int | float):
                raise DeviceError(f"{self._client.name} does not show {name}, so it could not be restored")
            if str(value) in map(str, self._profile.settings[name].choices):
                raise Refusal(
                    f"{self._client.name} has {name} {value} already, as if another program commanded it; "
                    "stop that program, and put the device into the mode that it should return to"
                )
        return owner

    def command_writes(self, command: Command, owner: Settings) -> list[Write]:
        name = cast(CommandName, command.action.value)
        if name not in self._profile.commands:
            name = "charge" if command.battery_w < 0 else "discharge" if command.battery_w > 0 else "idle"
        values = {
            key: self._filled(key, value, command) for key, value in self._profile.commands[name].items()
        }
        return self._writes(values, owner)

    def release_writes(self, owner: Settings) -> list[Write]:
        return self._writes(self._profile.commands.get("hand_back", {}), owner)

    async def write(self, writes: Sequence[Write]) -> None:
        settings = self._profile.settings
        for name, group in groupby(writes, key=lambda write: settings[write.key].request):
            request, values = self._profile.requests[name], {write.key: write.value for write in group}
            for part in [values] if request.takes_several else [{key: values[key]} for key in values]:
                await self._send(request, part)
                await self._read_back({key: value for key, value in part.items() if settings[key].path})

    async def holds(self, write: Write) -> bool | None:
        if not self._profile.settings[write.key].path:
            return None if write.key in self._sent else False
        try:
            shown = (await self._read([write.key]))[write.key]
        except DeviceError:
            return None
        is_held = str(shown) == str(write.value)
        if not is_held and self._profile.settings[write.key].restore:
            self._sent.clear()
        return None if shown is ABSENT else is_held

    def _filled(self, key: str, value: Value, command: Command) -> Value:
        bounds = self._profile.settings[key].range
        if bounds is None or isinstance(value, int):
            return value
        power_w = int(getattr(command, value.lstrip("-$"))) * (-1 if value.startswith("-") else 1)
        return min(max(power_w, bounds[0]), bounds[1])

    def _writes(self, values: Mapping[str, Any], owner: Settings) -> list[Write]:
        settings = self._profile.settings
        restored = {key: value for key, value in owner.items() if key in settings and key not in values}
        return [Write(key, value, settings[key].flash) for key, value in {**values, **restored}.items()]

    async def _send(self, request: Request, values: dict[str, Any]) -> None:
        if self._profile.identity and self._serial is None:
            self.on_reading(await self._client.read(self._profile.url))
            if self._serial is None:
                raise DeviceError(
                    f"{self._client.name} shows no {self._profile.identity}, which a write needs"
                )
        words = {"$settings": values, "$value": next(iter(values.values())), "$identity": self._serial}
        url = request.url
        for word in ("$value", "$identity"):
            url = url.replace(word, quote(str(words[word]), safe=""))
        if any(self._profile.settings[key].restore for key in values):
            self._sent.clear()
        reply = await self._client.request(request.method, url, _with(request.body, words))
        if request.success and pick(reply, request.success) is False:
            raise DeviceError(f"{self._client.name} refuses {_listed(values)}")
        self._sent |= set(values)

    async def _read(self, names: Sequence[str]) -> dict[str, Any]:
        settings = self._profile.settings
        urls = {name: settings[name].url or self._profile.url for name in names}
        documents = {url: await self._client.read(url) for url in set(urls.values())}
        return {name: pick(documents[url], settings[name].path) for name, url in urls.items()}

    async def _read_back(self, values: dict[str, Any]) -> None:
        for wait_s in READ_BACK_WAITS_S:
            await asyncio.sleep(wait_s)
            shown = await self._read(list(values))
            wrong = [
                key for key in values if shown[key] is not ABSENT and str(shown[key]) != str(values[key])
            ]
            if not wrong:
                return
        raise DeviceError(
            f"{self._client.name} was sent {_listed({key: values[key] for key in wrong})}, "
            f"but shows {_listed({key: shown[key] for key in wrong})}"
        )


def _with(body: Any, words: Mapping[str, Any]) -> Any:
    if isinstance(body, dict):
        return {key: _with(part, words) for key, part in body.items()}
    return words.get(body, body) if isinstance(body, str) else body


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {value}" for key, value in values.items())
