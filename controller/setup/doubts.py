"""Settings that are allowed but probably not meant: cents for euros, watts for kilowatts, and the like.

They never stop a file from loading. `check` and the set-up show them, and the service warns of the sure ones.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from statistics import median

from controller.config import Config
from controller.config.feeds import EIC_CODES
from controller.setup.finding import Finding, Verdict
from controller.units import HOUR_S

# Units to the euro, to the nearest few tens of percent: enough to tell cents from whole units.
ROUGHLY_PER_EUR = {
    "EUR": 1, "GBP": 0.9, "CHF": 1, "USD": 1.1, "CAD": 1.5, "AUD": 1.7, "NZD": 1.9, "BGN": 2, "PLN": 4.3,
    "RON": 5, "DKK": 7.5, "SEK": 11, "NOK": 11.5, "ZAR": 20, "CZK": 25, "JPY": 165, "HUF": 400,
}  # fmt: skip
DEAREST_EUR_PER_KWH = 1.5  # of a standing rate; no home pays that
DEAREST_MEDIAN_EUR_PER_KWH = 3.0  # of a day's prices, even in a crisis
MOST_C_RATE = 20.0
LARGEST_HOME_KWH = 1000.0
MOST_HOURS_FROM_THE_SUN = 3.5
EUROPEAN_ZONES = ("Europe/", "Atlantic/", "Arctic/", "Africa/Ceuta", "Asia/Nicosia", "CET", "EET", "WET")
EUROPEAN_CURRENCIES = ("EUR", "GBP", "CHF", "BGN", "PLN", "RON", "DKK", "SEK", "NOK", "CZK", "HUF")

Doubts = Iterator[Finding]


def doubts(config: Config) -> list[Finding]:
    """Each is named by its key. A failure is all but certain, and a note may be meant."""
    return [*_money(config), *_battery(config), *_sizes(config), *_zone(config), *_prices(config)]


def doubt_prices(config: Config, import_per_kwh: Sequence[float]) -> Finding | None:
    """Judges the import prices that result, which shows a price file or a topic in cents."""
    known = [price for price in import_per_kwh if not math.isnan(price)]
    if not known or not median(known) > DEAREST_MEDIAN_EUR_PER_KWH * _per_eur(config):
        return None
    if any(doubt.verdict is Verdict.FAIL for doubt in _money(config)):
        return None  # that doubt names the key
    key = "prices.path" if config.prices.source == "file" else "prices.source"
    price = f"{median(known):.2f} {config.site.currency}"
    text = f"gives an import price of {price} per kWh, which looks like cents; divide its prices by 100"
    return Finding(key, Verdict.FAIL, text)


def _per_eur(config: Config) -> float:
    return config.tariff.currency_per_eur or ROUGHLY_PER_EUR.get(config.site.currency, math.nan)


def _sure(key: str, value: float, unit: str, meant: float) -> Finding:
    return Finding(key, Verdict.FAIL, f"{value:g} looks like {unit}; you probably mean {meant:g}")


def _money(config: Config) -> Doubts:
    tariff, per_eur = config.tariff, _per_eur(config)
    periods = {f"tariff.periods.{index}": period for index, period in enumerate(tariff.periods)}
    has_cents = False
    for name, section in {"tariff": tariff, "prices": config.prices, **periods}.items():
        for key, rate in section:
            if key.endswith("_per_kwh") and rate and abs(rate) > DEAREST_EUR_PER_KWH * per_eur:
                has_cents = True
                yield _sure(f"{name}.{key}", rate, f"cents, not {config.site.currency} per kWh", rate / 100)
    if 0 < tariff.vat_pct < 1:
        yield _sure("tariff.vat_pct", tariff.vat_pct, "a fraction, not percent", 100 * tariff.vat_pct)
    if 1 < tariff.vat_pct < 1.3:
        yield _sure("tariff.vat_pct", tariff.vat_pct, "a factor, not percent", 100 * (tariff.vat_pct - 1))
    if tariff.import_per_kwh is not None and tariff.export_per_kwh is not None and not has_cents:
        bought = (tariff.import_per_kwh + tariff.import_fee_per_kwh) * (1 + tariff.vat_pct / 100)
        if tariff.export_per_kwh - tariff.export_fee_per_kwh > bought + 1e-9:
            text = f"is above the import price of {bought:.3f}, so buying to sell pays; are the two swapped?"
            yield Finding("tariff.export_per_kwh", Verdict.NOTE, text)


def _battery(config: Config) -> Doubts:
    battery = config.battery
    for key in ("soc_min_pct", "soc_max_pct", "reserve_pct"):
        level = getattr(battery, key)
        if 0 < level < 1 or level == battery.soc_max_pct == 1:
            finding = _sure(f"battery.{key}", level, "a fraction, not percent", 100 * level)
            yield finding if battery.soc_max_pct <= 1 else finding._replace(verdict=Verdict.NOTE)
    if config.strategy.name == "lifetime" and battery.price == 0:
        text = "is 0, so lifetime takes wear to be free; enter what a new battery costs"
        yield Finding("battery.price", Verdict.NOTE, text)


def _sizes(config: Config) -> Doubts:
    battery, grid = config.battery, config.grid
    kwh, kw = battery.capacity_kwh, max(battery.max_charge_kw, battery.max_discharge_kw)
    # A large site is large in every figure, its price included.
    is_cheap = 0 < battery.price < 5 * kwh * _per_eur(config)
    if kwh >= LARGEST_HOME_KWH and (kwh > 50 * kw or is_cheap):
        yield _sure("battery.capacity_kwh", kwh, "Wh, not kWh", kwh / 1000)
        kwh /= 1000
    elif kwh >= LARGEST_HOME_KWH and not battery.price:
        yield Finding("battery.capacity_kwh", Verdict.NOTE, f"{kwh:g} kWh is no home battery; is it in Wh?")
    for key in ("max_charge_kw", "max_discharge_kw", "shared_inverter_kw"):
        if (power_kw := getattr(battery, key) or 0.0) > max(MOST_C_RATE * kwh, 100):
            yield _sure(f"battery.{key}", power_kw, "W, not kW", power_kw / 1000)
    others_kw = {"grid.import_limit_kw": grid.import_limit_kw, "grid.export_limit_kw": grid.export_limit_kw}
    for key, size_kw in (others_kw | {"pv.peak_kw": config.pv.peak_kw if config.pv else None}).items():
        if size_kw and size_kw >= max(600, 50 * kwh):
            yield _sure(key, size_kw, "W, not kW", size_kw / 1000)


def _zone(config: Config) -> Doubts:
    site = config.site
    offset = datetime(2025, 1, 15, tzinfo=UTC).astimezone(site.zone).utcoffset()
    offset_h = offset.total_seconds() / HOUR_S if offset else 0.0
    is_utc = site.timezone.rpartition("/")[2] in ("UTC", "GMT")
    is_european = site.timezone.startswith(EUROPEAN_ZONES)
    advice = "is probably wrong, and tariffs and orders go by it"
    if site.longitude_deg is not None:
        if abs((offset_h - site.longitude_deg / 15 + 12) % 24 - 12) > MOST_HOURS_FROM_THE_SUN:
            text = f"{site.timezone} is far from site.longitude_deg = {site.longitude_deg:g}; one of them"
            yield Finding("site.timezone", Verdict.FAIL, f"{text} is probably wrong")
            return
    elif not is_european and not is_utc:
        if config.prices.area in EIC_CODES:
            text = f"{site.timezone} is far from the price area {config.prices.area}; it {advice}"
            yield Finding("site.timezone", Verdict.FAIL, text)
        elif site.currency in EUROPEAN_CURRENCIES:
            text = f"{site.timezone} is not where {site.currency} is paid; see to it and to site.currency"
            yield Finding("site.timezone", Verdict.NOTE, text)
    if is_utc and config.tariff.periods:
        text = "is UTC, so the tariff's periods ignore your clock and summer time; name your own zone"
        yield Finding("site.timezone", Verdict.NOTE, text)


def _prices(config: Config) -> Doubts:
    tariff = config.tariff
    is_fixed = tariff.import_per_kwh is not None or any(p.import_per_kwh is not None for p in tariff.periods)
    if config.strategy.name in ("lifetime", "day_phase") and config.prices.source == "mqtt" and not is_fixed:
        text = (
            f"is not set, and {config.strategy.name} needs prices: choose one, or set tariff.import_per_kwh"
        )
        if config.uses_broker:
            topic = f"cellward/{config.site.id}/prices"
            yield Finding("prices.source", Verdict.NOTE, f"{text}, unless you publish them on {topic}")
        else:
            yield Finding("prices.source", Verdict.FAIL, text)
