import asyncio
import contextlib
import json
import subprocess
import sys
import urllib.request

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point, WritePrecision

from controller.config.influxdb import InfluxDb
from controller.telemetry import influx, influx_api
from controller.telemetry.influx import InfluxWriter
from controller.telemetry.lines import line
from controller.telemetry.spool import Spool
from tests.support import servers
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


# What 1.x, 2.x, 3.x and servers in front of them answer.
NO_ORG = 400, '{"code":"invalid","message":"Please provide either orgID or org"}'
SETTING_REFUSALS = [
    NO_ORG,
    (400, "Client sent an HTTP request to an HTTPS server.\n"),
    (400, '{"error":"invalid character in database name: must be ASCII"}'),
    (400, '{"error":"partial write: max-series-per-database limit exceeded: (1000000) dropped=1"}'),
    (422, '{"error":"Adding a new database would exceed limit of 5 databases"}'),
    (413, "<html>Request Entity Too Large</html>"),
    (200, "<html>Welcome to your router</html>"),
]
POINT_REFUSALS = [
    (400, '{"code":"invalid","message":"unable to parse \'bad\': missing fields"}'),
    (422, '{"message":"failure writing points to database: partial write: field type conflict dropped=1"}'),
    (400, '{"error":"parsing failed for write_lp endpoint","data":{"line_number":2}}'),
    (400, '{"error":"line protocol parsing error","data":{"line_number":2}}'),
]


@pytest.fixture
async def server():
    """Refuses every batch, or with `bad_line` only those that hold it, and keeps nothing of those."""

    async def write(request):
        lines = (await request.text()).split("\n")
        if server.refusal and server.bad_line in (None, *lines):
            return web.Response(status=server.refusal[0], text=server.refusal[1])
        server.stored.extend(lines)
        return web.Response(status=204)

    app = web.Application()
    app.router.add_post("/{path:.*}", write)
    async with TestServer(app, host="127.0.0.1") as server:
        server.stored, server.refusal, server.bad_line = [], None, None
        server.url = str(server.make_url(""))
        yield server


@pytest.mark.parametrize("target", [{"bucket": "b"}, {"database": "d"}], ids=["v2", "v1"])
@pytest.mark.parametrize("refusal", SETTING_REFUSALS, ids=lambda refusal: refusal[1][-30:])
async def test_a_wrong_setting_keeps_the_spool_and_every_new_point(server, tmp_path, refusal, target):
    Spool(tmp_path, 1e6).add(points(0, 5))
    server.refusal = refusal
    async with writing(tmp_path, url=server.url, **target) as writer:
        add(writer, points(5, 3))
        await until(lambda: writer.error or not any(tmp_path.iterdir()))
    assert str(refusal[0]) in (writer.error or "")
    server.refusal = None
    async with writing(tmp_path, url=server.url, **target):
        await until(lambda: not any(tmp_path.iterdir()))
    assert server.stored == points(0, 8)


@pytest.mark.parametrize("refusal", POINT_REFUSALS, ids=lambda refusal: refusal[1][10:40])
async def test_the_good_lines_of_a_refused_batch_are_kept(server, tmp_path, refusal):
    server.refusal, server.bad_line = refusal, "bad"
    async with writing(tmp_path, url=server.url, bucket="b", org="o") as writer:
        add(writer, [*points(0, 13), "bad", *points(13, 7)])
        await until(lambda: writer.api.rejected_batches)
    assert (server.stored, writer.api.rejected_batches) == (points(0, 20), 1)
    assert not any(tmp_path.iterdir())


async def test_a_check_passes_only_where_points_would_be_taken(server):
    settings = InfluxDb(url=server.url, bucket="b")
    for server.refusal in SETTING_REFUSALS:
        with pytest.raises(influx_api.Unavailable, match=str(server.refusal[0])):
            await influx_api.try_write(settings)
    server.refusal = NO_ORG
    with pytest.raises(influx_api.Unavailable, match=r"needs influxdb\.org"):
        await influx_api.try_write(settings)
    for server.refusal in (
        None,
        (400, json.dumps({"code": "invalid", "message": "writing requires points"})),
    ):
        assert await influx_api.try_write(settings) == ""


async def test_a_real_server_with_tls_needs_https_and_its_certificate(tmp_path, monkeypatch):
    if not servers.find_program("influxd"):
        pytest.skip("influxd is not installed")
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=influx -addext subjectAltName=IP:127.0.0.1"
    servers.call(*request.split(), "-keyout", key, "-out", certificate)
    for name, value in {"ENABLED": "true", "CERTIFICATE": certificate, "PRIVATE_KEY": key}.items():
        monkeypatch.setenv(f"INFLUXDB_HTTP_HTTPS_{name}", str(value))
    monkeypatch.setattr(servers.InfluxDb, "query", lambda *_: None)  # it speaks plain HTTP
    with servers.InfluxDb(tmp_path) as real:
        secure = {"url": real.url.replace("http", "https"), "database": "cellward"}
        for settings, advice in [
            ({**secure, "url": real.url}, "must start with https://"),
            (secure, "certificate is not trusted"),
            ({**secure, "database": None, "bucket": "b"}, "certificate is not trusted"),
            ({**secure, "ca_file": tmp_path / "missing.pem"}, "cannot use ca_file"),
            ({**secure, "ca_file": certificate, "database": None, "bucket": "b"}, r"1\.x takes database"),
        ]:
            with pytest.raises(influx_api.Unavailable, match=advice):
                await influx_api.try_write(InfluxDb(**settings))
        trusted = InfluxDb(**secure, ca_file=certificate)
        assert "the service creates it" in await influx_api.try_write(trusted)
        async with writing(tmp_path / "spool", **secure, ca_file=certificate) as writer:
            add(writer, points(0, 3))
        assert (await influx_api.try_write(trusted), bool(writer.spool)) == ("", False)


def test_the_official_client_is_loaded_only_for_a_bucket():
    code = "import sys, controller.telemetry.history; sys.exit('influxdb_client' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
