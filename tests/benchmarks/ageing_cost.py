"""What the estimator costs: CPU time a step and a call, and bytes written to the state folder in a day."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from controller.ageing.estimator import Estimator
from controller.service.saving import SAVE_EVERY_S
from controller.storage.store import Store
from controller.units import DAY_S
from tests.support.sites import site_config
from tests.support.soc import START_S, feed, home_days
from twin.age.replay import observe_all
from twin.compiler import compiled
from twin.engine.records import Mirror


def cpu_s(work, repeats):
    spent = []
    for _ in range(repeats):
        start_s = time.process_time()
        work()
        spent.append(time.process_time() - start_s)
    return min(spent)


estimator = Estimator(site_config())
mirror, day_pct = Mirror(estimator.state), home_days(1, 0.2)
times_s, unknown = START_S + 0.2 * np.arange(len(day_pct)), np.full(len(day_pct), np.nan)


def a_day():
    compiled(observe_all)(mirror.records, estimator.law, times_s, day_pct, unknown, unknown)


print(f"observe, compiled: {cpu_s(a_day, 50) / len(day_pct) * 1e9:.1f} ns a step")
estimator = feed(Estimator(site_config()), home_days(30, 900), 900, START_S - 30 * DAY_S)
for call in (estimator.health, estimator.wear_price, estimator.control_capacity_kwh):
    print(f"{call.__name__}: {cpu_s(call, 200) * 1e6:.0f} µs")

with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
    before = psutil.Process().io_counters().write_bytes
    for at, soc_pct in enumerate(home_days(1, SAVE_EVERY_S)):
        store.save({"ageing": feed(estimator, [soc_pct], start_s=START_S + at * SAVE_EVERY_S).dump()})
    print(f"ageing state: {(psutil.Process().io_counters().write_bytes - before) / 1e6:.1f} MB written a day")
