"""Cuts a run's inputs into chunks, so that memory does not grow with its length."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
        _keep_freed_memory()
        chunk = make(0)
        thread = ThreadPoolExecutor(1, thread_name_prefix="inputs")
        try:
            for first in range(steps, span.steps, steps):
                coming = thread.submit(make, first)
                yield chunk
                chunk = coming.result()
        finally:
            # The garbage collector may close an abandoned run on that very thread, which cannot join itself.
            thread.shutdown(wait=False)
        yield chunk


def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block that was freed, if that was under 32 MB.

    Without a large one it hands each chunk's arrays back to the system, and faults them in for the next.
    """
    np.empty(30_000_000, np.uint8)
