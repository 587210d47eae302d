"""Energy and money since the first start. The energy counters only ever rise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controller.control.cycle import own_control_w
from controller.control.limits import Limits, soc_after_pct
from controller.plain import fill_from_plain, to_plain
from controller.service.tick import Tick
from controller.units import J_PER_KWH


@dataclass(slots=True)
class Totals:
    load_kwh: float = 0.0
    pv_kwh: float = 0.0
    wind_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0
    bill: float = 0.0
    bill_without_battery: float = 0.0
    bill_with_self_consumption: float = 0.0


class Ledger:
    def __init__(self) -> None:
        self.totals = Totals()
        # An imagined battery that only ever does self-consumption, to measure savings against.
        self._shadow_soc_pct = math.nan

    def book(self, tick: Tick, limits: Limits) -> None:
        totals, flows, reading = self.totals, tick.flows, tick.reading
        kwh_per_w = reading.step_s / J_PER_KWH
        totals.load_kwh += max(flows.load_w, 0.0) * kwh_per_w
        totals.pv_kwh += max(flows.pv_w, 0.0) * kwh_per_w
        totals.wind_kwh += max(flows.wind_w, 0.0) * kwh_per_w
        totals.curtailed_kwh += (reading.generation_w - (flows.pv_w + flows.wind_w)) * kwh_per_w
        totals.import_kwh += max(flows.grid_w, 0.0) * kwh_per_w
        totals.export_kwh += max(-flows.grid_w, 0.0) * kwh_per_w
        totals.charge_kwh += max(-flows.battery_w, 0.0) * kwh_per_w
        totals.discharge_kwh += max(flows.battery_w, 0.0) * kwh_per_w

        if math.isnan(self._shadow_soc_pct):
            self._shadow_soc_pct = reading.soc_pct
        shadow_w = own_control_w(reading._replace(soc_pct=self._shadow_soc_pct), limits)
        self._shadow_soc_pct = soc_after_pct(self._shadow_soc_pct, shadow_w, reading.step_s, limits)

        def cost(grid_w: float) -> float:
            price = tick.import_price if grid_w > 0 else tick.export_price
            return max(grid_w, -limits.export_limit_w) * kwh_per_w * price

        if reading.grid_available and not math.isnan(tick.import_price + tick.export_price):
            net_w = reading.net_load_w
            totals.bill += cost(flows.grid_w)
            totals.bill_without_battery += cost(net_w)
            totals.bill_with_self_consumption += cost(net_w - shadow_w)

    def dump(self) -> dict[str, Any]:
        return {"totals": to_plain(self.totals), "shadow_soc_pct": self._shadow_soc_pct}

    def restore(self, saved: Mapping[str, Any]) -> None:
        fill_from_plain(self.totals, saved.get("totals", {}))
        self._shadow_soc_pct = saved.get("shadow_soc_pct", math.nan)
