import asyncio
import json

import pytest
from victron_mqtt import Hub

from tests.support.device_rig import Bus, Gx, twin_site
from twin.hardware.venus import (
    DC_FEED_IN,
    MAX_CHARGE,
    MAX_DISCHARGE,
    NO_AC_FEED_IN,
    OVERRIDE,
    PORTAL_ID,
    STORED_SETPOINT,
    serve_venus,
)

N, R, W = (f"{kind}/{PORTAL_ID}/" for kind in "NRW")


@pytest.fixture
def gx(tmp_path):
    return Gx(Bus(), twin_site(tmp_path, [(600, 1000)] + [(600, 0)] * 5))


def heard(gx, seconds, topic=None, payload=""):
    bus = gx.link.bus
    bus.log.clear()
    if topic:
        bus.publish(topic, payload)
    for _ in range(round(5 * seconds)):
        bus.deliver()
        bus.time_s += 0.2
        gx.step()
    return [(topic.removeprefix(N), payload) for topic, payload in bus.log if topic.startswith(N)]


def test_it_streams_changes_only_and_only_while_kept_alive(gx):
    assert list(gx.link.bus.retained) == [N + "system/0/Serial"]
    assert heard(gx, 5) == []
    full = dict(heard(gx, 0.2, R + "keepalive"))
    assert "full_publish_completed" in full
    assert json.loads(full["system/0/Dc/Pv/Power"]) == {"value": None}
    assert json.loads(full[STORED_SETPOINT]).keys() == {"value", "min", "max"}
    quiet = heard(gx, 30, R + "keepalive", {"keepalive-options": ["suppress-republish"]})
    assert {path.split("/")[-1] for path, _ in quiet} <= {"heartbeat", "Soc"}
    assert ("pvinverter/20/Ac/L1/Power", "") in heard(gx, 31)
    assert heard(gx, 30) == []
    assert len(heard(gx, 1, R + "system/0/Dc/Battery")) == 5


def test_the_override_is_a_ramped_grid_target_that_only_null_ends(gx):
    heard(gx, 70)
    heard(gx, 1, W + OVERRIDE, {"value": 2000})
    assert gx.battery_w[-1] == pytest.approx(600 - 400)
    heard(gx, 250, W + OVERRIDE, "not JSON")
    assert gx.site.state.grid_w == pytest.approx(2000)
    heard(gx, 1, W + OVERRIDE, {"value": None})
    assert (gx.site.state.grid_w, gx.face.flash_writes) == (0, 0)
    heard(gx, 1, W + STORED_SETPOINT, {"value": 50})
    assert (gx.site.state.grid_w, gx.face.flash_writes) == (50, 1)


def test_overridden_limits_hold_with_no_setpoint_and_end_with_null_or_minus_one(gx):
    heard(gx, 1, W + MAX_CHARGE, {"value": 100})
    assert gx.battery_w[-1] == -100
    heard(gx, 1, W + MAX_CHARGE, {"value": -1})
    assert gx.battery_w[-1] == -400
    heard(gx, 65, W + MAX_DISCHARGE, {"value": 1})
    assert gx.battery_w[-1] == 1
    heard(gx, 1, W + MAX_DISCHARGE, {"value": None})
    assert (gx.battery_w[-1], gx.face.flash_writes) == (600, 0)


def test_its_own_feed_in_settings_and_soc_floor_are_shown_and_kept(tmp_path):
    device = {"twin.device": {"max_export_kw": 0, "min_soc_pct": 49.9}}
    gx = Gx(Bus(), twin_site(tmp_path, [(600, 0)] * 5, device))
    shown = {path: json.loads(text)["value"] for path, text in heard(gx, 0.2, R + "keepalive")}
    assert (shown[DC_FEED_IN], shown[NO_AC_FEED_IN], shown["system/0/Control/ActiveSocLimit"]) == (0, 1, 49.9)
    heard(gx, 20, W + OVERRIDE, {"value": -2500})
    assert gx.battery_w[-1] == 600
    heard(gx, 60)
    assert gx.battery_w[-1] == 0


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


async def test_the_victron_mqtt_client_finds_reads_and_commands_it(mosquitto, tmp_path):
    site = twin_site(tmp_path, [(600, 2600)] * 59, {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port})
    stop = asyncio.Event()
    serving = asyncio.create_task(serve_venus(site, 10, stop))
    hub = Hub("127.0.0.1", mosquitto.port, None, None, use_ssl=False, update_frequency_seconds=0)
    try:
        await hub.connect()
        await hub.wait_for_first_refresh()
        assert hub.installation_id == PORTAL_ID
        metrics = {metric.short_id: metric for device in hub.devices.values() for metric in device.metrics}
        await until(lambda: metrics["system_dc_battery_power"].value == 2000)
        assert metrics["system_dc_battery_soc"].value == pytest.approx(site.reading.soc_pct, abs=1)
        assert metrics["battery_max_charge_current"].value == pytest.approx(5000 / 51.2, abs=0.1)

        metrics["hub4_ac_grid_setpoint"].set(1000)
        await until(lambda: metrics["system_dc_battery_power"].value == 3000)
        await until(lambda: sum(metrics[f"system_grid_power_l{n}"].value for n in (1, 2, 3)) == 1000)
    finally:
        await hub.disconnect()
        stop.set()
        await serving
