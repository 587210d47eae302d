"""An event loop whose clock jumps to the next timer whenever no socket and no thread has work."""

import asyncio
import functools
import selectors


class _Selector(selectors.DefaultSelector):
    now_s = 0.0
    busy_threads = 0

    def select(self, timeout=None):
        if self.busy_threads or timeout is None:
            return super().select(None if timeout else timeout)  # a thread that ends wakes the loop
        if not (events := super().select(0)):
            self.now_s += timeout
        return events


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Both ends of every connection must be on this loop, and on loopback, which delivers at once."""

    def __init__(self):
        self._clock = _Selector()
        super().__init__(self._clock)
        # After 194 days a float cannot hold the usual nanosecond, and a timer that is due would never fire.
        self._clock_resolution = 1e-8

    def time(self):
        return self._clock.now_s

    def run_in_executor(self, executor, func, *args):
        future = super().run_in_executor(executor, func, *args)
        self._clock.busy_threads += 1
        future.add_done_callback(self._thread_done)
        return future

    def _thread_done(self, _):
        self._clock.busy_threads -= 1


def now_s():
    return asyncio.get_running_loop().time()


def in_virtual_time(test):
    """Turns a coroutine function into a plain one that runs it on such a loop."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
            return runner.run(test(*args, **kwargs))

    return run
