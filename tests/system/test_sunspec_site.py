"""Controller, bridge and twin through real Mosquitto, with each process killed in turn."""

import time

from tests.support.probe import Probe
from tests.support.sites import run, running
from tests.support.sunspec import Inverter, until
from twin.hardware.sunspec_map import Setting

BATTERY = "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 5\nmax_discharge_kw = 5\n"


async def test_neither_a_dead_bridge_nor_a_dead_controller_leaves_the_battery_forced(tmp_path, mosquitto):
    twin = Inverter(tmp_path, clock=time.monotonic, step="10ms")
    twin.settings[Setting.REVERT_S] = 900
    owners = twin.values
    site = tmp_path / "site.toml"
    site.write_text(f"""
        site = {{ id = "test", state_dir = "state" }}
        mqtt = {{ host = "127.0.0.1", port = {mosquitto.port} }}
        control = {{ lease_s = 1.5 }}
        bridge = {{ host = "127.0.0.1", port = {twin.config.bridge.port}, poll_s = 0.1, revert_s = 2 }}
        {BATTERY}
    """)

    def process(name):
        return running("controller", name, "-c", site, log=tmp_path / f"{name}.log")

    async with twin.listening():
        with Probe(mosquitto.port) as probe, process("run") as controller:
            with process("bridge") as bridge:
                await until(lambda: twin.advance() == 800 and twin.is_forced, "self-consumption by setpoint")
                probe.send("command", {"mode": "manual", "battery_w": -3000})
                await until(lambda: twin.advance() == -3000, "grid charging")
                bridge.kill()
                await until(lambda: twin.advance() == 800, "the inverter's revert timer")
                probe.wait_for("bridge", lambda status: status["state"] == "offline")
                assert twin.values != owners

            with process("bridge") as bridge:
                await until(lambda: twin.advance() == -3000, "control to resume")
                controller.kill()
                await until(lambda: twin.values == owners, "the bridge to end the lease")
                assert twin.advance() == 800

                def obeys_an_order():
                    probe.send("setpoint", {"time": time.time(), "battery_w": 2000, "valid_s": 2})
                    return twin.advance() == 2000

                await until(obeys_an_order, "one more order")
                bridge.terminate()
                await until(lambda: bridge.poll() is not None, "the bridge to stop")
    assert (bridge.returncode, twin.values) == (0, owners)
    assert "Traceback" not in (tmp_path / "bridge.log").read_text()


def test_a_missing_section_is_one_line(tmp_path):
    (site := tmp_path / "site.toml").write_text(BATTERY)
    finished = run("controller", "bridge", "-c", site)
    assert finished.returncode == 1
    (line,) = finished.stderr.splitlines()
    assert "has no [bridge] section" in line
