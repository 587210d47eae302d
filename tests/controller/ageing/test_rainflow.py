"""On an exact series the count equals the `rainflow` package's, however the series is cut up."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.ageing.estimator import Estimator
from controller.ageing.rainflow import MAX_OPEN_REVERSALS, Rainflow, has_cycle, pop_cycle, push, residue
from controller.plain import fill_from_plain, to_plain
from tests.support.sites import site_config
from tests.support.soc import START_S, count_of, estimate, feed, plain_cycle_fade_pct, plain_cycles, restarted

# Whole numbers give ties and plateaus.
LEVELS = st.integers(0, 8).map(float) | st.integers(0, 100_000).map(lambda level: level / 1000)


def count(flow, values):
    for value in values:
        push(flow, value, 0.0, 0.0)
        while has_cycle(flow):
            yield pop_cycle(flow)


def tally(cycles):
    counts = Counter()
    for depth, mean, weight, *_ in cycles:
        counts[round(depth, 6), round(mean, 6)] += weight
    return counts


@settings(max_examples=100)
@given(st.lists(LEVELS, min_size=3, max_size=60), st.lists(st.integers(0, 60), max_size=3))
def test_the_counter_equals_the_package_wherever_it_is_saved_and_restored(values, cuts):
    flow, cycles = Rainflow(), []
    for first, end in pairwise([0, *sorted(cuts), 60]):
        cycles += count(flow, values[first:end])
        saved, flow = json.dumps(to_plain(flow)), Rainflow()
        fill_from_plain(flow, json.loads(saved))
    assert tally(cycles + residue(flow)) == tally(plain_cycles(values))


def wandering(seed, steps, size_pct):
    """SoC under a power that holds for a while, between limits that it rests at."""
    random, soc_pct = np.random.default_rng(seed), [50.0]
    for step_pct in np.repeat(random.normal(0, size_pct, steps), random.integers(1, 4, steps))[:steps]:
        soc_pct.append(min(max(soc_pct[-1] + step_pct, 0.0), 100.0))
    return np.array(soc_pct)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.lists(st.integers(0, 300), max_size=4))
def test_the_estimator_equals_the_package_across_restarts(seed, cuts):
    soc_pct, estimator = wandering(seed, 300, 4), Estimator(site_config())
    for first, end in pairwise([0, *sorted(cuts), len(soc_pct)]):
        estimator = restarted(feed(estimator, soc_pct[first:end], 900, START_S + 900 * first))
    assert estimator.health() == estimate(soc_pct, 900)
    assert estimator.health().cycle_fade_pct == approx(plain_cycle_fade_pct(soc_pct), rel=1e-12)


@pytest.mark.parametrize("step_s", [0.2, 1, 60, 900, 3600])
def test_the_filters_leave_an_exact_series_alone_at_any_step(step_s):
    soc_pct = wandering(1, 5000, 15 * step_s / 3600)
    health = estimate(soc_pct, step_s)
    assert health.cycle_fade_pct == approx(plain_cycle_fade_pct(soc_pct), rel=1e-12)
    assert count_of(health) == sum(weight for _, _, weight in plain_cycles(soc_pct))
    stress = 0.1723 * np.exp(0.007388 * (soc_pct[1:] + soc_pct[:-1]) / 2)
    assert health.calendar_fade_pct == approx(np.sum(stress**1.25 * step_s / (30 * 86400)) ** 0.8, rel=1e-5)


def test_ever_shrinking_swings_fit_in_bounded_memory_and_none_is_lost():
    values = [50 + (-1) ** at * 50 * 0.995**at for at in range(3 * MAX_OPEN_REVERSALS)]
    flow = Rainflow()
    assert tally([*count(flow, values), *residue(flow)]) == tally(plain_cycles(values))
