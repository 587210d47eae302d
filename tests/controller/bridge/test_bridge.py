"""The running bridge, between real Mosquitto and the twin's Modbus port."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest
from pydantic import ValidationError

from controller.bridge import bridge as bridge_module
from controller.bridge.bridge import SunSpecBridge
from controller.config.bridge import Bridge
from controller.devices.journal import Journal
from controller.errors import UserError
from tests.support.probe import Probe
from tests.support.sunspec import FACTORY_SETTINGS, Clock, Dump, Inverter, until
from twin.hardware.sunspec import Quirks
from twin.hardware.sunspec_map import Setting
from twin.hardware.sunspec_server import modbus_server


class Rig:
    """The bridge's clock stands still, so a lease ends only when the test says."""

    def __init__(self, folder, broker, probe):
        self.twin = Inverter(folder, {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port})
        self.probe, self.clock = probe, Clock()

    @asynccontextmanager
    async def bridging(self, dry_run=False):
        config, stop = self.twin.config, asyncio.Event()
        journal = None if dry_run else Journal(config.site.state_path / "bridge.json", 48)
        self.bridge = SunSpecBridge(config, journal, self.clock)
        task = asyncio.create_task(self.bridge.run(stop))
        try:
            yield
        finally:
            stop.set()
            await task

    async def polls(self, count=3):
        seen = self.probe.seen["measurement"]
        goal = len(seen) + count
        await until(lambda: len(seen) >= goal, "measurements")
        return seen[-1]

    async def order(self, battery_w):
        await self.polls(1)
        self.probe.send("setpoint", {"time": time.time(), "battery_w": battery_w, "valid_s": 15})

    async def control(self, battery_w=-2000):
        async with asyncio.timeout(60):
            while self.bridge.status()["state"] != "control":
                await self.order(battery_w)
                await self.polls(1)
        assert self.twin.is_forced

    async def state(self, state, reason=""):
        def is_reached():
            status = self.bridge.status()
            return status["state"] == state and reason in status["reason"]

        await until(is_reached, state)


@pytest.fixture
def rig(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(bridge_module, "RECONNECT_AFTER_S", 0.05)
    with Probe(mosquitto.port) as probe:
        yield Rig(tmp_path, mosquitto, probe)


async def test_it_hands_back_at_start_lease_end_null_grid_loss_and_stop(rig):
    twin = rig.twin
    twin.settings |= {Setting.MODE: 2, Setting.OUT_RATE: 0}
    async with twin.listening(), rig.bridging():
        await rig.state("own_control")
        assert twin.values == FACTORY_SETTINGS

        await rig.control()
        assert twin.advance() == -2000
        measurement = await rig.polls()
        assert (measurement["battery_w"], measurement["grid_w"], measurement["pv_w"]) == (-2000, 2800, 400)
        rig.clock.now_s += 15  # polls keep the device's own timer alive
        await rig.state("own_control", "no valid setpoint")
        assert twin.values == FACTORY_SETTINGS

        await rig.control()
        await rig.order(None)
        await rig.state("own_control")
        assert twin.values == FACTORY_SETTINGS

        await rig.control(0)
        twin.site.has_grid = False
        await rig.state("own_control", "the grid is lost")
        await rig.order(0)
        assert (await rig.polls())["grid_available"] is False
        assert twin.advance() == 800

        twin.site.has_grid = True
        await rig.polls()
        await rig.control()
    assert twin.values == FACTORY_SETTINGS
    assert rig.probe.wait_for("bridge", lambda status: status["state"] == "offline")["reason"] == "stopped"


async def test_it_hands_back_when_the_broker_is_lost_and_carries_on(rig, mosquitto):
    async with rig.twin.listening(), rig.bridging():
        await rig.control()
        mosquitto.stop()
        await rig.state("own_control", "no MQTT broker")
        assert rig.twin.values == FACTORY_SETTINGS
        mosquitto.start()
        await rig.polls()
        await rig.control()


async def test_it_finds_a_device_that_comes_late_or_returns_with_another_layout(rig):
    twin = rig.twin
    with pytest.raises(UserError, match=r"could not hand the battery .* within 60 s"):
        async with rig.bridging():
            await rig.state("unreachable")
            async with twin.listening():
                await rig.control()
            await rig.state("unreachable")
            twin.quirks.floats = True
            async with twin.listening():
                await rig.state("own_control")
                assert twin.values == FACTORY_SETTINGS
                await rig.control(1000)
                assert twin.advance() == 1000


async def test_a_lost_meter_lets_no_lease_be_renewed(rig):
    async with rig.twin.listening(), rig.bridging():
        await rig.control()
        rig.twin.quirks.has_meter = False
        assert (await rig.polls())["grid_w"] is None
        rig.clock.now_s += 15
        await rig.order(-2000)
        await rig.state("monitor", "does not show grid_w")
        await rig.polls()
        assert rig.twin.values == FACTORY_SETTINGS


async def test_junk_and_retained_setpoints_do_nothing_and_the_rest_are_limited(rig):
    rig.twin.config = rig.twin.config.model_copy(
        update={"battery": rig.twin.config.battery.model_copy(update={"max_discharge_kw": 3.0})}
    )
    rig.probe.send("setpoint", {"time": time.time() + 60, "battery_w": 900, "valid_s": 60}, retain=True)
    async with rig.twin.listening(), rig.bridging():
        await rig.polls()
        for junk in (b"\xff", b"{}", b'{"time":1e9,"battery_w":NaN,"valid_s":9}', b" " * 9000):
            rig.probe.send("setpoint", junk)
        await rig.polls()
        assert not rig.twin.requests
        await rig.control(1e6)
        assert rig.twin.advance() == 3000


async def test_a_dry_run_writes_nothing(rig, caplog, tmp_path):
    caplog.set_level("INFO")
    rig.twin.settings[Setting.MODE] = 2
    async with rig.twin.listening(), rig.bridging(dry_run=True):
        await rig.order(-2000)
        await until(lambda: "would command -2000 W" in caplog.text)
        await rig.state("dry_run")
    assert not rig.twin.requests
    assert not list(tmp_path.glob("bridge.*"))


@pytest.mark.parametrize(
    ("quirks", "reason"),
    [(Quirks(has_revert_timer=False), "no revert timer"), (Quirks(meter_maker="Acme"), "bridge.meter_sign")],
)
async def test_what_cannot_be_controlled_safely_is_monitored(rig, quirks, reason):
    rig.twin.quirks = quirks
    async with rig.twin.listening(), rig.bridging():
        await rig.order(-2000)
        assert (await rig.polls())["soc_pct"] == 50
        await until(lambda: any(reason in status["reason"] for status in rig.probe.seen["bridge"]))
        await rig.state("monitor")
    assert not rig.twin.requests


async def test_a_real_pv_inverter_is_monitored(rig, shared):
    dump = Dump.captured(shared, "sma_sunnyboy36_day")
    async with modbus_server(dump, rig.twin.config.bridge.port), rig.bridging():
        await rig.order(-2000)
        measurement = await rig.polls()
        await rig.state("monitor", "shows no battery")
    assert measurement["soc_pct"] is None
    assert measurement["pv_w"] > 3680
    assert not dump.requests


@pytest.mark.parametrize("host", ["", "a..b", "http://inverter", "10.0.0.5:502", "a b", "é", "x" * 64])
def test_a_host_is_a_plain_name(host):
    with pytest.raises(ValidationError, match="name or an address alone"):
        Bridge(host=host)
