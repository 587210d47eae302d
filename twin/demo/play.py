"""Plays the demo's day."""

import asyncio
import logging
import sys
from collections.abc import Iterable
from tempfile import TemporaryDirectory
from typing import Any

from controller.app.service import Service
from controller.bundle import bundled_config_dir
from controller.config.loading import load_config
from controller.units import DAY_S
from twin.demo.view import show_live
from twin.hardware.broker import embedded_broker
from twin.hardware.native import serve_native
from twin.hardware.ports import LOOPBACK, free_port
from twin.hardware.site import Site
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

DAY = "2024-05-14"
TICKS_PER_S = 100
STEPS_S = (15, 30, 60, 300, 900)


async def play(seconds: float, overrides: Iterable[str], stop: asyncio.Event, quiet: bool) -> dict[str, Any]:
    logging.disable(logging.WARNING)  # the live view tells the same story
    step_s = next(step_s for step_s in STEPS_S if DAY_S / step_s <= TICKS_PER_S * seconds)
    with TemporaryDirectory(prefix="cellward-demo-") as state_dir:
        own = [f"mqtt.host={LOOPBACK}", f"mqtt.port={free_port()}", f"site.state_dir={state_dir}"]
        page = f"web.port={free_port()}"
        config = load_config(bundled_config_dir() / "demo.toml", [page, *overrides, *own], environment={})
        if config.web is not None:
            print(f"Status page: {config.web.url}", file=sys.stderr if quiet else sys.stdout, flush=True)
        inputs = open_inputs(config)
        site = Site(config, inputs, choose_span(inputs, config.site.zone, DAY, days=1, step=f"{step_s}s"))
        async with embedded_broker(config.mqtt.port), asyncio.TaskGroup() as tasks:
            service, day_is_over = Service(config), asyncio.Event()
            tasks.create_task(service.run(day_is_over))
            if not quiet:
                tasks.create_task(show_live(service.reports, site, day_is_over))
            await serve_native(site, DAY_S / seconds, stop)
            day_is_over.set()
    return {**site.summary(), **service.reports.health()}
