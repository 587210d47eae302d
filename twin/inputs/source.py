"""The inputs of a run, as chunks of power."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.generation import Pv, Wind
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S
from twin.inputs.span import Span

CHUNK_STEPS = 1 << 16


class Chunk(NamedTuple):
    """The mean over each step."""

    load_w: Floats
    pv_w: Floats
    wind_w: Floats
    temp_c: Floats  # of the air; NaN where unknown


@dataclass(frozen=True)
class Inputs:
    start_s: float
    end_s: float
    default: Span  # what a run covers unless told otherwise
    generated: bool
    notes: list[str]
    spot_eur_mwh: Callable[
        [Span], Series | None
    ]  # covers the span, and where it can two weeks before and 2 days after
    chunks: Callable[[Span], Iterator[Chunk]]


def open_inputs(
    config: Config, paths: Sequence[Path] = (), mappings: Sequence[str] = (), area: str | None = None
) -> Inputs:
    from twin.inputs.files import read_data_files

    if paths:
        files = read_data_files(paths, config.site.zone, mappings, area)
        columns = {name: series for file in files for name, series in file.columns.items()}
        step_s = min(file.step_s for file in files)
        notes = [note for file in files for note in file.notes]
    else:
        random = np.random.default_rng(config.twin.seed)
        hours = np.arange(366 * 96) / 4
        sun = np.maximum(np.sin((hours % 24 - 5) / 12 * np.pi), 0)
        drawn = {
            "load_w": random.gamma(2, 250, len(hours)),
            "ghi_w_m2": 800 * sun * random.uniform(0.3, 1, len(hours)),
            "wind_speed_m_s": 4 * random.weibull(2, len(hours)),
            "price_eur_mwh": 90 - 70 * sun,
        }
        step_s, notes = HOUR_S / 4, []
        columns = {name: Series.regular(19723 * DAY_S, step_s, values) for name, values in drawn.items()}
    start_s = max(series.start_s for series in columns.values())
    end_s = min(series.end_s for series in columns.values())

    def chunks(span: Span) -> Iterator[Chunk]:
        pv, wind = config.pv or Pv(), config.wind or Wind()
        for first in range(0, span.steps, CHUNK_STEPS):
            edges_s = span.edges_s(first, min(first + CHUNK_STEPS, span.steps))
            means = {name: series.means(edges_s) for name, series in columns.items()}
            zeros = np.zeros(len(edges_s) - 1)
            shear = np.log(wind.hub_height_m / wind.roughness_m) / np.log(
                wind.measured_height_m / wind.roughness_m
            )
            hub_m_s = means.get("wind_speed_m_s", zeros) * shear
            yield Chunk(
                means.get("load_w", zeros),
                means.get("pv_w", pv.peak_kw * means.get("ghi_w_m2", zeros)),
                means.get("wind_w", 1000 * wind.rated_kw * np.clip((hub_m_s**3 - 2.5**3) / 9.5**3, 0, 1)),
                means.get("temp_c", zeros + np.nan),
            )

    default = Span(start_s, step_s, round((end_s - start_s) / step_s))
    return Inputs(start_s, end_s, default, not paths, notes, lambda _: columns.get("price_eur_mwh"), chunks)
