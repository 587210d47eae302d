"""Logging that cannot flood an SD card."""

import logging
import time

BURST = 20
ONE_MORE_EVERY_S = 120.0
# These narrate each call at INFO.
TALKATIVE_LIBRARIES = ("transitions", "aiohttp", "amqtt", "asyncio", "mqtt", "pymodbus")


class RateLimit(logging.Filter):
    """Lets each kind of line through in a burst and then slowly, saying how many it left out."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[object, tuple[float, float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind = (record.pathname, record.lineno, record.msg if record.name.startswith("controller") else "")
        now_s = time.monotonic()
        allowance, since_s, left_out = self._kinds.get(kind, (BURST, now_s, 0))
        allowance = min(allowance + (now_s - since_s) / ONE_MORE_EVERY_S, BURST)
        if allowance < 1:
            self._kinds[kind] = (allowance, now_s, left_out + 1)
            return False
        self._kinds[kind] = (allowance - 1, now_s, 0)
        if left_out:
            record.msg = f"{record.msg} (after {left_out} like it that were left out)"
        return True


def start_logging(verbose: bool = False) -> None:
    """To standard error. `verbose` lifts the rate limit."""
    handler = logging.StreamHandler()
    if not verbose:
        handler.addFilter(RateLimit())
    logging.basicConfig(
        level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s", handlers=[handler]
    )
    for name in TALKATIVE_LIBRARIES:
        logging.getLogger(name).setLevel(logging.ERROR)
