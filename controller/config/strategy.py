"""Which strategy runs, and each one's settings."""

from typing import Annotated, Literal

from pydantic import Field

from controller.config.section import NonNegative, Percent, Section
from controller.config.tariff import Months

StrategyName = Literal[
    "self_consumption", "day_phase", "night_reserve", "smoothing", "energy_blocks", "peak_shaving", "lifetime"
]


class PhaseRule(Section):
    surplus: Literal["charge", "export"]
    deficit: Literal["discharge", "import", "grid_charge"]


class DayPhase(Section):
    night_from_hour: Annotated[float, Field(ge=0, le=24)] = 15.0
    day_low: PhaseRule = PhaseRule(surplus="charge", deficit="grid_charge")
    day_high: PhaseRule = PhaseRule(surplus="export", deficit="discharge")
    night_low: PhaseRule = PhaseRule(surplus="charge", deficit="import")
    night_high: PhaseRule = PhaseRule(surplus="charge", deficit="discharge")


class NightReserve(Section):
    nights: Annotated[int, Field(ge=0, le=3)] = 1  # 0 leaves only the ceiling
    offset_pct: Percent = 6.0
    summer_only: bool = True
    summer_months: Months | None = None  # by default the lighter half of the site's year
    ceiling_pct: Percent = 100.0


class Smoothing(Section):
    window_s: Annotated[float, Field(ge=10, le=3600)] = 300.0


class PeakShaving(Section):
    import_kw: NonNegative | Literal["auto", "off"] = "auto"
    export_kw: NonNegative | Literal["auto", "off"] = "off"
    hold_pct: Percent | None = None


class Lifetime(Section):
    grid_charging: bool = True
    battery_export: bool = True
    # "auto" plans hourly while sun and load are uncertain, and up to four hours apart while they are not.
    replan_minutes: Annotated[int, Field(ge=15, le=120, multiple_of=15)] | Literal["auto"] = "auto"


class Strategy(Section):
    name: StrategyName = "self_consumption"
    forecast: Literal["history", "persistence", "perfect"] = "history"
    day_phase: DayPhase = DayPhase()
    night_reserve: NightReserve = NightReserve()
    smoothing: Smoothing = Smoothing()
    peak_shaving: PeakShaving = PeakShaving()
    lifetime: Lifetime = Lifetime()
