"""What release 0.1 stored must open, whole, in every later one. Its folder is never edited."""

import contextlib
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller.app.service import Service
from controller.config.loading import load_config
from controller.devices.journal import Journal
from controller.feeds import Feeds
from controller.storage.store import Store
from controller.telemetry.spool import Spool
from twin.hil.scenario import load_scenario

START_S = 1_721_520_000
END_S = START_S + 3 * 86_400


@pytest.fixture
def release(tmp_path):
    return shutil.copytree(Path(__file__).parent / "0.1", tmp_path / "0.1")


async def test_the_service_takes_up_where_it_left_off(release):
    service = Service(load_config(release / "site.toml"))
    expected, loop = json.loads((release / "expected.json").read_text()), service.loop
    health = service.reports.health()
    assert {key: health[key] for key in expected["health"]} == approx(expected["health"])
    assert asdict(loop.ledger.totals).items() >= expected["totals"].items()
    assert (loop.orders.strategy, loop.limits.reserve_pct) == ("lifetime", 20)
    assert loop.planner.history.month_peaks(END_S).import_w == approx(expected["peak_w"])
    assert np.isfinite(loop.planner.history.before(END_S).load_w).sum() >= 3 * 96 - 1
    assert loop.planner.spot_eur_mwh.end_s > END_S
    assert not any("state" in warning for warning in service.reports.status()["warnings"])
    service._hardware.journal.close()


def test_the_other_files_open(release):
    state, prices = release / "state", []
    with contextlib.closing(Store(state)) as store:
        Feeds(load_config(release / "site.toml"), prices.append, None).restore(store.load("feeds"))
    assert prices[0].end_s > END_S
    assert Journal(state / "bridge.json", 48).originals == {
        "Fronius GEN24 1": {"InOutWRte_RvrtTms": 0, "ChaGriSet": 0}
    }
    journal = Journal(state / "device.json", 48, lambda: START_S)
    assert (journal.held, journal.writes_left) == ({"inverter/set": "-900"}, 47)
    spool = Spool(state / "spool", 1e6)
    spool.scan()
    assert spool.oldest() == [f"flows,site=released load_w=800 {START_S}000"]
    assert load_scenario(release / "scenario.toml").script.steps[1].load_w == 7000
