"""What the data holds, in figures that an owner can hold against a bill. Every report starts with them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.localtime import iso
from controller.series import Floats, Series
from controller.units import DAY_S, J_PER_KWH
from twin.inputs.files.datafile import DataFile
from twin.inputs.files.gaps import blocks, counted, duration
from twin.inputs.span import Span

NET_FLOW = "Net flow at the meter"
# For each power, the key and the label of its energy. A signed one has them for each direction.
ENERGIES = {
    "load_w": {"load_kwh": "Load"},
    "pv_w": {"pv_kwh": "PV"},
    "wind_w": {"wind_kwh": "Wind"},
    "grid_w": {"import_kwh": "Import at the meter", "export_kwh": "Export at the meter"},
    "battery_w": {"discharge_kwh": "Battery discharge", "charge_kwh": "Battery charge"},
}
LEVELS = {
    "price_eur_mwh": ("Spot price", "EUR/MWh"),
    "ghi_w_m2": ("Irradiance", "W/m²"),
    "dni_w_m2": ("Direct irradiance", "W/m²"),
    "dhi_w_m2": ("Diffuse irradiance", "W/m²"),
    "wind_speed_m_s": ("Wind speed", "m/s"),
    "temp_c": ("Air temperature", "°C"),
    "soc_pct": ("State of charge", "%"),
    "battery_temp_c": ("Battery temperature", "°C"),
    "current_a": ("Current", "A"),
    "voltage_v": ("Voltage", "V"),
}


@dataclass(frozen=True)
class DataSummary:
    files: list[str]
    zone: ZoneInfo
    start_s: float
    end_s: float
    step_s: float
    gaps: int  # of the column that misses most
    missing_s: float
    is_net: bool  # whether the data shows the flow at the meter, and not what the home used
    energies_kwh: dict[str, float]  # with gaps filled
    levels: dict[str, dict[str, float]]  # the lowest, the mean and the highest

    def rows(self) -> list[tuple[str, str]]:
        """Labels and texts for people."""
        start, end = (
            f"{datetime.fromtimestamp(time_s, self.zone):%Y-%m-%d %H:%M}"
            for time_s in (self.start_s, self.end_s)
        )
        length_s = self.end_s - self.start_s
        more = f" and {len(self.files) - 3} more" if len(self.files) > 3 else ""
        missing = f"{duration(self.missing_s)} in all, {100 * self.missing_s / length_s:.1f} % of the time"
        rows = [
            ("Data", ", ".join(self.files[:3]) + more),
            ("Period", f"{start} to {end}, {duration(length_s)}"),
            ("Time zone", self.zone.key),
            ("Step", duration(self.step_s)),
            ("Gaps", f"{counted(self.gaps, 'gap')}, {missing}" if self.gaps else "none"),
        ]
        labels = {key: label for directions in ENERGIES.values() for key, label in directions.items()}
        for key, energy_kwh in self.energies_kwh.items():
            daily = f", {energy_kwh * DAY_S / length_s:,.1f} a day" if length_s > 1.5 * DAY_S else ""
            rows.append((labels[key], f"{energy_kwh:,.1f} kWh{daily}"))
        if self.is_net:
            rows.append(("Load", "unknown: a meter does not see PV that is used at once"))
        for name, level in self.levels.items():
            label, unit = LEVELS[name]
            lowest, mean, highest = (f"{value:z,.1f}" for value in level.values())
            rows.append((label, f"{lowest} to {highest} {unit}, mean {mean}"))
        return rows

    def as_json(self) -> dict[str, Any]:
        return {
            "files": self.files,
            "start": iso(self.start_s),
            "end": iso(self.end_s),
            "days": (self.end_s - self.start_s) / DAY_S,
            "step_s": self.step_s,
            "gaps": self.gaps,
            "missing_s": self.missing_s,
            "is_net": self.is_net,
            **self.energies_kwh,
            **self.levels,
        }


def is_net(columns: Mapping[str, object]) -> bool:
    return "grid_w" in columns and "load_w" not in columns and "pv_w" not in columns


def summarise(files: Sequence[DataFile], zone: ZoneInfo, span: Span | None = None) -> DataSummary:
    """Of one file or more, within the span or else over all that they hold."""
    columns = {name: (file, series) for file in files for name, series in file.columns.items()}
    start_s = span.start_s if span else min(series.start_s for _, series in columns.values())
    end_s = span.end_s if span else max(series.end_s for _, series in columns.values())

    def pieces(series: Series) -> Iterator[tuple[Floats, Floats]]:
        """The values inside the span and how long each holds there, a block at a time."""
        for block in blocks(series):
            lengths_s = np.diff(np.clip(block.edges_s, start_s, end_s))
            yield block.values[lengths_s > 0], lengths_s[lengths_s > 0]

    def directed_kwh(series: Series, sign: int) -> float:
        return (
            sum(float(np.fmax(sign * power_w, 0) @ held_s) for power_w, held_s in pieces(series)) / J_PER_KWH
        )

    energies_kwh: dict[str, float] = {}
    levels, missing = {}, []
    for name in filter(columns.__contains__, (*ENERGIES, *LEVELS)):
        file, series = columns[name]
        gaps_s = np.concatenate([held_s[np.isnan(values)] for values, held_s in pieces(file.measured[name])])
        missing.append((float(gaps_s.sum()), len(gaps_s)))
        if name in LEVELS:
            sums = np.array([(v.min(), v.max(), v @ s, s.sum()) for v, s in pieces(series) if len(v)])
            mean = float(sums[:, 2].sum() / sums[:, 3].sum())
            levels[name] = {
                "lowest": float(sums[:, 0].min()),
                "mean": mean,
                "highest": float(sums[:, 1].max()),
            }
            continue
        totals_kwh = [directed_kwh(series, 1), directed_kwh(series, -1)]
        if len(ENERGIES[name]) == 1:
            totals_kwh = [totals_kwh[0] - totals_kwh[1]]
        elif len({part.is_negated for part in file.parts if part.name == name}) == 2:
            # A meter can count both ways within one step. The net power hides that, and a bill does not.
            parts = [part.series for part in file.parts if part.name == name]
            both_kwh = min(
                sum(directed_kwh(part, sign) for part in parts) - directed_kwh(file.measured[name], sign)
                for sign in (1, -1)
            )
            totals_kwh = [total_kwh + both_kwh for total_kwh in totals_kwh]
        energies_kwh |= dict(zip(ENERGIES[name], totals_kwh, strict=True))
    names = list(dict.fromkeys(name for file in files for name in file.names or (file.path.name,)))
    missing_s, gaps = max(missing)
    step_s = min(file.step_s for file in files)
    return DataSummary(
        names, zone, start_s, end_s, step_s, gaps, missing_s, is_net(columns), energies_kwh, levels
    )


def columns_as_json(files: Sequence[DataFile]) -> list[dict[str, Any]]:
    """Each column of the files by itself, before any gap is filled."""
    found = []
    for file in files:
        for part in file.parts:
            energy_j = sum(float(np.nansum(one.values * np.diff(one.edges_s))) for one in blocks(part.series))
            found.append(
                {
                    "header": part.header,
                    "name": part.name,
                    "read_as": part.reading,
                    "is_negated": part.is_negated,
                    "start": iso(part.series.start_s),
                    "end": iso(part.series.end_s),
                    "step_s": part.step_s,
                    "energy_kwh": energy_j / J_PER_KWH if part.name in ENERGIES else None,
                }
            )
    return found
