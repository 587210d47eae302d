"""The strategies, by the name that `strategy.name` takes."""

from collections.abc import Callable

from controller.config import Config
from controller.planning.plan import Strategy
from controller.planning.strategies.day_phase import DayPhaseRules
from controller.planning.strategies.energy_blocks import EnergyBlocks
from controller.planning.strategies.lifetime import Lifetime
from controller.planning.strategies.night_reserve import NightReserve
from controller.planning.strategies.peak_shaving import PeakShaving
from controller.planning.strategies.self_consumption import SelfConsumption
from controller.planning.strategies.smoothing import Smoothing

STRATEGIES: dict[str, Callable[[Config], Strategy]] = {
    "self_consumption": SelfConsumption,
    "day_phase": DayPhaseRules,
    "night_reserve": NightReserve,
    "smoothing": Smoothing,
    "energy_blocks": EnergyBlocks,
    "peak_shaving": PeakShaving,
    "lifetime": Lifetime,
}
