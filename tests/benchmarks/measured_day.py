"""All 432,000 ticks of the measured day through Mosquitto into InfluxDB."""

import sys
import time

from tests.support.measured_day import play_and_check
from tests.support.servers import benchmark_servers
from tests.support.sites import SHARED

if not SHARED.is_dir():
    print("skipped: needs ../shared")
    sys.exit()

with benchmark_servers() as (broker, influx, folder):
    started_s = time.monotonic()
    served, setpoint_gap_w, total_gap = play_and_check(broker, influx, folder)
    print(f"{served['steps']:,} ticks in {time.monotonic() - started_s:.0f} s; energy balances, limits kept")
    print(f"largest setpoint difference from simulate: {setpoint_gap_w:.2g} W")
    print(f"largest difference between InfluxDB's totals and the twin's: {total_gap:.2g} kWh")
