"""How long each strategy takes for a plan of 192 slots, from four weeks of history, without Numba."""

import statistics
import time

import numpy as np

from controller.planning.strategies import STRATEGIES
from controller.units import HOUR_S
from tests.support.outlooks import HOURS, MIDNIGHT_S, SUN, daily, outlook_of, planner_with
from tests.support.sites import site_config

config = site_config({"tariff.import_fee_per_kwh": 0.1, "site.timezone": "Europe/Copenhagen"})
random = np.random.default_rng(0)
planner = planner_with(config, random.gamma(2, 250, 96), 4000 * SUN, days=28)
for name in STRATEGIES:
    planner.switch(name)
    gathering_s, planning_s = [], []
    for hour in range(20):
        planner.add_prices(daily(100 + 80 * np.sin(HOURS / 2), 1))  # so that no estimate is reused
        started_s = time.process_time()
        outlook = outlook_of(planner, config, time_s=MIDNIGHT_S + hour * HOUR_S)
        gathering_s.append(time.process_time() - started_s)
        plan = planner.plan(outlook)
        assert len(plan.expected_soc_pct) == 192
        planning_s.append(time.process_time() - started_s)
    whole_ms, gathering_ms = (1000 * statistics.median(times_s) for times_s in (planning_s, gathering_s))
    print(f"{name}: {whole_ms:.1f} ms of CPU with the expected SoC, of which {gathering_ms:.2f} ms to gather")
