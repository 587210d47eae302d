"""What the functions of `import cellward` return. Each gives its figures, and its tables as data frames."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.errors import UserError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

    from controller.series import Floats
    from twin.age.estimate import HealthEstimate as Estimate
    from twin.engine.simulate import Result
    from twin.inputs.source import Inputs
    from twin.inputs.span import Span
    from twin.report.page import Report

MAX_TRACE_ROWS = 20_000_000  # about a gigabyte


class _Tables(ABC):
    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What the command prints with `--json`."""

    @property
    @abstractmethod
    def tables(self) -> list[str]:
        """The names that `to_polars` and `to_pandas` take. The first is their default."""

    @abstractmethod
    def _table(self, name: str) -> pl.DataFrame: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with summary() and the tables {', '.join(self.tables)}>"

    def to_polars(self, table: str | None = None) -> pl.DataFrame:
        """One of `tables`. Each column's name ends in its unit, and `time` is in UTC."""
        if table is not None and table not in self.tables:
            raise UserError(f"there is no table {table!r}; choose from {', '.join(self.tables)}")
        return self._table(table or self.tables[0])

    def to_pandas(self, table: str | None = None) -> pd.DataFrame:
        """The same for pandas, with `time` as the index where it holds instants."""
        import pandas as pd
        import polars as pl

        found = self.to_polars(table)
        frame = pd.DataFrame({column.name: column.to_numpy() for column in found})  # which needs no pyarrow
        return (
            frame.set_index("time").tz_localize("UTC") if found.schema.get("time") == pl.Datetime else frame
        )


@dataclass(frozen=True, repr=False)
class Simulation(_Tables):
    """`trace` has a row for each step, as `--trace` writes it. `energy` has kWh for each quarter-hour."""

    _result: Result
    _inputs: Inputs
    _span: Span

    @property
    def notes(self) -> list[str]:
        """What was renamed, converted, filled or generated in the inputs."""
        return self._inputs.notes

    def summary(self) -> dict[str, Any]:
        return self._result.summary()

    @property
    def tables(self) -> list[str]:
        return ["trace", "energy"]

    def _table(self, name: str) -> pl.DataFrame:
        import numpy as np

        from twin.engine.accounts import ENERGIES
        from twin.engine.simulate import simulate
        from twin.engine.trace import COLUMNS

        accounts = self._result.accounts
        if name == "energy":
            return _timed(accounts.edges_s[:-1], {f"{one}_kwh": accounts.column_kwh(one) for one in ENERGIES})
        if self._span.steps > MAX_TRACE_ROWS:
            raise UserError(
                f"{self._span.steps:,} steps are too many to trace; take a longer step, or the table energy"
            )
        # A run repeats exactly, so only one whose trace is asked for pays for the memory.
        chunks: list[Floats] = []
        simulate(self._result.config, self._inputs, self._span, on_trace=chunks.append)
        times_s, *columns = np.concatenate(chunks).T
        return _timed(times_s, dict(zip(COLUMNS[1:], columns, strict=True)))


@dataclass(frozen=True, repr=False)
class HealthEstimate(_Tables):
    """`health` follows the state of health and the fade through the log, in up to a few hundred rows."""

    _estimate: Estimate

    def summary(self) -> dict[str, Any]:
        return self._estimate.summary()

    @property
    def tables(self) -> list[str]:
        return ["health"]

    def _table(self, name: str) -> pl.DataFrame:
        columns = dict(self._estimate.series())
        return _timed(columns.pop("time"), columns)


@dataclass(frozen=True, repr=False)
class Study(_Tables):
    """Its tables are the CSV files of `cellward-twin study`."""

    _report: Report

    @property
    def answer(self) -> str:
        """The study's finding in a sentence."""
        return self._report.answer

    def summary(self) -> dict[str, Any]:
        return self._report.as_json()

    def write(self, folder: Path | str) -> Path:
        """Writes report.html, result.json and the CSV tables, and returns the path of the page."""
        from twin.report.page import write_report

        return write_report(self._report, Path(folder))

    @property
    def tables(self) -> list[str]:
        return list(self._rows())

    def _rows(self) -> dict[str, list[dict[str, Any]]]:
        from twin.report.tables import ReportTable

        # As in the CSV files, figures that are nested in a row are left to the summary.
        return {
            part.name: [
                {key: one for key, one in row.items() if not isinstance(one, Mapping)} for row in part.rows
            ]
            for part in self._report.parts
            if isinstance(part, ReportTable)
        }

    def _table(self, name: str) -> pl.DataFrame:
        import polars as pl

        return pl.DataFrame(self._rows()[name], strict=False, infer_schema_length=None)


def _timed(times_s: Any, columns: dict[str, Any]) -> pl.DataFrame:
    import polars as pl

    times = (pl.Series(times_s) * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
    return pl.DataFrame({"time": times, **columns})
