import threading
from concurrent.futures import Future

import numpy as np

from twin.inputs.chunks import CHUNK_TICKS, Signals
from twin.inputs.span import Span


def test_an_abandoned_run_can_be_closed_on_its_own_thread():
    """As the garbage collector does, on whichever thread it happens to run."""
    is_abandoned, closed = threading.Event(), Future()

    class Collecting:
        def detail_s(self, step_s):
            return step_s

        def means(self, ticks):
            if threading.current_thread().name.startswith("inputs") and not closed.done():
                is_abandoned.wait()
                try:
                    closed.set_result(chunks.close())
                except RuntimeError as error:
                    closed.set_exception(error)
            return np.zeros(1)

    chunks = Signals(*[Collecting()] * 4).chunks(Span(0.0, 1.0, 2 * CHUNK_TICKS))
    next(chunks)
    is_abandoned.set()
    assert closed.exception(timeout=60) is None
