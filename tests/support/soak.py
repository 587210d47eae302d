"""Simulated days through Mosquitto and InfluxDB, with seeded kills of controller, broker and database."""

import asyncio
import contextlib
import random
import sqlite3
import subprocess
from collections import Counter

import numpy as np
import psutil

from controller.config.loading import load_config
from tests.support.servers import wait_until
from tests.support.sites import DEMO, ROOT, command_line, set_flags
from twin.hardware.native import serve_native
from twin.hardware.ports import free_port
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

VICTIMS = ("controller", "broker", "database")
STEP_S = 60
# A hybrid with an export cap, which takes only a power, loses commands, and has an app that interferes.
AWKWARD = {
    "battery.shared_inverter_kw": 5,
    "grid.export_limit_kw": 2,
    "twin.device.takes": "power",
    "twin.device.drops_pct": 2,
    "twin.device.min_soc_pct": 12,
    "twin.device.app_for_s": 600,
    "twin.device.app_battery_w": -1500,
}
CALM_SHARE = 0.3  # the end of the run has no kills, so that one process's memory can be followed


class Controller:
    def __init__(self, flags, log):
        self._line, self._log = command_line("controller", "run", "-c", DEMO, *flags), log

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._line, cwd=ROOT, stdout=log, stderr=log)

    def stop(self):
        self.process.kill()
        self.process.wait()


class WatchedSite(Site):
    """Counts steps that were commanded although the last setpoint had run out."""

    expires_s = 0.0
    overdue_steps = 0

    def obey(self, setpoint):
        self.expires_s = setpoint.time + setpoint.valid_s
        super().obey(setpoint)

    def step(self):
        own_before, is_overdue = self.own_control_steps, self.now.time_s >= self.expires_s
        super().step()
        self.overdue_steps += is_overdue and self.own_control_steps == own_before


async def soak(broker, influx, folder, days, kills, seed=1):
    settings = {
        "strategy.name": "lifetime",
        "site.state_dir": folder / "state",
        "mqtt.host": "127.0.0.1",
        "mqtt.port": broker.port,
        "influxdb.url": influx.url,
        "influxdb.database": "cellward",
        "influxdb.flush_s": 0.5,
        "web.port": free_port(),
        "home_assistant": "{}",
        **AWKWARD,
    }
    config = load_config(DEMO, [f"{key}={value}" for key, value in settings.items()])
    inputs, rows = open_inputs(config), []
    span = choose_span(inputs, config.site.zone, "2024-03-15", days=days, step=f"{STEP_S}s")
    site = WatchedSite(config, inputs, span, on_trace=rows.append)
    controller = Controller(set_flags(settings), folder / "controller.log")
    parts = dict(zip(VICTIMS, (controller, broker, influx), strict=True))
    chance = random.Random(seed)
    victims = chance.sample(VICTIMS * (kills // 3), kills)
    moments = sorted(chance.uniform(0.02, 1 - CALM_SHARE) for _ in victims)

    controller.start()
    playing = asyncio.create_task(serve_native(site, float("inf"), asyncio.Event()))

    async def until(share):
        while site.share_done < share and not playing.done():
            assert controller.process.poll() is None, "the controller ended by itself"
            await asyncio.sleep(0.01)

    try:
        for victim, share in zip(victims, moments, strict=True):
            await until(share)
            parts[victim].stop()
            await asyncio.sleep(chance.uniform(0, 2))
            await asyncio.to_thread(parts[victim].start)
        resident_mb = []
        for share in (1 - CALM_SHARE * 2 / 3, 1):
            await until(share)
            resident_mb.append(psutil.Process(controller.process.pid).memory_info().rss / 1e6)
        await playing
        last_ms = round(span.time_s(span.steps - 2) * 1000)
        query = f"SELECT * FROM flows WHERE time >= {last_ms}ms"
        await asyncio.to_thread(wait_until, lambda: influx.query(query), "logging to have recovered")
        controller.process.terminate()
        assert controller.process.wait(30) == 0
    finally:
        playing.cancel()
        controller.stop()
    site.finish()
    _check(site, np.concatenate(rows), influx, folder)
    return {
        "steps": span.steps,
        "kills": dict(Counter(victims)),
        "own_control_steps": site.own_control_steps,
        "device_faults": (folder / "controller.log").read_text().count("-> fault"),
        "logged_steps": influx.query("SELECT count(load_w) FROM flows")[0]["count"],
        "resident_mb": resident_mb,
    }


def _check(site, trace, influx, folder):
    _, load, pv, wind, battery, grid, soc = trace.T
    assert len(trace) == site.span.steps
    assert np.abs(load - pv - wind - battery - grid).max() < 1e-6
    assert np.abs(battery).max() <= 5000
    assert np.abs(grid).max() <= 11_000 + 1e-6
    assert np.abs(pv + battery).max() <= 5000 + 1e-6
    # A lease may outlive its controller by half a step, rounded up to one, at full power.
    one_step_pct = 5 / 0.9**0.5 * STEP_S / 3600 / 10 * 100
    assert 5 - one_step_pct <= soc.min() and soc.max() <= 95 + one_step_pct
    assert ((soc < 5 - 1e-6) & (battery > 0)).sum() + (
        (soc > 95 + 1e-6) & (battery < 0)
    ).sum() <= site.own_control_steps
    assert site.overdue_steps == 0
    assert site.own_control_steps < 0.1 * site.span.steps
    with contextlib.closing(sqlite3.connect(folder / "state/state.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert not list((folder / "state").glob("*damaged*"))
    log = (folder / "controller.log").read_text()
    assert "Traceback" not in log, log[max(log.find("Traceback") - 300, 0) :][:3000]
    fades = [row["calendar_fade_pct"] for row in influx.query("SELECT calendar_fade_pct FROM health")]
    assert fades[-1] > 0
    assert all(0 <= fade < 5 for fade in fades)
