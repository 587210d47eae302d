"""Listens to a configuration's device without commanding it."""

import asyncio
from collections import deque

from controller.config import Config
from controller.devices.device import DeviceEvents
from controller.devices.hardware import Hardware
from controller.errors import UserError
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, parse_series, topic
from controller.series import Series
from controller.setup.balance import Sample, judge
from controller.setup.finding import Finding, Verdict

SAMPLE_EVERY_S = 0.25
ENOUGH_SAMPLES = 12


class Watch:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.link = Link(config.mqtt) if config.uses_broker else None
        self.published_prices: Series | None = None
        self._drops: dict[str, Dropped] = {}
        self._samples: deque[Sample] = deque(maxlen=4 * ENOUGH_SAMPLES)
        self._good_samples = 0
        events = DeviceEvents(lambda _: None, self._note_drop, lambda _: None, lambda _: None)
        # Without `monitor`, so that it says what the device could do. A dry run writes nothing.
        able = config.model_copy(update={"device": config.device.model_copy(update={"monitor": False})})
        self.device = Hardware(able, self.link, events, dry_run=True)
        if self.link is not None:
            self.link.subscribe(topic(config.site.id, "prices"), self._note_prices)

    @property
    def has_heard_enough(self) -> bool:
        """Every signal has been good for a few seconds, or the device has, for twice that."""
        return self._good_samples >= 2 * ENOUGH_SAMPLES

    @property
    def takes_commands(self) -> bool:
        return self.device.capabilities is not None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.device.run())
            if self.link is not None:
                tasks.create_task(self.link.run())
            while True:
                await asyncio.sleep(SAMPLE_EVERY_S)
                signals = self.device.signals()
                if sample := {signal.name: signal.value for signal in signals if signal.value is not None}:
                    self._samples.append(sample)
                if not self.device.problem():
                    self._good_samples += 1 if any(signal.problem for signal in signals) else 2

    async def broker(self) -> list[Finding]:
        if self.link is None:
            return []
        try:
            await self.link.wait_connected()
        except UserError as error:
            return [Finding("broker", Verdict.FAIL, str(error))]
        security = ["TLS, verified"] * self.config.mqtt.tls + ["logged in"] * bool(self.config.mqtt.username)
        return [Finding("broker", Verdict.OK, ", ".join([self.link.address, *security]))]

    def findings(self, as_if_allowed: bool = False) -> list[Finding]:
        """`as_if_allowed` passes over `device.monitor`, for the set-up, which comes to that later."""
        device, is_held_back = self.device, self.config.device.monitor and not as_if_allowed
        findings = [
            self._verdict(is_held_back),
            *(Finding("device", Verdict.NOTE, text) for text in device.warnings()),
        ]
        if device.rival:
            findings.append(
                Finding("controller", Verdict.NOTE, f"one runs this site already, on {device.rival}")
            )
        findings += [Finding("messages", Verdict.NOTE, f"dropped as {one}") for one in self._drops.values()]
        return findings + judge(list(self._samples), self.config)

    def _verdict(self, is_held_back: bool) -> Finding:
        config = self.config
        if problem := self.device.problem():
            hint = "; is `cellward bridge` running?" if config.bridge else ""
            return Finding("device", Verdict.FAIL, problem + hint)
        if not self.takes_commands:
            return Finding("device", Verdict.NOTE, "is only monitored; it takes no setpoint")
        if is_held_back:
            text = (
                "is only monitored; once `cellward check --exercise` has passed, set device.monitor = false"
            )
            return Finding("device", Verdict.NOTE, text)
        return Finding("device", Verdict.OK, f"{config.device.kind}, ready for setpoints")

    def _note_drop(self, dropped: Dropped) -> None:
        self._drops[dropped.kind] = dropped

    def _note_prices(self, message: Message) -> None:
        try:
            self.published_prices = parse_series(message, "price_eur_mwh")
        except Dropped as dropped:
            self._note_drop(dropped)
