"""From a source to the price that the service books and shows."""

import asyncio
import time

import pytest

from controller.app.service import Service
from controller.control.snapshot import Snapshot
from controller.localtime import iso
from tests.support.servers import wait_until
from tests.support.sites import site_config


@pytest.mark.parametrize(
    ("columns", "cells", "import_price", "export_price"),
    [
        ("import_per_kwh,export_per_kwh", "0.3,0.15", 0.3, 0.15),
        ("price_gbp_mwh", "80", (0.08 + 0.1) * 1.25, 0.08),
    ],
)
async def test_fees_and_vat_are_added_once(home, tmp_path, columns, cells, import_price, export_price):
    path = tmp_path / "prices.csv"
    path.write_text(f"start,end,{columns}\n{iso(time.time() - 7200)},{iso(time.time() + 86_400)},{cells}\n")
    home.serve("", status=503)
    settings = {"site.currency": "GBP", "tariff.import_fee_per_kwh": 0.1, "tariff.vat_pct": 25}
    settings |= {"prices.source": "octopus", "prices.import_tariff": "E-1R-AGILE-24-10-01-C"}
    settings |= {"prices.url": home.url, "prices.fallback": [{"source": "file", "path": path}]}
    service = Service(site_config(settings | {"site.state_dir": tmp_path}), dry_run=True)
    (fetching,) = (asyncio.create_task(job()) for job in service._jobs if job.__qualname__ == "Feeds.run")
    await asyncio.to_thread(wait_until, lambda: service.reports.status()["price_source"] == "file", "prices")
    fetching.cancel()
    service.loop.on_snapshot(Snapshot(time=time.time(), soc_pct=50, load_w=800))
    status = service.reports.status()
    assert (status["import_price"], status["export_price"]) == pytest.approx((import_price, export_price))
    assert any(warning.startswith("file stands in") for warning in status["warnings"])
