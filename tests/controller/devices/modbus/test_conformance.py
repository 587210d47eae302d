"""Every Modbus make through the conformance suite. The three most different are part of the quick tests."""

import math
from functools import partial

import pytest

from tests.support.conformance import Case, Conformance
from tests.support.makes import make_changes
from tests.support.virtual_time import now_s
from twin.hardware.makes.face import MAKES, ModbusFace

QUICK = ("goodwe", "sma", "solax")
TIMERS_S = {
    "fox": 60,
    "huawei": 1200,
    "kostal": 60,
    "sma": 300,
    "solaredge": 1200,
    "solax": 60,
    "solis": 300,
    "sungrow": 60,
}
CHARGE_W = {"growatt": -5000, "deye_3p_hv": -1843}  # its own rate, and whole amperes
DEYE = {"charge_current": 141, "discharge_current": 137, "grid_current": 23, "soc_3": 4, "source_2": 4}
OWNERS_SETTINGS = {
    "deye": DEYE,
    "fox": {"charge_current": 211, "discharge_current": 223},
    "goodwe": {"power": 1234},
    "growatt": {"start": 0x021E, "ac_charging": 1},
    "huawei": {"charge_power": 1234, "minutes": 77, "ends_by": 1},
    "marstek": {"charge_power": 1234, "work_mode": 2},
    "sigenergy": {"discharge_limit": 7654},
    "solaredge": {"discharge_limit": 7654.5, "timeout": 777, "ac_charging": 2},
    "solis": {"charge_current": 1234, "discharge_current": 1357},
    "sungrow": {"charge_limit": 777, "discharge_limit": 654, "power": 1234},
}


def open_face(name, site):
    face = ModbusFace(site, now_s)
    if face.make.map:
        face.make.settings |= OWNERS_SETTINGS.get(name.split("_")[0], {})
    return face


def stored(face):
    return {name: face.make.settings[name] for name, setting in face.make.map.items() if setting.is_flash}


class TestModbus(Conformance):
    @pytest.fixture(
        params=[pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in MAKES]
    )
    def case(self, request):
        name = request.param
        return Case(
            partial(make_changes, name),
            partial(open_face, name),
            stored,
            TIMERS_S.get(name, math.inf),
            is_commanded=name != "growatt_tlxh",
            discharges=not name.startswith(("deye", "growatt")),
            shows_power_cut=name.startswith(("deye", "goodwe", "huawei", "sigenergy", "solax", "sungrow")),
            charge_w=CHARGE_W.get(name, -2000),
        )
