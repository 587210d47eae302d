"""Several laws side by side, datasheets, and the state that version 1 saved."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller.ageing.estimator import Estimator
from controller.ageing.models import BLENDS, MODELS
from controller.units import DAY_S
from tests.support.sites import site_config
from tests.support.soc import START_S, estimate, feed, restarted, triangles

TYPICAL_YEAR = triangles(250, 15, 85, 1), 365 * DAY_S / 500
DATASHEETS = [
    {"rated_cycles": 6000, "rated_health_pct": 70},
    {"rated_cycles": 6000, "rated_depth_pct": 90},
    {"rated_cycles": 6000, "rated_years": 10, "rated_health_pct": 70},
    {"rated_years": 10, "rated_health_pct": 60},
    {"rated_years": 10, "rated_throughput_mwh": 30, "rated_health_pct": 60},
    {"rated_throughput_mwh": 37.8, "rated_health_pct": 70},
]


def ageing(**keys):
    return {f"ageing.{key}": value for key, value in keys.items()}


def test_a_blend_is_the_mean_of_its_laws_and_its_range_holds_them_all():
    system = ageing(model="throughput", rated_years=15, rated_cycles=6000, rated_depth_pct=100)
    settings = [*(ageing(model=name) for name in BLENDS["lfp"].scales), system]
    blend, *alone = (
        feed(Estimator(site_config(each)), *TYPICAL_YEAR) for each in (ageing(model="lfp"), *settings)
    )
    health, healths = blend.health(), [each.health() for each in alone]
    assert [law.name for law in health.laws] == ["stroe", "naumann", "prismatic", "system"]
    assert [law.life_years for law in health.laws] == approx([each.life_years for each in healths])
    assert health.health_pct == approx(np.mean([each.health_pct for each in healths]))
    assert health.health_pct == approx(100 - health.calendar_fade_pct - health.cycle_fade_pct)
    assert 1 / health.life_years == approx(np.mean([1 / each.life_years for each in healths]))
    assert all(health.health_low_pct < each.health_pct < health.health_high_pct for each in healths)
    for price in (lambda wear: wear.per_cycle(40, 60), lambda wear: wear.per_hour_held(90)):
        assert price(blend.wear_price()) == approx(np.mean([price(each.wear_price()) for each in alone]))


def test_the_system_ends_even_a_battery_that_is_never_used():
    changes = ageing(model="lfp", assumed_temp_c=10, system_life_years=12)
    assert estimate([10] * 366, DAY_S, changes).laws[-1].life_years == approx(12)


@pytest.mark.parametrize("true_model", ["naumann", "prismatic"])
def test_measured_capacity_shifts_the_weight_to_the_law_that_fits(true_model):
    lossless = {"battery.round_trip_efficiency": 1}
    blend, truth = (Estimator(site_config(lossless | ageing(model=name))) for name in ("lfp", true_model))
    soc_pct = np.array([100, 100, 50, 0, 0, 50.0])
    for day in range(500):
        if day % 5 == 0:
            true_pct = truth.health().health_pct
        battery_w = -np.diff(soc_pct, prepend=soc_pct[-1]) * true_pct / 4
        feed(truth, soc_pct, DAY_S / 6, START_S + day * DAY_S)
        feed(blend, soc_pct, DAY_S / 6, START_S + day * DAY_S, battery_w=battery_w)
    health = blend.health()
    weights = {law.name: law.weight for law in health.laws}
    assert weights.pop("system") >= 0.25 and sum(law.weight for law in health.laws) == approx(1)
    assert max(weights, key=weights.get) == true_model and weights[true_model] > 0.28
    assert health.health_pct == approx(true_pct, abs=1)


@pytest.mark.parametrize("model", [*MODELS, *BLENDS])
def test_a_battery_lasts_the_cycles_that_its_datasheet_promises(model):
    daily = triangles(400, 10, 90, 1), DAY_S / 2
    for health_pct in (80, 70):
        health = estimate(*daily, ageing(model=model, rated_cycles=400, rated_health_pct=health_pct))
        assert 79 < health.health_pct < 82  # these cycles are slower than a datasheet's


@pytest.mark.parametrize("model", [*MODELS, *BLENDS])
@pytest.mark.parametrize("sheet", DATASHEETS)
def test_datasheets_give_a_sensible_life_and_wear_that_lets_the_battery_work(model, sheet):
    health = estimate(triangles(25, 15, 85, 1), TYPICAL_YEAR[1], ageing(model=model, **sheet))
    assert 9.5 < health.life_years < 60
    assert health.wear_per_kwh < 0.22


def test_warranted_throughput_is_cycles_in_other_words():
    by_energy, by_cycles = (
        estimate(*TYPICAL_YEAR, ageing(model="lfp", **sheet))
        for sheet in ({"rated_throughput_mwh": 32}, {"rated_cycles": 4000})
    )
    assert by_energy == by_cycles


def test_a_law_that_joins_a_blend_keeps_its_past():
    stroe = feed(Estimator(site_config()), triangles(100, 5, 55, 1), DAY_S / 2)
    assert restarted(stroe, ageing(model="lfp")).health().laws[0].health_pct == approx(
        stroe.health().health_pct
    )


@pytest.mark.parametrize("model", ["stroe", "lfp"])
def test_measurements_that_version_1_saved_carry_on(model):
    case = json.loads((Path(__file__).parent / "version_1.json").read_text())
    estimator = Estimator(site_config({"battery.round_trip_efficiency": 1} | ageing(model=model)))
    estimator.restore(case["saved"])
    health = estimator.health()
    assert {key: getattr(health, key) for key in case["kept"]} == approx(case["kept"])
    assert (health.basis, health.health_pct) == ("measured", approx(case["health_pct"], abs=0.5))
    assert health.measured_capacity_kwh == approx(case["measured_capacity_kwh"], rel=0.01)
