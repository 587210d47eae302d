from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.config.study import BatteryPrices, ChargingStation, Transformer
from controller.units import DAY_S
from tests.support.sites import site_config
from tests.support.studies import NEW_YEAR_S, context_of, example, profile_of
from twin.studies import sizing
from twin.studies.site_series import SiteFlows
from twin.studies.sizing import economics
from twin.studies.sizing.fade import ageing_of
from twin.studies.sizing.operation import FadeCase, Operator
from twin.studies.sizing.options import battery_option
from twin.studies.sizing.search import Search, Size
from twin.studies.station import demand_w, serve_cars

PRICES = BatteryPrices(per_kwh=300, per_kw=200)


@pytest.mark.parametrize(
    ("investment", "yearly", "residual", "published"),
    [(250, 2267.2, 416, 10_317), (250, 2499.8, 416, 11_384), (2040, 2094.2, 510, 11_238)],
)
def test_net_present_cost(investment, yearly, residual, published):
    assert round(economics.net_present_cost(investment, [yearly] * 5, residual, 4.5)) == published


def test_spread_over_price_days():
    assert economics.spread_pct([2_125_195, 2_075_236, 2_075_798, 2_101_622]) == pytest.approx(
        1.14, abs=0.005
    )


def test_transformer_losses():
    prices = {"loss_price_per_kw_year": 585, "loss_price_per_kwh": 0.261}
    transformer = Transformer(rating_kva=1250, load_loss_kw=9.7, **prices)
    hours = 8760 * 0.5**2 / 2
    cost = economics.transformer_cost_per_year(transformer, np.array([0.0, 625.0]))
    assert cost == pytest.approx((585 + 0.261 * hours) * 9.7)


def test_payback():
    assert [economics.payback_years(100, saving) for saving in (20, 0, -5)] == [5, None, None]


@pytest.mark.parametrize("last_health", [1.0, 0.8])
def test_the_size_that_a_limit_needs_is_found_by_hand(last_health):
    config = site_config({"grid.import_limit_kw": 4, "study.sizing.years": 3})
    operator = Operator(config, profile_of([1.0] * 22 + [10, 10], [100]), PRICES)
    size = Search(config, operator.programme).best(PRICES, np.linspace(1, last_health, 3))
    assert size == pytest.approx((2 * 6 / 0.9**0.5 / 0.9 / last_health, 6), rel=0.006)


@pytest.mark.slow
def test_no_nearby_size_costs_less():
    config = site_config(
        {"tariff.import_fee_per_kwh": 0.2, "tariff.peak_per_kw_month": 8, "study.sizing.years": 8}
    )
    random = np.random.default_rng(0)
    net_kw = random.gamma(2, 0.6, 96) - 4 * np.maximum(np.sin(np.arange(96) * np.pi / 12), 0)
    operator = Operator(config, profile_of(net_kw, random.uniform(20, 150, 96)), PRICES)
    best = Search(config, operator.programme).best(PRICES, np.ones(8))

    def cost(capacity, power):
        size = Size(capacity * best.capacity_kwh, power * best.power_kw)
        return battery_option(
            "", config, PRICES, operator.operate(size, FadeCase(False, False))
        ).net_present_cost

    assert best.capacity_kwh > 1
    assert cost(1, 1) < min(
        cost(capacity, power) for capacity, power in [(0.8, 1), (1.2, 1), (1, 0.8), (1, 1.2), (0, 0)]
    )


def test_the_station_gets_a_battery_that_keeps_its_limit_to_the_last_year():
    config = example("charging-station", {"grid.import_limit_kw": 900, "study.sizing.years": 2})
    result = sizing.run(context_of(config, start="2024-01-08", days=1)).as_json()
    options = {option["option"]: option for option in result["options"]}
    assert [options[name]["keeps_limits"] for name in ("No battery", "Stronger grid", "Best size")] == [
        False,
        True,
        True,
    ]
    assert result["best"]["power_kw"] >= options["No battery"]["peak_kw"] - 900
    assert result["years"][1]["calendar_fade_pct"] == pytest.approx(0.3706 * 730**0.5, rel=0.01)
    cases = {case["case"]: case for case in result["sensitivities"]}
    assert cases["No fade"]["net_present_cost"] < cases["Best size"]["net_present_cost"]
    assert cases["Steps of 1 h"]["cost_per_year"] < cases["Best size"]["cost_per_year"]
    assert "Other tariff" in cases


def test_a_dear_battery_is_advised_against():
    report = sizing.run(
        context_of(site_config({"battery.price": 1e5, "study.sizing.years": 2}), days=5, step="1h")
    )
    assert report.answer.endswith("no battery would pay.")
    assert report.result["best"] == {"capacity_kwh": 0, "power_kw": 0}
    assert report.result["price_days_spread_pct"] > 0


def test_a_limit_that_no_battery_can_keep_is_reported():
    config = site_config({"grid.import_limit_kw": 0.05, "pv.peak_kw": 0, "study.sizing.years": 1})
    assert sizing.run(context_of(config, days=1, step="1h")).answer.endswith(
        "none would keep the grid limits."
    )


def test_paired_plugs_share_their_charger_and_a_third_car_waits():
    cars, demand_kw = np.array([[0, 5, 150], [0, 5, 50], [0, 1, 22.0]]), np.zeros(8)
    serve_cars(cars, np.array([150.0, 150.0]), np.array([1, 0]), demand_kw)
    assert demand_kw == pytest.approx([150, 150, 150, 72, 72, 66, 0, 0])


def test_station_demand_is_bounded_busiest_by_day_and_the_same_in_any_span():
    def demand(first_day, station=None):
        start_s = NEW_YEAR_S + first_day * DAY_S
        series = demand_w(station or ChargingStation(), start_s, NEW_YEAR_S + 10 * DAY_S, ZoneInfo("UTC"), 0)
        return series.between(start_s, series.end_s).values / 1000

    by_hour_kw = demand(0).reshape(10, 24, 60).mean(axis=(0, 2))
    assert by_hour_kw[16] > 5 * by_hour_kw[3]
    assert 15 < by_hour_kw.sum() / 375 < 25  # kWh a car
    assert np.array_equal(demand(0)[-1440:], demand(9))
    assert 1500 < demand(9, ChargingStation(cars_per_day=5000)).max() <= 1566


def test_linearised_fade_of_a_year_and_of_2000_cycles_at_1_c():
    profile = profile_of(np.zeros(4000), [0], step_s=365 * DAY_S / 4000)
    flows = SiteFlows(profile, np.tile([-100.0, 100], 2000), np.zeros(4000), np.resize([20.0, 90], 4001))
    calendar_pct, cycle_pct = ageing_of(example("charging-station"), Size(100, 100)).add_year(flows)
    assert (round(100 - calendar_pct, 2), round(cycle_pct, 1)) == (92.92, 7.4)
