"""The grid meter, which reports now and then what it saw a while ago."""

from typing import NamedTuple

import numpy as np

from controller.config import twin as settings
from controller.kernel import kernel
from controller.series import Floats
from twin.plant.delay_line import DelayLine, recall

NOISE_DRAWS = 16_381  # a prime, so that the noise does not fall in step with the day


class Meter(NamedTuple):
    is_fitted: bool
    lag_s: float
    period_s: float
    noise_w: Floats  # drawn beforehand, so that compiled and interpreted runs see the same


def build_meter(given: settings.Meter | None, seed: int) -> Meter:
    if given is None:
        return Meter(False, 0.0, 0.0, np.zeros(NOISE_DRAWS))
    noise_w = np.random.default_rng(seed).normal(0, given.noise_w, NOISE_DRAWS)
    return Meter(True, given.lag_s, given.period_s, noise_w)


@kernel
def metered_w(earlier: DelayLine, meter: Meter, grid_w: float, step_s: float) -> float:
    """`grid_w` is the flow at this instant, and `earlier` holds it for the steps before."""
    period = max(int(meter.period_s / step_s + 0.5), 1)
    steps_ago = min(int(meter.lag_s / step_s + 0.5) + earlier.count % period, earlier.count)
    seen_w = grid_w if steps_ago == 0 else recall(earlier, steps_ago - 1)
    return seen_w + float(meter.noise_w[earlier.count // period % NOISE_DRAWS])
