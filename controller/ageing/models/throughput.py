"""Throughput against shelf life, after Geth et al.: whichever runs out first ends the battery.

It suits any chemistry with a datasheet, lead-acid too. The kernels count days and full cycles, and the
rating turns those into fade.
"""

from controller.ageing.models.model import AgeingModel, Numbers
from controller.kernel import kernel

MODEL = AgeingModel(calendar_exponent=1.0, cycle_exponent=1.0, takes_larger=True)
# The publication's Li-ion battery.
DEFAULT_CYCLES = 3000.0
DEFAULT_SHELF_YEARS = 10.0


@kernel
def calendar(soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    return 1.0, 0.0


@kernel
def cycle(depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float) -> tuple[Numbers, Numbers]:
    return depth_pct / 100, 0.0
