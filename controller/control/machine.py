"""The state machine: a supervisor and, under it, battery state, day phase and power balance."""

import math
from collections.abc import Callable
from enum import IntEnum, StrEnum
from typing import Generic, NamedTuple, TypeVar

from transitions import Machine

from controller.control.cycle import Assessment, Memory, act, act_manually, assess, power_range
from controller.control.directive import Directive
from controller.control.limits import Limits, floor_pct
from controller.control.snapshot import PowerRange, Reading
from controller.control.states import BatteryState, DayPhase, PowerBalance

RegionState = TypeVar("RegionState", bound=IntEnum)


class Mode(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    MANUAL = "manual"
    FAILSAFE = "failsafe"
    STOPPING = "stopping"


# Trigger, sources, destination. Nothing leads out of `stopping`.
SUPERVISOR = [
    ["run", [Mode.STARTING, Mode.MANUAL, Mode.FAILSAFE], Mode.RUNNING],
    ["override", [Mode.STARTING, Mode.RUNNING, Mode.FAILSAFE], Mode.MANUAL],
    ["fail", [Mode.STARTING, Mode.RUNNING, Mode.MANUAL], Mode.FAILSAFE],
    ["stop", [Mode.STARTING, Mode.RUNNING, Mode.MANUAL, Mode.FAILSAFE], Mode.STOPPING],
]

BALANCE_REASONS = {
    PowerBalance.IMPORT: "the grid covers {0:.0f} W of demand while the battery holds at {1:.1f} %",
    PowerBalance.EXPORT: "{0:.0f} W of surplus is not stored, and the battery holds at {1:.1f} %",
    PowerBalance.LOCAL_DISCHARGE: "the battery serves {0:.0f} W of demand from {1:.1f} %",
    PowerBalance.LOCAL_CHARGE: "the battery stores {0:.0f} W of surplus at {1:.1f} %",
    PowerBalance.GRID_CHARGE: "SoC {1:.1f} % is below {2:.0f} %, so the grid charges the battery",
    PowerBalance.BATTERY_EXPORT: "SoC {1:.1f} % is above the plan's {3:.0f} %, so the battery exports",
}


class StateChange(NamedTuple):
    region: str
    source: str
    state: str
    reason: str


class Region(Generic[RegionState]):
    """One of the parallel regions. Its guard may name any state, so each can follow each."""

    def __init__(self, name: str, initial: RegionState, on_change: Callable[[StateChange], None]) -> None:
        self._name, self._on_change = name, on_change
        self.state = initial
        self._machine = Machine(self, states=type(initial), initial=initial)
        self.reason = ""

    @property
    def label(self) -> str:
        return self.state.name.lower()

    def follow(self, proposed: int, reason: Callable[[], str]) -> None:
        if proposed != self.state:
            source = self.label
            self._machine.dispatch(f"to_{type(self.state)(proposed).name}")
            self.reason = reason()
            self._on_change(StateChange(self._name, source, self.label, self.reason))


class StateMachine:
    def __init__(self, on_change: Callable[[StateChange], None]) -> None:
        self._on_change = on_change
        self.mode = Mode.STARTING
        self.reason = "waiting for the first measurement"
        self._supervisor = Machine(
            self,
            states=Mode,
            transitions=SUPERVISOR,
            initial=self.mode,
            model_attribute="mode",
            auto_transitions=False,
        )
        self.battery = Region("battery_state", BatteryState.OPERATIONAL, on_change)
        self.phase = Region("day_phase", DayPhase.UNPRICED, on_change)
        self.balance = Region("power_balance", PowerBalance.IMPORT, on_change)
        self.memory = Memory()
        self.assessment: Assessment | None = None
        self._floor_pct = 0.0

    def fire(self, trigger: str, reason: str) -> bool:
        """Fires a supervisor trigger, and says whether the mode changed."""
        source = self.mode
        if trigger not in self._supervisor.get_triggers(source):
            return False
        self._supervisor.dispatch(trigger)
        self.reason = reason
        if self.mode is Mode.FAILSAFE:
            # The device was on its own, and a fault may have left the rest half written.
            kept = self.memory
            kept.delay.step_at_s = math.nan
            self.memory = Memory(
                quarters=kept.quarters, delay=kept.delay, guards=kept.guards, trust=kept.trust
            )
        self._on_change(StateChange("supervisor", source.value, self.mode.value, reason))
        return True

    def decide(
        self, reading: Reading, directive: Directive, phase: DayPhase, limits: Limits, manual_w: float | None
    ) -> PowerRange | None:
        """Moves the regions and answers from their states. None leaves the battery to its own control."""
        if self.mode not in (Mode.RUNNING, Mode.MANUAL):
            return None
        self.assessment = assessment = assess(self.memory, reading, directive, limits)
        self._floor_pct = limits.soc_min_pct
        self.battery.follow(assessment.battery_state, lambda: _battery_reason(reading, limits))
        self.phase.follow(phase, lambda: _phase_reason(phase))
        if self.mode is Mode.MANUAL:
            return act_manually(self.memory, assessment, manual_w, limits)
        self.balance.follow(assessment.balance, self.balance_reason)
        act(self.memory, assessment, self.battery.state, self.balance.state, limits)
        return power_range(self.memory, assessment, limits)

    def balance_reason(self) -> str:
        if self.assessment is None:
            return ""
        reading, directive = self.assessment.reading, self.assessment.directive
        return BALANCE_REASONS[self.balance.state].format(
            abs(reading.net_load_w - directive.grid_target_w),
            reading.soc_pct,
            max(directive.grid_charge_below_pct, self._floor_pct),
            directive.export_above_pct,
        )


def _battery_reason(reading: Reading, limits: Limits) -> str:
    window = f"{floor_pct(reading, limits):g}-{limits.soc_max_pct:g} %"
    return f"SoC is {reading.soc_pct:.1f} % and the window is {window}"


def _phase_reason(phase: DayPhase) -> str:
    if phase is DayPhase.UNPRICED:
        return "no price is known for this time"
    part, level = phase.name.lower().split("_")
    return f"it is {part} and the price is {level} against the day's mean"
