"""The ageing (degradation) models and their blends. Kernels know a model by its place in `MODELS`."""

from typing import NamedTuple

from controller.ageing.models import naumann, pouch, prismatic, schmalstieg, stroe, throughput, wang
from controller.ageing.models.model import Numbers
from controller.kernel import kernel

MODELS = {
    "stroe": stroe.MODEL,
    "naumann": naumann.MODEL,
    "wang": wang.MODEL,
    "schmalstieg": schmalstieg.MODEL,
    "throughput": throughput.MODEL,
    "prismatic": prismatic.MODEL,
    "pouch": pouch.MODEL,
}
STROE, NAUMANN, WANG, SCHMALSTIEG, THROUGHPUT, PRISMATIC, POUCH = range(len(MODELS))


class Blend(NamedTuple):
    """The laws of a chemistry, which run side by side with a life for the whole system."""

    scales: dict[str, float]  # of each law's fade
    system_full_cycles: float  # an assumption, in the range of makers' warranties


BLENDS = {
    "lfp": Blend({"stroe": 1.0, "naumann": 1.0, "prismatic": 1.0}, 6000.0),
    # Schmalstieg's cell is from 2014. REVOL-E-TION (TU Munich) scales it so for a recent one.
    "nmc": Blend({"schmalstieg": 0.43, "pouch": 1.0}, 4000.0),
}


@kernel
def calendar(number: int, soc_pct: Numbers, temp_c: float) -> tuple[Numbers, Numbers]:
    if number == STROE:
        return stroe.calendar(soc_pct, temp_c)
    if number == NAUMANN:
        return naumann.calendar(soc_pct, temp_c)
    if number == WANG:
        return wang.calendar(soc_pct, temp_c)
    if number == SCHMALSTIEG:
        return schmalstieg.calendar(soc_pct, temp_c)
    if number == PRISMATIC:
        return prismatic.calendar(soc_pct, temp_c)
    if number == POUCH:
        return pouch.calendar(soc_pct, temp_c)
    return throughput.calendar(soc_pct, temp_c)


@kernel
def cycle(
    number: int, depth_pct: Numbers, mean_pct: Numbers, c_rate: Numbers, temp_c: float
) -> tuple[Numbers, Numbers]:
    if number == STROE:
        return stroe.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == NAUMANN:
        return naumann.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == WANG:
        return wang.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == SCHMALSTIEG:
        return schmalstieg.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == PRISMATIC:
        return prismatic.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == POUCH:
        return pouch.cycle(depth_pct, mean_pct, c_rate, temp_c)
    return throughput.cycle(depth_pct, mean_pct, c_rate, temp_c)
