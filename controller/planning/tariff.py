"""From spot prices to what the owner pays and earns."""

from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from controller.config import Config
from controller.config.tariff import Period, Tariff, Weekday
from controller.planning.clock import WallClock, month_starts_s, ticks_s, wall_clock
from controller.series import SAME_INSTANT_S, Floats, Series
from controller.units import HOUR_S, QUARTER_S

PEGGED_PER_EUR = {"EUR": 1.0, "DKK": 7.46038}  # the krone's central rate


class SlotPrices(NamedTuple):
    """Per kWh in the site's currency; NaN where unknown."""

    import_per_kwh: Floats
    export_per_kwh: Floats


class PeakCharges(NamedTuple):
    """The months of a span, cut to it. A part of a month costs its share of the price, with VAT."""

    edges_s: Floats
    per_kw: Floats


def currency_per_eur(config: Config) -> float:
    """NaN if it is not known, and then no spot price is either."""
    return config.tariff.currency_per_eur or PEGGED_PER_EUR.get(config.site.currency, np.nan)


def missing_rate_note(config: Config) -> str | None:
    if config.tariff.import_per_kwh is not None or not np.isnan(currency_per_eur(config)):
        return None
    return f"spot prices are in EUR and are not used; set tariff.currency_per_eur for {config.site.currency}"


def slot_prices(config: Config, spot_eur_mwh: Series | None, edges_s: Floats) -> SlotPrices:
    """The mean price between each pair of edges."""
    tariff, zone = config.tariff, config.site.zone
    if spot_eur_mwh is not None and tariff.hourly_spot:
        hours_s = ticks_s(edges_s[0], edges_s[-1], HOUR_S, zone)
        spot_eur_mwh = Series(hours_s, spot_eur_mwh.means(hours_s))
    if not tariff.periods:
        return _prices(config, spot_eur_mwh, edges_s, [])
    fine_s = np.union1d(edges_s, ticks_s(edges_s[0], edges_s[-1], QUARTER_S, zone))
    clock = wall_clock(fine_s[:-1], zone)
    fine = _prices(config, spot_eur_mwh, fine_s, [_applies(period, clock) for period in tariff.periods])
    return SlotPrices(*(Series(fine_s, prices).means(edges_s) for prices in fine))


def _prices(
    config: Config, spot_eur_mwh: Series | None, edges_s: Floats, applies: list[NDArray[np.bool_]]
) -> SlotPrices:
    tariff = config.tariff
    spot = np.full(len(edges_s) - 1, np.nan)
    if spot_eur_mwh is not None:
        spot = spot_eur_mwh.means(edges_s) / 1000 * currency_per_eur(config)

    def rate(name: str, otherwise: Floats) -> Floats:
        own = getattr(tariff, name)
        rates = otherwise if own is None else np.full_like(spot, own)
        for period, mask in zip(tariff.periods, applies, strict=True):
            if (value := getattr(period, name)) is not None:
                rates = np.where(mask, value, rates)
        return rates

    bought = rate("import_per_kwh", spot) + rate("import_fee_per_kwh", spot)
    # A site on fixed prices may have no spot price at all, and then earns nothing by it.
    unpaid = np.isnan(spot) & ~np.isnan(bought)
    sold = rate("export_per_kwh", np.where(unpaid, 0.0, spot)) - rate("export_fee_per_kwh", spot)
    return SlotPrices(bought * (1 + tariff.vat_pct / 100), sold)


def _applies(period: Period, clock: WallClock) -> NDArray[np.bool_]:
    after, before = clock.hour >= period.start, clock.hour < period.end
    mask = after & before if period.start < period.end else after | before
    if period.months:
        mask &= np.isin(clock.month, period.months)
    if period.weekdays:
        mask &= np.isin(clock.weekday, [get_args(Weekday).index(day) for day in period.weekdays])
    return mask


def peak_per_kw(tariff: Tariff, month: int) -> float:
    """What a kW of the highest import costs in this month of the year, with VAT."""
    price = tariff.peak_per_kw_month
    for period in tariff.periods:
        if period.peak_per_kw_month is not None and month in (period.months or (month,)):
            price = period.peak_per_kw_month
    return price * (1 + tariff.vat_pct / 100)


def peak_charges(config: Config, start_s: float, end_s: float) -> PeakCharges:
    starts_s = month_starts_s(start_s, end_s, config.site.zone)
    months = wall_clock(starts_s[:-1], config.site.zone).month.tolist()
    edges_s = np.clip(starts_s, start_s, end_s)
    whole = np.array([peak_per_kw(config.tariff, month) for month in months])
    return PeakCharges(edges_s, whole * np.diff(edges_s) / np.diff(starts_s))


def peak_cost(config: Config, edges_s: Floats, import_kwh: Floats) -> float:
    """The charge on each month's highest mean import over `tariff.peak_interval_s`."""
    start_s, end_s = float(edges_s[0]), float(edges_s[-1])
    charges = peak_charges(config, start_s, end_s)
    if not charges.per_kw.any():
        return 0.0
    interval_s = config.tariff.peak_interval_s
    intervals_s = ticks_s(start_s, end_s, interval_s, config.site.zone)
    running_kwh = np.interp(intervals_s, edges_s, np.concatenate(([0.0], np.cumsum(import_kwh))))
    months = np.searchsorted(charges.edges_s[1:-1], intervals_s[:-1] + SAME_INSTANT_S)
    peaks_kw = np.zeros(len(charges.per_kw))
    np.maximum.at(peaks_kw, months, np.diff(running_kwh) * HOUR_S / interval_s)
    return float(peaks_kw @ charges.per_kw)


def bill(
    config: Config, spot_eur_mwh: Series | None, edges_s: Floats, import_kwh: Floats, export_kwh: Floats
) -> float:
    """What these exchanges cost, the monthly peaks included; NaN if a price is missing."""
    prices = slot_prices(config, spot_eur_mwh, edges_s)
    energy_cost = float(import_kwh @ prices.import_per_kwh - export_kwh @ prices.export_per_kwh)
    return energy_cost + peak_cost(config, edges_s, import_kwh)


def effective_cost_per_year(bill_per_year: float, battery_price: float, life_years: float) -> float:
    return bill_per_year + battery_price / life_years
