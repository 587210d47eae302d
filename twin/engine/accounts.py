"""Energy by slot, and the figures of a run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.config import Config
from controller.kernel import kernel
from controller.planning.tariff import bill
from controller.series import Floats, Series
from controller.units import J_PER_KWH, QUARTER_S
from twin.inputs.span import Span
from twin.plant.site import Conditions, PlantState

ENERGIES = ("load", "pv", "wind", "import", "export", "charge", "discharge", "curtailed")


@kernel
def book(row_kwh: Floats, now: Conditions, state: PlantState) -> None:
    """Adds one step to its slot, in the order of `ENERGIES`.

    PV and wind count before curtailment, and a second battery counts as load.
    """
    kwh_per_w = now.step_s / J_PER_KWH
    row_kwh[0] += (now.load_w - state.other_battery_w) * kwh_per_w
    row_kwh[1] += now.pv_w * kwh_per_w
    row_kwh[2] += now.wind_w * kwh_per_w
    row_kwh[3] += max(state.grid_w, 0.0) * kwh_per_w
    row_kwh[4] += max(-state.grid_w, 0.0) * kwh_per_w
    row_kwh[5] += max(-state.battery_w, 0.0) * kwh_per_w
    row_kwh[6] += max(state.battery_w, 0.0) * kwh_per_w
    row_kwh[7] += state.curtailed_w * kwh_per_w


@dataclass(frozen=True)
class Accounts:
    """A slot ends at each quarter-hour and each change of price, or with the step that holds one."""

    span: Span
    spot_eur_mwh: Series | None
    edges: Any  # step numbers
    kwh: Floats  # a row per slot

    @staticmethod
    def open(span: Span, spot_eur_mwh: Series | None) -> "Accounts":
        times_s = np.arange(span.start_s // QUARTER_S, span.end_s // QUARTER_S + 2) * QUARTER_S
        if spot_eur_mwh is not None:
            times_s = np.append(times_s, spot_eur_mwh.between(span.start_s, span.end_s).edges_s)
        edges = np.unique(span.indexes_from(times_s))
        return Accounts(span, spot_eur_mwh, edges, np.zeros((len(edges) - 1, len(ENERGIES))))

    @property
    def edges_s(self) -> Floats:
        return np.asarray(self.span.start_s + self.edges * self.span.step_s)

    def column_kwh(self, name: str) -> Floats:
        return self.kwh[:, ENERGIES.index(name)]

    def summary(self, config: Config) -> dict[str, Any]:
        totals = {f"{name}_kwh": float(self.column_kwh(name).sum()) for name in ENERGIES}
        exchange = self.column_kwh("import"), self.column_kwh("export")
        cost = bill(config, self.spot_eur_mwh, self.edges_s, *exchange)
        efficiency = math.sqrt(config.battery.round_trip_efficiency)
        through_cells_kwh = totals["charge_kwh"] * efficiency + totals["discharge_kwh"] / efficiency
        return {
            "strategy": config.strategy.name,
            "currency": config.site.currency,
            "steps": self.span.steps,
            "step_s": self.span.step_s,
            "days": self.span.days,
            **totals,
            "bill": None if math.isnan(cost) else cost,
            "full_cycles": through_cells_kwh / (2 * config.battery.capacity_kwh),
        }
