"""The ageing models. Kernels know a model by its place in `MODELS`."""

from controller.ageing.models import naumann, schmalstieg, stroe, throughput, wang
from controller.ageing.models.model import Numbers
from controller.kernel import kernel

MODELS = {
    "stroe": stroe.MODEL,
    "naumann": naumann.MODEL,
    "wang": wang.MODEL,
    "schmalstieg": schmalstieg.MODEL,
    "throughput": throughput.MODEL,
}
STROE, NAUMANN, WANG, SCHMALSTIEG, THROUGHPUT = range(len(MODELS))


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
    return throughput.calendar(soc_pct, temp_c)


@kernel
def cycle(
    number: int, depth_pct: Numbers, mean_pct: Numbers, c_rate: float, temp_c: float
) -> tuple[Numbers, Numbers]:
    if number == STROE:
        return stroe.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == NAUMANN:
        return naumann.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == WANG:
        return wang.cycle(depth_pct, mean_pct, c_rate, temp_c)
    if number == SCHMALSTIEG:
        return schmalstieg.cycle(depth_pct, mean_pct, c_rate, temp_c)
    return throughput.cycle(depth_pct, mean_pct, c_rate, temp_c)
