"""One sample's way through the clock, the cycle counter and the counts of energy.

The SoC passes the same glitch filter as in control. A jump that gets through is a BMS that has recalibrated.
"""

import math
from dataclasses import dataclass, field

from controller.ageing import balance, swings, taper
from controller.ageing.balance import EnergyBalance
from controller.ageing.capacity import Capacity, add_swing
from controller.ageing.clock import LONGEST_PLAIN_STEP_S, SampleClock, is_plain, open_gap, set_back
from controller.ageing.law import Law
from controller.ageing.noise import (
    SocNoise,
    add_waiting,
    forget,
    is_real,
    is_rounding_step,
    score_step,
    waiting_cycle,
)
from controller.ageing.rainflow import Rainflow, has_cycle, pop_cycle, push, shift
from controller.ageing.taper import TaperRecord
from controller.ageing.usage import TEMP_C, Usage, bin_of, book_cycle, book_time, booked_fade_pct
from controller.control.trust import SocTrust, filter_soc
from controller.kernel import clamp, kernel

# The calendar law is applied to the means over this long, which keeps it off the path of every step.
BATCH_S = 60.0
# A rounded reading stands still between steps. For up to this long, the battery is taken to be moving.
LONGEST_ROUNDED_STEP_S = 1200.0
# Between sparse readings a recalibration passes for use, unless the power is far too low to explain it.
UNEXPLAINED_PCT, UNEXPLAINED_FACTOR = 5.0, 2.0
DUST_PCT = 1e-6


@dataclass(slots=True)
class AgeingState:
    soc_pct: float = math.nan
    unchanged_s: float = 0.0
    batch_s: float = 0.0
    batch_pct_s: float = 0.0
    batch_c_s: float = 0.0
    moving_s: float = 0.0
    moving_c_s: float = 0.0
    trust: SocTrust = field(default_factory=SocTrust)
    clock: SampleClock = field(default_factory=SampleClock)
    swing: swings.Swing = field(default_factory=swings.Swing)
    balance: EnergyBalance = field(default_factory=EnergyBalance)
    taper: TaperRecord = field(default_factory=TaperRecord)
    noise: SocNoise = field(default_factory=SocNoise)
    rainflow: Rainflow = field(default_factory=Rainflow)
    usage: Usage = field(default_factory=Usage)
    capacity: Capacity = field(default_factory=Capacity)


@kernel
def observe(
    state: AgeingState, law: Law, time_s: float, soc_pct: float, battery_w: float, temp_c: float
) -> None:
    """One sample. `battery_w` is the mean since the sample before; it and `temp_c` may be NaN."""
    if not -DUST_PCT < soc_pct < 100 + DUST_PCT:
        return
    trust = state.trust
    recalibrations = trust.recalibrations
    filter_soc(trust, time_s, clamp(soc_pct, 0.0, 100.0), law.max_rate_pct_s)
    if (
        trust.recalibrations > recalibrations
        and abs(trust.doubted_pct - state.soc_pct) > state.noise.depth_pct
    ):
        _recalibrate(state, trust.doubted_pct)
    soc_pct = trust.soc_pct
    if not TEMP_C.low <= temp_c <= TEMP_C.high:
        temp_c = law.assumed_temp_c
    clock = state.clock
    passed_s = step_s = time_s - clock.time_s
    if not 0 < step_s <= LONGEST_PLAIN_STEP_S:
        step_s, passed_s = _look_closer(state, law, step_s, soc_pct, temp_c)
    clock.time_s = time_s
    if step_s > 0:
        clock.unconfirmed_s = 0.0

    before_pct = state.soc_pct
    state.unchanged_s += step_s
    state.batch_s += step_s
    state.batch_pct_s += (before_pct + soc_pct) / 2 * step_s
    state.batch_c_s += temp_c * step_s
    if soc_pct != before_pct:
        _move(state, law, soc_pct, battery_w * step_s, passed_s, temp_c)
    else:
        state.usage.binned_idle_s[bin_of(soc_pct)] += step_s
    if state.batch_s >= BATCH_S:
        _book_batch(state, law)
    if math.isfinite(battery_w):
        _count_energy(state, law, before_pct, battery_w, step_s, temp_c)
    else:
        _lose_count(state)


@kernel
def _counted_pct(law: Law, discharged_j: float) -> float:
    return -discharged_j * (law.discharge_pct_j if discharged_j > 0 else law.charge_pct_j)


@kernel
def _look_closer(
    state: AgeingState, law: Law, step_s: float, soc_pct: float, temp_c: float
) -> tuple[float, float]:
    """The time to count now, and the time in which the SoC may have moved."""
    clock = state.clock
    passed_s, is_break = abs(step_s), not is_plain(clock, step_s)
    clock.step_s = step_s
    if math.isnan(state.soc_pct):
        state.soc_pct = soc_pct
        push(state.rainflow, soc_pct, state.moving_s, state.moving_c_s)
        return 0.0, 0.0
    if not is_break:
        return step_s, passed_s
    if step_s > 0:
        if clock.gap_s > 0:
            book_gap(state.usage, law, clock)
        open_gap(clock, step_s, state.soc_pct, soc_pct, temp_c)
    elif step_s < 0:
        set_back(clock, -step_s)
    if passed_s > LONGEST_PLAIN_STEP_S:
        _lose_count(state)
    return 0.0, passed_s


@kernel
def _recalibrate(state: AgeingState, soc_pct: float) -> None:
    """The open cycles move with the jump, so that it is no cycle."""
    shift(state.rainflow, soc_pct)
    swings.correct(state.swing, soc_pct - state.soc_pct, soc_pct)
    balance.interrupt(state.balance)
    state.soc_pct = soc_pct


@kernel
def model_fade_pct(state: AgeingState, law: Law) -> float:
    """The fade by the model alone, without the swings that are still open."""
    return booked_fade_pct(state.usage, law)


@kernel
def book_gap(usage: Usage, law: Law, clock: SampleClock) -> None:
    book_time(usage, law, clock.gap_s, clock.gap_soc_pct, clock.gap_temp_c)
    if clock.gap_is_idle:
        usage.binned_idle_s[bin_of(clock.gap_soc_pct)] += clock.gap_s


@kernel
def _move(
    state: AgeingState, law: Law, soc_pct: float, discharged_j: float, passed_s: float, temp_c: float
) -> None:
    noise, flow = state.noise, state.rainflow
    step_pct = soc_pct - state.soc_pct
    if step_pct * noise.last_step_pct < 0 or noise.score > 0:
        possible_pct = law.max_rate_pct_s * max(state.unchanged_s, passed_s)
        score_step(noise, step_pct, _counted_pct(law, discharged_j), possible_pct)
    noise.last_step_pct = step_pct
    noise.finest_step_pct = min(noise.finest_step_pct, abs(step_pct))
    moving_s = passed_s
    if state.unchanged_s > passed_s and is_rounding_step(noise, abs(step_pct)):
        moving_s = max(passed_s, min(state.unchanged_s, LONGEST_ROUNDED_STEP_S))
    state.soc_pct, state.unchanged_s = soc_pct, 0.0
    state.moving_s += moving_s
    state.moving_c_s += temp_c * moving_s

    push(flow, soc_pct, state.moving_s, state.moving_c_s)
    while has_cycle(flow):
        if add_waiting(noise, pop_cycle(flow)):
            book_waiting(state.usage, law, noise)
            noise.waiting_count = 0


@kernel
def book_waiting(usage: Usage, law: Law, noise: SocNoise) -> None:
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


@kernel
def _lose_count(state: AgeingState) -> None:
    """Energy has flowed uncounted."""
    state.swing.is_open = False
    balance.interrupt(state.balance)


@kernel
def _count_energy(
    state: AgeingState, law: Law, before_pct: float, battery_w: float, step_s: float, temp_c: float
) -> None:
    soc_pct, swing = state.soc_pct, state.swing
    edge_pct, counted_pct = soc_pct, _counted_pct(law, battery_w * step_s)
    if soc_pct != before_pct and is_rounding_step(state.noise, abs(soc_pct - before_pct)):
        edge_pct = (soc_pct + before_pct) / 2
    if abs(soc_pct - before_pct) > UNEXPLAINED_PCT + UNEXPLAINED_FACTOR * abs(counted_pct):
        balance.interrupt(state.balance)
    balance.add_step(state.balance, soc_pct, edge_pct, battery_w, step_s, law.charge_pct_j)
    taper.add_step(state.taper, before_pct, battery_w, step_s)
    # Binned fade is no running total that a measurement could be set against.
    is_followed = (swing.is_open or soc_pct >= swings.HIGH_PCT) and not law.binned
    if is_followed and swings.follow(swing, soc_pct, battery_w, counted_pct, step_s, temp_c):
        kind = swings.credible_kind(swing)
        if kind >= 0:
            add_swing(state.capacity, state.usage, law, swing, kind)
