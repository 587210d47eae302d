"""All 432,000 ticks of the measured day through Mosquitto into InfluxDB, for each site or those named."""

import sys
import time

from tests.support.measured_day import SITES, play_and_check
from tests.support.servers import benchmark_servers
from tests.support.sites import SHARED

if not SHARED.is_dir():
    print("skipped: needs ../shared")
    sys.exit()

for name in [name for name in sys.argv[1:] if name in SITES] or SITES:
    with benchmark_servers() as (broker, influx, folder):
        started_s = time.monotonic()
        played = play_and_check(broker, influx, folder, SITES[name])
    steps, took_s = played.served["steps"], time.monotonic() - started_s
    print(f"{name}: {steps:,} ticks in {took_s:.0f} s; energy balances, limits kept")
    if SITES[name]["grid.export_limit_kw"] == 0:
        print(f"  stored {100 * played.stored_share:.2f} % of what the inverter stores by itself")
    print(f"  largest setpoint difference from simulate: {played.setpoint_gap_w:.2g} W")
    print(
        f"  largest difference between InfluxDB's totals and the twin's: {played.total_gap_kwh:.2g} kWh",
        flush=True,
    )
