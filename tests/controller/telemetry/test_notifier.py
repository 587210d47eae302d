import json
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from controller.config.connections import Notify
from controller.telemetry.notifier import Notifier


@pytest.fixture
async def rig():
    rig = SimpleNamespace(posts=[], status=200, now_s=0.0, problems={})

    async def receive(request):
        rig.posts.append((request.headers, await request.text()))
        return web.Response(status=rig.status, headers={"Location": "/elsewhere"})

    def start(**keys):
        settings = Notify(url=str(server.make_url("/secret-topic")), **keys)
        rig.notifier = Notifier(settings, "home", lambda: rig.problems, lambda: None, lambda: rig.now_s)

    async def wait(seconds, **problems):
        rig.problems = problems
        for _ in range(seconds // 10):
            await rig.notifier.look()
            rig.now_s += 10
        return [text for _, text in rig.posts]

    app = web.Application()
    app.router.add_post("/{any}", receive)
    async with TestServer(app, host="127.0.0.1") as server:
        rig.start, rig.wait = start, wait
        yield rig


async def test_a_lasting_problem_is_told_once_and_again_when_it_is_over(rig):
    rig.start(token="tk_1")
    assert await rig.wait(200, failsafe="brief") + await rig.wait(200) == []
    assert await rig.wait(900, failsafe="No data") == ["No data"]
    await rig.wait(30)
    assert await rig.wait(900, failsafe="No data again") == ["No data"]
    saved = rig.notifier.dump()
    rig.start()
    rig.notifier.restore(saved)
    assert await rig.wait(900, failsafe="No data") == ["No data"]
    assert await rig.wait(900) == ["No data", "Cellward runs the battery again."]
    assert (rig.posts[0][0]["Title"], rig.posts[0][0]["Authorization"]) == ("Cellward home", "Bearer tk_1")


@pytest.mark.parametrize("status", [500, 307])
async def test_a_failed_delivery_is_tried_again_and_hides_the_address(rig, status, caplog):
    rig.start(format="json", after_s=0)
    rig.status = status
    assert len(await rig.wait(50, prices="None")) == 1
    assert "secret-topic" not in rig.notifier.warnings()[0] + caplog.text
    rig.status = 200
    _, delivered = await rig.wait(300, prices="None")
    assert json.loads(delivered).items() >= {"problem": "prices", "over": False, "message": "None"}.items()
    assert rig.notifier.warnings() == []
