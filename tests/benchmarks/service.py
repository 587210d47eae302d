"""The service with everything on: memory, CPU and latency at 5 Hz, a million ticks, and a day's writes."""

import asyncio
import json
import math
import socket
import subprocess
import sys
import time
import urllib.request

import numpy as np
import paho.mqtt.client as paho
import psutil

from controller.app.service import loop_parts
from controller.config.loading import load_config
from controller.control.snapshot import Snapshot
from controller.series import Series
from controller.service.loop import ControlLoop
from controller.service.saving import SAVE_EVERY_S, Saver
from tests.support.servers import benchmark_servers, is_listening, wait_until
from tests.support.sites import DEMO, running, set_flags
from twin.hardware.ports import free_port

SECONDS = float(sys.argv[1]) if sys.argv[1:] else 120
TICKS = int(sys.argv[2]) if sys.argv[2:] else 1_000_000
START_S = int(time.time()) // 3600 * 3600  # a live service goes by its own clock
WARM_DAYS = 15

ECHO = """
import socket, sys, paho.mqtt.client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_message = lambda c, _, message: c.publish("cellward/echo/setpoint", message.payload)
client.connect("127.0.0.1", int(sys.argv[1]))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.subscribe("cellward/echo/measurement")
client.loop_forever()
"""


def readings(time_s, lockstep=False):
    day = math.sin(time_s * 2 * math.pi / 86_400)
    load_w, pv_w = 900 + 700 * math.sin(time_s / 7), max(4000 * day, 0)
    flows = {"soc_pct": 50 + 40 * day, "load_w": load_w, "pv_w": pv_w, "temp_c": 20.0}
    return {"time": time_s, **flows} | ({"lockstep": True} if lockstep else {})


def price(time_s):
    return 90 + 60 * math.sin(time_s * 4 * math.pi / 86_400)


class Hardware:
    def __init__(self, port):
        self.answers = 0
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda *_: setattr(self, "answers", self.answers + 1)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe("cellward/+/setpoint")

    def exchange(self, site, times_s, lockstep=False):
        """Seconds until all are answered."""
        payloads = [json.dumps(readings(time_s, lockstep)) for time_s in times_s]
        wanted, started_s = self.answers + len(payloads), time.perf_counter()
        for payload in payloads:
            self.client.publish(f"cellward/{site}/measurement", payload)
        while self.answers < wanted:
            assert time.perf_counter() < started_s + 30, "no answer"
            self.client.loop(1)
        return time.perf_counter() - started_s

    def send_prices(self, start_s):
        starts_s = range(start_s, start_s + 20 * 86_400, 900)
        intervals = [{"start": s, "end": s + 900, "price_eur_mwh": price(s)} for s in starts_s]
        self.client.publish("cellward/demo/prices", json.dumps(intervals))


def at_five_hertz(hardware, process, page, start_s):
    """The echo is sampled between the service's ticks, so both meet the same machine."""
    ours_s, echo_s = [], []
    cpu_s, clock_s = sum(process.cpu_times()[:2]), time.monotonic()
    for tick in range(round(SECONDS * 5)):
        for half, (site, samples) in enumerate((("demo", ours_s), ("echo", echo_s))):
            time.sleep(max(clock_s + tick * 0.2 + half * 0.1 - time.monotonic(), 0))
            samples.append(hardware.exchange(site, [start_s + tick * 0.2]))
        if tick % 5 == 0:
            urllib.request.urlopen(f"{page}api/status").close()
    share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - clock_s)
    (ours_ms, ours_99_ms), (echo_ms, echo_99_ms) = (
        np.percentile(s, [50, 99]) * 1000 for s in (ours_s, echo_s)
    )
    print(
        f"at 5 Hz for {SECONDS:g} s: {process.memory_info().rss / 1e6:.1f} MB resident, {share:.2%} of a core"
    )
    print(f"measurement to setpoint: median {ours_ms:.2f} ms, 99th percentile {ours_99_ms:.2f} ms")
    print(f"bare echo: median {echo_ms:.2f} ms, 99th percentile {echo_99_ms:.2f} ms")
    print(f"ratio of the medians: {ours_ms / echo_ms:.2f}")


def many_ticks(hardware, process, start_s):
    resident_mb = []
    for first in range(0, TICKS, 200):
        hardware.exchange("demo", [start_s + tick * 0.2 for tick in range(first, first + 200)], lockstep=True)
        if (first + 200) % (TICKS // 5) == 0:
            resident_mb.append(f"{process.memory_info().rss / 1e6:.1f}")
    print(f"resident after each fifth of {TICKS:,} ticks: {', '.join(resident_mb)} MB")


async def a_days_writes(folder):
    """The real store with a full history, saved as often as in a day, counted by the kernel."""
    loop = ControlLoop(load_config(DEMO), lambda setpoint: None)
    saver = Saver(folder / "writes")
    for name, part in loop_parts(loop).items():
        saver.keep(name, part)
    end_s = START_S + 60 * 86_400
    loop.planner.add_prices(Series.regular(end_s - 14 * 86_400, 900, [price(900 * n) for n in range(1536)]))
    for time_s in range(START_S, end_s, 900):
        loop.on_snapshot(Snapshot(**readings(time_s, lockstep=True)))
    await saver.save()
    before = psutil.Process().io_counters().write_bytes
    for time_s in range(end_s, end_s + 86_400, round(SAVE_EVERY_S)):
        loop.on_snapshot(Snapshot(**readings(time_s, lockstep=True)))
        await saver.save()
    await saver.close()
    print(f"state written in a day: {(psutil.Process().io_counters().write_bytes - before) / 1e6:.1f} MB")


with benchmark_servers() as (broker, influx, folder):
    web_port = free_port()
    settings = {"strategy.name": "lifetime", "site.state_dir": folder / "state", "home_assistant": "{}"}
    settings |= {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "web.port": web_port}
    settings |= {"influxdb.url": influx.url, "influxdb.database": "cellward"}
    echo = subprocess.Popen([sys.executable, "-c", ECHO, str(broker.port)])
    try:
        with running("controller", "run", "-c", DEMO, *set_flags(settings), log=folder / "log") as service:
            wait_until(
                lambda: is_listening(web_port) and "connected to" in (folder / "log").read_text(), "start"
            )
            hardware, process = Hardware(broker.port), psutil.Process(service.pid)
            hardware.send_prices(START_S - WARM_DAYS * 86_400)
            # History for the forecasts.
            for time_s in range(START_S - WARM_DAYS * 86_400, START_S, 900):
                hardware.exchange("demo", [time_s], lockstep=True)
            hardware.exchange("demo", [time.time()])
            time.sleep(3)
            at_five_hertz(hardware, process, f"http://127.0.0.1:{web_port}/", time.time())
            log_bytes = (folder / "log").stat().st_size
            if TICKS:
                many_ticks(hardware, process, time.time() + 1)
                logged_kb = ((folder / "log").stat().st_size - log_bytes) / 1e3
                print(f"logged meanwhile: {logged_kb:.1f} kB")
    finally:
        echo.kill()
    asyncio.run(a_days_writes(folder))
