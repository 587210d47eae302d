"""Naumann's measured cells, replayed through the estimator. Errors are in points of capacity."""

import numpy as np
import polars as pl

from controller.ageing.estimator import Estimator
from tests.support.sites import SHARED, site_config
from tests.support.soc import START_S, feed

CONFIG = site_config({"ageing.model": "naumann", "battery.max_discharge_kw": 20})


def storage_errors():
    """For each check-up: the temperature, the error of capacity, and that of the rise in resistance."""
    errors = []
    for (temp_c, soc), cell in pl.read_csv(SHARED / "data/cell/naumann_calendar.csv.gz").group_by(
        "temp_c", "soc_frac", maintain_order=True
    ):
        estimator, new_ohm = Estimator(CONFIG), cell["r_dc10s_ohm"][0]
        for hours, left, ohm in cell.select("elapsed_h", "capacity_rel", "r_dc10s_ohm").rows():
            health = feed(estimator, [100 * soc] * 2, 1.0, START_S + 3600 * hours, temp_c=temp_c).health()
            if hours > 0:
                rise_pct = 100 * (ohm / new_ohm - 1)
                errors.append((temp_c, health.health_pct - 100 * left, health.resistance_rise_pct - rise_pct))
    return np.array(errors)


def cycling_errors():
    """For each check-up: the cell's health, its depth of cycling, and the error."""
    errors, table = [], pl.read_csv(SHARED / "data/cell/naumann_cycle.csv.gz")
    for (temp_c, mean, depth, charge_c, discharge_c, _), cell in table.group_by(
        table.columns[1:7], maintain_order=True
    ):
        # Every cycle is like the next, so a few are replayed and the law's own exponents do the rest.
        legs_s = np.tile([3600 * depth / charge_c, 3600 * depth / discharge_c], 4)
        corners_s = START_S + np.append(0, np.cumsum(legs_s))
        times_s = np.union1d(np.arange(START_S, corners_s[-1], 30.0), corners_s)
        soc_pct = np.interp(times_s, corners_s, 100 * (mean + depth / 2 * np.resize([-1, 1], 9)))
        health = feed(Estimator(CONFIG), soc_pct, times_s=times_s, temp_c=temp_c).health()
        for cycles, left in cell.select("full_equivalent_cycles", "capacity_rel").rows()[1:]:
            fade_pct = (100 - health.health_pct) * (cycles / health.full_cycles) ** 0.5
            errors.append((100 * left, 100 * depth, 100 - fade_pct - 100 * left))
    return np.array(errors)
