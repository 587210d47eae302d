"""Plays the demo: some days at full speed, for the page's history, and then one day to watch and steer."""

import asyncio
import logging
import math
import secrets
import sys
from collections.abc import Iterable
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory
from typing import Any

from controller.app.service import Service
from controller.bundle import bundled_config_dir
from controller.config import Config
from controller.config.loading import changed, load_config
from controller.errors import UserError
from controller.units import DAY_S
from twin.demo.view import show_live
from twin.hardware.broker import embedded_broker
from twin.hardware.native import serve_native
from twin.hardware.ports import LOOPBACK, free_port
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

START = datetime.fromisoformat("2024-05-16T11:00")  # on the site's clock, so that the sun is up
TICKS_PER_S = 100
OF_THE_DAY = ("full_cycles", "calendar_fade_pct", "cycle_fade_pct")  # without the history's
STEPS_S = (15, 30, 60, 300, 900)


async def play(
    seconds: float, history_days: int, overrides: Iterable[str], stop: asyncio.Event, quiet: bool
) -> dict[str, Any]:
    logging.disable(logging.WARNING)  # the live view tells the same story
    step_s = next(step_s for step_s in STEPS_S if DAY_S / step_s <= TICKS_PER_S * seconds)
    out, token = sys.stderr if quiet else sys.stdout, secrets.token_urlsafe(9)
    with TemporaryDirectory(prefix="cellward-demo-") as state_dir:
        own = [f"mqtt.host={LOOPBACK}", f"mqtt.port={free_port()}", f"site.state_dir={state_dir}"]
        # A twin that throttles reports a step late, which would blur the quarter-hour steps of the history.
        usual = [f"web.port={free_port()}", f"web.token={token}", "grid.curtailable=false"]
        config = load_config(bundled_config_dir() / "demo.toml", [*usual, *overrides, *own], environment={})
        async with embedded_broker(config.mqtt.port), asyncio.TaskGroup() as tasks:
            service, day_is_over = Service(config), asyncio.Event()
            tasks.create_task(service.run(day_is_over))
            if history_days:
                print(f"Playing {history_days} days of history first...", file=sys.stderr, flush=True)
                past = _site(config, START - timedelta(days=history_days), history_days, STEPS_S[-1])
                await serve_native(past, math.inf, stop)
                config = changed(config, {"twin.initial_soc_pct": past.state.soc_pct})
            site, before = _site(config, START, 1, step_s), service.reports.health()
            if config.web is not None:  # only now would a link find the page ready
                print(f"Status page: {config.web.url}", file=out, flush=True)
                if config.web.token and config.web.token.get_secret_value() == token:
                    print(f"To steer, open: {config.web.url}#token={token}", file=out, flush=True)
            if not quiet:
                tasks.create_task(show_live(service.reports, site, day_is_over))
            await serve_native(site, DAY_S / seconds, stop)
            day_is_over.set()
    if not site.steps_done:
        raise UserError("the demo was stopped before its day began")
    health = service.reports.health()
    return {**site.summary(), **health, **{key: health[key] - before[key] for key in OF_THE_DAY}}


def _site(config: Config, start: datetime, days: int, step_s: int) -> Site:
    inputs = open_inputs(config)
    span = choose_span(inputs, config.site.zone, start.isoformat(), days=days, step=f"{step_s}s")
    return Site(config, inputs, span)
