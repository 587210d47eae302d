import json

import pytest

from controller.errors import UserError
from tests.support.device_rig import Bus, BusLink, twin_site
from twin.hardware.faces import kind_of, open_face
from twin.hardware.plain_mqtt import BATTERY_STATE, METER_STATE, PROFILE, SET, PlainMqttFace


class Rig:
    def __init__(self, folder, changes=None):
        self.bus, self.site = Bus(), twin_site(folder, [(600, 0)] * 10, changes)
        link = BusLink(self.bus)
        self.face = PlainMqttFace(self.site, link)
        link.connect()

    def run(self, seconds, payload=None):
        if payload is not None:
            self.bus.publish(SET, payload)
        for _ in range(5 * seconds):
            self.bus.deliver()
            self.face.steer()
            self.site.step()
        return self.site.state.battery_w

    def reports(self, topic):
        return [json.loads(payload) for name, payload in self.bus.log if name == topic]


def test_it_holds_a_power_until_it_is_told_auto(tmp_path):
    rig = Rig(tmp_path)
    assert [rig.run(2), rig.run(300, "-2000"), rig.run(1, "nan"), rig.run(1, "x")] == [
        600,
        -2000,
        -2000,
        -2000,
    ]
    assert rig.reports(BATTERY_STATE)[-1]["charge_power"] == 2000
    assert rig.reports(METER_STATE)[-1]["power"] == 2600
    assert rig.run(1, "auto") == 600


def test_it_can_report_rarely(tmp_path):
    rig = Rig(tmp_path, {"twin.device.report_every_s": 90})
    rig.run(10)
    assert rig.run(180, "-2000") == -2000
    assert [report["charge_power"] for report in rig.reports(BATTERY_STATE)] == [0, 2000, 2000]


def test_the_face_is_found_from_the_kind_and_the_profile(tmp_path):
    def face_of(profile):
        site = twin_site(tmp_path, [(600, 0)] * 2, {"device": {"kind": "mqtt", "profiles": [profile]}})
        return open_face(kind_of(site.config), site)

    assert isinstance(face_of(str(PROFILE)), PlainMqttFace)
    with pytest.raises(UserError, match=r"plain_mqtt\.toml"):
        face_of("deye")
