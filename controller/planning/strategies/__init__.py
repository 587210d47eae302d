"""The strategies, by the name that `strategy.name` takes."""

from collections.abc import Callable

from controller.config import Config
from controller.planning.plan import Strategy
from controller.planning.strategies.day_phase import DayPhaseRules
from controller.planning.strategies.self_consumption import SelfConsumption

STRATEGIES: dict[str, Callable[[Config], Strategy]] = {
    "self_consumption": SelfConsumption,
    "day_phase": DayPhaseRules,
}
