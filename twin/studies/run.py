"""Runs a study by its name."""

import importlib
from collections.abc import Callable
from dataclasses import replace

from controller.config import Config
from controller.errors import UserError
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.report.page import Report
from twin.studies import StudyName
from twin.studies.context import StudyContext, ignore_progress
from twin.studies.learnt_losses import with_learnt_losses
from twin.studies.station import with_station


def run_study(
    name: str,
    config: Config,
    inputs: Inputs,
    span: Span | None = None,
    *,
    is_step_chosen: bool = False,
    is_length_chosen: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> Report:
    """What `cellward-twin study` does. A study may coarsen or shorten a span unless the user chose it."""
    try:
        study = StudyName(str(name).replace("_", "-"))
    except ValueError:
        raise UserError(f"there is no study {name!r}; choose from {', '.join(StudyName)}") from None
    inputs = inputs.for_config(config)
    span = span or inputs.default
    notes: list[str] = []
    if study is not StudyName.tradeoff:  # which brings batteries of its own
        config, notes = with_learnt_losses(config, inputs)
    context = StudyContext(
        config,
        with_station(config, inputs),
        span,
        is_step_chosen,
        is_length_chosen,
        on_progress or ignore_progress,
    )
    report: Report = importlib.import_module(f"twin.studies.{study.name}").run(context)
    return replace(report, data=inputs.data_summary(span), notes=[*notes, *report.notes])
