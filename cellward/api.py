"""The functions of `import cellward`. Each imports the twin only when it is called."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from cellward.results import HealthEstimate, Simulation, Study
from controller.config import Config, loading
from controller.errors import UserError

if TYPE_CHECKING:
    from twin.inputs.files import Data
    from twin.inputs.source import Inputs
    from twin.inputs.span import Moment, Span, Step


Changes: TypeAlias = Iterable[str] | Mapping[str, object]
Columns: TypeAlias = Iterable[str] | Mapping[str, str | Sequence[str]]


def load_config(path: Path | str, overrides: Changes | None = None) -> Config:
    """Reads and checks a site's TOML file.

    `overrides` are `{"battery.capacity_kwh": 15}`, or `["battery.capacity_kwh=15"]` as for `--set`.
    """
    if not isinstance(path, str | PathLike):
        raise UserError(f"load_config takes the path of a site's TOML file, and not {type(path).__name__}")
    if isinstance(overrides, Mapping):
        return changed(loading.load_config(path), overrides)
    return loading.load_config(path, _texts(overrides))


def changed(config: Config, changes: Changes) -> Config:
    """A checked copy with some keys changed, given as for `load_config`. All other keys stay as they are."""
    if not isinstance(changes, Mapping):
        pairs = (text.partition("=") for text in _texts(changes))
        changes = {key.strip(): value.strip() for key, _, value in pairs}
    by_dotted_key: dict[str, object] = {}
    for key, value in changes.items():
        if isinstance(value, Mapping) and value and "." not in key:  # some keys of a section
            by_dotted_key |= {f"{key}.{inner}": one for inner, one in value.items()}
        else:
            by_dotted_key[key] = value
    return loading.changed(_checked(config), by_dotted_key)


def simulate(
    config: Config,
    data: Data | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    days: float | None = None,
    step: Step | None = None,
    columns: Columns | None = None,
    area: str | None = None,
) -> Simulation:
    """Runs the controller against the simulated site, as `cellward-twin simulate` does.

    `data` is a path, a data frame of pandas or polars, or a list of them; without it the inputs are
    generated. `start` and `end` are ISO 8601 text, a `date` or a `datetime`, in the site's zone unless they
    state one. `step` is text such as "15min", a `timedelta` or seconds. `columns` and `area` are as
    `--column` and `--area`.
    """
    inputs, span = _opened("simulate", config, data, columns, area, start, end, days, step)
    from twin.engine import simulate as engine

    return Simulation(engine.simulate(config, inputs, span), inputs, span)


def estimate_health(
    data: Data, config: Config | None = None, *, columns: Columns | None = None
) -> HealthEstimate:
    """State of health (SoH), fade and remaining life from a log of SoC, as `cellward-twin age` gives them.

    `data` has a time and `soc_pct`, and may have `battery_w` and `battery_temp_c`. Without `config` the
    default ageing model is used, times that state no zone are UTC, and no capacity is measured.
    """
    _require_twin("estimate_health")
    from twin.age import estimate
    from twin.inputs.files import read_data_files

    site = estimate.UNKNOWN_SITE if config is None else _checked(config)
    files = read_data_files(data, site.site.zone, _texts(columns))
    if not files:
        raise UserError("estimate_health needs a log of SoC, as a path or a data frame")
    return HealthEstimate(estimate.estimate_health(site, files, knows_capacity=config is not None))


def study(
    name: str,
    config: Config,
    data: Data | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    days: float | None = None,
    step: Step | None = None,
    columns: Columns | None = None,
    area: str | None = None,
) -> Study:
    """Runs a study of `cellward-twin study`, such as "compare" or "sizing". The rest is as for `simulate`."""
    inputs, span = _opened("study", config, data, columns, area, start, end, days, step)
    from twin.studies.run import run_study

    has_length = end is not None or days is not None
    return Study(
        run_study(name, config, inputs, span, is_step_chosen=step is not None, is_length_chosen=has_length)
    )


def _opened(
    function: str,
    config: Config,
    data: Data | None,
    columns: Columns | None,
    area: str | None,
    start: Moment | None,
    end: Moment | None,
    days: float | None,
    step: Step | None,
) -> tuple[Inputs, Span]:
    _require_twin(function)
    from twin.inputs.source import open_inputs
    from twin.inputs.span import choose_span

    inputs = open_inputs(_checked(config), () if data is None else data, _texts(columns), area)
    return inputs, choose_span(inputs, config.site.zone, start, end, days, step)


def _require_twin(function: str) -> None:
    if any(find_spec(name) is None for name in ("numba", "polars")):
        raise UserError(
            f"cellward.{function} needs the twin extra; in the checkout run: pip install '.[twin]'"
        )


def _checked(config: object) -> Config:
    if not isinstance(config, Config):
        raise UserError(f"config is what cellward.load_config gives, and not {type(config).__name__}")
    return config


def _texts(given: Columns | None) -> Sequence[str]:
    if isinstance(given, Mapping):
        return [f"{name}={header}" for name, headers in given.items() for header in _texts(headers)]
    return [given] if isinstance(given, str) else list(given or ())
