import asyncio
import contextlib
import sys
import tomllib
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config import Config
from controller.control.snapshot import Setpoint
from controller.errors import UserError
from tests.support.broken_controller import FLAWS
from twin.hardware.faces import kind_of, open_face
from twin.hil.faulty_site import FaultySite
from twin.hil.judge import Seen, unmet
from twin.hil.kinds import device_kinds
from twin.hil.limits import LimitWatch
from twin.hil.report import as_json, as_junit
from twin.hil.rig import Failure
from twin.hil.run import Setup, Verdict, _play_step, play_all
from twin.hil.scenario import SHIPPED, SITE_FILE, Expectation, Step, World, find_scenarios, load_scenario
from twin.hil.stage import _toml, load_attached, obstacle

SCENARIOS = {scenario.name: scenario for scenario in find_scenarios(())}
STEP = '[[step]]\nname = "a"\nexpect.in_charge = "device"\n'


def test_each_shipped_scenario_has_a_fault_a_recovery_and_a_line_in_the_docs():
    docs = (SHIPPED.parents[2] / "docs/hil.md").read_text()
    assert len({scenario.stem for scenario in SCENARIOS.values()}) >= 55
    for name, scenario in SCENARIOS.items():
        assert {"fault", "recovery"} <= {step.kind for step in scenario.script.steps}, name
        assert f"`{scenario.stem}`" in docs
        assert f"`{scenario.kind}`" in docs


def test_each_flaw_names_scenarios_that_exist():
    for _, names in FLAWS.values():
        assert len(find_scenarios(names.split())) == len(names.split())


@pytest.mark.parametrize("kind", device_kinds())
def test_each_kind_of_device_has_a_face_and_meets_the_safety_scenarios(kind):
    played = {scenario.stem: scenario for scenario in SCENARIOS.values() if scenario.kind == kind}
    always = "controller_stopped release_after_kill hand_back_missed command_not_followed hidden_sun"
    assert set(always.split()) <= played.keys()
    assert ("controller_killed" in played) == ("guard" in device_kinds()[kind].traits)
    scenario = played["controller_stopped"]
    config = Config.model_validate(scenario.site_table | scenario.device.wiring())
    if kind != "native":
        site = FaultySite(config, 0.0)
        face = open_face(kind_of(config), site)
        for _ in range(10):
            face.steer()
            site.step()
        assert site.commanded_w is None


def test_scenarios_are_chosen_by_kind_of_device():
    def names(*arguments):
        return [scenario.name for scenario in find_scenarios(*arguments)]

    assert names(["hidden_sun@victron", "load_step"]) == ["hidden_sun@victron", "load_step"]
    assert names(["controller_hung", "bridge_killed"], ["sunspec", "mqtt"]) == [
        "controller_hung@sunspec",
        "bridge_killed",
    ]
    with pytest.raises(UserError, match="no kind of device"):
        names(["hidden_sun@fronius"])
    with pytest.raises(UserError, match="none of these"):
        names(["load_step@victron"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "step"),
        (f"version = 2\n{STEP}", "version"),
        (f"{STEP}lod_w = 5", "did you mean 'load_w'"),
        (f"{STEP}always = {{}}", "expects nothing"),
        (f"{STEP}always.grid_w = [5, 1]", "lower end first"),
        (f'{STEP}bridge = "killed"', 'needs device = "sunspec"'),
        (f'device = "fronius"\n{STEP}', "unknown device 'fronius'"),
        (f'device = "mqtt"\nneeds = ["timer"]\n{STEP}', "all that the scenario needs"),
        (f'{STEP}publish = [{{ topic = "prices", from_now = true, payload = "" }}]', "in seconds"),
        (f'{STEP}meter = "frozen"', "settings.twin.meter"),
        (f"settings.battery.capacity_kwh = -1\n{STEP}", "capacity_kwh"),
        (f'settings.site.id = "home"\n{STEP}', "cannot set 'site'"),
        (f'settings.device.kind = "victron"\n{STEP}', "cannot set 'device'"),
        (f'{STEP}publish = [{{ topic = "../home/command", payload = "" }}]', "topic"),
    ],
)
def test_a_wrong_scenario_is_explained(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UserError, match=message):
        find_scenarios([str(tmp_path)])


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(UserError, match="did you mean broker_restart"):
        find_scenarios(["broker-restart"])


@given(st.sampled_from(sorted(SCENARIOS)), st.integers(0, 900), st.integers(0, 60), st.text(max_size=5))
def test_a_damaged_scenario_loads_or_is_refused(tmp_path_factory, name, at, cut, text):
    path, whole = (
        tmp_path_factory.getbasetemp() / "damaged.toml",
        (SHIPPED / f"{SCENARIOS[name].stem}.toml").read_text(),
    )
    path.write_text(whole[:at] + text + whole[at + cut :])
    with contextlib.suppress(UserError):
        assert load_scenario(path).config.site.id == "hil-twin"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"hil-twin"', '"home"'),
        ("[twin]", '[device]\nkind = "victron"\n[twin]'),
        ("[twin]", '[bridge]\nhost = "127.0.0.1"\n[twin]'),
    ],
)
def test_attach_refuses_what_may_be_a_real_site(tmp_path, old, new):
    (tmp_path / "site.toml").write_text(SITE_FILE.read_text().replace(old, new))
    with pytest.raises(UserError, match="real battery"):
        load_attached(tmp_path / "site.toml")


def test_an_attached_controller_with_other_settings_is_not_judged(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_FILE.read_text().replace("lease_s = 5.0", "lease_s = 9.0"))
    assert obstacle(SCENARIOS["load_step"], load_attached(SITE_FILE)) == ""
    assert "[control]" in obstacle(SCENARIOS["load_step"], load_attached(tmp_path / "site.toml"))


def test_settings_reach_the_controller_unchanged():
    table = tomllib.loads('a = { "b c" = [{ at = 17:00:00, on = true }], text = "æ\\n\\"", n = 1e-7 }')
    assert tomllib.loads(f"a = {_toml(table['a'])}") == table


class Playback:
    """A rig whose battery takes these powers, one a tick, and then stays at the last."""

    def __init__(self, powers_w):
        self._powers_w, self.seen = iter(powers_w), Seen(None, 0.0, 0.0, None, 0)

    async def begin(self, step):
        pass

    async def tick(self):
        self.seen = self.seen._replace(battery_w=next(self._powers_w, self.seen.battery_w))


async def test_an_expectation_counts_from_when_it_holds_for_good():
    step = Step(name="a", expect=Expectation(battery_w=(1, 1)), hold_s=1)
    assert await _play_step(Playback([0, 1, 1, 0, 0, 1]), step, 1.0) == 1.0
    with pytest.raises(Failure, match=r"after 1\.2 s battery_w is 0, not 1 to 1"):
        await _play_step(Playback([1, 1, 1, 1, 1, 0, 1]), step, 1.0)
    with pytest.raises(Failure, match="battery_w is 9"):
        await _play_step(
            Playback([9, 1]), step.model_copy(update={"always": Expectation(battery_w=(0, 2))}), 1.0
        )


def test_a_counter_must_rise_and_a_silent_controller_meets_nothing():
    expect, before = Expectation(status_rises=("dropped.junk",)), Seen(0, 0, 0, {"dropped": {"junk": 4}}, 0)
    assert unmet(expect, before, before) == "status dropped.junk has not risen from 4"
    assert unmet(expect, before._replace(status={"dropped": {"junk": 5}}), before) == ""
    assert "absent" in unmet(Expectation(status={"mode": "running"}), before._replace(status=None), before)


@pytest.mark.parametrize(
    ("world", "battery_w", "limit"),
    [
        ({"load_w": 5000}, -3000, "the import limit"),
        ({"pv_w": 6000}, 3000, "the export limit"),
        ({"temp_c": 60}, 1000, "the highest temperature"),
        ({"load_w": 20_000}, 5000, None),
    ],
)
def test_the_device_may_be_held_past_a_limit_only_briefly(world, battery_w, limit):
    config = SCENARIOS["load_step"].config
    site, watch = FaultySite(config, 0.0), LimitWatch(config, 1.0)
    site.world = World(**world)
    site.obey(Setpoint(0.0, float(battery_w), 60.0))
    for tick in range(60):
        site.step()
        watch.check_device(site)
        assert tick > 25 or not watch.breaches
    assert list(watch.breaches) == ([limit] if limit else [])


async def test_a_controller_that_cannot_start_fails_with_its_own_words():
    setup = Setup(controller=[sys.executable, "-c", "import sys; sys.exit('no \\x1b good')"], slack=10)
    (verdict,) = await play_all([SCENARIOS["load_step"]], setup)
    assert verdict.failures == ["at the start: the controller ended by itself, with code 1"]
    assert "controller: no ? good" in ElementTree.fromstring(as_junit([verdict])).findtext(".//system-out")
    assert asyncio.all_tasks() == {asyncio.current_task()}


def test_skipped_is_not_passed():
    skipped = [Verdict("a", skipped="needs its own broker")]
    assert (as_json(skipped)["passed"], as_json(skipped)["scenarios"][0]["passed"]) == (0, False)
    assert ElementTree.fromstring(as_junit(skipped)).find(".//skipped") is not None
