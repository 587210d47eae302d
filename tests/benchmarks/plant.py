"""The CPU time of one compiled step of the plant alone, for each model."""

import math
import time

import numpy as np

from tests.support.sites import site_config
from twin.compiler import compiled
from twin.engine.records import Mirror
from twin.plant.device import pinned
from twin.plant.site import Conditions, advance, build_plant, sense

STEPS = 5_000_000
MODELS = {
    "ideal bucket": {},
    "fading bucket": {"fade_pace": 1},
    "thevenin, BMS, inverter": {"battery_model": "thevenin"},
    "the same, with meter and fade": {"battery_model": "thevenin", "meter": {}, "fade_pace": 1},
}


def follow_the_load(states, plant, loads_w):
    for step in range(len(loads_w)):
        now = Conditions(0.2 * step, 0.2, loads_w[step], 2000.0, 0.0, 20.0)
        advance(states[0], plant, now, pinned(sense(states[0], plant, now).net_load_w), math.inf)


if __name__ == "__main__":
    loads_w = 2000 + 1500 * np.sin(np.arange(STEPS) / 5000)
    for name, twin in MODELS.items():
        plant, state = build_plant(site_config({"twin": twin}))
        mirror = Mirror(state)
        compiled(follow_the_load)(mirror.records, plant, loads_w[:1])
        started_s = time.process_time()
        compiled(follow_the_load)(mirror.records, plant, loads_w)
        print(f"{name}: {(time.process_time() - started_s) / STEPS * 1e9:.0f} ns a step")
