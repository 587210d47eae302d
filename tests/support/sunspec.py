"""The SunSpec twin under a steady load, and stand-ins for the wire."""

import asyncio
import json
import time
from collections import deque

from controller.bridge.modbus import Refused
from tests.support.sites import site_config
from twin.hardware.ports import free_port
from twin.hardware.site import Site
from twin.hardware.sunspec import SunSpecFace
from twin.hardware.sunspec_map import storage_address
from twin.hardware.sunspec_server import Refusal
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

FACTORY_SETTINGS = [0, 10_000, 10_000, 0, 0]  # mode, out, in, revert, grid charging


class SteadySite(Site):
    has_grid = True

    @property
    def gauges(self):
        return super().gauges._replace(grid_available=self.has_grid)


def steady_data(folder, load_w=1200, pv_w=400):
    path = folder / "steady.csv"
    path.write_text(
        "time,load_w,pv_w\n" + "".join(f"2026-06-01T0{h}:00Z,{load_w},{pv_w}\n" for h in range(9))
    )
    return path


class Inverter(SunSpecFace):
    """Notes each write as (offset in model 124, values)."""

    def __init__(self, folder, changes=None, quirks=None, clock=None, step="1s", **flows):
        base = {"bridge": {"host": "127.0.0.1", "port": free_port(), "poll_s": 0.05}}
        self.config = config = site_config(base | {"site.state_dir": folder} | (changes or {}))
        inputs = open_inputs(config, [steady_data(folder, **flows)])
        self.site = SteadySite(config, inputs, choose_span(inputs, config.site.zone, None, None, None, step))
        super().__init__(self.site, quirks, clock)
        self.requests = deque(maxlen=10_000)

    @property
    def values(self):
        return list(self.settings.values())

    def write(self, unit_id, address, values):
        signed = [(value + 0x8000) % 0x10000 - 0x8000 for value in values]
        self.requests.append((address - storage_address(self.quirks.floats), signed))
        super().write(unit_id, address, values)

    def advance(self, steps=1):
        for _ in range(steps):
            self.steer()
            self.site.step()
        return self.site.state.battery_w


class Wire:
    """The bridge's view of a device, with no socket between."""

    def __init__(self, device):
        self.device = device

    async def read(self, unit_id, address, count):
        try:
            return list(self.device.read(unit_id, address, count))
        except Refusal as refusal:
            raise Refused(refusal.code) from None

    async def write(self, unit_id, address, values):
        try:
            self.device.write(unit_id, address, [value & 0xFFFF for value in values])
        except Refusal as refusal:
            raise Refused(refusal.code) from None


class Dump:
    """Fixed registers at unit 1."""

    is_silent = False

    def __init__(self, holding):
        self.holding, self.requests = holding, []

    @classmethod
    def of(cls, words, start=40000):
        return cls(dict(enumerate(words, start)))

    @classmethod
    def captured(cls, shared, name):
        capture = json.loads((shared / f"data/captures/sunspec/{name}.json").read_text())
        if "holding" in capture:
            return cls({int(address): word for address, word in capture["holding"].items()})
        return cls.of(capture["registers"], capture["start"])

    def read(self, unit_id, address, count):
        if unit_id != 1:
            raise Refusal(11)
        if address not in self.holding or address + count - 1 not in self.holding:
            raise Refusal(2)
        return [self.holding[at] for at in range(address, address + count)]

    def write(self, unit_id, address, values):
        self.requests.append((address, values))


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


async def until(condition, what="the condition"):
    """The time limit only ends a hang."""
    deadline_s = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still waiting for {what}"
        await asyncio.sleep(0.01)
    return result


async def scanned(port, unit_id=1):
    """The device as the SunSpec Alliance's own client sees it."""
    from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

    device = SunSpecModbusClientDeviceTCP(slave_id=unit_id, ipaddr="127.0.0.1", ipport=port, timeout=30)
    await asyncio.to_thread(device.scan)
    return device
