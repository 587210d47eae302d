"""The devices that `init` and the set-up offer."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import NamedTuple

from controller.config.device import Profile, Variable, is_profile_file
from controller.config.loading import validate
from controller.config.section import Section
from controller.devices.modbus.profile import parse_profile
from controller.devices.profiles import read_profile, shipped_profiles, transport_of
from controller.devices.transport import ProfileFile
from controller.errors import UserError

# Makers whose name is not that of the device to choose.
OTHER_NAMES = {
    "fronius": "sunspec", "fimer": "sunspec", "kaco": "sunspec", "cerbo": "victron", "venus": "victron",
    "multiplus": "victron", "tesla": "ha_tesla", "powerwall": "ha_tesla", "givenergy": "ha_givtcp",
    "foxess": "fox", "shelly": "shelly_http", "p1": "dsmr", "ha": "home_assistant",
}  # fmt: skip


class DeviceChoice(NamedTuple):
    name: str
    kind: str  # as `device.kind`
    title: str
    notes: tuple[str, ...] = ()
    is_profile: bool = False
    signals: frozenset[str] = frozenset(("soc_pct", "grid_w", "battery_w"))
    takes_commands: bool = True
    variables: tuple[tuple[str, Variable], ...] = ()

    @property
    def is_meter(self) -> bool:
        return "soc_pct" not in self.signals and "grid_w" in self.signals

    @property
    def needs_a_meter(self) -> bool:
        return not self.signals & {"grid_w", "load_w"}


BUILT_IN = (
    DeviceChoice(
        "native",
        "native",
        "Your own program, or the twin, on Cellward's MQTT topics",
        ("The hardware publishes cellward/<id>/measurement and obeys cellward/<id>/setpoint.",),
    ),
    DeviceChoice(
        "victron",
        "victron",
        "Victron ESS, through a GX device",
        (
            "On the GX (Venus OS 3.50 or later): switch on MQTT, and set ESS to an Optimized mode.",
            "Switch off Dynamic ESS and scheduled charging.",
        ),
    ),
    DeviceChoice(
        "sunspec",
        "native",
        "Fronius or another SunSpec inverter",
        (
            "On the inverter, switch on Modbus TCP and allow control.",
            "Run `cellward bridge` with this same file, beside `cellward run`.",
        ),
    ),
    DeviceChoice(
        "home_assistant",
        "home_assistant",
        "Any battery in Home Assistant, by its entities",
        ("It is only monitored until you add commands to [device.home_assistant] in the file.",),
        takes_commands=False,
    ),
)


@cache
def choices() -> dict[str, DeviceChoice]:
    return {one.name: one for one in (*BUILT_IN, *map(_of_profile, shipped_profiles()))}


def choose(names: Sequence[str]) -> list[DeviceChoice]:
    """The battery first, and then whatever adds signals to it."""
    chosen = sorted(
        map(_named, names), key=lambda choice: (choice.is_profile, "soc_pct" not in choice.signals)
    )
    if sum(not choice.is_profile for choice in chosen) > 1:
        raise UserError(f"{', '.join(one.name for one in BUILT_IN)} each stand alone; only profiles combine")
    return chosen


def _named(name: str) -> DeviceChoice:
    if is_profile_file(name):
        name = str(Path(name).absolute())
        _require_valid(read_profile(name))
        return _of_profile(name)
    known = choices()
    if name in known:
        return known[name]
    spellings = OTHER_NAMES | {one: one for one in known}
    nearest = get_close_matches(name.lower(), spellings, n=1, cutoff=0.7)
    hint = f"did you mean '{spellings[nearest[0]]}'?" if nearest else f"choose from {', '.join(known)}"
    raise UserError(f"unknown device {name!r}; {hint}")


def _require_valid(profile: ProfileFile) -> None:
    """The models are imported late, since the service loads only the transport that it uses."""
    from controller.devices.home_assistant.presets import Preset
    from controller.devices.http.profile import HttpProfile

    if (transport := transport_of(profile)) == "modbus":
        parse_profile(profile.table, profile.path)
    else:
        models: dict[str, type[Section]] = {"mqtt": Profile, "http": HttpProfile, "home_assistant": Preset}
        validate(models[transport], profile.table, profile.path)


def _of_profile(name: str) -> DeviceChoice:
    profile = read_profile(name)
    table = profile.table
    if "based_on" in table:
        table = dict(parse_profile(table, profile.path))
    return DeviceChoice(
        name,
        transport_of(profile),
        str(table.get("title", name)),
        tuple(map(str, table.get("notes", ()))),
        is_profile=True,
        signals=frozenset(table.get("signals", ())),
        takes_commands=bool(table.get("commands")),
        variables=tuple(
            (key, validate(Variable, one, profile.path)) for key, one in table.get("variables", {}).items()
        ),
    )
