"""The one actuator: it alone writes to a device, and its state is what the device did.

`submit` takes a setpoint and never waits. `step`, which `run` repeats, does the I/O that is due.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from enum import StrEnum
from typing import Any

from transitions import Machine

from controller.control.limits import Limits
from controller.control.machine import StateChange
from controller.control.snapshot import Reading, Setpoint
from controller.devices.choice import POWERS, choose_command, paced
from controller.devices.command import Command
from controller.devices.device import Clock
from controller.devices.journal import Journal
from controller.devices.obedience import Obedience
from controller.devices.transport import DeviceError, Driver, Refusal
from controller.devices.writer import Writer
from controller.units import HOUR_S

log = logging.getLogger(__name__)

STEP_EVERY_S = 0.5
LONGEST_STEP_S = 45.0
RETRY_S = 1.0
SEND_WITHIN_S = 15.0
PROVE_GUARD_EVERY_S = 30.0
VERIFY_EVERY_S = 60.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 60.0, HOUR_S
REPEAT_RELEASE_EVERY_S = 5.0
LATE_WRITE_S = 30.0  # a write that seemed lost may yet take effect
UNHEARD_RELEASE_S = 300.0  # longer than a device can be away unnoticed


class State(StrEnum):
    RELEASED = "released"
    ARMING = "arming"
    COMMANDING = "commanding"
    RELEASING = "releasing"
    FAULT = "fault"  # handed back, and waiting before the next try


# Trigger, sources, destination. Only a hand-back that succeeded leads to a state that trusts the device.
TRANSITIONS: list[Any] = [
    ["arm", [State.RELEASED, State.FAULT], State.ARMING],
    ["confirm", State.ARMING, State.COMMANDING],
    ["release", [State.RELEASED, State.ARMING, State.COMMANDING, State.FAULT], State.RELEASING],
    ["rest", [State.RELEASING, State.FAULT], State.RELEASED],
    ["pause", State.RELEASING, State.FAULT],
]


class Actuator:
    def __init__(
        self,
        driver: Driver,
        journal: Journal,
        follow_within_s: float,
        clock: Clock,
        on_change: Callable[[StateChange], None] = lambda _: None,
    ) -> None:
        self._driver, self._journal, self._clock, self._on_change = driver, journal, clock, on_change
        self._writer = Writer(driver, journal)
        self.obedience = Obedience(follow_within_s)
        self._follow_within_s = follow_within_s
        self.state, self.reason = State.RELEASING, "nobody knows how the last run ended"
        self._machine = Machine(
            self, states=State, transitions=TRANSITIONS, initial=self.state, auto_transitions=False
        )
        self.command: Command | None = None  # the last that the device took
        self.fault_cause = ""
        self._wanted: Command | None = None
        self._why_not = "no setpoint has come yet"
        self._is_heard = self._was_heard = self._has_control = self._is_broken = False
        self._missed_release = False  # it went out while the device was silent
        self._lease_end_s = self._pause_end_s = self._retry_s = self._faulted_s = -math.inf
        self._changed_s = self._reversed_s = self._written_s = self._proven_s = self._released_s = -math.inf
        self._watch_end_s = self._failing_since_s = math.inf
        self._direction, self._pause_s = 0.0, 0.0
        self._is_muted = False
        self._news = asyncio.Event()
        self._one_at_a_time = asyncio.Lock()
        driver.on_break = self._on_break

    @property
    def command_w(self) -> float | None:
        return None if self.command is None else self.command.battery_w

    @property
    def fault(self) -> str:
        """What is wrong and what has been done about it, or nothing."""
        if self.fault_cause and self.state is State.FAULT:
            return f"{self.fault_cause} (handed back; the next try is after {self._pause_s:.0f} s)"
        if self.fault_cause and self.state is State.RELEASING and self.may_be_forced:
            return f"{self.fault_cause} (not handed back yet, so it may still be following the last command)"
        return self.fault_cause

    @property
    def is_free(self) -> bool:
        """Whether the hand-back has gone through."""
        return self.state in (State.RELEASED, State.FAULT)

    @property
    def _is_in_control(self) -> bool:
        return self.state in (State.ARMING, State.COMMANDING)

    @property
    def may_be_forced(self) -> bool:
        """By a command of this run or, as far as the journal knows, of an earlier one."""
        return self._journal.is_forced and not self.is_free

    def submit(self, setpoint: Setpoint, reading: Reading, limits: Limits) -> None:
        if self._is_muted:
            return
        now_s, driver = self._clock(), self._driver
        wanted = choose_command(setpoint, reading, limits, driver.capabilities)
        self._lease_end_s = now_s + setpoint.valid_s
        driver.answer(setpoint if now_s >= self._pause_end_s else setpoint.handed_back())
        if wanted is None:
            self.withdraw("its own control does what is wanted")
        elif wanted != self._wanted:
            self._wanted = wanted
            if not (driver.keeps_a_lease and self.state is State.COMMANDING):
                self._news.set()
        if driver.keeps_a_lease and self.state is State.COMMANDING and wanted:
            self.command = wanted  # the answer was the write

    def supervise(self, reading: Reading, is_throttled: bool, limits: Limits, age_s: float = 0.0) -> None:
        """Takes each reading as it was measured, after the setpoint that answers it.

        `age_s` is the time since the device reported its `battery_w`.
        """
        now_s = self._clock()
        if self.state is State.COMMANDING and (command := self._paced(now_s)):
            if cause := self.obedience.judge(command, reading, is_throttled, limits, now_s, age_s):
                self._fail(cause)
            elif self.obedience.followed_s >= self._follow_within_s / 3:
                self.recover()
        else:
            self.supervise_hand_back(reading, age_s)

    def supervise_hand_back(self, reading: Reading, age_s: float) -> None:
        """Also takes the readings that get no setpoint, as in a pause."""
        now_s = self._clock()
        if self.state is State.RELEASED and (cause := self.obedience.judge_hand_back(reading, now_s, age_s)):
            self._fail(cause)

    def withdraw(self, why: str, answer: Setpoint | None = None) -> None:
        """Hands the battery back until the next setpoint."""
        if answer is not None and not self._is_muted:
            self._driver.answer(answer)
        if self._wanted is not None:
            self._news.set()
        self._wanted, self._why_not = None, why

    def mute(self, is_muted: bool) -> None:
        """Writes nothing meanwhile, as after a power loss, so that the device's own timer can be seen."""
        self._is_muted = is_muted

    def hears(self, is_heard: bool) -> None:
        """Whether the device gives plausible readings."""
        if is_heard and not self._is_heard and self._missed_release and self.state is not State.RELEASING:
            self._fire("release", "the device was silent, and may have missed the hand-back")
        if is_heard and not self._is_heard:
            self._news.set()
        self._is_heard, self._was_heard = is_heard, self._was_heard or is_heard

    async def run(self, may_write: Callable[[], bool] = lambda: True) -> None:
        while True:
            self._news.clear()
            if may_write():
                await self.step()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(STEP_EVERY_S):
                    await self._news.wait()

    async def step(self) -> None:
        if self._is_muted:
            return
        async with self._one_at_a_time:
            if self._clock() >= self._lease_end_s and self._wanted:
                self.withdraw("the setpoint was not renewed in time")
            for work in (self._release, self._command, self._release, self._watch_release):
                try:
                    async with asyncio.timeout(LONGEST_STEP_S):
                        await work(self._clock())
                except (DeviceError, TimeoutError) as error:
                    self._on_error(error)
                except Exception as error:
                    log.exception("fault in the device's driver")
                    self._on_error(Refusal(f"internal fault ({type(error).__name__})"))

    async def close(self, within_s: float) -> bool:
        """The last hand-back, once `run` has ended. Says whether the battery is known to be free."""
        self.mute(False)
        self.withdraw("Cellward is stopping")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                while True:
                    self._retry_s = -math.inf
                    await self.step()
                    if not self.may_be_forced:
                        break
                    await asyncio.sleep(STEP_EVERY_S / 2)
                if self.state is not State.RELEASING and not self._missed_release:
                    await self._writer.forget_owner()
                await self._driver.disarm()
        return not self.may_be_forced

    async def stand_by(self) -> None:
        """Another controller writes now, so neither our guard nor our hand-back may disturb it."""
        async with self._one_at_a_time:
            if self.state is not State.RELEASING:
                self._fire("release", "another controller commands this site")
            self._wanted, self._has_control, self._proven_s = None, False, -math.inf
            await self._driver.disarm()
            await self._writer.doubt()

    async def _command(self, now_s: float) -> None:
        if self.state is State.FAULT and now_s >= self._pause_end_s and self._wanted is None:
            self._fire("rest", self._why_not)
        if self.state is State.RELEASED and self._wanted is None and not self.obedience.seems_left_forced:
            self.recover()  # it is free, and nothing is asked of it
        if self.state is State.RELEASING or now_s < max(self._pause_end_s, self._retry_s):
            return
        if not self._is_heard or (command := self._paced(now_s)) is None:
            return
        if self.is_free:
            self._fire("arm", "taking control")
        await self._arm(now_s)
        if self._wanted is None or not self._is_in_control:  # things changed meanwhile
            return
        await self._write(command, now_s)
        self._failing_since_s = math.inf
        if self.state is State.ARMING:
            self.obedience.reset()
            self._fire("confirm", "the device took the command")

    async def _arm(self, now_s: float) -> None:
        """No command goes out unless the guard is proven and the owner's settings are safe."""
        if self._is_broken:
            self._is_broken, self._proven_s, self._written_s = False, -math.inf, -math.inf
            await self._writer.doubt()
        if now_s - self._proven_s >= PROVE_GUARD_EVERY_S:
            try:
                await self._driver.arm()
            except DeviceError:
                if self.state is State.COMMANDING:
                    self._fire("release", "nothing would hand the battery back after a crash")
                raise
            self._proven_s = now_s
        if not self._has_control:
            await self._writer.take_over()
            self._has_control, self._missed_release = True, False

    async def _write(self, command: Command, now_s: float) -> None:
        owner, standing, renew_s = self._writer.owner, self.command, self._driver.capabilities.renew_s
        writes = self._driver.command_writes
        is_change = standing is None or (
            command != standing and writes(command, owner) != writes(standing, owner)
        )
        if is_change or now_s - self._written_s >= (VERIFY_EVERY_S if renew_s is None else renew_s):
            is_check = not is_change and renew_s is None and self._written_s > -math.inf
            self._written_s = -math.inf  # so that all of it is written again if this fails half way
            await self._writer.command(command, only_if_lost=is_check)
            self._written_s = now_s
        if is_change:
            self._changed_s = now_s
        if command.action in POWERS and command.battery_w * self._direction <= 0 < abs(command.battery_w):
            self._direction, self._reversed_s = math.copysign(1, command.battery_w), now_s
        if self._is_in_control:
            self.command = command

    def _paced(self, now_s: float) -> Command | None:
        wanted, driver = self._wanted, self._driver
        is_reversal = wanted is not None and wanted.battery_w * self._direction < 0
        reversed_ago_s = now_s - self._reversed_s if is_reversal else math.inf
        return paced(wanted, self.command, now_s - self._changed_s, reversed_ago_s, driver.capabilities)

    async def _release(self, now_s: float) -> None:
        if self._wanted is None and self._is_in_control:
            self._retry_s = -math.inf
            self._fire("release", self._why_not)
        # A wrong profile must not write to a device, so only a known command is undone unseen.
        may_write = self._was_heard or self._journal.is_forced or self._driver.releases_at_start
        if self.state is not State.RELEASING or not may_write or now_s < self._retry_s:
            return
        if self._is_broken or (self._missed_release and self._is_heard):
            self._is_broken = False
            await self._writer.doubt()
        await self._writer.release()
        was_forced, self._has_control = self._journal.is_forced, False
        self._missed_release = self._driver.is_unconfirmed and was_forced and not self._is_heard
        watch_s = UNHEARD_RELEASE_S if self._driver.is_unconfirmed else LATE_WRITE_S
        self._released_s, self._watch_end_s = now_s, now_s + watch_s if was_forced else math.inf
        if now_s < self._pause_end_s:
            self._fire("pause", f"waiting {self._pause_s:.0f} s before the next try")
        else:
            self._failing_since_s = self._failing_since_s if self._wanted else math.inf
            self._fire("rest", self._why_not)

    async def _watch_release(self, now_s: float) -> None:
        if not self.is_free or self._watch_end_s == math.inf:
            return
        if now_s - self._released_s >= REPEAT_RELEASE_EVERY_S:
            self._released_s = now_s
            await self._writer.repeat_release()
            if now_s >= self._watch_end_s and not self._missed_release:
                self._watch_end_s = math.inf
                await self._writer.forget_owner()

    def _on_break(self) -> None:
        self._is_broken |= self._has_control
        self._proven_s = -math.inf
        self._news.set()

    def _on_error(self, error: Exception) -> None:
        now_s, cause = self._clock(), str(error) or "the device is too slow"
        self._retry_s, self._failing_since_s = now_s + RETRY_S, min(self._failing_since_s, now_s)
        is_spent = now_s - self._failing_since_s >= min(SEND_WITHIN_S, self._follow_within_s)
        if self.is_free:
            self._fire("release", f"the hand-back cannot be checked: {cause}")
        elif self.state is State.RELEASING and not self._wanted:
            self.reason = f"cannot hand the battery back: {cause}"
            if is_spent and self._journal.is_forced:
                self._note_fault(self.reason)
        elif now_s >= self._pause_end_s and (is_spent or isinstance(error, Refusal)):
            self._fail(f"the command cannot be sent: {cause}")

    def _fail(self, cause: str) -> None:
        """Hands back, and tries again after a pause that doubles with each fault in a row."""
        now_s = self._clock()
        is_in_a_row = now_s - self._faulted_s < self._pause_s + HOUR_S
        first_s = min(FIRST_PAUSE_S, self._follow_within_s)
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S) if is_in_a_row else first_s
        self._faulted_s, self._pause_end_s = now_s, now_s + self._pause_s
        self._retry_s, self._failing_since_s = -math.inf, math.inf
        self._note_fault(cause)
        if self.state is not State.RELEASING:
            self._fire("release", cause)
        self._news.set()

    def _note_fault(self, cause: str) -> None:
        if cause != self.fault_cause:
            log.warning("%s", cause)
        self.fault_cause = cause

    def recover(self) -> None:
        if self.fault_cause:
            log.info("the fault is over: %s", self.fault_cause)
        self.fault_cause = ""

    def _fire(self, trigger: str, reason: str) -> None:
        source = self.state
        self._machine.dispatch(trigger)
        self.reason = reason
        if self.command is not None and self.state is not State.COMMANDING:
            self.obedience.note_hand_back(self.command)
            self.command = None
        self._on_change(StateChange("actuator", source.value, self.state.value, reason))
