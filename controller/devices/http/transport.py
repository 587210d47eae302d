"""Polls the battery and the meter together, so that their readings are of one moment."""

import asyncio
from typing import Any

from controller.config.device import SignalName
from controller.config.http import Http
from controller.config.loading import validate
from controller.devices.http.client import Client
from controller.devices.http.driver import HttpDriver
from controller.devices.http.profile import HttpProfile, Signal
from controller.devices.payloads import ABSENT, finite_number, pick
from controller.devices.signals import Track
from controller.devices.transport import Context, DeviceError, ProfileFile, Transport
from controller.errors import UserError

FORGIVEN_POLLS = 2  # in a row; Wi-Fi loses a reply now and then


def open_transport(context: Context) -> Transport:
    http = context.config.device.http
    if not context.profiles:
        raise UserError('device.kind = "http" needs an HTTP profile, such as profiles = ["sonnen"]')
    if http is None:
        raise UserError(f"the profile {context.profiles[0].name} needs [device.http] with host")
    return HttpTransport(context, http)


class PolledDevice:
    def __init__(self, file: ProfileFile, http: Http) -> None:
        self.profile = profile = validate(HttpProfile, file.table, file.path)
        address = http.meter if profile.meter and http.meter else http
        section = "device.http" if address is http else "device.http.meter"
        if profile.token_header and not address.token:
            raise UserError(f"{file.name} needs {section}.token; {profile.if_refused}")
        self.client = Client(file.name, profile, address)
        self.driver = HttpDriver(file.name, profile, self.client) if profile.commands else None
        self.tracks: dict[SignalName, Track] = {}
        self.failures = 0
        self.error = ""
        self.was_read = False
        self.note = ""
        # Readings may need no token, so a wrong one would show only at the first command.
        self._untried_urls = {setting.url for setting in profile.settings.values() if setting.url}

    async def read(self) -> dict[str, Any] | None:
        profile = self.profile
        urls = dict.fromkeys(
            [profile.url, *(profile.signals[name].url or profile.url for name in self.tracks)]
        )
        try:
            documents = {url: await self.client.read(url) for url in urls}
        except DeviceError as error:
            self.failures, self.error = self.failures + 1, str(error)
            return None
        if self.driver:
            self.driver.on_reading(documents[profile.url])
            if self.failures > FORGIVEN_POLLS:
                self.driver.on_break()  # it may have restarted
        self.failures, self.error, self.was_read = 0, "", True
        await self._try_access()
        return documents

    async def _try_access(self) -> None:
        try:
            for url in self._untried_urls:
                await self.client.read(url)
            self._untried_urls, self.note = set(), ""
        except DeviceError as error:
            self.note = f"the battery cannot be commanded: {error}"

    def problem(self) -> str:
        return self.error if self.failures > FORGIVEN_POLLS or not self.was_read else ""


class HttpTransport(Transport):
    def __init__(self, context: Context, http: Http) -> None:
        super().__init__()
        self._context = context
        self._devices = [PolledDevice(file, http) for file in context.profiles]
        if not http.meter and len({device.profile.meter for device in self._devices}) == 2:
            raise UserError(
                "a battery and a meter are two devices; give the meter's host in [device.http.meter]"
            )
        self._poll_s = http.poll_s or max(device.profile.poll_s for device in self._devices)
        max_age_s = max(context.config.control.stale_after_s, (FORGIVEN_POLLS + 1) * self._poll_s)
        sources = {name: device for device in self._devices for name in device.profile.signals}
        for name, device in sources.items():
            paths = ", ".join(term.path for term in device.profile.signals[name].terms)
            self.tracks[name] = device.tracks[name] = Track(name, paths, max_age_s, context.config)
            self.tracks[name].is_optional = device.profile.signals[name].optional
        self.driver = next((device.driver for device in reversed(self._devices) if device.driver), None)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            started_s = loop.time()
            await self.poll()
            await asyncio.sleep(max(started_s + self._poll_s - loop.time(), self._poll_s / 4))

    async def poll(self) -> None:
        """It counts whole or not at all: a new meter reading beside an old battery power is a false load."""
        readings = await asyncio.gather(*(device.read() for device in self._devices))
        now_s = self._context.clock()
        is_whole = all(
            documents is not None or device.problem()
            for device, documents in zip(self._devices, readings, strict=True)
        )
        for device, documents in zip(self._devices, readings, strict=True):
            for name, track in device.tracks.items():
                if documents is None:
                    track.explain(device.error)
                elif is_whole:
                    signal = device.profile.signals[name]
                    _offer(track, signal, documents[signal.url or device.profile.url], now_s)
        self._context.on_news()

    def problem(self) -> str:
        return next((problem for device in self._devices if (problem := device.problem())), "")

    def notes(self) -> list[str]:
        return [device.note for device in self._devices if device.note]


def _offer(track: Track, signal: Signal, document: Any, now_s: float) -> None:
    total = 0.0
    for term in signal.terms:
        found = pick(document, term.path)
        if (number := finite_number(found)) is None:
            track.explain(
                f"the reply has no {term.path}" if found is ABSENT else f"{term.path} is not a number"
            )
            track.stop_renewing()
            return
        total += number * term.scale
    track.offer(total * signal.scale + signal.offset, now_s)
