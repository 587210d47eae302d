"""The service on aarch64 under qemu, with Debian 13's Python, against the twin."""

import json
import subprocess
import sys

import polars as pl

from tests.support.debian import CACHE, PYTHON, aarch64_root, dependencies, require
from tests.support.servers import VictoriaMetrics, benchmark_servers, call, find_program, wait_until
from tests.support.sites import DEMO, ROOT, run_json, set_flags
from twin.hardware.ports import free_port

# An emulated plan takes longer than the twin usually waits.
PATIENT_TWIN = "from twin.hardware import native; native.ANSWER_TIMEOUT_S = 120; import twin.__main__"

require(
    debootstrap="debootstrap", qemu_aarch64_static="qemu-user-static", victoria_metrics="victoria-metrics"
)
root = aarch64_root()
loader = root / "usr/lib/aarch64-linux-gnu/ld-linux-aarch64.so.1"
python = [
    find_program("qemu-aarch64-static"),
    "-L",
    root,
    loader,
    "--library-path",
    loader.parent,
    root / f"usr/bin/python{PYTHON}",
]

with benchmark_servers() as (broker, _, folder), VictoriaMetrics(folder) as history:
    libraries = dependencies("aarch64", ROOT, "install")
    environment = {"PYTHONPATH": f"{ROOT}:{libraries}", "PYTHONPYCACHEPREFIX": f"{CACHE}/compiled"}
    describe = (
        "import platform, numpy; print(platform.machine(), platform.python_version(), numpy.__version__)"
    )
    machine, version, numpy_version = call(*python, "-c", describe, env=environment).split()
    assert machine == "aarch64"

    settings = {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "site.state_dir": folder / "state"}
    settings |= {"web.port": free_port(), "home_assistant": "{}", "control.stale_after_s": 120}
    settings |= {"influxdb.url": history.url, "influxdb.bucket": "cellward", "influxdb.org": "home"}
    # Generated time begins here, so `simulate` has as little history as the service.
    site, span = ["-c", DEMO, *set_flags(settings)], ["--from=2000-01-01T00:00Z", "--days=1", "--step=1h"]
    log = folder / "service.log"
    with log.open("w") as file:
        line = [*python, "-m", "controller", "run", *site]
        service = subprocess.Popen(line, cwd=ROOT, env=environment, stdout=file, stderr=file)
    try:
        wait_until(lambda: "connected to" in log.read_text() or service.poll() is not None, "the start", 1800)
        assert service.poll() is None
        serve = [sys.executable, "-c", PATIENT_TWIN, "serve", *site, *span, "--speed=max", "--json"]
        served = json.loads(call(*serve, f"--trace={folder}/live.csv", cwd=ROOT, timeout=1800))
        service.terminate()
        assert service.wait(120) == 0
    except BaseException:
        print(log.read_text()[-3000:], file=sys.stderr)
        raise
    finally:
        service.kill()
    run_json("twin", "simulate", *site, *span, f"--trace={folder}/simulated.csv")

    live, simulated = (pl.read_csv(folder / name)["battery_w"] for name in ("live.csv", "simulated.csv"))
    difference_w = (live - simulated).abs().max()
    print(f"{machine}, Python {version}, NumPy {numpy_version}: {len(live)} steps of lifetime")
    print(f"steps without a setpoint: {served['own_control_steps']}")
    print(f"largest difference from `simulate` here: {difference_w:.2g} W of {live.abs().max():.0f} W")
    assert (served["own_control_steps"], "Traceback" in log.read_text()) == (0, False), log.read_text()
    assert difference_w < 1
    assert (folder / "state/state.sqlite").exists()
    assert not list((folder / "state").glob("spool/*")), "the points were not taken"
