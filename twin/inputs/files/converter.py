"""Brings values to their quantity's own unit, and notices when the unit or the sign must be wrong."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from controller.errors import UserError
from controller.series import Floats
from twin.inputs.files.gaps import counted
from twin.inputs.files.headers import names_any_part
from twin.inputs.files.mappings import suggest
from twin.inputs.files.picks import Pick, unit_advice
from twin.inputs.files.quantities import DIRECTIONS, POWER, QUANTITIES, SHARE
from twin.inputs.files.samples import LINES_PER_TABLE
from twin.inputs.files.table import shown

MAX_SHARE_OUT_OF_RANGE = 0.05
SOC_OVERSHOOT_PCT = 2.0
STANDBY_W = 100.0
# Values that never pass this peak are more likely in another unit.
_SMALL = {"%": 1, "W": 30, "EUR/MWh": 2}


class Converter:
    def __init__(self, pick: Pick, is_summand: bool) -> None:
        self._pick, self._quantity = pick, QUANTITIES[pick.name]
        self._is_summand = is_summand
        self._is_signed = is_summand or pick.name in DIRECTIONS
        self._count = self._outliers = 0
        self._first_outlier: tuple[int, float] | None = None
        self._peak = self._lowest = self._sum = self._size = 0.0

    def convert(self, values: Floats, places: NDArray[np.int64]) -> Floats:
        """What the quantity cannot be, such as a logger's -9999, becomes NaN."""
        unit, high = self._pick.unit, self._quantity.high
        low = -high if self._is_signed else self._quantity.low
        values = (values * unit.factor + unit.offset) * self._pick.scale + 0.0  # adding 0 ends -0.0
        slack = SOC_OVERSHOOT_PCT if self._quantity.units is SHARE else 0.0
        is_outside = (values < low - slack) | (values > high + slack)
        self._count += int(np.count_nonzero(~np.isnan(values)))
        if is_outside.any():
            row = np.argmax(is_outside)
            self._first_outlier = self._first_outlier or (int(places[row]), float(values[row]))
            self._outliers += int(is_outside.sum())
            values[is_outside] = np.nan
        self._peak = float(np.fmax.reduce(np.abs(values), initial=self._peak))
        self._lowest = float(np.fmin.reduce(values, initial=self._lowest))
        self._sum += float(np.nansum(values))
        if self._pick.is_one_way:  # some write export as a negative amount
            self._size += float(np.nansum(np.abs(values)))
            return np.abs(values) * float(np.sign(self._pick.scale)) + 0.0
        return np.clip(values, low, high) if slack else values

    @property
    def is_mostly_impossible(self) -> bool:
        return self._outliers > max(MAX_SHARE_OUT_OF_RANGE * self._count, 1)

    def check(self, error: Callable[[str, int | None], UserError]) -> list[str]:
        """After the last value. Returns notes."""
        pick, symbol = self._pick, self._quantity.unit.symbol
        header, notes = shown(pick.header), []
        if self._first_outlier:
            place, value = self._first_outlier
            if self.is_mostly_impossible:
                raise error(
                    f"{header} gives {value:.6g} {symbol}, which {pick.name} cannot be; state its unit as in "
                    f"{suggest(pick.name, pick.header, 'UNIT')}, or turn its sign with a - before the header",
                    place,
                )
            line = place % LINES_PER_TABLE
            notes.append(f"took {counted(self._outliers, 'impossible value')} as missing, from line {line}")
        if self._quantity.units is POWER and not self._is_signed and self._sum < 0 and self._peak > STANDBY_W:
            turned = suggest(pick.name, ("-" if pick.scale > 0 else "") + pick.header)
            raise error(f"{header} gives a {pick.name} that is mostly negative; turn it with {turned}", None)
        is_export = self._is_summand and pick.name == "grid_w" and pick.scale < 0 and not pick.is_one_way
        if is_export and self._lowest >= 0 and self._sum > 0:
            doubt = (
                f"{header} is negative already, so it now counts as import; if it is export, leave out the -"
            )
            if names_any_part(pick.header, "export"):
                raise error(doubt, None)
            notes.append(doubt)
        if abs(self._sum) < 0.8 * self._size:
            raise error(
                f"{header} runs both ways, though it is named after one; if it is all of {pick.name}, "
                f"read it alone with {suggest(pick.name, pick.header)}, or with a - before the header",
                None,
            )
        is_small = 0 < self._peak <= _SMALL.get(pick.unit.symbol, 0) * abs(pick.scale)
        if is_small and not pick.unit_is_from_flag and (pick.unit_is_assumed or not self._is_signed):
            doubt = f"is never above {self._peak:.3g} {symbol}; {unit_advice(pick.name, [pick.header])}"
            if pick.unit_is_assumed or symbol == "%":
                raise error(f"{header} {doubt}", None)
            if pick.name not in ("pv_w", "wind_w"):  # these can be idle throughout
                notes.append(doubt)
        return notes
