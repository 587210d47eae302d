"""One known meter series, written in shapes that are drawn at random, must come back unchanged."""

import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twin.inputs.files import read_data_files

ZONE = ZoneInfo("Europe/Berlin")
FIRST_DAYS = [(2024, 5, 14), (2024, 3, 30), (2024, 10, 26), (2024, 12, 30)]  # the clocks change in two
NAMES = [
    ("Import", "Export"),
    ("Verbrauch", "Einspeisung"),
    ("Afname", "Injectie"),
    ("Consumption", "Feed-in"),
    ("Energie A+", "Energie A-"),
    ("Bezug 1.8.0", "Einspeisung 2.8.0"),
]
LAYOUTS = ["columns", "rows", "blocks", "files", "day files", "day rows", "times across"]


class Export:
    """Three days of a meter, and one way of writing them."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.layout = LAYOUTS[seed % len(LAYOUTS)]
        by_day = self.layout.startswith("day")
        first = datetime(*chance.choice(FIRST_DAYS[::3] if by_day else FIRST_DAYS), tzinfo=ZONE)
        self.step_s = chance.choice([900, 1800, 3600])
        self.edges_s = np.arange(first.timestamp(), (first + timedelta(3)).timestamp() + 1, self.step_s)
        hours = np.array([self.local(time_s).hour for time_s in self.edges_s[:-1]])
        noise = np.random.default_rng(seed).integers(50, 900, len(hours))
        self.net_wh = noise - np.where((hours >= 9) & (hours < 16), 950, 0)
        self.separator, self.decimal = chance.choice([",.", ";,", "\t.", ";."])
        self.unit = chance.choice(["kWh", "Wh", "kW", "W"])
        self.date = chance.choice(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"])
        self.stamp = chance.choice(["start", "end", "offset", "two columns", "range", "from and to"])
        self.unit_place = chance.choice(["header", "row", "column", "title"])
        is_plain = self.layout in ("columns", "rows", "blocks", "files")
        self.is_counter = is_plain and self.unit == "kWh" and self.stamp in ("start", "offset")
        names, amounts = chance.choice(NAMES), [np.maximum(sign * self.net_wh, 0) for sign in (1, -1)]
        self.series = dict(zip(names, amounts, strict=True))
        if chance.random() < 0.4 and self.layout != "files" and "8.0" not in names[0]:
            is_day = (hours >= 7) & (hours < 22)
            tariffs = chance.choice([("T1", "T2"), ("Dag", "Nacht")])
            self.series = {
                f"{name} {tariff}": np.where(is_on, amount, 0)
                for name, amount in self.series.items()
                for tariff, is_on in zip(tariffs, (is_day, ~is_day), strict=True)
            }

    def local(self, time_s):
        return datetime.fromtimestamp(time_s, ZONE)

    def number(self, energy_wh):
        value = (
            energy_wh * (1 if "h" in self.unit else 3600 / self.step_s) / (1000 if "k" in self.unit else 1)
        )
        return (f"{value:.4f}" if "k" in self.unit else f"{value:.0f}").replace(".", self.decimal)

    def cells(self, amounts_wh):
        counter_wh = 4_000_000 + np.append(0, np.cumsum(amounts_wh))
        return [self.number(one) for one in (counter_wh if self.is_counter else amounts_wh)]

    def times(self):
        """Their headers, and their cells for each row."""
        full = f"{self.date} %H:%M"
        headers, cells = {
            "start": (["Time"], lambda start, end: [f"{start:{full}}"]),
            "end": (["Zeitpunkt"], lambda start, end: [f"{end:{full}}"]),
            "offset": (["timestamp"], lambda start, end: [start.isoformat()]),
            "two columns": (["Date", "Time"], lambda start, end: [f"{start:{self.date}}", f"{start:%H:%M}"]),
            "range": (["Period"], lambda start, end: [f"{start:{full}} - {end:{full}}"]),
            "from and to": (["From", "To"], lambda start, end: [f"{start:{full}}", f"{end:{full}}"]),
        }[self.stamp]
        starts_s = self.edges_s if self.is_counter else self.edges_s[:-1]
        return headers, [cells(self.local(time_s), self.local(time_s + self.step_s)) for time_s in starts_s]

    def table(self, left, times, columns):
        """With the unit in its place, and perhaps newest first and with totals below."""
        names = [f"{name} ({self.unit})" if self.unit_place == "header" else name for name in columns]
        rows = [[*time, *cells] for time, *cells in zip(times, *columns.values(), strict=True)]
        if self.chance.random() < 0.2 and self.layout != "day files":
            rows.reverse()
        if self.unit_place == "column":
            names, rows = [*names, "Unit"], [[*row, self.unit] for row in rows]
        units = [[*[""] * len(left), *[self.unit] * len(names)]] * (self.unit_place == "row")
        total = [
            self.chance.choice(["Total", ""]),
            *[""] * (len(left) - 1),
            *[self.number(54321)] * len(columns),
        ]
        return [[*left, *names], *units, *rows, *[total] * (self.chance.random() < 0.3)]

    def sheets(self):
        left, times = self.times()
        series = {name: self.cells(amounts) for name, amounts in self.series.items()}
        moments = [self.local(time_s) for time_s in self.edges_s[:-1]]
        per_day = 86_400 // self.step_s
        days = [slice(first, first + per_day) for first in range(0, len(moments), per_day)]
        clocks = [f"{moment:%H:%M}" for moment in moments[:per_day]]
        if self.layout == "columns":
            return {"a": self.table(left, times, series)}
        if self.layout == "rows":
            order = [(row, name) for name in series for row in range(len(times))]
            order = sorted(order, key=lambda pair: pair[0]) if self.chance.random() < 0.5 else order
            values = {self.chance.choice(["Volume", "Menge"]): [series[name][row] for row, name in order]}
            labels = [[*times[row], "540000000000000001", name] for row, name in order]
            return {"a": self.table([*left, "EAN", self.chance.choice(["Register", "Art"])], labels, values)}
        if self.layout == "blocks":
            is_titled = self.chance.random() < 0.5 and self.unit_place != "title"
            blocks = (
                [[], *[[name]] * is_titled, *self.table(left, times, {"Value" if is_titled else name: cells})]
                for name, cells in series.items()
            )
            return {"a": [row for block in blocks for row in block]}
        if self.layout == "files":
            return {f"f{at}": self.table(left, times, dict([one])) for at, one in enumerate(series.items())}
        if self.layout == "day files":
            stamps = [[clock] for clock in (clocks if self.stamp != "end" else [*clocks[1:], "00:00"])]
            return {
                f"meter_{moments[day.start]:%Y_%m_%d}": self.table(
                    ["Time"], stamps, {name: cells[day] for name, cells in series.items()}
                )
                for day in days
            }
        if self.layout == "day rows":
            ends = [*clocks[1:], "00:00"]
            ranges = [f"{start}-{end}" for start, end in zip(clocks, ends, strict=True)]
            across = self.chance.choice([clocks, ends, ranges, [str(at + 1) for at in range(per_day)]])
            rows = [
                [name, f"{moments[day.start]:{self.date}}", self.unit, *cells[day], self.number(54321)]
                for day in days
                for name, cells in series.items()
            ]
            return {"a": [["Channel", "Date", "Unit", *across, "Total"], *rows]}
        header = ["Name", "Unit", *(moment.isoformat() for moment in moments)]
        return {"a": [header, *([name, self.unit, *cells] for name, cells in series.items())]}

    def write(self, folder):
        title = [["Customer", "10001"], ["Report"], []] * (self.chance.random() < 0.5)
        if self.layout != "day files" and self.chance.random() < 0.5:
            title += [["Meter", "Start date", "End date"], ["1SAG01", "01.01.2024", "31.12.2024"], []]
        title += [[f"Values in {self.unit}"], []] * (self.unit_place == "title")
        encoding, end = (
            self.chance.choice(["utf-8", "utf-8-sig", "utf-16"]),
            self.chance.choice(["\n", "\r\n"]),
        )
        for name, rows in self.sheets().items():
            text = end.join(self.separator.join(row) for row in [*title, *rows])
            (folder / f"{name}.csv").write_bytes(text.encode(encoding))
        return sorted(folder.iterdir())


def check(seed, folder):
    export = Export(seed)
    (file,) = read_data_files(export.write(folder), ZONE)
    assert list(file.columns) == ["grid_w"]
    grid = file.measured["grid_w"]
    assert (grid.start_s, grid.end_s) == (export.edges_s[0], export.edges_s[-1])
    assert grid.means(export.edges_s) == pytest.approx(export.net_wh * 3600 / export.step_s, abs=0.01)


@pytest.mark.parametrize("seed", range(42))
def test_a_meter_in_any_shape_reads_back_with_no_flag(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.slow
def test_a_meter_in_many_more_shapes(tmp_path_factory):
    for seed in range(42, 250):
        check(seed, tmp_path_factory.mktemp(f"seed{seed}_"))
