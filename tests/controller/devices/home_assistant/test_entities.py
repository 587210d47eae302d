"""What needs no running Home Assistant."""

import re

import pytest
from aiohttp import web

from controller.config.home_assistant import HomeAssistantDevice
from controller.devices.home_assistant import open_transport
from controller.devices.home_assistant.driver import HomeAssistantDriver
from controller.devices.home_assistant.presets import lay_out
from controller.devices.home_assistant.session import Session
from controller.devices.home_assistant.states import EntityState, States
from controller.devices.home_assistant.suggest import shipped_presets, suggest, suggestions_from
from controller.devices.home_assistant.writes import calls_of, render
from controller.devices.transport import DeviceError
from controller.errors import UserError
from tests.support.sites import site_config
from tests.support.transports import context_of
from twin.hardware.ports import LOOPBACK, free_port


def opened(profiles=(), **keys):
    settings = {"url": f"http://{LOOPBACK}:{free_port()}", "token": "t", **keys}
    device = {"kind": "home_assistant", "profiles": profiles, "home_assistant": settings}
    return open_transport(context_of(site_config({"device": device})))


def sensor(entity, state, unit, **attributes):
    return EntityState(entity, str(state), {"unit_of_measurement": unit, **attributes})


@pytest.mark.parametrize(
    ("signal", "state", "unit", "value"),
    [
        ("grid_w", "-1.25", "kW", -1250),
        ("grid_w", "80", "W", 80),
        ("temp_c", "41", "°F", 5),
        ("temp_c", "293.15", "K", 20),
        ("voltage_v", "51200", "mV", 51.2),
        ("grid_available", "off", None, 0),
    ],
)
def test_units_are_read_from_the_entity(signal, state, unit, value):
    assert sensor("sensor.x", state, unit).value(signal) == pytest.approx(value)


@pytest.mark.parametrize(
    ("state", "unit", "line"),
    [
        ("unavailable", "W", "sensor.x is unavailable in Home Assistant"),
        ("nan", "W", "not a number"),
        ("1,5", "kW", "not a number"),
        ("12", "kWh", "sensor.x is in kWh, but grid_w needs W or kW or MW"),
        ("12", None, "has no unit"),
    ],
)
def test_what_is_no_power_is_not_taken_for_one(state, unit, line):
    with pytest.raises(DeviceError, match=line):
        sensor("sensor.x", state, unit).value("grid_w")


@pytest.mark.parametrize("name", shipped_presets())
def test_each_preset_loads_and_is_found_by_its_entities(name):
    prefix = shipped_presets()[name].prefix or "my_home"
    transport = opened([name], prefix=prefix)
    assert {"soc_pct", "battery_w", "grid_w"} <= set(transport.tracks)
    assert (transport.driver is None) == ("monitor only" in shipped_presets()[name].title)
    layout = lay_out([shipped_presets()[name].model_copy(update={"prefix": prefix})])
    found = suggestions_from([sensor(entity, 0, "W") for entity in layout.entities()])
    assert found.prefixes == {name: prefix}


def test_the_owners_keys_replace_a_presets_one_by_one():
    transport = opened(["ha_fox"], signals={"pv_w": "", "grid_w": "sensor.p1"}, commands={"hold": []})
    assert {name: track.source for name, track in transport.tracks.items()} == {
        "soc_pct": "sensor.foxess_battery_soc",
        "battery_w": "sensor.foxess_invbatpower",
        "grid_w": "sensor.p1",
    }
    assert transport.driver.capabilities.actions == {"charge", "discharge"}


def test_a_script_without_a_power_runs_at_the_devices_rate():
    commands = {"charge": "script.charge", "hand_back": "script.normal"}
    assert not opened(["ha_tesla"], prefix="home", commands=commands).driver.capabilities.sets_rate


def calls(preset, name, owner, powers=None, **attributes):
    layout, states = lay_out([shipped_presets()[preset]]), States()
    states.update({"a": {entity: {"s": "1", "a": attributes} for entity in layout.entities()}})
    writes = render(
        layout, layout.commands.get(name, ()), {"device_id": "d1", **(powers or {})}, owner, states
    )
    return [(call["action"], *call["data"].values()) for write in writes for call in calls_of(write)]


def test_a_power_is_sent_in_the_entitys_unit_step_and_range():
    def sent(charge_w):
        return calls(
            "ha_fox", "charge", {}, {"charge_w": charge_w}, unit_of_measurement="kW", step=0.1, max=3
        )[0][2]

    assert [sent(300), sent(1290), sent(5000)] == [0.3, 1.2, 3]


def test_the_mode_is_restored_before_the_limits():
    mode, limit = "select.solaredge_i1_storage_command_mode", "number.solaredge_i1_storage_discharge_limit"
    owner = {limit: 3300.0, mode: "Discharge to Minimize Import"}
    restored = [("select.select_option", mode, owner[mode]), ("number.set_value", limit, 3300)]
    assert calls("ha_solaredge", "hand_back", owner) == restored
    assert calls("ha_solaredge", "hold", owner) == [("number.set_value", limit, 0), restored[0]]


async def test_an_owners_value_that_could_not_be_given_back_stops_everything():
    """Sigenergy's limits show 4294967.295 kW until they are first set, and take at most 100."""
    layout, session = lay_out([shipped_presets()["ha_sigenergy"]]), Session("")
    shown = {"s": "4294967.295", "a": {"min": 0, "max": 100}}
    session.states.update({"a": dict.fromkeys(layout.entities(), shown)})
    session.connection = object()
    with pytest.raises(DeviceError, match=r"shows 4294967\.295 but takes only 0 to 100"):
        await HomeAssistantDriver(layout, session, "site", 60, lambda: 0.0).read_settings()


def test_services_and_buttons_get_their_data_in_order():
    assert calls("ha_huawei", "charge", {}, {"charge_w": 1500}) == [
        ("huawei_solar.forcible_charge", "d1", 1500, 35)
    ]
    solax = calls("ha_solax", "discharge", {}, {"battery_w": 2000}, unit_of_measurement="W")
    assert solax[0][2] == -2000
    assert solax[-1] == ("button.press", "button.solax_remotecontrol_trigger")


@pytest.mark.parametrize(
    ("keys", "line"),
    [
        ({"url": "192.168.1.20:8123"}, "such as http://"),
        ({"signals": {"soc": "sensor.x"}}, "did you mean 'soc_pct'"),
        ({"signals": {"grid_w": "Grid power"}}, "entity IDs joined by"),
        ({"signals": {"grid_w": "sensor.{prefix}_x"}}, "prefix is missing"),
        ({"commands": {"hold": "script.hold"}}, "needs a hand_back that undoes hold"),
        ({"commands": {"hand_back": "script.normal"}}, "has only hand_back"),
        (
            {"commands": {"hold": {"entity": "$limit", "value": 0}}},
            "set device.home_assistant.controls.limit",
        ),
        ({"commands": {"hold": {"entity": "sensor.x", "value": 0}}}, "sensor.x cannot be set"),
        ({"commands": {"hold": {"entity": "switch.x", "value": "on"}}}, "value = true"),
        ({"commands": {"hold": {"entity": "number.x"}}}, "needs a value"),
        ({"commands": {"charge": {"entity": "number.x", "value": "$power"}}}, "unknown $power"),
        ({"commands": {"hand_back": {"entity": "number.x", "value": "$charge_w"}}}, "unknown $charge_w"),
    ],
)
def test_bad_settings_get_one_line(keys, line):
    with pytest.raises(UserError, match=re.escape(line)):
        opened(**{"signals": {"soc_pct": "sensor.soc"}, **keys})


def test_likely_entities_come_before_gadgets_limits_and_counters():
    found = suggestions_from(
        [
            sensor("sensor.pixel_8_battery_level", 80, "%"),
            sensor("sensor.humidity", 50, "%"),
            sensor("sensor.inv_battery_min_soc", 10, "%"),
            sensor("sensor.inv_battery_soc", 55, "%"),
            sensor("sensor.inv_battery_max_charge_power", 5, "kW"),
            sensor("sensor.inv_battery_power", 1, "kW"),
            sensor("sensor.grid_energy", 900, "kWh"),
            sensor("sensor.p1_meter_power_l1", 9, "W"),
            sensor("sensor.x1", 90, "W", friendly_name="Netz Leistung"),
            sensor(
                "sensor.spot", 0.1, "EUR/kWh", raw_today=[{"start": "2026-01-01T00:00+01:00", "value": 0.1}]
            ),
        ]
    )
    first = {name: candidates[0].entity for name, candidates in found.signals.items() if candidates}
    assert first == {
        "soc_pct": "sensor.inv_battery_soc",
        "battery_w": "sensor.inv_battery_power",
        "grid_w": "sensor.x1",
    }
    assert ([price.entity for price in found.prices], found.presets) == (["sensor.spot"], [])


@pytest.mark.parametrize(
    ("scheme", "greeting", "line"),
    [
        ("http", None, "cannot reach Home Assistant at .*: connection refused"),
        ("http", "", "does not answer as Home Assistant does"),
        ("http", "hello", "does not answer as Home Assistant does"),
        ("http", "[]", "does not answer as Home Assistant does"),
        ("https", "", "does not speak TLS; try http://"),
    ],
)
async def test_a_wrong_address_gets_one_line(scheme, greeting, line):
    async def answer(request):
        if not greeting:
            return web.Response(text="<html>")
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await socket.send_str(greeting)
        return socket

    port, runner = free_port(), web.ServerRunner(web.Server(answer), shutdown_timeout=0.1)
    await runner.setup()
    if greeting is not None:
        await web.TCPSite(runner, LOOPBACK, port).start()
    with pytest.raises(DeviceError, match=line):
        await suggest(HomeAssistantDevice(url=f"{scheme}://{LOOPBACK}:{port}", token="t"))
    await runner.cleanup()
