import asyncio
import json
import time
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from pydantic import SecretStr

from controller.devices.command import Action
from controller.devices.http import driver as http_driver
from controller.devices.http import open_transport
from controller.devices.transport import DeviceError
from controller.errors import UserError
from tests.support.environments import environment, outside_variables
from tests.support.inputs import write_data
from tests.support.sites import site_config
from tests.support.transports import command, context_of, profile_file
from twin.hardware.http import open_face
from twin.hardware.ports import LOOPBACK, free_port
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

ZENDURE = ["zendure_http", "shelly_http"]


def config_for(profiles, changes=None):
    http = {"host": LOOPBACK, "port": free_port(), "token": "s3cret"}
    if len(profiles) > 1:
        http["meter"] = {"host": LOOPBACK, "port": free_port()}
    device = {"kind": "http", "profiles": profiles, "http": http}
    return site_config({"device": device, "twin.initial_soc_pct": 60, **(changes or {})})


@asynccontextmanager
async def served(tmp_path, profiles, changes=None):
    """The face, the transport, and what steps the one and polls the other. The home takes 900 W net."""
    config = config_for(profiles, changes)
    inputs = open_inputs(config, [write_data(tmp_path / "home.csv", 3600, load_w=[1200] * 2, pv_w=[300] * 2)])
    site = Site(config, inputs, choose_span(inputs, config.site.zone, step="1s"))
    face, transport = open_face(site), open_transport(context_of(config))

    async def readings():
        face.steer()
        site.step()
        await transport.poll()
        return {name: track.value(time.monotonic()) for name, track in transport.tracks.items()}

    async with face.listening():
        yield face, transport, readings


@pytest.fixture(autouse=True)
def quick_read_back(monkeypatch):
    monkeypatch.setattr(http_driver, "READ_BACK_WAITS_S", (0.0, 0.0))


@pytest.mark.parametrize("profiles", [ZENDURE, ["zendure_http", "homewizard"], ["sonnen"]])
async def test_commands_reach_the_battery_and_its_readings_have_our_signs(tmp_path, profiles):
    async with served(tmp_path, profiles) as (_, transport, readings):
        driver = transport.driver
        owner = await driver.read_settings()
        for action, battery_w in [("charge", -1500), ("discharge", 400), ("idle", 0)]:
            await driver.write(driver.command_writes(command(action, battery_w), owner))
            values = await readings()
            assert (values["battery_w"], values["grid_w"]) == (battery_w, pytest.approx(900 - battery_w))
        assert values["soc_pct"] == 60
        assert transport.problem() == ""


async def test_sonnen_returns_to_the_owners_mode(tmp_path):
    async with served(tmp_path, ["sonnen"]) as (face, transport, readings):
        driver = transport.driver
        owner = await driver.read_settings()
        writes = driver.command_writes(command("charge", -2000), owner)
        await driver.write(writes)
        assert [await driver.holds(write) for write in writes] == [True, None, None]
        with pytest.raises(DeviceError, match="as if another program commanded it"):
            await driver.read_settings()
        await driver.write(driver.release_writes(owner))
        assert (face.battery.mode, (await readings())["battery_w"]) == ("10", 900)
        assert [await driver.holds(write) for write in writes] == [False] * 3  # so all are sent again
        assert Action.POWER not in driver.capabilities.actions


async def test_zendure_never_writes_flash_or_a_limit_out_of_range(tmp_path):
    async with served(tmp_path, ZENDURE) as (face, transport, readings):
        driver = transport.driver
        for battery_w in (-9000, 9000, 0, -20):
            face.forget_command()  # a restart clears smartMode
            await driver.write(driver.command_writes(command("power", battery_w), {}))
            assert face.battery.power_w == max(-2400, min(battery_w, 2400))
        await driver.write(driver.release_writes({}))
        assert face.inner_state() == {
            "flash_writes": 0,
            "smartMode": 1,
            "acMode": 1,
            "inputLimit": 0,
            "outputLimit": 0,
        }
        assert (await readings())["temp_c"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("profiles", "line"),
    [
        (ZENDURE, "but shows smartMode 0, acMode 2, inputLimit 0"),
        (["sonnen"], "but shows EM_OperatingMode 10"),
    ],
)
async def test_a_write_that_is_acknowledged_and_dropped_is_an_error(tmp_path, profiles, line):
    async with served(tmp_path, profiles, {"twin.device.drops_pct": 100}) as (_, transport, _):
        with pytest.raises(DeviceError, match=line):
            await transport.driver.write(transport.driver.command_writes(command("charge", -500), {}))


async def test_a_lost_reply_is_forgiven_but_never_mixes_old_and_new_readings(tmp_path):
    async with served(tmp_path, ZENDURE) as (face, transport, readings):
        breaks = []
        transport.driver.on_break = lambda: breaks.append(True)
        before = await readings()
        face.battery.settings["outputLimit"], face.battery.is_silent = 800, True
        assert (await readings(), transport.problem()) == (before, "")
        await readings()
        await readings()
        assert "zendure_http at http://127.0.0.1" in transport.problem()
        face.battery.is_silent = False
        assert ((await readings())["battery_w"], transport.problem(), breaks) == (800, "", [True])


async def test_a_shelly_with_a_password(tmp_path):
    async with served(tmp_path, ZENDURE, {"device.http.meter.password": "pä55"}) as (
        face,
        transport,
        readings,
    ):
        assert (await readings())["grid_l3_w"] == 300
        face.meter.address = face.meter.address.model_copy(update={"password": SecretStr("another")})
        for _ in range(3):
            await readings()
        assert "refuses access; give the password" in transport.problem()


async def test_a_homewizard_on_one_phase_or_with_its_api_off(tmp_path):
    async with served(tmp_path, ["zendure_http", "homewizard"]) as (face, transport, readings):
        face.meter.is_api_on = False
        await readings()
        assert transport.problem().endswith("switch on Local API for this meter in HomeWizard's app")
        face.meter.is_api_on, face.meter.phases = True, 1
        values = await readings()
        assert (values["grid_w"], values["grid_l1_w"], values.get("grid_l2_w")) == (900, 900, None)


async def test_a_wrong_token_is_named_and_not_shown(tmp_path):
    async with served(tmp_path, ["sonnen"]) as (face, transport, readings):
        right = face.battery.address
        face.battery.address = right.model_copy(update={"token": SecretStr("another")})
        assert (await readings())["soc_pct"] == 60  # which needs no token
        assert "cannot be commanded: sonnen at" in transport.notes()[0]
        with pytest.raises(DeviceError, match="refuses access; switch on the read and write APIs") as error:
            await transport.driver.read_settings()
        assert "s3cret" not in str(error.value)
        face.battery.address = right
        await readings()
        assert transport.notes() == []


@pytest.mark.parametrize(
    ("reply", "line"),
    [
        (None, "cannot reach sonnen at http://127.0.0.1:"),
        ({"status": 404}, "status 404; is that the right device?"),
        ({"status": 302, "headers": {"Location": "/login"}}, "status 302"),
        ({"text": "<html>"}, "with no JSON"),
        ({"text": "[" * 100_000}, "with no JSON"),
        ({"text": " " * 300_000}, "too great a length"),
        ({"text": "[1]"}, "the reply has no USOC"),
        ({"text": '{"USOC": null}'}, "USOC is not a number"),
        ({"text": '{"USOC": NaN}'}, "USOC is not a number"),
    ],
)
async def test_a_wrong_host_gets_one_line(reply, line):
    async def answer(request):
        return web.Response(**reply)

    config = config_for(["sonnen"])
    runner = web.ServerRunner(web.Server(answer))
    await runner.setup()
    if reply:
        await web.TCPSite(runner, LOOPBACK, config.device.http.port).start()
    transport = open_transport(context_of(config))
    await transport.poll()
    await runner.cleanup()
    assert line in transport.tracks["soc_pct"].problem(time.monotonic())


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        (
            {"commands": {"charge": {"EM_Reserve": 1}}},
            r"commands.charge: there is no \[settings.EM_Reserve\]",
        ),
        ({"commands": {"charge": {"charge": 30000}}}, "settings.charge does not allow 30000"),
        ({"commands": {"charge": {"charge": "$watts"}}}, r"does not allow '\$watts'"),
        ({"commands": {"hand_back": {"charge": "$charge_w"}}}, "does not allow"),
        ({"settings": {"charge": {"request": "charge"}}}, "either range or choices"),
        ({"settings": {"charge": {"request": "charge", "range": [9, 0]}}}, r"\[least, most\]"),
        ({"settings": {"charge": {"request": "chrage", "range": [0, 1]}}}, r"no \[requests.chrage\]"),
        (
            {
                "settings": {"charge": {"request": "charge", "range": [0, 1]}},
                "commands": {"idle": {"charge": 0}},
            },
            "needs a hand_back",
        ),
        ({"signals": {"soc_pct": {"pth": "USOC"}}}, "did you mean 'path'"),
        ({"url": "http://elsewhere/"}, "url"),
    ],
)
def test_a_bad_profile_gets_one_line(changes, line):
    with pytest.raises(UserError, match=rf"sonnen.toml: .*{line}"):
        open_transport(context_of(config_for(["sonnen"]), profile_file("sonnen", **changes)))


@pytest.mark.parametrize(
    ("profiles", "changes", "line"),
    [
        (["sonnen"], {"device.http.token": None}, "sonnen needs device.http.token"),
        (["sonnen"], {"device.http.token": "a\nb"}, "copy it again"),
        (["sonnen"], {"device.http.host": "http://battery"}, "with no http://"),
        (["sonnen"], {"device.http.host": "battery:80"}, "no port"),
        (ZENDURE, {"device.http.meter": None}, r"host in \[device.http.meter\]"),
    ],
)
def test_bad_settings_get_one_line(profiles, changes, line):
    with pytest.raises(UserError, match=line):
        open_transport(context_of(config_for(profiles, changes)))


OUTSIDE_CLIENTS = """
import asyncio, json, sys
from homewizard_energy import HomeWizardEnergyV1
from sonnenbatterie2 import SonnenBatterieV2

async def meter():
    async with HomeWizardEnergyV1(sys.argv[2]) as client:
        return await client.measurement()

battery = SonnenBatterieV2(sys.argv[1], "s3cret")
status, mode, reading = battery.get_status(), battery.get_operating_mode(), asyncio.run(meter())
battery.set_operating_mode(1)
battery.charge_battery(700)
print(json.dumps([status["USOC"], status["Pac_total_W"], mode, reading.power_w, reading.power_l2_w]))
"""


@pytest.mark.slow
async def test_outside_clients_read_and_command_the_twin_as_we_do(tmp_path):
    python = environment(
        "http-clients", "3.13", ["sonnenbatterie==0.7.1", "python-homewizard-energy==10.2.0"]
    )
    async with served(tmp_path, ["sonnen", "homewizard"], {"battery.max_discharge_kw": 0.6}) as (
        face,
        _,
        readings,
    ):
        ours = await readings()
        hosts = [f"{LOOPBACK}:{device.address.port}" for device in (face.battery, face.meter)]
        process = await asyncio.create_subprocess_exec(
            python, "-c", OUTSIDE_CLIENTS, *hosts, stdout=asyncio.subprocess.PIPE, env=outside_variables()
        )
        theirs = json.loads((await process.communicate())[0])
        assert theirs == [ours["soc_pct"], ours["battery_w"], 10, ours["grid_w"], ours["grid_l2_w"]]
        assert theirs == [60, 600, 10, 300, 100]
        assert (await readings())["battery_w"] == -700
