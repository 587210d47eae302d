"""Which strategy runs, and each one's settings."""

from typing import Annotated, Literal

from pydantic import Field

from controller.config.section import Section

StrategyName = Literal["self_consumption", "day_phase"]


class PhaseRule(Section):
    surplus: Literal["charge", "export"]
    deficit: Literal["discharge", "import", "grid_charge"]


class DayPhase(Section):
    night_from_hour: Annotated[float, Field(ge=0, le=24)] = 15.0
    day_low: PhaseRule = PhaseRule(surplus="charge", deficit="grid_charge")
    day_high: PhaseRule = PhaseRule(surplus="export", deficit="discharge")
    night_low: PhaseRule = PhaseRule(surplus="charge", deficit="import")
    night_high: PhaseRule = PhaseRule(surplus="charge", deficit="discharge")


class Strategy(Section):
    name: StrategyName = "self_consumption"
    day_phase: DayPhase = DayPhase()
