import pytest

from controller.config import Config
from controller.config.loading import changed, load_config
from controller.errors import UserError
from tests.support.sites import ROOT

TEXT = "# Køkken\n[battery]\ncapacity_kwh = 10\nmax_charge_kw = 5\nmax_discharge_kw = 5\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "site.toml").write_text(TEXT)
    return tmp_path / "site.toml"


def test_the_reference_scenarios_load_as_they_are(shared):
    capacities = {load_config(path).battery.capacity_kwh for path in (shared / "scenarios").iterdir()}
    assert capacities >= {8, 10}


@pytest.mark.parametrize("example", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_examples_load_and_survive_a_copy(example):
    config = load_config(example)
    assert isinstance(config, Config)
    assert changed(config, {}) == config


def test_set_beats_the_environment_which_beats_the_file(path):
    environment = {"CELLWARD_BATTERY__CAPACITY_KWH": "12", "CELLWARD_BATTERY__MAX_CHARGE_KW": "2"}
    battery = load_config(path, ["battery.capacity_kwh=14"], environment).battery
    assert (battery.capacity_kwh, battery.max_charge_kw, battery.max_discharge_kw) == (14, 2, 5)


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ("battery.capacity_kw=1", "did you mean 'capacity_kwh'"),
        ("batery.price=1", "did you mean 'battery'"),
        ("battery.soc_min_pct=96", "soc_min_pct must be below"),
        ("battery.capacity_kwh=nan", "battery.capacity_kwh"),
        ("site.timezone=Mars/Base", "unknown time zone"),
        ("site.id=a/#", "site.id"),
        ("device.port=8480", r"belongs under \[web\] or \[mqtt\]"),
        ("battery.round_trip_efficiency=90", "write 0.90 for 90 %"),
        ("battery.capacity_kwh=10 kWh", "a plain number"),
        ("version=2", "version"),
        ("battery", "section.key=value"),
    ],
)
def test_mistakes_are_named(path, override, complaint):
    with pytest.raises(UserError, match=complaint):
        load_config(path, [override])


def test_secrets_come_from_files_and_stay_hidden(path):
    (path.parent / "secret").write_text("007[x\n")
    config = load_config(path, ["mqtt.username=me", "mqtt.password_file=secret"])
    assert config.mqtt.password.get_secret_value() == "007[x"
    assert "007" not in repr(config) + config.model_dump_json()
    with pytest.raises(UserError) as error:
        load_config(path, ["mqtt.password=hunter2"])
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_files_saved_on_windows(path, encoding):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_config(path).battery.capacity_kwh == 10


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("price\u00a0= 1", "no-break space"),
        ("price = \u201c1\u201d", "quotation mark"),
        ("price = 1,5", "point"),
    ],
)
def test_what_the_eye_misses_is_named(path, line, complaint):
    path.write_text(f"{TEXT}{line}\n")
    with pytest.raises(UserError, match=f"line 6.*{complaint}"):
        load_config(path)


def test_a_legacy_code_page_is_named_not_guessed(path):
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(UserError, match=r"line 1.*UTF-8"):
        load_config(path)
