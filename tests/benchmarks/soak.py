"""30 simulated days through Mosquitto and InfluxDB, with 30 seeded kills."""

import asyncio
import logging

from tests.support.servers import benchmark_servers
from tests.support.soak import soak

logging.disable(logging.WARNING)
with benchmark_servers() as (broker, influx, folder):
    result = asyncio.run(soak(broker, influx, folder, days=30, kills=30))
print("{steps:,} steps; kills: {kills}; limits, leases and state held".format_map(result))
print("{own_control_steps} steps under the battery's own control; {logged_steps:,} logged".format_map(result))
print("resident over the last six days: {:.1f} MB, then {:.1f} MB".format(*result["resident_mb"]))
