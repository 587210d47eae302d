"""The commented configuration that `cellward init` writes."""

import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.config import FORMAT_VERSION, Config
from controller.config.device import Profile, is_profile_file
from controller.config.loading import SECRET_KEYS, changed, validate
from controller.devices.profiles import layout_of, load_profile, shipped_profiles
from controller.errors import UserError

WHOLE_DEVICES = ("native", "victron", "sunspec")
TO_CHANGE = "CHANGE_ME"


@dataclass
class Entry:
    value: str  # as TOML
    comment: str = ""
    is_on: bool = True


@dataclass
class Table:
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


def _site_tables() -> dict[str, Table]:
    site = {
        "id": Entry('"home"', "names the MQTT topics, cellward/<id>/..."),
        "timezone": Entry('"UTC"', "set yours, such as Europe/Copenhagen: tariffs go by local time"),
        "currency": Entry('"EUR"'),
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
    grid = {"import_limit_kw": _off("17.0", "what the main fuse carries"), "export_limit_kw": _off("11.0")}
    tariff = {
        "import_fee_per_kwh": Entry("0.10"),
        "vat_pct": Entry("25.0"),
        "export_fee_per_kwh": Entry("0.0"),
        "import_per_kwh": _off("0.20", "on a fixed tariff, these two take the place of the spot price"),
        "export_per_kwh": _off("0.08"),
    }
    prices = {
        "source": _off('"energi_data_service"', "or energy_charts, awattar, entsoe (with token_file)"),
        "area": _off('"DK1"', "your bidding zone"),
    }
    strategy = {"name": Entry('"lifetime"', "recommended: the lowest bill plus battery wear")}
    return {
        "site": Table(entries=site),
        "battery": Table(["These figures are examples. Replace them with your battery's."], battery),
        "grid": Table(entries=grid, is_on=True),
        "tariff": Table(
            ["Import price = (spot + import fee) * (1 + VAT). Export price = spot - export fee."], tariff
        ),
        "prices": Table(
            ["Spot prices. With no source they are expected on cellward/<id>/prices."], prices, is_on=True
        ),
        "strategy": Table(entries=strategy),
        "mqtt": Table(["The broker for status, commands and prices."], _broker('"localhost"')),
    }


def _broker(host: str, comment: str = "") -> dict[str, Entry]:
    return {"host": Entry(host, comment), "port": Entry("1883"), **_login()}


def _optional_tables() -> dict[str, Table]:
    influxdb = {"url": _off('"http://localhost:8086"'), "database": _off('"cellward"', "InfluxDB 1.x")}
    return {
        "influxdb": Table(
            ["History. For InfluxDB 2 or 3 set bucket, org and token_file, not database."], influxdb
        ),
        "web": Table(["The status page."], {"port": _off("8480")}),
    }


def _device_tables(devices: Sequence[str]) -> dict[str, Table]:
    if not set(devices) & set(WHOLE_DEVICES):
        return _profile_tables(devices)
    if len(devices) > 1:
        raise UserError(f"{', '.join(WHOLE_DEVICES)} each stand alone; only profiles combine")
    if devices[0] == "victron":
        notes = [
            "On the GX (Venus OS 3.50 or later): switch on MQTT, set ESS to an Optimized mode,",
            "and switch off Dynamic ESS and scheduled charging.",
        ]
        portal = _off('"c0619ab00000"', "found by itself, unless the broker carries several GX devices")
        gx = _broker('"venus.local"', "the GX's address")
        gx["password_file"] = _off('"gx-password"', "a file that holds only the GX's password")
        return {
            "device": Table(notes, {"kind": Entry('"victron"'), "portal_id": portal}),
            "device.mqtt": Table(["The GX's own broker."], gx),
        }
    native = {"kind": Entry('"native"')}
    if devices[0] == "native":
        notes = ["The hardware publishes cellward/<id>/measurement and obeys cellward/<id>/setpoint."]
        return {"device": Table(notes, native)}
    bridge = {
        "host": Entry(_quoted(TO_CHANGE), "the inverter's address; switch on Modbus TCP and allow control"),
        "port": Entry("502"),
        "unit_id": _off("1"),
        "meter_unit_id": _off("200", "used if the inverter's own registers hold no meter"),
        "meter_sign": _off('"import"', "the direction that reads positive; known for the usual makers"),
    }
    return {
        "device": Table(["Run `cellward bridge` with this same file, beside `cellward run`."], native),
        "bridge": Table(["The SunSpec inverter."], bridge),
    }


def _profile_tables(devices: Sequence[str]) -> dict[str, Table]:
    names = [str(Path(name).absolute()) if is_profile_file(name) else name for name in devices]
    profiles = [_profile(name) for name in names]
    notes = [line for p in profiles for line in (f"{p.title}.", *(f"  {note}" for note in p.notes))]
    if not any(profile.commands for profile in profiles):
        notes.append("This hardware takes no power setpoint, so Cellward only monitors it.")
    variables = {
        name: Entry(_quoted(variable.default or TO_CHANGE), variable.help)
        for profile in profiles
        for name, variable in profile.variables.items()
    }
    device = {
        "kind": Entry('"mqtt"'),
        "profiles": Entry(_quoted(names), "a later one replaces an earlier one's signals"),
    }
    own_broker = {"host": _off('"192.168.1.20"'), "port": _off("1883")}
    return {
        "device": Table(notes, device),
        "device.variables": Table(entries=variables),
        "device.mqtt": Table(["Only if the hardware is on another broker than [mqtt]."], own_broker),
        "device.signals.grid_w": Table(["If `cellward check` finds a sign wrong:"], {"invert": _off("true")}),
    }


def _profile(name: str) -> Profile:
    shipped = shipped_profiles()
    if not is_profile_file(name) and name not in shipped:
        raise UserError(f"unknown device {name!r}; choose from {', '.join([*WHOLE_DEVICES, *shipped])}")
    return load_profile(name)


def first_configuration(devices: Sequence[str], overrides: Sequence[str], path: Path) -> str:
    """The file's text, which is known to load. Files of secrets are named but not opened."""
    intro = [
        "Edit this file, test it with `cellward check`, then try `cellward run --dry-run`.",
        "A line that starts with # is off.",
    ]
    top = Table(intro, {"version": Entry(str(FORMAT_VERSION))})
    tables = {"": top, **_site_tables(), **_device_tables(devices), **_optional_tables()}
    texts = dict(_split(override) for override in overrides)
    plain = validate(Config, tomllib.loads(_rendered(tables)), path)
    config = changed(plain, {_secret_key(key) or key: text for key, text in texts.items()})
    if config.device.kind == "mqtt":
        _require_every_signal(config)
    settings = config.model_dump(by_alias=True)
    for key, text in texts.items():
        section, _, name = key.rpartition(".")
        entry = tables.setdefault(section, Table()).entries.setdefault(name, Entry(""))
        entry.value, entry.is_on = _as_toml(key, text, settings), True
    text = _rendered(tables)
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise UserError("--set: give each key of a section by itself, as section.key=value") from None
    return text


def _require_every_signal(config: Config) -> None:
    try:
        layout_of(config.device)
    except UserError as error:
        raise UserError(f"{error}. Combine a battery and a meter: --device zendure --device dsmr") from None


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


def _rendered(tables: dict[str, Table]) -> str:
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
