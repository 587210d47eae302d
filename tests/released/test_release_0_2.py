"""What release 0.2 stored must open, whole, in every later one. Its folder is never edited."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from controller.app.service import Service
from controller.config.loading import changed, load_config
from controller.devices.journal import Journal
from controller.service.closed_loop import close_the_loop
from controller.telemetry.archive import Archive
from twin.hil.scenario import load_scenario

START_S = 1_721_520_000


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(Path(__file__).parent / "0.2", tmp_path / "0.2")


async def test_the_service_takes_up_where_it_left_off(release):
    service = Service(load_config(release / "site.toml"))
    service._hardware.journal.close()
    expected, loop = json.loads((release / "expected.json").read_text()), service.loop
    loop.timeline.time_s = expected["time"]
    loop.orders.advance(loop.time_s)
    health, status = service.reports.health(), service.reports.status()
    assert {key: health[key] for key in expected["health"]} == approx(expected["health"])
    assert {key: status["totals"][key] for key in expected["totals"]} == approx(expected["totals"])
    assert [{key: order[key] for key in expected["orders"][0]} for order in status["orders"]] == expected[
        "orders"
    ]
    assert not any("state" in warning for warning in status["warnings"])

    archive = Archive(service.reports, release / "state")
    sums = (await archive.report("month"))["sums"]
    await archive.close()
    assert {key: sums[key] for key in expected["history"]} == approx(expected["history"])


@pytest.mark.parametrize("name", ["device.json", "bridge.json"])
def test_the_owners_settings_are_still_known(release, name):
    journal = Journal(release / "state" / name, 48, lambda: START_S)
    assert (journal.originals, journal.held) == ({"inverter": {"mode": 2}}, {"mode": 1})
    assert (journal.is_forced, journal.writes_left) == (True, 47)


@pytest.mark.parametrize(
    ("kind", "connection"),
    [
        ("modbus", {"host": "127.0.0.1"}),
        ("http", {"host": "127.0.0.1", "token": "secret"}),
        ("home_assistant", {"url": "http://127.0.0.1:8123", "token": "secret"}),
    ],
)
async def test_a_profile_for_each_transport_opens(release, kind, connection):
    device = {"kind": kind, "profiles": [str(release / f"profile_{kind}.toml")], kind: connection}
    config = changed(load_config(release / "site.toml"), {"device": device})
    _, hardware = close_the_loop(config, None, True)
    assert hardware.capabilities.actions


def test_a_scenario_opens(release):
    assert load_scenario(release / "scenario.toml").script.steps
