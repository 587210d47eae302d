"""Reads a long CSV file at 200 ms, and prints the time and the peak memory that it takes.

python -m tests.benchmarks.long_file [DAYS]    A year needs 6 GB in TMPDIR for the file and 5 GB to read it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROWS_PER_DAY = 432_000

WRITE = """
import sys, numpy as np, polars as pl
random = np.random.default_rng(0)
with open(sys.argv[1], "wb") as file:
    for day in range(int(sys.argv[2])):
        time_ms = 1704067200_000 + 200 * (day * 432_000 + np.arange(432_000))
        pl.DataFrame({
            "time": pl.Series(time_ms).cast(pl.Datetime("ms")),
            "load_w": random.gamma(2, 250, 432_000).round(1),
            "wind_speed_m_s": (5 * random.weibull(2, 432_000)).round(2),
        }).write_csv(file, include_header=day == 0, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
"""
READ = """
import sys, zoneinfo, numpy as np
from twin.inputs.files import read_data_files
(file,) = read_data_files([sys.argv[1]], zoneinfo.ZoneInfo("UTC"))
for series in file.columns.values():
    assert len(series.values) == 432_000 * int(sys.argv[2])
    for start_s in np.arange(series.start_s, series.end_s, 86_400):
        series.means(start_s + 900.0 * np.arange(97))
"""


def main(days=30):
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as folder:
        arguments = [str(Path(folder) / "long.csv"), str(days)]
        subprocess.run([sys.executable, "-c", WRITE, *arguments], check=True)
        with subprocess.Popen([sys.executable, "-c", READ, *arguments]) as reading:
            _, status, usage = os.wait4(reading.pid, 0)
    assert status == 0
    rows, cpu_s = days * ROWS_PER_DAY, usage.ru_utime + usage.ru_stime
    print(
        f"A CSV file of {days} days at 200 ms ({rows:,} rows, two columns), read and walked through: "
        f"{cpu_s:.1f} s of CPU, {rows / cpu_s / 1e6:.1f} M rows a second, {usage.ru_maxrss / 1024:.0f} MB"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
