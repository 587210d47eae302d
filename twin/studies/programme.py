"""The cheapest way to run a battery when the whole future is known."""

from typing import Any, NamedTuple

import numpy as np

from controller.config import Config
from controller.control.limits import limits_of
from controller.planning.clock import ticks_s
from controller.planning.tariff import PeakCharges, peak_charges, slot_prices
from controller.series import SAME_INSTANT_S, Floats
from controller.units import HOUR_S
from twin.studies.linear import Linear, LinearTerm, Solution
from twin.studies.site_series import SiteFlows, SiteSeries, Slots

# Shares of the dearest price: too little to change a choice, and too much ever to be worth paying.
TIE_BREAK = 1e-5
PROHIBITIVE = 1e4
NO_POWER_KW = 1e-6
MAX_SEPARATIONS = 4


class Storage(NamedTuple):
    capacity_kwh: float
    floor_share: float
    ceiling_share: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    leak_per_h: float = 0.0


def storage_of(config: Config) -> Storage:
    battery, efficiency = config.battery, limits_of(config).one_way_efficiency
    window = max(battery.soc_min_pct, battery.reserve_pct) / 100, battery.soc_max_pct / 100
    power_kw = battery.max_charge_kw, battery.max_discharge_kw
    return Storage(battery.capacity_kwh, *window, *power_kw, efficiency, efficiency)


class StoragePlan(NamedTuple):
    stored_kwh: Floats  # at the edges of the slots
    curtailed_kw: Floats


class Programme:
    """The bill as a linear programme. The battery ends as full as it began, at a level of its own choice.

    Grid limits give way, at a prohibitive cost, only where the site would break them with no battery.
    """

    def __init__(self, config: Config, profile: SiteSeries, storage: Storage) -> None:
        limits = limits_of(config)
        self.profile, self.storage = profile, storage
        charges = peak_charges(config, profile.span.start_s, profile.span.end_s)
        has_peak_charge = bool(charges.per_kw.any())
        self.slots = slots = Slots(profile, config.grid.import_limit_kw, has_peak_charge)
        self.linear = linear = Linear()
        count, hours, net_kw = slots.count, slots.hours, slots.means(profile.net_kw)
        buy, sell = slot_prices(config, profile.spot_eur_mwh, slots.edges_s)
        # Where selling beats buying, a linear programme would do both. One price then serves for both
        # directions: that of the way the site flows with no battery.
        own_way = np.where(net_kw > 0, buy, sell)
        buy, sell = np.where(sell > buy, own_way, buy), np.where(sell > buy, own_way, sell)
        self.dearest_per_kwh = float(max(np.abs(buy).max(), np.abs(sell).max())) or 1.0
        self._tie_break = tie_break = TIE_BREAK * self.dearest_per_kwh * hours

        # In a merged slot the limits must hold for every step, not just for the mean.
        import_kw = np.maximum(limits.import_limit_w / 1000 - slots.rises(profile.net_kw), 0)
        export_rise_kw = 0.0 if config.curtailable else slots.rises(-profile.net_kw)
        export_kw = np.maximum(limits.export_limit_w / 1000 - export_rise_kw, np.zeros(count))
        self._curtail_above_kw = limits.export_limit_w / 1000 if config.curtailable else np.inf
        sheddable_kw = np.maximum(profile.generation_kw, 0) * config.curtailable
        self._outlet_kw = np.maximum(profile.net_kw + sheddable_kw + limits.export_limit_w / 1000, 0)
        curtailable_kw = slots.means(sheddable_kw)
        self._curtailing = np.flatnonzero(curtailable_kw)
        excess_kw = np.maximum(net_kw - import_kw, 0) + np.minimum(net_kw + curtailable_kw + export_kw, 0)
        self.exceeding = exceeding = np.flatnonzero(excess_kw)

        must_export = (export_kw > 0) & (not config.curtailable)
        self._burning_per_kwh = np.maximum(-np.where(must_export, sell, buy), 0)

        self.charge = linear.variables(count, tie_break)
        self.discharge = linear.variables(count)
        self.stored = linear.variables(count + 1)
        self.imported = linear.variables(count, buy * hours, high=import_kw)
        self.exported = linear.variables(count, tie_break - sell * hours, high=export_kw)
        self.curtailed = linear.variables(
            len(self._curtailing), 2 * tie_break[self._curtailing], high=curtailable_kw[self._curtailing]
        )
        self.excess = linear.variables(
            len(exceeding),
            PROHIBITIVE * self.dearest_per_kwh * hours[exceeding],
            high=abs(excess_kw[exceeding]),
        )
        linear.constrain(
            count,
            LinearTerm(self.imported),
            LinearTerm(self.exported, -1),
            LinearTerm(self.discharge),
            LinearTerm(self.charge, -1),
            LinearTerm(self.curtailed, -1, self._curtailing),
            LinearTerm(self.excess, np.sign(excess_kw[exceeding]), exceeding),
            low=net_kw,
            high=net_kw,
        )
        self._kept = (1 - storage.leak_per_h) ** hours
        linear.constrain(
            count,
            LinearTerm(self.stored[1:]),
            LinearTerm(self.stored[:-1], -self._kept),
            LinearTerm(self.charge, -storage.charge_efficiency * hours),
            LinearTerm(self.discharge, hours / storage.discharge_efficiency),
            low=0,
            high=0,
        )
        linear.constrain(1, LinearTerm(self.stored[-1:]), LinearTerm(self.stored[:1], -1), low=0, high=0)
        if has_peak_charge:
            self._charge_peaks(config, charges, excess_kw[exceeding] > 0)
        self.resize(storage.capacity_kwh, storage.charge_kw, storage.discharge_kw)

    def _charge_peaks(self, config: Config, charges: PeakCharges, is_import: Any) -> None:
        """Each month's peak lies above the mean import of each of the tariff's intervals."""
        slots, span, interval_s = self.slots, self.profile.span, config.tariff.peak_interval_s
        intervals_s = ticks_s(span.start_s, span.end_s, interval_s, config.site.zone)
        _, firsts, rows = np.unique(slots.periods(intervals_s), return_index=True, return_inverse=True)
        shares = np.minimum(slots.hours * HOUR_S / interval_s, 1.0)
        # A slot of several intervals leaves room for its highest step.
        rises_kw = slots.rises(self.profile.net_kw) * (slots.hours * HOUR_S > interval_s + SAME_INSTANT_S)
        peaks = self.linear.variables(len(charges.per_kw), charges.per_kw)
        self.linear.constrain(
            len(firsts),
            LinearTerm(self.imported, shares, rows),
            LinearTerm(self.excess, shares[self.exceeding] * is_import, rows[self.exceeding]),
            LinearTerm(peaks[slots.periods(charges.edges_s)[firsts]], -1),
            high=-rises_kw[firsts],
        )

    def resize(self, capacity_kwh: float, charge_kw: float, discharge_kw: float) -> None:
        storage = self.storage._replace(
            capacity_kwh=capacity_kwh, charge_kw=charge_kw, discharge_kw=discharge_kw
        )
        self.storage = storage
        self._most_discharge_kw = np.minimum(self._outlet_kw, discharge_kw)
        self.linear.set_bounds(
            self.stored, storage.floor_share * capacity_kwh, storage.ceiling_share * capacity_kwh
        )
        self._free_directions()

    def start_at(self, soc_pct: float) -> None:
        storage = self.storage
        start_kwh = np.clip(soc_pct / 100, storage.floor_share, storage.ceiling_share) * storage.capacity_kwh
        self.linear.set_bounds(self.stored[:1], start_kwh, start_kwh)

    def price_charging(self, per_kwh: float) -> None:
        self.linear.set_cost(self.charge, self._tie_break + per_kwh * self.slots.hours)

    def take_the_gain_from_burning(self) -> None:
        """Prices a discharge at what its losses would earn at a negative price, which saves solving twice."""
        storage = self.storage
        lost_share = 1 / (storage.charge_efficiency * storage.discharge_efficiency) - 1
        self.linear.set_cost(self.discharge, self._burning_per_kwh * lost_share * self.slots.hours)

    def size_slopes(self, solution: Solution) -> tuple[float, float]:
        """How the cost changes with a kWh more capacity, and with a kW more power each way."""
        stored = solution.bound_prices[self.stored]
        per_kwh = stored @ np.where(stored > 0, self.storage.floor_share, self.storage.ceiling_share)
        charge, discharge = (
            np.minimum(solution.bound_prices[way], 0) for way in (self.charge, self.discharge)
        )
        per_kw = charge.sum() + discharge @ self.slots.means(
            1.0 * (self._outlet_kw > self.storage.discharge_kw)
        )
        return float(per_kwh), float(per_kw)

    def schedule(self) -> StoragePlan:
        """The optimum, with no slot that both charges and discharges.

        Doing both burns energy, which pays at a negative price. Such slots keep the direction in which the
        store moved, and the rest is solved again.
        """
        values = self.linear.solve().values
        for attempt in range(MAX_SEPARATIONS + 1):
            is_mixed = np.minimum(values[self.charge], values[self.discharge]) > NO_POWER_KW
            if not is_mixed.any():
                break
            is_settled = is_mixed | (attempt == MAX_SEPARATIONS)
            is_filling = self._battery_kw(values[self.stored]) <= 0
            self.linear.set_bounds(np.where(is_filling, self.discharge, self.charge)[is_settled], 0, 0)
            values = self.linear.solve().values
        self._free_directions()
        curtailed_kw = np.zeros(self.slots.count)
        curtailed_kw[self._curtailing] = values[self.curtailed]
        return StoragePlan(values[self.stored], curtailed_kw)

    def flows(self, schedule: StoragePlan) -> SiteFlows:
        """The schedule step by step. Within a merged slot the battery follows the load."""
        profile, slots, storage = self.profile, self.slots, self.storage
        means_kw = self._battery_kw(schedule.stored_kwh)
        discharge_kw = slots.shave(profile.net_kw, np.maximum(means_kw, 0), self._most_discharge_kw)
        charge_kw = slots.shave(-profile.net_kw, np.maximum(-means_kw, 0), storage.charge_kw)
        export_kw = discharge_kw - charge_kw - profile.net_kw
        generation_kw = np.maximum(profile.generation_kw, 0)
        curtailed_kw = slots.shave(export_kw, schedule.curtailed_kw, generation_kw)
        curtailed_kw = np.clip(export_kw - self._curtail_above_kw, curtailed_kw, generation_kw)
        moved_kw = charge_kw * storage.charge_efficiency - discharge_kw / storage.discharge_efficiency
        leak_kw = np.repeat(schedule.stored_kwh[:-1] * (1 - self._kept) / slots.hours, slots.steps)
        stored_kwh = np.cumsum(
            np.append(schedule.stored_kwh[0], (moved_kw - leak_kw) * profile.span.step_s / HOUR_S)
        )
        soc_pct = np.clip(100 * stored_kwh / (storage.capacity_kwh or 1.0), 0, 100)
        # Rounding keeps the solver's last digits from being counted as cycles.
        return SiteFlows(profile, discharge_kw - charge_kw, curtailed_kw, soc_pct.round(6))

    def _battery_kw(self, stored_kwh: Floats) -> Floats:
        drawn_kw = (stored_kwh[:-1] * self._kept - stored_kwh[1:]) / self.slots.hours
        storage = self.storage
        return np.where(
            drawn_kw > 0, drawn_kw * storage.discharge_efficiency, drawn_kw / storage.charge_efficiency
        )

    def _free_directions(self) -> None:
        self.linear.set_bounds(self.charge, 0, self.storage.charge_kw)
        self.linear.set_bounds(self.discharge, 0, self.slots.means(self._most_discharge_kw))


def flows_without_battery(config: Config, profile: SiteSeries) -> SiteFlows:
    """Generation is turned down as a programme would, so that only the battery makes the difference."""
    nothing = np.zeros(profile.span.steps)
    curtailed_kw = nothing
    if config.curtailable:
        buy, sell = slot_prices(config, profile.spot_eur_mwh, profile.span.edges_s(0, profile.span.steps))
        limits = limits_of(config)
        export_kw = (
            np.where(buy < 0, -limits.import_limit_w, np.where(sell < 0, 0, limits.export_limit_w)) / 1000
        )
        curtailed_kw = np.clip(-profile.net_kw - export_kw, 0, np.maximum(profile.generation_kw, 0))
    return SiteFlows(profile, nothing, curtailed_kw, np.zeros(profile.span.steps + 1))
