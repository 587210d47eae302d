"""The data outside the present step: the history before a run, and the future if it is asked for."""

import math

import numpy as np

from controller.planning.forecast import Foresight
from controller.planning.history import SPAN_S, History, Powers
from controller.series import SAME_INSTANT_S, Series
from controller.units import DAY_S, QUARTER_S
from twin.inputs.source import Inputs
from twin.inputs.span import Span

FORESEEN_AFTER_S = 7 * DAY_S  # more than any plan looks ahead


def recall(history: History, inputs: Inputs, span: Span) -> None:
    """Fills the history with the whole quarter-hours before the run."""
    quarters = _whole_quarters(max(inputs.start_s, span.start_s - SPAN_S), span.start_s)
    if quarters.steps > 0:
        load_w, generation_w = _powers(inputs, quarters)
        for index, powers_w in enumerate(zip(load_w.tolist(), generation_w.tolist(), strict=True)):
            history.put(quarters.time_s(index), *powers_w)


def foresee(inputs: Inputs, span: Span) -> Foresight:
    """The run in its own steps, so that it is exactly what will be played, and the days after it."""
    edges_s = np.arange(span.start_s // QUARTER_S, math.ceil(span.end_s / QUARTER_S) + 1) * QUARTER_S
    edges_s = np.clip(edges_s, span.start_s, span.end_s)
    sums_j, first = np.zeros((2, len(edges_s))), 0
    for chunk in inputs.chunks(span):
        steps_s = span.edges_s(first, first + len(chunk.load_w))
        first += len(chunk.load_w)
        for row_j, power_w in zip(sums_j, (chunk.load_w, chunk.pv_w + chunk.wind_w), strict=True):
            row_j += np.interp(edges_s, steps_s, np.concatenate(([0.0], np.cumsum(power_w) * span.step_s)))
    known = [
        Series(edges_s, row_w) for row_w in np.diff(sums_j) / np.maximum(np.diff(edges_s), SAME_INSTANT_S)
    ]
    after = _whole_quarters(span.end_s, min(inputs.end_s, span.end_s + FORESEEN_AFTER_S))
    if after.steps > 0:
        later = (Series.regular(after.start_s, QUARTER_S, row_w) for row_w in _powers(inputs, after))
        known = [series.updated(more) for series, more in zip(known, later, strict=True)]
    return Foresight(*known)


def true_pv_w(inputs: Inputs, span: Span) -> Series:
    """By quarter-hour, from the history before the run to the days after it."""
    quarters = _whole_quarters(
        max(inputs.start_s, span.start_s - SPAN_S), min(inputs.end_s, span.end_s + FORESEEN_AFTER_S)
    )
    parts_w = (
        [chunk.pv_w.copy() for chunk in inputs.chunks(quarters)] if quarters.steps > 0 else [np.empty(0)]
    )
    return Series.regular(quarters.start_s, QUARTER_S, np.concatenate(parts_w))


def _whole_quarters(start_s: float, end_s: float) -> Span:
    first = math.ceil((start_s - SAME_INSTANT_S) / QUARTER_S)
    return Span(first * QUARTER_S, QUARTER_S, int((end_s + SAME_INSTANT_S) // QUARTER_S) - first)


def _powers(inputs: Inputs, span: Span) -> Powers:
    rows_w = [np.array([chunk.load_w, chunk.pv_w + chunk.wind_w]) for chunk in inputs.chunks(span)]
    return Powers(*np.concatenate(rows_w, axis=1))
