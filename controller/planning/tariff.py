"""From market prices to what the owner pays and earns: time-of-use rates, netting and demand charges."""

from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from controller.config import Config
from controller.config.tariff import Period, Tariff, Weekday, public_holidays
from controller.planning.clock import WallClock, month_starts_s, ticks_s, wall_clock
from controller.series import SAME_INSTANT_S, Floats, Series
from controller.units import HOUR_S, QUARTER_S

PEGGED_PER_EUR = {"EUR": 1.0, "DKK": 7.46038}  # the krone's central rate
SOURCES_IN_SITE_CURRENCY = ("nord_pool", "tibber", "octopus", "amber", "file", "home_assistant")
SATURDAY, HOLIDAY = (get_args(Weekday).index(day) for day in ("sat", "holiday"))


class SitePrices(NamedTuple):
    """Prices that come per kWh in the site's currency."""

    market_per_kwh: Series | None = None  # before fees and VAT; it takes the place of the spot price
    import_per_kwh: Series | None = None  # a supplier's, with fees and VAT
    export_per_kwh: Series | None = None


NO_SITE_PRICES = SitePrices()


class SlotPrices(NamedTuple):
    """Per kWh in the site's currency; NaN where unknown."""

    import_per_kwh: Floats
    export_per_kwh: Floats


class PeakCharges(NamedTuple):
    """The months of a span, cut to it. A part of a month costs its share of the price, with VAT."""

    edges_s: Floats
    per_kw: Floats


def currency_per_eur(config: Config) -> float:
    """NaN if it is not known, and then no spot price in EUR is either."""
    return config.tariff.currency_per_eur or PEGGED_PER_EUR.get(config.site.currency, np.nan)


def missing_rate_note(config: Config, has_euro_prices: bool = False) -> str | None:
    """Some sources may give the site's own currency, and need a rate only once they have given euros."""
    if config.tariff.import_per_kwh is not None or not np.isnan(currency_per_eur(config)):
        return None
    if not has_euro_prices and config.prices is not None and config.prices.source in SOURCES_IN_SITE_CURRENCY:
        return None
    return f"spot prices are in EUR and are not used; set tariff.currency_per_eur for {config.site.currency}"


def slot_prices(
    config: Config, spot_eur_mwh: Series | None, edges_s: Floats, site: SitePrices = NO_SITE_PRICES
) -> SlotPrices:
    """What one more kWh costs or earns, as a mean between each pair of edges.

    Under netting by the month or year, export is taken to cancel import and so to earn the import price.
    """
    bought, sold = _tariff_prices(config, _market(config, spot_eur_mwh, site.market_per_kwh), edges_s)
    if site.import_per_kwh is not None:
        bought = _known_or(site.import_per_kwh.means(edges_s), bought)
    if config.tariff.netting in ("month", "year"):
        sold = bought
    if site.export_per_kwh is not None:
        sold = _known_or(site.export_per_kwh.means(edges_s), sold)
    return SlotPrices(bought, _unpaid_if_unknown(sold, bought))


def _known_or(prices: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(prices), otherwise, prices)


def _unpaid_if_unknown(sold: Floats, bought: Floats) -> Floats:
    """A site with an import price of its own may have no market price, and then earns nothing by it."""
    return np.where(np.isnan(sold) & ~np.isnan(bought), 0.0, sold)


def _market(config: Config, spot_eur_mwh: Series | None, market_per_kwh: Series | None) -> Series | None:
    """Per kWh in the site's currency."""
    if spot_eur_mwh is None:
        return market_per_kwh
    spot = Series(spot_eur_mwh.edges_s, spot_eur_mwh.values / 1000 * currency_per_eur(config))
    return spot if market_per_kwh is None else spot.updated(market_per_kwh)


def _tariff_prices(config: Config, market: Series | None, edges_s: Floats) -> SlotPrices:
    tariff, zone = config.tariff, config.site.zone
    if market is not None and tariff.hourly_spot:
        hours_s = ticks_s(edges_s[0], edges_s[-1], HOUR_S, zone)
        market = Series(hours_s, market.means(hours_s))
    if not (tariff.periods or tariff.export_unpaid_at_negative_spot):
        return _prices(tariff, market, edges_s, [])
    fine_s = np.union1d(edges_s, ticks_s(edges_s[0], edges_s[-1], QUARTER_S, zone))
    fine = _prices(tariff, market, fine_s, _periods_apply(config, fine_s[:-1]))
    return SlotPrices(*(Series(fine_s, prices).means(edges_s) for prices in fine))


def _prices(
    tariff: Tariff, market: Series | None, edges_s: Floats, applies: list[NDArray[np.bool_]]
) -> SlotPrices:
    spot = np.full(len(edges_s) - 1, np.nan) if market is None else market.means(edges_s)

    def rate(name: str, otherwise: Floats) -> Floats:
        return _rate(tariff, name, applies, otherwise)

    bought = rate("import_per_kwh", spot) + rate("import_fee_per_kwh", spot)
    sold = _unpaid_if_unknown(rate("export_per_kwh", spot), bought) - rate("export_fee_per_kwh", spot)
    if tariff.export_unpaid_at_negative_spot:
        sold = np.where(spot < 0, np.minimum(sold, 0.0), sold)
    return SlotPrices(bought * (1 + tariff.vat_pct / 100), sold)


def _rate(tariff: Tariff, name: str, applies: list[NDArray[np.bool_]], otherwise: Floats) -> Floats:
    """The tariff's rate of this name, or a period's wherever that applies."""
    own = getattr(tariff, name)
    rates = otherwise if own is None else np.full_like(otherwise, own)
    for period, mask in zip(tariff.periods, applies, strict=True):
        if (value := getattr(period, name)) is not None:
            rates = np.where(mask, value, rates)
    return rates


def _periods_apply(config: Config, times_s: Floats) -> list[NDArray[np.bool_]]:
    if not config.tariff.periods:
        return []
    clock, is_holiday = wall_clock(times_s, config.site.zone), np.zeros(len(times_s), dtype=bool)
    if (region := config.tariff.holidays) is not None:
        years = range(clock.date[0].item().year, clock.date[-1].item().year + 1)
        dates = [day for year in years for day in public_holidays(region, year)]
        is_holiday = np.isin(clock.date, np.array(dates, dtype="datetime64[D]"))
    return [_applies(period, clock, is_holiday) for period in config.tariff.periods]


def _applies(period: Period, clock: WallClock, is_holiday: NDArray[np.bool_]) -> NDArray[np.bool_]:
    after, before = clock.hour >= period.start, clock.hour < period.end
    mask = after & before if period.start < period.end else after | before
    if period.months:
        mask &= np.isin(clock.month, period.months)
    if period.dates:
        mask &= np.isin(clock.date, np.array(period.dates, dtype="datetime64[D]"))
    if period.weekdays:
        days = [get_args(Weekday).index(day) for day in period.weekdays]
        # A public holiday is no working day, but a Sunday stays a Sunday.
        as_weekday = np.isin(clock.weekday, days) & ~(is_holiday & (clock.weekday < SATURDAY))
        mask &= as_weekday | (is_holiday & (HOLIDAY in days))
    return mask


def peak_rates(config: Config, edges_s: Floats) -> Floats:
    """The demand charge at the start of each slot, per kW and month, with VAT.

    Each rate is charged on the month's highest import in the times to which that rate applies.
    """
    tariff, starts_s = config.tariff, edges_s[:-1]
    rates = _rate(tariff, "peak_per_kw_month", _periods_apply(config, starts_s), starts_s)
    return rates * (1 + tariff.vat_pct / 100)


def peak_per_kw(tariff: Tariff, month: int) -> float:
    """What a kW of the highest import costs in this month, with VAT, outside any demand window."""
    price = tariff.peak_per_kw_month
    for period in tariff.periods:
        is_in_month = period.is_whole_months and month in (period.months or (month,))
        if period.peak_per_kw_month is not None and is_in_month:
            price = period.peak_per_kw_month
    return price * (1 + tariff.vat_pct / 100)


def _months(config: Config, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    """The edges of the local months, cut to the span, and the share of each month that is left."""
    starts_s = month_starts_s(start_s, end_s, config.site.zone)
    edges_s = np.clip(starts_s, start_s, end_s)
    return edges_s, np.diff(edges_s) / np.diff(starts_s)


def peak_charges(config: Config, start_s: float, end_s: float) -> PeakCharges:
    """The demand charge of each month, outside any demand window."""
    edges_s, shares = _months(config, start_s, end_s)
    months = wall_clock(edges_s[:-1], config.site.zone).month.tolist()
    return PeakCharges(edges_s, shares * [peak_per_kw(config.tariff, month) for month in months])


def peak_cost(config: Config, edges_s: Floats, import_kwh: Floats) -> float:
    """The demand charges on each month's highest mean import over `tariff.peak_interval_s`."""
    tariff, start_s, end_s = config.tariff, float(edges_s[0]), float(edges_s[-1])
    if not (tariff.peak_per_kw_month or any(period.peak_per_kw_month for period in tariff.periods)):
        return 0.0
    intervals_s = ticks_s(start_s, end_s, tariff.peak_interval_s, config.site.zone)
    running_kwh = np.interp(intervals_s, edges_s, np.concatenate(([0.0], np.cumsum(import_kwh))))
    import_kw = np.diff(running_kwh) * HOUR_S / tariff.peak_interval_s
    months_s, shares = _months(config, start_s, end_s)
    months = np.searchsorted(months_s[1:-1], intervals_s[:-1] + SAME_INSTANT_S)
    rates, which = np.unique(peak_rates(config, intervals_s), return_inverse=True)
    peaks_kw = np.zeros((len(shares), len(rates)))
    np.maximum.at(peaks_kw, (months, which), import_kw)
    return float(shares @ peaks_kw @ rates)


def _netted_shares(config: Config, edges_s: Floats, import_kwh: Floats, export_kwh: Floats) -> Floats:
    """For each slot, the share of its export that cancels import within the same netting interval."""
    netting, zone, starts_s = config.tariff.netting, config.site.zone, edges_s[:-1]
    if netting in ("month", "year"):
        dates = wall_clock(starts_s, zone).date.astype(f"datetime64[{netting[0].upper()}]")
        intervals = np.unique(dates, return_inverse=True)[1]
    else:
        ticks = ticks_s(edges_s[0], edges_s[-1], HOUR_S if netting == "hour" else QUARTER_S, zone)
        intervals = np.searchsorted(ticks, starts_s + SAME_INSTANT_S)
    imported_kwh, exported_kwh = np.bincount(intervals, import_kwh), np.bincount(intervals, export_kwh)
    return np.asarray(np.minimum(imported_kwh / np.maximum(exported_kwh, 1e-12), 1.0)[intervals])


def bill(
    config: Config, spot_eur_mwh: Series | None, edges_s: Floats, import_kwh: Floats, export_kwh: Floats
) -> float:
    """What these exchanges cost, with netting and the monthly peaks; NaN if a price is missing."""
    bought, sold = _tariff_prices(config, _market(config, spot_eur_mwh, None), edges_s)
    if config.tariff.netting != "none":
        sold = sold + (bought - sold) * _netted_shares(config, edges_s, import_kwh, export_kwh)
    return float(import_kwh @ bought - export_kwh @ sold) + peak_cost(config, edges_s, import_kwh)


def effective_cost_per_year(bill_per_year: float, battery_price: float, life_years: float) -> float:
    return bill_per_year + battery_price / life_years
