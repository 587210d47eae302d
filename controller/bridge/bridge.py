"""The bridge's loop: poll, publish, wait briefly for the answer, and act on the lease."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from enum import StrEnum
from typing import Any

from controller.bridge.device import SunSpecDevice
from controller.bridge.lease import Lease
from controller.bridge.modbus import Modbus, ModbusFault
from controller.bridge.models import read_block
from controller.bridge.readings import Readings
from controller.bridge.storage import StorageDriver, obstacle
from controller.config import Config
from controller.control.limits import Limits, limits_of
from controller.control.snapshot import Reading, Setpoint
from controller.devices.actuator import Actuator
from controller.devices.journal import Journal
from controller.errors import UserError
from controller.kernel import clamp
from controller.mqtt.link import Link, Message
from controller.mqtt.messages import Dropped, encode, parse_setpoint, topic
from controller.service.systemd import notify
from controller.tasks import end

log = logging.getLogger(__name__)

RECONNECT_AFTER_S = 1.0
LONGEST_PASS_S = 30.0
HAND_BACK_WITHIN_S = 10.0
GUARDS = ("max_charge_w", "max_discharge_w")


class State(StrEnum):
    CONTROL = "control"
    OWN_CONTROL = "own_control"
    MONITOR = "monitor"
    DRY_RUN = "dry_run"
    UNREACHABLE = "unreachable"
    OFFLINE = "offline"


class SunSpecBridge:
    """Without a journal it is a dry run, which has nothing to write with."""

    def __init__(
        self, config: Config, journal: Journal | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        assert config.bridge is not None
        self._config, self._settings, self._clock = config, config.bridge, clock
        self._limits = limits_of(config)
        self._address = f"{self._settings.host}:{self._settings.port}"
        self._modbus = Modbus(self._settings.host, self._settings.port)
        self.driver = StorageDriver(self._modbus, self._settings.revert_s, clock)
        follow_within_s = config.control.follow_within_s
        self.actuator = None if journal is None else Actuator(self.driver, journal, follow_within_s, clock)
        self._lease = Lease(max(config.control.lease_s, self._settings.revert_s))
        self._journal, self._silent_until_s = journal, -math.inf
        self._answered = asyncio.Event()
        self._state, self._reason, self._name = State.OFFLINE, "", ""
        self._models: list[int] = []
        self._limits_read: set[str] = set()
        self._bms_limits: set[int] = set()  # kept here, as it must outlast a connection
        self._measurement: dict[str, Any] | None = None

        will = Message(self._topic("bridge"), encode(self.status()), retain=True)
        self._link = link = Link(config.mqtt, will=will)
        link.subscribe(self._topic("setpoint"), self._on_setpoint)
        link.on_connect.append(self._publish_status)
        link.on_disconnect.append(self._lease.cancel)
        link.on_disconnect.append(self._answered.set)

    def status(self) -> dict[str, Any]:
        return {"state": self._state, "reason": self._reason, "device": self._name}

    def report(self) -> dict[str, Any]:
        return self.status() | {"models": self._models, "measurement": self._measurement}

    def fall_silent(self, for_s: float) -> None:
        """Neither reads nor writes for this long, and then only reads. 0 ends that."""
        self._silent_until_s = time.monotonic() + for_s
        if self.actuator:
            self.actuator.mute(for_s > 0)

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    async def run(self, stop: asyncio.Event) -> None:
        """Runs until `stop` is set, and hands the battery back however it ends."""
        connection = asyncio.create_task(self._link.run())
        passes = asyncio.create_task(self._keep_polling())
        stopping = asyncio.create_task(stop.wait())
        tasks = (connection, passes, stopping)
        notify("READY=1")
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            notify("STOPPING=1")
            await end(passes, stopping)
            is_safe = await self.release()
            stopped = self.status() | {"state": State.OFFLINE, "reason": "stopped"}
            self._link.publish(self._topic("bridge"), encode(stopped), retain=True)
            await self._link.flush()
            await end(connection)
        if not is_safe:
            revert_s = self._settings.revert_s
            fate = f"its revert timer should within {revert_s} s" if revert_s else "start the bridge again"
            raise UserError(f"could not hand the battery at {self._address} back; {fate}")

    async def _keep_polling(self) -> None:
        while True:
            notify("WATCHDOG=1")
            next_poll_s = time.monotonic() + self._settings.poll_s
            try:
                async with asyncio.timeout(LONGEST_PASS_S):
                    if time.monotonic() >= self._silent_until_s:
                        await self._pass(next_poll_s)
            except (ModbusFault, TimeoutError) as fault:
                self._disconnect()
                hint = "check [bridge], and that Modbus TCP is switched on"
                self._announce(State.UNREACHABLE, f"{self._address}: {str(fault) or 'too slow'}; {hint}")
                next_poll_s = time.monotonic() + RECONNECT_AFTER_S
            await asyncio.sleep(next_poll_s - time.monotonic())

    async def _pass(self, next_poll_s: float) -> None:
        device = self.driver.device or await self._connect()
        readings = await device.poll(self._bms_limits)
        self._answered.clear()
        self._publish_measurement(readings)
        if readings.grid_available is not False:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(next_poll_s - time.monotonic(), self._settings.poll_s / 2)):
                    await self._answered.wait()
        await self._act(device, readings)

    async def _connect(self) -> SunSpecDevice:
        await self._modbus.connect()
        device = await SunSpecDevice.find(self._modbus, self._settings, self._clock)
        self._name, self._models = str(device.identity), [model.id for model in device.chain]
        device.storage_block = await read_block(self._modbus, device.storage)
        self.driver.device = device
        if self.actuator:
            await self.actuator.step()  # what is owed is handed back before anything else
        return device

    def _disconnect(self) -> None:
        self._modbus.close()
        self._lease.cancel()
        self.driver.device = None
        self.driver.on_break()
        if self.actuator:
            self.actuator.withdraw("the connection was lost")

    async def _act(self, device: SunSpecDevice, readings: Readings) -> None:
        hindrance = obstacle(device.storage_block, self._settings.revert_s) or device.meter_problem
        if hindrance or readings.grid_available is False:
            self._lease.cancel()
        setpoint = self._lease.setpoint(self._clock())
        if self.actuator is None:
            order = "no setpoint" if setpoint is None else f"would command {setpoint.battery_w:.0f} W"
            log.info("%s; %s", _describe(readings), order)
        else:
            await self._actuate(self.actuator, setpoint, readings)
            hindrance = hindrance or self.actuator.fault
        if not hindrance and setpoint is None and readings.missing:
            hindrance = f"the device does not show {' or '.join(readings.missing)}"

        if hindrance:
            self._announce(State.MONITOR, hindrance)
        elif self.actuator is None:
            self._announce(State.DRY_RUN, "nothing is written to the device")
        elif self.actuator.command is not None:
            self._announce(State.CONTROL, "following the controller")
        elif not self.actuator.is_free:
            self._announce(State.MONITOR, self.actuator.reason)
        elif readings.grid_available is False:
            self._announce(State.OWN_CONTROL, "the grid is lost")
        else:
            reason = "no valid setpoint" if self._link.is_connected else "no MQTT broker"
            self._announce(State.OWN_CONTROL, reason)

    async def _actuate(self, actuator: Actuator, setpoint: Setpoint | None, readings: Readings) -> None:
        """The controller sees the same readings, and judges whether the battery follows."""
        actuator.hears(not readings.missing)
        if setpoint is None:
            actuator.withdraw("no valid setpoint")
        elif not readings.missing:
            net_load_w = (readings.grid_w or 0.0) + (readings.battery_w or 0.0)
            reading = Reading(setpoint.time, self._settings.poll_s, readings.soc_pct or 0.0, net_load_w)
            actuator.submit(_within(setpoint, self._limits), reading, self._limits)
        await actuator.step()
        if actuator.fault and actuator.command is not None:
            actuator.recover()

    async def release(self) -> bool:
        """Hands back for good, and says whether the battery is known to be free of our commands."""
        if self.actuator is None:
            return True
        self.actuator.withdraw("the bridge is stopping")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(HAND_BACK_WITHIN_S):
                for _ in range(2):  # the second on a new connection
                    with contextlib.suppress(ModbusFault):
                        if self.driver.device is None:
                            await self._connect()
                        if await self.actuator.close(HAND_BACK_WITHIN_S / 3):
                            break
                    self._disconnect()
        self._modbus.close()
        return not self.actuator.may_be_forced

    def _on_setpoint(self, message: Message) -> None:
        try:
            self._lease.grant(parse_setpoint(message), self._clock())
        except Dropped as dropped:
            log.warning("dropped a setpoint: %s", dropped)
        else:
            self._answered.set()

    def _publish_measurement(self, readings: Readings) -> None:
        time_s, missing = round(time.time(), 3), readings.missing
        # A limit that was read before goes out as null, which tells the controller that it is lost.
        self._limits_read |= {key for key in GUARDS if getattr(readings, key) is not None}
        named = {*missing, *self._limits_read}
        shown = {key: value for key, value in readings._asdict().items() if value is not None or key in named}
        self._measurement = {"time": time_s} | shown
        if not missing:
            self._lease.note_measurement(time_s, self._clock())
        self._link.publish(self._topic("measurement"), encode(self._measurement))

    def _announce(self, state: State, reason: str) -> None:
        if (state, reason) != (self._state, self._reason):
            self._state, self._reason = state, reason
            is_trouble = state in (State.MONITOR, State.UNREACHABLE)
            log.log(logging.WARNING if is_trouble else logging.INFO, f"{state}: %s", reason)
            self._publish_status()

    def _publish_status(self) -> None:
        self._link.publish(self._topic("bridge"), encode(self.status()), retain=True)

    def _topic(self, name: str) -> str:
        return topic(self._config.site.id, name)


def _describe(readings: Readings) -> str:
    return ", ".join(f"{key} {value}" for key, value in readings._asdict().items() if value is not None)


def _within(setpoint: Setpoint, limits: Limits) -> Setpoint:
    powers_w = {key: getattr(setpoint, key) for key in ("battery_w", "min_battery_w", "max_battery_w")}
    low_w, high_w = -limits.max_charge_w, limits.max_discharge_w
    clamped: dict[str, Any] = {key: clamp(w, low_w, high_w) for key, w in powers_w.items() if w is not None}
    return setpoint._replace(**clamped)
