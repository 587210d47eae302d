"""Planners and inputs made from a few numbers a day."""

from datetime import datetime

import numpy as np

from controller.ageing.estimator import Estimator
from controller.control.cycle import Memory
from controller.control.limits import limits_of
from controller.control.snapshot import Reading
from controller.planning.planner import Planner
from controller.series import Series
from controller.units import DAY_S, QUARTER_S
from twin.engine.simulate import simulate
from twin.engine.trace import COLUMNS
from twin.inputs.chunks import Chunk
from twin.inputs.source import Inputs
from twin.inputs.span import Span

HOURS = np.arange(96) / 4
SUN = np.maximum(np.sin((HOURS - 6) / 12 * np.pi), 0) * (HOURS < 18)


def at(text):
    return datetime.fromisoformat(text).timestamp()


MIDNIGHT_S = at("2024-06-12T00:00Z")


def daily(values, days, start_s=MIDNIGHT_S):
    """The same day over and over, by quarter-hour."""
    return Series.regular(start_s, QUARTER_S, np.tile(np.broadcast_to(values, 96), days))


def planner_with(config, load_w=500.0, pv_w=0.0, spot=None, days=7):
    """One that has seen these days up to `MIDNIGHT_S`, and knows the next three days' prices."""
    planner, start_s = Planner(config, Estimator(config)), MIDNIGHT_S - days * DAY_S
    if days:
        load, pv = daily(load_w, days, start_s), daily(pv_w, days, start_s)
        for row in zip(load.edges_s, load.values, pv.values, strict=False):
            planner.history.put(*row)
    if spot is not None:
        planner.add_prices(daily(spot, 3))
    return planner


def outlook_of(planner, config, soc_pct=50.0, time_s=MIDNIGHT_S, **readings):
    return planner.outlook(Reading(time_s, 1.0, soc_pct, 0.0, **readings), Memory(), limits_of(config))


def inputs_of(load, pv=None, spot=None, step_s=QUARTER_S):
    def chunks(span):
        edges_s, zeros = span.edges_s(0, span.steps), np.zeros(span.steps)
        yield Chunk(load.means(edges_s), zeros if pv is None else pv.means(edges_s), zeros, zeros + np.nan)

    span = Span(load.start_s, step_s, round((load.end_s - load.start_s) / step_s))
    return Inputs(load.start_s, load.end_s, span, False, [], lambda _: spot, chunks)


def traced(config, inputs, span=None, may_reject=False, **options):
    """The summary of a run, and its trace by column."""
    rows = []
    summary = simulate(
        config, inputs, span, on_trace=lambda part: rows.append(part.copy()), **options
    ).summary()
    assert may_reject or summary["failed_plans"] == 0
    return summary, dict(zip(COLUMNS, np.concatenate(rows).T, strict=True))
