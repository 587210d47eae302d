"""The last values of a signal, one a step, for what acts or reports late."""

from dataclasses import dataclass, field

import numpy as np

from controller.kernel import kernel
from controller.series import Floats

LENGTH = 4096  # the longest lag and period together, at steps of 10 ms


@dataclass(slots=True)
class History:
    values: Floats = field(default_factory=lambda: np.zeros(LENGTH))
    count: int = 0


@kernel
def record(history: History, value: float) -> None:
    history.values[history.count % LENGTH] = value
    history.count += 1


@kernel
def recall(history: History, steps_ago: int) -> float:
    """0 is the latest. Before the first there were zeros."""
    return float(history.values[(history.count - 1 - min(steps_ago, LENGTH - 1)) % LENGTH])
