import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config.loading import load_config
from controller.devices.device import DeviceEvents, Role
from controller.devices.hardware import Hardware
from controller.devices.profiles import read_profile, shipped_profiles, transport_of
from controller.errors import UserError
from controller.mqtt.link import Link
from tests.support.device_rig import STEADY, Bus, Rig, mapped, profiles
from tests.support.sites import ROOT, site_config


def watching(changes, **options):
    return Rig(changes, answer=lambda _: None, **options)


BATMON = {"bms/soc/soc_percent": "61.5", "bms/soc/power": "800", "bms/temperatures/1": "19"}
CHARGING = {"soc_pct": 61.5, "battery_w": -800, "grid_w": -412}
GATEWAYS = [
    (
        profiles("sunsynk", sunsynk_prefix="ss"),
        {"SS/ss/battery_soc": 61.5, "SS/ss/battery_power": -800, "SS/ss/grid_ct_power": -412}
        | {"SS/ss/pv1_power": 900, "SS/ss/pv2_power": 700, "SS/ss/battery_temperature": 19},
        CHARGING | {"pv_w": 1600},
    ),
    (
        profiles("deye"),
        {"deye/battery/soc": 61.5, "deye/battery/power": -800, "deye/ac/total_power": -412}
        | {"deye/dc/pv1/power": 1600, "deye/battery/temperature": 19},
        CHARGING | {"pv_w": 1600},
    ),
    (
        profiles("solarassistant"),
        {
            "solar_assistant/total/battery_state_of_charge/state": 61.5,
            "solar_assistant/total/battery_power/state": 800,
            "solar_assistant/inverter_1/grid_power/state": -412,
            "solar_assistant/inverter_1/load_power/state": 388,
        },
        CHARGING | {"load_w": None},
    ),
    (
        profiles("sunsynk", sunsynk_prefix="hv", sunsynk_battery="battery_1"),
        {"SS/hv/battery_1_soc": 61.5, "SS/hv/battery_1_power": -500, "SS/hv/battery_2_power": -300}
        | {"SS/hv/grid_ct_power": -412, "SS/hv/pv1_power": 900, "SS/hv/pv4_power": 700},
        CHARGING | {"pv_w": 1600},
    ),
    (
        profiles("deye", deye_battery="battery/1"),
        {"deye/battery/1/soc": 61.5, "deye/battery/1/power": -500, "deye/battery/2/power": -300}
        | {"deye/ac/total_power": -412},
        CHARGING,
    ),
    (
        profiles("solarassistant"),
        {"solar_assistant/total/battery_state_of_charge/state": 61.5}
        | {"solar_assistant/total/battery_power/state": 800}
        | {f"solar_assistant/inverter_{n}/grid_power/state": -206 for n in (1, 2)}
        | {f"solar_assistant/inverter_{n}/pv_power/state": 800 for n in (1, 2)},
        CHARGING | {"pv_w": 1600},
    ),
    (
        profiles("batmon", "tasmota", batmon_name="bms", tasmota_topic="meter"),
        BATMON | {"tele/meter/SENSOR": {"Time": "2026-06-01T12:00:00", "SML": {"Power_curr": -412}}},
        CHARGING | {"temp_c": 19},
    ),
    (
        profiles("zendure", "dsmr", zendure_serial="Z1"),
        {"Zendure/sensor/Z1/electricLevel": 61.5, "Zendure/sensor/Z1/outputHomePower": 0}
        | {"Zendure/sensor/Z1/gridInputPower": 800, "dsmr/reading/electricity_currently_delivered": "0.000"}
        | {"dsmr/reading/electricity_currently_returned": "0.412"},
        CHARGING,
    ),
]


@pytest.mark.parametrize(("changes", "topics", "expected"), GATEWAYS)
def test_shipped_profiles_give_cellwards_signs_and_units(changes, topics, expected):
    (snapshot,) = watching(changes).feed(topics).snapshots
    assert snapshot.model_dump(include=set(expected)) == pytest.approx(expected)


def test_every_shipped_profile_has_a_case():
    tested = {name for changes, _, _ in GATEWAYS for name in changes["device.profiles"]}
    assert tested | {"shelly_pro_3em"} | {"evcc"} >= {
        name for name in shipped_profiles() if transport_of(read_profile(name)) == "mqtt"
    }


def test_the_shelly_capture_as_a_total_and_as_a_sum_of_phases(shared):
    capture = (shared / "data/captures/gateways/shelly_pro3em_em0.json").read_bytes()
    changes = profiles("batmon", "shelly_pro_3em", batmon_name="bms", shelly_prefix="em")
    topics = BATMON | {"em/status/em:0": capture}
    assert watching(changes).feed(topics).snapshots[0].grid_w == 2413.825
    phases = {"sum": [{"path": f"{phase}_act_power"} for phase in "abc"], "invert": True}
    rig = watching(changes | {"device.signals.grid_w": phases}).feed(topics)
    assert rig.snapshots[0].grid_w == pytest.approx(-2413.8)


def test_a_users_profile_is_found_beside_the_configuration(tmp_path):
    (tmp_path / "meter.toml").write_text('[signals.grid_w]\ntopic = "mine"\npath = "phases.1.w"')
    (tmp_path / "site.toml").write_text(
        "battery = {capacity_kwh = 5, max_charge_kw = 2, max_discharge_kw = 2}\n"
        'device = {kind = "mqtt", profiles = ["deye", "meter.toml"]}'
    )
    device = load_config(tmp_path / "site.toml").device
    rig = watching(profiles(*device.profiles)).feed({"mine": {"phases": [{"w": 1}, {"w": 77}]}})
    assert rig.value("grid_w") == 77


def test_the_profile_in_the_docs_works(tmp_path):
    blocks = (ROOT / "docs/devices.md").read_text().split("```")
    (tmp_path / "inverter.toml").write_text(
        next(b for b in blocks if "My inverter" in b).removeprefix("toml")
    )
    changes = profiles(str(tmp_path / "inverter.toml")) | {"device.signals.grid_w.topic": "grid"}
    state = {"battery": {"soc": 40}, "discharge_kw": 0, "charge_kw": 1.5}
    rig = Rig(changes, answer=lambda snapshot: snapshot.net_load_w).feed(
        {"inverter/state": state, "grid": 100}
    )
    assert rig.bus.sent("inverter/set") == ['{"mode": "auto"}', '{"mode": "manual", "watts": -1400}']


def test_a_device_without_commands_is_a_monitor():
    config = site_config(profiles("deye"))
    assert Hardware(config, Link(config.mqtt), DeviceEvents(print, print, print), False).role is Role.MONITOR


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (profiles("deey"), "did you mean 'deye'"),
        (profiles("dsmr"), "nothing gives soc_pct or battery_w"),
        (profiles("zendure", "dsmr"), "zendure_serial is missing"),
        (profiles("deye", deye_prefx="a"), "nothing uses 'deye_prefx'"),
        (profiles("deye", deye_prefix="a/#"), "cannot be used as a topic"),
        (profiles("absent.toml"), "cannot read"),
        (mapped({"pv_w": {"path": "a"}}), "pv_w needs a topic"),
        (mapped({"pv_w": {"topic": "$what"}}), r"unknown \$what"),
        (mapped({"pv_w": {"topic": "a$"}}), "a lone"),
        (mapped({"max_charge_a": {"topic": "a"}}), "nothing gives voltage_v"),
        (mapped({"soc": {"topic": "a"}}), "soc_pct"),
        (mapped(commands={"setpoint": [{"topic": "a", "payload": "1"}]}), "hand_back"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(UserError, match=message):
        watching(changes)


def test_each_signal_has_its_own_maximum_age():
    rig = watching(mapped({"soc_pct": {"topic": "soc", "max_age_s": 300}})).feed(STEADY)
    rig.feed({"grid": 200, "battery": 0}, 60)
    assert not rig.losses
    rig.feed({"battery": 0}, 11)
    assert rig.losses[0] == "grid_w from grid: older than 10 s"


def test_a_sum_is_as_old_as_its_oldest_term():
    rig = watching(mapped({"grid_w": {"sum": [{"topic": "grid"}, {"topic": "l2"}]}}))
    assert rig.feed(STEADY | {"l2": 50}).snapshots[-1].grid_w == 250
    assert "grid_w" in rig.feed(STEADY, 11).losses[0]


@pytest.mark.parametrize(("heartbeat", "is_used"), [({}, False), ({"heartbeat": "alive"}, True)])
def test_a_retained_value_counts_only_under_a_live_heartbeat(heartbeat, is_used):
    bus = Bus()
    bus.retained |= {"soc": b"50", "alive": b"1"}
    rig = watching(mapped({"soc_pct": {"topic": "soc", **heartbeat}}), bus=bus)
    powers = {"grid": 200, "battery": 0}
    assert not rig.feed(powers, 6).snapshots
    assert "retained" in rig.losses[-1]
    assert len(rig.feed(powers | {"alive": 1}, 60).snapshots) == 60 * is_used
    assert "soc_pct" in rig.feed(powers, 11).device.problem()


def test_a_heartbeat_does_not_vouch_for_a_value_that_was_withdrawn():
    rig = watching(mapped({"grid_w": {"topic": "grid", "heartbeat": "soc"}})).feed(STEADY)
    rig.feed({"grid": "null"}).feed({"soc": 50, "battery": 0}, 11)
    assert rig.losses[0] == "grid_w from grid: not a number"


def test_a_source_that_goes_offline_is_dropped_at_once():
    rig = watching(mapped({"grid_w": {"topic": "grid", "availability": "lwt"}})).feed(STEADY)
    assert "offline" in rig.feed({"lwt": "Offline"}).losses[0]


@pytest.mark.parametrize(
    ("topic", "glitch"),
    [("soc", 255), ("grid", 65535), ("battery", -32768), ("grid", "nan")],
)
def test_a_single_glitch_never_reaches_the_loop_even_if_delivered_twice(topic, glitch):
    rig = watching(mapped()).feed(STEADY, 2)
    rig.bus.publish(topic, glitch)
    rig.feed(STEADY | {topic: glitch}).feed(STEADY, 2)
    assert [(s.soc_pct, s.grid_w, s.battery_w) for s in rig.snapshots] == [(50, 200, 0)] * 5


def test_a_load_step_is_believed_at_once_and_a_value_out_of_range_never():
    rig = watching(mapped()).feed(STEADY).feed(STEADY | {"soc": 0, "grid": 11000}, 2)
    assert [(s.soc_pct, s.grid_w) for s in rig.snapshots] == [(50, 200), (0, 11000), (0, 11000)]
    assert "outside" in rig.feed(STEADY | {"grid": 65535}, 12).losses[0]


def test_current_limits_become_power_and_must_stay_fresh():
    commands = {key: [{"topic": "set", "payload": "0"}] for key in ("setpoint", "hand_back")}
    rig = watching(mapped({"max_charge_a": {"topic": "ccl"}, "voltage_v": {"topic": "v"}}, commands=commands))
    rig.feed(STEADY | {"ccl": 40, "v": 50}).feed(STEADY | {"ccl": 0, "v": 50})
    assert [snapshot.max_charge_w for snapshot in rig.snapshots] == [2000, 0]
    lost = rig.feed(STEADY | {"v": 50}, 11).snapshots[-1]
    assert lost.max_charge_w is None
    assert "max_charge_w" in lost.model_fields_set


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["a", "0"]), inner),
    max_leaves=4,
)
NASTY = [b"[" * 60_000, b"9" * 5000, b"9" * 400, b"1e999", b"x" * 70_000, b"\xff\xfe\x00", b""]


def test_no_payload_breaks_the_mapping():
    signals = {
        "grid_w": {"topic": "grid", "path": "a.0"},
        "grid_available": {"topic": "x", "availability": "x"},
    }
    signals |= {
        name: {"topic": "x", "scale": 1e9} for name in ("temp_c", "voltage_v", "max_charge_a", "pv_w")
    }
    rig = watching(mapped(signals), role=Role.MONITOR)

    @given(st.binary(max_size=30) | JSON.map(json.dumps) | st.sampled_from(NASTY))
    def survives(payload):
        rig.feed(dict.fromkeys(("soc", "grid", "battery", "x"), payload))
        rig.feed(STEADY | {"grid": {"a": [200]}}, 2)
        assert (rig.snapshots[-1].soc_pct, rig.snapshots[-1].grid_w) == (50, 200)

    survives()
