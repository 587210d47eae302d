"""The exercise, tick by tick: a generator that is sent each sample and yields the next order. No I/O."""

import math
from collections.abc import Callable, Generator
from statistics import median
from typing import Literal, TypeVar

from controller.control.limits import Limits
from controller.devices.command import Action, Capabilities
from controller.exercise.report import ExerciseReport, Sample, Step

Result = TypeVar("Result")
# A power, a hand-back, or to write nothing at all, as if this machine had lost power.
Order = float | Literal["release", "silence"]
Steps = Generator[Order, Sample, Result]

LOW_POWER_W, LOW_SHARE = 1000.0, 0.4
CLEAR_W = 200.0  # a smaller flow hides in the noise
STEADY_S = 5.0
LONGEST_TIMER_S = 330.0
TIMER_MARGIN_S = 20.0


def exercise_power_w(limits: Limits) -> float:
    return float(round(min(LOW_POWER_W, LOW_SHARE * min(limits.max_charge_w, limits.max_discharge_w)), -1))


class Script:
    def __init__(
        self,
        can: Capabilities,
        limits: Limits,
        patience_s: float,
        report: ExerciseReport,
        say: Callable[[str], None],
    ) -> None:
        self._can, self._limits, self._report, self._say = can, limits, report, say
        self._patience_s = patience_s
        self._power_w = report.power_w = exercise_power_w(limits)
        self._delays_s: list[float] = []
        self._working: list[float] = []  # the powers that it followed

    def play(self) -> Steps[None]:
        self._say("Watching the battery run by itself")
        own = yield from self._until("release", lambda sample: sample.is_free)
        if math.isnan(own[-1].battery_w):
            self._note("readings", "fail", "the device gives no battery_w, so nothing can show that it obeys")
            return
        if not own[-1].is_free:
            self._note(
                "hand-back", "fail", "the first hand-back did not go through, so nothing was commanded"
            )
            return
        if (yield from self._move("charge", -self._power_w)):
            yield from self._hold()
            if (yield from self._move("discharge", self._power_w)):
                yield from self._test_timer()
        self._report.delay_s = round(median(self._delays_s), 1) if self._delays_s else None
        yield from self._hand_back()

    def _until(
        self, order: Order, is_reached: Callable[[Sample], bool], within_s: float = 0.0
    ) -> Steps[list[Sample]]:
        """Keeps the order until the condition has held for a while, or patience is spent."""
        samples, reached_s = [(yield order)], math.inf
        end_s = samples[0].time_s + (within_s or self._patience_s + self._can.min_interval_s)
        while samples[-1].time_s < min(reached_s + STEADY_S, end_s + STEADY_S):
            samples.append((yield order))
            reached_s = min(reached_s, samples[-1].time_s) if is_reached(samples[-1]) else math.inf
        return samples

    def _move(self, name: str, wanted_w: float) -> Steps[bool]:
        """Says whether it is safe to go on, which it is not with a wrong sign."""
        limits, before = self._limits, self._report.samples[-1]
        if not (limits.can_grid_charge if wanted_w < 0 else limits.can_export):
            self._note(name, "note", f"this device cannot be told to {name}, so Cellward will not plan it")
            return True
        floor_pct = max(limits.soc_min_pct, limits.reserve_pct)
        if (limits.soc_max_pct - before.soc_pct if wanted_w < 0 else before.soc_pct - floor_pct) < 2:
            self._note(name, "note", f"not tried at {before.soc_pct:.0f} % SoC; try again nearer half full")
            return True
        if min(abs(before.demand_w - wanted_w), abs(before.battery_w - wanted_w)) < 0.4 * self._power_w:
            wanted_w /= 2.5 if abs(before.demand_w) > 0.8 * self._power_w else 0.8  # unlike its own control
        if not self._can.sets_rate:  # less than the load or the surplus would need no mode of its own
            wanted_w = -limits.max_charge_w if wanted_w < 0 else limits.max_discharge_w
        self._say(f"Telling the battery to {name} at {abs(wanted_w):.0f} W")

        def is_answered(sample: Sample) -> bool:
            is_shown = math.isnan(sample.grid_w) or abs(_supply_w(sample) - _supply_w(before)) > CLEAR_W
            told_w = sample.command_w or 0.0
            return is_shown and told_w * wanted_w > 0 and self._runs_at(abs(sample.battery_w), abs(told_w))

        samples = yield from self._until(wanted_w, is_answered)
        taken = [sample for sample in samples if (sample.command_w or 0.0) * wanted_w > 0]
        if not taken:
            is_sent = any(sample.command_w == 0 for sample in samples)
            detail = "a limit of the BMS, the grid or the temperature allows no power now"
            self._note(
                name, "note" if is_sent else "fail", detail if is_sent else "the command could not be sent"
            )
            return is_sent
        return self._judge(name, taken, before)

    def _judge(self, name: str, samples: list[Sample], before: Sample) -> bool:
        last = samples[-1]
        told_w = last.command_w or 0.0
        moved_w, supplied_w = last.battery_w - before.battery_w, _supply_w(last) - _supply_w(before)
        is_followed, is_reversed = (
            self._runs_at(last.battery_w, told_w),
            self._runs_at(-last.battery_w, told_w),
        )
        meter_agrees = not (supplied_w * moved_w > 0 and abs(supplied_w) > abs(moved_w) / 2)
        if is_reversed and abs(moved_w) > CLEAR_W:
            culprit = "the command, or both battery_w and grid_w, have" if meter_agrees else "battery_w has"
            self._note("signs", "fail", f"{culprit} the wrong sign: {_outcome(name, told_w, last)}")
            return False
        if not is_followed:
            hint = "allow remote control" + (" and charging from the grid" if told_w < 0 else "")
            self._note(
                name, "fail", f"{_outcome(name, told_w, last)}; {hint} on the device, and stop its schedules"
            )
            return True
        if abs(moved_w) < CLEAR_W and abs(last.grid_w) < CLEAR_W:
            self._note(name, "note", "nothing was shown, as its own control does the same just now")
            return True
        if not meter_agrees:
            self._note("signs", "fail", "grid_w has the wrong sign: it must be positive while importing")
            return False
        self._working.append(told_w)
        self._note(name, "ok", _outcome(name, told_w, last) + self._timing(samples, before))
        if len(self._working) == 1 and abs(supplied_w) > CLEAR_W:
            self._note("signs", "ok", "battery_w and grid_w both answer with the right sign")
        elif len(self._working) == 1:
            self._note(
                "signs", "note", "the meter did not show the step; check that grid_w is the whole site's"
            )
        return True

    def _timing(self, samples: list[Sample], before: Sample) -> str:
        """Dead time to a tenth of the step, and the slope from there to nine tenths."""
        step_w = samples[-1].battery_w - before.battery_w
        if abs(step_w) < CLEAR_W:
            return ""
        first, last = (
            next(s for s in samples if (s.battery_w - before.battery_w) / step_w >= share)
            for share in (0.1, 0.9)
        )
        sent_s = max(s.time_s for s in self._report.samples if s.time_s < samples[0].time_s)
        self._delays_s.append(first.time_s - sent_s)
        if last is first:
            return f", within {first.time_s - sent_s:.1f} s"
        # The last reading may have been at rest for most of its interval.
        last = max((s for s in samples if first.time_s < s.time_s < last.time_s), default=last)
        if last.battery_w == first.battery_w:
            return f", starting after {first.time_s - sent_s:.1f} s"
        ramp_w_per_s = round(abs(last.battery_w - first.battery_w) / (last.time_s - first.time_s))
        self._report.ramp_w_per_s = ramp_w_per_s
        return f", starting after {first.time_s - sent_s:.1f} s and ramping at {ramp_w_per_s} W/s"

    def _hold(self) -> Steps[None]:
        if not self._limits.can_hold:
            self._note("hold", "note", "this device cannot be told to hold")
            return
        self._say("Telling the battery to hold")
        samples = yield from self._until(0.0, lambda s: s.command_w == 0 and abs(s.battery_w) < CLEAR_W / 2)
        last = samples[-1]
        if last.command_w is None:
            self._note("hold", "note", "it was left to its own control, having no mode that stops it now")
        elif abs(last.battery_w) >= CLEAR_W / 2:
            self._note("hold", "fail", f"told to hold, the battery ran at {last.battery_w:.0f} W")
        elif self._can.follows_meter and not abs(last.demand_w) >= CLEAR_W:
            self._note("hold", "note", "the battery rested, but so little flowed that it would have anyway")
        else:
            self._note("hold", "ok", "told to hold, the battery rested")

    def _test_timer(self) -> Steps[None]:
        can, report = self._can, self._report
        actions = {True: Action.CHARGE, False: Action.DISCHARGE}
        timed = [
            w for w in self._working if any(map(can.is_timed, {actions[w < 0], Action.POWER, Action.WINDOW}))
        ]
        if can.timer_s is None or not timed:
            return
        if can.timer_s > LONGEST_TIMER_S:
            self._note("timer", "note", f"not tried, as it takes {can.timer_s / 60:.0f} minutes")
            return
        forced_w = max(timed, key=lambda power_w: abs(power_w - report.samples[-1].demand_w))
        samples = yield from self._until(forced_w, lambda sample: self._runs_at(sample.battery_w, forced_w))
        if not self._runs_at(samples[-1].battery_w, forced_w):
            self._note("timer", "note", "not tried, as the battery did not take up the command again")
            return
        self._say(f"Falling silent, to see the device's timer of {can.timer_s:.0f} s end the command")
        within_s = can.timer_s + TIMER_MARGIN_S + max(self._delays_s, default=0.0)
        silent = yield from self._until(
            "silence", lambda s: not self._runs_at(s.battery_w, forced_w), within_s
        )
        report.timer_ends_command = not self._runs_at(silent[-1].battery_w, forced_w)
        if report.timer_ends_command:
            ended_s = next(s.time_s for s in silent if not self._runs_at(s.battery_w, forced_w))
            after_s = ended_s - samples[-1].time_s
            self._note("timer", "ok", f"with nothing written, the command had ended after {after_s:.0f} s")
        else:
            detail = f"with nothing written, the command still stood after {within_s:.0f} s"
            self._note(
                "timer", "fail", f"{detail}; switch on the device's timeout, if it has a setting for it"
            )

    def _hand_back(self) -> Steps[None]:
        self._say("Handing the battery back")
        forced_w = self._report.samples[-1].command_w or 0.0

        def is_own(sample: Sample) -> bool:
            is_left = abs(sample.battery_w - forced_w) > CLEAR_W or abs(sample.grid_w) < CLEAR_W
            return sample.is_free and (is_left or not forced_w)

        last = (yield from self._until("release", is_own))[-1]
        if is_own(last):
            self._note("hand-back", "ok", f"on its own again, the battery runs at {last.battery_w:.0f} W")
        else:
            self._note(
                "hand-back", "fail", f"the battery stays at {last.battery_w:.0f} W; check it in its app"
            )

    def _runs_at(self, battery_w: float, told_w: float) -> bool:
        """Only the direction counts where a device picks its own rate."""
        if not self._can.sets_rate:
            return battery_w / told_w > 0.5
        return abs(battery_w - told_w) <= max(0.2 * abs(told_w), CLEAR_W / 2)

    def _note(self, name: str, verdict: Literal["ok", "note", "fail"], detail: str) -> None:
        self._report.steps.append(Step(name, verdict, detail))


def _supply_w(sample: Sample) -> float:
    """Grid and generation together, since throttled PV answers a step in the meter's place."""
    return sample.grid_w + sample.generation_w


def _outcome(name: str, told_w: float, sample: Sample) -> str:
    return f"told to {name} at {abs(told_w):.0f} W, the battery showed {sample.battery_w:.0f} W"


def after_a_power_loss(can: Capabilities, report: ExerciseReport) -> str:
    start = "If this machine lost power,"
    stays = (
        "the battery would keep its last command until Cellward is back, so set the device's own SoC limits"
    )
    if report.timer_ends_command:
        untimed = sorted(action.value for action in can.actions if not can.is_timed(action))
        but = (
            f" It does not end {', '.join(untimed)}, which would stay until Cellward is back."
            if untimed
            else ""
        )
        return f"{start} the device's own timer would end the command within {can.timer_s:.0f} s.{but}"
    if can.timer_s is not None and report.timer_ends_command is None:
        return (
            f"{start} the device's timer should end the command after {can.timer_s:.0f} s. That was not seen."
        )
    if can.guard:
        return (
            f"{start} {can.guard} would hand back, but only if that runs on another machine. If not, {stays}."
        )
    return f"{start} {stays}."
