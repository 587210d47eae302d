"""The inputs of a run: from files where they have them, and from the seed where they do not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

from controller.config import Config
from controller.errors import UserError
from controller.localtime import iso
from controller.series import SAME_INSTANT_S, Series
from controller.units import YEAR_S
from twin.inputs.chunks import Chunk, Signals
from twin.inputs.files import Data, DataFile, read_data_files
from twin.inputs.files.gaps import every_year
from twin.inputs.plausibility import doubts
from twin.inputs.prices import GeneratedPrices
from twin.inputs.span import Span
from twin.inputs.summary import DataSummary, is_net, summarise
from twin.inputs.ticks import FINEST_TICK_S, Measured
from twin.inputs.wiring import SITE_COLUMNS, Wiring

__all__ = ["Chunk", "Inputs", "open_inputs"]

GENERATED_YEARS = (2000, 2150)
DEFAULT_YEAR = 2024
PRICE = "price_eur_mwh"


class _Origin(NamedTuple):
    """What inputs were made from, so that they can be made again under other settings."""

    config: Config
    data: Data
    mappings: Sequence[str]
    area: str | None
    files: Sequence[DataFile]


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
    origin: _Origin | None = None

    @property
    def files(self) -> Sequence[DataFile]:
        return self.origin.files if self.origin else ()

    @property
    def is_net(self) -> bool:
        """Whether the chunks' `load_w` is the net flow at the meter, as the data shows neither use nor PV."""
        return is_net({name: file for file in self.files for name in file.columns})

    def data_summary(self, span: Span | None = None) -> DataSummary | None:
        """What the data files hold within the span. None if there are none."""
        if self.origin is None or not self.files:
            return None
        return summarise(self.files, self.origin.config.site.zone, span or self.default)

    def for_config(self, config: Config) -> "Inputs":
        """These inputs, or new ones from the same data if a setting that they depend on differs."""
        origin = self.origin
        if origin is None or _settings(config) == _settings(origin.config):
            return self
        if _reading_settings(config) != _reading_settings(origin.config):
            fresh = open_inputs(config, origin.data, origin.mappings, origin.area)
        else:
            fresh = _build(origin._replace(config=config))
        # What a caller put in place of the original is kept where that can be done, and never dropped.
        if not isinstance(getattr(self.chunks, "__self__", None), Signals):
            raise UserError("these inputs were altered for other settings; open them again with the new ones")
        has_own_prices = not isinstance(self.spot_eur_mwh, _GivenPrices | GeneratedPrices)
        return replace(fresh, spot_eur_mwh=self.spot_eur_mwh) if has_own_prices else fresh


@dataclass(frozen=True)
class _GivenPrices:
    series: Series | None

    def __call__(self, span: Span) -> Series | None:
        return self.series


def open_inputs(
    config: Config, paths: Data = (), mappings: Sequence[str] = (), area: str | None = None
) -> Inputs:
    """From files or data frames as with `--data`, `--column` and `--area`, or else from `twin.seed`."""
    files = _over_the_same_years(read_data_files(paths, config.site.zone, mappings, area))
    if not files and (mappings or area):
        raise UserError("--column and --area describe a data file; name one with --data")
    return _build(_Origin(config, paths, mappings, area, files))


def _reading_settings(config: Config) -> tuple[object, ...]:
    return config.site.zone, config.site.currency


def _settings(config: Config) -> tuple[object, ...]:
    """Every setting that inputs depend on."""
    site, twin = config.site, config.twin
    generators = twin.seed, twin.load_kwh_per_year, twin.refine_weather
    return (
        *_reading_settings(config),
        site.latitude_deg,
        site.longitude_deg,
        config.pv,
        config.wind,
        *generators,
    )


def _build(origin: _Origin) -> Inputs:
    inputs = _from_files(origin.config, origin.files) if origin.files else _generated(origin.config)
    return replace(inputs, origin=origin)


def _generated(config: Config) -> Inputs:
    wiring = Wiring(config, {})
    start_s, end_s = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in GENERATED_YEARS)
    new_year_s = datetime(DEFAULT_YEAR, 1, 1, tzinfo=config.site.zone).timestamp()
    default = Span(new_year_s, FINEST_TICK_S, round(YEAR_S / FINEST_TICK_S))
    notes = [f"no --data, so load, weather and prices are generated from twin.seed = {config.twin.seed}"]
    prices = GeneratedPrices(wiring.climate)
    return Inputs(start_s, end_s, default, True, notes + wiring.notes, prices, wiring.signals.chunks)


def _from_files(config: Config, files: Sequence[DataFile]) -> Inputs:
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
    notes = [note for file in files for note in file.notes]
    notes += doubts(files, config.site.zone, config.battery.max_discharge_kw) + wiring.notes
    prices = _GivenPrices(columns[PRICE].series if PRICE in columns else None)
    default = Span(start_s, step_s, steps)
    return Inputs(start_s, end_s, default, wiring.is_generated, notes, prices, wiring.signals.chunks)


def _over_the_same_years(files: Sequence[DataFile]) -> list[DataFile]:
    """A typical year stands for each year that the other files cover."""
    dated = [series for file in files if not file.is_typical_year for series in file.columns.values()]
    if not dated:
        return list(files)
    start_s, end_s = min(one.start_s for one in dated), max(one.end_s for one in dated)
    return [
        replace(
            file,
            columns=(moved := {name: every_year(one, start_s, end_s) for name, one in file.columns.items()}),
            measured=moved,
            parts=[],
        )
        if file.is_typical_year
        else file
        for file in files
    ]


def _columns(files: Sequence[DataFile]) -> dict[str, Measured]:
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
