"""Names, units, signs, counters and the --column flag."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.engine.trace import trace_writer
from twin.inputs.files import read_data_files


def values(file, name):
    return pytest.approx(list(file.columns[name].values))


@pytest.mark.parametrize(
    ("header", "name", "expected"),
    [
        ("Load (kW)", "load_w", 40_000),
        ("CONSUMPTION_KWH", "load_w", 40_000),
        ("Energy Consumed (Wh)", "load_w", 40),
        ("LOAD (KWH)", "load_w", 40_000),
        ("Verbrauch [Wh]", "load_w", 40),
        ("SolarPowerW", "pv_w", 40),
        ("System Production (W)", "pv_w", 40),
        ("Gesamt Erzeugung [Wh]", "pv_w", 40),
        ("Total consumption / Mean values [W]", "load_w", 40),
        ("KWH 60 Forbruk", "load_w", 40_000),
        ("Price (EUR/MWhe)", "price_eur_mwh", 40),
        ("Wind (kW)", "wind_w", 40_000),
        ("wind_speed_10m (km/h)", "wind_speed_m_s", 11.111111),
        ("GHI [W/m²]", "ghi_w_m2", 40),
        ("Outdoor temperature (°F)", "temp_c", 4.444444),
        ("Battery temp", "battery_temp_c", 40),
        ("Price (ct/kWh)", "price_eur_mwh", 400),
        ("PRICE_EUR_MWH", "price_eur_mwh", 40),
        ("Deutschland/Luxemburg [€/MWh]", "price_eur_mwh", 40),
        ("Battery SoC", "soc_pct", 40),
        ("Battery (%)", "soc_pct", 40),
        ("Current (mA)", "current_a", 0.04),
    ],
)
def test_a_header_gives_name_and_unit(read, hourly, header, name, expected):
    file = read(hourly(header, [40, 30, 35]))
    assert list(file.columns) == [name]
    assert file.columns[name].values[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "header", ["pv_forecast_w", "Heat pump load (W)", "Eigenverbrauch (W)", "Export (W)"]
)
def test_a_name_that_only_resembles_one_is_left_with_a_note(read, hourly, header):
    file = read(hourly(f"temp_c,{header}", ["1,500", "2,600"]))
    assert list(file.columns) == ["temp_c"]
    assert f"did not read '{header}'" in file.notes[0]


@pytest.mark.parametrize(
    ("header", "cells", "flags", "message"),
    [
        ("load", [300, 200], [], "'load' states no unit"),
        ("load_w [kW]", [3, 2], [], "is in W AND KW"),
        ("Price (DKK/MWh)", [300, 200], [], "is in DKK/MWH"),
        ("Use (MW)", [300, 200], ["load_w=Use"], "is in MW"),
        ("load_w,load_w", ["1,2", "3,4"], [], "'load_w', 'load_w #2' could each be load_w"),
        (
            "x",
            [0.3, 2.5],
            ["load_w=x"],
            "never above 2.5 W; look up its unit and give it with --column load_w=x,UNIT",
        ),
        ("soc_pct", [0.3, 0.9], [], "--column soc_pct=soc_pct,UNIT, where UNIT is one of %, frac"),
        ("load_w", [-900, -800], [], "line 2: 'load_w' gives -900 W"),
        ("pv_w", [0, -300, -200], [], "mostly negative; turn it with --column pv_w=-pv_w"),
        ("Load (kWh)", [512.3, 512.3], [], "counter or the energy of each interval"),
        ("Load (kWh)", [0, 1, 2, 3, 4, 5] * 8, [], "counter or the energy of each interval"),
        ("Load (kWh)", [1, 2, 3], [], "counter or the energy of each interval"),
        ("x", [300, 200], ["load_w=x,counter"], "states no unit"),
        ("x", [300, 200], ["load_w=y"], "--column load_w=y names no column; there are 'x'"),
        ("x", [300, 200], ["load=x"], "did you mean load_w?"),
        ("x", [300, 200], ["load_w=x,kg"], "does not know 'kg'"),
        ("x", [300, 200], ["time=,Mars"], "does not know 'Mars'"),
        ("x", [300, 200], ["x"], "takes NAME=HEADER"),
    ],
)
def test_doubt_is_asked_about(refusal, hourly, header, cells, flags, message):
    assert message in refusal(hourly(header, cells), *flags)


def test_the_flag_gives_unit_sign_and_factor_adds_up_and_leaves_out(read, hourly):
    text = hourly('"a, b: c",d,Price,pv_w', ["1,200,750,5", "2,300,1500,6"])
    file = read(text, "load_w=a, b: c,kW", "load_w=-d", "price_eur_mwh=price,EUR/MWh,x0.134", "pv_w=")
    assert values(file, "load_w") == [800, 1700]
    assert values(file, "price_eur_mwh") == [100.5, 201]
    assert "pv_w" not in file.columns


def test_a_header_in_watts_is_believed_with_a_note(read, hourly):
    assert "never above 2.5 W" in read(hourly("load_w", [0.3, 2.5])).notes[0]


def test_a_voltage_that_no_battery_has_does_not_stop_the_rest(read, refusal, hourly):
    text = hourly("load_w,Voltage", ["300,-1", "200,-1", "100,-1"])
    assert list(read(text).columns) == ["load_w"]
    assert "which voltage_v cannot be" in refusal(text, "voltage_v=Voltage")


def test_soc_a_little_past_full_is_full(read, hourly):
    assert values(read(hourly("soc_pct", [99, 100.4, 100.4])), "soc_pct") == [99, 100, 100]


def test_the_flag_can_name_a_file(tmp_path, hourly):
    (tmp_path / "a.csv").write_text(hourly("W.mean", [1, 2]))
    (tmp_path / "b.csv").write_text(hourly("W.mean", [3, 4]))
    flags = ["load_w=a.csv:W.mean", "pv_w=b.csv:W.mean"]
    load, pv = read_data_files(sorted(tmp_path.iterdir()), ZoneInfo("UTC"), flags)
    assert (values(load, "load_w"), values(pv, "pv_w")) == ([1, 2], [3, 4])


def test_the_balance_shows_the_signs_of_grid_and_battery(read, hourly):
    file = read(hourly("Load (W),PV (W),Grid (W),Battery (W)", ["300,2000,700,1000", "900,0,-400,-500"]))
    assert (values(file, "grid_w"), values(file, "battery_w")) == ([-700, 400], [-1000, 500])
    file = read(hourly("PV (W),Grid (W)", ["2000,700", "0,-400"]))
    assert list(file.columns) == ["pv_w"]
    assert any("nothing shows the sign of 'Grid (W)'" in note for note in file.notes)


def test_import_and_export_make_the_grid_power(read, hourly):
    assert values(read(hourly("Import (kW),Export (kW)", ["1,0", "0,2"])), "grid_w") == [1000, -2000]


def test_an_area_picks_among_columns(read, refusal, hourly):
    text = hourly("DK1 (EUR/MWh),DK2 (EUR/MWh)", ["10,20", "11,21"])
    assert "choose one with --area" in refusal(text)
    assert values(read(text, area="dk2"), "price_eur_mwh") == [20, 21]


def test_entsoe_second_auction_is_left_out(read):
    rows = [
        f"14/01/2025 0{hour}:00 - 14/01/2025 0{hour + 1}:00,BZN|DE-LU,Sequence {auction},{auction}{hour}"
        for hour in range(2)
        for auction in (2, 1)
    ]
    text = "\n".join(["MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)", *rows])
    assert values(read(text, area="DE-LU"), "price_eur_mwh") == [10, 11]


def test_long_format_keeps_each_series_at_its_own_times(read, refusal):
    text = (
        "#datatype,string,long\n,result,table,_start,_stop,_time,_value,_field\n"
        + "".join(
            f",,0,2024-01-01T00:00:00Z,2024-02-01T00:00:00Z,2024-01-01T00:{minute}:00Z,{value},{field}\n"
            for minute, value, field in [(10, 5, "pv_w"), (20, 6, "pv_w"), (11, 50, "soc"), (13, 51, "soc")]
        )
    )  # fmt: skip
    file = read(text)
    assert (values(file, "pv_w"), values(file, "soc_pct")) == ([5, 6], [50, 51])
    assert list(file.columns["soc_pct"].edges_s - 1704067200) == [660, 780, 900]
    assert "holds several series; name one of 'pv_w', 'soc'" in refusal(text, "load_w=_value")


def test_open_meteo_states_its_zone_above_and_stamps_sunlight_at_the_end(read):
    file = read(
        "latitude,longitude,utc_offset_seconds,timezone\n55.7,12.5,0,GMT\n\n"
        "time,temperature_2m (°C),shortwave_radiation (W/m²)\n2024-01-01T10:00,1,50\n2024-01-01T11:00,2,90\n"
    )
    assert file.columns["temp_c"].start_s == 1704067200 + 10 * 3600
    assert file.columns["ghi_w_m2"].start_s == 1704067200 + 9 * 3600


@pytest.mark.parametrize(
    ("readings", "expected_kw"),
    [
        ([500, 501, 503, 504, 1, 2, 4], [1, 2, 1, 1, 1, 2]),
        ([500, 501, 503, 0, 0, 506, 507], [1, 2, 1, 1, 1, 1]),
        ([500, 501, 502, 9999, 504, 505, 506], [1, 1, 1, 1, 1, 1]),
        ([500, 501, 500.99, 503, 504, 505, 506], [1, 1, 1, 1, 1, 1]),
        ([500, 501, "", "unavailable", 507, 508, 509], [1, 2, 2, 2, 1, 1]),
        ([500, 501, 503, 77, 78, 79, 80], [1, 2, 2, 1, 1, 1]),
    ],
    ids=["reset", "drop to zero", "spike", "rounding", "missing readings", "new meter"],
)
def test_a_counter_is_recognised_and_survives(read, hourly, readings, expected_kw):
    load = read(hourly("Load (kWh)", readings)).columns["load_w"]
    assert load.means(1704067200 + 3600.0 * np.arange(7)) / 1000 == pytest.approx(expected_kw)


def test_a_daily_counter_is_told_from_energy_per_interval(read, hourly):
    day_kwh = np.array([0] * 7 + [0.1, 0.5, 1, 2, 3, 3.5, 3, 2, 1, 0.5, 0.1] + [0] * 6)
    energies_kwh = np.concatenate([day_kwh, day_kwh / 10, day_kwh])
    counter_kwh = np.cumsum(energies_kwh.reshape(3, 24), axis=1).ravel()
    assert values(read(hourly("PV (kWh)", energies_kwh)), "pv_w") == list(1000 * energies_kwh)
    assert values(read(hourly("PV (kWh)", counter_kwh)), "pv_w") == list(1000 * energies_kwh[1:])


def test_a_net_meter_may_run_backwards(read, hourly):
    file = read(hourly("Meter", [500, 502, 501, 498, 499]), "grid_w=Meter,kWh,counter")
    assert values(file, "grid_w") == [2000, -1000, -3000, 1000]


def test_a_trace_reads_back(read, tmp_path):
    rows = np.array([[1704067200 + 0.2 * step, 300, 1000, 0, -500, -200, 50 + step] for step in range(4)])
    with trace_writer(tmp_path / "trace.csv") as write:
        write(rows)
    file = read(tmp_path / "trace.csv")
    assert (file.step_s, file.notes) == (0.2, [])
    assert (values(file, "grid_w"), values(file, "battery_w")) == ([-200] * 4, [-500] * 4)
    assert values(file, "soc_pct") == [50, 51, 52, 53]
