"""From nothing to a dry run: the set-up in Chromium, against the twin as a Modbus inverter."""

import json
import re
import urllib.request

import pytest
from playwright.sync_api import expect

from controller.config.loading import load_config
from tests.support.browser import WIDTHS, browser_page, inspect
from tests.support.home_assistant import HomeAssistant
from tests.support.servers import is_listening, wait_until
from tests.support.sites import DEMO, run_json, running, set_flags
from twin.hardware.ports import free_port

pytestmark = pytest.mark.slow

BATTERY = {"Capacity when new": "10", "Highest charging power": "5000", "Highest discharging power": "5"}


@pytest.fixture(scope="module")
def inverter_port(tmp_path_factory):
    port = free_port()
    settings = {"device.kind": "modbus", "device.profiles": '["sungrow"]', "grid.curtailable": "false"}
    flags = set_flags(settings | {"device.modbus.host": "127.0.0.1", "device.modbus.port": port})
    with running("twin", "serve", "-c", DEMO, *flags, log=tmp_path_factory.mktemp("twin") / "log"):
        wait_until(lambda: is_listening(port), "the twin", 240)
        yield port


def fill(page, answers):
    for label, text in answers.items():
        page.get_by_label(label).locator("visible=true").first.fill(text)


def go_on(page, button, title):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#title")).to_have_text(title)


@pytest.mark.parametrize(("width", "is_exercised"), [(WIDTHS["desktop"], True), (WIDTHS["phone"], False)])
def test_from_nothing_to_a_dry_run(inverter_port, tmp_path, monkeypatch, width, is_exercised):
    monkeypatch.setenv("CELLWARD_SITE__STATE_DIR", str(tmp_path / "state"))
    path, log, port = tmp_path / "site.toml", tmp_path / "log", free_port()
    with (
        running("controller", "setup", "-c", path, "--port", port, log=log) as setup,
        browser_page(width, f"http://127.0.0.1:{port}/") as page,
    ):
        link = wait_until(lambda: re.search(r"http\S+", log.read_text()), "the link")[0]
        page.goto(link)
        page.get_by_label("Inverter or battery").select_option("sungrow")
        fill(page, {"Address": "127.0.0.1", "Port": str(inverter_port)})
        page.get_by_role("button", name="Show live readings").click()
        expect(page.locator("#readings")).to_contain_text(re.compile(r"Charge\d+ %"))
        expect(page.locator("#findings")).to_contain_text("ready for setpoints")
        inspect(page, "setup-device")
        other = page.context.new_page()
        other.goto(link)
        expect(other.locator("#shut")).to_contain_text("This link has been used")
        other.close()

        go_on(page, "Next", "Battery")
        fill(page, BATTERY)
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#error")).to_have_text("Price of a new battery: this is needed.")
        fill(page, {"Price of a new": "4000"})
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#doubts")).to_contain_text("5000 looks like W, not kW; you probably mean 5")
        inspect(page, "setup-battery")
        fill(page, {"Highest charging power": "5"})
        go_on(page, "Next", "Location and roof")
        fill(page, {"Peak power": "6"})
        page.get_by_label("Sun forecast").select_option("open_meteo")
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#error")).to_contain_text("latitude")
        page.get_by_label("Sun forecast").select_option("mqtt")
        fill(page, {"Latitude": "50,1", "Longitude": "8.7"})
        inspect(page, "setup-place")

        go_on(page, "Next", "Tariff")
        page.get_by_label("What you pay follows").select_option("fixed")
        fill(page, {"Price per kWh bought": "0.25", "VAT on top": "20", "Price per kWh sold": "0.08"})
        page.keyboard.press("Tab")
        expect(page.locator("#price-range")).to_have_text("Today you pay €0.300/kWh.")
        inspect(page, "setup-tariff")
        go_on(page, "Next", "Contract")
        page.get_by_label("I may charge the battery from the grid").check()
        inspect(page, "setup-contract")
        go_on(page, "Next", "Page and alerts")
        fill(page, {"Token for steering": "a long token"})
        inspect(page, "setup-page")
        assert not path.exists()

        go_on(page, "Save", "Exercise")
        if is_exercised:
            page.get_by_role("button", name="Start the exercise").click()
            expect(page.locator("#exercise")).to_have_text("Try again", timeout=600_000)
            assert page.locator("#may-command").is_visible(), page.locator("#findings").inner_text()
        inspect(page, "setup-exercise")
        page.get_by_role("button", name="Finish").click()
        expect(page.locator("#done")).to_contain_text("--dry-run")
        inspect(page, "setup-done")
        assert setup.wait(60) == 0

    config = load_config(path)
    assert (config.site.timezone, config.site.latitude_deg, config.pv.peak_kw) == ("Europe/Berlin", 50.1, 6)
    assert (config.strategy.lifetime.grid_charging, config.strategy.lifetime.battery_export) == (True, False)
    assert (config.ageing.model, config.device.monitor) == ("lfp", not is_exercised)
    assert "it sets what wear costs" in path.read_text()

    flags = ["-c", path, *set_flags({"web.port": (port := free_port())})]
    with running("controller", "run", *flags, "--dry-run", log=log):
        wait_until(lambda: is_listening(port), "the page")
        url = f"http://127.0.0.1:{port}/api/status"
        wait_until(lambda: json.load(urllib.request.urlopen(url))["import_price"], "a price")
        # The site has no broker, so these go through the page.
        assert run_json("controller", "order", "hold", *flags)["orders"][0]["kind"] == "hold"
        assert run_json("controller", "status", *flags)["import_price"] == pytest.approx(0.30)


def test_the_apps_first_start_finds_home_assistants_entities(tmp_path_factory, monkeypatch):
    folder, port = tmp_path_factory.mktemp("app"), free_port()
    with HomeAssistant(tmp_path_factory.mktemp("ha"), {}) as home:
        home.report("sensor.battery_soc", 55, "%", device_class="battery")
        home.report("sensor.battery_power", 0.4, "kW", device_class="power")
        home.report("sensor.grid_power", 70, "W", device_class="power")
        given = {"WEB__INGRESS_FROM": "127.0.0.1", "WEB__PORT": port, "DEVICE__HOME_ASSISTANT__URL": home.url}
        for name, value in (given | {"DEVICE__HOME_ASSISTANT__TOKEN": home.token}).items():
            monkeypatch.setenv(f"CELLWARD_{name}", str(value))
        with (
            running("controller", "setup", "-c", folder / "site.toml", log=folder / "log"),
            browser_page(WIDTHS["desktop"], f"http://127.0.0.1:{port}/") as page,
        ):
            wait_until(lambda: is_listening(port), "the set-up")
            page.goto(f"http://127.0.0.1:{port}/")
            page.get_by_label("Inverter or battery").select_option("home_assistant")
            expect(page.get_by_label("Access token")).to_be_hidden()
            page.get_by_role("button", name="Find my entities").click()
            expect(page.get_by_label("Grid power entity")).to_have_value("sensor.grid_power")
            fill(page, {"Battery power entity": "-sensor.battery_power", "Solar power entity": ""})
            page.get_by_role("button", name="Show live readings").click()
            expect(page.locator("#readings")).to_contain_text("Batterycharging 400 W")
            inspect(page, "setup-entities")
