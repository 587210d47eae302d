"""The hardware that the controller reads and commands."""

from typing import Literal

from controller.config.section import Section


class Device(Section):
    kind: Literal["native"] = "native"
