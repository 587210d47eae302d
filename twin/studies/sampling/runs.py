"""One site at several time steps, each coarse step being the exact mean of the fine ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.config import Config
from controller.config.loading import changed
from controller.series import Series
from twin.engine.simulate import simulate
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span
from twin.studies.context import Row, at_step

HELD_STEP_S = 1.0
CHUNK_STEPS = 1 << 16


class Scale(NamedTuple):
    """Of the site's own generation."""

    pv: float
    wind: float


def runs_by_step(
    config: Config,
    inputs: Inputs,
    span: Span,
    scale: Scale,
    steps_s: Sequence[float],
    accumulations: Sequence[str],
) -> list[Row]:
    """A row for the span's own step and for each coarser one, under each way of accumulating fade."""
    fine = _scaled(inputs, scale)
    coarse = _held(fine, at_step(span, max(span.step_s, HELD_STEP_S)))
    rows = []
    for accumulation in accumulations:
        variant = changed(config, {"ageing.accumulation": accumulation})
        reference = _figures(variant, fine, span)
        for figures in [reference, *(_figures(variant, coarse, at_step(span, step_s)) for step_s in steps_s)]:
            rows.append({"accumulation": accumulation, **figures, **_errors(figures, reference, config)})
    return rows


def _figures(config: Config, inputs: Inputs, span: Span) -> Row:
    result = simulate(config, inputs, span)
    summary = result.summary()
    keys = (
        "full_cycles",
        "calendar_fade_pct",
        "cycle_fade_pct",
        "life_years",
        "bill",
        "effective_cost_per_year",
    )
    histogram = [(one.to_pct, one.cycles) for one in result.health.cycle_histogram]
    return {"step_s": span.step_s, **{key: summary[key] for key in keys}, "histogram": histogram}


def _errors(figures: Row, reference: Row, config: Config) -> Row:
    def error_pct(key: str) -> float:
        if figures[key] == reference[key] is not None:
            return 0.0
        return (
            100 * (figures[key] / reference[key] - 1)
            if figures[key] is not None and reference[key]
            else np.nan
        )

    costs = figures["effective_cost_per_year"], reference["effective_cost_per_year"]
    cost_error = cost_error_pct = np.nan
    if None not in costs:
        # A site that sells much may have a cost near zero, so the share is of |bill| + wear.
        cost_error, wear = costs[0] - costs[1], config.battery.price / reference["life_years"]
        cost_error_pct = 100 * cost_error / (abs(costs[1] - wear) + wear or np.nan)
    return {
        "calendar_fade_error_pct": error_pct("calendar_fade_pct"),
        "cycle_fade_error_pct": error_pct("cycle_fade_pct"),
        "life_error_pct": error_pct("life_years"),
        "cost_error_pct": cost_error_pct,
        "cost_error_per_year": cost_error,
        "cycle_fade_correction": reference["cycle_fade_pct"] / (figures["cycle_fade_pct"] or np.nan),
    }


def _scaled(inputs: Inputs, scale: Scale) -> Inputs:
    def chunks(span: Span) -> Iterator[Chunk]:
        for chunk in inputs.chunks(span):
            yield chunk._replace(pv_w=scale.pv * chunk.pv_w, wind_w=scale.wind * chunk.wind_w)

    return replace(inputs, chunks=chunks)


def _held(inputs: Inputs, span: Span) -> Inputs:
    """Reads the span once. What lies outside it, such as history, still comes from the inputs."""
    edges_s = span.edges_s(0, span.steps)
    columns = [Series(edges_s, np.concatenate(parts)) for parts in zip(*inputs.chunks(span), strict=True)]

    def chunks(wanted: Span) -> Iterator[Chunk]:
        if not span.start_s <= wanted.start_s < span.end_s:
            yield from inputs.chunks(wanted)
            return
        for first in range(0, wanted.steps, CHUNK_STEPS):
            wanted_s = wanted.edges_s(first, min(first + CHUNK_STEPS, wanted.steps))
            yield Chunk(*(column.means(wanted_s) for column in columns))

    return replace(inputs, chunks=chunks)
