"""A sonnenBatterie on its JSON API v2. It has no timer."""

from collections.abc import Mapping

from aiohttp import web

from controller.config.http import HttpAddress
from controller.control.snapshot import Setpoint
from twin.hardware.http.device import HttpDevice
from twin.hardware.site import Site

MANUAL, SELF_CONSUMPTION, TIME_OF_USE = "1", "2", "10"


class Sonnen(HttpDevice):
    """It takes a setpoint in manual mode only, and the last one wins. Every write counts as flash."""

    def __init__(self, site: Site, address: HttpAddress) -> None:
        super().__init__(site, address)
        self.mode = TIME_OF_USE  # not the factory's, so that a default in its place shows
        self.setpoint_w = 0.0
        self.flash_writes = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v2/status", self._status),
            web.get("/api/v2/configurations", self._configurations),
            web.get("/api/v2/configurations/EM_OperatingMode", self._configurations),
            web.put("/api/v2/configurations", self._configure),
            web.post(r"/api/v2/setpoint/{direction:charge|discharge}/{watts:\d+}", self._set),
        ]

    def steer(self) -> None:
        now = self.site.now
        self.site.obey(Setpoint(now.time_s, self.setpoint_w if self.mode == MANUAL else None, now.step_s))

    def forget_command(self) -> None:
        self.mode = TIME_OF_USE if self.mode == MANUAL else self.mode

    def inner_state(self) -> Mapping[str, float]:
        return {"flash_writes": self.flash_writes, "operating_mode": int(self.mode)}

    async def _status(self, request: web.Request) -> web.Response:
        gauges = self.site.gauges
        return web.json_response(
            {
                "BatteryCharging": gauges.battery_w < 0,
                "BatteryDischarging": gauges.battery_w > 0,
                "Consumption_W": round(gauges.load_w),
                "GridFeedIn_W": -round(gauges.grid_w),
                "OperatingMode": self.mode,
                "Pac_total_W": round(gauges.battery_w),
                "Production_W": round(gauges.pv_w + gauges.wind_w),
                "RSOC": round(7 + 0.93 * gauges.soc_pct),  # which counts the reserve against deep discharge
                "SystemStatus": "OnGrid" if gauges.grid_available else "OffGrid",
                "USOC": round(gauges.soc_pct),
            }
        )

    async def _configurations(self, request: web.Request) -> web.Response:
        self._require_token(request)
        return web.json_response({"EM_OperatingMode": self.mode})

    async def _configure(self, request: web.Request) -> web.Response:
        self._require_token(request)
        mode = (await request.json()).get("EM_OperatingMode")
        if mode not in (MANUAL, SELF_CONSUMPTION, TIME_OF_USE):
            raise web.HTTPBadRequest
        if not self.site.drops_command():
            self.setpoint_w = self.setpoint_w if mode == self.mode else 0.0
            self.mode, self.flash_writes = mode, self.flash_writes + 1
        return web.json_response({"EM_OperatingMode": mode})

    async def _set(self, request: web.Request) -> web.Response:
        self._require_token(request)
        if self.mode != MANUAL:
            raise web.HTTPForbidden
        if not self.site.drops_command():
            sign = 1 if request.match_info["direction"] == "discharge" else -1
            self.setpoint_w = float(sign * int(request.match_info["watts"]))
            self.flash_writes += 1
        return web.json_response(True, status=201)

    def _require_token(self, request: web.Request) -> None:
        token = self.address.token
        if token is None or request.headers.get("Auth-Token") != token.get_secret_value():
            raise web.HTTPUnauthorized
