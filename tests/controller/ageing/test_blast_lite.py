"""The two large-cell laws against NREL's own implementation."""

import json
import subprocess

import numpy as np
import pytest
from pytest import approx

from controller.units import HOUR_S
from tests.support.environments import environment, outside_variables
from tests.support.soc import estimate, home_days, triangles

pytestmark = pytest.mark.slow

# Each day is one step of BLAST-Lite.
SCRIPT = """
import json, sys
import numpy as np
from blast import models
fades = []
for name, soc_pct, temp_c in json.load(sys.stdin):
    cell, soc = getattr(models, name)(), np.array(soc_pct) / 100
    for first in range(0, len(soc) - 96, 96):
        day = np.arange(first, first + 97)
        cell.update_battery_state(900.0 * day, soc[day], np.full(97, temp_c))
    fades.append([100 * cell.states[part][-1] for part in ("qLoss_t", "qLoss_EFC")])
print(json.dumps(fades))
"""
NAMES = {"prismatic": "Lfp_Gr_250AhPrismatic", "pouch": "NMC_Gr_50Ah_B1"}
DAYS = 120
USES = [
    *(
        (np.full(96 * DAYS + 1, soc_pct), temp_c)
        for soc_pct, temp_c in ((10.0, 25.0), (50.0, 10.0), (100.0, 40.0))
    ),
    (home_days(DAYS, 900), 25.0),
    (triangles(DAYS, 10, 100, 48), 15.0),
    (triangles(6 * DAYS, 10, 90, 8), 35.0),
]


def test_the_large_cells_fade_as_in_blast_lite():
    python = environment("blast-lite", "3.11", ["blast-lite==1.1.1"])
    cases = [(model, *use) for model in NAMES for use in USES]
    given = json.dumps([(NAMES[model], soc_pct.tolist(), temp_c) for model, soc_pct, temp_c in cases])
    finished = subprocess.run(
        [python, "-c", SCRIPT],
        input=given,
        env=outside_variables(),
        capture_output=True,
        text=True,
        check=False,
    )
    assert finished.returncode == 0, finished.stderr
    for (model, soc_pct, temp_c), theirs in zip(cases, json.loads(finished.stdout), strict=True):
        health = estimate(soc_pct, HOUR_S / 4, {"ageing.model": model}, temp_c=temp_c)
        print(model, temp_c, health.calendar_fade_pct, health.cycle_fade_pct, theirs)
        # BLAST-Lite averages the rate over a day before it adds up, and counts cycles of the faded capacity.
        assert health.calendar_fade_pct == approx(theirs[0], rel=0.1 if np.ptp(soc_pct) else 0.01)
        assert health.cycle_fade_pct == approx(theirs[1], rel=0.06, abs=1e-9)
