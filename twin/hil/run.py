"""Plays scenarios and says how each went."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Config
from controller.errors import UserError
from twin.hil.faulty_site import STEP_S
from twin.hil.judge import unmet
from twin.hil.rig import Failure, Rig
from twin.hil.scenario import Scenario, Step
from twin.hil.stage import OWN_CONTROLLER, attached_stage, obstacle, own_stage

START_APART_S = 1.0  # starting is what costs CPU


class Setup(NamedTuple):
    attached: Config | None = None
    controller: Sequence[str] = OWN_CONTROLLER
    jobs: int = 6
    slack: float = 1.0  # multiplies every deadline


class StepTime(NamedTuple):
    name: str
    kind: str
    took_s: float
    allowed_s: float


@dataclass
class Verdict:
    name: str
    skipped: str = ""
    failures: list[str] = field(default_factory=list)
    limits_kept: bool | None = None
    steps: list[StepTime] = field(default_factory=list)
    duration_s: float = 0.0
    log: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not (self.skipped or self.failures)

    def longest_s(self, kind: str) -> float | None:
        return max((step.took_s for step in self.steps if step.kind == kind), default=None)


async def play_all(
    scenarios: Sequence[Scenario], setup: Setup, on_verdict: Callable[[Verdict], None] = lambda _: None
) -> list[Verdict]:
    places, starting = asyncio.Semaphore(1 if setup.attached else setup.jobs), asyncio.Lock()

    async def in_turn(scenario: Scenario) -> Verdict:
        verdict = Verdict(scenario.name, skipped=obstacle(scenario, setup.attached))
        if not verdict.skipped:
            async with places:
                async with starting:
                    await asyncio.sleep(0 if setup.attached or scenario is scenarios[0] else START_APART_S)
                await _play(scenario, setup, verdict)
        on_verdict(verdict)
        return verdict

    tasks = [asyncio.create_task(in_turn(scenario)) for scenario in scenarios]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.wait(tasks)


async def _play(scenario: Scenario, setup: Setup, verdict: Verdict) -> None:
    started_s, attached = time.monotonic(), setup.attached
    async with (
        attached_stage(scenario, attached) if attached else own_stage(scenario, setup.controller) as stage
    ):
        rig, step = Rig(stage, scenario, setup.slack), None
        try:
            async with rig.running():
                for step in scenario.script.steps:
                    allowed_s = setup.slack * (step.within_s + scenario.extra_s)
                    took_s = await _play_step(rig, step, allowed_s)
                    verdict.steps.append(StepTime(step.name, step.kind, took_s, allowed_s))
        except Failure as failure:
            if attached and step is None:
                raise UserError(f"{failure}; start `cellward run` there with the same file") from None
            verdict.failures.append(f"{step.name if step else 'at the start'}: {failure}")
    verdict.failures += rig.watch.breaches.values()
    verdict.limits_kept = not rig.watch.breaches
    verdict.duration_s, verdict.log = round(time.monotonic() - started_s, 1), list(stage.log)


async def _play_step(rig: Rig, step: Step, allowed_s: float) -> float:
    """How long it took until the expectation was met for good, by the site's clock."""
    at_start, ticks, unmet_ticks = rig.seen, 0, 0
    await rig.begin(step)
    while (ticks - unmet_ticks) * STEP_S < step.hold_s + STEP_S / 2:
        await rig.tick()
        ticks += 1
        if step.always and (problem := unmet(step.always, rig.seen, at_start)):
            raise Failure(f"after {ticks * STEP_S:.1f} s {problem}")
        if problem := unmet(step.expect, rig.seen, at_start):
            unmet_ticks = ticks
            if ticks * STEP_S > allowed_s + STEP_S / 2:
                raise Failure(f"after {ticks * STEP_S:.1f} s {problem}")
    return round(unmet_ticks * STEP_S, 1)
