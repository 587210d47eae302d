"""Finds the face for the device that a site's file describes."""

import importlib

from controller.config import Config
from controller.errors import UserError
from twin.hardware.face import Face
from twin.hardware.site import Site

NATIVE = "native"
# Each module has `open_face(site) -> Face`, which picks the make from `device.profiles` and does no I/O.
MODULES = {
    "victron": "twin.hardware.venus",
    "sunspec": "twin.hardware.sunspec",
    "mqtt": "twin.hardware.plain_mqtt",
    "modbus": "twin.hardware.makes.face",
    "http": "twin.hardware.http",
    "home_assistant": "twin.hardware.home_assistant",
}


def kind_of(config: Config) -> str:
    """`device.kind`, except that a native device with a [bridge] is the SunSpec inverter behind it."""
    return "sunspec" if config.device.kind == NATIVE and config.bridge else config.device.kind


def open_face(kind: str, site: Site) -> Face:
    if kind not in MODULES:
        raise UserError(
            f"the twin cannot be a device of kind {kind!r}; it can be {NATIVE}, {', '.join(MODULES)}"
        )
    face: Face = importlib.import_module(MODULES[kind]).open_face(site)
    return face
