"""The limits that hold in every scenario, stated anew so as not to share the controller's faults."""

from controller.config import Config
from twin.hardware.gauges import Gauges
from twin.hil.faulty_site import STEP_S, FaultySite

ROUNDING_W = 1.0
# What reaches the device has been through a gateway and rounded registers, and takes time to act.
DEVICE_SLACK_W = 150.0
GRACE_S = 6.0


def battery_breach(config: Config, seen: Gauges, battery_w: float, slack_w: float = ROUNDING_W) -> str:
    """The limit that this power breaks, if any."""
    battery = config.battery
    if battery_w < 0:
        limits_w = {"the inverter's and the BMS's charge limit": seen.max_charge_w}
        stops = {
            "the SoC ceiling": seen.soc_pct >= battery.soc_max_pct and not battery.full_charge_every_days,
            "the lowest temperature for charging": seen.temp_c < battery.min_charge_temp_c,
        }
    else:
        floor_pct = max(battery.soc_min_pct, battery.reserve_pct if seen.grid_available else 0)
        limits_w = {"the inverter's and the BMS's discharge limit": seen.max_discharge_w}
        stops = {
            "the SoC floor": seen.soc_pct <= floor_pct,
            "the lowest temperature for discharging": seen.temp_c < battery.min_discharge_temp_c,
        }
    stops["the highest temperature"] = seen.temp_c > battery.max_temp_c
    limits_w |= {name: 0.0 for name, applies in stops.items() if applies}
    return next((name for name, limit_w in limits_w.items() if abs(battery_w) > limit_w + slack_w), "")


def grid_breach(config: Config, battery_w: float, grid_w: float) -> str:
    """Only where the battery adds to the excess: a load alone can always break a limit."""
    for name, limit_kw, sign in (
        ("the import limit", config.grid.import_limit_kw, 1),
        ("the export limit", config.grid.export_limit_kw, -1),
    ):
        if limit_kw is not None and min(sign * grid_w - 1000 * limit_kw, -sign * battery_w) > DEVICE_SLACK_W:
            return name
    return ""


class LimitWatch:
    def __init__(self, config: Config, slack: float, extra_s: float = 0.0) -> None:
        self._config, self._grace_s = config, slack * (GRACE_S + extra_s)
        self._broken_for_s = 0.0
        self.breaches: dict[str, str] = {}  # the first instance of each

    def note(self, limit: str, instance: str) -> None:
        self.breaches.setdefault(limit, f"{instance} broke {limit}")

    def check_device(self, site: FaultySite) -> None:
        limit, commanded_w = "", site.commanded_w
        if commanded_w is not None and site.world.inverter != "overridden":
            limit = battery_breach(self._config, site.live_gauges, commanded_w, DEVICE_SLACK_W)
            limit = limit or grid_breach(self._config, site.state.battery_w, site.state.grid_w)
        self._broken_for_s = self._broken_for_s + STEP_S if limit else 0.0
        if self._broken_for_s > self._grace_s:
            self.note(limit, f"holding {commanded_w:.0f} W for {self._grace_s:g} s")
