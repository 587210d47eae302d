from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.localtime import iso

START_S = 1721557800  # 2024-07-21T10:30Z, which is 12:30 in Copenhagen


def table(stamps, header="time"):
    return "\n".join([f"{header};load_w", *(f"{stamp};{100 + row}" for row, stamp in enumerate(stamps))])


def local(times_s, pattern="%Y-%m-%d %H:%M", zone="Europe/Copenhagen"):
    return [datetime.fromtimestamp(time_s, ZoneInfo(zone)).strftime(pattern) for time_s in times_s]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S.000 +02:00", "%Y/%m/%d %H.%M",
        "%d.%m.%Y %H:%M", "%d.%m.%y, %H:%M Uhr", "%d-%m-%Y %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I:%M:%S %p", "%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%B %d, %Y %I:%M %p",
        "%d. juli %Y kl. %H.%M", "%a, %d %b %Y %H:%M:%S GMT+0200", "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S", "%Y%m%d:%H%M", "%Y-%m-%d %H:%M CEST",
    ],
)  # fmt: skip
def test_date_spellings(read, pattern):
    times_s = START_S + 1800 * np.arange(60)
    assert list(read(table(local(times_s, pattern))).columns["load_w"].edges_s[:-1]) == list(times_s)


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", [START_S, START_S + 1800]),
        ("time", [START_S * 10**3, (START_S + 1800) * 10**3]),
        ("_time", [START_S * 10**9, (START_S + 1800) * 10**9]),
        ("time", ["45494,520833333", "45494,541666667"]),
        ("Time (UTC)", ["2024-07-21 10:30", "2024-07-21 11:00"]),
        ("Time zone: UTC\ntime", ["2024-07-21 10:30", "2024-07-21 11:00"]),
        ("Zeit (UTC+1)", ["2024-07-21 11:30", "2024-07-21 12:00"]),
        ("Datum;Uhrzeit", ["21.07.2024;12:30", "21.07.2024;13:00"]),
        ("Date;Time", ["21 Jul 2024;12:30 PM", "21 Jul 2024;1:00 PM"]),
        ("Year;Month;Day;Hour;Minute", ["2024;7;21;12;30", "2024;7;21;13;0"]),
        ("Date;Time", ["45494;12:30", "45494;13:00"]),
        ("Datum;von;bis", ["21.07.2024;12:30;13:00", "21.07.2024;13:00;13:30"]),
        ("Interval end", ["2024-07-21 13:00", "2024-07-21 13:30"]),
        ("start;end", ["2024-07-21 12:30;2024-07-21 12:59", "2024-07-21 13:00;2024-07-21 13:29"]),
        ("Period", ["2024-07-21T10:30Z/2024-07-21T11:00Z", "2024-07-21T11:00Z/2024-07-21T11:30Z"]),
    ],
)
def test_epochs_zones_and_several_time_columns(read, header, stamps):
    assert list(read(table(stamps, header)).columns["load_w"].edges_s - START_S) == [0, 1800, 3600]


def test_the_end_of_an_interval_is_not_taken_for_an_offset(read):
    stamps = [f"2024-07-21 {hour}:30-{hour + 1}:30" for hour in range(12, 16)]
    assert list(read(table(stamps)).columns["load_w"].edges_s - START_S) == [0, 3600, 7200, 10800, 14400]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("header", "date"), [("Date;Hour", "2024-07-21"), ("year;month;day;hour", "2024;7;21")]
)
def test_numbered_hours(read, refusal, header, date, first):
    stamps = [f"{date};{hour}" for hour in range(first, first + 24)]
    load = read(table(stamps, header)).columns["load_w"]
    assert (iso(load.start_s), iso(load.end_s)) == ("2024-07-20T22:00:00Z", "2024-07-21T22:00:00Z")
    assert "count from 0 or from 1" in refusal(table(stamps[1:-1], header))


@pytest.mark.parametrize("change_s", [1711846800, 1729990800])
@pytest.mark.parametrize("by_old_clock", [False, True])
def test_ends_across_a_clock_change(read, change_s, by_old_clock):
    ends_s = change_s + 900 * np.arange(-12, 12)
    stamps = local(ends_s)
    if by_old_clock:
        stamps[12] = stamps[12][:-5] + {"02:00": "03:00", "03:00": "02:00"}[stamps[12][-5:]]
    load = read(table(stamps, "Interval end")).measured["load_w"]
    assert (list(load.edges_s[1:]), list(load.values)) == (list(ends_s), list(range(100, 124)))


def test_24_00_ends_the_day(read):
    load = read(table(["21.07.2024 23:00", "21.07.2024 24:00"]), "time=,end,UTC").columns["load_w"]
    assert (iso(load.start_s), iso(load.end_s)) == ("2024-07-21T22:00:00Z", "2024-07-22T00:00:00Z")


def test_day_and_month_are_asked_about_unless_the_rows_tell(read, refusal):
    one_day = table(["01/02/2024 10:00", "01/02/2024 11:00"])
    assert "line 2: '01/02/2024 10:00' may be day/month/year or month/day/year" in refusal(one_day)
    assert iso(read(one_day, "time=,mdy").columns["load_w"].start_s) == "2024-01-02T09:00:00Z"
    assert "may be" in refusal(table([f"01/0{month}/2024" for month in range(1, 8)]))
    times_s = 1706742000 + 3600 * np.arange(72)
    for pattern in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert read(table(local(times_s, pattern))).columns["load_w"].start_s == times_s[0]


@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("zone", "change_s"),
    [
        ("Europe/Copenhagen", 1711846800),
        ("Europe/Copenhagen", 1729990800),
        ("Australia/Sydney", 1712419200),
        ("Australia/Sydney", 1728144000),
    ],
)
def test_local_time_across_a_clock_change(read, zone, change_s, direction, step_s):
    times_s = change_s + step_s * np.arange(-20, 20)
    load = read(table(local(times_s[::direction], zone=zone)), f"time=,{zone}").measured["load_w"]
    assert list(load.edges_s[:-1]) == list(times_s)
    assert list(load.values[::direction]) == list(range(100, 140))


def test_a_time_that_the_clocks_skipped_points_to_the_zone(read, refusal):
    in_utc = table([f"2024-03-31 0{hour}:00" for hour in range(5)])
    assert "line 4: the clocks in Europe/Copenhagen skipped '2024-03-31 02:00'" in refusal(in_utc)
    assert read(in_utc, "time=,UTC").columns["load_w"].start_s == 1711843200


def test_a_count_from_zero_needs_its_unit(read, refusal):
    assert "--column time=time,UNIT" in refusal(table([0, 1, 2]))
    assert read(table([0, 1, 2]), "time=time,h").step_s == 3600
    assert read(table([0, 1, 2], "Test Time (s)")).step_s == 1


def test_the_later_of_two_rows_can_be_kept(read):
    text = table([START_S, START_S + 60, START_S + 60, START_S + 120])
    assert list(read(text, "time=,last").columns["load_w"].values) == [100, 102, 103]


@pytest.mark.parametrize(
    ("header", "stamp", "utc_hour"),
    [
        ("Time,Time zone", "2024-07-21 0{}:00,UTC", 3),
        ("Time,Zeitzone", "2024-07-21 0{}:00,Europe/Lisbon", 2),
        ("Time,Time zone", "2024-07-21 0{}:00,UTC+01:00", 1),  # often the zone's winter name
        ("Time", "2024-07-21 0{}:00 PDT", 10),
        ("Time", "2024-07-21 0{}:00 DST", 1),
    ],
)
def test_a_zone_beside_each_time(read, header, stamp, utc_hour):
    load = read(f"{header},load_w\n{stamp.format(3)},100\n{stamp.format(4)},200\n").columns["load_w"]
    assert load.start_s == 1721520000 + 3600 * utc_hour


@pytest.mark.parametrize(("days", "count"), [(("03-30", "03-31"), 23), (("10-26", "10-27"), 25)])
def test_hours_that_are_counted_but_written_like_a_clock(read, days, count):
    rows = [
        f"2024-{day},{hour + 1:02}:00,{100 + hour}"
        for day, hours in zip(days, (24, count), strict=True)
        for hour in range(hours)
    ]
    load = read("\n".join(["Fecha,Hora,Consumo (W)", *rows])).measured["load_w"]
    assert list(load.values) == [*range(100, 124), *range(100, 100 + count)]
    assert load.end_s - load.start_s == 3600 * (24 + count)
