"""Series of SoC, and what plain rainflow and the published law make of them."""

import json
import math
from typing import NamedTuple

import numpy as np
import rainflow

from controller.ageing.estimator import Estimator, observe
from controller.units import DAY_S
from tests.support.sites import site_config

START_S = 1_735_689_600.0  # 2025-01-01


def feed(estimator, soc_pct, step_s=60.0, start_s=START_S, times_s=None, battery_w=math.nan, temp_c=math.nan):
    times_s = start_s + step_s * np.arange(len(soc_pct)) if times_s is None else times_s
    for sample in np.column_stack(np.broadcast_arrays(times_s, soc_pct, battery_w, temp_c)).tolist():
        observe(estimator.state, estimator.law, *sample)
    return estimator


def estimate(soc_pct, step_s=60.0, changes=None, **more):
    return feed(Estimator(site_config(changes)), soc_pct, step_s, **more).health()


def restarted(estimator, changes=None):
    again = Estimator(site_config(changes))
    again.restore(json.loads(json.dumps(estimator.dump())))
    return again


def triangles(cycles, low_pct, high_pct, steps_a_leg):
    corners = np.arange(2 * cycles + 1)
    at = np.arange(2 * cycles * steps_a_leg + 1) / steps_a_leg
    return np.interp(at, corners, np.where(corners % 2, high_pct, low_pct))


def home_days(days, step_s):
    """Rests at 20 %, charges to 85 % by noon, rests, and is back at 20 % by midnight."""
    hours = np.arange(0, days * DAY_S + 1, step_s) / 3600 % 24
    return np.interp(hours, [0, 7, 12, 17, 24], [20, 20, 85, 85, 20])


class Log(NamedTuple):
    time_s: np.ndarray
    soc_pct: np.ndarray
    battery_w: np.ndarray  # the mean of the step before


def lossy_days(days, capacity_kwh=10.0, standby_w=0.0, linear=0.0, square=0.0, taper_pct=0.0, top_pct=95.0):
    """A 5 kW battery that rests, charges and discharges at random powers, with its SoC rounded to points."""
    random, step_s, soc_pct, rows = np.random.default_rng(0), 300.0, 50.0, []
    for step in range(days * 288):
        if step % 24 == 0:
            hour, share = step // 12 % 24, random.uniform(0.05, 1)
            wanted_w = 0.0 if hour < 6 else -5000 * share if hour < 16 else 3000 * share
        power_w = max(wanted_w, -5000 * (100.5 - soc_pct) / taper_pct) if taper_pct else wanted_w
        if soc_pct > top_pct if power_w < 0 else soc_pct < 12:
            power_w = 0.0
        from_cells_w = power_w + standby_w + linear * abs(power_w) + square * power_w**2 / 5000
        soc_pct -= from_cells_w * step_s / (36_000 * capacity_kwh)
        rows.append((START_S + step * step_s, min(round(soc_pct), 100), power_w))
    return Log(*np.array(rows).T)


def plain_cycles(soc_pct):
    return [(depth, mean, count) for depth, mean, count, _, _ in rainflow.extract_cycles(soc_pct) if depth]


def plain_cycle_fade_pct(soc_pct):
    cycles = plain_cycles(soc_pct)
    return math.sqrt(sum(n * (0.021 * math.exp(-0.01943 * mean) * d**0.7162) ** 2 for d, mean, n in cycles))


def count_of(health):
    return sum(each.cycles for each in health.cycle_histogram)
