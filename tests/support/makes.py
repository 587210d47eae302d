"""The twin as a Modbus make, on a site whose load, sun and grid a test sets as it goes."""

from contextlib import asynccontextmanager
from pathlib import Path

from controller.config.loading import read_toml
from controller.devices.command import Command
from controller.devices.modbus import open_transport
from controller.devices.modbus.profile import shipped_paths
from controller.devices.transport import Context, ProfileFile
from tests.support.inputs import write_data
from tests.support.sites import site_config
from tests.support.virtual_time import now_s
from twin.hardware.makes.face import ModbusFace
from twin.hardware.ports import free_port
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

METER = """
version = 1
transport = "modbus"
connection = { unit = 2, table = "input" }
signals.grid_w = { address = 52, type = "f32" }
"""


class SteeredSite(Site):
    load_w, pv_w, has_grid = 1200.0, 400.0, True

    def _look(self, now):
        now, reading = super()._look(now._replace(load_w=self.load_w, pv_w=self.pv_w))
        return now, reading._replace(grid_available=self.has_grid)


def steered_site(config, folder, step="1s"):
    data = write_data(folder / "site.csv", 3600, load_w=[0] * 24, pv_w=[0] * 24)
    inputs = open_inputs(config, [data])
    return SteeredSite(config, inputs, choose_span(inputs, config.site.zone, step=step))


def make_changes(make, folder):
    """The keys of a site with this make. One that shows no grid gets a meter, as an owner's own profile."""
    changes = {
        "device.kind": "modbus",
        "device.profiles": [make],
        "device.modbus": {"host": "127.0.0.1", "port": free_port()},
    }
    if make.startswith("marstek"):
        (folder / "meter.toml").write_text(METER)
        changes["device.profiles"].append(str(folder / "meter.toml"))
        changes |= {"battery.max_charge_kw": 2.5, "battery.max_discharge_kw": 2.5}
    return changes


def transport_of(config):
    paths = {name: shipped_paths().get(name, Path(name)) for name in config.device.profiles}
    files = [ProfileFile(name, path, read_toml(path)) for name, path in paths.items()]
    return open_transport(Context(config, files, None, lambda: None, lambda _: None, now_s))


def command(action, battery_w=0.0, **others):
    return Command(action, battery_w, battery_w, battery_w, 0.0, 0.0, 60.0)._replace(**others)


class Bench:
    """A make and its transport, with no actuator. The site steps only when it is told to."""

    def __init__(self, make, folder, changes=None):
        self.config = site_config(make_changes(make, folder) | (changes or {}))
        self.site = steered_site(self.config, folder)
        self.face = ModbusFace(self.site, now_s)
        self.make = self.face.make
        self.transport = transport_of(self.config)
        self.driver = self.transport.driver

    @asynccontextmanager
    async def connected(self):
        async with self.face.listening():
            try:
                yield self
            finally:
                self.transport.line.close()

    def settle(self, **flows):
        """Returns the battery's power."""
        vars(self.site).update(flows)
        for _ in range(2):
            self.face.steer()
            self.site.step()
        return self.site.state.battery_w

    async def values(self):
        await self.transport.poll()
        return {name: track.value(now_s()) for name, track in self.transport.tracks.items()}
