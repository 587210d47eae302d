"""Memory and CPU of `cellward run` with a Modbus device, `lifetime` and the page. Arguments name makes."""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.sites import running
from twin.hardware.ports import free_port

MOST_MB, MOST_CPU_PCT = 100, 2
WARM_UP_S, MEASURED_S = 45, 120
SITE = """
site = {{ id = "bench", state_dir = "state" }}
battery = {{ capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5, price = 4000 }}
tariff = {{ import_per_kwh = 0.3, export_per_kwh = 0.08 }}
strategy = {{ name = "lifetime" }}
web = {{ port = {web_port} }}
device = {{ kind = "modbus", profiles = ["{make}"], modbus = {{ host = "127.0.0.1", port = {port} }} }}
twin = {{ initial_soc_pct = 1, meter = {{}} }}  # below the floor, so that it is being commanded
"""


def measure(make, folder):
    (path := folder / "site.toml").write_text(SITE.format(make=make, port=free_port(), web_port=free_port()))
    log = folder / "run.log"
    with (
        running("twin", "serve", "-c", path, log=folder / "twin.log"),
        running("controller", "run", "-c", path, log=log) as service,
    ):
        process = psutil.Process(service.pid)
        time.sleep(WARM_UP_S)
        before_s, most_mb = sum(process.cpu_times()[:2]), 0.0
        for _ in range(MEASURED_S):
            time.sleep(1)
            most_mb = max(most_mb, process.memory_info().rss / 1e6)
        cpu_pct = 100 * (sum(process.cpu_times()[:2]) - before_s) / MEASURED_S
        assert "-> commanding" in log.read_text()
    print(f"{make}: {most_mb:.0f} MB, {cpu_pct:.2f} % of a core", flush=True)
    return most_mb < MOST_MB and cpu_pct < MOST_CPU_PCT


if __name__ == "__main__":
    for name in sys.argv[1:] or ["goodwe"]:
        with tempfile.TemporaryDirectory() as scratch:
            if not measure(name, Path(scratch)):
                sys.exit(f"the service must stay under {MOST_MB} MB and {MOST_CPU_PCT} % of a core")
