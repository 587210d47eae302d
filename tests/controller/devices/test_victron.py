import json
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.devices.device import Role
from controller.mqtt.messages import Command
from tests.support.device_rig import Bus, Gx, Rig, twin_site
from twin.hardware.venus import (
    BATTERY_LIFE,
    DC_FEED_IN,
    DYNAMIC_ESS,
    ESS_MODE,
    MAX_CHARGE,
    MAX_DISCHARGE,
    OVERRIDE,
    PORTAL_ID,
)
from twin.hardware.venus_values import readings

VICTRON = {"device.kind": "victron"}
N, W = f"N/{PORTAL_ID}/", f"W/{PORTAL_ID}/"
NULL = '{"value": null}'
REAL_PARTS = {"twin.meter": {"lag_s": 2}, "twin.inverter": {}}


@pytest.fixture
def plug(tmp_path):
    def plugged(rows=((600, 0),) * 5, twin=None, **options):
        bus = Bus()
        gx = Gx(bus, twin_site(tmp_path, rows, twin))
        rig = Rig(VICTRON, bus, **options)
        rig.hardware = gx.step
        return rig, gx

    return plugged


def test_the_gx_is_found_and_read(plug):
    rig, _ = plug([(600, 2600)] * 2)
    snapshot = rig.run(20).snapshots[-1]
    expected = {"battery_w": -2000, "grid_w": 0, "pv_w": 2600, "current_a": -39.1}
    expected |= {"max_charge_w": 5000, "soc_pct": 50.1}
    assert snapshot.model_dump(include=set(expected)) == pytest.approx(expected, abs=0.1, rel=0.001)
    assert snapshot.is_metered


def test_a_leftover_override_is_cleared_first_and_flash_is_never_written(plug):
    rig, gx = plug()
    gx.face.writable[OVERRIDE] = 5000
    rig.order(-1500)
    rig.run(30)
    assert rig.bus.sent(W)[0] == NULL
    assert gx.battery_w[-1] == pytest.approx(-1500, abs=2)
    assert gx.face.flash_writes == 0


def test_an_idle_site_stays_fresh_past_the_keep_alive(plug):
    rig, _ = plug([(0, 0)] * 4)
    rig.run(200)
    assert rig.losses == []
    assert len(rig.bus.sent(N + "full_publish_completed")) == 1


def test_following_the_load_is_a_steady_target_despite_a_lagging_meter(plug):
    rig, gx = plug([(300, 0), (3300, 0), (300, 2000)], REAL_PARTS)
    rig.run(175)
    targets_w = [json.loads(payload)["value"] for payload in rig.bus.sent(W + OVERRIDE)[1:]]
    assert max(map(abs, targets_w)) <= 30
    assert [gx.battery_w[step] for step in (290, 590, 870)] == pytest.approx([300, 3300, -1700], abs=30)


@pytest.mark.parametrize(("meter_lag_s", "bms_lag_s"), [(2, 0), (0, 3)])
def test_a_hold_settles_after_a_load_step_whichever_reading_lags(plug, monkeypatch, meter_lag_s, bms_lag_s):
    path, late = "system/0/Dc/Battery/Power", deque(maxlen=bms_lag_s + 1)

    def with_a_slow_bms(site):
        values = readings(site)
        late.append(values[path])
        return values | {path: late[0]}

    monkeypatch.setattr("twin.hardware.venus.readings", with_a_slow_bms)
    rig, gx = plug([(300, 0), (3300, 0)], REAL_PARTS | {"twin.meter": {"lag_s": meter_lag_s}})
    rig.order(0)
    rig.run(115)
    assert min(gx.battery_w[300:]) > -300  # a tenth of the step
    assert max(gx.battery_w[400:]) < 100


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [(DYNAMIC_ESS, 1, "Dynamic ESS"), (ESS_MODE, 3, "external control"), (BATTERY_LIFE, 9, "keep batteries")],
)
def test_a_setting_that_defeats_the_override_is_named(plug, path, value, reason):
    rig, gx = plug()
    rig.run(10).bus.publish(W + path, {"value": value})
    assert reason in rig.run(2).losses[0]
    assert gx.face.writable[OVERRIDE] is None


def test_a_gx_that_was_away_is_handed_back_and_then_commanded_again(plug):
    rig, gx = plug()
    rig.order(-1500)
    rig.run(10)
    gx.link.disconnect()
    assert rig.run(90).losses
    gx.link.connect()
    rig.bus.log.clear()
    assert rig.run(10).bus.sent(W)[0] == NULL
    assert gx.face.writable[OVERRIDE] == pytest.approx(2100, abs=2)


@pytest.mark.parametrize(
    ("path", "payload", "reason"),
    [
        ("system/0/Ac/Grid/L2/Power", NULL, "grid_w"),
        ("battery/512/Info/MaxDischargeCurrent", b"", "max_discharge_w"),
        ("system/0/ActiveBmsInstance", NULL, "max_charge_w"),
        ("system/0/Ac/ActiveIn/Source", '{"value": 240}', None),
    ],
)
def test_a_lost_phase_bms_or_grid_clears_the_override(plug, path, payload, reason):
    rig, gx = plug()
    rig.order(0)
    rig.run(20).bus.publish(N + path, payload)
    rig.run(1)
    assert gx.face.writable[OVERRIDE] is None
    assert reason in rig.loop.machine.reason if reason else rig.snapshots[-1].grid_available is False


def test_only_the_active_bms_limits_the_battery(plug):
    rig, gx = plug()
    rig.run(5).bus.publish(N + "battery/1/Info/MaxDischargeCurrent", {"value": 0})
    assert rig.run(5).snapshots[-1].max_discharge_w > 4900
    rig.bus.publish(N + "battery/512/Info/MaxDischargeCurrent", {"value": 0})
    rig.run(6)
    assert gx.battery_w[-1] == pytest.approx(0, abs=2)


def test_another_writer_is_given_way_until_it_stops(plug):
    rig, gx = plug()
    rig.run(5)
    for _ in range(6):
        rig.bus.publish(W + OVERRIDE, {"value": 777})
        rig.run(5)
    assert "another controller" in rig.losses[0]
    assert gx.face.writable[OVERRIDE] == 777
    rig.run(65)
    assert gx.face.writable[OVERRIDE] == 0


def test_two_gx_devices_need_a_choice(plug):
    rig, _ = plug()
    rig.bus.publish("N/other/system/0/Serial", {"value": "other"})
    assert "set device.portal_id" in rig.run(10).losses[0]
    assert rig.bus.sent("W/") == []


def test_a_dry_run_reads_but_never_writes(plug):
    rig, _ = plug(role=Role.DRY_RUN)
    rig.order(-1500)
    assert rig.run(20).snapshots
    assert {topic[0] for topic, _ in rig.bus.log} == {"N", "R"}


def recording(path):
    """A D-Bus recording's values as they stand at its end."""
    rows = [line.split("\t") for line in path.read_text(errors="replace").splitlines() if "\t" in line]
    rows = [row[1:] if row[0].isdigit() else row for row in rows]
    return {row[0]: None if row[1] == "ARRAY" else float(row[2]) for row in rows if row[1] != "STRING"}


def test_victrons_recordings_give_their_own_totals(shared):
    """They have no system service, so this test files their values under it, as the GX does."""
    names = ("grid", "battery", "pvinverter")
    grid, battery, pv = (recording(shared / f"data/captures/victron/dbus_{name}.tsv") for name in names)
    values = {"Ac/Grid/NumberOfPhases": 3, "Dc/Battery/Soc": battery["/Soc"], "ActiveBmsInstance": None}
    values |= {f"Dc/Battery/{name}": battery[f"/Dc/0/{name}"] for name in ("Power", "Voltage", "Current")}
    for phase in ("L1", "L2", "L3"):
        values[f"Ac/Grid/{phase}/Power"] = grid[f"/Ac/{phase}/Power"]
        values[f"Ac/PvOnGrid/{phase}/Power"] = pv[f"/Ac/{phase}/Power"]
    rig = Rig(
        VICTRON | {"device.portal_id": "demo", "device.monitor": True},
        role=Role.MONITOR,
        answer=lambda _: None,
    )
    topics = {f"N/demo/system/0/{path}": {"value": value} for path, value in values.items()}
    (snapshot,) = rig.run(1).feed(topics | {"N/demo/full_publish_completed": {"value": 0}}).snapshots
    assert snapshot.grid_w == pytest.approx(grid["/Ac/Power"], rel=0.01)
    assert snapshot.pv_w == pytest.approx(pv["/Ac/Power"], rel=0.01)
    assert snapshot.battery_w == -battery["/Dc/0/Power"] < 0 < battery["/Dc/0/Current"]


def test_no_payload_breaks_either_side(plug):
    rig, _ = plug([(600, 0)] * 30, answer=lambda _: 0.0)
    paths = [
        "heartbeat",
        OVERRIDE,
        ESS_MODE,
        "system/0/ActiveBmsInstance",
        "system/0/Dc/Battery/Voltage",
        "keepalive",
    ]
    values = (
        st.none()
        | st.floats()
        | st.integers()
        | st.text(max_size=3)
        | st.lists(st.dictionaries(st.text(), st.none()), max_size=1)
    )
    documents = st.dictionaries(st.sampled_from(["value", "keepalive-options"]), values).map(json.dumps)

    @given(st.sampled_from("NRW"), st.sampled_from(paths), st.binary(max_size=20) | documents)
    def survives(kind, path, payload):
        rig.feed({f"{kind}/{PORTAL_ID}/{path}": payload})

    survives()
    rig.feed({W + ESS_MODE: {"value": 1}}).link.connect()
    assert rig.run(70).device.problem() == ""


def test_a_cold_battery_gets_a_limit_that_the_gx_enforces(plug, monkeypatch):
    def cold(site):
        return readings(site) | {"system/0/Dc/Battery/Temperature": -5.0}

    monkeypatch.setattr("twin.hardware.venus.readings", cold)
    rig, gx = plug([(3000, 0), (300, 3800), (3000, 0), (300, 3800)], REAL_PARTS)
    rig.run(235)
    assert -sum(min(battery_w, 0) for battery_w in gx.battery_w) * 0.2 / 3600 < 0.5  # Wh
    assert max(gx.battery_w) > 2900


def test_nothing_is_sold_while_feed_in_is_off(plug):
    rig, gx = plug(twin={"twin.device.max_export_kw": 0})
    rig.order(3100)
    rig.run(30)
    assert min(json.loads(payload)["value"] or 0 for payload in rig.bus.sent(W + OVERRIDE)) >= 0
    assert (rig.snapshots[-1].max_export_w, gx.battery_w[-1]) == (0, pytest.approx(600, abs=2))


def test_battery_life_is_a_floor_for_control_and_plan(plug):
    rig, _ = plug(twin={"twin.device.min_soc_pct": 80})
    rig.run(200)
    assert (rig.snapshots[-1].min_soc_pct, rig.loop.last_tick.setpoint.max_battery_w) == (80, 0)
    assert rig.device.warnings() == []


def test_curtailing_that_the_gx_cannot_do_is_reported_and_not_planned(tmp_path):
    rig = Rig(VICTRON | {"grid.curtailable": True})
    assert "grid.curtailable" in rig.device.warnings()[0]
    assert not rig.loop.limits.can_curtail


def without(gx, monkeypatch, path):
    """A GX that does not have this path."""
    publish = gx.link.publish
    monkeypatch.setattr(
        gx.link, "publish", lambda topic, *a, **k: topic == N + path or publish(topic, *a, **k)
    )


def test_the_discharge_limit_is_released_as_victrons_own_code_does(plug):
    rig, _ = plug()
    rig.run(10).loop.on_command(Command(mode="pause"))
    sent = rig.run(3).bus.sent(W + MAX_DISCHARGE)
    assert sent[-1] == '{"value": -1}'
    assert rig.run(20).bus.sent(W + MAX_DISCHARGE) == sent


def test_a_gx_with_only_the_discharge_limit_still_enforces_a_hold(plug, monkeypatch):
    rig, gx = plug([(600, 0), (3600, 0)], REAL_PARTS)
    without(gx, monkeypatch, MAX_CHARGE)
    rig.loop.on_command(Command(mode="hold"))
    rig.run(80)
    assert max(gx.battery_w[200:]) < 50
    assert rig.bus.sent(W + MAX_CHARGE) == []


def test_one_feed_in_switch_is_enough_where_the_gx_shows_no_other(plug, monkeypatch):
    rig, gx = plug(twin={"twin.device.max_export_kw": 0})
    without(gx, monkeypatch, DC_FEED_IN)
    assert rig.run(10).snapshots[-1].max_export_w == 0
