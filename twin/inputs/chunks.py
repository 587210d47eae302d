"""Cuts a run's inputs into chunks, so that memory does not grow with its length."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from controller.series import Floats
from twin.inputs.span import Span
from twin.inputs.ticks import Signal, Ticks

CHUNK_TICKS = 1 << 17


class Chunk(NamedTuple):
    """The mean over each step."""

    load_w: Floats
    pv_w: Floats
    wind_w: Floats
    temp_c: Floats  # of the air outside; NaN where unknown


@dataclass(frozen=True)
class Signals:
    load_w: Signal
    pv_w: Signal
    wind_w: Signal
    temp_c: Signal

    def chunks(self, span: Span) -> Iterator[Chunk]:
        """Each chunk is made on a second thread while the one before is in use."""
        signals = (self.load_w, self.pv_w, self.wind_w, self.temp_c)
        tick_s = min(span.step_s, *(signal.detail_s(span.step_s) for signal in signals))
        steps = max(int(CHUNK_TICKS * tick_s / span.step_s), 1)

        def make(first: int) -> Chunk:
            ticks = Ticks(float(span.start_s), float(span.step_s), first, min(first + steps, span.steps))
            return Chunk(*(signal.means(ticks) for signal in signals))

        if span.steps < 1:
            return
        chunk = make(0)
        with ThreadPoolExecutor(1, thread_name_prefix="inputs") as thread:
            for first in range(steps, span.steps, steps):
                coming = thread.submit(make, first)
                yield chunk
                chunk = coming.result()
        yield chunk
