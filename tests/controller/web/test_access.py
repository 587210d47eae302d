"""Who may steer and set up, and who is refused."""

import asyncio
import contextlib
import json

import pytest
from aiohttp.test_utils import TestClient, TestServer

from controller.app.service import Service
from controller.config.connections import Web
from controller.setup.draft import Draft
from controller.web import guard
from controller.web.server import StatusPage
from controller.web.setup import SetupServer, listening_settings
from tests.support.sites import site_config

TOKEN = "correct horse"
LOGGED_IN = {"Authorization": f"Bearer {TOKEN}"}
HOLD = {"mode": "hold"}
FOREIGN = [
    {"Origin": "http://other.example"},
    {"Origin": "http://127.0.0.1:1"},
    {"Origin": "null"},
    {"Sec-Fetch-Site": "same-site"},
    {"Host": "rebound.example"},
    {"Host": "rebound.example", "Origin": "http://rebound.example"},
    {"Host": "localhost.rebound.example"},
    {"Host": "[broken"},
]


@contextlib.asynccontextmanager
async def page(**web):
    service = Service(site_config({"web": web}), dry_run=True)
    served = next(one for one in service.loop.listeners if isinstance(one, StatusPage))
    async with TestClient(TestServer(served.application(), host="127.0.0.1")) as client:

        async def order(headers=None, **body):
            reply = await client.post("/api/command", headers=headers, **(body or {"json": HOLD}))
            return reply.status, len(service.loop.orders.report())

        client.order = order
        yield client


@pytest.mark.parametrize("web", [{}, {"token": ""}])
async def test_without_a_token_the_page_is_read_only(web):
    async with page(**web) as client:
        assert await client.order({"Authorization": "Bearer "}) == (403, 0)
        assert (await client.get("/api/status", headers={"Host": "any.example"})).status == 200


async def test_the_token_or_a_login_commands_and_nothing_else_does():
    async with page(token=TOKEN) as client:
        for headers in (None, {"Authorization": "Bearer wrong"}, {"Authorization": TOKEN}, {"Cookie": TOKEN}):
            assert await client.order(headers) == (401, 0)
        key = (await (await client.post("/api/login", headers=LOGGED_IN)).json())["key"]
        assert await client.order({"Authorization": f"Bearer {key}"}) == (200, 1)
        assert await client.order(LOGGED_IN, data='{"mode": "auto"}') == (200, 0)
        for route in ("/", "/api/status", "/api/site", "/api/plan", "/api/history"):
            reply = await client.get(route)
            assert TOKEN not in await reply.text()
            assert "frame-ancestors 'self'" in reply.headers["Content-Security-Policy"]
    async with page(token="another token") as client:
        assert await client.order({"Authorization": f"Bearer {key}"}) == (401, 0)


@pytest.mark.parametrize("headers", FOREIGN, ids=str)
async def test_another_origin_or_a_foreign_host_name_cannot_command(headers):
    async with page(token=TOKEN) as client:
        assert await client.order(LOGGED_IN | headers) == (403, 0)


@pytest.mark.parametrize("host", [{}, {"Host": "battery.example"}])
async def test_the_owners_own_name_works_also_behind_a_proxy(host):
    async with page(token=TOKEN, host_names=["battery.example"]) as client:
        assert await client.order(LOGGED_IN | host | {"Origin": "https://battery.example"}) == (200, 1)


async def test_wrong_guesses_are_slowed_even_side_by_side(monkeypatch):
    monkeypatch.setattr(guard, "FIRST_WAIT_S", 50.0)
    async with page(token=TOKEN) as client:
        guesses = [client.order({"Authorization": f"Bearer guess {n}"}) for n in range(10)]
        assert sorted(status for status, _ in await asyncio.gather(*guesses)) == [401] * 3 + [429] * 7
        assert await client.order(LOGGED_IN) == (429, 0)  # or a guesser would learn from the answer


async def test_a_few_slips_only_delay_the_owner():
    async with page(token=TOKEN) as client:
        for _ in range(4):
            await client.order({"Authorization": "Bearer slip"})
        assert await client.order(LOGGED_IN) == (200, 1)


async def test_under_ingress_only_home_assistants_address_counts():
    async with page(ingress_from="127.0.0.1") as client:
        assert await client.order({"Sec-Fetch-Site": "cross-site"}) == (403, 0)
        assert await client.order(data=json.dumps(HOLD)) == (403, 0)  # as another site's form would send it
        assert await client.order({"Host": "home.example"}) == (200, 1)
    async with page(ingress_from="127.0.0.2", token=TOKEN) as client:
        claims = {"X-Ingress-Path": "/api/hassio_ingress/x", "X-Forwarded-For": "127.0.0.2"}
        assert await client.order(LOGGED_IN | claims) == (403, 0)
        assert [(await client.get(route)).status for route in ("/api/status", "/healthz")] == [403, 503]


@pytest.mark.parametrize(
    ("body", "status"), [(b" " * 5000, 413), (b"\xff", 400), (b"[" * 4000, 400), (b'{"mode": "x"}', 400)]
)
async def test_a_bad_body_is_refused(body, status):
    async with page(token=TOKEN) as client:
        assert await client.order(LOGGED_IN, data=body) == (status, 0)


@pytest.mark.parametrize("query", ["period=year", "back=-1", "back=99999", "back=x"])
async def test_a_bad_period_is_refused(query):
    async with page() as client:
        assert (await client.get(f"/api/history?{query}")).status == 400


SITE = """
[battery]
capacity_kwh = 10
max_charge_kw = 5
max_discharge_kw = 5
[mqtt]
username = "me"
password = "hunter2"
[web]
token_file = "token"
[notify]
url = "http://127.0.0.1:1/hunter2"
"""


@contextlib.asynccontextmanager
async def setting_up(folder, **web):
    (folder / "site.toml").write_text(SITE)
    (folder / "token").write_text("hunter2 again")
    setup = SetupServer(Draft(folder / "site.toml", {}), Web(**web))
    async with TestClient(TestServer(setup.application(), host="127.0.0.1")) as client:
        yield client, {"Authorization": f"Bearer {setup.link.partition('#link=')[2]}"}


async def opened(client, link):
    return {"Authorization": f"Bearer {(await (await client.post('/api/open', headers=link)).json())['key']}"}


async def test_the_link_works_once_and_no_stored_secret_is_shown(tmp_path):
    async with setting_up(tmp_path) as (client, link):
        assert (await client.post("/api/form", json={}, headers=link)).status == 401
        key = await opened(client, link)
        assert (await client.post("/api/open", headers=link)).status == 401
        assert (await client.post("/api/save", json={})).status == 401
        form = await (await client.post("/api/form", json={}, headers=key)).text()
        assert "hunter2" not in form
        assert json.loads(form)["stored"] == ["mqtt.password", "notify.url", "web.token"]
        assert (await client.post("/api/save", data=b" " * 40_000, headers=key)).status == 413
        assert (await client.post("/api/save", json=[1], headers=key)).status == 400


@pytest.mark.parametrize("headers", FOREIGN, ids=str)
async def test_another_origin_or_a_foreign_host_name_cannot_set_up(tmp_path, headers):
    async with setting_up(tmp_path) as (client, link):
        assert (await client.post("/api/open", headers=link | headers)).status == 403
        key = await opened(client, link)
        reply = await client.post("/api/save", json={"battery.capacity_kwh": 5}, headers=key | headers)
        assert (reply.status, (tmp_path / "site.toml").read_text()) == (403, SITE)


@pytest.mark.parametrize(("proxy", "status"), [("127.0.0.1", 200), ("127.0.0.2", 403)])
async def test_under_ingress_the_set_up_needs_no_link(tmp_path, proxy, status):
    settings = listening_settings(
        None, None, {"CELLWARD_WEB__INGRESS_FROM": proxy, "CELLWARD_WEB__PORT": "99"}
    )
    assert settings.port == 99
    async with setting_up(tmp_path, ingress_from=settings.ingress_from) as (client, _):
        assert (await client.post("/api/form", json={})).status == status


async def test_commanding_is_not_allowed_without_the_exercise(tmp_path):
    async with setting_up(tmp_path) as (client, link):
        key, device = await opened(client, link), {"make": "goodwe", "device.modbus.host": "127.0.0.1"}
        assert (await client.post("/api/save", json=device, headers=key)).status == 200
        assert (await client.post("/api/finish", json={"may_command": True}, headers=key)).status == 400
        assert "monitor = true" in (tmp_path / "site.toml").read_text()
