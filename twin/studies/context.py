"""What a study is given, and how it runs its cases."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed

from controller.config import Config
from controller.config.loading import changed
from controller.errors import UserError
from controller.planning.tariff import missing_rate_note, slot_prices
from controller.series import SAME_INSTANT_S
from controller.units import DAY_S
from twin.engine.simulate import Result, simulate
from twin.inputs.source import Inputs
from twin.inputs.span import Span

Answer = TypeVar("Answer")
Row: TypeAlias = dict[str, Any]  # a line of a table, and an object in `result.json`
Changes: TypeAlias = Mapping[str, object]  # configuration keys and their new values

MINUTE_S = 60.0
MAX_FINE_STEPS = 2_000_000
MAX_WORKERS = 8
FULL_YEAR_DAYS = 360


def ignore_progress(share: float) -> None:
    pass


@dataclass(frozen=True)
class StudyContext:
    config: Config
    inputs: Inputs
    span: Span
    is_step_chosen: bool = False  # by the user, so that a study keeps it
    is_length_chosen: bool = False
    on_progress: Callable[[float], None] = field(default=ignore_progress)

    @property
    def usual_span(self) -> Span:
        """Long runs of fine data go by the minute, unless the user chose the step."""
        if self.is_step_chosen or self.span.steps <= MAX_FINE_STEPS:
            return self.span
        return at_step(self.span, max(self.span.step_s, MINUTE_S))

    def money(self, amount: float) -> str:
        decimals = 2 if 0 < abs(amount) < 10 else 0
        return f"{amount + 0.0:,.{decimals}f} {self.config.site.currency}"

    def period(self, span: Span) -> str:
        """What headline money is given for: a year, unless the data is too short to speak for one."""
        return "a year" if span.days >= FULL_YEAR_DAYS else f"in {counted(round(span.days, 2), 'day')}"

    def for_period(self, per_year: float, span: Span) -> str:
        return self.money(per_year if span.days >= FULL_YEAR_DAYS else per_year * span.days / 365)

    def basis(self, span: Span) -> str:
        first = datetime.fromtimestamp(span.start_s, self.config.site.zone)
        return (
            f"Site {self.config.site.id} · {counted(round(span.days, 2), 'day')} from {first:%Y-%m-%d}"
            f" in steps of {step_name(span.step_s)}{' · generated data' if self.inputs.generated else ''}"
        )

    def run_facts(self, span: Span) -> Row:
        """The head of every `result.json`."""
        currency = self.config.site.currency
        return {
            "generated": self.inputs.generated,
            "days": span.days,
            "step_s": span.step_s,
            "currency": currency,
        }

    def input_notes(self) -> list[str]:
        return [f"Inputs: {note}." for note in self.inputs.notes]

    def require_prices(self, span: Span) -> None:
        edges_s = np.append(np.arange(span.start_s, span.end_s, max(span.step_s, 900.0)), span.end_s)
        if np.isnan(slot_prices(self.config, self.inputs.spot_eur_mwh(span), edges_s)).any():
            raise UserError(
                missing_rate_note(self.config, has_euro_prices=True)
                or "this study needs prices: add --data with price_eur_mwh, or set tariff.import_per_kwh"
            )

    def in_parallel(
        self, cases: Sequence[Callable[[], Answer]], done: tuple[float, float] = (0, 1)
    ) -> list[Answer]:
        """The cases' answers, in order. Progress goes from one share in `done` to the other."""
        answers = []
        for answer in start(cases):
            answers.append(answer)
            self.on_progress(done[0] + (done[1] - done[0]) * len(answers) / len(cases))
        return answers

    def simulations(self, variants: Sequence[Changes], span: Span) -> list[Result]:
        configs = [changed(self.config, changes) for changes in variants]
        return self.in_parallel([partial(simulate, config, self.inputs, span) for config in configs])


def short_data_caveat(span: Span) -> str:
    if span.days >= FULL_YEAR_DAYS:
        return ""
    return (
        f"This rests on only {counted(round(span.days, 2), 'day')}. Figures for a year or a battery's life"
        " are scaled up from them and miss the other seasons, so decide on a whole year of data."
    )


def start(cases: Sequence[Callable[[], Answer]]) -> Iterable[Answer]:
    """Sets the cases going in other processes. Their answers come in order."""
    workers = max(min(len(cases), cpu_count(), MAX_WORKERS), 1)
    # Shared read-only arrays would be a new type to Numba, and cost a compilation.
    pool = Parallel(workers, return_as="generator", max_nbytes=None, batch_size=1)
    answers: Iterable[Answer] = pool(delayed(case)() for case in cases)
    return answers


def at_step(span: Span, step_s: float) -> Span:
    """The whole steps of this length that fit the span."""
    steps = int((span.steps * span.step_s + SAME_INSTANT_S) / step_s)
    if steps < 1:
        raise UserError(f"this study needs at least {step_name(step_s)} of data")
    return Span(span.start_s, step_s, steps)


def first_days(span: Span, days: float) -> Span:
    return span._replace(steps=min(span.steps, round(days * DAY_S / span.step_s)))


def step_name(step_s: float) -> str:
    if step_s < 1:
        return f"{1000 * step_s:g} ms"
    if step_s % 3600 == 0:
        return f"{step_s / 3600:g} h"
    return f"{step_s / 60:g} min" if step_s % 60 == 0 else f"{step_s:g} s"


def counted(number: float, noun: str) -> str:
    return f"{number:,g} {noun}{'' if number == 1 else 's'}"
