"""`cellward run` as a process with a Modbus device, and no broker."""

import asyncio
import subprocess
import sys
import time

import pytest

from controller.config.loading import load_config
from tests.support.makes import steered_site
from tests.support.sites import ROOT, run, running
from tests.support.sunspec import until
from twin.hardware.makes.face import ModbusFace
from twin.hardware.ports import free_port

# Its floor is above the twin's SoC, so it must hold or charge, whatever the time of day.
SITE = """
site = {{ id = "test", state_dir = "state" }}
battery = {{ capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5, soc_min_pct = 80 }}

[device]
kind = "modbus"
profiles = ["{make}"]
modbus = {{ host = "127.0.0.1", port = {port}, poll_s = 0.2 }}
"""


def write_site(folder, make):
    (path := folder / "site.toml").write_text(SITE.format(make=make, port=free_port()))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("make", ["goodwe", "huawei"])
async def test_release_gives_the_owners_settings_back_after_kill_9(make, tmp_path):
    path = write_site(tmp_path, make)
    face = ModbusFace(steered_site(load_config(path), tmp_path), time.monotonic)
    owners = dict(face.make.settings)
    async with face.listening():
        with running("controller", "run", "-c", path, log=tmp_path / "run.log") as service:
            await until(lambda: not face.is_in_own_control, "a command")
            service.kill()
        assert face.make.settings != owners
        released = await asyncio.to_thread(run, "controller", "release", "-c", path)
    assert released.returncode == 0, released.stderr
    assert face.make.settings == owners
    assert "Traceback" not in (tmp_path / "run.log").read_text()


@pytest.mark.slow
def test_the_served_twin_is_the_make_of_the_file(tmp_path):
    path = write_site(tmp_path, "sungrow")
    with running("twin", "serve", "-c", path, log=tmp_path / "twin.log"):
        checked = run("controller", "check", "-c", path, "--wait", 120)
    assert "input register 13022" in checked.stdout
    assert checked.returncode == 0, checked.stdout


def test_the_service_loads_only_the_transport_that_it_uses(tmp_path):
    program = """if True:
        import asyncio, sys
        from controller.app.service import Service
        from controller.config.loading import load_config

        async def build():
            Service(load_config(sys.argv[1]), dry_run=True)

        asyncio.run(build())
        print(*sys.modules)
    """
    (native := tmp_path / "native.toml").write_text(
        "[battery]\ncapacity_kwh=9\nmax_charge_kw=5\nmax_discharge_kw=5"
    )

    def loaded(path):
        line = [sys.executable, "-c", program, path]
        return set(subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=True).stdout.split())

    others = {f"controller.devices.{name}" for name in ("http", "home_assistant", "mqtt", "victron")}
    assert loaded(write_site(tmp_path, "goodwe")) & (others | {"pymodbus"}) == {"pymodbus"}
    assert "pymodbus" not in loaded(native)
