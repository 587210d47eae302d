"""Tries a configuration's connections and listens to its device. Nothing is commanded or stored."""

import asyncio
import os
import time
from http import HTTPStatus
from typing import NamedTuple

import aiohttp

from controller.config import Config
from controller.config.influxdb import InfluxDb
from controller.devices.device import Device, DeviceEvents, Role, SignalView
from controller.devices.factory import open_device
from controller.errors import UserError
from controller.feeds.feeds import Feeds
from controller.mqtt.link import Link
from controller.mqtt.messages import Dropped
from controller.setup.balance import Sample, judge
from controller.setup.finding import Finding, Verdict
from controller.telemetry.influx_api import authorization
from controller.units import HOUR_S

SAMPLE_EVERY_S = 0.25
ENOUGH_SAMPLES = 12
INFLUXDB_TIMEOUT_S = 5.0


class Report(NamedTuple):
    findings: list[Finding]
    signals: list[SignalView]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict is Verdict.FAIL]


async def check_site(config: Config, wait_s: float, stop: asyncio.Event) -> Report:
    link = Link(config.mqtt)
    drops: dict[str, Dropped] = {}
    events = DeviceEvents(
        lambda _: None, lambda dropped: drops.update({dropped.kind: dropped}), lambda _: None
    )
    device = open_device(config, link, events, dry_run=True)
    findings = [
        Finding("configuration", Verdict.OK, f"site {config.site.id}, strategy {config.strategy.name}")
    ]
    findings += [_state_dir(config), *await _feeds(config)]
    tasks = [asyncio.create_task(job()) for job in (link.run, device.run)]
    try:
        if config.influxdb:
            findings.append(await _influxdb(config.influxdb))
        findings.append(await _broker(link, config))
        if not link.is_connected and not config.device.mqtt:
            return Report(findings, [])
        samples = await _listen(device, wait_s, stop)
        findings += _device(device, config)
        findings += [Finding("messages", Verdict.NOTE, f"dropped as {dropped}") for dropped in drops.values()]
        return Report(findings + judge(samples, config), device.signals())
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _listen(device: Device, wait_s: float, stop: asyncio.Event) -> list[Sample]:
    """Ends early once every signal has been good for a few seconds, or the device has, for twice that."""
    samples: list[Sample] = []
    good_samples, end_s = 0, time.monotonic() + wait_s
    while time.monotonic() < end_s and good_samples < 2 * ENOUGH_SAMPLES and not stop.is_set():
        await asyncio.sleep(SAMPLE_EVERY_S)
        signals = device.signals()
        if sample := {signal.name: signal.value for signal in signals if signal.value is not None}:
            samples = [*samples[-4 * ENOUGH_SAMPLES :], sample]
        if not device.problem():
            good_samples += 1 if any(signal.problem for signal in signals) else 2
    return samples


def _state_dir(config: Config) -> Finding:
    path = config.site.state_path.absolute()
    nearest = next(folder for folder in (path, *path.parents) if os.access(folder, os.F_OK))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return Finding("state", Verdict.OK, str(path))
    return Finding("state", Verdict.NOTE, f"this user cannot write to {path}; the service's user must")


async def _feeds(config: Config) -> list[Finding]:
    """One request to each source of prices and forecasts."""
    feeds = Feeds(config, lambda _: None, lambda _: None)
    await feeds.poll()
    findings = []
    for name, report in feeds.report().items():
        hours = ((report.covers_until_s or 0.0) - time.time()) / HOUR_S
        if report.error or hours <= 0:
            findings.append(Finding(name, Verdict.FAIL, report.error or "nothing is known for the present"))
        else:
            findings.append(Finding(name, Verdict.OK, f"known for the next {hours:.0f} h"))
    return findings


async def _broker(link: Link, config: Config) -> Finding:
    try:
        await link.wait_connected()
    except UserError as error:
        return Finding("broker", Verdict.FAIL, str(error))
    security = ["TLS, verified"] * config.mqtt.tls + ["logged in"] * bool(config.mqtt.username)
    return Finding("broker", Verdict.OK, ", ".join([link.address, *security]))


def _device(device: Device, config: Config) -> list[Finding]:
    if problem := device.problem():
        hint = "; is `cellward bridge` running?" if config.bridge else ""
        findings = [Finding("device", Verdict.FAIL, problem + hint)]
    elif device.role is Role.MONITOR:
        findings = [Finding("device", Verdict.NOTE, "is only monitored; no setpoint will be sent")]
    else:
        findings = [Finding("device", Verdict.OK, f"{config.device.kind}, ready for setpoints")]
    if device.rival:
        findings.append(Finding("controller", Verdict.NOTE, f"one runs this site already, on {device.rival}"))
    return findings


async def _influxdb(settings: InfluxDb) -> Finding:
    """A write of no points proves the address, the login and the right to write."""
    path, query = "/api/v2/write", {"bucket": settings.bucket or "", "org": settings.org or ""}
    if settings.database is not None:
        path, query = "/write", {"db": settings.database}
    url, timeout = settings.url.rstrip("/") + path, aiohttp.ClientTimeout(total=INFLUXDB_TIMEOUT_S)
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout, headers=authorization(settings)) as session,
            session.post(url, params=query, data=b"", allow_redirects=False) as reply,
        ):
            status, is_influxdb = reply.status, "X-Influxdb-Version" in reply.headers
    except (aiohttp.ClientError, TimeoutError) as error:
        return Finding("influxdb", Verdict.FAIL, f"cannot reach {settings.url}: {str(error) or 'no answer'}")
    if status in (HTTPStatus.NO_CONTENT, HTTPStatus.BAD_REQUEST):  # 2.x wants at least one point
        return Finding("influxdb", Verdict.OK, settings.url)
    if status == HTTPStatus.NOT_FOUND and settings.database and is_influxdb:
        return Finding(
            "influxdb", Verdict.NOTE, f"has no database {settings.database}; the service creates it"
        )
    refused = status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    advice = "check the login or token" if refused else "check url, and bucket and org (1.x takes database)"
    return Finding("influxdb", Verdict.FAIL, f"{settings.url} answered {status}; {advice}")
