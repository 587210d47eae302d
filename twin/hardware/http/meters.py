"""A Shelly Pro 3EM and a HomeWizard P1 meter."""

import hashlib
import re
import secrets

from aiohttp import web

from twin.hardware.http.device import HttpDevice

VOLTAGE_V = 230.0
SHELLY_ID = "shellypro3em-0123456789ab"


class Shelly(HttpDevice):
    """With a password it asks for digest authentication with SHA-256 (RFC 7616), as the user `admin`."""

    _nonce = secrets.token_hex(4)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/rpc/EM.GetStatus", self._status)]

    async def _status(self, request: web.Request) -> web.Response:
        if not self._is_logged_in(request):
            challenge = f'Digest qop="auth", realm="{SHELLY_ID}", nonce="{self._nonce}", algorithm=SHA-256'
            return web.Response(status=401, headers={"WWW-Authenticate": challenge})
        if request.query.get("id") != "0":
            return web.json_response({"code": -105, "message": "Argument 'id' not found!"}, status=500)
        gauges = self.site.gauges
        status: dict[str, float | None] = {"id": 0, "n_current": None}
        for phase, power_w in zip("abc", gauges.phases_w, strict=True):
            status[f"{phase}_act_power"] = round(power_w, 1)
            status[f"{phase}_aprt_power"] = round(abs(power_w), 1)
            status[f"{phase}_current"] = round(abs(power_w) / VOLTAGE_V, 3)
            status[f"{phase}_voltage"] = VOLTAGE_V
        return web.json_response(status | {"total_act_power": round(gauges.grid_w, 3)})

    def _is_logged_in(self, request: web.Request) -> bool:
        if self.address.password is None:
            return True
        given = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
        user = _sha256("admin", SHELLY_ID, self.address.password.get_secret_value())
        asked = _sha256(request.method, request.path_qs)
        return given.get("response") == _sha256(
            user, self._nonce, given.get("nc", ""), given.get("cnonce", ""), "auth", asked
        )


class HomeWizard(HttpDevice):
    is_api_on = True
    phases = 3

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/v1/data", self._data)]

    async def _data(self, request: web.Request) -> web.Response:
        if not self.is_api_on:
            return web.json_response({"error": {"id": 202, "description": "API not enabled"}}, status=403)
        gauges = self.site.gauges
        phases_w = gauges.phases_w if self.phases == 3 else (gauges.grid_w,)
        by_phase = {f"active_power_l{n}_w": round(power_w) for n, power_w in enumerate(phases_w, 1)}
        about = {"wifi_ssid": "Twin", "wifi_strength": 100, "smr_version": 50}
        return web.json_response({**about, "active_power_w": round(gauges.grid_w), **by_phase})


def _sha256(*parts: str) -> str:
    return hashlib.sha256(":".join(parts).encode()).hexdigest()
