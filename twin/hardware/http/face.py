"""Puts together the battery and the meter that a site's profiles name."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from controller.errors import UserError
from twin.hardware.face import Face
from twin.hardware.http.device import HttpDevice
from twin.hardware.http.meters import HomeWizard, Shelly
from twin.hardware.http.sonnen import Sonnen
from twin.hardware.http.zendure import Zendure
from twin.hardware.site import Site

BATTERIES: dict[str, type[HttpDevice]] = {"zendure_http": Zendure, "sonnen": Sonnen}
METERS: dict[str, type[HttpDevice]] = {"shelly_http": Shelly, "homewizard": HomeWizard}


class HttpFace(Face):
    def __init__(self, battery: HttpDevice, meter: HttpDevice | None) -> None:
        self.battery, self.meter = battery, meter

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for device in filter(None, (self.battery, self.meter)):
                await stack.enter_async_context(device.listening())
            yield

    def steer(self) -> None:
        self.battery.steer()

    def forget_command(self) -> None:
        self.battery.forget_command()

    def inner_state(self) -> Mapping[str, float]:
        return self.battery.inner_state()


def open_face(site: Site) -> HttpFace:
    http, names = site.config.device.http, [Path(name).stem for name in site.config.device.profiles]
    battery = next((BATTERIES[name] for name in names if name in BATTERIES), None)
    meter = next((METERS[name] for name in names if name in METERS), None)
    if battery is None:
        raise UserError(f"over HTTP the twin can be {' or '.join(BATTERIES)}; name one in device.profiles")
    if http is None or (meter and not http.meter):
        raise UserError("the twin needs a port in [device.http], and one in [device.http.meter] for a meter")
    return HttpFace(battery(site, http), meter(site, http.meter) if meter and http.meter else None)
