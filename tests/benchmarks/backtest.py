"""A year's backtest of `lifetime` at 15 minutes as a whole process, beside release 0.1 from git's history.

The two take turns, so that both meet the same machine. A first run of each compiles and is not counted.
"""

import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.sites import SHARED

FIRST_RELEASE = "022a32b"
ROOT = Path(__file__).parents[2]
HOME = ["-c", SHARED / "scenarios/reference-home.toml", "--data", SHARED / "data/homes/htw_15min.csv.gz"]
SIMULATE = [sys.executable, "-m", "twin", "simulate", *HOME, "--set=strategy.name=lifetime", "--json"]
TURNS = 3


def timed_s(tree, *settings):
    """Wall and CPU time."""
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    environment = os.environ | {"PYTHONPATH": str(tree)}
    subprocess.run([*SIMULATE, *settings], cwd=tree, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - started_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if not SHARED.is_dir():
    print("skipped: needs ../shared")
    sys.exit()
with TemporaryDirectory() as released:
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
    runs = {"release 0.1": [released], "now": [ROOT], "now, with `lfp`": [ROOT, "--set=ageing.model=lfp"]}
    runs["now, with a plan every hour"] = [ROOT, "--set=strategy.lifetime.replan_minutes=60"]
    turns = [[timed_s(*run) for run in runs.values()] for _ in range(1 + TURNS)][1:]
medians = [
    [statistics.median(times_s) for times_s in zip(*run, strict=True)] for run in zip(*turns, strict=True)
]
for name, (wall_s, cpu_s) in zip(runs, medians, strict=True):
    print(f"{name}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, {medians[0][0] / wall_s:.1f} times as fast")
sys.exit("missed: twice as fast" if any(2 * wall_s > medians[0][0] for wall_s, _ in medians[1:3]) else 0)
