"""Twins that fade at a pace which the controller is not told, and what it makes of them."""

from typing import NamedTuple

import numpy as np

from controller.ageing.estimator import Health
from tests.support.sites import site_config
from twin.engine.simulate import simulate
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
