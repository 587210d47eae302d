import shutil
import stat
import tomllib

import pytest

from controller.config.loading import load_config
from controller.errors import UserError
from controller.setup.catalogue import choices
from controller.setup.draft import Draft
from controller.setup.editing import edited
from controller.setup.questions import steps
from controller.setup.watch import Watch
from tests.support.sites import ROOT

MINE = """\
# My house
[battery]  # in the cellar
capacity_kwh = 10  # measured once
max_charge_kw = 5
max_discharge_kw = 5
# reserve_pct = 20  # for storms

# How it is paid
[tariff]
import_per_kwh = 0.3
periods = [
  { start = "17:00", end = "20:00", import_per_kwh = 0.5 },
]

[device]
kind = "victron"
mqtt = { host = "venus.local" }

[mqtt]
username = "me"
password = "old"
"""
BATTERY = {"battery.capacity_kwh": 8, "battery.max_charge_kw": 3, "battery.max_discharge_kw": 3}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "site.toml").write_text(MINE)
    return tmp_path / "site.toml"


def as_the_browser_sends(draft, **changes):
    form, answers = draft.form(), {}
    values = form["values"] | changes
    for question in (one for step in steps() for one in step.questions):
        if question.is_asked(answers) and question.key not in form["fixed"]:
            answers[question.key] = values.get(question.key)
    return answers


def test_an_edit_changes_its_own_lines_and_no_other(path):
    path.chmod(0o640)
    Draft(path, {}).save({"battery.capacity_kwh": 12.5, "battery.reserve_pct": 30, "battery.price": 3000})
    expected = MINE.replace("= 10  #", "= 12.5  #").replace("# reserve_pct = 20", "reserve_pct = 30")
    assert path.read_text() == expected.replace("reserve_pct", "price = 3000\nreserve_pct")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert path.with_suffix(".toml.bak").read_text() == MINE


@pytest.mark.parametrize("example", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_clicking_through_a_file_loses_nothing(example, tmp_path):
    path = tmp_path / "site.toml"
    shutil.copy(example, path)
    before, draft = load_config(path), Draft(path, {})
    draft.save(as_the_browser_sends(draft))
    assert path.read_text().startswith(example.read_text())
    assert load_config(path).model_copy(update={"web": before.web}) == before


@pytest.mark.parametrize("make", [name for name, one in choices().items() if "soc_pct" in one.signals])
async def test_every_make_gives_a_new_file_and_an_edited_one_whose_device_opens(make, path):
    for draft in (Draft(path.with_name("new.toml"), {}), Draft(path, {})):
        answers = BATTERY | {"battery.price": 1, "site.timezone": "UTC", "pricing": "mqtt", "roofs": "none"}
        answers |= {
            "make": make,
            "meter": "homewizard",
            "device.http.token": "t",
            "device.modbus.host": "127.0.0.1",
        }
        answers |= {"device.home_assistant.url": "http://127.0.0.1:1", "device.home_assistant.prefix": "a"}
        answers = as_the_browser_sends(draft, **answers)
        needed = [one.key for one in steps()[0].questions if one.is_needed and one.key in answers]
        answers |= {
            key: "sensor.a" if "signals" in key else "localhost" for key in needed if not answers[key]
        }
        draft.save(answers)
        config = load_config(draft.path)
        assert "CHANGE_ME" not in draft.path.read_text().upper()
        assert Draft(draft.path, {}).form()["values"]["make"] == make
        assert Watch(config).takes_commands == choices()[make].takes_commands
        assert config.device.monitor or (make == "victron" and draft.path == path)


def test_a_secret_goes_into_a_private_file_and_an_empty_answer_keeps_it(path):
    Draft(path, {}).save({"mqtt.password": 'ne"w', "web.token": "a long token"})
    Draft(path, {}).save({"mqtt.password": None, "mqtt.username": "you"})
    assert load_config(path).mqtt.password.get_secret_value() == 'ne"w'
    assert "old" not in path.read_text()
    assert "long token" not in path.read_text()
    assert stat.S_IMODE(path.with_name("site.web-token").stat().st_mode) == 0o600


def test_one_services_token_is_not_passed_to_the_next(path):
    Draft(path, {}).save({"pricing": "tibber", "prices.token": "tibber's"})
    assert load_config(path).tariff.import_per_kwh is None
    with pytest.raises(UserError, match="needs token"):
        Draft(path, {}).save({"pricing": "amber", "prices.token": None})


def test_what_the_environment_gives_is_neither_asked_nor_written(tmp_path):
    given = {"DEVICE__HOME_ASSISTANT__URL": "http://127.0.0.1:1", "DEVICE__HOME_ASSISTANT__TOKEN": "hush"}
    draft = Draft(tmp_path / "site.toml", {f"CELLWARD_{name}": text for name, text in given.items()})
    assert draft.form()["fixed"] == ["device.home_assistant.token", "device.home_assistant.url"]
    draft.save({"make": "ha_fox", "device.home_assistant.token": "other"})
    assert tomllib.loads(draft.path.read_text())["device"]["home_assistant"] == {}


@pytest.mark.parametrize(
    ("answers", "complaint"),
    [
        ({"battery.capacity_kwh": "ten"}, "Capacity when new, kWh: give a plain number"),
        ({"battery.capacity_kwh": None}, "Capacity when new, kWh: this is needed"),
        ({"battery.soc_max_pct": 120}, "Highest charge, %: must be at most 100"),
        ({"battery.round_trip_efficiency": 0.009}, "in percent"),
        ({"make": "../../mine.toml"}, "no answer"),
        ({"make": ["x"]}, "no answer"),
        ({"mqtt.username": 'a"\n[site]'}, "no answer"),
        ({"web.token": "short"}, "at least 8"),
    ],
)
def test_a_bad_answer_is_named_and_writes_nothing(path, answers, complaint):
    with pytest.raises(UserError, match=complaint):
        Draft(path, {}).save(answers)
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("site.toml", MINE)]


def test_only_what_is_asked_can_be_set(path):
    Draft(path, {}).save({"site.state_dir": "/", "web.token_file": "other", "device.monitor": False})
    assert path.read_text() == MINE


@pytest.mark.parametrize(
    "text",
    ["a.b = 1\n", "a = { b = 1 }\n", '[a]\nb = 1\nt = """\n[x]\n# c = 5\n"""\n', "[a.z]\n[q]\n[a]\nb = 1"],
)
def test_any_way_of_writing_toml_can_be_edited(text):
    expected = tomllib.loads(text)
    expected["a"] |= {"c": "x", "d": {"e": True}}
    del expected["a"]["b"]
    assert tomllib.loads(edited(text, {"a.c": "x", "a.d.e": True, "a.b": None})) == expected
