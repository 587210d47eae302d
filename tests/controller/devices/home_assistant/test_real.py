"""Against Home Assistant's own core. The tests share one, and the last shuts it down."""

import asyncio
import json
import time

import pytest

from controller.config.loading import changed, load_config
from controller.devices.home_assistant import open_transport, watchdog
from controller.devices.home_assistant.connection import connect
from controller.devices.home_assistant.suggest import suggest
from controller.devices.transport import DeviceError
from controller.feeds.home_assistant import HomeAssistantForecast, HomeAssistantPrices
from controller.feeds.source import FeedError
from tests.support.home_assistant import HomeAssistant, MosquittoWithSocket
from tests.support.makes import steered_site
from tests.support.sites import running, site_config
from tests.support.transports import WEB_TOKEN, command, context_of, eventually, give_order, run
from twin.hardware.face import serve_face
from twin.hardware.home_assistant import open_face
from twin.hardware.ports import LOOPBACK, free_port

pytestmark = pytest.mark.slow

MODE, LIMIT, SCRIPTED = "input_select.mode", "input_number.limit", "input_number.scripted"
SET_SCRIPTED = {"action": "input_number.set_value", "data": {"entity_id": SCRIPTED, "value": "{{ watts }}"}}
CONFIGURATION = {
    "input_select": {"mode": {"options": ["Eco", "1", "Charge"]}},
    "input_number": {
        "limit": {"min": 0, "max": 5, "step": 0.1, "unit_of_measurement": "kW", "initial": 3.3},
        "scripted": {"min": -9000, "max": 9000, "initial": 0},
    },
    "script": {"battery": {"sequence": [SET_SCRIPTED]}},
}
SIGNALS = {"soc_pct": "sensor.soc", "battery_w": "-sensor.charge", "grid_w": "sensor.bought - sensor.sold"}
COMMANDS = {
    "charge": [{"entity": LIMIT, "value": "$charge_w"}, {"entity": MODE, "value": "Charge"}],
    "discharge": {"entity": "script.battery", "data": {"watts": "$discharge_w"}},
    "hand_back": {"entity": "script.battery", "data": {"watts": 0}},
}


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with (
        MosquittoWithSocket(tmp_path_factory.mktemp("mqtt")) as broker,
        HomeAssistant(tmp_path_factory.mktemp("ha"), CONFIGURATION, broker) as home,
    ):
        yield home


@pytest.fixture
def home(started):
    for entity, state, unit in [
        ("soc", 55, "%"),
        ("charge", 0.4, "kW"),
        ("bought", 70, "W"),
        ("sold", 0, "W"),
    ]:
        started.report(f"sensor.{entity}", state, unit)
    started.call("input_select.select_option", entity_id=MODE, option="1")  # the owner's, and like a number
    started.call("input_number.set_value", entity_id=LIMIT, value=3.3)
    return started


@pytest.fixture
async def guarded(home):
    async with connect(config_for(home).device.home_assistant) as connection:
        blueprint = {"path": "test.yaml", "yaml": watchdog.BLUEPRINT.read_text(), "allow_override": True}
        await connection.ask("blueprint/save", domain="automation", **blueprint)
    home.set_automations("test.yaml")
    return home


def config_for(home, changes=None, **keys):
    settings = {"url": home.url, "token": home.token, "signals": SIGNALS, "commands": COMMANDS, **keys}
    device = {"kind": "home_assistant", "home_assistant": settings}
    return site_config({"site.id": "12", "device": device, **(changes or {})})


def opened(home, **keys):
    return run(open_transport(context_of(config_for(home, **keys))))


def values(transport):
    return {name: track.value(time.monotonic()) for name, track in transport.tracks.items()}


def problem(transport, name):
    return transport.tracks[name].problem(time.monotonic())


def settings(home):
    return home.state(MODE), float(home.state(LIMIT)), float(home.state(SCRIPTED))


async def test_signals_follow_their_entities_and_a_frozen_meter_runs_out(home):
    async with opened(home, max_age_s=3) as transport:

        def reported_again():
            home.report("sensor.bought", 70, "W")
            return values(transport) == {"soc_pct": 55, "battery_w": -400, "grid_w": 70}

        await eventually(reported_again)
        await eventually(lambda: problem(transport, "grid_w") == "older than 3 s")
        await eventually(reported_again)  # which sends no event
        home.report("sensor.charge", "unavailable", "kW")
        await eventually(lambda: "sensor.charge is unavailable" in problem(transport, "battery_w"))
        home.report("sensor.charge", -250, "W")
        await eventually(lambda: values(transport)["battery_w"] == 250)


async def test_a_wrong_token_or_entity_gets_one_line(home):
    async with opened(home, token="wrong") as transport:
        await eventually(lambda: "refuses the token; make a long-lived" in transport.problem())
    async with opened(home, token=home.guest_token) as transport:
        await eventually(lambda: transport.problem().endswith("the token must be that of an administrator"))
    async with opened(home, signals={"grid_w": "sensor.bougth"}) as transport:
        line = "Home Assistant has no entity sensor.bougth; did you mean sensor.bought?"
        await eventually(lambda: problem(transport, "grid_w") == line)


@pytest.mark.parametrize(
    ("step", "line"),
    [
        ({"entity": MODE, "value": "charge"}, "has no option 'charge'; it has: Eco, 1, Charge"),
        ({"entity": LIMIT, "value": 7}, "takes 0.0 to 5.0, and not 7"),
        ({"entity": SCRIPTED, "value": "$charge_w"}, "has no unit"),
        ("script.batery", "did you mean script.battery"),
        ({"service": "input_number.set_valeu"}, "no action input_number.set_valeu; did you mean"),
        ({"service": "script.battery", "data": {"id": "$device_id"}}, "belongs to no device"),
    ],
)
async def test_a_command_that_cannot_work_is_named_before_it_is_due(home, step, line):
    async with opened(home, commands=COMMANDS | {"charge": step}) as transport:
        assert line in (await eventually(transport.notes))[0]
        with pytest.raises(DeviceError, match=line):
            await transport.driver.arm()


async def test_arming_needs_the_automation_and_brings_its_blueprint(home, monkeypatch):
    home.set_automations()
    async with opened(home) as transport:

        async def fails_to_arm():
            with (
                monkeypatch.context() as patch,
                pytest.raises(DeviceError, match="create an automation from"),
            ):
                patch.setattr(watchdog, "ANSWER_S", 0.5)
                await transport.driver.arm()

        await fails_to_arm()
        home.set_automations(watchdog.BLUEPRINT_PATH)
        await transport.driver.arm()
        home.call("automation.turn_off", entity_id="all")
        await fails_to_arm()
        home.call("automation.turn_on", entity_id="all")


async def test_commands_are_read_back_and_the_owners_values_return(guarded):
    async with opened(guarded) as transport:
        driver = transport.driver
        owner = await driver.read_settings()
        await driver.write(charge := driver.command_writes(command("charge", -1280), owner))
        assert settings(guarded) == ("Charge", 1.2, 0)
        await driver.write(driver.command_writes(command("discharge", 700), owner))
        assert settings(guarded) == ("1", 3.3, 700)
        assert await driver.holds(charge[1]) is False
        await driver.write(driver.release_writes(owner))
        assert settings(guarded) == ("1", 3.3, 0)
        with pytest.raises(DeviceError, match=r"script\.battery: Home Assistant refuses: .*9000"):
            await driver.write(driver.command_writes(command("discharge", 9500), owner))
        await driver.write(driver.release_writes(owner))


async def test_the_automation_hands_back_after_silence_and_at_no_other_time(guarded):
    async with opened(guarded, hand_back_after_s=5) as transport:
        driver, breaks = transport.driver, []
        driver.on_break = lambda: breaks.append(True)
        owner = await driver.read_settings()
        writes = driver.command_writes(command("charge", -1000), owner)
        await driver.write(writes)
        for _ in range(12):
            await asyncio.sleep(0.5)
            await driver.write(writes[:1])
        await driver.write(driver.release_writes(owner))
        await asyncio.sleep(5.5)
        assert breaks == []
        await driver.write(writes)
        await driver.arm()  # a proof is no heartbeat, and does not end the watch
        await eventually(lambda: breaks)
        assert settings(guarded) == ("1", 3.3, 0)


async def test_prices_forecasts_and_suggestions(home):
    day = [{"start": f"2026-01-10T{hour:02}:00:00+01:00", "value": hour / 100} for hour in range(24)]
    home.report("sensor.nordpool", 0.1, "EUR/kWh", raw_today=day)
    home.report(
        "sensor.solcast", 9, "kWh", detailedForecast=[{"period_start": day[12]["start"], "pv_estimate": 2}]
    )
    feeds = {
        "prices": {"source": "home_assistant", "entities": ["sensor.nordpool"]},
        "forecast": {"source": "home_assistant", "entities": ["sensor.solcast"]},
    }
    config = config_for(home, feeds)
    prices = await HomeAssistantPrices(config, config.prices).fetch(0, 0)
    assert prices["price_eur_mwh"].values == pytest.approx(range(0, 240, 10))
    assert (await HomeAssistantForecast(config).fetch(0, 0))["pv_w"].values.tolist() == [2000]
    found = await suggest(config.device.home_assistant)
    firsts = [found.signals["soc_pct"][0], *found.prices, *found.forecasts]
    assert [candidate.entity for candidate in firsts] == ["sensor.soc", "sensor.nordpool", "sensor.solcast"]
    config = config_for(home, feeds | {"prices.entities": ["sensor.nordpol"]})
    with pytest.raises(FeedError, match=r"did you mean sensor\.nordpool"):
        await HomeAssistantPrices(config, config.prices).fetch(0, 0)


async def test_the_service_runs_the_twin_through_its_entities_and_kill_9_hands_back(guarded, tmp_path):
    port, web_port = guarded.broker.port, free_port()
    (path := tmp_path / "site.toml").write_text(f"""
        site = {{ id = "test", state_dir = "state" }}
        battery = {{ capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 4.2 }}
        web = {{ port = {web_port}, token = "{WEB_TOKEN}" }}
        [device]
        kind = "home_assistant"
        profiles = ["ha_sigenergy"]
        [device.home_assistant]
        url = "{guarded.url}"
        token_file = "{guarded.folder / "token"}"
        prefix = "twin"
        min_interval_s = 1
        hand_back_after_s = 9
    """)
    config = load_config(path)
    assert not config.uses_broker
    site = steered_site(changed(config, {"mqtt": {"host": LOOPBACK, "port": port}}), tmp_path, step="200ms")
    face, stop = open_face(site), asyncio.Event()
    owners = (face.mode, dict(face.limits_kw))
    serving = asyncio.create_task(serve_face(face, site, 1.0, stop))

    async def obeys(battery_w, /, **order):
        await asyncio.to_thread(give_order, web_port, order)
        await eventually(lambda: site.state.battery_w == pytest.approx(battery_w))

    try:
        await eventually(lambda: guarded.state("sensor.twin_battery_power") == "-0.8")
        with running("controller", "run", "-c", path, log=tmp_path / "run.log") as controller:
            await obeys(0, mode="hold")
            site.pv_w = 3000.0
            await eventually(lambda: site.state.battery_w == pytest.approx(-1800))
            await obeys(1500, mode="manual", battery_w=1500)
            await obeys(-2500, mode="manual", battery_w=-2500)
            controller.kill()
            await eventually(lambda: (face.mode, face.limits_kw) == owners)
        with running("controller", "run", "-c", path, log=tmp_path / "run.log") as controller:
            await obeys(-3000, mode="manual", battery_w=-3000)
            guarded.call("automation.turn_off", entity_id="all")
            await eventually(lambda: (face.mode, face.limits_kw) == owners)
            controller.terminate()
            assert await asyncio.to_thread(controller.wait, 60) == 0
        assert "create an automation from" in (tmp_path / "run.log").read_text()
        assert "Traceback" not in (tmp_path / "run.log").read_text()
    finally:
        guarded.call("automation.turn_on", entity_id="all")
        stop.set()
        await serving


async def test_home_assistant_hands_back_before_it_shuts_down(guarded):
    async with opened(guarded) as transport:
        driver = transport.driver
        await driver.write(driver.command_writes(command("charge", -1000), await driver.read_settings()))
        await asyncio.to_thread(guarded.shut_down)
        await eventually(lambda: "Home Assistant at" in transport.problem())
        assert values(transport)["soc_pct"] is None
    saved = json.loads((guarded.folder / ".storage/core.restore_state").read_text())["data"]
    states = {entry["state"]["entity_id"]: entry["state"]["state"] for entry in saved}
    assert (states[MODE], states[LIMIT]) == ("1", "3.3")
