"""Gaps, changing steps, and files too long for memory."""

import numpy as np
import pytest

from twin.inputs.files import collector, delimited, gaps, spool

START_S = 1704067200


def table(header, times_s, values):
    return "\n".join(
        [f"time,{header}", *(f"{START_S + t},{v}" for t, v in zip(times_s, values, strict=True))]
    )


def by_hour(series, hours):
    return series.means(START_S + 3600.0 * np.arange(hours + 1))


@pytest.mark.parametrize("missing", ["", "NaN", "--", "n/a", "#DIV/0!", "unavailable", "-9999"])
def test_a_short_gap_is_held_and_reported(read, hourly, missing):
    file = read(hourly("load_w", [100, 200, missing, 400]))
    assert list(file.columns["load_w"].values) == [100, 200, 200, 400]
    assert np.isnan(file.measured["load_w"].values[2])
    assert file.notes[-1].endswith(
        "load_w: 1 gap of 60 min from 2024-01-01T02:00:00Z, filled by holding the value before"
    )


@pytest.mark.parametrize(("first", "last", "source_day"), [(30, 40, 0), (3, 13, 1), (24, 84, 0)])
def test_a_long_gap_is_filled_from_another_day_but_soc_is_held(read, first, last, source_day):
    hours = np.r_[0:first, last:120]
    file = read(table("pv_w,soc_pct", hours * 3600, [f"{hour},{hour % 100}" for hour in hours]))
    expected = np.arange(120)
    expected[first:last] = 24 * source_day + expected[first:last] % 24
    assert by_hour(file.columns["pv_w"], 120) == pytest.approx(expected)
    assert set(by_hour(file.columns["soc_pct"], 120)[first:last]) == {first - 1}
    assert list(np.flatnonzero(np.isnan(by_hour(file.measured["soc_pct"], 120)))) == list(range(first, last))


def test_energy_is_not_spread_over_the_rows_missing_after_it(read):
    file = read(table("Load (kWh)", np.r_[0:4, 6:10] * 900, [0.25, 0.5] * 4))
    assert list(file.measured["load_w"].values[:4]) == [1000, 2000, 1000, 2000]
    assert "1 gap of 30 min" in file.notes[-1]


@pytest.mark.parametrize("hours", [10, 100, 1000])
def test_a_change_from_hours_to_quarters_is_no_gap(read, hours):
    times_s = np.r_[np.arange(hours) * 3600, hours * 3600 + np.arange(96) * 900]
    file = read(table("price_eur_mwh", times_s, times_s % 7))
    assert file.notes == []
    assert file.columns["price_eur_mwh"].end_s == START_S + (hours + 24) * 3600


def test_an_hourly_column_among_quarters_has_no_gaps(read):
    cells = [f"{100 + quarter},{'' if quarter % 4 else quarter}" for quarter in range(16)]
    file = read(table("load_w,price_eur_mwh", np.arange(16) * 900, cells))
    assert file.notes == []
    assert list(by_hour(file.measured["price_eur_mwh"], 4)) == [0, 4, 8, 12]


def test_a_log_of_changes_may_rest_but_a_jump_after_silence_is_an_outage(read):
    steps_s = np.random.default_rng(1).integers(100, 400, 60)
    steps_s[[20, 40]] = 8 * 3600
    soc_pct = np.r_[10:50, 70:90]
    soc = read(table("soc_pct", np.cumsum(steps_s), soc_pct)).measured["soc_pct"]
    assert list(np.flatnonzero(np.isnan(soc.values))) == [40]


def test_a_mistyped_year_is_not_filled(refusal, hourly):
    assert "too long to fill" in refusal(hourly("load_w", range(30)) + "2272147200,5\n")


@pytest.fixture
def shrink(monkeypatch):
    """Makes a few thousand rows take the way that a few hundred million do."""

    def shrink():
        monkeypatch.setattr(delimited, "BATCH_CHARS", 9000)
        monkeypatch.setattr(collector, "STRETCH_ROWS", 700)
        monkeypatch.setattr(spool, "IN_MEMORY_ROWS", 1000)
        monkeypatch.setattr(gaps, "BLOCK_ROWS", 333)

    return shrink


@pytest.mark.parametrize("flags", [[], ["time=,end"]])
@pytest.mark.parametrize("direction", [1, -1])
def test_reading_in_stretches_changes_nothing(read, shrink, flags, direction):
    random = np.random.default_rng(2)
    rows = np.r_[0:2000, 2100:4000]
    load, meter = random.integers(100, 900, 4000), 5000 + np.cumsum(random.integers(1, 9, 4000)) / 100
    cells = [f"{load[row] if row % 97 else ''},{meter[row]},{load[row]},{row % 5}" for row in rows]
    text = table("load_w,PV (kWh),Import (W),Export (W)", rows[::direction] * 300, cells[::direction])
    whole = read(text, *flags)
    shrink()
    pieces = read(text, *flags)
    assert pieces.notes == whole.notes
    for name in ("load_w", "pv_w", "grid_w"):
        assert isinstance(pieces.columns[name], spool.MappedSeries)
        edges_s = whole.columns[name].edges_s
        assert np.array_equal(pieces.columns[name].edges_s, edges_s)
        assert pieces.columns[name].means(edges_s) == pytest.approx(whole.columns[name].values)


def test_the_decimal_mark_of_the_first_rows_holds_far_down(read, shrink, hourly):
    shrink()
    load = read(hourly("load_w", ["100,5"] * 3000 + ["1.234"], ";")).columns["load_w"]
    assert list(load.values[-2:]) == [100.5, 1234]


def test_a_fault_far_down_has_its_line(refusal, shrink, hourly):
    shrink()
    assert "line 3002: 'oops'" in refusal(hourly("load_w", [*range(3000), "oops"]))
    assert "line 3002: the time goes back" in refusal(hourly("load_w", range(3000)) + f"{START_S},5\n")
