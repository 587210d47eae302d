"""A generated year at 200 ms with load, PV, wind and ageing, as a whole process, beside a bare compiled loop.

Ten years run at 10 s to show that memory is flat; `--full` runs them at 200 ms.
"""

import json
import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

YEAR_STEPS = 157_680_000
SITE = ["-c", "config/demo.toml", "--set=wind.rated_kw=10", "--set=strategy.name=self_consumption", "--json"]
SIMULATE = [sys.executable, "-m", "twin", "simulate", *SITE]


def bare_loop():
    """A bucket that follows a random net load and counts its reversals: no inputs, limits or ageing."""
    import numba
    import numpy as np

    @numba.njit
    def run(net_w, steps):
        soc_pct, last_w, reversals, import_j = 50.0, 0.0, 0, 0.0
        pct_per_w = 100 * 0.2 / 3.6e7
        for step in range(steps):
            wanted_w = min(max(net_w[step % len(net_w)], -5000.0), 5000.0)
            efficiency = 1 / 0.95 if wanted_w > 0 else 0.95
            after_pct = min(max(soc_pct - wanted_w * efficiency * pct_per_w, 5.0), 95.0)
            battery_w = (soc_pct - after_pct) / (efficiency * pct_per_w)
            reversals += battery_w * last_w < 0
            import_j += max(net_w[step % len(net_w)] - battery_w, 0.0) * 0.2
            soc_pct, last_w = after_pct, battery_w
        return reversals, import_j

    run(np.random.default_rng(0).normal(0, 2000, 432_000), YEAR_STEPS)
    print(json.dumps({"steps": YEAR_STEPS}))


def measure(label, command, cache):
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    started_s = time.monotonic()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        output, errors = process.stdout.read(), process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(errors.decode())
    wall_s, steps = time.monotonic() - started_s, json.loads(output)["steps"]
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    cpu_s = usage.ru_utime + usage.ru_stime
    print(
        f"{label:44}{steps:15,}{wall_s:8.1f}{cpu_s:8.1f}{steps / wall_s / 1e6:11.1f}{peak_mb:9.0f}",
        flush=True,
    )


def main():
    long_step = "200ms" if "--full" in sys.argv else "10s"
    cells = [*SIMULATE, "--set=twin.battery_model=thevenin"]
    runs = {
        "bare compiled loop": [sys.executable, "-m", "tests.benchmarks.year", "--bare"],
        "a year at 200ms, first run (it compiles)": SIMULATE,
        "a year at 200ms": SIMULATE,
        "a year at 15min": [*SIMULATE, "--step=15min"],
        f"a year at {long_step}": [*SIMULATE, f"--step={long_step}"],
        f"ten years at {long_step}": [*SIMULATE, "--days=3650", f"--step={long_step}"],
        "strategy lifetime, a year at 200ms": [*SIMULATE, "--set=strategy.name=lifetime"],
        "thevenin, a day (it compiles)": [*cells, "--days=1"],
        "thevenin, a year at 200ms": cells,
    }
    print(f"{'':44}{'steps':>15}{'wall s':>8}{'CPU s':>8}{'M steps/s':>11}{'peak MB':>9}")
    with TemporaryDirectory() as cache:
        for label, command in runs.items():
            measure(label, command, cache)


if __name__ == "__main__":
    bare_loop() if "--bare" in sys.argv else main()
