import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.errors import UserError
from tests.support.sites import site_config
from twin.plant.device import pinned
from twin.plant.inverter import Inverter, ac_w, dc_w
from twin.plant.site import Conditions, advance, build_plant, sense

CELLS = {"battery_model": "thevenin"}
LOSSLESS = {"standby_w": 0, "linear_loss_pct": 0, "square_loss_pct": 0, "delay_s": 0, "ramp_w_per_s": 1e12}
EXACT_BMS = {"soc_step_pct": 0, "drift_pct_per_day": 0, "gain_error_pct": 0}


class Bench:
    """A 10 kWh, 5 kW battery under setpoints."""

    def __init__(self, step_s=60.0, air_c=math.nan, **twin):
        self.plant, self.state = build_plant(site_config({"twin": twin}))
        self.now = Conditions(0.0, step_s, 0.0, 0.0, 0.0, air_c)

    @property
    def reading(self):
        return sense(self.state, self.plant, self.now)

    def hold(self, setpoint_w, steps=1):
        powers_w = []
        for _ in range(steps):
            advance(self.state, self.plant, self.now, pinned(float(setpoint_w)), math.inf)
            self.now = self.now._replace(time_s=self.now.time_s + self.now.step_s)
            powers_w.append(self.state.battery_w)
        return np.array(powers_w)

    def kwh(self, setpoint_w, hours):
        return self.hold(setpoint_w, round(hours * 3600 / self.now.step_s)).sum() * self.now.step_s / 3.6e6


def test_flawless_equipment_is_the_ideal_bucket():
    ideal, flawless = Bench(900.0), Bench(900.0, inverter=LOSSLESS)
    assert ideal.plant.equipment is None
    for setpoint_w in np.random.default_rng(0).uniform(-7000, 7000, 300):
        assert flawless.hold(setpoint_w) == approx(ideal.hold(setpoint_w), abs=1e-4)
    assert flawless.state.soc_pct == approx(ideal.state.soc_pct)


@pytest.mark.parametrize("step_s", [10.0, 900.0])
def test_a_pack_holds_its_nameplate_and_makes_no_energy_at_any_step(step_s):
    bench = Bench(step_s, **CELLS, initial_soc_pct=100, inverter=LOSSLESS, bms={"taper_pct": 0})
    given_kwh = bench.kwh(1000, 11)
    assert given_kwh == approx(10, rel=0.005)
    assert 0.98 < given_kwh / -bench.kwh(-1000, 11) < 0.995


def test_cells_in_series_and_parallel_set_voltage_and_energy():
    bench = Bench(**CELLS, initial_soc_pct=50, pack={"series": 180, "parallel": 1}, inverter=LOSSLESS)
    assert bench.state.pack.voltage_v == approx(180 * 3.2937)
    assert bench.kwh(300, 4) == approx(180 * 2.5788 / 2 * 3.2 / 1000, rel=0.01)


def test_a_fast_discharge_yields_less_charge():
    def drawn_ah(power_w):
        pack = {"series": 100, "parallel": 1, "self_discharge_pct_per_month": 0}
        bench = Bench(2.0, **CELLS, pack=pack, inverter=LOSSLESS)
        amperes = [bench.hold(power_w)[0] / bench.state.pack.voltage_v for _ in range(100)]
        return sum(amperes) * 2 / 3600 / (50 - bench.state.soc_pct) * 100

    assert drawn_ah(150) == approx(2.5788, abs=0.001)
    assert drawn_ah(3500) == approx(2.5549, abs=0.001)


def test_charge_is_held_to_the_current_limit_and_tapers_at_the_voltage_limit():
    pack = {"series": 100, "parallel": 1, "room_temp_c": 15}
    bench = Bench(1.0, **CELLS, pack=pack, inverter=LOSSLESS, bms={"taper_pct": 0})
    rows = np.array([(-bench.hold(-5000)[0], bench.state.pack.voltage_v) for _ in range(600)])
    current_a, voltage_v = rows[:, 0] / rows[:, 1], rows[:, 1]
    assert current_a.max() == approx(10)
    assert voltage_v.max() == approx(360)
    assert current_a[voltage_v > 359.9].min() < 8


def test_an_idle_pack_loses_charge_that_the_bms_does_not_see():
    bench = Bench(3600.0, **CELLS, inverter=LOSSLESS, bms=EXACT_BMS)
    bench.hold(0, 72)
    assert bench.state.soc_pct == approx(49.8)
    assert bench.reading.soc_pct == approx(50)


def test_losses_warm_the_pack_and_it_cools_to_the_room():
    bench = Bench(**CELLS, initial_soc_pct=95)
    bench.hold(5000, 90)
    rise_k = bench.reading.temp_c - 20
    assert 1 < rise_k < 3  # about 40 W for 1.5 h into 100 kJ/K
    bench.hold(0, 240)
    assert bench.reading.temp_c - 20 == approx(rise_k / math.e, rel=0.02)


def test_frost_stops_charging_outdoors_only():
    inside, outside = (Bench(3600.0, air_c=-5.0, **CELLS, pack={"outdoors": out}) for out in (False, True))
    for bench in (inside, outside):
        bench.hold(0, 24)
    assert inside.reading.max_charge_w == 5000
    assert outside.reading.max_charge_w == 0
    assert outside.hold(-3000)[0] == 0
    assert outside.reading.max_discharge_w == 5000


def test_reported_soc_drifts_in_whole_points_and_jumps_at_full():
    bench = Bench(600.0, bms={"drift_pct_per_day": -0.5, "gain_error_pct": 0})
    bench.hold(0, 30 * 144)
    assert (bench.state.soc_pct, bench.reading.soc_pct) == (50, 35)
    seen_pct = []
    for _ in range(60):
        bench.hold(-1000)
        seen_pct.append(bench.reading.soc_pct)
    assert all(pct == round(pct) for pct in seen_pct)
    assert seen_pct[-1] == 100
    assert np.diff(seen_pct).max() >= 15


def test_a_count_that_runs_ahead_waits_at_99():
    bench = Bench(3600.0, initial_soc_pct=90, bms={"drift_pct_per_day": 5})
    bench.hold(0, 100)
    assert bench.reading.soc_pct == 99


def test_the_bms_tapers_near_both_ends():
    reading = Bench(initial_soc_pct=97.5, bms={}).reading
    assert (reading.max_charge_w, reading.max_discharge_w) == approx((2500, 5000))
    assert Bench(initial_soc_pct=1, bms={}).hold(5000) == approx([1000])


def test_the_gain_error_is_in_the_measured_power():
    bench = Bench(bms={"gain_error_pct": 2})
    bench.hold(1000)
    assert (bench.state.battery_w, bench.state.measured_battery_w) == approx((1000, 1020))


def test_the_inverter_waits_and_then_ramps():
    bench = Bench(0.2, inverter={"delay_s": 0.4, "ramp_w_per_s": 1000})
    assert bench.hold(500, 6) == approx([0, 0, 100, 300, 475, 500])
    slow = Bench(900.0, inverter={"delay_s": 0.9, "ramp_w_per_s": 1e9})
    assert slow.hold(1000, 2) == approx([999, 1000])


def test_efficiency_is_poor_at_low_load_and_as_configured_at_half():
    def round_trip(power_w):
        bench = Bench(inverter={"delay_s": 0, "ramp_w_per_s": 1e12})
        bench.hold(-power_w, 10)
        gained_pct = bench.state.soc_pct - 50
        bench.hold(power_w, 10)
        return gained_pct / (50 + gained_pct - bench.state.soc_pct)

    assert round_trip(2500) == approx(0.9, abs=0.004)
    assert round_trip(200) < 0.8 < round_trip(5000) < round_trip(2500)


def test_standby_drains_the_battery_and_then_falls_to_the_grid():
    bench = Bench(3600.0, initial_soc_pct=1, inverter={})
    assert bench.hold(0, 8)[[0, -1]] == approx([0, -20.3], abs=0.05)
    assert bench.state.soc_pct == 0


@given(st.floats(-5000, 5000))
def test_ac_and_dc_are_inverses(power_w):
    inverter = Inverter(20.0, 0.015, 6e-6)
    assert ac_w(inverter, dc_w(inverter, power_w)) == approx(power_w, abs=1e-6)


def test_the_meter_lags_holds_and_is_noisy():
    def readings_w(**meter):
        bench, seen_w = Bench(1.0, meter=meter), []
        for load_w in range(400):
            bench.now = bench.now._replace(load_w=float(load_w))
            seen_w.append(bench.reading.net_load_w - bench.reading.metered_battery_w)
            bench.hold(0)
        return np.array(seen_w)

    assert list(readings_w(lag_s=2, period_s=3, noise_w=0)[:10]) == [0, 0, 0, 1, 1, 1, 4, 4, 4, 7]
    assert np.std(readings_w(lag_s=0, period_s=0, noise_w=10) - np.arange(400)) == approx(10, rel=0.15)


@pytest.mark.parametrize("pace", [0.5, 1, 2])
def test_true_capacity_fades_at_the_hidden_pace(pace):
    bench = Bench(3600.0, fade_pace=pace)
    bench.hold(0, 12 * 30 * 24 + 1)
    assert 100 - bench.state.health_pct == approx(pace * 1.820, rel=0.01)
    assert not bench.plant.keeps_capacity
    assert bench.kwh(5000, 2) == approx(5 * 0.9**0.5 * bench.state.health_pct / 100, rel=2e-3)


def test_a_bms_that_counts_against_the_nameplate_misses_the_fade():
    bench = Bench(bms=EXACT_BMS | {"learns_capacity": False})
    bench.state.health_pct = 80.0
    bench.hold(2000, 30)
    assert 50 - bench.reading.soc_pct == approx(0.8 * (50 - bench.state.soc_pct))


@settings(max_examples=30)
@given(
    st.sampled_from([0.01, 0.2, 60.0, 3600.0]),
    st.sampled_from([0, 0.1, 50, 99.9, 100]),
    st.sampled_from([0.02, 1, 100]),
    st.lists(st.floats(-1e5, 1e5), min_size=1, max_size=20),
)
def test_no_setpoint_takes_the_pack_out_of_its_limits(step_s, soc_pct, parallel, setpoints_w):
    bench = Bench(step_s, **CELLS, initial_soc_pct=soc_pct, pack={"parallel": parallel}, meter={})
    for setpoint_w in setpoints_w:
        assert abs(bench.hold(setpoint_w)[0]) <= 5000 + 1e-6
        assert 0 <= bench.state.soc_pct <= 100 and 0 <= bench.reading.soc_pct <= 100
        assert 16 * 2.0 - 1e-9 <= bench.state.pack.voltage_v <= 16 * 3.6 + 1e-9


def test_pack_settings_on_a_bucket_are_refused():
    with pytest.raises(UserError, match="thevenin"):
        Bench(pack={"series": 15})
