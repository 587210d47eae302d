"""The site's hardware as the service sees it: snapshots out, and setpoints in through the actuator."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable

from controller.config import Config
from controller.control.cycle import Assessment
from controller.control.limits import Limits, limits_of
from controller.control.snapshot import Setpoint, Snapshot
from controller.devices.actuator import Actuator
from controller.devices.choice import within_capabilities, within_caps
from controller.devices.command import Capabilities
from controller.devices.device import Clock, DeviceEvents, Role, SignalView
from controller.devices.dry_run import DryDriver
from controller.devices.election import Election
from controller.devices.journal import DEVICE_FILE, Journal
from controller.devices.native import NativeTransport
from controller.devices.sensors import Sensors
from controller.devices.transport import Context, NoDriver
from controller.devices.transports import open_transports
from controller.mqtt.link import Link
from controller.tasks import end, supervised

log = logging.getLogger(__name__)

TICK_S = 1.0
GATHER_S = 0.1  # readings come in bursts, a topic at a time
RELEASE_WITHIN_S = 6.0  # a Home Assistant app is killed after 10


class Hardware:
    """`link` is the site's broker, if it has one. Whoever made it runs it."""

    def __init__(
        self,
        config: Config,
        link: Link | None,
        events: DeviceEvents,
        dry_run: bool = False,
        clock: Clock = time.monotonic,
        wall_clock: Clock = time.time,
    ) -> None:
        self._config, self._events, self._clock, self._wall_clock = config, events, clock, wall_clock
        self._site_link = link
        self._link = Link(config.device.mqtt) if config.device.mqtt else link
        self._news = asyncio.Event()
        context = Context(config, (), self._link, self._news.set, events.dropped, clock)
        self._transports, tracks = open_transports(context, self._on_measurement)
        self._sensors = Sensors(tracks, limits_of(config))
        main = self._transports[0]
        self._native = main if isinstance(main, NativeTransport) else None
        if self._native is None:
            self._sensors.require_a_balance()

        role, driver = Role.CONTROL, main.driver
        if config.device.monitor or driver is None:
            role, driver = Role.MONITOR, NoDriver()
            why = "device.monitor is set" if config.device.monitor else "this device takes no setpoint"
            log.warning("%s: Cellward only monitors, and the battery runs by itself", why)
        elif dry_run:
            role, driver = Role.DRY_RUN, DryDriver(driver)
            log.warning("dry run: nothing is written to the device")
        self.driver = driver
        self.election = Election(link, config.site.id, role, clock)
        is_kept = role is Role.CONTROL and not driver.keeps_a_lease
        path = config.site.state_path / DEVICE_FILE if is_kept else None
        self.journal = Journal(path, config.device.flash_writes_per_day, wall_clock)
        # In lock-step the actuator's time runs with the data's.
        self._data_s, self._last_step_s, self._stamp_s = 0.0, 0.0, math.inf
        self.actuator = Actuator(
            driver,
            self.journal,
            config.control.follow_within_s,
            lambda: clock() + self._data_s,
            events.change,
        )
        self._actuating: asyncio.Task[None] | None = None
        self._started_s, self._reported = clock(), ""
        self._has_stood_by = False

    @property
    def role(self) -> Role:
        return self.election.role

    @property
    def rival(self) -> str | None:
        """The host of another live controller of this site."""
        return self.election.rival

    @property
    def is_second(self) -> bool:
        """Whether another controller commands the site, and so owns its status topics."""
        return self.election.is_second

    @property
    def capabilities(self) -> Capabilities | None:
        """None where it is only monitored."""
        return None if self.role is Role.MONITOR else self.driver.capabilities

    def limited(self, limits: Limits) -> Limits:
        """Without what this device cannot carry out."""
        can = self.capabilities
        return limits if can is None else within_capabilities(limits, can, self._config.curtailable)

    def signals(self) -> list[SignalView]:
        views = {view.name: view for view in (self._native.signals() if self._native else ())}
        views |= {name: track.view(self._clock()) for name, track in self._sensors.tracks.items()}
        return list(views.values())

    def problem(self) -> str:
        """Why there are no snapshots now, or nothing. A second source matters only by its signals."""
        return self.election.standby_reason if self.role is Role.STANDBY else self._unheard()

    def _unheard(self) -> str:
        if problem := self._transports[0].problem():
            return problem
        if problem := self._sensors.problem(self._clock(), self.role is not Role.MONITOR):
            return "; ".join([problem, *filter(None, (other.problem() for other in self._transports[1:]))])
        return ""

    def warnings(self) -> list[str]:
        """What is wrong with commanding, and the settings that the device cannot honour."""
        warnings = [self.actuator.fault] if self.actuator.fault else []
        warnings += [note for transport in self._transports for note in transport.notes()]
        warnings += [problem for other in self._transports[1:] if (problem := other.problem())]
        if self._config.grid.curtailable and self.capabilities and not self.capabilities.curtails:
            warnings.append(
                "grid.curtailable is set, but Cellward cannot turn this device's PV down; remove it"
            )
        if (floor_pct := self._own_floor_pct()) is not None:
            warnings.append(
                f"the battery does not discharge below {floor_pct:.0f} %, probably a floor of its own; "
                "set battery.soc_min_pct to it, or lower it on the device"
            )
        return warnings

    def send(self, setpoint: Setpoint, seen: Assessment, is_throttled: bool, limits: Limits) -> None:
        """Passes a setpoint on without waiting."""
        if not (seen.reading.grid_available or self.driver.keeps_a_lease):
            self.hand_back(setpoint.handed_back(), "the grid is lost")
        elif self.role is not Role.STANDBY:
            own_rate_limits = within_caps(limits, seen.directive, self.driver.capabilities)
            self.actuator.submit(setpoint, seen.reading, own_rate_limits)
            if self.role is Role.CONTROL:
                self.actuator.supervise(seen.raw, is_throttled, limits, self._battery_age_s())

    def hand_back(self, setpoint: Setpoint, why: str) -> None:
        if self.role is not Role.STANDBY:
            self.actuator.withdraw(why, answer=setpoint)

    async def run(self) -> None:
        """Runs until cancelled. Call `release` first."""
        jobs: list[Callable[[], Awaitable[None]]] = [self.election.run, self._keep_ticking]
        jobs += [transport.run for transport in self._transports]
        jobs += [self._link.run] if self._link and self._link is not self._site_link else []
        self._actuating = asyncio.create_task(supervised(lambda: self.actuator.run(self.may_write)))
        tasks = [self._actuating, *(asyncio.create_task(supervised(job)) for job in jobs)]
        try:
            await asyncio.Event().wait()
        finally:
            await end(*tasks)
            await self.driver.disarm()

    def may_write(self) -> bool:
        is_settled = self.driver.keeps_a_lease or not self.election.is_starting
        return self.role is not Role.STANDBY and is_settled

    async def release(self, within_s: float = RELEASE_WITHIN_S) -> bool:
        """The last hand-back, while `run` still keeps the connections. Says whether the battery is free."""
        if self._actuating:
            await end(self._actuating)
        is_ours = self.may_write() or (self.role is not Role.STANDBY and self.journal.is_forced)
        is_free = not is_ours or await self.actuator.close(within_s)
        self.election.leave()
        if self._site_link:
            await self._site_link.flush()
        return is_free

    async def _keep_ticking(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(TICK_S, self._config.control.stale_after_s / 3)):
                    await self._news.wait()
                    await asyncio.sleep(GATHER_S)
            self._news.clear()
            await self.tick()

    async def tick(self) -> None:
        if self.role is Role.STANDBY and not self._has_stood_by:
            await self.actuator.stand_by()
        self._has_stood_by = self.role is Role.STANDBY
        for transport in self._transports:
            transport.refresh()
        if self._native is None and not self._is_lost():
            is_commanded = self.role is not Role.MONITOR
            self._pass_on(self._sensors.snapshot(self._clock(), self._wall_clock(), is_commanded))

    def _on_measurement(self, snapshot: Snapshot) -> None:
        if snapshot.lockstep:
            self._data_s += self._last_step_s or min(max(snapshot.time - self._stamp_s, 0.0), 3600.0)
        self._stamp_s, self._last_step_s = snapshot.time, snapshot.step_s or 0.0
        if not self._is_lost():
            added = self._sensors.values(self._clock(), self.role is not Role.MONITOR)
            self._pass_on(snapshot.model_copy(update=added) if added else snapshot)

    def _pass_on(self, snapshot: Snapshot) -> None:
        if (floor_pct := self._own_floor_pct()) is not None:
            snapshot = snapshot.model_copy(
                update={"min_soc_pct": max(floor_pct, snapshot.min_soc_pct or 0.0)}
            )
        self._events.snapshot(snapshot)
        if self.role is Role.CONTROL and self.actuator.obedience.watches_hand_back:
            self.actuator.supervise_hand_back(snapshot.reading(snapshot.step_s or 0.0), self._battery_age_s())

    def _battery_age_s(self) -> float:
        track = self._sensors.tracks.get("battery_w")
        return 0.0 if track is None else self._clock() - track.heard_s

    def _own_floor_pct(self) -> float | None:
        return self.actuator.obedience.own_floor_pct(self._clock() + self._data_s)

    def _is_lost(self) -> bool:
        problem = self.problem()
        self.actuator.hears(not problem)
        if not problem:
            self._reported, self._started_s = "", -math.inf
            return False
        # At the start signals are still arriving. Speak before the service would, with a better reason.
        is_early = self._clock() - self._started_s < self._config.control.stale_after_s / 2
        if self.role is Role.STANDBY or not is_early:
            if self._reported and problem != self._reported:
                log.warning("still waiting: %s", problem)
            self._reported = problem
            self._events.lost(problem)
        return True
