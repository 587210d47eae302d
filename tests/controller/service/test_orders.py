from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.control.directive import Directive
from controller.moments import moment_s
from controller.mqtt.messages import Dropped
from controller.service.orders import Orders
from tests.support.owner import MIDNIGHT_S, Home, command
from tests.support.sites import site_config

BERLIN = ZoneInfo("Europe/Berlin")
CHEAP_AT_THREE = {
    "tariff.import_per_kwh": 0.30,
    "tariff.periods": [{"start": "03:00", "end": "05:00", "import_per_kwh": 0.28}],
}


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("18:00", "2024-10-26 18:00"),
        ("9:00", "2024-10-27 09:00"),  # over the end of summer time
        ("Tomorrow  12:00", "2024-10-27 12:00"),
        ("24:00", "2024-10-27 00:00"),
        ("1,5 h", "2024-10-26 13:30"),
        ("+90min", "2024-10-26 13:30"),
        ("2024-11-02", "2024-11-02 00:00"),
        ("2024-11-02T08:00Z", "2024-11-02 09:00"),
    ],
)
def test_times_are_on_the_sites_clock(typed, meant):
    assert moment_s(typed, at("2024-10-26 12:00"), BERLIN) == at(meant)


@pytest.mark.parametrize(
    ("order", "complaint"),
    [
        ({"mode": "hold", "until": "noon"}, "'noon' is no time"),
        ({"mode": "hold", "until": 5}, "until has passed"),
        ({"mode": "hold", "until": 1e300}, "7 days from now at the latest"),
        ({"battery_w": 100, "until": "2d"}, "1 day from now"),
        ({"goal_pct": 90}, "go together"),
        ({"goal_pct": 90, "by": "2d", "until": "1d"}, "not be before by"),
        ({"away": True}, "needs until"),
        ({"mode": "hold", "soc_pct": 50}, "needs mode charge"),
        ({"strategy": "lifetime", "until": "25:00"}, "is no time"),
    ],
)
def test_a_refused_order_changes_nothing(order, complaint):
    orders = Orders(site_config())
    with pytest.raises(Dropped, match=complaint):
        orders.obey(command(**order, reserve_pct=40))
    assert orders.report() == []


def test_a_line_break_in_a_key_does_not_reach_the_log():
    with pytest.raises(Dropped) as dropped:
        command(**{"x\nERROR \x1b[2J": 1})
    assert str(dropped.value).isprintable()


def test_a_hold_keeps_the_charge_stores_surplus_and_ends():
    home = Home(soc_pct=50)
    home.order(mode="hold", until="2h")
    assert home.live(1, load_w=1000) == pytest.approx(50)
    assert home.live(0.75, load_w=0, pv_w=1000) > 55
    assert home.live(1, load_w=2000) < 50
    assert home.loop.orders.report() == []


def test_charge_now_stops_at_its_level_and_keeps_it():
    home = Home(soc_pct=20)
    home.order(mode="charge", soc_pct=70, until="4h")
    assert home.live(0.25, load_w=500) > 30
    assert home.live(3, load_w=500) == pytest.approx(70, abs=0.1)


@pytest.mark.parametrize(("ignore_caps", "cap_w"), [(False, 3000), (True, float("inf"))])
def test_charge_now_keeps_the_peak_cap_unless_told(ignore_caps, cap_w):
    orders = Orders(site_config())
    orders.obey(command(mode="charge", ignore_caps=ignore_caps))
    assert orders.steer(Directive(quarter_import_cap_w=3000), 0).quarter_import_cap_w == cap_w


def test_a_goal_is_met_in_the_cheap_hours_across_a_restart_and_kept():
    first = Home(CHEAP_AT_THREE, soc_pct=5)
    first.order(goal_pct=90, by="07:00", until="12:00")
    assert first.loop.orders.report()[0]["text"] == "Be at 90 % by 07:00 and keep it until 12:00"
    home = first.restarted()
    assert home.live(2.75, load_w=300) < 20
    assert home.live(4, load_w=300) >= 89
    assert home.live(5, load_w=300) >= 89
    assert home.live(2, load_w=1000) < 80


def test_a_raised_reserve_charges_at_once_and_gives_way_to_the_standing_one():
    home = Home(soc_pct=30)
    home.order(reserve_pct=20)
    home.order(reserve_pct=90, until="3h")
    assert home.live(0.25, load_w=500) > 35
    home.live(3, load_w=500)
    assert [order["text"] for order in home.loop.orders.report()] == [
        "Keep a reserve of 20 % until it is cancelled"
    ]
    home.order(cancel="reserve")
    assert home.loop.limits.reserve_pct == 0


def test_all_but_manual_power_outlasts_a_restart():
    home = Home()
    home.order(away=True, strategy="day_phase", mode="pause", until="3d")
    kept = home.restarted().loop.orders.report()
    assert [(order["kind"], order["until"]) for order in kept] == [
        (kind, pytest.approx(MIDNIGHT_S + 3 * 86_400, abs=1000)) for kind in ("pause", "away", "strategy")
    ]
    home.order(cancel="all", battery_w=-1000)
    assert home.restarted().loop.orders.report() == []


@pytest.mark.parametrize(("order", "left"), [({"battery_w": -2000}, []), ({"mode": "pause"}, ["pause"])])
def test_a_power_cut_ends_manual_power_for_good_but_no_pause(order, left):
    home = Home()
    home.order(**order, duration_s=7200)
    home.live(0.25, load_w=500, grid_available=False)
    home.live(0.25, load_w=500)
    assert [order["kind"] for order in home.loop.orders.report()] == left


def test_manual_power_is_reported_within_the_batterys_range():
    orders = Orders(site_config())
    orders.obey(command(battery_w=-90_000))
    assert orders.manual_w == -5000
