"""Shapes that the cases and the random shapes leave out, and damage to all of them."""

import random
import zipfile
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import UserError
from controller.localtime import iso
from twin.inputs.files import read_data_files

CASES = Path(__file__).parents[3] / "cases/exports"
USE = [0.3, 0.5, 0.2, 0.4] * 6


def watts(file, name):
    return pytest.approx(list(file.measured[name].values))


def hours(day, row):
    return "".join(row(f"{day} {hour:02}:00", use) + "\n" for hour, use in enumerate(USE))


@pytest.mark.parametrize("total", ["{} 00:00,8.4", "{} 23:59,8.4", ",8.4", "Sum,8.4"])
def test_a_days_total_among_its_hours_is_left_out(read, total):
    days = (hours(day, "{},{}".format) + total.format(day) + "\n" for day in ("2024-05-14", "2024-05-15"))
    assert watts(read("Time,Load (kWh)\n" + "".join(days)), "load_w") == [1000 * use for use in USE * 2]


def test_rows_that_share_a_time_are_never_dropped_on_advice(refusal):
    text = "Time,Load (kWh)\n" + hours("2024-05-14", "{0},{1}\n{0},0".format)
    message = refusal(text)
    assert "another value for the same time" in message and "last" not in message


@pytest.mark.parametrize("flags", [[], ["load_w=Energija A+"], ["load_w=x"]])
def test_no_unit_is_suggested_that_the_file_does_not_show(refusal, hourly, flags):
    message = refusal(hourly("Energija A+,x", ["0.2,0.1", "0.3,0.2", "0.1,0.1"]), *flags)
    assert ",UNIT" in message and ",W" not in message and ",k" not in message


def test_export_may_be_written_as_a_negative_amount(read, hourly):
    assert watts(read(hourly("Import (W),Export (W)", ["300,0", "0,-500"])), "grid_w") == [300, -500]


def test_import_beside_pv_is_not_read_without_its_export(refusal, hourly):
    assert "has import but no export" in refusal(
        hourly("Import (W),PV (W),Out (W)", ["300,0,0", "0,900,500"])
    )


def test_the_date_may_follow_the_times_across_and_they_may_run_backwards(read):
    rows = [
        [*(f"{hour}:00" for hour in range(23, -1, -1)), "Date"],
        [*map(str, range(123, 99, -1)), "2024-05-14"],
    ]
    load = read("\n".join(map(",".join, rows)), "load_w=value,W").measured["load_w"]
    assert (iso(load.start_s), list(load.values)) == ("2024-05-13T22:00:00Z", list(range(100, 124)))


def test_a_register_that_stands_still_is_a_counter_like_the_other(read, hourly):
    text = hourly("Import (kWh),Export (kWh)", [f"{900 + hour},0.012" for hour in range(4)])
    assert watts(read(text), "grid_w") == [1000] * 3


def test_usage_that_runs_both_ways_is_a_net_flow(read, hourly):
    assert list(read(hourly("Usage (kWh)", [0.4, -1, 0.3, -2, 0.5, -0.7, 0.2, -1.5])).columns) == ["grid_w"]


def test_an_outage_of_one_phase_is_a_gap_and_not_zero(read, hourly):
    load = read(hourly("Load L1 (W),Load L2 (W)", ["100,200", "100,", "100,300", "100,250"])).measured[
        "load_w"
    ]
    assert np.isnan(load.values[1]) and load.values[2] == 400


def test_the_time_of_a_revision_is_not_the_rows(read):
    rows = hours("2024-05-14", lambda time, use: f"2024-05-15 07:40,{time.replace(' ', ',')},{use},kWh")
    load = read("REVISED,USAGE_DAY,USAGE_START,Usage,Kind\n" + rows).measured["load_w"]
    assert (iso(load.start_s), load.values[0]) == ("2024-05-13T22:00:00Z", 300)


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_numbered_hours_on_the_days_that_the_clocks_change(read, day, count):
    header = ",".join(["Date", *(f"H{hour}" for hour in range(1, 26))])
    after = (np.datetime64(day) + 1).astype(str)
    rows = [",".join([date, *map(str, range(100, 100 + n))]) for date, n in ((day, count), (after, 24))]
    load = read("\n".join([header, *rows]), "load_w=value,W").measured["load_w"]
    assert list(load.values) == [*range(100, 100 + count), *range(100, 124)]
    assert set(np.diff(load.edges_s)) == {3600}


def test_a_time_of_day_alone_needs_one_date(refusal):
    assert "no date" in refusal("Time,load_w\n00:00,100\n01:00,200\n")


def test_nem12_null_data_is_a_gap_and_a_short_day_is_refused(read, refusal):
    text = (CASES / "nem12.csv").read_text()
    assert np.isnan(read(text.replace("400,11,48,A", "400,11,12,N", 1)).measured["grid_w"].values[10])
    assert "line 2: a day of this series should have 48 values" in refusal(text.replace("0.3990,", "", 1))


def test_green_button_follows_its_links_to_direction_and_multiplier(read):
    def entry(content, **links):
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
        return f"<entry>{tags}<content>{content}</content></entry>"

    def block(values):
        return "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{1715666400 + 3600 * at}</start>"
            f"</timePeriod><value>{value}</value></IntervalReading>"
            for at, value in enumerate(values)
        )

    entries = []
    for flow, unit, power, values in [
        (19, 72, -3, [0, 700_000, 0]),
        (1, 72, 0, [400, 0, 300]),
        (1, 169, 0, [9]),
    ]:
        kind = f"<flowDirection>{flow}</flowDirection><uom>{unit}</uom>"
        kind += f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier>"
        name = f"{flow}-{unit}"
        entries.append(entry(f"<ReadingType>{kind}</ReadingType>", self=f"type/{name}"))
        entries.append(entry("<MeterReading/>", self=f"meter/{name}", related=f"type/{name}"))
        entries.insert(0, entry(f"<IntervalBlock>{block(values)}</IntervalBlock>", up=f"meter/{name}/blocks"))
    assert watts(read(f"<feed>{''.join(entries)}</feed>"), "grid_w") == [400, -700, 300]


def test_xml_entities_are_refused(refusal):
    assert "not XML that can be read" in refusal('<!DOCTYPE a [<!ENTITY b "c">]><feed>&b;</feed>')


def mangled(lines, chance):
    pieces = [b"", b",", b";", b'"', b"\n", b"-", b"0", b"99999999999", b"\xc2\xb2", b"time", b"24:00", b"<"]
    for _ in range(chance.randint(1, 4)):
        row = chance.randrange(min(len(lines), chance.choice([3, 200])))
        at = chance.randrange(len(lines[row]) + 1)
        changed = lines[row][:at] + chance.choice(pieces) + lines[row][at + chance.choice([0, 1, 5, 999]) :]
        lines[row] = chance.choice([changed, changed, changed, chance.choice(lines)])
    return b"".join(lines)


def mangle(seed, folder):
    chance = random.Random(seed)
    cases = sorted(path for path in CASES.iterdir() if path.suffix in (".csv", ".xml", ".xlsx"))
    case = cases[seed % len(cases)]
    if case.suffix == ".xlsx":
        with zipfile.ZipFile(case) as book, zipfile.ZipFile(folder / case.name, "w") as copy:
            for name in book.namelist():
                is_hit = "sheets/" in name or chance.random() < 0.1
                rows = book.read(name).replace(b"<row", b"\n<row").splitlines(keepends=True)
                copy.writestr(name, mangled(rows, chance) if is_hit else b"".join(rows))
    else:
        lines = case.read_bytes().splitlines(keepends=True)
        lines = lines if case.suffix == ".xml" else lines[: chance.choice([4, 30, 120])]
        (folder / case.name).write_bytes(mangled(lines, chance))
    try:
        files = read_data_files(folder / case.name, ZoneInfo("Europe/Berlin"))
    except UserError as error:
        assert "\n" not in str(error)
        return "refused"
    for series in (series for file in files for series in file.columns.values()):
        assert np.isfinite(series.values).all() and (np.diff(series.edges_s) > 0).all()
    return "read"


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_mangled_exports_are_read_or_refused_and_never_crash(tmp_path):
    assert {mangle(seed, tmp_path) for seed in range(300)} == {"read", "refused"}


def test_a_title_in_another_currency_is_not_taken_for_euros(refusal, hourly):
    assert "is in DKK/MWH" in refusal("Prices in DKK/MWh\n" + hourly("DK1", [700, 800]), "price_eur_mwh=DK1")


def test_the_unit_of_a_total_in_the_title_is_not_that_of_the_rows(refusal, hourly):
    assert "states no unit" in refusal("Annual use (kWh),3500\n\n" + hourly("Load", USE))


def test_a_clock_may_be_written_with_an_h_and_a_day_may_end_in_its_sum(read):
    rows = hours("2024-05-14", lambda time, use: f"{time.replace(' ', ',').replace(':', 'h')},{use}")
    file = read(f"Date,Heure,Load (kWh)\n{rows}2024-05-14,Tagessumme,8.4\n")
    assert watts(file, "load_w") == [1000 * use for use in USE]


def test_two_voltages_do_not_stop_the_rest(read, hourly):
    assert list(read(hourly("load_w,Voltage (V),Voltage (V)", ["300,52,53"] * 2)).columns) == ["load_w"]


def test_the_one_phase_of_a_known_export_is_the_whole_load(read, hourly):
    file = read(hourly("AC Consumption L1 (W),PV - DC-coupled (W)", ["300,0", "200,900"]))
    assert (watts(file, "load_w"), watts(file, "pv_w")) == ([300, 200], [0, 900])


def test_pvoutput_gives_pv_that_is_stamped_at_the_end(read, hourly):
    file = read(hourly("ENERGY_OUT,POWER_OUT,ENERGY_IN,POWER_IN", ["200,200,,", "900,700,,"]))
    assert (list(file.columns), watts(file, "pv_w")) == (["pv_w"], [200, 700])
    assert iso(file.measured["pv_w"].end_s) == "2024-01-01T01:00:00Z"


def test_a_flow_that_is_named_as_pv_stays_a_part_of_the_load(read, hourly):
    header = "Grid to consumers (W),Battery to consumers (W),PV to consumers (W),PV to grid (W)"
    file = read(hourly(header, ["300,100,0,0", "0,0,200,700"]), "pv_w=PV to consumers", "pv_w=PV to grid")
    assert (watts(file, "load_w"), watts(file, "pv_w")) == ([400, 200], [0, 900])


def test_no_unit_is_suggested_for_a_time_that_only_counts(refusal):
    assert "--column time=time,UNIT" in refusal("time,pv_w\n1,100\n2,200\n")
