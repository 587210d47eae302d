"""Lists the entities and presets that are likely to be the owner's battery, for set-up."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.bundle import bundled_config_dir
from controller.config.device import SignalName
from controller.config.home_assistant import ENTITY_ID, HomeAssistantDevice
from controller.config.loading import read_toml
from controller.devices.home_assistant.connection import connect
from controller.devices.home_assistant.presets import Preset, read_preset
from controller.devices.home_assistant.states import UNITS, EntityState
from controller.devices.home_assistant.timetables import FORECAST_KEYS, PRICE_KEYS, timetable
from controller.devices.transport import ProfileFile

MOST_CANDIDATES = 8
BATTERY = r"batter|akku|accu|speicher|storage|_ess_|powerwall|_b1_"
GADGET = r"phone|pixel|ipad|tablet|watch|remote_|door|window|motion|lock|vacuum|mower|thermostat|_car_"
NOT_NOW = r"max|min_|limit|rated|peak|forecast|estimat|average|target|reserve|cut_?off|health|soh"
# Each pattern that is found in an entity's ID or name counts. The first must be found.
CLUES: dict[SignalName, tuple[str, ...]] = {
    "soc_pct": (rf"{BATTERY}|soc|charged", r"_soc_|state_of_(charge|energy|capacity)|charged|ladezustand"),
    "battery_w": (BATTERY, r"battery_power|charge_discharge"),
    "grid_w": (r"grid|netz|meter|_p1_|_m1_|mains|feed_?in|import|export|3em|measured", r"grid|active_power"),
    "pv_w": (r"_pv|solar_|photovolt|production|generation|input_power", r"total|pv_power|solar_power"),
    "load_w": (r"load|house|consum|verbrauch", r"load_power|house"),
    "ev_w": (r"wallbox|charger|evcc|zappi|easee|evse|_ev_|_car_", r"charg"),
    "temp_c": (BATTERY,),
}


class Candidate(NamedTuple):
    entity: str
    name: str
    state: str
    unit: str


class Suggestions(NamedTuple):
    signals: dict[SignalName, list[Candidate]]  # the likeliest first
    presets: list[str]
    prefixes: dict[str, str]  # by preset: what to write as `device.home_assistant.prefix`
    prices: list[Candidate]
    forecasts: list[Candidate]


async def suggest(settings: HomeAssistantDevice) -> Suggestions:
    """Raises `DeviceError` with one line for a wrong address or token."""
    async with connect(settings) as connection:
        return suggestions_from([EntityState.listed(state) for state in await connection.ask("get_states")])


def suggestions_from(states: Sequence[EntityState]) -> Suggestions:
    entities = [state.entity for state in states]
    prefixes = {
        name: prefix for name, preset in shipped_presets().items() if (prefix := _prefix(preset, entities))
    }
    return Suggestions(
        signals={name: _likely(name, states) for name in CLUES},
        presets=list(prefixes),
        prefixes=prefixes,
        prices=[
            _candidate(state)
            for state in states
            if timetable(state.attributes, PRICE_KEYS) and _is_priced(state)
        ],
        forecasts=[_candidate(state) for state in states if timetable(state.attributes, FORECAST_KEYS)],
    )


def shipped_presets() -> Mapping[str, Preset]:
    paths = sorted((bundled_config_dir() / "profiles" / "home_assistant").glob("*.toml"))
    return {path.stem: read_preset(ProfileFile(path.stem, path, read_toml(path))) for path in paths}


def _prefix(preset: Preset, entities: Sequence[str]) -> str | None:
    """One under which the battery's sensors and a control exist. The rest may have been renamed."""
    soc, controls = preset.signals["soc_pct"], list(preset.controls.values())
    needed = re.findall(
        ENTITY_ID, preset.signals["battery_w"] + " " + ("" if controls else preset.signals["grid_w"])
    )
    pattern = re.compile(re.escape(soc).replace(re.escape("{prefix}"), r"(\w+)"))
    for found in filter(None, map(pattern.fullmatch, entities)):
        exists = [
            [entity.format(prefix=found[1]) in entities for entity in group] for group in (needed, controls)
        ]
        if all(exists[0]) and (any(exists[1]) or not controls or found[1] == preset.prefix):
            return found[1]
    return None


def _likely(signal: SignalName, states: Sequence[EntityState]) -> list[Candidate]:
    units, scored = UNITS[signal.rpartition("_")[2]], []
    for state in states:
        if not state.entity.startswith("sensor.") or state.unit not in units:
            continue
        words = re.sub(r"\W+", "_", f"_{state.entity}_{state.attributes.get('friendly_name', '')}_".lower())
        found = [bool(re.search(clue, words)) for clue in CLUES[signal]]
        if found[0]:
            doubts = (NOT_NOW, r"_l[123]_|phase", *(() if signal == "ev_w" else (GADGET,)))
            scored.append((2 * sum(bool(re.search(doubt, words)) for doubt in doubts) - sum(found), state))
    scored.sort(key=lambda entry: (entry[0], len(entry[1].entity)))
    return [_candidate(state) for _, state in scored[:MOST_CANDIDATES]]


def _is_priced(state: EntityState) -> bool:
    return "/" in state.unit or state.entity.startswith("event.")


def _candidate(state: EntityState) -> Candidate:
    return Candidate(
        state.entity, str(state.attributes.get("friendly_name", state.entity)), state.text, state.unit
    )
