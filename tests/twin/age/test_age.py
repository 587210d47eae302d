"""`cellward-twin age`, and the estimator against the twin."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

from controller.errors import UserError
from controller.units import DAY_S, YEAR_S
from tests.support.hidden_fade import check_after, checks_along, shaped
from tests.support.sites import run, site_config
from tests.support.soc import START_S, count_of, home_days, plain_cycle_fade_pct, plain_cycles, triangles
from twin.age.log import soc_log
from twin.age.replay import replay
from twin.engine.simulate import simulate
from twin.engine.trace import COLUMNS
from twin.inputs.files import read_data_files
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

CONFIG = site_config()


def write(path, soc_pct, step_s=60, times_s=None, **columns):
    times_s = START_S + step_s * np.arange(len(soc_pct)) if times_s is None else times_s
    pl.DataFrame({"time": times_s, "soc_pct": np.asarray(soc_pct, float), **columns}).write_csv(path)
    return path


@pytest.fixture
def aged(tmp_path):
    def age(soc_pct, step_s=60, config=CONFIG, **more):
        path = write(tmp_path / "soc.csv", soc_pct, step_s, **more)
        return replay(config, soc_log(read_data_files([path], config.site.zone))).health

    return age


@pytest.mark.parametrize(
    ("soc_pct", "step_s"),
    [
        (triangles(50, 10, 90, 1), 1),
        (triangles(50, 0, 100, 1), 3600),
        (triangles(50, 0, 100, 2), 60),
        (triangles(50, 10, 90, 8), 60),
        (triangles(1, 10, 90, 1), 60),
        (triangles(99, 49, 51, 1), 1),
        (triangles(50, 50, 51, 10), 60),
        (triangles(20, 0, 100, 5), 900),
        (triangles(5, 0, 100, 50), 1),
        (np.tile([10] * 30 + [90] * 30, 10), 60),
        (np.tile([*np.linspace(90, 10, 100), 30, 50, 70], 5), 60),
        (50 + 40 * np.sin(np.arange(300) * 2 * np.pi / 7), 10),
        (np.random.default_rng(0).uniform(0, 100, 300), 60),
    ],
)
def test_ideal_cycles_count_in_full_however_fast(aged, soc_pct, step_s):
    health = aged(soc_pct, step_s)
    assert health.cycle_fade_pct == approx(plain_cycle_fade_pct(np.append(soc_pct, soc_pct[-1])), rel=1e-6)
    assert health.observed_days * DAY_S == approx(len(soc_pct) * step_s, abs=0.01)


@pytest.mark.parametrize("step_s", [60, 900, 3600])
def test_lone_zeros_and_empty_cells_make_no_cycles(aged, step_s):
    clean = home_days(6, step_s) + 10
    faulty, day = clean.copy(), int(DAY_S / step_s)
    faulty[day // 8 :: day] = faulty[day * 5 // 8 :: 2 * day] = 0
    faulty[day // 4 :: day] = np.nan
    assert aged(faulty, step_s).cycle_fade_pct == approx(aged(clean, step_s).cycle_fade_pct)
    assert count_of(aged(np.where(faulty == 0, 0, 50), step_s)) == 0


def test_corrections_in_a_quiet_log_make_no_cycles(aged):
    assert count_of(aged(np.repeat([50, 65] * 5, 100))) == 0


def test_an_outage_counts_and_a_stray_last_time_does_not(aged):
    times_s = START_S + 3600.0 * np.array([*range(50), *range(8590, 8640)])
    assert aged([50] * 100, times_s=times_s).calendar_fade_pct == approx(1.820, abs=0.001)
    assert aged([50] * 101, times_s=[*times_s, times_s[-1] + YEAR_S]).observed_days == approx(360, abs=0.1)
    assert aged([50, 50], 180 * DAY_S).calendar_fade_pct == approx(1.820, abs=0.001)


def test_temperature_is_taken_from_the_log(aged):
    warm = aged([50] * 360, DAY_S, temp_c=[35.0] * 360)
    assert warm.calendar_fade_pct == approx(1.820 * 2.12, rel=0.002)


def test_a_file_without_soc_gets_one_clear_line(tmp_path):
    (tmp_path / "load.csv").write_text("time,load_w\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,2\n")
    with pytest.raises(UserError, match="--column soc_pct"):
        soc_log(read_data_files([tmp_path / "load.csv"], CONFIG.site.zone))


def test_a_field_log_gives_a_sane_report_and_no_confident_fade(shared, tmp_path):
    log = shared / "data/homes/givenergy_field_log.csv.gz"
    finished = run("twin", "age", log, "--json", "--out", tmp_path)
    result = json.loads(finished.stdout)
    assert (result["basis"], result["capacity_kwh"]) == ("model", None)
    assert 99.5 < result["health_pct"] < 100 and 10 < result["life_years"] < 40
    soc = pl.read_csv(log)["soc_frac"].to_numpy()
    assert result["full_cycles"] == approx(np.abs(np.diff(soc)).sum() / 2, rel=0.05)
    assert (tmp_path / "report.html").read_text().count("<svg") == 3


@pytest.mark.parametrize(("step", "days"), [("200ms", 0.25), ("10s", 3), ("1min", 20), ("1h", 200)])
def test_the_bucket_twin_ages_by_plain_rainflow(step, days):
    changes = {"site.latitude_deg": 56, "site.longitude_deg": 10, "pv.peak_kw": 6, "wind.rated_kw": 3}
    config, traces = site_config(changes | {"battery.soc_min_pct": 0}), []
    inputs = open_inputs(config)
    span = choose_span(inputs, config.site.zone, None, None, days, step)
    health = simulate(config, inputs, span, on_trace=traces.append).health
    soc_pct = [50.0, *np.concatenate(traces)[:, COLUMNS.index("soc_pct")].tolist()]
    assert health.cycle_fade_pct == approx(plain_cycle_fade_pct(soc_pct), rel=1e-9)
    assert count_of(health) == sum(weight for _, _, weight in plain_cycles(soc_pct))


@pytest.mark.parametrize(
    ("days", "seed", "changes"),
    [(365, 0, {"ageing.model": "stroe", "twin.fade_pace": 0.5}), (1000, 1, shaped("with a knee"))],
)
def test_a_hidden_fade_is_found(days, seed, changes):
    (check,) = checks_along([days], seed, changes)
    assert check.health.basis == "measured" and abs(check.error_pct) < 2 and check.is_covered
    assert any("falling faster" in warning for warning in check.health.warnings) == (days == 1000)


def test_a_month_shows_the_twins_hidden_capacity_losses_and_taper():
    hidden = {"twin.capacity_kwh": 5.2, "twin.inverter.standby_w": 35, "twin.bms.taper_pct": 10}
    health = check_after(30, 1, hidden, start="2024-04-01", step="1min").health
    assert health.measured_capacity_kwh == approx(5.2, rel=0.03)
    assert health.measured_capacity_low_kwh < 5.2 < health.measured_capacity_high_kwh
    assert health.standby_w == approx(35, abs=6)
    # The inverter loses 3 % each way at half power, and the cells a little more.
    assert 0.9 < health.round_trip_efficiency < 0.945
    assert health.efficiency_by_power[-1].round_trip_efficiency < health.round_trip_efficiency
    assert 91 <= health.taper_from_pct <= 95
    assert all(point.max_charge_w == approx(300 * (100 - point.soc_pct), abs=350) for point in health.taper)
