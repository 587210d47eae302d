"""The commented configuration that `cellward init` writes."""

import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.config import FORMAT_VERSION, Config
from controller.config.loading import SECRET_KEYS, config_of
from controller.errors import UserError
from controller.setup.catalogue import DeviceChoice, choose

DIRECT_KINDS = ("modbus", "http", "home_assistant")  # they need no broker
TO_CHANGE = "CHANGE_ME"
# A key given with `--set`, and the template's key that cannot stand beside it.
REPLACES = {
    "device.modbus.serial_port": "device.modbus.host",
    "device.home_assistant.token_file": "device.home_assistant.token",
}


@dataclass
class Entry:
    value: str  # as TOML
    comment: str = ""
    is_on: bool = True


@dataclass
class TomlTable:
    comments: Sequence[str] = ()
    entries: dict[str, Entry] = field(default_factory=dict)
    is_on: bool = False  # even if none of its entries is


def _off(value: str, comment: str = "") -> Entry:
    return Entry(value, comment, is_on=False)


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _login() -> dict[str, Entry]:
    return {
        "username": _off('"cellward"'),
        "password_file": _off('"mqtt-password"', "a file that holds only the password"),
        "tls": _off("true", "the broker's certificate is verified; the port is then usually 8883"),
        "ca_file": _off('"ca.crt"', "for a certificate that no public authority signed"),
    }


def _site_tables() -> dict[str, TomlTable]:
    site = {
        "id": Entry('"home"', "names the MQTT topics, cellward/<id>/..."),
        "timezone": Entry('"UTC"', "such as Europe/Copenhagen; tariffs go by local time"),
        "currency": Entry('"EUR"'),
        "latitude_deg": _off("50.1", "for the forecast of the sun"),
        "longitude_deg": _off("8.7"),
    }
    battery = {
        "capacity_kwh": Entry("10.0"),
        "max_charge_kw": Entry("5.0"),
        "max_discharge_kw": Entry("5.0"),
        "round_trip_efficiency": Entry("0.90"),
        "soc_min_pct": Entry("10.0", "no lower than the inverter's own minimum"),
        "soc_max_pct": Entry("95.0"),
        "reserve_pct": _off("20.0", "kept for a power cut"),
        "price": Entry("4000.0", "of a new battery; it sets what wear costs"),
    }
    ageing = {
        "model": Entry('"lfp"', 'the chemistry: "lfp", "nmc" (also for NCA), or "throughput" for lead-acid'),
        "rated_cycles": _off("6000", "the datasheet's cycle life"),
        "rated_health_pct": _off("70.0", "and the state of health (SoH) that is left after it"),
        "initial_age_years": _off("2.0", "if the battery is not new"),
    }
    pv = {
        "peak_kw": _off("6.0"),
        "tilt_deg": _off("35.0"),
        "azimuth_deg": _off("180.0", "90 is east, 180 south and 270 west"),
    }
    forecast = {"source": _off('"open_meteo"', "or forecast_solar, solcast; needs the location and [pv]")}
    grid = {
        "import_limit_kw": _off("17.0", "what the main fuse carries"),
        "export_limit_kw": _off("11.0", "what your contract allows; 0 forbids export"),
    }
    trading = {
        "grid_charging": Entry("false", "buy when it is cheap, to use when it is dear"),
        "battery_export": Entry("false", "sell from the battery when it pays"),
    }
    contract = ["A feed-in contract or a subsidy may forbid these. Switch them on only if yours does not."]
    tariff = {
        "import_fee_per_kwh": Entry("0.10", "in whole units of the currency, not in cents"),
        "vat_pct": Entry("25.0"),
        "export_fee_per_kwh": Entry("0.0"),
        "import_per_kwh": _off("0.20", "on a fixed tariff, these two take the place of the spot price"),
        "export_per_kwh": _off("0.08"),
    }
    prices = {
        "source": _off(
            '"energi_data_service"', "or energy_charts, nord_pool, awattar, entsoe, tibber, octopus"
        ),
        "area": _off('"DK1"', "your bidding zone"),
    }
    strategy = {"name": Entry('"lifetime"', "recommended: the lowest bill plus battery wear")}
    return {
        "site": TomlTable(entries=site),
        "battery": TomlTable(["These must be your battery's figures, from its datasheet."], battery),
        "ageing": TomlTable(["How the battery degrades."], ageing),
        "pv": TomlTable(["The solar panels."], pv),
        "forecast": TomlTable(["With no source, the sun is forecast from past days."], forecast),
        "grid": TomlTable(entries=grid, is_on=True),
        "tariff": TomlTable(
            ["Import price = (spot + import fee) * (1 + VAT). Export price = spot - export fee."], tariff
        ),
        "prices": TomlTable(
            ["Spot prices. With no source they are expected on cellward/<id>/prices."], prices, is_on=True
        ),
        "strategy": TomlTable(entries=strategy),
        "strategy.lifetime": TomlTable(contract, trading),
    }


def _broker(host: str, comment: str = "") -> dict[str, Entry]:
    return {"host": Entry(host, comment), "port": Entry("1883"), **_login()}


def _optional_tables() -> dict[str, TomlTable]:
    influxdb = {"url": _off('"http://localhost:8086"'), "database": _off('"cellward"', "InfluxDB 1.x")}
    page = ["The page. It is read-only until you give it a token, which `cellward setup` can do."]
    web = {"host": _off('"0.0.0.0"', "0.0.0.0 opens it to your network"), "port": Entry("8480")}
    notify = {
        "url": _off('"http://localhost:2586/my-topic"', 'an ntfy topic; or a webhook, with format "json"')
    }
    return {
        "web": TomlTable(page, web),
        "notify": TomlTable(["Tells you of a lasting problem."], notify),
        "influxdb": TomlTable(
            ["A log for Grafana. For InfluxDB 2 or 3 set bucket, org and token_file, not database."], influxdb
        ),
    }


def _device_tables(chosen: Sequence[DeviceChoice]) -> dict[str, TomlTable]:
    main, kinds = chosen[0], {choice.kind for choice in chosen}
    notes = [line for one in chosen for line in (f"{one.title}.", *(f"  {note}" for note in one.notes))]
    device = {"kind": Entry(_quoted(main.kind))}
    if profiles := [choice.name for choice in chosen if choice.is_profile]:
        device["profiles"] = Entry(_quoted(profiles), "a later one replaces an earlier one's signals")
    if not any(choice.takes_commands for choice in chosen):
        notes.append("This hardware takes no power setpoint, so Cellward only monitors it.")
    elif main.name != "native":
        notes.append("Nobody has tried this on real hardware. Test it with `cellward check --exercise`.")
        device["monitor"] = Entry(
            "true", "nothing is commanded while this is true", main.kind in DIRECT_KINDS
        )
    variables = {
        name: Entry(_quoted(variable.default or TO_CHANGE), variable.help)
        for choice in chosen
        for name, variable in choice.variables
    }
    tables = {"device": TomlTable(notes, device)} | (
        {"device.variables": TomlTable(entries=variables)} if variables else {}
    )
    if main.name == "victron":
        device["portal_id"] = _off('"c0619ab00000"', "found by itself, unless the broker carries several")
        gx = _broker('"venus.local"', "the GX's address")
        gx["password_file"] = _off('"gx-password"', "a file that holds only the GX's password")
        tables["device.mqtt"] = TomlTable(["The GX's own broker."], gx)
    elif main.kind == "mqtt":
        own_broker = {"host": _off('"192.168.1.20"'), "port": _off("1883")}
        tables["device.mqtt"] = TomlTable(
            ["Only if the hardware is on another broker than [mqtt]."], own_broker
        )
        sign = ["If `cellward check` finds a sign wrong:"]
        tables["device.signals.grid_w"] = TomlTable(sign, {"invert": _off("true")})
    if main.name == "sunspec":
        tables["bridge"] = TomlTable(["The SunSpec inverter."], _bridge())
    if "modbus" in kinds:
        line = ["Port and unit are the make's usual ones. For RS-485, give serial_port in place of host."]
        tables["device.modbus"] = TomlTable(line, {"host": _address("the inverter's")})
    if on_http := [choice for choice in chosen if choice.kind == "http"]:
        token = ["If the device asks for a token or a password, add token_file or password_file."]
        tables["device.http"] = TomlTable(token, {"host": _address(f"the {on_http[0].name} device's")})
        tables |= (
            {"device.http.meter": TomlTable(entries={"host": _address("the meter's")})} if on_http[1:] else {}
        )
    if "home_assistant" in kinds:
        tables |= _home_assistant_tables(has_preset=main.is_profile)
    if kinds - set(DIRECT_KINDS):
        tables["mqtt"] = TomlTable(["The broker for status, commands and prices."], _broker('"localhost"'))
    return tables


def _address(whose: str) -> Entry:
    return Entry(_quoted(TO_CHANGE), f"{whose} address")


def _bridge() -> dict[str, Entry]:
    return {
        "host": _address("the inverter's"),
        "port": Entry("502"),
        "unit_id": _off("1"),
        "meter_unit_id": _off("200", "used if the inverter's own registers hold no meter"),
        "meter_sign": _off('"import"', "the direction that reads positive; known for the usual makers"),
    }


def _home_assistant_tables(has_preset: bool) -> dict[str, TomlTable]:
    access = {
        "url": Entry('"http://homeassistant.local:8123"'),
        "token": Entry(_quoted(TO_CHANGE), "a long-lived access token; token_file keeps it out of this file"),
    }
    signals = {name: Entry(f'"sensor.{TO_CHANGE.lower()}"') for name in ("soc_pct", "battery_w", "grid_w")}
    signs = ["Discharging and importing are positive. A minus in front turns a sign round."]
    own = {} if has_preset else {"device.home_assistant.signals": TomlTable(signs, signals)}
    return {"device.home_assistant": TomlTable(entries=access), **own}


def _tables(chosen: Sequence[DeviceChoice]) -> dict[str, TomlTable]:
    intro = [
        "Edit this file or run `cellward setup`. Test it with `cellward check`.",
        "Then try `cellward run --dry-run`, which commands nothing.",
        "A line that starts with # is off.",
    ]
    top = TomlTable(intro, {"version": Entry(str(FORMAT_VERSION))})
    return {"": top, **_site_tables(), **_device_tables(chosen), **_optional_tables()}


def template_for(chosen: Sequence[DeviceChoice]) -> str:
    return _rendered(_tables(chosen))


def first_configuration(devices: Sequence[str], overrides: Sequence[str], path: Path) -> str:
    """The file's text, which is known to load. Files of secrets are named but not opened."""
    chosen = choose(devices)
    tables = _tables(chosen)
    texts = dict(_split(override) for override in overrides)
    for key in texts:
        section, _, name = REPLACES.get(key, "").rpartition(".")
        if entry := tables.get(section, TomlTable()).entries.get(name):
            entry.is_on = False
    plain = tomllib.loads(_rendered(tables))
    config = config_of(plain, path, {_secret_key(key) or key: text for key, text in texts.items()}, {})
    if chosen[0].is_profile:
        _require_every_signal(config, chosen)
    settings = config.model_dump(by_alias=True)
    for key, text in texts.items():
        section, _, name = key.rpartition(".")
        entry = tables.setdefault(section, TomlTable()).entries.setdefault(name, Entry(""))
        entry.value, entry.is_on = _as_toml(key, text, settings), True
    text = _rendered(tables)
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise UserError("--set: give each key of a section by itself, as section.key=value") from None
    return text


def _require_every_signal(config: Config, chosen: Sequence[DeviceChoice]) -> None:
    device = config.device
    given = {signal for choice in chosen for signal in choice.signals}
    given |= {*device.signals, *(device.home_assistant.signals if device.home_assistant else ())}
    needed = ["soc_pct"] if "load_w" in given else ["soc_pct", "grid_w", "battery_w"]
    if missing := [name for name in needed if name not in given]:
        example = "Combine a battery and a meter: --device zendure --device dsmr"
        raise UserError(f"device: nothing gives {' or '.join(missing)}. {example}")


def _split(override: str) -> tuple[str, str]:
    key, equals, text = override.partition("=")
    if not equals or not re.fullmatch(r"[\w-]+(\.[\w-]+)*", key.strip(), re.ASCII):
        raise UserError("--set takes section.key=value, such as --set battery.capacity_kwh=10")
    return key.strip(), text.strip()


def _secret_key(key: str) -> str | None:
    secret = key.removesuffix("_file")
    return secret if secret.rpartition(".")[2] in SECRET_KEYS else None


def _as_toml(key: str, text: str, settings: dict[str, Any]) -> str:
    """Typed as the configuration types it, since an id or a password may look like a number."""
    if _secret_key(key):
        return _quoted(text)
    if text.startswith(("[", "{", '"', "'")):
        return text
    value: Any = settings
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return _quoted(value if isinstance(value, int | float) else text)


def _rendered(tables: dict[str, TomlTable]) -> str:
    blocks = []
    for name, table in tables.items():
        lines = [f"# {line}" for comment in table.comments for line in comment.splitlines()]
        if name:
            is_on = table.is_on or any(entry.is_on for entry in table.entries.values())
            lines.append(f"[{name}]" if is_on else f"# [{name}]")
        for key, entry in table.entries.items():
            comment = f"  # {' '.join(entry.comment.split())}" if entry.comment else ""
            lines.append(f"{'' if entry.is_on else '# '}{key} = {entry.value}{comment}")
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"
