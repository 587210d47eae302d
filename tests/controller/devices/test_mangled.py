"""Profiles and replies with random faults give one line, and never a traceback."""

import asyncio
import copy
import json
import math
import random
from contextlib import suppress
from importlib import import_module
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from controller.devices.home_assistant.states import EntityState
from controller.devices.transport import DeviceError
from controller.errors import UserError
from controller.feeds.home_assistant import dashboard_forecast, forecast_of, prices_of
from controller.feeds.source import FeedError
from tests.support.makes import transport_of
from tests.support.sites import site_config
from tests.support.transports import command, context_of, profile_file
from tests.support.virtual_time import in_virtual_time, now_s

ROUNDS = 40
NUMBERS = [0, -1, 2, 65536, 10**400, 0.5, 1e308, math.nan, math.inf, True]
TEXTS = ["", "x", "owner", "charge_w", "$charge_w", "f32", "0001-01-01T00:00+01:00", "9999-12-31T23:59"]
JUNK = [*NUMBERS, *TEXTS, None, [], [[]], [2, 1], [{}], {}, {"address": 1}]
ADDRESSES = {
    "modbus": {"host": "127.0.0.1"},
    "http": {"host": "127.0.0.1", "token": "t"},
    "home_assistant": {"url": "http://127.0.0.1:9", "token": "t"},
}


def places(tree):
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield tree, key
            yield from places(branch)


def mangled(tree, chance):
    tree = copy.deepcopy(tree)
    branch, key = chance.choice(list(places(tree)))
    if chance.random() < 0.2:
        del branch[key]
    else:
        branch[key] = chance.choice(JUNK)
    return tree


@pytest.mark.parametrize("name", ["huawei", "sma", "solax", "sonnen", "zendure_http", "ha_huawei"])
def test_a_profile_is_refused_in_one_line_or_can_be_used(name):
    file, chance, lines = profile_file(name), random.Random(name), []
    kind = file.table["transport"]
    config = site_config({"device": {"kind": kind, "profiles": [name], kind: ADDRESSES[kind]}})
    for _ in range(ROUNDS):
        context = context_of(config, file._replace(table=mangled(file.table, chance)))
        try:
            driver = import_module(f"controller.devices.{kind}").open_transport(context).driver
        except UserError as error:
            lines.append(str(error))
            continue
        for action in driver.capabilities.actions if driver and kind != "home_assistant" else ():
            assert isinstance(driver.command_writes(command(action, -70_000), {}), list)
    assert lines
    assert all(len(line.splitlines()) == 1 for line in lines)


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@in_virtual_time
async def test_noise_on_a_modbus_line_is_no_reading(framing):
    chance = random.Random(framing)

    async def babble(reader, writer):
        while request := await reader.read(100):
            body = chance.choice([b"\x03", b"\x83", b""]) + chance.randbytes(chance.randrange(12))
            header = request[:4] + (len(body) + 1).to_bytes(2) + request[6:7]
            writer.write(header + body if framing == "tcp" else request[:1] + body)
        writer.close()

    async with await asyncio.start_server(babble, "127.0.0.1", 0) as server:
        line = {"host": "127.0.0.1", "port": server.sockets[0].getsockname()[1], "framing": framing}
        transport = transport_of(
            site_config({"device": {"kind": "modbus", "profiles": ["huawei"], "modbus": line}})
        )
        for _ in range(ROUNDS):
            await transport.poll()
            assert transport.tracks["grid_w"].value(now_s()) is None
        transport.line.close()


async def test_an_http_reply_gives_a_plausible_value_or_none(monkeypatch):
    monkeypatch.setattr("controller.devices.http.driver.READ_BACK_WAITS_S", (0.0,))
    whole = {"sn": "A1", "packData": [{"maxTemp": 2931}], "success": True}
    whole["properties"] = {"electricLevel": 50, "outputHomePower": 0, "gridInputPower": 0, "smartMode": 1}
    chance, seen = random.Random(0), set()

    async def answer(request):
        return web.Response(text=json.dumps(mangled(whole, chance)))

    async with RawTestServer(answer, host="127.0.0.1") as server:
        http = {"host": "127.0.0.1", "port": server.port}
        context = context_of(
            site_config({"device": {"kind": "http", "profiles": ["zendure_http"], "http": http}})
        )
        transport = import_module("controller.devices.http").open_transport(context)
        for _ in range(ROUNDS):
            await transport.poll()
            seen.add(transport.tracks["soc_pct"].value(context.clock()))
            with suppress(DeviceError):
                await transport.driver.write(transport.driver.release_writes({}))
    assert 50 in seen
    assert all(soc_pct is None or 0 <= soc_pct <= 100 for soc_pct in seen)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_entity_s_timetable_gives_a_sound_series_or_an_error():
    times = [f"2026-01-10T{hour}:00" for hour in (12, 13, 14)]
    whole = {
        "raw_today": [{"start": time, "end": time[:-2] + "30", "value": 0.1} for time in times],
        "detailedForecast": [{"period_start": time, "pv_estimate": 2} for time in times],
        "wh_hours": dict.fromkeys(times, 500),
    }
    zone, chance, given = ZoneInfo("Europe/Berlin"), random.Random(0), []
    for _ in range(5 * ROUNDS):
        state = EntityState("sensor.x", "1", {"unit_of_measurement": "EUR/kWh"} | mangled(whole, chance))
        with suppress(FeedError):
            given += prices_of([state], zone, "EUR", is_final=False).values()
        with suppress(FeedError):
            given.append(forecast_of([state], zone))
        with suppress(FeedError):
            given.append(dashboard_forecast({"a": state.attributes}, {}, zone))
    assert given
    assert all((np.diff(one.edges_s) > 0).all() and not np.isinf(one.values).any() for one in given)
