"""Naumann's model against the measured cells."""

import sys

import numpy as np

from tests.support.naumann_cells import cycling_errors, storage_errors
from tests.support.sites import SHARED

if not SHARED.is_dir():
    print("skipped: the reference data in ../shared is absent")
    sys.exit()

temp_c, stored, resistance = storage_errors().T
health_pct, depth_pct, cycled = cycling_errors().T
for name, errors in {
    "stored, all": stored,
    "stored at 0 to 40 °C": stored[temp_c <= 40],
    "stored at 60 °C": stored[temp_c > 40],
    "stored at 0 to 40 °C, rise in resistance": resistance[temp_c <= 40],
    "cycled, all": cycled,
    "cycled at 40 % depth or more, down to 80 % health": cycled[(depth_pct >= 40) & (health_pct >= 80)],
    "cycled at 20 % depth or less": cycled[depth_pct <= 20],
}.items():
    rms, mean, worst = np.sqrt(np.mean(errors**2)), errors.mean(), np.abs(errors).max()
    print(f"{name}: {len(errors)} check-ups, RMS {rms:.2f}, mean {mean:+.2f}, worst {worst:.1f} points")
