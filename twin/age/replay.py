"""Plays a SoC log through the controller's estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.ageing.estimator import AgeingState, Estimator, Health, Law, observe
from controller.ageing.learnt import LearntBattery
from controller.config import Config
from controller.series import Floats
from twin.age.log import SocLog, SocSamples
from twin.age.rate import rate_of_log_pct_s
from twin.compiler import compiled, is_disabled
from twin.engine.records import Mirror

COMPILED_FROM_ROWS = 300_000  # fewer are done sooner than the compiler
MOMENTS = 400
BLOCK_ROWS = 1_000_000


class Moment(NamedTuple):
    """A stretch of the log, for the plots."""

    time_s: float
    lowest_soc_pct: float
    highest_soc_pct: float
    health: Health


@dataclass(frozen=True)
class LogReplay:
    moments: list[Moment]
    notes: list[str]
    learnt: LearntBattery

    @property
    def health(self) -> Health:
        return self.moments[-1].health


def observe_all(
    states: Sequence[AgeingState],
    law: Law,
    time_s: Floats,
    soc_pct: Floats,
    battery_w: Floats,
    temp_c: Floats,
) -> None:
    state = states[0]
    for at in range(len(time_s)):
        observe(state, law, time_s[at], soc_pct[at], battery_w[at], temp_c[at])


def observe_series(estimator: Estimator, samples: SocSamples, is_compiled: bool) -> None:
    if is_compiled and not is_disabled():
        mirror: Any = Mirror(estimator.state)
        compiled(observe_all)(mirror.records, estimator.law, *samples)
        mirror.copy_back()
    else:
        observe_all([estimator.state], estimator.law, *(column.tolist() for column in samples))


def replay(
    config: Config,
    log: SocLog,
    on_progress: Callable[[float], None] = lambda share: None,
    moments: int = MOMENTS,
) -> LogReplay:
    estimator, notes, seen = Estimator(config), list(log.notes), []
    rate_pct_s = rate_of_log_pct_s(log.blocks(BLOCK_ROWS), estimator.law.max_rate_pct_s)
    if rate_pct_s > estimator.law.max_rate_pct_s:
        notes.append("SoC often moves faster than the battery's power allows; it is taken as it stands")
    estimator.law = estimator.law._replace(max_rate_pct_s=rate_pct_s)

    rows = len(log.soc_pct.values)
    block_rows = min(math.ceil(rows / moments), BLOCK_ROWS)
    for samples in log.blocks(block_rows):
        observe_series(estimator, samples, rows >= COMPILED_FROM_ROWS)
        time_s, soc_pct = samples.time_s, samples.soc_pct
        seen.append(Moment(time_s[-1], soc_pct.min(), soc_pct.max(), estimator.health()))
        on_progress(min(len(seen) * block_rows / rows, 1.0))

    state, noise_pct = estimator.state, estimator.state.noise.depth_pct
    if state.trust.glitches:
        notes.append(f"glitches in the SoC that were ignored: {state.trust.glitches:,}")
    if state.trust.recalibrations:
        notes.append(
            f"jumps in the SoC that were taken as corrections, not cycling: {state.trust.recalibrations:,}"
        )
    if noise_pct >= 0.01:
        notes.append(f"the SoC is noisy, so cycles of up to {noise_pct:.2g} % are not counted")
    if log.temp_c is None:
        notes.append(f"the log has no temperature, so {config.ageing.assumed_temp_c:g} °C is assumed")
    return LogReplay(seen, notes, estimator.measured())
