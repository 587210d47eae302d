"""What the service writes to InfluxDB, as a local server receives it."""

import asyncio
import contextlib
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from controller.app.service import Service
from controller.control.snapshot import Snapshot
from controller.telemetry.history import InfluxHistory
from tests.support.servers import wait_until
from tests.support.sites import site_config


@contextlib.asynccontextmanager
async def logging_service(folder, version, status=204):
    """The service's loop and its listeners, with no device. Gives it, and the lines that were stored."""
    lines = []

    async def answer(request):
        if request.method == "POST" and status == 204:
            lines.extend((await request.text()).split("\n"))
        text = None if status == 204 else "Please provide either orgID or org"
        return web.Response(status=status, text=text, headers={"X-Influxdb-Version": version})

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", answer)
    async with TestServer(app, host="127.0.0.1") as server:
        settings = {
            "influxdb.url": str(server.make_url("")),
            "influxdb.bucket": "b",
            "influxdb.flush_s": 0.02,
        }
        service = Service(site_config(settings | {"site.state_dir": folder, "tariff.import_per_kwh": 0.3}))
        tasks = [asyncio.create_task(listener.run()) for listener in service.loop.listeners]
        try:
            yield service, lines
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            for listener in service.loop.listeners:
                await listener.close()


def measure(service, time_s):
    service.loop.on_snapshot(Snapshot(time=time_s, soc_pct=50, load_w=800))


def times_s(lines, name):
    return [int(line.split()[-1]) / 1000 for line in lines if line.startswith(f"{name},")]


async def until(condition):
    await asyncio.to_thread(wait_until, condition, "the points")


@pytest.mark.parametrize(("version", "has_future"), [("v2.7.11", True), ("3.4.1", False)])
async def test_influxdb_3_gets_no_points_in_the_future(tmp_path, version, has_future):
    async with logging_service(tmp_path, version) as (service, lines):
        (history,) = (one for one in service.loop.listeners if isinstance(one, InfluxHistory))
        measure(service, time.time())
        await until(lambda: times_s(lines, "plan"))
        await until(lambda: history._writer.api.server_version)
        measure(service, time.time())
    assert (max(times_s(lines, "plan")) > time.time()) == has_future


async def test_points_go_by_this_machine_s_clock_and_name_the_actuator_s_state(tmp_path):
    async with logging_service(tmp_path, "v2.7.11") as (service, lines):
        started_s = time.time()
        measure(service, started_s - 9000)
    assert all(started_s - 1 < time_s <= time.time() + 1 for time_s in times_s(lines, "health_daily"))
    assert len(times_s(lines, "health_daily")) == 1
    assert any(line.startswith("states,") and 'actuator="' in line for line in lines)
    assert any(line.startswith("service,") and "actuator_fault=0" in line for line in lines)


async def test_a_refusal_shows_in_the_status(tmp_path):
    async with logging_service(tmp_path, "v2.7.11", status=400) as (service, _):
        await until(lambda: "InfluxDB 2 needs influxdb.org" in str(service.reports.status()["warnings"]))
    assert list((tmp_path / "spool").iterdir())
