"""Twins that fade at a pace which the controller is not told, and what it makes of them."""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.ageing.estimator import Health
from controller.control.directive import SELF_CONSUMPTION
from controller.control.limits import limits_of
from controller.units import DAY_S
from tests.support.sites import site_config
from twin.engine.accounts import ENERGIES
from twin.engine.simulate import simulate
from twin.engine.stepper import Stepper
from twin.engine.trace import COLUMNS
from twin.inputs.chunks import Chunk
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span


class Check(NamedTuple):
    health: Health
    true_pct: float

    @property
    def error_pct(self):
        return self.health.health_pct - self.true_pct

    @property
    def is_covered(self):
        return self.health.health_low_pct <= self.true_pct <= self.health.health_high_pct


# Fade that follows none of the product's laws: see `twin.fade` in the manual.
SHAPES = {
    "slow and straight": {"first_year_pct": 0.6, "per_1000_cycles_pct": 2},
    "fast at first": {"first_year_pct": 5, "time_exponent": 0.4},
    "by cycles": {"first_year_pct": 0.5, "per_1000_cycles_pct": 12},
    "speeding up": {"first_year_pct": 1.5, "time_exponent": 1.6},
    "with a knee": {"first_year_pct": 2.5, "time_exponent": 0.8, "knee_at_pct": 4, "knee_factor": 4},
}


def shaped(name):
    return {f"twin.fade.{key}": value for key, value in SHAPES[name].items()}


def hidden_site(seed, changes=None):
    """A Thevenin pack under self-consumption. The seed draws the weather, the load and the BMS's faults."""
    random = np.random.default_rng(seed)
    settings = {
        "site.latitude_deg": 52.5,
        "site.longitude_deg": 13.4,
        "pv.peak_kw": 8,
        "battery.capacity_kwh": 6,
        "battery.max_charge_kw": 3,
        "battery.max_discharge_kw": 3,
        "battery.soc_min_pct": 0,
        "battery.soc_max_pct": 100,
        "ageing.model": "lfp",
        "twin.battery_model": "thevenin",
        "twin.seed": seed,
        "twin.bms.soc_step_pct": 1,
        "twin.bms.drift_pct_per_day": random.uniform(-0.5, 0.5),
        "twin.bms.gain_error_pct": float(random.choice([-1, 1])),
        "twin.bms.learns_capacity": seed % 2 == 1,
    }
    return site_config(settings | (changes or {}))


def check_after(days, seed, changes=None, start=None, step="5min"):
    config = hidden_site(seed, changes)
    inputs = open_inputs(config)
    result = simulate(config, inputs, choose_span(inputs, config.site.zone, start, None, days, step))
    return Check(result.health, result.true_health_pct)


@functools.cache
def _weather_and_load(seed, days):
    config = hidden_site(seed)
    inputs = open_inputs(config)
    span = choose_span(inputs, config.site.zone, None, None, days, "5min")
    return span, Chunk(*map(np.concatenate, zip(*inputs.chunks(span), strict=True)))


def checks_along(days, seed, changes):
    """A check after each of these days of one run. It makes no plans, which would be most of the work."""
    config, (span, chunk) = hidden_site(seed, changes), _weather_and_load(seed, max(days))
    stepper, limits = Stepper(config, span, interpreted=False), limits_of(config)
    directives, energies = np.array([tuple(SELF_CONSUMPTION)]), np.zeros((1, len(ENERGIES)))
    for edges in pairwise(round(day * DAY_S / span.step_s) for day in (0, *days)):
        stepper.run(limits, chunk, 0, np.array(edges), directives, energies, np.empty((0, len(COLUMNS))))
        stepper.catch_up()
        yield Check(stepper.estimator.health(), stepper.world.plant.health_pct)
