"""The profile format and the section that goes with it."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from controller.devices.modbus.profile import parse_profile, shipped_makes, shipped_paths
from controller.devices.modbus.words import BOUNDS, decode, encode
from controller.errors import UserError
from tests.support.sites import ROOT, site_config

GOODWE = shipped_paths()["goodwe"].read_text()


def parsed(text):
    return parse_profile(tomllib.loads(text), Path("mine.toml"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", "version"),
        ("{ address = 37007 }", "{ adress = 37007 }", "did you mean 'address'"),
        ("{ address = 37007 }", "{ address = 437008 }", "signals.soc_pct"),
        ("{ address = 37007 }", '{ address = 65535, type = "u32" }', "past the last address"),
        ("{ address = 37007 }", "37007", "signals.soc_pct"),
        ('35182, type = "i32"', '35182, type = "int32"', "'i32'"),
        ("soc_pct =", "soc =", "signals.soc"),
        (", range = [0, 50000]", "", "registers.ems_power: give either range"),
        ("range = [0, 50000]", "range = [0, 70000]", "a u16 holds only 0 to 65535"),
        ("range = [0, 50000]", "range = [50000, 0]", "[least, most]"),
        ("{ ems_mode = 8 }", "{ ems_mode = 13 }", "commands.idle.ems_mode: 13 is not one of"),
        ("{ ems_mode = 8 }", "{ ems_mode = true }", "give a number"),
        ("{ ems_mode = 8 }", "{ ems_mode = [8, 8] }", "give one value"),
        ("{ ems_mode = 8 }", "{ ems_mod = 8 }", "does not list it; did you mean 'ems_mode'"),
        ("{ ems_mode = 8 }", '{ ems_mode = "charge_w" }', "needs a register with a range"),
        ('= "charge_w"', '= "charge_kw"', "did you mean 'charge_w'"),
        ('= "charge_w"', '= "timer_s"', "timer_s is not set"),
        ('ems_mode = "owner", ', "", "commands.hand_back must give it back"),
        ("step_w = 100", "timer_s = 60", "shorter renew_s"),
        ("version = 1", 'based_on = "goodwee"', "did you mean 'goodwe'"),
    ],
)
def test_a_bad_profile_gets_one_line_that_names_the_file(old, new, words):
    assert old in GOODWE
    with pytest.raises(UserError) as error:
        parsed(GOODWE.replace(old, new))
    (line,) = str(error.value).splitlines()
    assert line.startswith("mine.toml: ")
    assert words in line


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({}, "either host"),
        ({"host": "a", "serial_port": "/dev/ttyUSB0"}, "either host"),
        ({"host": "192.168.1.50:502"}, "the port has its own key"),
        ({"host": "http://inverter"}, "a name or an address alone"),
        ({"host": "a..b"}, "a name or an address alone"),
        ({"host": "a", "unit": 256}, "device.modbus.unit"),
        ({"host": "a", "unit": 0, "framing": "rtu"}, "broadcast"),
        ({"host": "a", "baud": 9600}, "go with serial_port"),
        ({"serial_port": "ttyUSB0"}, "such as /dev/ttyUSB0"),
    ],
)
def test_a_bad_section_is_explained(section, words):
    with pytest.raises(UserError, match=words):
        site_config({"device": {"kind": "modbus", "profiles": ["goodwe"], "modbus": section}})


def test_a_profile_based_on_another_replaces_only_the_entries_that_it_names():
    mine = parsed('transport = "modbus"\nbased_on = "kostal"\nconnection.word_order = "high_first"')
    kostal = shipped_makes()["kostal"]
    assert (mine.connection.word_order, mine.connection.unit) == ("high_first", 71)
    assert (mine.signals, mine.commands) == (kostal.signals, kostal.commands)


def test_every_shipped_make_names_two_sources_and_has_a_name_of_its_own():
    others = {
        path.stem for path in (ROOT / "config/profiles").rglob("*.toml") if path.parent.name != "modbus"
    }
    for name, profile in shipped_makes().items():
        assert len(profile.sources) >= 2
        assert profile.title
        assert name not in others


def test_the_profiles_in_the_manual_are_valid():
    blocks = re.findall(r"```toml\n(version.*?)```", (ROOT / "docs/modbus.md").read_text(), re.S)
    assert [bool(parsed(block).commands) for block in blocks] == [False, True, True]


def test_the_table_of_makes_has_a_row_for_every_shipped_profile():
    table = (ROOT / "docs/makes.md").read_text()
    named = {name for row in re.findall(r"^\|([^|]*)\|", table, re.M) for name in re.findall(r"`(\w+)`", row)}
    assert {path.stem for path in (ROOT / "config/profiles").rglob("*.toml")} <= named


@given(st.data(), st.sampled_from(["u16", "i16", "u32", "i32", "f32"]), st.sampled_from(["big", "little"]))
def test_words_are_those_that_pymodbus_makes(data, kind, theirs):
    types = ModbusTcpClient.DATATYPE
    their_type = {"u16": types.UINT16, "i16": types.INT16, "u32": types.UINT32, "i32": types.INT32}
    number = data.draw(st.floats(width=32, allow_nan=False) if kind == "f32" else st.integers(*BOUNDS[kind]))
    words = ModbusTcpClient.convert_to_registers(number, their_type.get(kind, types.FLOAT32), theirs)
    order = "high_first" if theirs == "big" else "low_first"
    assert (encode(number, kind, order), decode(words, kind, order)) == (words, number)
