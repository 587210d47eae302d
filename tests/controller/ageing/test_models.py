"""The published check values, through the whole estimator."""

import numpy as np
import pytest
from pytest import approx

from controller.ageing.estimator import Estimator
from controller.ageing.law import Doses
from controller.ageing.life import years_to_fade
from controller.ageing.models import stroe, wang
from controller.errors import UserError
from controller.units import DAY_S, HOUR_S
from tests.support.naumann_cells import cycling_errors, storage_errors
from tests.support.sites import site_config
from tests.support.soc import estimate, triangles


def stored(model, days, soc_pct=50.0, temp_c=25.0, **changes):
    return estimate([soc_pct] * (days + 1), DAY_S, ageing(model=model, **changes), temp_c=temp_c)


def cycled(model, cycles, low_pct=10.0, high_pct=90.0, c_rate=0.5, temp_c=25.0, **changes):
    leg_s = (high_pct - low_pct) / 100 / c_rate * HOUR_S
    settings = ageing(model=model, **changes) | {"battery.max_charge_kw": 20}
    return estimate(triangles(cycles, low_pct, high_pct, 1), leg_s, settings, temp_c=temp_c)


def ageing(**keys):
    return {f"ageing.{key}": value for key, value in keys.items()}


def test_stroe():
    assert cycled("stroe", 1000).cycle_fade_pct == approx(5.80, abs=0.005)
    year = stored("stroe", 360)
    assert year.calendar_fade_pct == approx(1.820, abs=0.0005)
    assert year.life_years * 365 / 360 == approx(20.0, abs=0.05)
    assert stored("stroe", 360, temp_c=35).calendar_fade_pct / 1.820 == approx(2.12, abs=0.005)
    assert stroe.cycle(80, 50, 1, 35)[0] / stroe.cycle(80, 50, 1, 25)[0] == approx(1.19, abs=0.005)


def test_binned_adds_the_fades_of_bins_at_their_middles_and_counts_only_idle_time():
    soc_pct = np.concatenate([triangles(9, 11, 88, 1), triangles(16, 11, 12.3, 1)[1:], [11] * 720])
    health = estimate(soc_pct, HOUR_S * 2, ageing(accumulation="binned"))
    deep = 0.021 * np.exp(-0.01943 * 47.5) * 77.5**0.7162 * 3
    shallow = 0.021 * np.exp(-0.01943 * 12.5) * 2.5**0.7162 * 4
    assert health.cycle_fade_pct == approx(deep + shallow)
    assert health.calendar_fade_pct == approx(0.1723 * np.exp(0.007388 * 12.5) * 2**0.8)


def test_naumann():
    fades = [stored("naumann", 365, soc_pct).calendar_fade_pct for soc_pct in (0, 50, 100)]
    assert fades == approx([1.73, 4.25, 6.77], abs=0.005)
    assert cycled("naumann", 1250).cycle_fade_pct == approx(4.57, abs=0.005)
    assert stored("naumann", 365).resistance_rise_pct == approx(100 * 3.4194e-10 * 1.5604 * 365 * DAY_S)


def test_naumann_resistance_never_falls_at_high_current():
    fast, slow = cycled("naumann", 100, c_rate=2), cycled("naumann", 100, c_rate=0.5)
    assert 0 < fast.resistance_rise_pct < slow.resistance_rise_pct


def test_naumann_matches_the_measured_cells(shared):
    temp_c, errors, _ = storage_errors().T
    assert np.sqrt(np.mean(errors[temp_c <= 40] ** 2)) < 1
    health_pct, depth_pct, errors = cycling_errors().T
    assert np.sqrt(np.mean(errors[(depth_pct >= 40) & (health_pct >= 80)] ** 2)) < 3


def test_wang():
    assert stored("wang", 365).calendar_fade_pct == approx(14.5, abs=0.05)
    per_ah = cycled("wang", 100, 0, 100, c_rate=1).cycle_fade_pct / 150
    assert per_ah == approx(4.12e-4 * np.exp(2.35 - 6.7e-3 * 298.15), rel=0.002)
    assert all(wang.cycle(80, 50, 1, temp_c)[0] > 0 for temp_c in range(-20, 60))
    calendar_pct, cycle_pct = wang.linearised_fade_pct(365, 2000, 1)
    assert (100 - calendar_pct, cycle_pct) == (approx(92.92, abs=0.005), approx(7.4, abs=0.05))


def test_schmalstieg():
    at_3v7_pct = 50 + 10 * 0.003 / 0.078
    assert stored("schmalstieg", 365, at_3v7_pct).calendar_fade_pct == approx(2.39, abs=0.005)
    health = cycled("schmalstieg", 1250, at_3v7_pct - 40, at_3v7_pct + 40)
    assert health.cycle_fade_pct == approx(25.8, abs=0.05)
    assert cycled("schmalstieg", 100, 50, 52).resistance_rise_pct > 0


@pytest.mark.parametrize(
    ("capacity_kwh", "price", "rated_cycles", "kwh_in", "efficiency", "depreciation"),
    [
        (3, 750, 400, 126, 0.95 * 0.8, 75),
        (3, 750, 400, 258, 0.95 * 0.8, 153),
        (1.5, 1500, 3000, 421, 0.95 * 0.9, 150),
        (1.5, 1500, 3000, 490, 0.95 * 0.9, 175),
    ],
)
def test_throughput_against_shelf_life(capacity_kwh, price, rated_cycles, kwh_in, efficiency, depreciation):
    depth_pct = 100 * kwh_in * efficiency / capacity_kwh / 365
    changes = ageing(model="throughput", rated_cycles=rated_cycles)
    health = estimate(triangles(365, 100 - depth_pct, 100, 1), DAY_S / 2, changes)
    assert price / health.life_years == approx(depreciation, abs=0.5)
    assert health.health_pct == approx(100 - 20 / health.life_years)


def test_a_warranty_counts_its_years():
    changes = ageing(rated_cycles=730, rated_years=2, rated_health_pct=90)
    assert estimate(triangles(730, 10, 90, 1), DAY_S / 2, changes).health_pct == approx(90)


@pytest.mark.parametrize(
    "keys", [{"model": "wang", "accumulation": "binned"}, {"rated_health_pct": 70}, {"rated_cycles": 0}]
)
def test_settings_without_effect_are_refused(keys):
    with pytest.raises(UserError, match="ageing"):
        site_config(ageing(**keys))


def test_life_solves_the_sum_of_two_powers():
    years = years_to_fade(Estimator(site_config()).law.members[0], Doses(1.8**1.25, 2.5**2), 20)
    assert 2.5 * years**0.5 + 1.8 * years**0.8 == approx(20)


def test_a_model_says_when_it_is_outside_what_was_tested():
    assert cycled("stroe", 10, 30, 70, temp_c=40).warnings == ()
    assert cycled("naumann", 10).warnings == ()
    (cold,) = cycled("naumann", 10, temp_c=5).warnings
    assert "20 to 40 °C" in cold
    (fast,) = cycled("naumann", 10, c_rate=2).warnings
    assert "0.2 to 1 C" in fast
    (deep,) = cycled("stroe", 10, temp_c=40).warnings
    assert "depths of 10 to 60 %" in deep
    assert "20 % fade" in stored("stroe", 800, temp_c=55).warnings[-1]
