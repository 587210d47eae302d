"""What Cellward saves against plain self-consumption, worked out by the quarter-hour.

The ledger runs an imagined battery on self-consumption beside the real one. Both are charged for the same
four things: the energy bill, wear (degradation), the monthly peak (demand charge), and the energy left over.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from controller.ageing.rainflow import Cycle, Rainflow, has_cycle, pop_cycle, push, residue
from controller.ageing.wear import WearPrice
from controller.control.limits import soc_after_pct
from controller.control.machine import Mode, StateChange
from controller.control.snapshot import Reading
from controller.plain import fill_from_plain, to_plain
from controller.planning.clock import month_key
from controller.planning.tariff import peak_cost
from controller.series import SAME_INSTANT_S
from controller.service.ledger import Totals
from controller.service.listener import Listener
from controller.service.loop import ControlLoop
from controller.service.tick import Tick
from controller.units import DAY_S, HOUR_S, QUARTER_S

FORMAT_VERSION = 1
ENERGIES = ("load_kwh", "pv_kwh", "wind_kwh", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh")


@dataclass(slots=True)
class Saved:
    """In the site's currency, against self-consumption. Positive is a gain."""

    bill: float = 0.0
    wear: float = 0.0
    peak: float = 0.0
    stored: float = 0.0  # the worth of the energy that the real battery holds beyond the imagined one

    @property
    def total(self) -> float:
        return self.bill + self.wear + self.peak + self.stored


class QuarterRecord(NamedTuple):
    """A quarter-hour, or the part of one that was seen."""

    time_s: float
    seen_s: float
    load_kwh: float
    pv_kwh: float
    wind_kwh: float
    import_kwh: float
    export_kwh: float
    charge_kwh: float
    discharge_kwh: float
    soc_pct: float  # at its end
    import_price: float
    export_price: float
    bill: float
    saved_bill: float
    saved_wear: float
    saved_peak: float
    saved_stored: float
    saved_against_no_battery: float  # on the energy bill


@dataclass(slots=True)
class WearMeter:
    """Prices one battery's path of SoC, by rainflow counting."""

    flow: Rainflow = field(default_factory=Rainflow)

    def cost(self, soc_pct: float, hours: float, price: WearPrice) -> float:
        """What reaching this SoC adds. Open swings count as half cycles, so nothing waits to be booked."""
        before = _cost(residue(self.flow), price)
        push(self.flow, soc_pct, 0.0, 0.0)
        closed = []
        while has_cycle(self.flow):
            closed.append(pop_cycle(self.flow))
        cycling = _cost([*closed, *residue(self.flow)], price) - before
        return cycling + hours * float(price.per_hour_held(soc_pct))


def _cost(cycles: list[Cycle], price: WearPrice) -> float:
    if not cycles:
        return 0.0
    depth_pct, mean_pct, weight = np.array([cycle[:3] for cycle in cycles]).T
    return float(weight @ price.per_cycle(depth_pct, mean_pct))


class Savings(Listener):
    def __init__(self, loop: ControlLoop) -> None:
        self._loop = loop
        self.saved = Saved()
        self.since_s: float | None = None
        self.on_record: list[Callable[[QuarterRecord], None]] = []
        self._wear = {"real": WearMeter(), "shadow": WearMeter()}
        self._wear_price: tuple[float, WearPrice] | None = None  # with the day that it is for
        self._mean_price = math.nan  # of imports, over about the last day
        self._lead_worth = 0.0  # of the real battery's lead in stored energy
        self._imports_kwh: dict[float, list[float]] = {}  # this month's, real and shadow, by quarter-hour
        self._peak_saved = 0.0  # this month
        self._start_s, self._end_s, self._seen_s = math.nan, math.nan, 0.0
        self._last: Tick | None = None
        self._opening = self._counters()
        loop.ledger.hidden_sun_w = self._hidden_sun_w

    def _hidden_sun_w(self, reading: Reading) -> float:
        """While generation is turned down, what the forecast says is missing."""
        plan = self._loop.plans.plan
        if not self._loop.machine.memory.is_throttled or plan is None:
            return 0.0
        if (slot := plan.slot_at(reading.time_s)) is None:
            return 0.0
        forecast = plan.outlook.forecast
        return max(
            float(forecast.weights @ forecast.scenarios.generation_w[:, slot]) - reading.generation_w, 0.0
        )

    def on_tick(self, tick: Tick) -> None:
        time_s, step_s = tick.reading.time_s, tick.reading.step_s
        if not self._end_s - 2 * QUARTER_S <= time_s + SAME_INSTANT_S < self._end_s:
            self._settle()
            self._end_s = ((time_s + SAME_INSTANT_S) // QUARTER_S + 1) * QUARTER_S
        if self._last is None:
            self._start_s = max(time_s, self._end_s - QUARTER_S)
        self._last, self._seen_s = tick, self._seen_s + step_s
        if time_s + step_s + SAME_INSTANT_S >= self._end_s:
            self._settle()
            self._end_s += QUARTER_S

    def on_change(self, change: StateChange) -> None:
        if change.state == Mode.STOPPING:
            self._settle()

    def skip_unseen(self) -> None:
        """After the ledger's counters were set from elsewhere, which is no energy of this quarter-hour."""
        self._opening = self._counters()

    def _counters(self) -> tuple[Totals, float]:
        return replace(self._loop.ledger.totals), self._loop.ledger.shadow_import_kwh

    def _settle(self) -> None:
        tick, seen_s = self._last, self._seen_s
        if tick is None:
            return
        (before, shadow_before_kwh), self._opening = self._opening, self._counters()
        self._last, self._seen_s = None, 0.0
        ledger, limits, reading = self._loop.ledger, self._loop.limits, tick.reading

        def risen(name: str) -> float:
            return float(getattr(ledger.totals, name) - getattr(before, name))

        soc_pct = soc_after_pct(reading.soc_pct, tick.flows.battery_w, reading.step_s, limits)
        soc_pct = min(max(soc_pct, 0.0), 100.0)
        price, hours = self._price_of_wear(), seen_s / HOUR_S
        shadow_wear = self._wear["shadow"].cost(ledger.shadow_soc_pct, hours, price)
        lead_kwh = (soc_pct - ledger.shadow_soc_pct) / 100 * limits.capacity_kwh * limits.one_way_efficiency
        saved = Saved(
            bill=risen("bill_with_self_consumption") - risen("bill"),
            wear=shadow_wear - self._wear["real"].cost(soc_pct, hours, price),
            peak=self._peak(risen("import_kwh"), ledger.shadow_import_kwh - shadow_before_kwh, seen_s),
            stored=self._stored(lead_kwh, tick.import_price, seen_s),
        )
        parts = to_plain(saved)
        for name, amount in parts.items():
            setattr(self.saved, name, getattr(self.saved, name) + amount)
        self.since_s = self.since_s or self._start_s
        record = QuarterRecord(
            time_s=self._start_s,
            seen_s=seen_s,
            soc_pct=soc_pct,
            import_price=tick.import_price,
            export_price=tick.export_price,
            saved_against_no_battery=risen("bill_without_battery") - risen("bill"),
            **{name: risen(name) for name in (*ENERGIES, "bill")},
            **{f"saved_{name}": amount for name, amount in parts.items()},
        )
        for callback in self.on_record:
            callback(record)

    def _price_of_wear(self) -> WearPrice:
        """Taken anew each day, together with the losses that the imagined battery is given."""
        day = self._start_s // DAY_S
        if self._wear_price is None or self._wear_price[0] != day:
            self._wear_price = day, self._loop.estimator.wear_price()
            self._loop.ledger.learnt = self._loop.estimator.learnt()
        return self._wear_price[1]

    def _stored(self, lead_kwh: float, import_price: float, seen_s: float) -> float:
        """Stored energy is worth what it would cost to buy, at the mean price of about the last day."""
        if math.isnan(self._mean_price):
            self._mean_price = import_price
        elif not math.isnan(import_price):
            self._mean_price += (import_price - self._mean_price) * min(seen_s / DAY_S, 1.0)
        before = self._lead_worth
        self._lead_worth = 0.0 if math.isnan(self._mean_price) else lead_kwh * max(self._mean_price, 0.0)
        return self._lead_worth - before

    def _peak(self, real_kwh: float, shadow_kwh: float, seen_s: float) -> float:
        """The change in what the month's peaks cost so far. A part of a month costs its share."""
        config, start_s = self._loop.config, self._start_s // QUARTER_S * QUARTER_S
        tariff, zone, imports_kwh = config.tariff, config.site.zone, self._imports_kwh
        if not tariff.peak_per_kw_month and not any(period.peak_per_kw_month for period in tariff.periods):
            return 0.0
        if imports_kwh and month_key(min(imports_kwh), zone) != month_key(start_s, zone):
            imports_kwh.clear()
            self._peak_saved = 0.0
        share = min(QUARTER_S / seen_s, 1.0)
        row = imports_kwh.setdefault(start_s, [0.0, 0.0])
        row[:] = round(row[0] + share * real_kwh, 4), round(row[1] + share * shadow_kwh, 4)
        starts_s = np.array(list(imports_kwh))
        edges_s = np.arange(starts_s.min(), starts_s.max() + 1.5 * QUARTER_S, QUARTER_S)
        columns_kwh = np.zeros((len(edges_s) - 1, 2))
        columns_kwh[np.searchsorted(edges_s, starts_s)] = list(imports_kwh.values())
        real, shadow = (peak_cost(config, edges_s, column_kwh) for column_kwh in columns_kwh.T)
        before, self._peak_saved = self._peak_saved, shadow - real
        return self._peak_saved - before

    def dump(self) -> dict[str, Any]:
        days: dict[str, list[list[float]]] = {}  # a key for each day, so that only today's is written again
        for start_s, row in self._imports_kwh.items():
            days.setdefault(f"imports/{start_s // DAY_S:.0f}", []).append([start_s, *row])
        flows = {name: meter.flow for name, meter in self._wear.items()}
        return days | {
            "version": FORMAT_VERSION,
            "saved": to_plain(self.saved),
            "since_s": self.since_s,
            "reversals_pct": {name: flow.points[: flow.size, 0].tolist() for name, flow in flows.items()},
            "running": [self._mean_price, self._lead_worth, self._peak_saved],
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if not saved:
            return
        fill_from_plain(self.saved, saved["saved"])
        self.since_s = saved["since_s"]
        self._mean_price, self._lead_worth, self._peak_saved = saved["running"]
        for name, meter in self._wear.items():
            for soc_pct in saved["reversals_pct"][name]:
                push(meter.flow, soc_pct, 0.0, 0.0)
        rows = [row for key, day in saved.items() if key.startswith("imports/") for row in day]
        self._imports_kwh = {start_s: [real_kwh, shadow_kwh] for start_s, real_kwh, shadow_kwh in rows}
