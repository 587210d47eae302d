"""The used battery, the end of life, the saved state and the price of wear."""

import numpy as np
import pytest
from pytest import approx

from controller.ageing.estimator import Estimator
from controller.ageing.models import BLENDS, MODELS
from controller.errors import UserError
from controller.units import DAY_S
from tests.support.sites import site_config
from tests.support.soc import START_S, estimate, feed, restarted, triangles


def year(cycles=250, low_pct=15, high_pct=85, changes=None):
    return feed(
        Estimator(site_config(changes)), triangles(cycles, low_pct, high_pct, 1), 365 * DAY_S / 2 / cycles
    )


def test_with_no_history_it_claims_nothing():
    health = Estimator(site_config()).health()
    assert (health.health_pct, health.life_years, health.end_of_life_date) == (100, None, None)


def test_the_end_of_life_has_a_date_and_a_range():
    health = estimate([50] * 366, DAY_S)
    assert health.remaining_life_years == approx(health.life_years - 1)
    assert health.end_of_life_earliest < health.end_of_life_date == "2044-09-21" < health.end_of_life_latest


def test_a_battery_past_its_end_has_nothing_left():
    assert year(changes={"ageing.initial_health_pct": 70}).health().remaining_life_years == 0
    health = year(changes={"ageing.end_of_life_fade_pct": 2}).health()
    assert (health.remaining_life_years, health.end_of_life_date[:4]) == (0, "2025")


@pytest.mark.parametrize("past", [{"age_years": 4}, {"cycles": 700}, {"age_years": 4, "cycles": 700}])
def test_a_used_battery_goes_on_where_a_watched_one_would_be(past):
    watched = estimate(triangles(1250, 15, 85, 1), 365 * DAY_S / 500)
    health = year(changes={f"ageing.initial_{key}": value for key, value in past.items()}).health()
    assert (health.health_pct, health.age_years) == approx((watched.health_pct, 5))
    assert health.life_years == approx(watched.life_years)


@pytest.mark.parametrize("model", [*MODELS, *BLENDS])
@pytest.mark.parametrize("more", [{}, {"ageing.initial_age_years": 0}, {"ageing.initial_cycles": 2000}])
@pytest.mark.parametrize("known_pct", [100, 88])
def test_a_known_health_is_the_start(model, more, known_pct):
    estimator = Estimator(site_config({"ageing.model": model, "ageing.initial_health_pct": known_pct} | more))
    assert estimator.health().health_pct == approx(known_pct)
    assert estimator.control_capacity_kwh() == known_pct / 10


def test_the_past_may_be_entered_later():
    past = {"ageing.initial_age_years": 3}
    assert restarted(year(), past).health() == year(changes=past).health()


@pytest.mark.parametrize("model", [*MODELS, *BLENDS])
def test_a_change_of_model_keeps_the_history(model):
    changes = {"ageing.model": model}
    health = restarted(year(), changes).health()
    assert health.health_pct == approx(year(changes=changes).health().health_pct, abs=0.6)
    assert health.full_cycles == approx(175)


def test_state_from_a_later_version_is_refused():
    with pytest.raises(UserError, match="later Cellward"):
        Estimator(site_config()).restore({"version": 3})


@pytest.mark.parametrize("model", ["stroe", "naumann", "wang", "schmalstieg"])
def test_the_wear_price_is_what_more_use_adds_to_the_yearly_cost(model):
    changes = {"ageing.model": model}

    def yearly_cost(cycles, low_pct=15, high_pct=85):
        # Every cycle takes as long, at a quarter C, and the battery rests in the middle for the remainder.
        soc_pct = np.concatenate([[50], triangles(cycles, low_pct, high_pct, 1), [50] * 3128])[:3129]
        estimator = feed(Estimator(site_config(changes)), soc_pct, 2.8 * 3600)
        return 4000 / estimator.health().life_years, estimator.wear_price()

    cost, price = yearly_cost(250)
    assert price.per_cycle(70) == approx((yearly_cost(255)[0] - cost) / 5, rel=0.02)
    assert 250 * price.per_cycle(70) + 8760 * price.per_hour_held(50) == approx(cost, rel=0.02)
    assert price.per_kwh_discharged(70) == approx(price.per_cycle(70) / (7 * 0.9**0.5))


def test_a_new_battery_is_not_priced_by_its_fast_first_fade():
    estimator = Estimator(site_config())
    prices = [estimator.wear_price().per_kwh_discharged()]
    for month in range(36):
        feed(estimator, triangles(20, 15, 85, 1)[:-1], 0.75 * DAY_S, START_S + month * 30 * DAY_S)
        prices.append(estimator.wear_price().per_kwh_discharged())
    assert max(prices) < 1.03 * min(prices)
    idle = feed(Estimator(site_config()), [50] * 100, 100 * DAY_S)
    assert idle.wear_price().per_kwh_discharged() < 1.5 * prices[0]


@pytest.mark.parametrize("model", [*MODELS, *BLENDS])
def test_the_wear_price_takes_arrays_and_is_zero_for_a_free_battery(model):
    grid = np.linspace(0, 100, 11)
    for battery_price in (4000, 0):
        price = Estimator(site_config({"ageing.model": model, "battery.price": battery_price})).wear_price()
        cycling, holding = price.per_kwh_discharged(grid[:, None], grid), price.per_hour_held(grid)
        assert (cycling.shape, holding.shape) == ((11, 11), (11,))
        assert set(np.sign([*cycling.flat, *holding])) == {np.sign(battery_price)}
