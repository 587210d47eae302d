"""What the set-up asks, step by step. The browser draws its forms from this."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Literal, NamedTuple
from zoneinfo import available_timezones

from controller.config.feeds import AREAS, EIC_CODES, MARKETS
from controller.planning.strategies import STRATEGIES
from controller.setup.catalogue import DeviceChoice, choices
from controller.setup.doubts import ROUGHLY_PER_EUR

Option = tuple[str, str] | tuple[str, str, str]  # value, label and perhaps a group
When = tuple[str, tuple[object, ...]]  # a question's key, and the answers to it that count


class Question(NamedTuple):
    """A key with no dot is no key of the file: `Draft` works it out from others, and sets them."""

    key: str
    label: str
    kind: Literal["text", "number", "percent", "choice", "tick", "secret", "list"] = "text"
    help: str = ""
    is_needed: bool = False
    options: tuple[Option, ...] = ()  # of a choice, or the suggestions for a text
    when: tuple[When, ...] = ()  # it is asked if any of these holds

    def is_asked(self, answers: Mapping[str, object]) -> bool:
        return not self.when or any(answers.get(key) in values for key, values in self.when)


class SetupStep(NamedTuple):
    name: str
    title: str
    intro: str
    questions: tuple[Question, ...]


GROUPS = {
    "modbus": "Directly, over Modbus",
    "http": "Directly, over its web API",
    "home_assistant": "Through Home Assistant",
}
PRICE_SOURCES = (
    ("fixed", "A fixed price"),
    ("energy_charts", "Spot prices from Energy-Charts (most of Europe)"),
    ("energi_data_service", "Spot prices from Energi Data Service (Denmark)"),
    ("nord_pool", "Spot prices from Nord Pool"),
    ("awattar", "Spot prices from aWATTar (Germany, Austria)"),
    ("entsoe", "Spot prices from ENTSO-E (needs a token)"),
    ("tibber", "Tibber"),
    ("octopus", "Octopus Energy"),
    ("amber", "Amber"),
    ("home_assistant", "A price sensor in Home Assistant"),
    ("file", "A file of prices"),
    ("mqtt", "Spot prices that I publish on MQTT"),
)
ENTITIES = {
    "soc_pct": "State of charge",
    "battery_w": "Battery power",
    "grid_w": "Grid power",
    "pv_w": "Solar power",
}
SIGNS = {"battery_w": "discharging", "grid_w": "importing"}


def _asked(when: Iterable[When], *questions: Question) -> list[Question]:
    return [question._replace(when=tuple(when)) for question in questions]


def _number(key: str, label: str, help: str = "", is_needed: bool = True) -> Question:
    return Question(key, label, "number", help, is_needed)


def _plain(values: Iterable[str]) -> tuple[Option, ...]:
    return tuple((value, value.replace("_", " ")) for value in values)


def _names(matches: Callable[[DeviceChoice], bool]) -> tuple[object, ...]:
    return tuple(name for name, choice in choices().items() if matches(choice))


def _device() -> list[Question]:
    def make(*kinds: str) -> When:
        return "make", _names(lambda one: one.kind in kinds and not one.is_meter)

    def meter(kind: str) -> When:
        return "meter", _names(lambda one: one.kind == kind and one.is_meter)

    def option(one: DeviceChoice) -> Option:
        return one.name, one.title, GROUPS.get(one.kind, "Through an MQTT broker")

    batteries = [option(one) for one in choices().values() if "soc_pct" in one.signals]
    meters = tuple(option(one) for one in choices().values() if one.is_meter)
    unmetered = ("make", _names(lambda one: one.needs_a_meter))
    http_meters = meter("http")[1]
    address = "Its name or address on your network, such as 192.168.1.50."
    return [
        Question(
            "make",
            "Inverter or battery",
            "choice",
            is_needed=True,
            options=tuple(sorted(batteries, key=lambda one: (one[-1], one[1].lower()))),
        ),
        Question(
            "meter",
            "Grid meter",
            "choice",
            "This battery does not measure the grid.",
            True,
            meters,
            (unmetered,),
        ),
        *_asked(
            [make("modbus")],
            Question("device.modbus.host", "Address", help=address),
            _number("device.modbus.port", "Port", "Leave it empty for the make's usual one.", False),
            _number("device.modbus.unit", "Modbus unit", "Leave it empty for the make's usual one.", False),
            Question(
                "device.modbus.serial_port", "Or a serial port", help="Such as /dev/ttyUSB0, for RS-485."
            ),
        ),
        *_asked(
            [make("http")],
            Question("device.http.host", "Address", help=address, is_needed=True),
            _number("device.http.port", "Port", "Usually empty.", False),
            Question("device.http.token", "Token", "secret", "Only if the device asks for one."),
        ),
        # A meter has the first address where the battery does not need it.
        Question("meter_host", "The meter's address", is_needed=True, when=(("meter", http_meters),)),
        *_asked(
            [make("home_assistant")],
            Question(
                "device.home_assistant.url",
                "Home Assistant's address",
                is_needed=True,
                help="Such as http://192.168.1.20:8123.",
            ),
            Question(
                "device.home_assistant.token",
                "Access token",
                "secret",
                "Make a long-lived one in your Home Assistant profile, under Security.",
                True,
            ),
        ),
        Question(
            "device.home_assistant.prefix",
            "Prefix of its entities",
            help="Only if you renamed the device.",
            when=(("make", _names(lambda one: one.kind == "home_assistant" and one.is_profile)),),
        ),
        *(
            Question(
                f"device.home_assistant.signals.{name}",
                f"{label} entity",
                is_needed=name != "pv_w",
                help=f"Positive while {SIGNS[name]}; if not, put a minus in front." if name in SIGNS else "",
                when=(("make", ("home_assistant",)),),
            )
            for name, label in ENTITIES.items()
        ),
        *_asked(
            [("make", ("victron",))],
            Question("device.mqtt.host", "The GX's address", help="Such as venus.local.", is_needed=True),
            _number(
                "device.mqtt.port", "The GX's port", "8883 with the Secured profile, or else empty.", False
            ),
            Question("device.mqtt.username", "The GX's user name", help="Any name, if it has a password."),
            Question("device.mqtt.password", "The GX's password", "secret"),
            Question("device.mqtt.tls", "The GX has the Secured profile, and so uses TLS", "tick"),
            Question("device.mqtt.pinned_certificate", "The GX's certificate", help="A file, for TLS only."),
        ),
        *_asked(
            [("make", ("sunspec",))],
            Question("bridge.host", "Address", help=address, is_needed=True),
            _number("bridge.port", "Port", "Usually empty.", False),
        ),
        *(
            Question(
                f"device.variables.{name}",
                f"{one.name.replace('_', ' ')}: {name.replace('_', ' ')}",
                help=variable.help + (f" Usually {variable.default}." if variable.default else ""),
                is_needed=not variable.default,
                when=(("meter" if one.is_meter else "make", (one.name,)),),
            )
            for one in choices().values()
            for name, variable in one.variables
        ),
        *_asked(
            [make("native", "mqtt", "victron"), meter("mqtt")],
            Question("mqtt.host", "MQTT broker", help="Leave it empty for this machine."),
            _number("mqtt.port", "Broker's port", "Leave it empty for 1883.", False),
            Question("mqtt.username", "Broker's user name"),
            Question("mqtt.password", "Broker's password", "secret"),
        ),
    ]


def _battery() -> list[Question]:
    chemistries = (
        ("lfp", "Lithium iron phosphate (LFP)"),
        ("nmc", "NMC or NCA"),
        ("throughput", "Lead-acid"),
    )
    return [
        _number("battery.capacity_kwh", "Capacity when new, kWh"),
        Question(
            "ageing.model",
            "Chemistry",
            "choice",
            "Most home batteries since 2020 are LFP.",
            True,
            chemistries,
        ),
        _number("battery.max_charge_kw", "Highest charging power, kW"),
        _number("battery.max_discharge_kw", "Highest discharging power, kW"),
        _number("battery.soc_min_pct", "Lowest charge, %", "No lower than the inverter's own minimum."),
        _number("battery.soc_max_pct", "Highest charge, %"),
        _number("battery.price", "Price of a new battery", "In your currency. It sets what wear costs."),
        Question(
            "battery.round_trip_efficiency", "Round-trip efficiency, %", "percent", "90 is typical.", True
        ),
        _number("battery.reserve_pct", "Backup reserve, %", "Kept for a power cut.", False),
        _number("ageing.initial_age_years", "Age, years", "If it is not new.", False),
    ]


def _place() -> list[Question]:
    zones = sorted(zone for zone in available_timezones() if "/" in zone and not zone.startswith("Etc/"))
    roofs = (("one", "On one roof"), ("none", "None"))
    forecasts = (
        ("mqtt", "From past days only"),
        ("open_meteo", "Open-Meteo"),
        ("forecast_solar", "Forecast.Solar"),
    )
    return [
        Question(
            "site.timezone",
            "Time zone",
            "choice",
            "Tariffs and orders go by it.",
            True,
            _plain([*zones, "UTC"]),
        ),
        Question(
            "roofs", "Solar panels", "choice", "Several roofs go into [pv] planes in the file.", True, roofs
        ),
        _number("site.latitude_deg", "Latitude", "Degrees north, such as 55.7.", False),
        _number("site.longitude_deg", "Longitude", "Degrees east, such as 12.6.", False),
        *_asked(
            [("roofs", ("one",))],
            _number("pv.peak_kw", "Peak power, kW"),
            _number("pv.tilt_deg", "Tilt, degrees", "0 is flat."),
            _number("pv.azimuth_deg", "Direction, degrees", "90 is east, 180 south and 270 west."),
        ),
        Question(
            "forecast.source",
            "Sun forecast",
            "choice",
            "A weather service is told your location.",
            True,
            forecasts,
            (("roofs", ("one", "several")),),
        ),
    ]


def _tariff() -> list[Question]:
    def pricing(*names: str) -> tuple[When]:
        return (("pricing", names),)

    spot = pricing(*MARKETS, "home_assistant", "file", "mqtt")
    return [
        Question("pricing", "What you pay follows", "choice", is_needed=True, options=PRICE_SOURCES),
        Question(
            "site.currency",
            "Currency",
            help="Three letters, such as EUR.",
            is_needed=True,
            options=_plain(ROUGHLY_PER_EUR),
        ),
        *(
            Question(
                "prices.area",
                "Bidding zone",
                "choice",
                "",
                True,
                _plain(AREAS.get(market, EIC_CODES)),
                pricing(market),
            )
            for market in MARKETS
        ),
        Question(
            "prices.token",
            "The service's token",
            "secret",
            "From its developer pages.",
            True,
            when=pricing("entsoe", "tibber", "amber"),
        ),
        Question(
            "prices.home_id",
            "Home's id",
            help="Only if the account has several.",
            when=pricing("tibber", "amber"),
        ),
        Question(
            "prices.grid_fee_per_kwh",
            "Grid company's fee per kWh",
            "number",
            "With VAT, if it sends its own bill.",
            when=pricing("tibber"),
        ),
        *_asked(
            pricing("octopus"),
            Question(
                "prices.import_tariff", "Import tariff", help="Such as E-1R-AGILE-24-10-01-C.", is_needed=True
            ),
            Question("prices.export_tariff", "Export tariff"),
        ),
        Question(
            "prices.entities",
            "Price entity",
            "list",
            "Separate several by commas.",
            True,
            when=pricing("home_assistant"),
        ),
        Question(
            "prices.path", "The file", help="A path on this machine.", is_needed=True, when=pricing("file")
        ),
        Question(
            "tariff.import_per_kwh",
            "Price per kWh bought",
            "number",
            "In whole units: 0.32, not 32 cents.",
            True,
            when=pricing("fixed"),
        ),
        *_asked(
            pricing("fixed", *map(str, spot[0][1])),
            _number(
                "tariff.import_fee_per_kwh",
                "Fees on top, per kWh",
                "Grid fees and levies, before VAT.",
                False,
            ),
            _number("tariff.vat_pct", "VAT on top, %", "Leave it empty if your prices include it.", False),
        ),
        _number(
            "tariff.export_per_kwh",
            "Price per kWh sold",
            "Such as 0.08. Leave it empty if it is not fixed.",
            False,
        ),
        *_asked(
            spot,
            _number("tariff.export_fee_per_kwh", "Fee per kWh sold", "", False),
            _number("tariff.currency_per_eur", "Your currency per euro", "Not needed for EUR or DKK.", False),
        ),
        _number("tariff.peak_per_kw_month", "Peak charge per kW and month", "If your tariff has one.", False),
    ]


def _contract() -> list[Question]:
    return [
        Question("strategy.lifetime.grid_charging", "I may charge the battery from the grid", "tick"),
        Question("strategy.lifetime.battery_export", "I may export from the battery", "tick"),
        _number(
            "grid.export_limit_kw", "Most that I may export, kW", "0 forbids it. Empty is no limit.", False
        ),
        _number("grid.import_limit_kw", "Most that I may draw, kW", "What the main fuse carries.", False),
        Question(
            "strategy.name",
            "Strategy",
            "choice",
            "Lifetime aims at the lowest bill plus wear. The two ticks above bind no other strategy.",
            True,
            _plain(STRATEGIES),
        ),
    ]


def _page() -> list[Question]:
    hosts = (("127.0.0.1", "This machine only"), ("0.0.0.0", "My whole network"))
    formats = (("ntfy", "An ntfy topic"), ("json", "A webhook that takes JSON"))
    return [
        Question("web.host", "Who can open the page", "choice", is_needed=True, options=hosts),
        Question(
            "web.token", "Token for steering", "secret", "A long password. Without one the page is read-only."
        ),
        Question(
            "notify.url", "Address for notifications", "secret", "Told when something lasting is wrong."
        ),
        Question("notify.format", "That address is", "choice", is_needed=True, options=formats),
    ]


@cache
def steps() -> tuple[SetupStep, ...]:
    return (
        SetupStep(
            "device",
            "Device",
            "Say what you have and where it is. Its readings then show whether that is right.",
            tuple(_device()),
        ),
        SetupStep("battery", "Battery", "These figures are on its datasheet.", tuple(_battery())),
        SetupStep(
            "place",
            "Location and roof",
            "Cellward needs your clock, and the roof for its forecast of the sun.",
            tuple(_place()),
        ),
        SetupStep("tariff", "Tariff", "Compare the prices that result with your bill.", tuple(_tariff())),
        SetupStep(
            "contract",
            "Contract",
            "Some feed-in contracts and subsidies forbid trading with the grid. "
            "Allow it only if yours does not.",
            tuple(_contract()),
        ),
        SetupStep(
            "page", "Page and alerts", "How you will reach Cellward, and how it reaches you.", tuple(_page())
        ),
    )
