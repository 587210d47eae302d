import importlib
import json
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from controller.ageing.estimator import Estimator
from controller.config.loading import changed, load_config
from controller.errors import UserError
from controller.planning.tariff import effective_cost_per_year
from controller.storage.store import Store
from controller.units import DAY_S
from tests.support.sites import DEMO, run_json, site_config
from tests.support.soc import feed, lossy_days
from tests.support.studies import context_of, example
from twin.engine.simulate import simulate
from twin.inputs.source import open_inputs
from twin.report.page import write_report
from twin.studies import StudyName, compare, night_reserve, sampling, smoothing, windows
from twin.studies.context import first_days
from twin.studies.learnt_losses import with_learnt_losses
from twin.studies.run import run_study
from twin.studies.site_series import SiteSeries
from twin.studies.splice import spliced


def study(name):
    return importlib.import_module(f"twin.studies.{name.name}")


def hourly_file(folder, **columns):
    rows = [f"2024-06-07T{hour:02}:00Z," + ",".join(map(str, columns.values())) for hour in range(24)]
    path = folder / "data.csv"
    path.write_text("\n".join([",".join(["time", *columns]), *rows]))
    return path


def test_the_command_runs_its_cases_in_workers_and_writes_its_files(tmp_path):
    span = "--from", "2024-06-07", "--days", 2, "--step", "15min"
    result = run_json(
        "twin", "study", "windows", "-c", DEMO, *span, "--set", "battery.price=3000", "--out", tmp_path
    )
    assert json.loads((tmp_path / "result.json").read_text()) == result
    assert {path.name for path in tmp_path.iterdir()} == {
        "report.html",
        "result.json",
        "windows.csv",
        "choices.csv",
    }
    by_window = {(window["soc_min_pct"], window["soc_max_pct"]): window for window in result["windows"]}
    assert len(by_window) == 25
    config = load_config(DEMO, ["battery.price=3000", "battery.soc_min_pct=20", "battery.soc_max_pct=70"])
    context = context_of(config, days=2, step="15min")
    alone = simulate(config, context.inputs, context.span).summary()
    for key in ("bill", "life_years", "effective_cost_per_year"):
        assert by_window[20, 70][key] == pytest.approx(alone[key])
    front = [window for window in result["windows"] if window["pareto"]]
    assert 1 < len(front) < 25
    assert result["choices"]["effective"] in front
    assert result["choices"]["bill_only"] in front


def test_windows_plans_less_often_only_in_a_long_lifetime_run_where_the_user_did_not_choose():
    key = "strategy.lifetime.replan_minutes"
    assert windows.fewer_plans(load_config(DEMO), 365) == {key: 120}
    assert windows.fewer_plans(load_config(DEMO), 90) == {}
    assert windows.fewer_plans(load_config(DEMO, [f"{key}=60"]), 365) == {}
    assert windows.fewer_plans(load_config(DEMO, ["strategy.name=day_phase"]), 365) == {}


def test_published_effective_costs_and_the_choice_between_them():
    published = [(2060, 6, 6227), (2240, 6.5, 6086), (3590, 14, 5376)]
    rows = []
    for bill, life_years, cost in published:
        assert round(effective_cost_per_year(bill, 25_000, life_years)) == cost
        figures = {"bill_per_year": bill, "marginal_cost_per_year": bill, "effective_cost_per_year": cost}
        rows.append({"life_years": life_years, **figures})
    choices = windows.choose(rows)
    assert (choices["bill_only"], choices["effective"]) == (rows[0], rows[2])


@pytest.mark.parametrize("name", StudyName)
def test_each_study_answers_on_a_measured_home(name, shared, tmp_path):
    config = load_config(shared / "scenarios/reference-home.toml", ["study.sizing.years=2"])
    context = context_of(config, shared / "data/homes/htw_15min.csv.gz", days=1)
    report = run_study(name, config, context.inputs, context.span)
    page = write_report(report, tmp_path).read_text()
    assert report.answer.endswith(".")
    assert "nan" not in report.answer + str(report.highlights)
    assert page.count("<svg") >= 2
    # The data comes first, the caveat is beside the answer, and a day is not sold as a year.
    assert page.index("<h2>The data") == page.index("<h2>")
    assert "only 1 day" in page.partition("<main>")[0] or name == "smoothing"
    assert report.as_json()["data"]["files"] == ["htw_15min.csv.gz"]
    assert not re.search(r"EUR a year|over \d+ years", report.answer + str(report.highlights))
    assert "Transformer" not in page
    assert list(tmp_path.glob("*.csv"))


@pytest.mark.parametrize("name", StudyName)
def test_each_study_says_what_hourly_load_alone_lacks(name, tmp_path):
    needs = {"sampling": "steps of 30 min", "smoothing": "steps of 30 min", "night-reserve": "generation"}
    with pytest.raises(UserError, match=f"this study needs .*{needs.get(name, 'prices')}"):
        study(name).run(context_of(site_config(), hourly_file(tmp_path, load_w=500), start=None))


def test_no_strategy_beats_perfect_foresight():
    config = site_config({"tariff.import_fee_per_kwh": 0.15, "twin.initial_soc_pct": 5})
    rows = {
        row["strategy"]: row
        for row in compare.run(context_of(config, days=3, step="15min")).result["strategies"]
    }
    assert set(rows) == {*compare.STRATEGIES, *compare.BENCHMARKS}
    assert min(rows.values(), key=lambda row: row["bill"])["bill"] == rows["perfect_foresight"]["bill"]
    assert rows["lifetime_foresight"]["life_years"] > rows["perfect_foresight"]["life_years"]
    assert rows["no_battery"]["effective_cost_per_year"] == pytest.approx(rows["no_battery"]["bill_per_year"])
    assert rows["no_battery"]["self_sufficiency_pct"] < rows["self_consumption"]["self_sufficiency_pct"]


def test_over_the_whole_life_the_capacity_fades_to_its_end():
    ageing = {"ageing.model": "throughput", "ageing.rated_years": 0.1, "ageing.rated_cycles": 1e5}
    config = site_config(ageing | {"battery.capacity_kwh": 3, "tariff.import_fee_per_kwh": 0.2})
    context = context_of(config, days=2, step="1h")
    new = compare.figures("", simulate(config, context.inputs, context.span))
    faded = compare.whole_life(config, context.inputs, context.span, new["life_years"])
    assert faded["years_run"] == pytest.approx(0.1, rel=0.01)
    assert faded["final_health_pct"] == pytest.approx(80, abs=0.5)
    assert faded["bill_per_year"] > new["bill_per_year"]


def test_spliced_inputs_play_their_stretches_with_their_prices():
    context = context_of(site_config(), days=9, step="1h")
    day = first_days(context.span, 1)
    inputs = spliced(context.inputs, day, [day.start_s + 5 * DAY_S, day.start_s + 2 * DAY_S])
    whole, parts = SiteSeries.read(context.inputs, context.span), SiteSeries.read(inputs, inputs.default)
    picks = np.r_[120:144, 48:72]
    assert parts.net_kw == pytest.approx(whole.net_kw[picks])
    prices = whole.spot_eur_mwh.means(context.span.edges_s(0, context.span.steps))
    assert parts.spot_eur_mwh.means(inputs.default.edges_s(0, 48)) == pytest.approx(prices[picks])


def test_coarse_steps_lose_shallow_cycles_and_binning_makes_much_of_them(shared):
    config = example("wind-home", {"strategy.name": "self_consumption"})
    context = context_of(
        config, *(shared / "data/day-200ms").glob("*.csv.gz"), start="2024-07-21T12:00Z", days=0.25
    )
    result = sampling.run(context).result
    runs = {(run["setup"], run["accumulation"], run["step_s"]): run for run in result["runs"]}
    assert {setup for setup, _, _ in runs} == {"Wind + PV", "Wind", "PV"}
    errors = {key[1:]: run["cycle_fade_error_pct"] for key, run in runs.items() if key[0] == "Wind + PV"}
    assert errors["equivalent", 0.2] == 0
    assert abs(errors["equivalent", 1]) < 0.1
    assert errors["binned", 900] < errors["equivalent", 900] < 0
    counts = {
        step_s: sum(c["cycles"] for c in result["cycles"] if c["step_s"] == step_s) for step_s in (0.2, 900)
    }
    assert counts[0.2] > 5 * counts[900]
    assert 1 <= result["recommended_step_s"] < 3600
    assert len(result["sizes"]) == 25


def test_a_night_reserve_lowers_the_soc_and_lengthens_an_nmc_life():
    result = night_reserve.run(context_of(example("night-reserve"), days=5, step="15min")).result
    best, plain = result["best"], result["self_consumption"]
    assert best["forecast"] != "perfect"
    assert best["mean_soc_pct"] < plain["mean_soc_pct"] - 10
    assert best["life_years"] > plain["life_years"]
    assert {case["nights"] for case in result["cases"]} == {0, 1, 2, 3}


def test_smoothing_tracks_with_enough_power_and_a_longer_window_cycles_more():
    config = example("smoothing", {"twin.battery_model": "bucket", "battery.capacity_kwh": 5})
    result = smoothing.run(context_of(config, days=2, step="20s")).result
    modes = {(mode["mode"], mode["power_kw"]): mode for mode in result["modes"]}
    short, long = modes["Smoothing, 5 min", 6], modes["Smoothing, 15 min", 6]
    assert short["tracking_error_pct"] < 1
    assert modes["Blocks, known mean", 6]["tracking_error_pct"] < 1
    assert long["full_cycles_per_day"] > short["full_cycles_per_day"] > 0
    assert short["throughput_kwh_per_day"] == pytest.approx(2 * 5 * short["full_cycles_per_day"], rel=0.01)
    assert {case["day"] for case in result["cases"]} == {"Weekday", "Weekend"}


@pytest.mark.parametrize(("latitude_deg", "summer_month"), [(55, 7), (-34, 1)])
def test_each_season_gets_its_middle_week(latitude_deg, summer_month):
    config = site_config({"site.latitude_deg": latitude_deg, "site.longitude_deg": 10})
    weeks = smoothing.season_weeks(config, context_of(config, start="2024-01-01", days=365, step="1min").span)
    assert [week.days for week in weeks.values()] == [7] * 4
    assert np.datetime64(int(weeks["Summer"].start_s), "s").item().month == summer_month


def test_progress_reaches_the_end():
    shares = []
    context = replace(context_of(site_config(), days=1, step="1h"), on_progress=shares.append)
    assert context.in_parallel([lambda: "a", lambda: "b"], done=(0.5, 1)) == ["a", "b"]
    assert shares == [0.75, 1]


def test_an_unknown_study_gets_one_clear_line():
    with pytest.raises(UserError, match="choose from compare"):
        run_study("size", site_config(), open_inputs(site_config()))


@pytest.mark.parametrize(("floor_pct", "is_kept"), [(0, True), (40, False)])
def test_windows_advises_a_change_only_if_it_is_worth_noticing(floor_pct, is_kept):
    tariff = {"tariff.import_per_kwh": 0.4, "tariff.export_per_kwh": 0.05, "twin.initial_soc_pct": 0}
    window = {"battery.soc_min_pct": floor_pct, "battery.soc_max_pct": 99.8, "battery.capacity_kwh": 3}
    config = site_config(tariff | window | {"battery.price": 300, "pv.peak_kw": 6})
    report = windows.run(context_of(config, days=3, step="1h"))
    assert report.result["choices"]["effective"]["soc_max_pct"] == 100
    assert report.answer.startswith("Keep your window") == is_kept


@pytest.mark.parametrize("source", ["service", "data"])
def test_studies_take_the_losses_that_were_measured(source, tmp_path):
    config, log = site_config({"site.state_dir": str(tmp_path)}), lossy_days(10, standby_w=40, linear=0.08)
    assert with_learnt_losses(config, open_inputs(config)) == (config, [])
    paths = []
    if source == "service":
        estimator = feed(Estimator(config), log.soc_pct, times_s=log.time_s, battery_w=log.battery_w)
        with closing(Store(tmp_path)) as store:
            store.save({"ageing": estimator.dump()})
    else:
        paths = [tmp_path / "log.csv"]
        columns = {"time": log.time_s, "soc_pct": log.soc_pct, "battery_w": np.roll(log.battery_w, -1)}
        pl.DataFrame(columns | {"load_w": np.full(len(log.time_s), 500.0)}).write_csv(paths[0])
    studied, (note,) = with_learnt_losses(config, inputs := open_inputs(config, paths))
    assert studied.battery.round_trip_efficiency == pytest.approx(0.92 / 1.08, abs=0.015)
    assert studied.twin.inverter.standby_w == pytest.approx(40, abs=4) and source in note
    assert with_learnt_losses(changed(config, {"study.use_learnt_losses": False}), inputs)[1] == []
