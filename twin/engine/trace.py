"""A row per step, and the CSV file that `--trace` writes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.kernel import kernel
from controller.series import Floats
from twin.plant.site import Conditions, PlantState

COLUMNS = ("time", "load_w", "pv_w", "wind_w", "battery_w", "grid_w", "soc_pct")

OnTrace = Callable[[Floats], None]


@kernel
def note_step(row: Floats, now: Conditions, state: PlantState) -> None:
    """Each row balances: PV and wind are as made, and a second battery counts as load. SoC is at the end."""
    row[0], row[1], row[2], row[3] = now.time_s, now.load_w - state.other_battery_w, state.pv_w, state.wind_w
    row[4], row[5], row[6] = state.battery_w, state.grid_w, state.soc_pct


@contextmanager
def trace_writer(path: Path) -> Iterator[OnTrace]:
    import polars as pl

    with path.open("wb") as file:
        file.write(",".join(COLUMNS).encode() + b"\n")

        def write(rows: Floats) -> None:
            table = pl.DataFrame(rows, schema=list(COLUMNS), orient="row")
            time = (pl.col("time") * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
            table.with_columns(time).write_csv(
                file, include_header=False, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ"
            )

        yield write
