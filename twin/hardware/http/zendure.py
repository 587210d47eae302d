"""A Zendure SolarFlow 2400 AC on its local API: no meter, no control of its own, and no timer."""

from collections.abc import Mapping
from typing import Any

from aiohttp import web

from controller.config.http import HttpAddress
from controller.control.snapshot import Setpoint
from twin.hardware.http.device import HttpDevice
from twin.hardware.site import Site

SERIAL = "HOA1TWIN0000001"
INPUT, OUTPUT = 1, 2
STORED = {"smartMode": 0, "acMode": OUTPUT, "inputLimit": 0, "outputLimit": 0}


class Zendure(HttpDevice):
    """A write without `smartMode` 1 goes to flash, and a restart brings back what is there."""

    def __init__(self, site: Site, address: HttpAddress) -> None:
        super().__init__(site, address)
        self.stored = dict(STORED)
        self.settings = dict(STORED)
        self.flash_writes = 0
        self.changes: list[tuple[float, dict[str, int]]] = []  # the site's time, and what a write changed

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/properties/report", self._report), web.post("/properties/write", self._write)]

    @property
    def power_w(self) -> float:
        if self.settings["acMode"] == INPUT:
            return -self.settings["inputLimit"]
        limit_w = self.settings["outputLimit"]
        return self.site.plant.limits.max_discharge_w if limit_w < 0 else limit_w

    def steer(self) -> None:
        self.site.obey(Setpoint(self.site.now.time_s, float(self.power_w), self.site.now.step_s))

    def forget_command(self) -> None:
        self.settings = dict(self.stored)

    def inner_state(self) -> Mapping[str, float]:
        return {"flash_writes": self.flash_writes, **self.settings}

    async def _report(self, request: web.Request) -> web.Response:
        gauges, limits = self.site.gauges, self.site.plant.limits
        charge_w, discharge_w = round(max(-gauges.battery_w, 0)), round(max(gauges.battery_w, 0))
        properties = {
            "electricLevel": round(gauges.soc_pct),
            "gridInputPower": charge_w,
            "outputPackPower": round(0.95 * charge_w),
            "outputHomePower": discharge_w,
            "packInputPower": round(discharge_w / 0.95),
            "solarInputPower": 0,
            "gridState": int(gauges.grid_available),
            "socSet": 1000,
            "minSoc": round(10 * gauges.min_soc_pct),
            "inverseMaxPower": round(limits.max_discharge_w),
            "chargeMaxLimit": round(limits.max_charge_w),
        }
        pack = {
            "sn": "FO1TWIN",
            "socLevel": round(gauges.soc_pct),
            "maxTemp": round(2731 + 10 * gauges.temp_c),
        }
        return self._reply(product="solarFlow2400AC", properties=properties | self.settings, packData=[pack])

    async def _write(self, request: web.Request) -> web.Response:
        try:
            body = await request.json()
            wanted = dict(body["properties"])
        except (ValueError, KeyError, TypeError):
            raise web.HTTPBadRequest from None
        if body.get("sn") != SERIAL or any(type(value) is not int for value in wanted.values()):
            return self._reply(success=False, code=400)
        if not self.site.drops_command():
            changed = {key: value for key, value in wanted.items() if self.settings.get(key, value) != value}
            self.settings |= changed
            self.changes.append((self.site.now.time_s, changed))
            if not self.settings["smartMode"]:
                self.stored, self.flash_writes = dict(self.settings), self.flash_writes + 1
        return self._reply(success=True, code=200)

    def _reply(self, **fields: Any) -> web.Response:
        return web.json_response(
            {"timestamp": int(self.site.now.time_s), "messageId": 1, "sn": SERIAL, **fields}
        )
