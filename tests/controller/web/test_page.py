"""The page in Chromium, on a running service."""

from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.support.browser import WIDTHS, browser_page, inspect
from tests.support.probe import Probe
from tests.support.servers import is_listening, wait_until
from tests.support.sites import DEMO, running, set_flags
from twin.hardware.ports import free_port

NOON_S = 1_721_556_000  # Sunday 21 July 2024 in Copenhagen
TOKEN = "blåbær og fløde"
MARKUP = "<img src=x onerror=alert(1)>"
# The button, what is typed, and the order that the page then shows.
ORDERS = [
    ("Charge now", {"Charge to, %": "80"}, "Charge to 80 % now and keep it until 16:00"),
    ("Be ready by…", {}, "Be at 90 % by 18:00 and keep it until tomorrow 12:00"),
    ("Hold", {}, "Hold the charge until 14:00"),
    ("Pause", {"For": "1 day"}, "Leave the battery to its own control until tomorrow 12:00"),
    ("Away", {"Back at": "2024-08-03T09:30"}, "Away until Sat 3 Aug 09:30"),
    ("Reserve", {"Reserve, %": "70", "For": "12 hours"}, "Keep a reserve of 70 % until tomorrow 00:00"),
    ("Strategy", {"Strategy": "peak shaving"}, "Use the strategy peak shaving until it is cancelled"),
]


@pytest.fixture
def site(mosquitto, tmp_path):
    port = free_port()
    settings = {"site.id": "test", "site.state_dir": tmp_path, "strategy.name": "self_consumption"}
    settings |= {"mqtt.host": "127.0.0.1", "mqtt.port": mosquitto.port, "control.stale_after_s": 3000}
    flags = set_flags(settings | {"web.port": port, "web.token": TOKEN, "control.lease_s": 3000})
    with (
        Probe(mosquitto.port) as probe,
        running("controller", "run", "-c", DEMO, *flags, log=tmp_path / "log") as process,
    ):
        probe.wait_for("availability", "online".__eq__)
        wait_until(lambda: is_listening(port), "the page")
        site = SimpleNamespace(probe=probe, process=process, url=f"http://127.0.0.1:{port}/")
        site.time_s = NOON_S - 14 * 3600

        def tick(step_s=0.01):
            """Gives the setpoint."""
            readings = {"soc_pct": 61, "load_w": 2500, "pv_w": 700, "step_s": step_s, "lockstep": True}
            probe.send("measurement", {"time": site.time_s, **readings})
            answer = probe.wait_for("setpoint", lambda setpoint: setpoint["time"] == site.time_s)
            site.time_s += step_s
            return answer["battery_w"]

        site.tick = tick
        yield site


def play_until_noon(site):
    hours = range(NOON_S - 24 * 3600, NOON_S + 24 * 3600, 3600)
    prices = [{"start": s, "end": s + 3600, "price_eur_mwh": s % 86_400 / 500} for s in hours]
    site.probe.send("prices", prices)
    while site.time_s < NOON_S:
        site.tick(900)
    site.tick()


def log_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Log in").click()


def give(page, button, fields):
    page.locator("#controls").get_by_role("button", name=button).click()
    dialog = page.locator("dialog[open]")
    for label, text in fields.items():
        field = dialog.locator("label", has_text=label).locator("input, select").first
        field.select_option(label=text) if label in ("For", "Strategy") else field.fill(text)
    return dialog


@pytest.mark.parametrize("width", [WIDTHS["phone"], pytest.param(WIDTHS["desktop"], marks=pytest.mark.slow)])
def test_every_order_is_given_shown_with_its_end_obeyed_and_cancelled(site, width):
    play_until_noon(site)
    with browser_page(width, site.url) as page:
        page.goto(site.url)
        log_in(page, "wrong")
        expect(page.locator("#steer-error")).to_have_text("That is not the token.")
        log_in(page, TOKEN)
        expect(page.locator("#controls")).to_be_visible()
        page.reload()
        powers_w = []
        for button, fields, shown in ORDERS:
            dialog = give(page, button, fields)
            site.tick()  # or the orders' clock would run on
            dialog.get_by_role("button", name="Confirm").click()
            expect(page.locator("#orders span")).to_have_text(f"{shown}.")
            powers_w.append(site.tick())
            page.get_by_role("button", name="Cancel").click()
            expect(page.locator("#orders li")).to_have_count(0)
        assert [powers_w[index] for index in (0, 2, 3, 5)] == [-5000, 0, None, -5000]
        assert site.tick() == 1800
        dialog = give(page, "Away", {"Back at": "2024-07-01T09:30"})
        dialog.get_by_role("button", name="Confirm").click()
        expect(dialog.get_by_role("alert")).to_have_text("Until has passed already.")


@pytest.mark.slow
@pytest.mark.parametrize("width", WIDTHS.values())
def test_every_view_is_true_and_accessible(site, width):
    with browser_page(width, site.url) as page:
        page.goto(site.url)
        expect(page.locator("#mode")).to_have_text("starting")
        inspect(page, "starting")
        play_until_noon(site)
        expect(page.locator("#action")).to_have_text("Running on the battery")
        expect(page.locator("#battery")).to_contain_text("1.80 kW")
        expect(page.locator("#sum-load")).to_have_text("30.0 kWh")
        page.get_by_role("button", name="Earlier").click()
        expect(page.locator("#period")).to_have_text("Sat 20 Jul")
        expect(page.locator("#sum-load")).to_have_text("5.0 kWh")
        for period in ("Week", "Month"):
            page.get_by_role("button", name=period).click()
            expect(page.locator("#period")).to_have_text(f"This {period.lower()}")
            expect(page.locator("#sum-load")).to_have_text("35.0 kWh")
        page.locator("#chart .u-over").hover()
        expect(page.locator("#slot")).to_contain_text("surplus")
        log_in(page, TOKEN)
        give(page, "Charge now", {})
        inspect(page, "dialog")
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#orders li")).to_have_count(1)

        def with_outside_text(route):
            fault = {"actuator": "fault", "actuator_reason": MARKUP, "warnings": [MARKUP], "advice": [MARKUP]}
            route.fulfill(json=route.fetch().json() | fault)

        page.route("**/api/status", with_outside_text)
        expect(page.locator("#notices")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        inspect(page, "fault")
        page.unroute_all(behavior="wait")
        site.process.kill()
        expect(page.locator("#mode")).to_have_text("no connection")
