"""One sample's way through the clock, the filters, the cycle counter and the capacity count."""

import math
from dataclasses import dataclass, field

from controller.ageing import swings
from controller.ageing.capacity import Capacity, add_swing, fit, follow_measurement
from controller.ageing.clock import LONGEST_PLAIN_STEP_S, Clock, is_plain, open_gap, set_back
from controller.ageing.jumps import Jumps, is_suspect, screen
from controller.ageing.law import Law
from controller.ageing.noise import (
    Noise,
    add_waiting,
    forget,
    is_real,
    is_rounding_step,
    score_step,
    waiting_cycle,
)
from controller.ageing.rainflow import Rainflow, has_cycle, pop_cycle, push, shift
from controller.ageing.usage import TEMP_C, Usage, bin_of, book_cycle, book_time, booked_fade_pct
from controller.kernel import clamp, kernel

# The calendar law is applied to the means over this long, which keeps it off the path of every step.
BATCH_S = 60.0
# A rounded reading stands still between steps. For up to this long, the battery is taken to be moving.
LONGEST_ROUNDED_STEP_S = 1200.0
DUST_PCT = 1e-6


@dataclass(slots=True)
class AgeingState:
    batch_s: float = 0.0
    batch_pct_s: float = 0.0
    batch_c_s: float = 0.0
    moving_s: float = 0.0
    moving_c_s: float = 0.0
    clock: Clock = field(default_factory=Clock)
    jumps: Jumps = field(default_factory=Jumps)
    swing: swings.Swing = field(default_factory=swings.Swing)
    noise: Noise = field(default_factory=Noise)
    rainflow: Rainflow = field(default_factory=Rainflow)
    usage: Usage = field(default_factory=Usage)
    capacity: Capacity = field(default_factory=Capacity)


@kernel
def observe(
    state: AgeingState, law: Law, time_s: float, soc_pct: float, battery_w: float, temp_c: float
) -> None:
    """One sample. `battery_w` is the mean since the sample before; it and `temp_c` may be NaN."""
    if not TEMP_C.low <= temp_c <= TEMP_C.high:
        temp_c = law.assumed_temp_c
    clock, jumps = state.clock, state.jumps
    passed_s = step_s = time_s - clock.time_s
    if not (0 < step_s <= LONGEST_PLAIN_STEP_S and 0 < soc_pct <= 100) or is_suspect(jumps, soc_pct):
        if not -DUST_PCT < soc_pct < 100 + DUST_PCT:
            return
        step_s, passed_s, soc_pct = _look_closer(state, law, step_s, clamp(soc_pct, 0.0, 100.0), temp_c)
    clock.time_s = time_s
    if step_s > 0:
        clock.unconfirmed_s = 0.0

    jumps.unchanged_s += step_s
    state.batch_s += step_s
    state.batch_pct_s += (jumps.soc_pct + soc_pct) / 2 * step_s
    state.batch_c_s += temp_c * step_s
    if soc_pct != jumps.soc_pct:
        _move(state, law, soc_pct, battery_w * step_s, passed_s, temp_c)
    else:
        state.usage.binned_idle_s[bin_of(soc_pct)] += step_s
    if state.batch_s >= BATCH_S:
        _book_batch(state, law)
    if state.swing.is_open or soc_pct >= swings.HIGH_PCT:
        _measure(state, law, soc_pct, _counted_pct(law, battery_w * step_s), step_s, temp_c)


@kernel
def _counted_pct(law: Law, discharged_j: float) -> float:
    return -discharged_j * (law.discharge_pct_j if discharged_j > 0 else law.charge_pct_j)


@kernel
def _look_closer(
    state: AgeingState, law: Law, step_s: float, soc_pct: float, temp_c: float
) -> tuple[float, float, float]:
    """The time to count now, the time in which the SoC may have moved, and the SoC to go by."""
    clock, jumps = state.clock, state.jumps
    passed_s, is_break = abs(step_s), not is_plain(clock, step_s)
    clock.step_s = step_s
    if math.isnan(jumps.soc_pct):
        jumps.soc_pct = soc_pct
        push(state.rainflow, soc_pct, state.moving_s, state.moving_c_s)
        return 0.0, 0.0, soc_pct
    if is_suspect(jumps, soc_pct):
        soc_pct, correction_pct = screen(jumps, soc_pct, passed_s, law.max_rate_pct_s, state.noise.depth_pct)
        if correction_pct != 0:
            shift(state.rainflow, jumps.doubted_pct)
            swings.correct(state.swing, correction_pct, jumps.doubted_pct)
            jumps.soc_pct = jumps.doubted_pct
    if not is_break:
        return step_s, passed_s, soc_pct
    if step_s > 0:
        if clock.gap_s > 0:
            book_gap(state.usage, law, clock)
        open_gap(clock, step_s, jumps.soc_pct, soc_pct, temp_c)
    elif step_s < 0:
        set_back(clock, -step_s)
    if passed_s > LONGEST_PLAIN_STEP_S:
        state.swing.is_open = False  # energy has flowed uncounted
    return 0.0, passed_s, soc_pct


@kernel
def model_fade_pct(state: AgeingState, law: Law) -> float:
    """The fade by the model alone, without the swings that are still open."""
    return booked_fade_pct(state.usage, law)


@kernel
def book_gap(usage: Usage, law: Law, clock: Clock) -> None:
    book_time(usage, law, clock.gap_s, clock.gap_soc_pct, clock.gap_temp_c)
    if clock.gap_is_idle:
        usage.binned_idle_s[bin_of(clock.gap_soc_pct)] += clock.gap_s


@kernel
def _move(
    state: AgeingState, law: Law, soc_pct: float, discharged_j: float, passed_s: float, temp_c: float
) -> None:
    jumps, noise, flow = state.jumps, state.noise, state.rainflow
    step_pct = soc_pct - jumps.soc_pct
    if step_pct * noise.last_step_pct < 0 or noise.score > 0:
        possible_pct = law.max_rate_pct_s * max(jumps.unchanged_s, passed_s)
        score_step(noise, step_pct, _counted_pct(law, discharged_j), possible_pct)
    noise.last_step_pct = step_pct
    noise.finest_step_pct = min(noise.finest_step_pct, abs(step_pct))
    moving_s = passed_s
    if jumps.unchanged_s > passed_s and is_rounding_step(noise, abs(step_pct)):
        moving_s = max(passed_s, min(jumps.unchanged_s, LONGEST_ROUNDED_STEP_S))
    jumps.soc_pct, jumps.unchanged_s = soc_pct, 0.0
    state.moving_s += moving_s
    state.moving_c_s += temp_c * moving_s

    push(flow, soc_pct, state.moving_s, state.moving_c_s)
    while has_cycle(flow):
        if add_waiting(noise, pop_cycle(flow)):
            book_waiting(state.usage, law, noise)
            noise.waiting_count = 0


@kernel
def book_waiting(usage: Usage, law: Law, noise: Noise) -> None:
    for at in range(noise.waiting_count):
        cycle = waiting_cycle(noise, at)
        if is_real(noise, cycle.depth_pct):
            book_cycle(usage, law, cycle)


@kernel
def _book_batch(state: AgeingState, law: Law) -> None:
    elapsed_s = state.batch_s
    book_time(state.usage, law, elapsed_s, state.batch_pct_s / elapsed_s, state.batch_c_s / elapsed_s)
    state.batch_s = state.batch_pct_s = state.batch_c_s = 0.0
    forget(state.noise, elapsed_s)
    follow_measurement(state.capacity, state.usage, law, elapsed_s)


@kernel
def _measure(
    state: AgeingState, law: Law, soc_pct: float, counted_pct: float, step_s: float, temp_c: float
) -> None:
    swing = state.swing
    # Binned fade is no running total that a measurement could be set against.
    if swings.follow(swing, soc_pct, counted_pct, step_s, temp_c) and not law.binned:
        kind = swings.credible_kind(swing)
        if kind >= 0:
            add_swing(state.capacity, state.usage, law, swing, kind)
            fit(state.capacity, law)
