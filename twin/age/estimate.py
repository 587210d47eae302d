"""A battery's health from the files of its log."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from controller.ageing.health import Health
from controller.config import Config
from controller.series import Floats
from twin.age.log import soc_log
from twin.age.replay import LogReplay, replay
from twin.inputs.files import DataFile
from twin.inputs.summary import DataSummary, summarise

# Without a site only the ratio of these matters: SoC that moves much faster than 1 C is a fault.
UNKNOWN_SITE = Config.model_validate(
    {"battery": {"capacity_kwh": 10, "max_charge_kw": 10, "max_discharge_kw": 10}}
)
NEARLY_A_YEAR_DAYS = 330
SHORT_LOG_NOTE = "the log is shorter than a year, so the life assumes that every season is like this one"
SERIES = (
    "health_pct",
    "health_low_pct",
    "health_high_pct",
    "calendar_fade_pct",
    "cycle_fade_pct",
    "full_cycles",
)


@dataclass(frozen=True)
class HealthEstimate:
    config: Config
    name: str
    data: DataSummary
    replay: LogReplay
    knows_capacity: bool

    @property
    def health(self) -> Health:
        return self.replay.health

    def summary(self) -> dict[str, Any]:
        """What `age --json` prints."""
        health, ageing, notes = self.health, self.config.ageing, list(self.replay.notes)
        if ageing.initial_age_years is ageing.initial_cycles is ageing.initial_health_pct is None:
            notes.append("the battery is taken as new at the start; if not, set ageing.initial_age_years")
        if health.observed_days < NEARLY_A_YEAR_DAYS:
            notes.append(SHORT_LOG_NOTE)
        result = asdict(health) | {"notes": notes}
        if not self.knows_capacity:
            result["capacity_kwh"] = None
        return result

    def series(self) -> dict[str, Floats]:
        """The estimate along the log, at a few hundred times. `time` is in Unix seconds."""
        moments = self.replay.moments
        columns = {name: np.array([getattr(each.health, name) for each in moments]) for name in SERIES}
        return {"time": np.array([each.time_s for each in moments]), **columns}


def estimate_health(
    config: Config | None,
    files: Sequence[DataFile],
    *,
    knows_capacity: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> HealthEstimate:
    """What `cellward-twin age` does. Without a site, the battery is taken as 10 kWh and 1 C."""
    site, log = config or UNKNOWN_SITE, soc_log(files)
    played = replay(site, log, on_progress or (lambda share: None))
    return HealthEstimate(
        site, log.name, summarise(files, site.site.zone), played, knows_capacity and config is not None
    )
