"""Real exports. The expected values are read off the files' own text."""

import csv
import gzip

import numpy as np
import pytest

from controller.localtime import iso


@pytest.fixture
def exports(shared):
    return shared / "data/exports"


def span(series):
    return iso(series.start_s), iso(series.end_s)


def energy_kwh(series):
    return np.sum(series.values * np.diff(series.edges_s)) / 3.6e6


def test_chronograf_is_a_counter_with_silent_nights(read, exports):
    file = read(exports / "chronograf.csv", "pv_w=kWh.first_value")
    pv = file.columns["pv_w"]
    assert span(pv) == ("2026-02-13T09:00:00Z", "2026-03-06T07:00:00Z")
    assert pv.values[:3] == pytest.approx([500, 900, 1000])
    assert energy_kwh(pv) == pytest.approx(28898.5 - 28477.6)
    assert any("spreading the counter's rise" in note for note in file.notes)


def test_grafana_is_a_counter_in_local_time(read, refusal, exports):
    assert "--column NAME=kWh.first" in refusal(exports / "grafana.csv")
    load = read(exports / "grafana.csv", "load_w=kWh.first").columns["load_w"]
    assert span(load) == ("2026-02-13T11:00:00Z", "2026-02-21T17:00:00Z")
    assert list(load.values[:4]) == [0, 1000, 0, 1000]
    assert energy_kwh(load) == pytest.approx(28584 - 28480)


def test_eloverblik_is_energy_per_hour_with_a_unit_column(read, exports):
    load = read(exports / "eloverblik.csv", "load_w=Mængde").columns["load_w"]
    rows = (exports / "eloverblik.csv").read_text("utf-8").splitlines()[1:]
    assert span(load) == ("2016-12-31T23:00:00Z", "2017-01-05T02:00:00Z")
    assert load.values == pytest.approx([1000 * float(row.split(";")[3].replace(",", ".")) for row in rows])


def test_energi_data_service_is_newest_first_with_two_areas(read, refusal, exports):
    path = exports / "energidataservice.csv"
    assert "'DK1', 'DK2'; choose one with --area" in refusal(path)
    assert "'DK1', 'DK2'" in refusal(path, area="SE3")
    west, east = (read(path, area=area).columns["price_eur_mwh"] for area in ("DK1", "dk2"))
    assert span(west) == ("2024-03-23T14:00:00Z", "2024-03-31T22:00:00Z")
    assert (len(west.values), west.values[0], west.values[-1]) == (200, -1.46, 54.900002)
    assert (len(east.values), east.values[0]) == (199, 14.78)
    by_local_time = read(path, "time=HourDK", area="DK1").columns["price_eur_mwh"]
    assert np.array_equal(by_local_time.edges_s, west.edges_s)


def test_entsoe_has_intervals_and_an_empty_hour_when_the_clocks_go_forward(read, exports):
    file = read(exports / "entsoe.csv")
    price = file.measured["price_eur_mwh"]
    with (exports / "entsoe.csv").open() as text:
        assert list(price.values) == [float(row[1]) for row in list(csv.reader(text))[1:] if row[1]]
    assert span(price) == ("2018-12-31T23:00:00Z", "2019-04-06T17:00:00Z")
    assert set(np.diff(price.edges_s)) == {3600}


def test_home_assistant_is_a_counter_in_long_format_with_no_unit(read, refusal, exports):
    path, sensor = exports / "home_assistant_history.csv", "sensor.electricity_meter_feed_in_tariff_1"
    assert f"--column pv_w={sensor},UNIT" in refusal(path, "pv_w=state")
    grid = read(path, f"grid_w=-{sensor},kWh").columns["grid_w"]
    assert span(grid) == ("2023-01-01T12:01:04Z", "2023-02-01T14:00:32Z")
    assert energy_kwh(grid) == pytest.approx(5051.02978515625 - 5521.93994140625)
    assert grid.values.max() == 0


def test_influxdb_has_annotations_and_irregular_nanosecond_times(read, exports):
    file = read(exports / "influxdb_annotated.csv")
    temp = file.columns["temp_c"]
    assert list(file.columns) == ["temp_c"]
    assert (len(temp.values), temp.values[0]) == (56, 33.4)
    assert temp.edges_s[:2] == pytest.approx([1751205886.074824, 1751205887.226505], abs=2e-6, rel=0)
    assert any("did not read 'Humidity', 'Light'" in note for note in file.notes)


def test_sungrow_has_german_names_and_dashes_for_the_rest_of_the_day(read, exports):
    file = read(exports / "sungrow.csv")
    at_ten_fifty = {name: series.at(np.array([1687337400.0]))[0] for name, series in file.columns.items()}
    assert at_ten_fifty == {"load_w": 353, "pv_w": 2921, "grid_w": 63, "battery_w": -2631}
    assert span(file.columns["pv_w"]) == ("2023-06-20T22:00:00Z", "2023-06-21T11:05:00Z")
    assert any("ends early" in note for note in file.notes)


def test_a_field_log_gets_our_signs_and_shows_its_outage(read, shared):
    file = read(shared / "data/homes/givenergy_field_log.csv.gz")
    first = {name: series.values[0] for name, series in file.columns.items()}
    assert first == {
        "load_w": 275,
        "pv_w": 0,
        "grid_w": 10,
        "battery_w": 342,
        "soc_pct": 87,
        "battery_temp_c": 19,
    }
    for name, series in file.measured.items():
        (outage,) = np.flatnonzero(np.isnan(series.values))
        assert series.edges_s[outage + 1] - series.edges_s[outage - 1] == 26724
        assert not np.isnan(file.columns[name].values).any()


@pytest.mark.parametrize("name", ["homes/de_15min", "day-200ms/weather", "prices/dk1_15min"])
def test_a_clean_file_is_read_unchanged_and_without_notes(read, shared, name):
    file = read(shared / f"data/{name}.csv.gz")
    with gzip.open(file.path, "rt") as text:
        rows = list(csv.DictReader(text))
    assert file.notes == []
    for column, series in file.columns.items():
        assert list(series.values) == [float(row[column]) for row in rows]
        assert iso(series.edges_s[-2]) == rows[-1]["time"]


def test_a_cell_log_counts_seconds_from_its_start(read, shared):
    voltage = read(shared / "data/cell/a123_udds_25c.csv.gz").measured["voltage_v"]
    assert (voltage.start_s, voltage.values[0]) == (0, 3.5802)
    assert not np.isnan(voltage.values).any()
