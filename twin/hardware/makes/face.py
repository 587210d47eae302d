"""Puts a make on the line that `[device.modbus]` describes."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from controller.control.snapshot import Setpoint
from controller.errors import UserError
from twin.hardware.face import Face
from twin.hardware.makes import (
    deye,
    fox,
    goodwe,
    growatt,
    huawei,
    kostal,
    marstek,
    sigenergy,
    sma,
    solaredge,
    solax,
    solis,
    sungrow,
)
from twin.hardware.makes.make import Make
from twin.hardware.makes.server import serial_server, talk_rtu, talk_tcp, tcp_server
from twin.hardware.site import Site

MAKES: dict[str, type[Make]] = {
    "deye_1p": deye.DeyeOnePhase,
    "deye_3p": deye.DeyeThreePhase,
    "deye_3p_hv": deye.DeyeHighVoltage,
    "fox": fox.FoxH3,
    "goodwe": goodwe.GoodWe,
    "growatt": growatt.GrowattSph,
    "growatt_tlxh": growatt.GrowattTlXh,
    "huawei": huawei.Huawei,
    "kostal": kostal.Kostal,
    "marstek": marstek.Marstek,
    "marstek_v3": marstek.MarstekV3,
    "sigenergy": sigenergy.Sigenergy,
    "sma": sma.Sma,
    "solaredge": solaredge.SolarEdge,
    "solax": solax.Solax,
    "solis": solis.Solis,
    "sungrow": sungrow.Sungrow,
}


class ModbusFace(Face):
    """The make is the first of `device.profiles` that is named after one, be it shipped or a copy."""

    def __init__(
        self, site: Site, clock: Callable[[], float], makes: Mapping[str, type[Make]] = MAKES
    ) -> None:
        device = site.config.device
        names = [Path(profile).stem for profile in device.profiles if Path(profile).stem in makes]
        if not names:
            raise UserError(f"device.profiles names no make that the twin can be: {', '.join(makes)}")
        if device.modbus is None:
            raise UserError('the Modbus twin needs [device.modbus], such as host = "127.0.0.1", port = 5020')
        self._site, self._line = site, device.modbus
        self.make = makes[names[0]](site, clock)
        if device.modbus.unit is not None:
            self.make.unit = device.modbus.unit

    def listening(self) -> AbstractAsyncContextManager[None]:
        if self._line.serial_port:
            return serial_server(self.make, Path(self._line.serial_port))
        return tcp_server(
            self.make, self._line.port or self.make.port, talk_rtu if self._line.is_rtu else talk_tcp
        )

    @property
    def is_in_own_control(self) -> bool:
        self.make.run_timer()
        low_w, high_w = self.make.window()
        return low_w <= -self.make.rated_charge_w and high_w >= self.make.rated_discharge_w

    def steer(self) -> None:
        site, limit_w = self._site, self.make.export_limit_w()
        if self.is_in_own_control and limit_w is None:
            site.obey(Setpoint(site.now.time_s, None, site.now.step_s))
        else:
            site.self_consume(*self.make.window(), curtail_above_w=limit_w)

    def forget_command(self) -> None:
        self.make.reset(*self.make.map)

    def inner_state(self) -> Mapping[str, float]:
        return {**self.make.settings, "flash_writes": self.make.flash_writes}


def open_face(site: Site) -> ModbusFace:
    """Modbus has no lock-step, so the device's timer counts real seconds."""
    return ModbusFace(site, time.monotonic)
