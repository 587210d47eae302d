"""Tries a configuration's settings and connections, and listens to its device. Nothing is commanded."""

import asyncio
import math
import os
import time
from datetime import datetime
from typing import NamedTuple

import numpy as np

from controller.ageing.estimator import Estimator
from controller.config import Config
from controller.config.influxdb import InfluxDb
from controller.devices.device import SignalView
from controller.feeds.feed import FeedReport
from controller.planning.tariff import missing_rate_note
from controller.setup.doubts import doubt_prices, doubts
from controller.setup.finding import Finding, Verdict
from controller.setup.prices import Fetched, fetch, todays_prices
from controller.setup.watch import SAMPLE_EVERY_S, Watch
from controller.tasks import end
from controller.telemetry.influx_api import Unavailable, try_write
from controller.units import HOUR_S


class CheckReport(NamedTuple):
    findings: list[Finding]
    signals: list[SignalView]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict is Verdict.FAIL]


async def check_site(config: Config, wait_s: float, stop: asyncio.Event) -> CheckReport:
    watch = Watch(config)
    watching = asyncio.create_task(watch.run())
    try:
        fetched = await fetch(config)
        connections = [_state_dir(config), *(feed_finding(*one) for one in fetched.reports.items())]
        connections += [await _influxdb(config.influxdb)] if config.influxdb else []
        connections += await watch.broker()
        is_cut_off = watch.link and not watch.link.is_connected and config.device.kind in ("native", "mqtt")
        if not is_cut_off or config.device.mqtt:
            end_s = time.monotonic() + wait_s
            while time.monotonic() < end_s and not (watch.has_heard_enough or stop.is_set()):
                await asyncio.sleep(SAMPLE_EVERY_S)
            connections += watch.findings()
        fetched = fetched._replace(spot_eur_mwh=fetched.spot_eur_mwh or watch.published_prices)
        return CheckReport([*_settings(config, fetched), *connections], watch.device.signals())
    finally:
        await end(watching)


def _settings(config: Config, fetched: Fetched) -> list[Finding]:
    """What is doubtful, and then what the settings come to, for the owner to hold against the bill."""
    site, now_s = config.site, time.time()
    edges_s, prices = todays_prices(config, fetched)
    bought, sold = (float(column[np.searchsorted(edges_s, now_s, side="right") - 1]) for column in prices)
    doubtful = [one for one in doubts(config) if one.name != "prices.source" or math.isnan(bought)]
    doubtful += filter(None, [doubt_prices(config, prices.import_per_kwh.tolist())])
    summary = f"site {site.id}, strategy {config.strategy.name}"
    summary += f"; it loads, but see {', '.join(one.name for one in doubtful)}" if doubtful else ""
    findings = [Finding("configuration", Verdict.NOTE if doubtful else Verdict.OK, summary), *doubtful]
    local = datetime.fromtimestamp(now_s, site.zone)
    findings.append(Finding("local time", Verdict.OK, f"{local:%a %Y-%m-%d %H:%M} in {site.timezone}"))
    if math.isnan(bought):
        no_rate = missing_rate_note(config, fetched.spot_eur_mwh is not None)
        findings.append(Finding("price now", Verdict.NOTE, no_rate or "is not known"))
    else:
        text = f"import {bought:.3f}, export {sold:.3f} {site.currency} per kWh"
        findings.append(Finding("price now", Verdict.OK, text))
    wear = f"{wear_per_kwh(config):.3f} {site.currency} per kWh discharged, for a typical cycle"
    return [*findings, Finding("wear", Verdict.OK, wear)]


def wear_per_kwh(config: Config) -> float:
    return float(Estimator(config).wear_price().per_kwh_discharged())


def _state_dir(config: Config) -> Finding:
    path = config.site.state_path.absolute()
    nearest = next(folder for folder in (path, *path.parents) if os.access(folder, os.F_OK))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return Finding("state", Verdict.OK, str(path))
    return Finding("state", Verdict.NOTE, f"this user cannot write to {path}; the service's user must")


def feed_finding(name: str, report: FeedReport) -> Finding:
    hours = ((report.covers_until_s or 0.0) - time.time()) / HOUR_S
    if report.error or hours <= 0:
        verdict = Verdict.NOTE if "fallback" in name else Verdict.FAIL
        return Finding(name, verdict, report.error or "nothing is known for the present")
    return Finding(name, Verdict.OK, f"known for the next {hours:.0f} h")


async def _influxdb(settings: InfluxDb) -> Finding:
    try:
        note = await try_write(settings)
    except Unavailable as error:
        return Finding("influxdb", Verdict.FAIL, f"{settings.url}: {error}")
    return Finding("influxdb", Verdict.NOTE if note else Verdict.OK, note or settings.url)
