import pytest

from controller.config.loading import load_config
from controller.setup.doubts import doubt_prices, doubts
from tests.support.sites import ROOT, site_config

SPOT = {"prices": {"source": "energy_charts", "area": "DE-LU"}}


@pytest.mark.parametrize(
    ("changes", "key", "meaning"),
    [
        ({"tariff.export_per_kwh": 8.2}, "tariff.export_per_kwh", "mean 0.082"),
        ({"tariff.import_fee_per_kwh": 16}, "tariff.import_fee_per_kwh", "mean 0.16"),
        ({"tariff.import_per_kwh": 250, "site.currency": "DKK"}, "tariff.import_per_kwh", "mean 2.5"),
        ({"tariff.periods": [{"start": 1, "import_per_kwh": 9}]}, "tariff.periods.0.import_per_kwh", "0.09"),
        ({"tariff.vat_pct": 0.19}, "tariff.vat_pct", "mean 19"),
        ({"tariff.vat_pct": 1.25}, "tariff.vat_pct", "mean 25"),
        ({"battery.soc_min_pct": 0.1, "battery.soc_max_pct": 0.95}, "battery.soc_max_pct", "mean 95"),
        ({"battery.soc_min_pct": 0, "battery.soc_max_pct": 1}, "battery.soc_max_pct", "mean 100"),
        ({"battery.max_charge_kw": 5000}, "battery.max_charge_kw", "mean 5"),
        ({"battery.capacity_kwh": 10_000}, "battery.capacity_kwh", "mean 10"),
        ({"battery.capacity_kwh": 10_000, "battery.max_charge_kw": 5000}, "battery.max_charge_kw", "mean 5"),
        ({"grid.export_limit_kw": 800}, "grid.export_limit_kw", "mean 0.8"),
        ({"pv.peak_kw": 9800}, "pv.peak_kw", "mean 9.8"),
        ({"site.timezone": "America/New_York", **SPOT}, "site.timezone", "DE-LU"),
        ({"site.timezone": "Australia/Sydney", "site.longitude_deg": 10}, "site.timezone", "longitude"),
    ],
)
def test_a_wrong_unit_is_named_with_its_likely_meaning(changes, key, meaning):
    found = {doubt.name: doubt for doubt in doubts(site_config(changes))}
    assert (found[key].verdict, meaning in found[key].detail) == ("fail", True)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"strategy.name": "lifetime"}, "prices.source"),
        ({"site.timezone": "America/Chicago"}, "site.timezone"),
        ({"tariff.import_per_kwh": 0.08, "tariff.export_per_kwh": 0.32}, "tariff.export_per_kwh"),
        ({"battery.reserve_pct": 0.2}, "battery.reserve_pct"),
        ({"strategy.name": "lifetime", "battery.price": 0, **SPOT}, "battery.price"),
    ],
)
def test_what_may_be_meant_is_only_a_note(changes, key):
    assert [(doubt.name, doubt.verdict) for doubt in doubts(site_config(changes))] == [(key, "note")]


@pytest.mark.parametrize(
    "changes",
    [
        {"site.currency": "JPY", "tariff.import_per_kwh": 31, "site.timezone": "Asia/Tokyo"},
        {"site.currency": "KES", "tariff.import_per_kwh": 28},
        {"site.timezone": "Europe/Madrid", "site.longitude_deg": -8.5},
        {"site.timezone": "Pacific/Auckland", "site.longitude_deg": 174.8},
        {"battery": {"capacity_kwh": 2000, "max_charge_kw": 900, "max_discharge_kw": 900, "price": 600_000}},
    ],
)
def test_an_unusual_site_raises_no_doubt(changes):
    assert doubts(site_config(changes)) == []


def test_no_shipped_example_fails():
    found = [doubt for path in (ROOT / "config").glob("*.toml") for doubt in doubts(load_config(path))]
    assert [doubt for doubt in found if doubt.verdict == "fail"] == []


def test_prices_in_cents_are_doubted_and_one_spike_is_not():
    config = site_config({"prices": {"source": "file", "path": "prices.csv"}})
    assert doubt_prices(config, [28.0, 31.5, float("nan")]).name == "prices.path"
    assert doubt_prices(config, [0.2, 0.3, 5.0]) is None
