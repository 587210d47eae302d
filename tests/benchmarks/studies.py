"""Times each study at full length, as a whole process."""

import argparse
import resource
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.sites import SHARED, run_json

HOME = "-c", SHARED / "scenarios/reference-home.toml", "--data", SHARED / "data/homes/htw_15min.csv.gz"
STATION = "sizing", "-c", "config/charging-station.toml"
PRICES_2019 = "--data", SHARED / "data/prices/dk1_1h.csv.gz", "--from", "2019-01-01", "--days", "365"
# Each run's arguments, and the seconds that it is allowed on two cores.
RUNS = {
    "compare": (("compare", *HOME), 300),
    "windows": (("windows", "-c", "config/wind-home.toml"), 300),
    "windows-lifetime": (("windows", "-c", "config/demo.toml"), 300),
    "sampling": (("sampling", "-c", "config/wind-home.toml"), 300),
    "night-reserve": (("night-reserve", "-c", "config/night-reserve.toml"), 300),
    "smoothing": (("smoothing", "-c", "config/smoothing.toml"), 300),
    "tradeoff": (("tradeoff", "-c", "config/tradeoff.toml"), 300),
    "sizing": (STATION, 120),
    "sizing-2019": ((*STATION, *PRICES_2019), 120),
    "sizing-home": (("sizing", *HOME), 300),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", nargs="*", metavar="RUN", help=", ".join(RUNS))
parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the reports here")
options = parser.parse_args()
if unknown := set(options.runs) - set(RUNS):
    parser.error(f"no run {', '.join(unknown)}")

with TemporaryDirectory() as scratch:
    for name in options.runs or RUNS:
        arguments, allowed_s = RUNS[name]
        if "--data" in arguments and not SHARED.is_dir():
            print(f"{name}: skipped, needs ../shared")
            continue
        out = (options.keep or Path(scratch)).absolute() / name
        started_s, before_s = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        result = run_json("twin", "study", *arguments, "--out", out, timeout_s=3600)
        cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
        print(f"{name}: {time.monotonic() - started_s:.0f} s of {allowed_s} s allowed, {cpu_s:.0f} s of CPU")
        print(f"  {result['answer']}", flush=True)
