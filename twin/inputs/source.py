"""The inputs of a run: from files where they have them, and from the seed where they do not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from controller.config import Config
from controller.errors import UserError
from controller.localtime import iso
from controller.series import SAME_INSTANT_S, Series
from controller.units import YEAR_S
from twin.inputs.chunks import Chunk
from twin.inputs.prices import GeneratedPrices
from twin.inputs.span import Span
from twin.inputs.ticks import FINEST_TICK_S, Measured
from twin.inputs.wiring import SITE_COLUMNS, Wiring

if TYPE_CHECKING:
    from twin.inputs.files import DataFile

__all__ = ["Chunk", "Inputs", "open_inputs"]

GENERATED_YEARS = (2000, 2150)
DEFAULT_YEAR = 2024
PRICE = "price_eur_mwh"


@dataclass(frozen=True)
class Inputs:
    """Can be pickled, and asked for any span any number of times."""

    start_s: float
    end_s: float
    default: Span  # what a run covers unless told otherwise
    generated: bool  # in any part
    notes: list[str]
    # Covers the span, and where it can two weeks before and two days after.
    spot_eur_mwh: Callable[[Span], Series | None]
    chunks: Callable[[Span], Iterator[Chunk]]


@dataclass(frozen=True)
class _GivenPrices:
    series: Series | None

    def __call__(self, span: Span) -> Series | None:
        return self.series


def open_inputs(
    config: Config, paths: Sequence[Path] = (), mappings: Sequence[str] = (), area: str | None = None
) -> Inputs:
    if paths:
        from twin.inputs.files import read_data_files

        return _from_files(config, read_data_files(paths, config.site.zone, mappings, area))
    if mappings or area:
        raise UserError("--column and --area describe a data file; name one with --data")
    wiring = Wiring(config, {})
    start_s, end_s = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in GENERATED_YEARS)
    new_year_s = datetime(DEFAULT_YEAR, 1, 1, tzinfo=config.site.zone).timestamp()
    default = Span(new_year_s, FINEST_TICK_S, round(YEAR_S / FINEST_TICK_S))
    notes = [f"no --data, so load, weather and prices are generated from twin.seed = {config.twin.seed}"]
    prices = GeneratedPrices(wiring.climate)
    return Inputs(start_s, end_s, default, True, notes + wiring.notes, prices, wiring.signals.chunks)


def _from_files(config: Config, files: Sequence["DataFile"]) -> Inputs:
    columns = _columns(files)
    start_s = max(column.series.start_s for column in columns.values())
    end_s = min(column.series.end_s for column in columns.values())
    wiring = Wiring(config, columns)
    step_s = FINEST_TICK_S if wiring.is_refined else min(column.step_s for column in columns.values())
    steps = int((end_s - start_s + SAME_INSTANT_S) / step_s)
    if steps < 1:
        covered = (
            f"{name} {iso(each.series.start_s)} to {iso(each.series.end_s)}" for name, each in columns.items()
        )
        raise UserError(f"the data shares no time: {', '.join(covered)}")
    notes = [note for file in files for note in file.notes] + wiring.notes
    prices = _GivenPrices(columns[PRICE].series if PRICE in columns else None)
    default = Span(start_s, step_s, steps)
    return Inputs(start_s, end_s, default, wiring.is_generated, notes, prices, wiring.signals.chunks)


def _columns(files: Sequence["DataFile"]) -> dict[str, Measured]:
    usable = (*SITE_COLUMNS, PRICE)
    givers: dict[str, DataFile] = {}
    for file in files:
        names = [name for name in file.columns if name in usable]
        if not names:
            raise UserError(
                f"{file.path} has no column that a run can use ({', '.join(usable)}); "
                "name one with --column NAME=HEADER"
            )
        for name in names:
            if name in givers:
                raise UserError(
                    f"both {givers[name].path} and {file.path} give {name}; "
                    "drop it from one, or join the files if one continues the other"
                )
            givers[name] = file
    return {name: Measured(file.columns[name], file.step_s) for name, file in givers.items()}
