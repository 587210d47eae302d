import asyncio
import contextlib
import json
import urllib.request

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point, WritePrecision

from controller.config.influxdb import InfluxDb
from controller.telemetry import influx
from controller.telemetry.influx import InfluxWriter
from controller.telemetry.lines import line
from controller.telemetry.spool import Spool
from tests.support.servers import wait_until

START_S = 1_721_563_200


def points(first, count):
    return [line("flows", {"site": "a"}, {"load_w": n}, START_S + n) for n in range(first, first + count)]


@contextlib.asynccontextmanager
async def writing(folder, **settings):
    writer = InfluxWriter(InfluxDb(flush_s=0.02, **settings), folder)
    task = asyncio.create_task(writer.run())
    try:
        yield writer
    finally:
        task.cancel()
        await asyncio.wait([task])
        await writer.close()


def add(writer, lines):
    for one in lines:
        writer.add(one)


async def until(condition):
    await asyncio.to_thread(wait_until, condition, "the writer")


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\r\n")), st.integers(-9999, 9999))
def test_lines_equal_the_official_clients(text, number):
    point = Point("m").tag("site", "a").field("n", number / 8).field("t", text).time(1500, WritePrecision.MS)
    assert line("m", {"site": "a"}, {"n": number / 8, "t": text}, 1.5) == point.to_line_protocol()


async def test_an_outage_across_a_restart_loses_nothing(influxdb, tmp_path, monkeypatch):
    monkeypatch.setattr(influx, "BATCH_LINES", 50)
    settings = {"url": influxdb.url, "database": "cellward"}
    count = lambda: sum(row["count"] for row in influxdb.query("SELECT count(load_w) FROM flows"))  # noqa: E731
    async with writing(tmp_path, **settings) as writer:
        add(writer, points(0, 10))
        await until(lambda: count() == 10)
        influxdb.stop()
        add(writer, points(10, 120))
        await until(lambda: writer.spool)
        add(writer, points(130, 5))
    await asyncio.to_thread(influxdb.start)
    async with writing(tmp_path, **settings):
        await until(lambda: not any(tmp_path.iterdir()))
    assert count() == 135


async def test_rejected_points_are_dropped_and_text_stays_text(influxdb, tmp_path):
    text = 'a "b",c=1 5\\\nflows load_w=666'
    influxdb.query("DROP DATABASE cellward")
    async with writing(tmp_path, url=influxdb.url, database="cellward") as writer:
        add(writer, [*points(0, 1), line("note", {}, {"text": text}, START_S)])
        await until(lambda: influxdb.query("SHOW DATABASES") and influxdb.query("SELECT * FROM note"))
        add(writer, [line("flows", {"site": "a"}, {"load_w": "wrong type"}, START_S + 1)])
        await until(lambda: writer.api.rejected_batches)
        add(writer, points(2, 1))
    assert [row["load_w"] for row in influxdb.query("SELECT * FROM flows")] == [0, 2]
    assert influxdb.query("SELECT * FROM note")[0]["text"] == text.replace("\n", " ")
    assert writer.api.rejected_batches == 1
    assert not any(tmp_path.iterdir())


async def test_the_v2_api(victoria, tmp_path):
    async with writing(tmp_path, url=victoria.url, bucket="b", org="o", token="t") as writer:
        add(writer, points(0, 3))

    def exported():
        urllib.request.urlopen(f"{victoria.url}/internal/force_flush").close()
        with urllib.request.urlopen(f"{victoria.url}/api/v1/export?match[]=flows_load_w&start=0") as reply:
            return reply.read()

    series = json.loads(await asyncio.to_thread(wait_until, exported, "the points"))
    assert (series["values"], series["timestamps"][0]) == ([0, 1, 2], START_S * 1000)


@pytest.mark.parametrize("status", [301, 401, 404, 429, 503])
async def test_points_wait_out_what_can_be_mended_and_are_sent_once(status, tmp_path, caplog):
    stored, answer = [], [status]

    async def write(request):
        lines = (await request.text()).split("\n")
        assert request.headers["Authorization"] == "Token hunter2"
        if answer[0] != 204:
            return web.Response(status=answer[0], text="bad token hunter2", headers={"Location": "/"})
        if len(lines) > 4:
            return web.Response(status=413)
        stored.extend(lines)
        return web.Response(status=204)

    app = web.Application()
    app.router.add_post("/api/v2/write", write)
    async with TestServer(app, host="127.0.0.1") as server:
        settings = {"url": str(server.make_url("")), "bucket": "b", "token": "hunter2"}
        async with writing(tmp_path, **settings) as writer:
            add(writer, points(0, 10))
            await until(lambda: writer.error)
        answer[0] = 204
        for _ in range(2):
            async with writing(tmp_path, **settings):
                await until(lambda: not any(tmp_path.iterdir()))
    assert stored == points(0, 10)
    assert str(status) in caplog.text
    assert "hunter2" not in caplog.text


def test_the_spool_is_bounded_and_gets_past_damage(tmp_path):
    spool = Spool(tmp_path, max_bytes=3 * 4096)
    for first in range(5):
        spool.add(points(first, 1))
    min(tmp_path.iterdir()).write_bytes(b"\x1f\x8b half a file")
    reopened = Spool(tmp_path, max_bytes=3 * 4096)
    reopened.scan()
    batches = []
    while reopened:
        batches.append(reopened.oldest())
        reopened.remove_oldest()
    assert batches == [[], points(3, 1), points(4, 1)]


async def test_memory_is_bounded_when_the_disk_fails_too(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(influx, "MAX_WAITING_LINES", 20)
    (tmp_path / "file").touch()
    async with (
        TestServer(web.Application(), host="127.0.0.1") as server,
        writing(tmp_path / "file/spool", url=str(server.make_url("")), bucket="b") as writer,
    ):
        add(writer, points(0, 30))
    assert writer.lost_lines == 10
    assert "cannot use the InfluxDB spool" in caplog.text
