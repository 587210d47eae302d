"""A meter's two directions and its tariffs, under the names and headers that portals give them."""

import shlex
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.localtime import iso
from twin.inputs.files import read_data_files

NET_W = [300, 500, 200, 400, 600, 300, -700, -900, -400, -800, -200, 500]
IMPORTS, EXPORTS = ([max(sign * power_w, 0) for power_w in NET_W] for sign in (1, -1))
BOTH = [f"{bought},{sold}" for bought, sold in zip(IMPORTS, EXPORTS, strict=True)]


def net_w(file):
    assert list(file.columns) == ["grid_w"]
    return pytest.approx(list(file.measured["grid_w"].values))


@pytest.mark.parametrize(
    "header",
    [
        "Consumo registado (Wh),Injeção registada (Wh)",
        "Bezug (Wh),Lieferung (Wh)",
        "Lieferung (Wh),Rücklieferung (Wh)",
        "Købt (Wh),Solgt (Wh)",
        "+A/123456 [W],-A/123456 [W]",
        "Energie vom Netz bezogen [Wh],Energie ins Netz eingespeist [Wh]",
        "Consumption (Wh),Generation (Wh)",
        "Förbrukning (Wh),Produktion (Wh)",
    ],
)
def test_import_and_export_under_other_names(read, hourly, header):
    assert net_w(read(hourly(header, BOTH))) == NET_W


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Consumption (kWh), Start, End", "{kwh}, {start:%Y-%m-%dT%H:%M:%S%z}, {end:%Y-%m-%dT%H:%M:%S%z}"),
        (
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            "10000000001,30000001,{kw},Active Import Interval (kW),{end:%d-%m-%Y %H:%M}",
        ),
        (
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
            "CONSUMPTION_SURPLUSGENERATION",
            "'10000000000000001,{start:%m/%d/%Y},05/15/2024 06:10:00,{start:%H:%M},{end:%H:%M},{kwh},"
            "Consumption",
        ),
        ("Data,Hora,Consumo registado (kW)", "{end:%Y/%m/%d,%H:%M},{kw}"),
    ],
    ids=["Octopus", "ESB Networks", "Smart Meter Texas", "E-REDES"],
)
def test_a_day_of_use_as_portals_write_it(read, header, row):
    midnight, powers_kw = datetime(2024, 5, 14, tzinfo=ZoneInfo("Europe/Copenhagen")), [0.4, 1.0, 0.6] * 16
    edges = [midnight + timedelta(minutes=30 * at) for at in range(49)]
    rows = [
        row.format(start=edges[at], end=edges[at + 1], kw=kw, kwh=kw / 2) for at, kw in enumerate(powers_kw)
    ]
    load = read("\n".join([header, *rows])).measured["load_w"]
    assert (load.start_s, list(load.values / 1000)) == (midnight.timestamp(), pytest.approx(powers_kw))


def test_counters_called_use_and_production_that_take_turns_are_a_meter(read, hourly):
    counters = 90_000 + np.cumsum([[0, *IMPORTS], [0, *EXPORTS]], axis=1)
    assert net_w(read(hourly("Used (Wh),Produced (Wh)", map("{},{}".format, *counters)))) == NET_W


def test_use_and_production_that_take_turns_may_be_in_two_files(tmp_path, hourly):
    (tmp_path / "a.csv").write_text(hourly("Consommation (W)", IMPORTS))
    (tmp_path / "b.csv").write_text(hourly("Production (W)", EXPORTS))
    (file,) = read_data_files(sorted(tmp_path.iterdir()), ZoneInfo("UTC"))
    assert net_w(file) == NET_W


def test_use_that_goes_on_beside_production_stays_load_and_pv(read, hourly):
    text = hourly("Consumption (Wh),Generation (Wh)", [f"{300 + 50 * (sold % 3)},{sold}" for sold in EXPORTS])
    assert list(read(text).columns) == ["load_w", "pv_w"]


def test_use_that_rests_while_an_unknown_column_counts_is_asked_about(read, refusal, hourly):
    text = hourly("Consumption (Wh),Other way (Wh)", BOTH)
    advice = shlex.split(refusal(text).partition("export, give ")[2].partition(";")[0])
    assert net_w(read(text, *advice[1::2])) == NET_W


def test_a_tariff_with_an_unknown_name_is_not_dropped(refusal, hourly):
    text = hourly("Import peak (Wh),Import saver (Wh),Export (Wh)", ["300,0,0", "0,200,0", "0,0,900"])
    assert "'Import saver (Wh)' may be another part" in refusal(text)


def test_a_row_above_the_header_names_columns_that_are_alike(read, hourly):
    cells = [f"{bought},0,0,{sold}" for bought, sold in zip(IMPORTS, EXPORTS, strict=True)]
    assert net_w(read(",Bezug,,Einspeisung,\n" + hourly("HT (W),NT (W),HT (W),NT (W)", cells))) == NET_W


def test_the_energy_dashboard_adds_the_sensors_of_one_type(read):
    series = [
        ("sensor.low", "grid_consumption", [bought / 4 for bought in IMPORTS]),
        ("sensor.high", "grid_consumption", [3 * bought / 4 for bought in IMPORTS]),
        ("sensor.back", "grid_return", EXPORTS),
        ("", "calculated_consumed_grid", IMPORTS),
        ("", "calculated_consumed_solar", EXPORTS),
    ]
    header = ",".join(["entity_id,type,unit", *(iso(1704067200 + 3600 * hour) for hour in range(12))])
    rows = [",".join([entity, kind, "Wh", *map(str, values)]) for entity, kind, values in series]
    assert net_w(read("\n".join([header, *rows]))) == NET_W


def test_a_direction_that_never_holds_a_zero_is_empty_for_zero(read, hourly):
    cells = [f"{bought},{sold or ''}" for bought, sold in zip(IMPORTS, EXPORTS, strict=True)]
    assert net_w(read(hourly("Import (Wh),Export (Wh)", cells))) == NET_W


def test_a_register_that_stands_still_in_a_block_of_its_own_is_a_counter_too(read, hourly):
    text = hourly("Export (kWh)", [4000] * 4) + "\n" + hourly("Import (kWh)", [900, 901, 902, 903])
    assert net_w(read(text)) == [1000] * 3


def test_a_register_with_an_unknown_name_is_not_dropped(refusal, hourly):
    text = hourly(
        "Register,Volume (Wh)", ["Off hours,300", "Off hours,200", "Import Day,100", "Import Day,400"]
    )
    text += hourly("", ["Export,0", "Export,10", "Export,90", "Export,0"]).partition("\n")[2]
    assert "'Off hours' may be another part" in refusal(text)


def test_import_is_not_taken_for_load_beside_an_export_in_a_strange_unit(refusal):
    day = "300,20240514," + "0.2,0.3," * 24 + "A,,,,\n"
    text = f"200,4000000001,E1B1,1,E1,,1,KWH,30,\n{day}200,4000000001,E1B1,2,B1,,1,KHW,30,\n{day}"
    assert "cannot tell what 'E1', 'B1' may hold" in refusal(text)


def test_a_lone_tariff_beside_a_plain_import_may_be_inside_it_or_not(refusal, hourly):
    text = hourly("Import (Wh),Import night (Wh),Export (Wh)", ["300,0,0", "0,200,0", "0,0,900"])
    assert "'Import night (Wh)' may be another part" in refusal(text)


def test_export_that_is_negative_already_is_not_turned_into_import(read, refusal, hourly):
    text = hourly("Import (W),Export (W)", ["300,0", "0,-500"])
    assert "leave out the -" in refusal(text, "grid_w=Import", "grid_w=-Export")
    assert net_w(read(text, "grid_w=Import", "grid_w=Export")) == [300, -500]


def test_two_files_with_one_header_are_told_apart_as_the_message_says(tmp_path, hourly):
    for name, values in (("in.csv", IMPORTS), ("out.csv", EXPORTS)):
        (tmp_path / name).write_text(hourly("Consumption (Wh)", values))
    flags = ["grid_w=in.csv:Consumption", "grid_w=-out.csv:Consumption"]
    (file,) = read_data_files(sorted(tmp_path.iterdir()), ZoneInfo("UTC"), flags)
    assert net_w(file) == NET_W
