"""Energy and money since the first start. The energy counters only ever rise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from controller.ageing.learnt import LearntBattery
from controller.control.cycle import own_control_w
from controller.control.limits import Limits, soc_after_pct
from controller.control.snapshot import Reading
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
        self.shadow_soc_pct = math.nan
        self.shadow_import_kwh = 0.0
        self.learnt: LearntBattery | None = None
        self.hidden_sun_w: Callable[[Reading], float] = lambda _: 0.0
        self._restored = Totals()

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

        if math.isnan(self.shadow_soc_pct):
            self.shadow_soc_pct = reading.soc_pct
        # It may store the sun that we turned down. Exporting that is not held against it, being a guess.
        hidden_w = self.hidden_sun_w(reading)
        offered = reading._replace(soc_pct=self.shadow_soc_pct, net_load_w=reading.net_load_w - hidden_w)
        shadow_w = own_control_w(offered, limits)
        self.shadow_soc_pct = self._shadow_after_pct(shadow_w, reading.step_s, limits)
        net_w = reading.net_load_w - reading.other_battery_w
        shadow_grid_w = net_w - shadow_w - min(max(net_w - shadow_w, 0.0), hidden_w)
        self.shadow_import_kwh += max(shadow_grid_w, 0.0) * kwh_per_w

        def cost(grid_w: float) -> float:
            price = tick.import_price if grid_w > 0 else tick.export_price
            return max(grid_w, -limits.export_limit_w) * kwh_per_w * price

        if reading.grid_available and not math.isnan(tick.import_price + tick.export_price):
            totals.bill += cost(flows.grid_w)
            totals.bill_without_battery += cost(net_w)
            totals.bill_with_self_consumption += cost(shadow_grid_w)

    def _shadow_after_pct(self, battery_w: float, step_s: float, limits: Limits) -> float:
        """With the real battery's losses once they are known, or it would compete with a better one."""
        soc_pct, learnt = self.shadow_soc_pct, self.learnt
        if learnt is None or not learnt.is_measured:
            return soc_after_pct(soc_pct, battery_w, step_s, limits)
        if battery_w > 0:
            cells_w = battery_w / float(learnt.discharge_efficiency(battery_w))
        else:
            cells_w = battery_w * float(learnt.charge_efficiency(battery_w))
        used_pct = 100 * (cells_w + learnt.standby_w) * step_s / J_PER_KWH / limits.capacity_kwh
        return max(soc_pct - used_pct, min(soc_pct, limits.soc_min_pct))

    def catch_up(self, published: Mapping[str, object]) -> None:
        """Adds the energy that was published after the last save, and would be lost with a killed process."""
        for name, saved_kwh in to_plain(self._restored).items():
            shown_kwh = published.get(name)
            if name.endswith("_kwh") and isinstance(shown_kwh, float) and saved_kwh < shown_kwh < math.inf:
                setattr(self.totals, name, getattr(self.totals, name) + shown_kwh - saved_kwh)
                setattr(self._restored, name, shown_kwh)

    def dump(self) -> dict[str, Any]:
        return {"totals": to_plain(self.totals), "shadow_soc_pct": self.shadow_soc_pct}

    def restore(self, saved: Mapping[str, Any]) -> None:
        fill_from_plain(self.totals, saved.get("totals", {}))
        self._restored = replace(self.totals)
        self.shadow_soc_pct = saved.get("shadow_soc_pct", math.nan)
