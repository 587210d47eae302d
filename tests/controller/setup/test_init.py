import re
import stat

import pytest

from controller.cli.commands.init import DEVICE_HELP, command
from controller.config.loading import load_config
from controller.devices.profiles import shipped_profiles
from controller.errors import UserError

CHOICES = ["native", "victron", "sunspec", "deye", "sunsynk", "solarassistant", "home_assistant", "ha_fox"]
CHOICES += ["zendure shelly_pro_3em", "batmon dsmr", "deye tasmota", "victron dsmr"]
CHOICES += ["goodwe", "sonnen", "homewizard marstek", "zendure_http shelly_http"]


@pytest.mark.parametrize("devices", CHOICES)
def test_the_file_loads_as_written_and_with_every_line_switched_on(tmp_path, devices):
    path = tmp_path / "site.toml"
    command(path, devices.split())
    assert load_config(path).strategy.name == "lifetime"
    for secret in ("mqtt-password", "gx-password"):
        (tmp_path / secret).write_text("x")
    path.write_text(re.sub(r"(?m)^# (\[[\w.]+\]$|[a-z_]+ = )", r"\1", path.read_text()))
    assert load_config(path).web.port == 8480


def test_the_help_names_every_profile():
    assert all(name in DEVICE_HELP for name in shipped_profiles())


def test_a_first_file_has_a_chemistry_and_a_page_and_does_not_trade_unasked(tmp_path):
    command(tmp_path / "site.toml", ["goodwe"], ["device.modbus.serial_port=/dev/ttyUSB0"])
    config, text = load_config(tmp_path / "site.toml"), (tmp_path / "site.toml").read_text()
    assert (config.ageing.model, config.web.port, config.device.monitor) == ("lfp", 8480, True)
    assert not (config.strategy.lifetime.grid_charging or config.strategy.lifetime.battery_export)
    assert not config.uses_broker
    assert all(words in text for words in ("[pv]", "[forecast]", "feed-in contract", "check --exercise"))


def test_a_device_that_cannot_be_commanded_says_so(tmp_path):
    command(tmp_path / "site.toml", ["deye"])
    assert "only monitors" in (tmp_path / "site.toml").read_text()


def test_it_never_overwrites(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    with pytest.raises(UserError, match="exists already"):
        command(tmp_path / "site.toml")
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_settings_are_written_with_their_types_and_secret_files_stay_unread(tmp_path):
    path = tmp_path / "site.toml"
    settings = ["site.id=42", "mqtt.username=me", "mqtt.password_file=later", "web.port=81", "mqtt.tls=true"]
    settings += ["influxdb.url=http://db:8086", "influxdb.bucket=b", 'influxdb.token=1"2\\3', "pv.peak_kw=6"]
    command(path, None, settings)
    (tmp_path / "later").write_text("pw")
    config = load_config(path)
    assert (config.site.id, config.web.port, config.mqtt.tls, config.pv.peak_kw) == ("42", 81, True, 6)
    assert config.influxdb.token.get_secret_value() == '1"2\\3'
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("devices", "settings", "message"),
    [
        (["xyzzy"], [], "choose from native, victron"),
        (["Fronius"], [], "did you mean 'sunspec'"),
        (["victron", "sunspec"], [], "stand alone"),
        (["zendure"], [], "nothing gives grid_w"),
        (None, ["battery.capacity=5"], "capacity_kwh"),
        (None, ["nonsense"], "section.key=value"),
    ],
)
def test_a_mistake_writes_no_file(tmp_path, devices, settings, message):
    with pytest.raises(UserError, match=message):
        command(tmp_path / "site.toml", devices, settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("transport", ["mqtt", "modbus", "http", "home_assistant"])
@pytest.mark.parametrize(
    "line", ["signals = 3", "variables = []", "notes = 1", '[signals."soc\\npct"]\nx = 1']
)
def test_a_bad_profile_gets_one_line_and_no_file(tmp_path, transport, line):
    (tmp_path / "own.toml").write_text(f'version = 1\ntransport = "{transport}"\n{line}\n')
    with pytest.raises(UserError, match=r"own\.toml: [^\n]+\Z"):
        command(tmp_path / "site.toml", [str(tmp_path / "own.toml")])
    assert not (tmp_path / "site.toml").exists()
