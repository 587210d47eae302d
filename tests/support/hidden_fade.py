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


def check_after(days, pace, seed, changes=None):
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
        "twin.battery_model": "thevenin",
        "twin.fade_pace": pace,
        "twin.seed": seed,
        "twin.bms.soc_step_pct": 1,
        "twin.bms.drift_pct_per_day": random.uniform(-0.5, 0.5),
        "twin.bms.gain_error_pct": float(random.choice([-1, 1])),
        "twin.bms.learns_capacity": seed % 2 == 1,
    }
    config = site_config(settings | (changes or {}))
    inputs = open_inputs(config, (), (), None)
    result = simulate(config, inputs, choose_span(inputs, config.site.zone, None, None, days, "5min"))
    return Check(result.health, result.true_health_pct)
