"""What the exercise found. It holds no address, login or token, so it can go into a bug report."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from controller import __version__


class Step(NamedTuple):
    name: str
    verdict: Literal["ok", "note", "fail"]
    detail: str


class Sample(NamedTuple):
    time_s: float
    soc_pct: float
    command_w: float | None  # what the device has taken
    battery_w: float  # NaN where it is not measured, as is the next
    grid_w: float
    generation_w: float
    is_free: bool  # the hand-back has gone through

    @property
    def demand_w(self) -> float:
        """What self-consumption would have the battery do."""
        return self.grid_w + self.battery_w


@dataclass
class ExerciseReport:
    kind: str
    profiles: list[str]
    steps: list[Step] = field(default_factory=list)
    power_w: float | None = None
    delay_s: float | None = None
    ramp_w_per_s: float | None = None  # None also where it is faster than the readings show
    timer_s: float | None = None  # as the profile has it
    timer_ends_command: bool | None = None
    power_loss: str = ""  # what would happen if this machine lost power
    is_handed_back: bool = False
    samples: list[Sample] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return self.is_handed_back and all(step.verdict != "fail" for step in self.steps)

    def as_json(self) -> dict[str, Any]:
        start_s = self.samples[0].time_s if self.samples else 0.0
        samples = [sample._replace(time_s=round(sample.time_s - start_s, 1)) for sample in self.samples]
        return {"ok": self.ok, "version": __version__, **asdict(self)} | {
            "steps": [step._asdict() for step in self.steps],
            "samples": [sample._asdict() for sample in samples],
        }
