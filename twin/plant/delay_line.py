"""The last values of a signal, one a step, for what acts or reports late."""

from dataclasses import dataclass, field

import numpy as np

from controller.kernel import kernel
from controller.series import Floats

LENGTH = 4096  # the longest lag and period together, at steps of 10 ms


@dataclass(slots=True)
class DelayLine:
    values: Floats = field(default_factory=lambda: np.zeros(LENGTH))
    count: int = 0


@kernel
def record(line: DelayLine, value: float) -> None:
    line.values[line.count % LENGTH] = value
    line.count += 1


@kernel
def recall(line: DelayLine, steps_ago: int) -> float:
    """0 is the latest. Before the first there were zeros."""
    return float(line.values[(line.count - 1 - min(steps_ago, LENGTH - 1)) % LENGTH])
