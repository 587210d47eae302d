"""What the set-up tries out while the owner answers: the device's readings, prices, and the exercise."""

import asyncio
import time
from typing import Any

from controller.config import Config
from controller.devices.home_assistant.suggest import suggest
from controller.devices.transport import DeviceError
from controller.errors import UserError
from controller.exercise.run import exercise, question
from controller.feeds.feeds import Feeds
from controller.planning.tariff import missing_rate_note
from controller.setup.check import feed_finding, wear_per_kwh
from controller.setup.doubts import doubt_prices, doubts
from controller.setup.finding import Finding, Verdict
from controller.setup.prices import Fetched, fetch, todays_prices
from controller.setup.watch import Watch
from controller.tasks import end

Reply = dict[str, Any]

WATCH_LINGERS_S = 15.0  # many inverters take one Modbus client at a time, so it must not be kept
PRICES_KEEP_S = 600.0  # the services ration their requests


def _listed(findings: list[Finding]) -> list[Reply]:
    return [finding._asdict() for finding in findings]


class Trials:
    def __init__(self) -> None:
        self._watch: Watch | None = None
        self._watching: list[asyncio.Task[None]] = []
        self._asked_s = 0.0
        self._one_at_a_time = asyncio.Lock()  # on the device
        self._fetched: tuple[object, float, Fetched] | None = None
        self._exercising: asyncio.Task[list[Finding]] | None = None
        self._exercised: Config | None = None
        self._stop_exercise = asyncio.Event()
        self._progress: list[str] = []

    @staticmethod
    def exercise_offer(config: Config) -> str | None:
        """What the owner agrees to by starting the exercise. None if the device takes no commands."""
        return question(config) if Watch(config).takes_commands else None

    async def review(self, config: Config) -> Reply:
        """Raises `UserError` for what the service would refuse at its start. Nothing is connected."""
        Watch(config)
        Feeds(config, lambda _: None, lambda _: None)
        return {"doubts": _listed(doubts(config)), "wear_per_kwh": wear_per_kwh(config)}

    async def readings(self, config: Config) -> Reply:
        """As they are now. The device is listened to for as long as this is asked."""
        async with self._one_at_a_time:
            if self._is_exercising:
                raise UserError("The exercise is running.")
            self._asked_s, watch = time.monotonic(), self._watch
            if watch is None or watch.config != config or self._watching[0].done():
                await self._stop_watching()
                self._watch = watch = Watch(config)
                self._watching = [asyncio.create_task(self._watch_while_asked(watch))]
            needs_broker = config.device.kind in ("native", "mqtt") and not config.device.mqtt
            failures = [one for one in await watch.broker() if one.verdict is Verdict.FAIL]
            findings = failures + ([] if failures and needs_broker else watch.findings(as_if_allowed=True))
            return {
                "signals": [one._asdict() for one in watch.device.signals()],
                "findings": _listed(findings),
            }

    async def entities(self, config: Config) -> Reply:
        """Home Assistant's likely entities for each question, the likeliest first."""
        if config.device.home_assistant is None:
            raise UserError("Choose a device in Home Assistant first.")
        try:
            found = await suggest(config.device.home_assistant)
        except DeviceError as error:
            raise UserError(str(error)) from None
        candidates = {f"device.home_assistant.signals.{name}": some for name, some in found.signals.items()}
        options = {
            key: [(one.entity, f"{one.name}: {one.state} {one.unit}") for one in some]
            for key, some in (candidates | {"prices.entities": found.prices}).items()
        }
        return {"options": options, "prefixes": found.prefixes}

    async def prices(self, config: Config) -> Reply:
        sources = (config.prices, config.forecast, config.pv, config.site)
        if not self._fetched or self._fetched[0] != sources or time.monotonic() > self._fetched[1]:
            fetched = await fetch(config)
            has_failed = any(report.error for report in fetched.reports.values())
            self._fetched = sources, time.monotonic() + (0 if has_failed else PRICES_KEEP_S), fetched
        fetched = self._fetched[2]
        edges_s, prices = todays_prices(config, fetched)
        findings = [feed_finding(*one) for one in fetched.reports.items()]
        findings += filter(None, [doubt_prices(config, prices.import_per_kwh.tolist())])
        if no_rate := missing_rate_note(config, fetched.spot_eur_mwh is not None):
            findings.append(Finding("prices", Verdict.FAIL, no_rate))
        columns = {"import": prices.import_per_kwh.tolist(), "export": prices.export_per_kwh.tolist()}
        place = {"timezone": config.site.timezone, "currency": config.site.currency}
        return {"edges": edges_s.tolist(), **columns, "site": place, "findings": _listed(findings)}

    async def start_exercise(self, config: Config) -> Reply:
        async with self._one_at_a_time:
            if not self._is_exercising:
                await self._stop_watching()
                self._stop_exercise, self._progress, self._exercised = asyncio.Event(), [], config
                self._exercising = asyncio.create_task(self._exercise(config))
        return await self.exercise_state()

    async def stop_exercise(self) -> Reply:
        self._stop_exercise.set()
        return await self.exercise_state()

    async def exercise_state(self) -> Reply:
        findings = self._exercising.result() if self._exercising and self._exercising.done() else []
        state = {"is_running": self._is_exercising, "has_passed": self.has_passed(self._exercised)}
        return state | {"progress": self._progress, "findings": _listed(findings)}

    def has_passed(self, config: Config | None) -> bool:
        task, tried = self._exercising, self._exercised
        if (
            task is None
            or not task.done()
            or config is None
            or tried is None
            or tried.device != config.device
        ):
            return False
        return all(finding.verdict is not Verdict.FAIL for finding in task.result())

    async def close(self) -> None:
        """An exercise is not cancelled but asked to stop, so that it hands the battery back."""
        self._stop_exercise.set()
        await self._stop_watching()
        if self._exercising:
            await asyncio.wait([self._exercising])

    @property
    def _is_exercising(self) -> bool:
        return self._exercising is not None and not self._exercising.done()

    async def _exercise(self, config: Config) -> list[Finding]:
        try:
            report = await exercise(config, self._progress.append, self._stop_exercise)
        except UserError as error:
            return [Finding("exercise", Verdict.FAIL, str(error))]
        findings = [Finding(step.name, Verdict(step.verdict), step.detail) for step in report.steps]
        if not report.ok and all(finding.verdict is not Verdict.FAIL for finding in findings):
            findings.append(Finding("exercise", Verdict.FAIL, "it did not run to its end"))
        return [*findings, Finding("if Cellward dies", Verdict.NOTE, report.power_loss)]

    async def _watch_while_asked(self, watch: Watch) -> None:
        watching = asyncio.create_task(watch.run())
        try:
            while time.monotonic() - self._asked_s < WATCH_LINGERS_S:
                await asyncio.sleep(1)
        finally:
            await end(watching)

    async def _stop_watching(self) -> None:
        watching, self._watch, self._watching = self._watching, None, []
        if watching:
            await end(*watching)
