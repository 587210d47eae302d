"""Capacity, losses and taper from the readings of a battery whose truth is written out in the test."""

import math

import numpy as np
import pytest
from pytest import approx

from controller.ageing.estimator import Estimator
from tests.support.sites import site_config
from tests.support.soc import lossy_days, restarted


def taught(log, changes=None):
    estimator = Estimator(site_config(changes))
    for sample in zip(*log, strict=True):
        estimator.observe(*sample)
    return estimator


@pytest.mark.parametrize(
    ("capacity_kwh", "standby_w", "linear", "square"), [(8, 45, 0.02, 0.05), (11, 5, 0.07, 0)]
)
def test_capacity_and_losses_are_learnt_and_kept(capacity_kwh, standby_w, linear, square):
    estimator = taught(lossy_days(30, capacity_kwh, standby_w, linear, square))
    learnt, health = estimator.learnt(), estimator.health()
    assert health.measured_capacity_kwh == approx(capacity_kwh, rel=0.01)
    assert estimator.control_capacity_kwh() == approx(capacity_kwh, abs=0.11)
    assert health.standby_w == learnt.standby_w == approx(standby_w, abs=4)
    powers_w = np.array([500, 2500, 5000])
    losses = linear + square * powers_w / 5000
    assert learnt.charge_efficiency(powers_w) == approx(1 - losses, abs=0.012)
    assert learnt.discharge_efficiency(powers_w) == approx(1 / (1 + losses), abs=0.012)
    assert health.taper == () and learnt.max_charge_w(94) == math.inf
    assert restarted(estimator).health() == health


def test_until_then_plans_get_the_configured_battery():
    estimator = taught(lossy_days(1, 8, 45, 0.02))
    learnt, health = estimator.learnt(), estimator.health()
    assert learnt.charge_efficiency(900) == approx(learnt.discharge_efficiency(4000)) == approx(0.9**0.5)
    assert (learnt.standby_w, estimator.control_capacity_kwh()) == (0, 10)
    assert health.standby_w is health.round_trip_efficiency is health.measured_capacity_kwh is None


def test_the_taper_is_found_and_weak_sun_is_not_taken_for_one():
    learnt = taught(lossy_days(30, 20, taper_pct=12, top_pct=99.6), {"battery.capacity_kwh": 20}).learnt()
    assert learnt.max_charge_w([85, 94, 97]) == approx([math.inf, 2700, 1450], rel=0.2)
    assert taught(lossy_days(30, 20, top_pct=99.6), {"battery.capacity_kwh": 20}).health().taper == ()


def test_power_from_the_dc_side_does_not_make_plans_forget_the_inverter():
    estimator = taught(lossy_days(20, linear=0.005))
    health = estimator.health()
    assert health.round_trip_efficiency == approx(0.99, abs=0.01) and "inverter" in health.warnings[-1]
    assert estimator.learnt().round_trip_efficiency(2500) == approx(0.9)


@pytest.mark.parametrize(
    "spoil", [np.negative, np.zeros_like, np.abs, lambda w: w / 1000, np.random.default_rng(0).permutation]
)
def test_a_power_that_is_wrong_teaches_control_nothing(spoil):
    log = lossy_days(15, linear=0.05)
    estimator = taught(log._replace(battery_w=spoil(log.battery_w)))
    assert not estimator.learnt().is_measured
    assert estimator.control_capacity_kwh() == 10


def test_recalibrations_dropouts_and_outages_do_not_spoil_it():
    log = lossy_days(30, 8, 20, 0.04)
    log.soc_pct[100::500] = 0
    log.battery_w[50::700] = np.nan
    log.battery_w[333::2000] = 4e9
    for start in range(10, len(log.time_s), 1440):
        log.soc_pct[start : start + 40] += 11
    is_seen = np.arange(len(log.time_s)) % 1000 > 30
    health = taught([column[is_seen] for column in log]).health()
    assert (health.measured_capacity_kwh, health.standby_w) == (approx(8, rel=0.02), approx(20, abs=6))
