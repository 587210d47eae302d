import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

from controller.errors import UserError
from tests.support.sites import run, run_json
from twin.plant.cell_file import DEFAULT_CELL, CellFile, Tables, read_cell
from twin.plant.cell_log import cell_log, read_cell_log
from twin.plant.fit import errors, fit, replay, resized

PULSES_A = np.tile(np.repeat([0.0, 5, 0, -3, 8, 0], [30, 40, 90, 20, 10, 110]), 6)


def plain_cell(branches):
    resistances = dict(list({"r1_mohm": [8.0], "r2_mohm": [15.0]}.items())[:branches])
    tables = Tables(ocv_v=[3.0, 3.4], r0_mohm=[10.0], **resistances)
    changes = {"time_constants_s": [6.0, 70.0][:branches], "charge": tables, "discharge": tables}
    return CellFile(**read_cell().model_dump() | changes | {"c_rates": [1.0], "capacities_ah": [2.5]})


def log_of(cell, current_a=PULSES_A):
    time_s = np.arange(len(current_a), dtype=float)
    blank = cell_log(Path("made.csv"), time_s, current_a, 3.3 - current_a / 100)
    return blank._replace(voltage_v=replay(cell, blank, 90.0).voltage_v)


def test_the_default_cell_holds_the_published_tables(shared):
    cell = read_cell()
    for row in csv.DictReader((shared / "data/cell/lfp_ocv.csv").read_text().splitlines()):
        at = int(row["soc_pct"]) // 5
        assert cell.charge.ocv_v[at] == float(row["charge_v"])
        assert cell.discharge.ocv_v[at] == float(row["discharge_v"])
    for row in csv.DictReader((shared / "data/cell/lfp_resistance.csv").read_text().splitlines()):
        at = int(row.pop("soc_pct")) // 5
        for name, value in row.items():
            side, table = name.split("_", 1)
            assert getattr(getattr(cell, side), table)[at] == float(value)


def test_two_branches_agree_with_an_ode_solver():
    def slopes(time_s, y):
        current_a = PULSES_A[int(time_s)]
        return [-current_a / 90, (0.008 * current_a - y[1]) / 6, (0.015 * current_a - y[2]) / 70]

    solved = solve_ivp(slopes, (0, 299), [90, 0, 0], t_eval=np.arange(300), rtol=1e-9, atol=1e-9, max_step=1)
    soc, v1, v2 = solved.y
    expected_v = 3 + 0.004 * soc - 0.01 * PULSES_A[:300] - v1 - v2
    assert log_of(plain_cell(2)).voltage_v[:300] == approx(expected_v, abs=1e-5)


@pytest.mark.parametrize("branches", [0, 1, 2])
def test_a_fit_finds_the_cell_that_made_the_log(branches):
    truth, wrong = plain_cell(branches), Tables(ocv_v=[3.05, 3.45], r0_mohm=[30.0])
    base = plain_cell(0).model_copy(update={"charge": wrong, "discharge": wrong})
    found = fit(base, log_of(truth), 90, branches)
    assert found.time_constants_s == approx(truth.time_constants_s, rel=0.05)
    for name, table in truth.discharge.model_dump(exclude={"ocv_v"}).items():
        assert getattr(found.discharge, name)[8:9] == approx(table, rel=0.05)
    assert errors(found, log_of(truth), 90).max_error_mv < 1


def test_default_and_fitted_cells_are_within_one_percent_on_an_unseen_drive_cycle(shared, tmp_path):
    pulses, drive = (shared / f"data/cell/a123_{name}_25c.csv.gz" for name in ("pulse", "udds"))
    result = run_json("twin", "fit", pulses, "--check", drive, "--out", tmp_path / "cell.toml")
    assert result["unseen"]["mean_error_pct"] < result["unseen"]["base_mean_error_pct"] <= 1.0
    saved = errors(read_cell(tmp_path / "cell.toml"), read_cell_log(drive), 100)
    assert saved.mean_error_pct == result["unseen"]["mean_error_pct"]


def test_fit_overwrites_nothing(tmp_path):
    (tmp_path / "cell.toml").write_text("mine")
    finished = run("twin", "fit", "log.csv", "--out", tmp_path / "cell.toml")
    assert "exists" in finished.stderr
    assert (tmp_path / "cell.toml").read_text() == "mine"


def test_either_sign_of_current_reads_the_same():
    log = log_of(plain_cell(1))
    flipped = cell_log(log.path, np.arange(len(PULSES_A)), -log.current_a, log.voltage_v)
    assert np.array_equal(flipped.current_a, log.current_a)
    assert "positive when charging" in flipped.notes[0]


def test_a_log_of_something_else_is_refused():
    log = log_of(plain_cell(1))
    with pytest.raises(UserError, match="one cell's voltage"):
        errors(read_cell(), log._replace(voltage_v=16 * log.voltage_v), 90)
    large = log._replace(current_a=100 * log.current_a)
    with pytest.raises(UserError, match="--capacity-ah"):
        errors(plain_cell(1), large, 90)
    assert errors(resized(plain_cell(1), 250), large, 90).max_error_mv < 1e-6
    with pytest.raises(UserError, match="never steps"):
        cell_log(log.path, np.arange(50.0), np.ones(50), np.linspace(3.3, 3.2, 50))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version"),
        ("[18.0]", "[18.0, 200.0]", "r2_mohm"),
        ("[0.25, 0.5,", "[0.5, 0.25,", "c_rates must rise"),
        ("max_v = 3.6", "max_v = 3.3", "between min_v and max_v"),
    ],
)
def test_a_wrong_cell_file_is_explained(tmp_path, old, new, message):
    (tmp_path / "cell.toml").write_text(DEFAULT_CELL.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        read_cell(tmp_path / "cell.toml")


@given(st.integers(0, 1600), st.integers(0, 40), st.text("0123456789.,-e[]=\n", max_size=6))
def test_a_damaged_cell_file_is_refused_or_usable(tmp_path_factory, at, cut, text):
    path, whole = tmp_path_factory.getbasetemp() / "damaged.toml", DEFAULT_CELL.read_text()
    path.write_text(whole[:at] + text + whole[at + cut :])
    try:
        voltage_v = log_of(read_cell(path), PULSES_A[:100]).voltage_v
    except UserError:
        return
    assert np.isfinite(voltage_v).all()
