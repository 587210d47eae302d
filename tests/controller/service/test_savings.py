import numpy as np
import pytest
import rainflow

from controller.ageing.estimator import Estimator
from controller.service.ledger import Ledger
from controller.service.savings import WearMeter
from tests.support.owner import Home
from tests.support.sites import site_config

FIXED = {"tariff.import_per_kwh": 0.30, "tariff.export_per_kwh": 0.08}


def test_self_consumption_saves_nothing_against_itself():
    home = Home(FIXED | {"tariff.peak_per_kw_month": 10})
    for _ in range(2):
        home.live(8, load_w=400, pv_w=3000)
        home.live(16, load_w=900)
    saved = home.savings.saved
    assert [saved.bill, saved.wear, saved.peak, saved.stored] == pytest.approx([0] * 4, abs=1e-4)
    assert sum(record.saved_against_no_battery for record in home.records) > 3


def test_energy_that_is_held_back_is_no_loss():
    home = Home(FIXED, soc_pct=90)
    home.order(mode="hold", until="12h")
    home.live(4, load_w=1000)
    saved = home.savings.saved
    assert saved.bill == pytest.approx(-4 * 0.30)
    assert saved.stored == pytest.approx(4 * 0.30)
    assert saved.wear > 0


def test_a_higher_peak_costs_its_share_of_the_month_also_across_a_restart():
    home = Home(FIXED | {"tariff.peak_per_kw_month": 10}, soc_pct=5)
    home.order(mode="charge", until="1h")
    home.live(0.5, load_w=1000)
    home.order(cancel="mode")
    home = home.restarted()
    home.live(23, load_w=1000)
    assert home.savings.saved.peak == pytest.approx(-5 * 10 / 31, rel=0.01)


def test_wear_is_priced_on_the_cycles_that_an_outside_rainflow_counter_finds():
    price, meter = Estimator(site_config()).wear_price(), WearMeter()
    path_pct = np.random.default_rng(1).uniform(5, 95, 200).tolist()
    cycles = rainflow.extract_cycles(path_pct)
    expected = sum(count * float(price.per_cycle(depth, mean)) for depth, mean, count, *_ in cycles)
    assert sum(meter.cost(soc_pct, 0.0, price) for soc_pct in path_pct) == pytest.approx(expected)


def test_counters_catch_up_with_what_was_published_and_never_fall():
    ledger = Ledger()
    ledger.restore({"totals": {"import_kwh": 10.0, "export_kwh": 5.0}})
    ledger.totals.import_kwh += 0.5
    ledger.catch_up({"import_kwh": 11.0, "export_kwh": 4.0, "pv_kwh": "junk", "load_kwh": float("inf")})
    totals = ledger.totals
    assert (totals.import_kwh, totals.export_kwh, totals.pv_kwh, totals.load_kwh) == (11.5, 5.0, 0, 0)


def test_the_imagined_battery_may_store_sun_that_was_turned_down():
    home = Home(FIXED, soc_pct=20)
    home.loop.ledger.hidden_sun_w = lambda _: 2000.0
    home.live(1, load_w=0)
    assert (home.savings.saved.bill, home.savings.saved.stored) == pytest.approx((0, -2 * 0.9 * 0.30))
