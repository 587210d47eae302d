"""`import cellward`, as docs/python.md describes it."""

import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import cellward

DEMO = Path(__file__).parents[2] / "config/demo.toml"
TIMES = pd.date_range("2024-06-10", periods=48, freq="h", tz="Europe/Copenhagen")
HOME = {"load_w": 400 + 10.0 * np.arange(48), "pv_w": np.tile(np.r_[[0.0] * 9, [3000.0] * 6, [0.0] * 9], 2)}


@pytest.fixture(scope="module")
def site():
    changes = {"strategy.name": "self_consumption", "site.timezone": "Europe/Copenhagen"}
    return cellward.load_config(DEMO, changes)


def test_a_path_and_every_kind_of_frame_give_the_same_run(site, tmp_path):
    indexed = pd.DataFrame(HOME, TIMES)
    indexed.to_csv(tmp_path / "home.csv", index_label="time")
    ways = [
        indexed,
        indexed.tz_localize(None),
        indexed.reset_index(names="time"),
        [indexed["load_w"], indexed["pv_w"]],
        pl.DataFrame({"time": TIMES.to_pydatetime().tolist(), **HOME}),
    ]
    expected = cellward.simulate(site, data=str(tmp_path / "home.csv")).summary()
    assert (expected["load_kwh"], expected["pv_kwh"]) == approx((HOME["load_w"].sum() / 1000, 36))
    for data in ways:
        run = cellward.simulate(site, data=data)
        assert run.summary() == expected
        assert run.to_pandas("energy").index[0] == TIMES[0]


def test_the_tables_add_up_to_the_summary(site):
    run = cellward.simulate(site, pd.DataFrame(HOME, TIMES), step=900)
    trace, import_kwh = run.to_pandas(), run.summary()["import_kwh"]
    assert (len(trace), trace.index[0]) == (192, TIMES[0])
    assert trace["grid_w"].clip(lower=0).sum() / 4000 == approx(import_kwh)
    assert run.to_polars("energy")["import_kwh"].sum() == approx(import_kwh)


@pytest.mark.parametrize(
    ("start", "step"),
    [("2024-06-11", "1h"), (date(2024, 6, 11), 3600), (TIMES[24], timedelta(hours=1))],
)
def test_times_and_steps_of_every_kind(site, start, step):
    run = cellward.simulate(site, pd.DataFrame(HOME, TIMES), start=start, days=0.5, step=step)
    assert list(run.to_pandas().index) == list(TIMES[24:36])


@pytest.mark.parametrize(
    "mistake",
    [
        {"step": -1},
        {"step": [60]},
        {"start": 5},
        {"start": "soon"},
        {"days": "7"},
        {"data": 5},
        {"data": {}},
    ],
    ids=str,
)
def test_a_mistake_is_a_user_error(site, mistake):
    with pytest.raises(cellward.UserError):
        cellward.simulate(site, **{"days": 1, **mistake})


@pytest.mark.parametrize(
    "changes", [{"pv.peak_kw": 3}, {"pv": {"peak_kw": 3}}, ["pv.peak_kw=3"], "pv.peak_kw=3"], ids=str
)
def test_changes_of_every_kind_touch_only_their_key(site, changes):
    expected = site.pv.model_copy(update={"peak_kw": 3})
    assert cellward.changed(site, changes).pv == cellward.load_config(DEMO, changes).pv == expected


def test_a_wrong_kind_of_site_is_a_user_error():
    with pytest.raises(cellward.UserError, match="not NoneType"):
        cellward.load_config(None)
    with pytest.raises(cellward.UserError, match="load_config"):
        cellward.changed(DEMO, {})


def test_columns_by_name_may_list_the_parts_of_one(site):
    meter = pd.DataFrame({"x": 500, "y": 100}, TIMES)
    run = cellward.simulate(site, meter, columns={"grid_w": ["x", "-y"]})
    assert run.summary()["load_kwh"] == approx(0.4 * 48)
    assert repr(run) == "<Simulation with summary() and the tables trace, energy>"


def test_health_from_a_frame():
    soc_pct = 50 + 40 * np.cos(np.arange(24 * 10 + 1) * np.pi / 12)
    log = pd.DataFrame({"soc_pct": soc_pct}, pd.date_range("2024-01-01", periods=len(soc_pct), freq="h"))
    estimate = cellward.estimate_health(log)
    assert estimate.summary()["full_cycles"] == approx(10 * 0.8, rel=0.06)
    assert estimate.to_pandas()["health_pct"].iloc[-1] == approx(estimate.summary()["health_pct"])


@pytest.mark.slow
def test_a_study_gives_its_tables_and_its_page(site, tmp_path):
    found = cellward.study("compare", site, start="2024-06-01", days=2, step="15min")
    assert found.summary()["answer"] == found.answer
    assert found.write(tmp_path).name == "report.html"
    for name in found.tables:
        assert found.to_pandas(name).shape == pd.read_csv(tmp_path / f"{name}.csv").shape


def test_without_the_twin_extra_it_imports_and_says_what_to_install():
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["numba", "polars", "pandas", "matplotlib", "scipy", "pvlib"]))
import cellward
try:
    cellward.simulate(cellward.load_config({str(DEMO)!r}, ["battery.capacity_kwh=7"]))
except cellward.UserError as error:
    print(error)
"""
    assert "pip install '.[twin]'" in subprocess.check_output([sys.executable, "-c", code], text=True)
