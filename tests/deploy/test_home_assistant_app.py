"""Docker and the Supervisor do not run here, so the recipe's own command meets a stand-in on loopback."""

import asyncio
import json
import os
import re
import subprocess
import sys
from argparse import Namespace
from contextlib import asynccontextmanager

import aiohttp
import pytest
import yaml
from aiohttp import web

from controller import __version__
from controller.app.home_assistant import SETUP_OPTION, Supervisor, site_variables
from controller.config.loading import load_config
from tests.support.makes import steered_site
from tests.support.servers import is_listening
from tests.support.sites import ROOT
from tests.support.transports import eventually
from twin.hardware.face import serve_face
from twin.hardware.http import open_face
from twin.hardware.ports import LOOPBACK, free_port

MANIFEST = yaml.safe_load((ROOT / "config.yaml").read_text())
RECIPE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
COMMAND = json.loads(re.search(r"(?m)^CMD (.*)$", RECIPE)[1])
FLAGS = dict(word.split("=") for word in COMMAND[3:])
BATTERY = "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }\n"
TOKEN = "from-the-supervisor"


def test_the_manifest_and_the_recipe_agree():
    assert {"name", "version", "slug", "description", "arch"} <= set(MANIFEST)
    assert MANIFEST["version"] == __version__
    assert list(MANIFEST["options"]) == list(MANIFEST["schema"]) == [SETUP_OPTION]
    assert FLAGS["--port"] == str(MANIFEST["ingress_port"]) == MANIFEST["watchdog"].rpartition(":")[2]
    assert "ports" not in MANIFEST  # the page is reached through Home Assistant's login alone
    assert yaml.safe_load((ROOT / "repository.yaml").read_text())["name"]
    copied = [line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")]
    assert {"constraints.txt", "pyproject.toml", "controller", "config"} <= set(copied)


@asynccontextmanager
async def stand_in(broker=None):
    """Yields its address, and a list of the options that were set."""
    options = []

    async def answer(request):
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            return web.Response(status=401)
        if request.path == "/addons/self/options":
            options.append((await request.json())["options"])
            return web.json_response({"result": "ok", "data": {}})
        if request.path == "/services/mqtt" and broker:
            return web.json_response({"result": "ok", "data": broker})
        return web.json_response({"result": "error", "message": "Service not enabled"}, status=400)

    port, runner = free_port(), web.ServerRunner(web.Server(answer))
    await runner.setup()
    await web.TCPSite(runner, LOOPBACK, port).start()
    try:
        yield f"http://{LOOPBACK}:{port}", options
    finally:
        await runner.cleanup()


@pytest.mark.parametrize(
    ("has_broker", "own", "host"),
    [(True, "", "core-mosquitto"), (True, 'mqtt = { host = "mine" }', "mine"), (False, "", None)],
)
async def test_the_supervisors_token_and_broker_reach_the_settings(tmp_path, has_broker, own, host):
    (path := tmp_path / "site.toml").write_text(f'{BATTERY}{own}\n[device]\nkind = "home_assistant"')
    broker = {"host": "core-mosquitto", "port": 1883, "ssl": False, "username": "addons", "password": "[1"}
    arguments = Namespace(config=path, data=tmp_path / "data", host=LOOPBACK, port="1", ingress_from=LOOPBACK)
    async with stand_in(broker if has_broker else None) as (url, _):
        variables = await asyncio.to_thread(site_variables, arguments, Supervisor(url, TOKEN))
    config = load_config(path, environment=variables)
    access = config.device.home_assistant
    assert (access.url, access.token.get_secret_value()) == (f"{url}/core", TOKEN)
    assert config.site.state_path.is_relative_to(tmp_path / "data")
    assert (config.mqtt.host if config.uses_broker else None) == host
    assert (
        (config.home_assistant is not None)
        == (config.mqtt.username == "addons")
        == (host == "core-mosquitto")
    )


@asynccontextmanager
async def app(folder, supervisor_url):
    """The recipe's command, with every address and path replaced by the test's own."""
    port = free_port()
    flags = {"--supervisor": supervisor_url, "--data": folder / "data", "--config": folder / "site.toml"}
    flags |= {"--host": LOOPBACK, "--port": port, "--ingress-from": LOOPBACK}
    assert set(flags) == set(FLAGS)
    (folder / "data").mkdir(exist_ok=True)
    line = [sys.executable, *COMMAND[1:3], *(f"{flag}={value}" for flag, value in flags.items())]
    with (folder / "app.log").open("a") as log:
        process = await asyncio.create_subprocess_exec(
            *line,
            cwd=ROOT,
            env=os.environ | {"SUPERVISOR_TOKEN": TOKEN},
            stdout=log,
            stderr=subprocess.STDOUT,
        )
    try:
        await eventually(lambda: is_listening(port) or process.returncode is not None, 120)
        assert process.returncode is None, (folder / "app.log").read_text()
        headers = {"X-Ingress-Path": "/api/hassio_ingress/abc"}
        async with aiohttp.ClientSession(f"http://{LOOPBACK}:{port}", headers=headers) as ingress:
            yield process, ingress
    finally:
        if process.returncode is None:
            process.terminate()
        await asyncio.wait_for(process.wait(), 60)


@pytest.mark.slow
async def test_the_first_start_serves_the_set_up_and_a_stop_ends_it(tmp_path):
    async with stand_in() as (url, _), app(tmp_path, url) as (process, ingress):
        assert "setup" in await (await ingress.get("/")).text()
    assert process.returncode == 0
    assert not is_listening(ingress._base_url.port)


@pytest.mark.slow
async def test_the_option_opens_the_set_up_once(tmp_path):
    (tmp_path / "site.toml").write_text(f'{BATTERY}[device]\nkind = "home_assistant"')
    (tmp_path / "data").mkdir()
    (tmp_path / "data/options.json").write_text(json.dumps({SETUP_OPTION: True}))
    async with stand_in() as (url, options), app(tmp_path, url) as (_, ingress):
        assert "setup" in await (await ingress.get("/")).text()
    assert options == [{SETUP_OPTION: False}]


@pytest.mark.slow
async def test_the_app_takes_orders_under_ingress_and_hands_back_when_stopped(tmp_path):
    (path := tmp_path / "site.toml").write_text(f"""{BATTERY}
        [device]
        kind = "http"
        profiles = ["sonnen"]
        http = {{ host = "{LOOPBACK}", port = {free_port()}, token = "t" }}
    """)
    site = steered_site(load_config(path), tmp_path, step="200ms")
    face, stop = open_face(site), asyncio.Event()
    serving = asyncio.create_task(serve_face(face, site, 1.0, stop))
    async with stand_in() as (url, _), app(tmp_path, url) as (process, ingress):
        reply = await ingress.post("/api/command", json={"mode": "manual", "battery_w": -2000})
        assert reply.ok, await reply.text()
        await eventually(lambda: site.state.battery_w == -2000)
    stop.set()
    await serving
    assert (process.returncode, face.battery.mode) == (0, "10")
    assert list((tmp_path / "data").rglob("state.sqlite"))
